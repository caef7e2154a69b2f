"""Line search: minimising a convex function of one variable, from its slope."""

import math
from collections.abc import Callable

_FLAT_ENOUGH = 0.02
_MAX_TRIALS = 30


def line_minimum(slope: Callable[[float], float], longest: float = 1.0) -> float:
    """Return nearly the best t from 0 to `longest`. A slope of NaN counts as rising."""
    a, b, falling = 0.0, 1.0, slope(0.0)
    if not falling < 0:
        return 0.0
    flat = -_FLAT_ENOUGH * falling
    while (rising := slope(b)) < 0:
        if b >= longest:
            return b
        a, b, falling = b, min(2 * b, longest), rising
    if rising <= flat / 10:
        return b
    for trial in range(_MAX_TRIALS):
        # Secant and bisection alternate, as the slope may have kinks or be undefined.
        share = falling / (falling - rising) if trial % 2 == 0 and math.isfinite(rising) else 0.5
        t = a + min(max(share, 0.002), 0.998) * (b - a)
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
