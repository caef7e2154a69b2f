"""Questions about g that the iteration cannot answer, put to it at a few more points."""

import math
import sys

import numpy as np

from accel.method.interface import Point
from accel.method.probing import Probing
from accel.spaces import Array, Mask, Space
from accel.system.mpi import anywhere, largest

_LEAST_REGROWTH = 1e-4  # test_a_jump_to_a_repelling_zero_is_undone_by_the_plain_iteration
_PULL = 8  # At a fixed point, w changes by far more than this many times itself or its rounding.
_STEEPEST = 1e6  # How much steeper than at x a map may be at a zero that attracts
_ALIKE = 0.01  # Two rates that differ by this share are the same.
_NOISE_POINTS, _NOISE_SAMPLE = 6, 512


def vanishes_at_zero(point: Point, space: Space, precision: float) -> Probing[bool]:
    """Tell whether the iteration is heading for a fixed point at zero, and not for a small one.

    Far nearer to zero, the residual must be smaller in proportion.
    """
    share = nearly_nothing(precision)
    near = yield share * point.x
    return near is not None and space.norm(near.w / share - point.w) <= (1 + _ALIKE) * point.norm


def vanishing(point: Point, chosen: Mask, precision: float) -> Probing[Mask]:
    """Return those of the chosen entries that g leaves at zero, once they are all there.

    Zero is not the limit of an entry that g multiplies by more than 1, whatever the others are.
    """
    share = nearly_nothing(precision)
    shares = share * np.random.default_rng(0).uniform(1, 2, len(point.x))
    near = yield np.where(chosen, shares * point.x, point.x)
    if near is None:
        return chosen
    with np.errstate(all="ignore"):
        rate, rate_near = point.w / point.x, near.w / near.x
        is_alike = (np.abs(rate_near - rate) < _ALIKE * rate) | (
            np.abs(near.x) < sys.float_info.min
        )
        regrows = (rate > _LEAST_REGROWTH) & is_alike
    return chosen & ~regrows & (np.abs(near.gx) <= _STEEPEST * share * np.abs(point.gx))


def noise(point: Point, spacing: float, enough: float, space: Space) -> Probing[float]:
    """Return the part of g that is not smooth, from differences along w (Moré and Wild, 2011).

    The points are `spacing` plain steps apart. A kink spoils two second differences and noise all,
    so their median is taken. Curvature shows in those too, but not in the difference of the
    highest order. The search ends early if the first second difference is far below `enough`.
    """
    # The entries with the largest residuals stand for all, which spares memory.
    sample = np.argsort(-np.abs(point.w))[:_NOISE_SAMPLE].copy()
    # No entry may change its sign.
    moving = np.abs(point.x) >= 10 * spacing * np.abs(point.w)
    plain, rows = Space(comm=space.comm), [point.w[sample]]
    unit = point.norm / plain.norm(rows[0])

    def sizes(order: int) -> list[float]:
        scale = unit / math.sqrt(math.comb(2 * order, order))
        return [scale * plain.norm(row) for row in np.diff(rows, order, axis=0)]

    x = np.empty_like(point.x)  # One array serves all probes.
    for count in range(1, _NOISE_POINTS + 1):
        np.multiply(point.w, count * spacing, out=x)
        x *= moving
        x += point.x
        found = yield x
        if found is None:
            return 0.0
        rows.append(found.w[sample])
        del found
        if count == 2 and sizes(2)[0] < enough / 10:
            return sizes(2)[0]
    return min(float(np.median(sizes(2))), 3 * sizes(_NOISE_POINTS)[0])


def response(point: Point, held: Mask, share: float, seed: int) -> Probing[Array]:
    """Return how far each entry of g moves if those of x not `held` move by about `share`."""
    shifts = np.random.default_rng(seed).uniform(-2 * share, 2 * share, len(point.x))
    shifts[held] = 0
    found = yield point.x * (1 + shifts)
    return np.zeros_like(point.x) if found is None else np.abs(found.gx - point.gx)


def ran_away(point: Point, grown: Array, space: Space, precision: float) -> Probing[float | None]:
    """Return the size of an x so large that g(x) − x rounds to nothing, as x + 1 does at 1e17.

    `grown` has the entries under suspicion, and zeros. A true fixed point is told from that by
    one more evaluation, a little to the side.
    """
    if not (size := space.norm(grown)):
        return None
    aside = yield point.x - precision**0.125 * grown
    if aside is None or space.norm(aside.w - point.w) > _PULL * max(precision * size, point.norm):
        return None
    return largest(space.comm, np.abs(grown))


def nearly_nothing(precision: float) -> float:
    """Return a factor to use for zero, at which many maps are not defined."""
    # test_a_tiny_solution_is_not_taken_for_zero
    return 1e-100 if precision < 1e-10 else 1e-12


def is_toward_zero(probe: Array, x: Array, space: Space) -> bool:
    """Tell whether a probe leaves `nearly_nothing` of some entry of x."""
    shares = np.divide(probe, x)
    return anywhere(space.comm, (shares > 0) & (shares <= 2 * nearly_nothing(1.0)))
