"""Points among those of a flow curve that are no steady flow: at rest, or early in a step."""

import itertools
import math
from collections.abc import Iterator

import numpy as np
from scipy import special

from accel.toolkit import Array
from accel_flow.case.rheometer.ramps import levels_of, same_rates
from accel_flow.case.rheometer.stairs import (
    LEAST_STAIRS,
    SAME_RATE,
    is_evenly_spaced,
    is_one_ramp,
    noise_of,
    quarter,
    steadied,
)

_LEAST_GAP = math.log(20)  # Between the rates of a rest and those of a flow curve
_GAP_STRIDES = 3  # The same, in the curve's own strides
_LEAST_ABOVE = 5  # Rates above such a gap
_LEAST_SPREAD = math.log(1.5)  # Of noise about zero. A rate that is held has less.
_FOLLOWING = 0.9  # A correlation
_LEAST_STAIR, _LEAST_SETTLING, _LEAST_UNSETTLED = 3, 4, 7  # Points of a step
_LEAST_DRIFT, _DRIFT_NOISE = 0.01, 2.5  # Of the stress, and in its own standard deviations
_CHANCE = 0.002  # That noise alone makes the steps agree on a drift
_LEAST_SLOWING = 1 / 3  # A step that lasts two and a half time constants has more.


def far_below(rates: Array) -> Iterator[list[int]]:
    """Yield the points under each wide gap in the rates, from the lowest gap on."""
    x, levels = np.log(rates), same_rates(rates)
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


def settled(rates: Array, stresses: Array) -> tuple[list[int], list[str]]:
    """Return the points to fit, and a notice of any drift.

    If a test goes in steps and the flow clearly drifts in them, their ends are the steadiest.
    """
    x, y, every = np.log(rates), np.log(stresses), list(range(len(rates)))
    levels = levels_of(every, aims := steadied(x, y), SAME_RATE)
    jumps = [abs(aims[b[0]] - aims[a[-1]]) > SAME_RATE for a, b in itertools.pairwise(levels)]
    stairs = [level for level in levels if len(level) >= _LEAST_STAIR]
    is_ramp = is_evenly_spaced(stresses) or is_one_ramp(rates)
    if is_ramp or len(stairs) < LEAST_STAIRS or not all(jumps):
        return every, []
    of_rate, of_stress = (_drift([own[level] for level in stairs]) for own in (x, y))
    size, levels_off = max(of_rate, of_stress)
    if not size:
        return every, []
    what = "stress drifts while each rate is held"
    if of_rate > of_stress:
        what = "shear rate drifts within each step"
    notice = f"The {what}, by {size:.0%} on average."
    if np.median([*map(len, stairs)]) < (_LEAST_SETTLING if levels_off else _LEAST_UNSETTLED):
        return every, [f"{notice} All points were fitted, as so few may be repeats of the test."]
    notice += " Only the last quarter of each step was fitted."
    if not levels_off:
        notice += " The drift goes on there, so the steps may be too short for steady flow."
    # A single point before or between the steps is on its way to the next.
    last_step = max(at for at, level in enumerate(levels) if len(level) > 1)
    kept = (level for at, level in enumerate(levels) if len(level) > 1 or at > last_step)
    return [index for level in kept for index in level[-quarter(len(level)) :]], [notice]


def _drift(stairs: list[Array]) -> tuple[float, bool]:
    """Return the mean share by which logarithms clearly drift, or 0, and whether they level off."""
    quarters = np.array([quarter(len(own)) for own in stairs])
    parts = (np.split(own, [size, -size]) for own, size in zip(stairs, quarters, strict=True))
    first, middle, last = np.array([[part.mean() for part in own] for own in parts]).T
    drifts, drift, noise = first - last, float(np.abs(first - last).mean()), noise_of(stairs)
    is_clear = drift > _DRIFT_NOISE * noise * np.sqrt(2 / quarters).mean() or _agree(drifts)
    slowing = float(np.mean((first - 2 * middle + last) * np.sign(drifts)))
    levels_off = slowing > _LEAST_SLOWING * drift
    if drift < _LEAST_DRIFT or not is_clear or (not levels_off and _goes_on_across(stairs, noise)):
        return 0.0, True
    return math.expm1(drift), levels_off


def _agree(drifts: Array) -> bool:
    """Student's test. In short steps, the bend of a transient cannot be told from noise."""
    least = -special.stdtrit(len(drifts) - 1, _CHANCE / 2) / math.sqrt(len(drifts))
    return bool(abs(drifts.mean()) > least * drifts.std(ddof=1))


def _goes_on_across(stairs: list[Array], noise: float) -> bool:
    """Tell whether values ignore the stairs' edges, as in a ramp whose other column is rounded."""
    within = np.mean([(own[-1] - own[0]) / (len(own) - 1) for own in stairs])
    across = np.mean([b[0] - a[-1] for a, b in itertools.pairwise(stairs)])
    chance = _DRIFT_NOISE * noise * math.sqrt(2 / (len(stairs) - 1))
    return bool(abs(across - within) < abs(within) + chance)
