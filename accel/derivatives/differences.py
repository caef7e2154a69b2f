"""The slope of a function at 0 by central differences, with a step that is searched for."""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

from accel.spaces import Array

_RATIO, _MOST_RUNGS, _MOST_MISSES = 4.0, 30, 2
_SETTLED = 1e-3  # Of the slope. With a larger error, steps that do worse end no search.


class Slope(NamedTuple):
    """A derivative, its error, the gap between the one-sided ones, the second one, and its step."""

    value: Array
    error: float
    kink: float
    bend: float
    step: float


def slope_at_zero(
    change: Callable[[float], Array | None],
    step: float,
    norm: Callable[[Array], float],
    noise: Callable[[Array], float],
    enough: Callable[[Array], float],
) -> Slope | None:
    """Return the slope of `change`, which is 0 at 0 and None outside its domain.

    From `step`, the search climbs or descends a ladder of steps for as long as neighbours agree
    better, or until the error is small `enough` for that slope. `noise` is a value's rounding.
    """

    step = 2.0 ** math.floor(math.log2(step))  # Adding it then rounds least.

    @functools.cache
    def quotient(rung: int) -> tuple[Array, float, float] | None:
        length = step * _RATIO**rung
        ahead, behind = change(length), change(-length)
        if ahead is None or behind is None:
            return None
        return (ahead - behind) / (2 * length), norm(ahead + behind) / length, noise(ahead) / length

    def slope(rung: int) -> Slope | None:
        if (short := quotient(rung)) is None or (long := quotient(rung + 1)) is None:
            return None
        gap, length = long[0] - short[0], step * _RATIO**rung
        error = norm(gap) / _RATIO + short[2]
        # Curvature widens the gap between the sides in step with the length, and a kink does not.
        kink = max(short[1] - long[1] / _RATIO, 0.0)
        return Slope(
            short[0] - gap / (_RATIO**2 - 1), error, kink, long[1] / (_RATIO * length), length
        )

    def share(found: Slope | None) -> float:
        return math.inf if found is None else found.error / (enough(found.value) or 1e-300)

    first = next((k for k in range(0, -_MOST_RUNGS, -2) if slope(k) is not None), 0)
    if (best := slope(first)) is None or not norm(best.value):
        return best
    way = 1 if noise(0 * best.value) / best.step > best.error / 100 else -1
    for direction in (way, -way):
        misses = 0
        for distance in range(1, _MOST_RUNGS):
            is_settled = best.error < _SETTLED * max(
                norm(best.value), enough(best.value) / _SETTLED**2
            )
            if share(best) <= 1 or (misses > _MOST_MISSES and is_settled):
                break
            found = slope(first + direction * distance)
            if found is not None and share(found) < share(best):
                best, misses = found, 0
            else:
                misses += 1
    return best
