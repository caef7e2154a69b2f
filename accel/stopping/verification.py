"""What J = g′ − I tells of a fixed point, and the residual cannot.

An eigenvalue with a positive real part means that the point repels, a null vector that it is not
isolated, and J⁻¹w is its error. J comes from short differences, so longer ones confirm each claim.
"""

import math
import sys
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import eig

from accel.method.interface import Point
from accel.method.probing import Probing, T, transformed
from accel.spaces import Array, Space, global_size, moved_norm
from accel.states.problem import FlatProblem
from accel.stopping.edges import Edges
from accel.stopping.jacobian import SMALL, SURE, Jacobian
from accel.system.mpi import anywhere, largest

_ROUNDING = 4  # The precision, over a typical rounding error
_ABOVE_NOISE = 2  # A null vector seems to have a slope of up to about its differences' error.
_LEAST_UNIT = sys.float_info.min / sys.float_info.epsilon  # A difference in less would underflow.


class Measurement(NamedTuple):
    """What J shows. The error is infinite if the point is not isolated.

    `is_doubtful` says that undamped steps seem to leave the point, and may reach another.
    `is_linear` says that J gives even the first residual, so that there is no other.
    """

    error: float
    repels: bool
    is_doubtful: bool = False
    is_linear: bool = False


def measure(
    point: Point, problem: FlatProblem, first: float, thorough: bool
) -> Probing[Measurement | None]:
    """Measure J at `point`. None means that g failed, or the budget or the memory was too small.

    `first` is the residual at the start. Unless `thorough`, it takes one difference for each
    unknown, on one rank.
    """
    start, space, precision = problem.x0, problem.space, problem.layout.precision
    units = np.maximum(np.abs(point.x), SMALL * np.abs(start))
    units[units < _LEAST_UNIT] = 0
    units[units == 0] = SMALL * largest(space.comm, units) or 1.0
    blank = Jacobian(point, Edges(problem.bounds), units, Space(comm=space.comm), precision)
    if (jacobian := (yield from _differenced(blank, thorough))) is None:
        return None
    found = yield from _findings(jacobian, space, start, first, precision)
    is_coarse = precision > sys.float_info.epsilon
    if not is_coarse and (not thorough or found.error == math.inf):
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
    is_unsure = thorough and (is_smooth or is_coarse) and jacobian.may_be_singular(is_smooth)
    return found._replace(error=math.inf) if is_unsure else found


def with_parameters_held(probing: Probing[T], point: Point, problem: FlatProblem) -> Probing[T]:
    """Measure a map that pins each entry that g only hands on, as no run ever moves those."""
    start = problem.x0
    held = (point.x == start) & (point.w == 0)

    def pinned(found: Point) -> Point:
        gx = np.where(held & (found.w == 0), start, found.gx)
        return found._replace(gx=gx, w=gx - found.x)

    return transformed(probing, lambda x: x, pinned)


def _differenced(jacobian: Jacobian, thorough: bool) -> Probing[Jacobian | None]:
    """Return J in its own units, or in larger ones if some prove far too small."""
    for _ in range(3):
        units = jacobian.units
        if (yield from jacobian.by_arnoldi() if thorough else jacobian.by_columns()):
            return jacobian
        if jacobian.units is units:
            break
        jacobian = jacobian.afresh(jacobian.units, jacobian.precision)
    return None


def _shortened(jacobian: Jacobian, thorough: bool) -> Probing[Jacobian | None]:
    """Return J by shorter differences, if g bends within a small share of x, as it does in kelvin.

    That share becomes the unit, of which rounding is a larger part. If g's response does not shrink
    with it, the bend was noise.
    """
    if (curvature := jacobian.curvature) <= SURE:
        return None
    near = jacobian.afresh(jacobian.units / curvature, jacobian.precision * curvature)
    return near if (yield from near.by_arnoldi() if thorough else near.by_columns()) else None


def regrows(point: Point, problem: FlatProblem) -> Probing[bool]:
    """Tell whether g drives away some entry that has all but reached zero, or one of its bounds."""
    comm, precision = problem.space.comm, problem.layout.precision
    edge = Edges(problem.bounds).nearest(point.x)
    left, start = point.x - edge, problem.x0 - edge
    # One that began small and still grows by a share of itself has passed by `atol` alone.
    grows = (point.w * left > SMALL * left**2) & (start != 0)
    vanished = (np.abs(left) < SMALL * np.abs(start)) | grows
    if not anywhere(comm, vanished):
        return False
    size = np.maximum(np.abs(start), np.abs(edge))
    shift = math.sqrt(precision) * np.copysign(size, start) * vanished
    if (near := (yield point.x + shift)) is None:
        return False
    rates = (near.w - point.w) / np.where(vanished, shift, np.inf)
    # A small entry that the others feed, as in the tail of a profile, has no such residual.
    is_own = np.abs(point.w - rates * left) <= np.abs(rates * left) / 2
    is_own |= np.abs(left) < precision * size  # Its own residual is lost in rounding.
    return anywhere(comm, is_own & (rates > SMALL))


