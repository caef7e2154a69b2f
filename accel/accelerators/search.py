"""Minimising a convex function of one variable, from its slope."""

import math
from collections.abc import Callable

_FLAT_ENOUGH = 0.02
_MAX_TRIALS = 30


def minimiser(
    slope: Callable[[float], float], low: tuple[float, float], high: tuple[float, float]
) -> float:
    """Return nearly the t where `slope` crosses zero, given (t, slope) on either side of it."""
    (a, falling), (b, rising), flat = low, high, -_FLAT_ENOUGH * low[1]
    for trial in range(_MAX_TRIALS):
        # Secant and bisection alternate, as the slope may have kinks or be undefined.
        share = falling / (falling - rising) if trial % 2 == 0 and math.isfinite(rising) else 0.5
        t = a + min(max(share, 0.02), 0.98) * (b - a)
        value = slope(t)
        if abs(value) <= flat:
            return t
        if value < 0:
            a, falling = t, value
        else:
            b, rising = t, value
        if b - a < _FLAT_ENOUGH * b:
            break
    return a
