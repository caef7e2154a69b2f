"""Splitting a series of shear rates into holds, and ramps that go one way."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from accel.toolkit import Array
from accel_flow.case.rheometer.stairs import (
    LEAST_STAIRS,
    SAME_RATE,
    is_evenly_spaced,
    is_one_ramp,
    steadied,
)

_NOISE_BAND = 2.5  # Times the median second difference: four standard deviations
_FINEST = 1e-3  # Files round their rates about as much.
_LEAST_HOLD = 3  # Points, and as many times those of the rates beside it
_LEAST_FINE_HOLD = 4  # Points. Within its noise, a ramp may linger for fewer by chance.
_LEAST_RAMP = 3  # Rates
_CLOSING, _FARTHEST = 0.72, 0.9  # Of the gap to a hold's rate: the one before, and that rate
_APART = math.log(1.1)  # Of the stresses at one rate
_NOISE_APART = 5.0  # Times their median second difference: eight standard deviations

Levels = list[list[int]]  # The indices of successive points at one rate


class Piece(NamedTuple):
    """Some points, and how they go: "up", "down", "hold", or "" if in no order."""

    indices: list[int]
    way: str


def pieces(rates: Array, stresses: Array) -> list[Piece]:
    """Split points, in the order in which they were measured."""
    y = np.log(stresses)
    if is_evenly_spaced(stresses):  # They were set, and the rates may linger or scatter.
        return _ramps([[at] for at in range(len(y))], np.log(rates), y)
    if whole := _set_ramps(rates):
        return whole
    x = steadied(np.log(rates), y)
    levels, held = _levels_and_holds(x)
    found: list[Piece] = []
    for is_hold, group in itertools.groupby(range(len(levels)), held.__getitem__):
        own = list(group)
        if is_hold and len(same_rates(np.exp(x[[levels[at][0] for at in own]]))) >= LEAST_STAIRS:
            found += _ramps([levels[at] for at in own], x, y)
            continue
        if is_hold:
            found += [Piece(levels[at], "hold") for at in own]
            continue
        run = [levels[at] for at in own]
        if own[-1] + 1 < len(levels) and _is_spin_up(x, run, hold := levels[own[-1] + 1]):
            hold[:0] = itertools.chain(*run)
            continue
        # A ramp may start or end at the rate of the hold beside it.
        if own[0] > 0 and _in_stride(x, levels[own[0] - 1], *run[:2]):
            run.insert(0, levels[own[0] - 1][-1:])
        if own[-1] + 1 < len(levels) and _in_stride(x, levels[own[-1] + 1], *run[:-3:-1]):
            run.append(levels[own[-1] + 1][:1])
        found += _ramps(run, x, y)
    return found


def _set_ramps(rates: Array) -> list[Piece]:
    """Return one ramp, or one there and back, if that is all there is.

    Where its noise exceeds its stride, a ramp would seem to linger and turn.
    """
    for count in (1, 2):
        parts = np.array_split(np.arange(len(rates)), count)
        if all(is_one_ramp(rates[part]) for part in parts):
            ways = ["up" if rates[part[-1]] > rates[part[0]] else "down" for part in parts]
            if len({*ways}) == count:
                return list(map(Piece, (part.tolist() for part in parts), ways))
    return []


def _is_spin_up(x: Array, run: Levels, hold: list[int]) -> bool:
    """Tell whether a few points near the rate of the hold that follows close in on it."""
    gaps = np.abs(np.exp(x[[level[0] for level in run]] - x[hold[-1]]) - 1)
    closes_in = len(run) <= _LEAST_RAMP or (gaps[1:] < _CLOSING * gaps[:-1]).all()
    is_near = (np.diff(gaps) < 0).all() and gaps[0] < _FARTHEST
    return bool(closes_in and is_near and sum(map(len, run)) <= len(hold))


def at_odds(rates: Array, stresses: Array) -> list[int]:
    """Return the points at one rate whose stresses differ most, if by far more than their noise.

    That shows a hold that was too short or too unsteady to be told by its rates.
    """
    if len(rates) < _LEAST_RAMP:
        return []
    x, y = np.log(rates), np.log(stresses)
    levels = same_rates(rates)
    # The stress may rise with the square of the rate.
    spreads = [np.ptp(y[level]) - 2 * np.ptp(x[level]) for level in levels]
    noise = _NOISE_APART * np.median(np.abs(np.diff(y, 2)))
    return sorted(levels[np.argmax(spreads)]) if max(spreads) > max(noise, _APART) else []


def _levels_and_holds(x: Array) -> tuple[Levels, list[bool]]:
    """Return the levels, and which are holds.

    A dense ramp has so many points at each level that a short hold is lost among them. So what
    lies between the plain holds is searched again, as finely as the noise of its rates allows.
    """
    found: list[tuple[list[int], bool]] = []
    for points, is_hold in _split(list(range(len(x))), x, SAME_RATE, _LEAST_HOLD):
        parts = [(points, is_hold)]
        if not is_hold and _is_dense_ramp(levels_of(points, x, SAME_RATE), x):
            noise = float(np.median(np.abs(np.diff(x[points], 2))))
            band = min(max(_NOISE_BAND * noise, _FINEST), SAME_RATE)
            parts = _split(points, x, band, _LEAST_FINE_HOLD)
        for own, holds in parts:
            found += [
                (level, holds) for level in ([own] if holds else levels_of(own, x, SAME_RATE))
            ]
    return [level for level, _ in found], [holds for _, holds in found]


def _is_dense_ramp(levels: Levels, x: Array) -> bool:
    """Tell whether some levels have several points, which are not stairs that end in a jump."""
    stairs = sum(
        len(level) >= _LEAST_HOLD and abs(x[after[0]] - x[level[-1]]) > SAME_RATE
        for level, after in itertools.pairwise(levels)
    )
    return len(levels) >= LEAST_STAIRS > stairs + 1 and max(map(len, levels)) > 1


def _split(points: list[int], x: Array, band: float, least: int) -> list[tuple[list[int], bool]]:
    """Return each hold and each run between holds, with whether it is one."""
    levels, parts = levels_of(points, x, band), list[tuple[list[int], bool]]()
    for level, stays in zip(levels, _holds(levels, x, band), strict=True):
        is_hold = stays and len(level) >= least
        if is_hold or not parts or parts[-1][1]:
            parts.append(([], is_hold))
        parts[-1][0].extend(level)
    return parts


def same_rates(rates: Array) -> Levels:
    """Group the points at each rate, from the lowest on, whenever they were measured."""
    return levels_of(np.argsort(rates, kind="stable").tolist(), np.log(rates), SAME_RATE)


def means(values: Array, levels: Levels) -> Array:
    """Return the mean of the values at each level."""
    counts = np.array([*map(len, levels)])
    sums = np.add.reduceat(values[[*itertools.chain(*levels)]], counts.cumsum() - counts)
    return np.asarray(sums / counts)


def levels_of(points: list[int], x: Array, band: float) -> Levels:
    """Group successive points whose `x` stays within a band."""
    levels: Levels = []
    total = 0.0
    for index, value in zip(points, x[points].tolist(), strict=True):
        if not levels or abs(value - total / len(levels[-1])) > band:
            levels.append([])
            total = 0.0
        levels[-1].append(index)
        total += value
    return levels


def _holds(levels: Levels, x: Array, band: float) -> list[bool]:
    """Tell which levels are holds, and not stairs of a ramp or the slow end of a linear one."""
    counts = np.array([len(level) for level in levels])
    if len(levels) < LEAST_STAIRS:
        long = counts >= 2 * _LEAST_HOLD
        return [bool(own) for own in long & (len(levels) < 4 or np.median(counts) < _LEAST_HOLD)]
    steps = np.array([abs(x[b[0]] - x[a[-1]]) for a, b in itertools.pairwise(levels)])
    gaps = np.array([[np.inf, *steps], [*steps, np.inf]])
    apart = gaps.min(axis=0) > band
    whole = counts.copy()  # The series may end part of the way through a level.
    for end, inner in ((0, 1), (-1, -2)):
        whole[end] = counts[end] if apart[end] else max(counts[end], counts[inner])
    # What lies beyond a jump says nothing of the ramp that a level is joined to.
    counts_too = np.where(apart, gaps < np.inf, gaps <= band)
    beside = np.where(counts_too, [np.roll(whole, 1), np.roll(whole, -1)], np.inf).min(axis=0)
    # A dense ramp spends some points on crossing a level, and as many again if it turns there.
    strides = np.where(counts_too, gaps, 0).max(axis=0).clip(1e-300)
    crossing = np.round(2 * np.array([np.ptp(x[level]) for level in levels]) / strides)
    usual = np.maximum(np.median(counts), np.where(apart, 1, beside))
    held = counts - crossing >= _LEAST_HOLD * usual
    between = [len([*own]) for is_hold, own in itertools.groupby(held) if not is_hold]
    stairs = held.sum() >= LEAST_STAIRS and max(between) <= _LEAST_RAMP  # With points on the way
    return [bool(own) and not stairs for own in held]


def _in_stride(x: Array, *levels: list[int]) -> bool:
    """Tell whether three levels are evenly spaced, on a linear or a logarithmic scale."""
    if len(levels) < 3:
        return False
    logs = x[[level[0] for level in levels]]
    steps = np.diff(logs), np.diff(np.exp(logs))
    return any(abs(first - second) < 0.03 * abs(second) for first, second in steps)


def _ramps(levels: Levels, x: Array, y: Array) -> list[Piece]:
    """Split at the turns of the rate, or else of the stress, as either may have been set."""
    rates, stresses = means(x, levels), means(y, levels)
    # By chance, a few points in no order can look like two short ramps. Those share no rates.
    least = _LEAST_RAMP if (np.diff(np.sort(rates)) < SAME_RATE / 3).any() else 5
    tries = (rates, 0.1, least), (stresses, 0.02, 5), (rates, np.ptp(rates) / 4, 10)
    for values, slack, length in tries:
        if (found := _between_turns(levels, x, values, slack, length)) is not None:
            return found
    return [Piece([index for level in levels for index in level], "")]


def _turns(values: Array, slack: float) -> list[int]:
    """Return both ends, and each extreme from which the values retreat by more than `slack`."""
    turns, low, high, rising = [0], 0, 0, None
    for at, value in enumerate(values):
        low, high = at if value < values[low] else low, at if value > values[high] else high
        if rising is not False and value < values[high] - slack:
            turns += [high] * bool(rising)
            low, rising = at, False
        elif rising is not True and value > values[low] + slack:
            turns += [low] * (rising is False)
            high, rising = at, True
    return [*turns, len(values) - 1]


def _between_turns(
    levels: Levels, x: Array, values: Array, slack: float, least: int
) -> list[Piece] | None:
    """Return the ramps, or None if the turns are too close together to be those of ramps."""
    spans = list(itertools.pairwise(_turns(values, slack)))
    ramps = [(a, b) for a, b in spans if b - a + 1 >= least or len(spans) == 1]
    jumps = [span for span in spans if span not in ramps]
    twice = any(one[1] == other[0] for one, other in itertools.pairwise(jumps))
    if not ramps or twice or any(b - a > 1 for a, b in jumps):
        return None
    found = []
    for number, (a, b) in enumerate(ramps):
        own = [list(level) for level in levels[a : b + 1]]
        if number and ramps[number - 1][1] == a:
            own[0] = _share(x, levels[a], levels[a + 1 : a + 3], levels[a - 2 : a][::-1], False)
        if number + 1 < len(ramps) and ramps[number + 1][0] == b:
            own[-1] = _share(x, levels[b], levels[b - 2 : b][::-1], levels[b + 1 : b + 3], True)
        way = "up" if values[b] > values[a] else "down"
        found.append(Piece([index for level in own for index in level], way))
    for stray, end in ((levels[: ramps[0][0]], 0), (levels[ramps[-1][1] + 1 :], -1)):
        if stray and len(stray[0]) >= _LEAST_HOLD:
            found.insert(len(found) if end else 0, Piece(stray[0], "hold"))
        elif stray:
            at = next(i for i in range(len(found))[:: end or 1] if found[i].way != "hold")
            found[at] = Piece(sorted(found[at].indices + stray[0]), found[at].way)
    return found


def _share(x: Array, turn: list[int], ours: Levels, theirs: Levels, first: bool) -> list[int]:
    """Return one ramp's points of the level at which it meets another."""
    if _in_stride(x, turn, *theirs) and not _in_stride(x, turn, *ours) and len(turn) == 1:
        return []
    middle = (len(turn) - 1) / 2
    if len(turn) > 2 and np.ptp(x[turn]) > SAME_RATE / 3:  # A dense ramp turns within a level.
        beyond = np.abs(x[turn] - x[ours[0][0]])
        middle = float(np.flatnonzero(beyond == beyond.max()).mean())
    return turn[: math.floor(middle) + 1] if first else turn[math.ceil(middle) :]