def _findings(
    jacobian: Jacobian, space: Space, start: Array, first: float, precision: float
) -> Probing[Measurement]:
    plain, basis, units, x = jacobian.plain, jacobian.basis, jacobian.units, jacobian.point.x
    w, known = jacobian.point.w / units, basis[jacobian.known]
    repels = yield from _repels(jacobian)
    radius = np.abs(1 + np.linalg.eigvals(jacobian.matrix[jacobian.known])).max()
    foretold = space.norm(jacobian.matrix @ plain.inner(known, (start - x) / units) @ basis * units)
    is_linear = math.isclose(foretold, first, rel_tol=math.sqrt(jacobian.step))
    is_unstable = len(known) == len(basis) and radius > 1 + math.sqrt(jacobian.step)
    is_doubtful = repels or (is_unstable and not is_linear)
    left, values, right = yield from _decomposed(jacobian, jacobian.matrix)
    # Of several slopes that are lost in rounding, any blend may seem to be the least.
    if values[-1] and len(lost := right[values <= SURE * jacobian.step]) > 1:
        left, values, right = yield from _decomposed(
            jacobian, (yield from jacobian.sharpened(lost))
        )
    if not values.all():
        return Measurement(math.inf, repels, bool(is_doubtful), is_linear)
    error = (plain.inner(basis, w) @ left / values) @ right @ known * units
    # The residual itself is known only to rounding, which the weakest mode magnifies.
    size = moved_norm(space, x, x - start) or space.norm(x)
    hidden = size + space.norm(right[-1] @ known * x) / values[-1]
    error = math.hypot(space.norm(error), precision / _ROUNDING * hidden)
    return Measurement(error, repels, bool(is_doubtful), is_linear)


def _decomposed(jacobian: Jacobian, matrix: Array) -> Probing[tuple[Array, Array, Array]]:
    """Return the singular value decomposition, with the least value measured again if small."""
    left, values, right = np.linalg.svd(matrix, full_matrices=False)
    if values[-1] <= SURE * math.sqrt(jacobian.step):
        image, weakest = left[:, -1] @ jacobian.basis, right[-1] @ jacobian.basis[jacobian.known]
        values[-1] = yield from _least_slope(jacobian, image, weakest, values[-1])
    return left, values, right


def _repels(jacobian: Jacobian) -> Probing[bool]:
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
    if margin <= SURE * jacobian.step:
        return False
    weights: Any = rights[:, best].real + rights[:, best].imag
    if (long := (yield from jacobian.along(weights @ basis[known]))) is None:
        return False
    return bool(jacobian.plain.norm(long.image - (matrix @ weights) @ basis) < margin / 2)


def _least_slope(jacobian: Jacobian, left: Array, right: Array, rough: float) -> Probing[float]:
    """Return J's least singular value more exactly, or 0 if it may be none at the true root."""
    long, plain = (yield from jacobian.along(right)), jacobian.plain
    image, curvature, noise = long or (None, 0.0, 0.0)
    slope = math.inf if image is None else float(plain.inner(left, image))
    # Arnoldi's method looks no lower than the noise of its differences. Where that is not small,
    # it is of a few entries with small units, and `may_be_singular` judges.
    is_partial = len(jacobian.known) < global_size(plain, len(right))
    if is_partial and rough <= _ABOVE_NOISE * max(jacobian.step, noise * (noise < SMALL)):
        return 0.0
    if abs(slope - rough) > SURE * max(rough, SURE * jacobian.step):  # It crossed a kink.
        return rough if rough > max(SURE, curvature) * jacobian.step else 0.0
    residual = max(plain.norm(jacobian.point.w / jacobian.units), jacobian.precision)
    # Kantorovich's theorem isolates the root if the slope's square exceeds curvature × residual.
    least = max(math.sqrt(curvature * residual / SURE), SURE * jacobian.precision ** (2 / 3))
    return slope if slope > max(least, abs(slope - rough) / 2) else 0.0
