"""Tests that go in steps: of the rate, or of the stress with a rate that follows it."""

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
_ARRIVED = 0.15  # Of the height of a step


def steadied(x: Array, y: Array) -> Array:
    """Return the logarithms `x` of rates, with the one that it settles at for all of each step.

    So neither its noise nor the way to it splits a step. `y` is the logarithm of the stress.
    """
    best, most = x, 0
    for runs in _runs(x, x), _runs(x, y):
        stairs = which_settle(runs)
        finals = np.sort([final(run) for run, is_one in zip(runs, stairs, strict=True) if is_one])
        if np.count_nonzero(np.diff(finals) > SAME_RATE) + 1 >= LEAST_STAIRS and len(finals) > most:
            pairs = zip(runs, stairs, strict=True)
            best = np.hstack([np.full_like(run, final(run)) if own else run for run, own in pairs])
            most = len(finals)
    return best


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


def quarter(count: int) -> int:
    """Return how many of a step's points make its start, and its end."""
    return max((count + 1) // 4, 1)


def final(run: Array) -> float:
    """Return the value at which a run ends."""
    return float(run[-quarter(len(run)) :].mean())


def noise_of(runs: list[Array]) -> float:
    """Return the standard deviation about a smooth course."""
    return float(np.median(np.abs(np.hstack([np.diff(run, 2) for run in runs])))) / _MEDIAN_BEND


def _runs(x: Array, values: Array) -> list[Array]:
    """Split `x` where values that had come to rest jump, if it then goes to another rate."""
    if len(x) < _LEAST_POINTS:
        return [x]
    moves = np.abs(np.diff(values))
    noise = np.quantile(np.abs(np.diff(values, 2)), 0.25) / _QUARTILE_BEND
    jumps = (moves > max(_JUMP * noise, _FINEST)) & (moves > _SUDDEN * np.r_[0, moves[:-1]])
    groups: list[list[Array]] = []
    for run in np.split(x, np.flatnonzero(jumps) + 1):
        if not groups or abs(final(run) - final(groups[-1][-1])) > SAME_RATE:
            groups.append([])
        groups[-1].append(run)
    return [np.hstack(group) for group in groups]
