"""Points among those of a flow curve that are no steady flow: at rest, or early in a step."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from accel.toolkit import Array
from accel_flow.case.rheometer.ramps import LEAST_STAIRS, SAME_RATE, levels_of

_LEAST_GAP = math.log(20)  # Between the rates of a rest and those of a flow curve
_GAP_STRIDES = 3  # The same, in the curve's own strides
_LEAST_ABOVE, _LEAST_RAMP = 5, 3  # Rates of a curve above such a gap, and of a ramp below it
_LEAST_STAIR = 4  # Points
_MEDIAN_BEND = 1.65  # The median second difference of noise, in standard deviations
_LEAST_DRIFT, _DRIFT_NOISE = 0.005, 4.0  # Of the stress, and in its own standard deviations


def far_below(rates: Array) -> Iterator[list[int]]:
    """Yield the points under each wide gap in the rates, from the lowest gap on."""
    x = np.log(rates)
    levels = levels_of(np.argsort(x, kind="stable").tolist(), x, SAME_RATE)
    gaps = np.diff([x[level[0]] for level in levels])
    for at in range(len(levels) - _LEAST_ABOVE):
        if gaps[at] >= _LEAST_GAP and gaps[at] >= _GAP_STRIDES * np.median(gaps[at + 1 :]):
            yield sorted(itertools.chain(*levels[: at + 1]))


def at_rest(rates: Array) -> list[int]:
    """Return the points whose rates are the noise about zero: far below all others, in no order."""
    found: list[int] = []
    for below in far_below(rates):
        others = sorted({*below} - {*found})
        if _in_no_order(np.log(rates[others])):
            found = below
    return found


def _in_no_order(x: Array) -> bool:
    every = list(range(len(x)))
    if len(levels_of(sorted(every, key=x.__getitem__), x, SAME_RATE)) < _LEAST_RAMP:
        return False
    ways = np.sign(np.diff([x[level[0]] for level in levels_of(every, x, SAME_RATE)]))
    return any(len([*own]) + 1 < _LEAST_RAMP for _, own in itertools.groupby(ways))


def settled(rates: Array, stresses: Array) -> tuple[list[int], float]:
    """Return the points to fit, and by how much the stress drifts within the steps of a curve.

    If the rate goes in steps and the stress clearly drifts in them, only their ends are steady.
    """
    x, y, every = np.log(rates), np.log(stresses), list(range(len(rates)))
    levels = levels_of(every, x, SAME_RATE)
    jumps = [abs(x[b[0]] - x[a[-1]]) > SAME_RATE for a, b in itertools.pairwise(levels)]
    ends = [level[-math.ceil(len(level) / 4) :] for level in levels]
    stairs = [pair for pair in zip(levels, ends, strict=True) if len(pair[0]) >= _LEAST_STAIR]
    if len(stairs) < LEAST_STAIRS or not all(jumps):
        return every, 0.0
    drift = abs(float(np.mean([y[level].mean() - y[end].mean() for level, end in stairs])))
    bends = np.hstack([np.diff(y[level], 2) for level, _ in stairs])
    noise = np.median(np.abs(bends)) / _MEDIAN_BEND
    variance = sum(1 / len(end) - 1 / len(level) for level, end in stairs) / len(stairs) ** 2
    if drift <= max(_LEAST_DRIFT, _DRIFT_NOISE * noise * math.sqrt(variance)):
        return every, 0.0
    return [*itertools.chain(*ends)], math.expm1(drift)
