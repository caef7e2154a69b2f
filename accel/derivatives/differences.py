"""The slope of a function at 0 by central differences, with a step that is searched for."""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

from accel.spaces import Array

_RATIO, _MOST_RUNGS = 4.0, 30


class Slope(NamedTuple):
    """A derivative, its estimated error, and the gap between the two one-sided ones."""

    value: Array
    error: float
    kink: float


def slope_at_zero(
    change: Callable[[float], Array | None],
    step: float,
    norm: Callable[[Array], float],
    noise: float,
    enough: Callable[[Array], float],
) -> Slope | None:
    """Return the slope of `change`, which is 0 at 0 and None outside its domain.

    From `step`, the search climbs or descends a ladder of steps for as long as neighbours agree
    better, or until the error is small `enough` for that slope. `noise` is the rounding of values.
    """

    @functools.cache
    def quotient(rung: int) -> tuple[Array, float] | None:
        length = step * _RATIO**rung
        ahead, behind = change(length), change(-length)
        if ahead is None or behind is None:
            return None
        return (ahead - behind) / (2 * length), norm(ahead + behind) / length

    def slope(rung: int) -> Slope | None:
        if (short := quotient(rung)) is None or (long := quotient(rung + 1)) is None:
            return None
        gap = long[0] - short[0]
        error = norm(gap) / _RATIO + noise / (step * _RATIO**rung)
        # Curvature widens the gap between the sides in step with the length, and a kink does not.
        kink = max(short[1] - long[1] / _RATIO, 0.0)
        return Slope(short[0] - gap / (_RATIO**2 - 1), error, kink)

    def share(found: Slope | None) -> float:
        return math.inf if found is None else found.error / (enough(found.value) or 1e-300)

    rung = next((k for k in range(0, -_MOST_RUNGS, -2) if slope(k) is not None), 0)
    if (best := slope(rung)) is None or share(best) <= 1:
        return best
    way = 1 if noise / (step * _RATIO**rung) > best.error / 100 else -1
    for direction in (way, -way):
        start, misses = rung, 0
        for distance in range(1, _MOST_RUNGS):
            found = slope(start + direction * distance)
            if found is not None and share(found) < share(best):
                best, rung, misses = found, start + direction * distance, 0
            elif (misses := misses + 1) > 2 and share(best) * enough(best.value) < norm(best.value):
                break
            if share(best) <= 1:
                return best
    return best
