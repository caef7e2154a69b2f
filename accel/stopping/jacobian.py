"""Measuring J = g′ − I at a point, by finite differences and Arnoldi's method (1951).

The differences are taken with each unknown in its own unit.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigvals, svdvals

from accel.method.interface import Point
from accel.method.probing import Probing
from accel.spaces import Array, Space, global_size
from accel.stopping.edges import Edges
from accel.system.mpi import anywhere, largest

SURE = 10.0  # A finding must stand this far above its own uncertainty.
SMALL = 1e-3  # The share of a size, or of a residual, that counts as none
_ASIDE = 4  # The most differences' lengths between x and where Arnoldi's method takes them
_MOST_RESPONSE = 100  # Of an entry to the others, in its unit. Their rounding grows by as much.
_MOST_NUMBERS = 2**27  # In the Krylov basis, which so takes a gigabyte at most


class LongDifference(NamedTuple):
    """J·direction, the curvature of g along it, and the error of the short differences there."""

    image: Array
    curvature: float
    noise: float


class Jacobian:
    """J·Q[`known`] = Q·`matrix`, where the rows of Q are orthonormal, and x is in `units`."""

    def __init__(
        self, point: Point, edges: Edges, units: Array, plain: Space, precision: float
    ) -> None:
        self.point, self.units, self.plain, self.precision = point, units, plain, precision
        self.step = math.sqrt(precision)  # It is also the error of a difference.
        self.basis: Array = np.zeros((0, len(units)))
        self.matrix: Array = np.zeros((0, 0))
        self.known: list[int] = []
        self.curvature = 0.0  # The most that a longer difference has shown
        self._base, self._edges, self._outward = (point.x, point.w), edges, edges.away(point.x)

    def afresh(self, units: Array, precision: float) -> "Jacobian":
        """Return one at the same point, of which nothing is known yet."""
        return Jacobian(self.point, self._edges, units, self.plain, precision)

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
        """Move each unknown away from its edge in turn. Tell whether that went well."""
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
        # A little to the side, g is smooth even if it has a kink at x, and no entry is at its edge.
        aside = _ASIDE * self.step * units * rng.uniform(0.5, 1, len(x))
        signs = np.where(self._room > 2 * aside, rng.choice([-1, 1], len(x)), self._outward)
        if (found := (yield (base := x + signs * aside))) is None:
            return False
        self._base = base, found.gx - base
        size = global_size(plain, len(x))
        most = min(size, _MOST_NUMBERS // int(largest(plain.comm, len(x))))
        # A null vector's share of a random vector is about 1/√size, and must not be missed.
        goals = SMALL / math.sqrt(size), 1 / SURE**2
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

    def along(self, direction: Array) -> Probing[LongDifference | None]:
        """Take a long difference, or return None if g fails."""
        x, sides = self.point.x, []
        length = self.precision ** (1 / 3) / largest(self.plain.comm, np.abs(direction))
        shift = length * self.units * direction
        # No entry may cross its edge.
        centre = x + self._outward * np.maximum(2 * np.abs(shift) - self._room, 0)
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
        may_be_kink = _ASIDE * bend / length > gap
        noise = min(gap, SURE**2 * self.step) if may_be_kink else gap
        return LongDifference(slope, bend / length**2, noise)

    def sharpened(self, directions: Array) -> Probing[Array]:
        """Return the `matrix` by long differences along these orthonormal blends of Q[`known`]."""
        matrix = self.matrix.copy()
        for weights in directions:
            if (long := (yield from self.along(weights @ self.basis[self.known]))) is None:
                continue
            gap = self.plain.inner(self.basis, long.image) - self.matrix @ weights
            if np.linalg.norm(gap) <= SURE**2 * self.step:  # Else it crossed a kink.
                matrix += np.outer(gap, weights)
        return matrix

    @property
    def _room(self) -> Array:
        return np.asarray(np.abs(self.point.x - self._edges.nearest(self.point.x)))

    def _times(self, direction: Array) -> Probing[Array | None]:
        """Return J·direction, or None if g fails or shows some `units` to be far too small."""
        (x, w), comm = self._base, self.plain.comm
        length = self.step / largest(comm, np.abs(direction))
        if (found := (yield (moved := x + length * self.units * direction))) is None:
            return None
        change = found.gx - moved - w
        response = np.abs(change) / self.step
        if anywhere(comm, response > _MOST_RESPONSE * self.units):  # As for a zero by symmetry
            self.units = np.maximum(self.units, response)
            return None
        return np.asarray(change / (length * self.units))

    def _extend(self, vector: Array) -> Array:
        """Add to Q what it lacks of a vector, and return the vector's weights in Q."""
        plain, weights, rest = self.plain, np.zeros(len(self.basis)), vector.copy()
        for _ in range(2 if len(weights) else 0):
            weights += (overlaps := plain.inner(self.basis, rest))
            rest -= overlaps @ self.basis
        if (length := plain.norm(rest)) <= SURE**3 * np.finfo(float).eps * plain.norm(vector):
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
