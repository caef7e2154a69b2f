"""Measuring J = g′ − I at a fixed point, by finite differences and Arnoldi's method (1951).

J tells what the residual cannot. An eigenvalue with a positive real part means that the point
repels, a null vector that it is not isolated, and J⁻¹w is its error. The differences are taken with
each unknown in its own unit. They are short, so a claim is confirmed by two longer ones.
"""

import math
import sys
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import eig, eigvals, svdvals

from accel.method.interface import Point
from accel.method.probing import Probing
from accel.spaces import Array, Space, global_size
from accel.system.mpi import anywhere, largest

_SURE = 10.0  # A finding must stand this far above its own uncertainty.
SMALL = 1e-3  # The share of a size, or of a residual, that counts as none
_ROUNDING = 4  # The precision, over a typical rounding error
_ASIDE = 4  # The most differences' lengths between x and where Arnoldi's method takes them
_MOST_NUMBERS = 2**27  # In the Krylov basis, which so takes a gigabyte at most


class Measurement(NamedTuple):
    """What J shows. The error is infinite if the point is not isolated.

    `is_doubtful` says that undamped steps seem to leave the point, and may reach another.
    """

    error: float
    repels: bool
    is_doubtful: bool = False


def measure(
    point: Point, start: Array, first: float, space: Space, precision: float, thorough: bool
) -> Probing[Measurement | None]:
    """Measure J at `point`. None means that g failed, or the budget or the memory was too small.

    `first` is the residual at the `start`. Unless `thorough`,
    it takes one difference for each unknown, on one rank.
    """
    units = np.maximum(np.abs(point.x), SMALL * np.abs(start))
    units[units == 0] = SMALL * largest(space.comm, units) or 1.0
    plain = Space(comm=space.comm)
    if (jacobian := (yield from _differenced(point, units, plain, precision, thorough))) is None:
        return None
    found = yield from _findings(jacobian, space, start, first, precision)
    if precision <= sys.float_info.epsilon:
        return found
    if thorough and not jacobian.curvature:  # No finding has called for a longer difference.
        yield from jacobian.along(jacobian.basis[0])
    is_smooth = False
    if (near := (yield from _shortened(jacobian, thorough))) is not None:
        again = yield from _findings(near, space, start, first, precision)
        if not near.curvature:
            yield from near.along(near.basis[0])
        # Noise and kinks pass for curvature, but do not shrink with the differences.
        if is_smooth := near.bend < jacobian.bend / 2:
            jacobian, found = near, again
    is_unsure = thorough and jacobian.may_be_singular(is_smooth)
    return found._replace(error=math.inf) if is_unsure else found


def _differenced(
    point: Point, units: Array, plain: Space, precision: float, thorough: bool
) -> Probing["_Jacobian | None"]:
    """Return J in these units, or in larger ones if some prove far too small."""
    for _ in range(3):
        jacobian = _Jacobian(point, units, plain, precision)
        if (yield from jacobian.by_arnoldi() if thorough else jacobian.by_columns()):
            return jacobian
        if jacobian.units is units:
            break
        units = jacobian.units
    return None


def _shortened(jacobian: "_Jacobian", thorough: bool) -> Probing["_Jacobian | None"]:
    """Return J by shorter differences, if g bends within a small share of x, as it does in kelvin.

    That share becomes the unit, of which rounding is a larger part.
    """
    if (curvature := jacobian.curvature) <= _SURE:
        return None
    units, coarse = jacobian.units / curvature, jacobian.precision * curvature
    return (yield from _differenced(jacobian.point, units, jacobian.plain, coarse, thorough))


