"""Points among those of a flow curve that are no steady flow: at rest, or early in a step."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from accel.toolkit import Array
from accel_flow.case.rheometer.ramps import LEAST_STAIRS, SAME_RATE, levels_of, steadied

_LEAST_GAP = math.log(20)  # Between the rates of a rest and those of a flow curve
_GAP_STRIDES = 3  # The same, in the curve's own strides
_LEAST_ABOVE = 5  # Rates above such a gap
_LEAST_SPREAD = math.log(1.5)  # Of noise about zero. A rate that is held has less.
_FOLLOWING = 0.9  # A correlation
_LEAST_STAIR = 4  # Points
_MEDIAN_BEND = 1.65  # The median second difference of noise, in standard deviations
_LEAST_DRIFT, _DRIFT_NOISE = 0.01, 2.5  # Of the stress, and in its own standard deviations
_LEAST_SLOWING = 1 / 3  # A step that lasts two and a half time constants has more.


def far_below(rates: Array) -> Iterator[list[int]]:
    """Yield the points under each wide gap in the rates, from the lowest gap on."""
    x = np.log(rates)
    levels = levels_of(np.argsort(x, kind="stable").tolist(), x, SAME_RATE)
    gaps = np.diff([x[level[0]] for level in levels])
    for at in range(len(levels) - _LEAST_ABOVE):
        if gaps[at] >= _LEAST_GAP and gaps[at] >= _GAP_STRIDES * np.median(gaps[at + 1 :]):
            yield sorted(itertools.chain(*levels[: at + 1]))


def at_rest(rates: Array, stresses: Array) -> list[int]:
    """Return the points whose rates are the noise about zero.

    Those follow each other far below all others, in no order, and the stress does not follow them.
    """
    x, y, found = np.log(rates), np.log(stresses), set[int]()
    for below in far_below(rates):
        others = np.array(sorted({*below} - found), int)
        for run in np.split(others, np.flatnonzero(np.diff(others) > 1) + 1):
            if _is_in_no_order(x[run]) and not _follows(y[run], x[run]):
                found.update(run.tolist())
    return sorted(found)


def _is_in_no_order(x: Array) -> bool:
    """Noise turns at two points in three, and a ramp down and up again only once."""
    levels = levels_of(list(range(len(x))), x, SAME_RATE)
    turns = np.count_nonzero(np.diff(np.sign(np.diff([x[level[0]] for level in levels]))))
    return bool(turns >= max(2, len(levels) // 5) and np.ptp(x) > _LEAST_SPREAD)


def _follows(y: Array, x: Array) -> bool:
    return bool(np.cov(x, y, ddof=0)[0, 1] > _FOLLOWING * x.std() * y.std() > 0)


def settled(rates: Array, stresses: Array) -> tuple[list[int], float]:
    """Return the points to fit, and by how much the stress drifts within the steps of a curve.

    If the rate goes in steps and the stress clearly settles in them, only their ends are steady.
    A drift that does not slow down may be that of a ramp whose rates are rounded.
    """
    x, y, every = steadied(np.log(rates)), np.log(stresses), list(range(len(rates)))
    levels = levels_of(every, x, SAME_RATE)
    jumps = [abs(x[b[0]] - x[a[-1]]) > SAME_RATE for a, b in itertools.pairwise(levels)]
    stairs = [y[level] for level in levels if len(level) >= _LEAST_STAIR]
    if len(stairs) < LEAST_STAIRS or not all(jumps):
        return every, 0.0
    sizes = np.array([len(own) // 4 for own in stairs])
    parts = (np.split(own, [size, -size]) for own, size in zip(stairs, sizes, strict=True))
    first, middle, last = np.array([[part.mean() for part in own] for own in parts]).T
    drifts, drift = first - last, float(np.abs(first - last).mean())
    noise = np.median(np.abs(np.hstack([np.diff(own, 2) for own in stairs]))) / _MEDIAN_BEND
    slowing = np.mean((first - 2 * middle + last) * np.sign(drifts))
    is_clear = drift > max(_LEAST_DRIFT, _DRIFT_NOISE * noise * np.sqrt(2 / sizes).mean())
    if not (is_clear and slowing > _LEAST_SLOWING * drift):
        return every, 0.0
    # A single point before or between the steps is on its way to the next.
    last_step = max(at for at, level in enumerate(levels) if len(level) > 1)
    kept = (level for at, level in enumerate(levels) if len(level) > 1 or at > last_step)
    ends = (level[-max(len(level) // 4, 1) :] for level in kept)
    return [*itertools.chain(*ends)], math.expm1(drift)
