"""Tests that go in steps: of the rate, or of the stress with a rate that follows it."""

import itertools
import math

import numpy as np

from accel.toolkit import Array

SAME_RATE = math.log(1.03)  # A controller holds a rate more closely than this.
LEAST_STAIRS = 5  # So many holds in a row are a flow curve in steps.
_LEAST_POINTS = 4
_JUMP, _SUDDEN = 6.0, 3.0  # Times the noise of a point, and times the move before it
_FINEST = 3e-3
_QUARTILE_BEND, _MEDIAN_BEND = 0.78, 1.65  # Second differences of noise, in standard deviations
_NOISE_BAND = 4.0  # Standard deviations
_LEAST_RAMP, _EVEN = 20, 0.2  # Points, and the share of a stride that rounding may take
_LEFT = 0.22  # Of its height, from the middle of a step to its end. A ramp has 0.375.
_WHITE = 1.25  # The most scatter about a ramp, over the noise from point to point
_ARRIVED = 0.15  # Of the height of a step


def steadied(x: Array, y: Array) -> Array:
    """Return the logarithms `x` of rates, with the one that it settles at for all of each step.

    So neither its noise nor the way to it splits a step. `y` is the logarithm of the stress.
    """
    if len(x) < _LEAST_POINTS:
        return x
    best, most = x, 0
    by_stress = _starts(x, y)
    stress_is_held = np.median([np.ptp(run) for run in np.split(y, by_stress)]) < SAME_RATE
    for starts in [_starts(x, x), *[by_stress] * bool(stress_is_held)]:
        runs = np.split(x, starts)
        pairs = list(zip(runs, stairs := which_settle(runs), strict=True))
        if sum(stairs) > most and _are_stairs(pairs):
            best = np.hstack([np.full_like(run, final(run)) if own else run for run, own in pairs])
            most = sum(stairs)
    return best


def _are_stairs(runs: list[tuple[Array, bool]]) -> bool:
    """Tell whether the runs that settle are no accidents of a ramp's noise or rounding.

    Several follow each other, and on the whole they are done by their middles.
    """
    flights = (own for settle, own in itertools.groupby(runs, lambda pair: pair[1]) if settle)
    flight = [run for run, _ in max(map(list, flights), key=len)]
    finals = np.array([final(run) for run in flight])
    if np.count_nonzero(np.diff(np.sort(finals)) > SAME_RATE) + 1 < LEAST_STAIRS:
        return False
    middles = np.array([run[quarter(len(run)) : -quarter(len(run))].mean() for run in flight])
    heights = np.diff(finals)
    return bool((finals - middles)[1:] @ np.sign(heights) < _LEFT * np.abs(heights).sum())


def which_settle(runs: list[Array]) -> list[bool]:
    """Tell which runs of logarithms go straight to one rate, and are there by their middle."""
    long = [run for run in runs if len(run) >= _LEAST_POINTS]
    if len(long) < 2:
        return [False] * len(runs)
    band = _NOISE_BAND * noise_of([run[(len(run) - 1) // 3 :] for run in long])
    heights = np.abs(np.diff([runs[0][0], *map(final, runs)]))
    heights[0] = heights[:2].max()
    ways = []
    for run, height in zip(runs, heights, strict=True):
        gaps, near = np.abs(run - final(run)), _ARRIVED * height + band
        way = np.flatnonzero(gaps > near).max(initial=-1) + 1
        settles = gaps.max() <= max(gaps[0], height) + near and len(run) >= 2 * way
        ways.append(way if settles and len(run) >= _LEAST_POINTS else math.inf)
    # A far longer way than the others is a ramp.
    usual = np.median([way for way in ways if way < math.inf] or [0])
    return [bool(way <= 2 * usual + _LEAST_POINTS) for way in ways]


def is_evenly_spaced(values: Array) -> bool:
    """Tell whether many values go up or down in one stride, on a linear or a logarithmic scale."""
    if len(values) < _LEAST_RAMP:
        return False
    for moves in np.abs(np.diff([values, np.log(values)])):
        stride = np.median(moves)
        if stride > 0 and np.count_nonzero(np.abs(moves / stride - 1) > _EVEN) <= 1:  # At a turn
            return True
    return False


def is_one_ramp(rates: Array) -> bool:
    """Tell whether dense rates keep to one stride, linear or logarithmic, but for their noise."""
    x = np.log(rates)
    is_dense = len(x) >= _LEAST_RAMP and np.abs(np.diff(x)).min() < SAME_RATE
    if not is_dense or np.ptp(x) < LEAST_STAIRS * SAME_RATE:
        return False
    count, noise = np.arange(len(rates)), noise_of([x])
    linear = np.polyval(np.polyfit(count, rates, 1, w=1 / rates), count) / rates - 1
    logarithmic = np.polyval(np.polyfit(count, x, 1), count) - x
    return bool(noise < SAME_RATE and min(linear.std(), logarithmic.std()) < _WHITE * noise)


def quarter(count: int) -> int:
    """Return how many of a step's points make its start, and its end."""
    return max((count + 1) // 4, 1)


def final(run: Array) -> float:
    """Return the value at which a run ends."""
    return float(run[-quarter(len(run)) :].mean())


def noise_of(runs: list[Array]) -> float:
    """Return the standard deviation about a smooth course."""
    return float(np.median(np.abs(np.hstack([np.diff(run, 2) for run in runs])))) / _MEDIAN_BEND


def _starts(x: Array, values: Array) -> list[int]:
    """Return where values that had come to rest jump, if `x` then goes to another rate."""
    moves = np.abs(np.diff(values))
    noise = np.quantile(np.abs(np.diff(values, 2)), 0.25) / _QUARTILE_BEND
    jumps = (moves > max(_JUMP * noise, _FINEST)) & (moves > _SUDDEN * np.r_[0, moves[:-1]])
    starts = np.flatnonzero(jumps) + 1
    finals = [final(run) for run in np.split(x, starts)]
    return [*starts[np.abs(np.diff(finals)) > SAME_RATE].tolist()]