def regrows(point: Point, start: Array, space: Space, precision: float) -> Probing[bool]:
    """Tell whether g magnifies a small value of some entry that has all but vanished."""
    vanished = np.abs(point.x) < SMALL * np.abs(start)
    if not anywhere(space.comm, vanished):
        return False
    shift = math.sqrt(precision) * start * vanished
    if (near := (yield point.x + shift)) is None:
        return False
    rates = (near.w - point.w) / np.where(vanished, shift, np.inf)
    # A small entry that the others feed, as in the tail of a profile, has no such residual.
    is_own = np.abs(point.w - rates * point.x) <= np.abs(rates * point.x) / 2
    is_own |= np.abs(point.x) < precision * np.abs(start)  # Its own residual is lost in rounding.
    return anywhere(space.comm, is_own & (rates > SMALL))


class _Jacobian:
    """J·Q[`known`] = Q·`matrix`, where the rows of Q are orthonormal, and x is in `units`."""

    def __init__(self, point: Point, units: Array, plain: Space, precision: float) -> None:
        self.point, self.units, self.plain, self.precision = point, units, plain, precision
        self.step = math.sqrt(precision)  # It is also the error of a difference.
        self.basis: Array = np.zeros((0, len(units)))
        self.matrix: Array = np.zeros((0, 0))
        self.known: list[int] = []
        self.curvature = 0.0  # The most that a longer difference has shown
        self._base, self._outward = (point.x, point.w), np.where(point.x < 0, -1.0, 1.0)

    @property
    def bend(self) -> float:
        """How much J seems to change over a longer difference."""
        return float(self.curvature * self.precision ** (1 / 3))

    def may_be_singular(self, is_smooth: bool) -> bool:
        """Tell whether J changes by more than its least slope between x and the differences.

        An entry with a small unit makes both noise and a small singular value. So unless the
        curvature is known to be that of a smooth g, the slope is an eigenvalue, which has no unit.
        """
        slopes = svdvals(self.matrix) if is_smooth else eigvals(self.matrix[self.known])
        return bool(np.abs(slopes).min() < _ASIDE * self.step * self.curvature)

    def by_columns(self) -> Probing[bool]:
        """Move each unknown away from zero in turn. Tell whether that went well."""
        self.basis, self.known = np.diag(self._outward), list(range(len(self.units)))
        self.matrix = np.zeros_like(self.basis)
        for column, direction in enumerate(self.basis):
            if (image := (yield from self._times(direction))) is None:
                return False
            self.matrix[:, column] = self._outward * image
        return True

    def by_arnoldi(self) -> Probing[bool]:
        """Span the Krylov spaces of a random vector and of w. Tell whether that went well."""
        plain, x, units = self.plain, self.point.x, self.units
        rng = np.random.default_rng(0 if plain.comm is None else plain.comm.rank)
        # A little to the side, g is smooth even if it has a kink at x, and no entry is zero.
        aside = _ASIDE * self.step * units * rng.uniform(0.5, 1, len(x))
        signs = np.where(np.abs(x) > 2 * aside, rng.choice([-1, 1], len(x)), self._outward)
        if (found := (yield (base := x + signs * aside))) is None:
            return False
        self._base = base, found.gx - base
        size = global_size(plain, len(x))
        most = min(size, _MOST_NUMBERS // int(largest(plain.comm, len(x))))
        # A null vector's share of a random vector is about 1/√size, and must not be missed.
        goals = SMALL / math.sqrt(size), 1 / _SURE**2
        for target, goal in zip(
            (rng.normal(size=len(x)), self.point.w / units), goals, strict=True
        ):
            weights = self._extend(target)
            while (row := self._next_row(weights, goal)) is not None:
                if len(self.known) >= most:
                    return False
                if (image := (yield from self._times(self.basis[row]))) is None:
                    return False
                column = self._extend(image)
                self.matrix = np.column_stack([self.matrix, column])
                self.known.append(row)
        return True

    def along(self, direction: Array) -> Probing[tuple[Array, float] | None]:
        """Return J·direction by a long central difference, and the curvature of g there."""
        x, sides = self.point.x, []
        length = self.precision ** (1 / 3) / largest(self.plain.comm, np.abs(direction))
        shift = length * self.units * direction
        # No entry may change its sign.
        centre = x + self._outward * np.maximum(2 * np.abs(shift) - np.abs(x), 0)
        is_moved = anywhere(self.plain.comm, centre != x)
        for side in (centre + shift, centre - shift, *[centre] * is_moved):
            if (found := (yield side)) is None:
                return None
            sides.append((found.gx - side) / self.units)
        middle = sides[-1] if is_moved else self.point.w / self.units
        bend = self.plain.norm(sides[0] + sides[1] - 2 * middle)
        slope = (sides[0] - sides[1]) / (2 * length)
        short = self.matrix @ self.plain.inner(self.basis[self.known], direction) @ self.basis
        # At a point of inflection, only the gap to the short differences shows that g bends.
        gap = self.plain.norm(slope - short)
        self.curvature = max(self.curvature, bend / length**2, gap / length)
        return slope, bend / length**2

    def sharpened(self, directions: Array) -> Probing[Array]:
        """Return the `matrix` by long differences along these orthonormal blends of Q[`known`]."""
        matrix = self.matrix.copy()
        for weights in directions:
            if (long := (yield from self.along(weights @ self.basis[self.known]))) is None:
                continue
            gap = self.plain.inner(self.basis, long[0]) - self.matrix @ weights
            if np.linalg.norm(gap) <= _SURE**2 * self.step:  # Else it crossed a kink.
                matrix += np.outer(gap, weights)
        return matrix

    def _times(self, direction: Array) -> Probing[Array | None]:
        """Return J·direction, or None if g fails or shows some `units` to be far too small."""
        (x, w), comm = self._base, self.plain.comm
        length = self.step / largest(comm, np.abs(direction))
        if (found := (yield (moved := x + length * self.units * direction))) is None:
            return None
        change = found.gx - moved - w
        response = np.abs(change) / self.step
        if anywhere(comm, SMALL * response > self.units):  # As for a zero by symmetry
            self.units = np.maximum(self.units, response)
            return None
        return np.asarray(change / (length * self.units))

    def _extend(self, vector: Array) -> Array:
        """Add to Q what it lacks of a vector, and return the vector's weights in Q."""
        plain, weights, rest = self.plain, np.zeros(len(self.basis)), vector.copy()
        for _ in range(2 if len(weights) else 0):
            weights += (overlaps := plain.inner(self.basis, rest))
            rest -= overlaps @ self.basis
        if (length := plain.norm(rest)) <= _SURE**3 * np.finfo(float).eps * plain.norm(vector):
            return weights
        self.basis = np.vstack([self.basis, rest / length])
        self.matrix = np.pad(self.matrix, ((0, 1), (0, 0)))
        return np.append(weights, length)

    def _next_row(self, target: Array, goal: float) -> int | None:
        """Return the row of Q to apply J to, or None once J·e = target is solved or cannot be."""
        waiting = [row for row in range(len(self.basis)) if row not in self.known]
        count = len(self.known)
        if not waiting or count % (1 + count // 16):  # A long space is looked at less often.
            return waiting[-1] if waiting else None
        left = np.pad(target, (0, len(self.basis) - len(target)))
        solution, _, _, values = np.linalg.lstsq(self.matrix, left)
        left -= self.matrix @ solution
        is_singular = count and values[-1] <= self.step
        if is_singular or np.linalg.norm(left) <= goal * np.linalg.norm(target):
            return None
        return waiting[int(np.argmax(np.abs(left[waiting])))]


def _findings(
    jacobian: _Jacobian, space: Space, start: Array, first: float, precision: float
) -> Probing[Measurement]:
    plain, basis, units, x = jacobian.plain, jacobian.basis, jacobian.units, jacobian.point.x
    w, known = jacobian.point.w / units, basis[jacobian.known]
    repels = yield from _repels(jacobian)
    radius = np.abs(1 + np.linalg.eigvals(jacobian.matrix[jacobian.known])).max()
    # If J gives even the first residual, the map is linear, and has no other root.
    foretold = space.norm(jacobian.matrix @ plain.inner(known, (start - x) / units) @ basis * units)
    is_linear = math.isclose(foretold, first, rel_tol=math.sqrt(jacobian.step))
    is_unstable = len(known) == len(basis) and radius > 1 + math.sqrt(jacobian.step)
    is_doubtful = repels or (is_unstable and not is_linear)
    left, values, right = yield from _decomposed(jacobian, jacobian.matrix)
    # Of several slopes that are lost in rounding, any blend may seem to be the least.
    if values[-1] and len(lost := right[values <= _SURE * jacobian.step]) > 1:
        left, values, right = yield from _decomposed(
            jacobian, (yield from jacobian.sharpened(lost))
        )
    if not values.all():
        return Measurement(math.inf, repels, bool(is_doubtful))
    error = (plain.inner(basis, w) @ left / values) @ right @ known * units
    # The residual itself is known only to rounding, which the weakest mode magnifies.
    hidden = space.norm(x) + space.norm(right[-1] @ known * x) / values[-1]
    error = math.hypot(space.norm(error), precision / _ROUNDING * hidden)
    return Measurement(error, repels, bool(is_doubtful))


def _decomposed(jacobian: _Jacobian, matrix: Array) -> Probing[tuple[Array, Array, Array]]:
    """Return the singular value decomposition, with the least value measured again if small."""
    left, values, right = np.linalg.svd(matrix, full_matrices=False)
    if values[-1] <= _SURE * math.sqrt(jacobian.step):
        image, weakest = left[:, -1] @ jacobian.basis, right[-1] @ jacobian.basis[jacobian.known]
        values[-1] = yield from _least_slope(jacobian, image, weakest, values[-1])
    return left, values, right


def _repels(jacobian: _Jacobian) -> Probing[bool]:
    """Tell whether some eigenvalue's real part is positive beyond doubt."""
    matrix, basis, known = jacobian.matrix, jacobian.basis, jacobian.known
    values, lefts, rights = eig(matrix[known], left=True)
    misfits = np.linalg.norm(np.delete(matrix, known, axis=0) @ rights, axis=0)
    # An eigenvalue moves by the error of the matrix, over the cosine between its two vectors.
    margins = values.real * np.abs(np.vecdot(lefts.T, rights.T)) - misfits
    best, margin = int(np.argmax(margins)), margins.max()
    # Their mean is safe, however far the matrix is from normal.
    if len(known) == len(basis) and values.real.mean() > margin:
        best, margin = int(np.argmax(values.real)), values.real.mean()
    if margin <= _SURE * jacobian.step:
        return False
    weights: Any = rights[:, best].real + rights[:, best].imag
    if (long := (yield from jacobian.along(weights @ basis[known]))) is None:
        return False
    return bool(jacobian.plain.norm(long[0] - (matrix @ weights) @ basis) < margin / 2)


def _least_slope(jacobian: _Jacobian, left: Array, right: Array, rough: float) -> Probing[float]:
    """Return J's least singular value more exactly, or 0 if it may be none at the true root."""
    long, plain = (yield from jacobian.along(right)), jacobian.plain
    slope, curvature = (
        (math.inf, 0.0) if long is None else (float(plain.inner(left, long[0])), long[1])
    )
    if abs(slope - rough) > _SURE * max(rough, _SURE * jacobian.step):  # It crossed a kink.
        return rough if rough > max(_SURE, curvature) * jacobian.step else 0.0
    residual = max(plain.norm(jacobian.point.w / jacobian.units), jacobian.precision)
    # Kantorovich's theorem isolates the root if the slope's square exceeds curvature × residual.
    least = max(math.sqrt(curvature * residual / _SURE), _SURE * jacobian.precision ** (2 / 3))
    if len(jacobian.known) < global_size(plain, len(right)):  # Arnoldi's method looked no lower.
        least = max(least, 2 * jacobian.step)
    return slope if slope > max(least, abs(slope - rough) / 2) else 0.0
