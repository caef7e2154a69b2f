"""Slip in series with a duct's shearing: their speeds add, and both take the same wall stress."""

import math
from collections.abc import Callable

from accel_flow.model.conditions import Slip

_LONGEST_ODDS = 35.0  # In the logarithm, between the two speeds


def shared(speed: float, slip: Slip, sticking: Callable[[float], float]) -> tuple[float, float]:
    """Return the part of a mean speed that is not slip, and the wall stress.

    `sticking` gives the stress at a speed without slip, and must rise with it.
    """
    from scipy.optimize import brentq  # Slow to import

    def shearing(odds: float) -> float:
        return speed / (1 + math.exp(-odds))

    def sliding(odds: float) -> float:
        return float(slip.yield_stress + slip.friction * shearing(-odds) ** slip.exponent)

    def excess(odds: float) -> float:
        return sticking(shearing(odds)) - sliding(odds)

    if excess(-_LONGEST_ODDS) >= 0:
        return 0.0, sliding(-_LONGEST_ODDS)
    if excess(_LONGEST_ODDS) <= 0:
        return speed, sticking(speed)
    odds = brentq(excess, -_LONGEST_ODDS, _LONGEST_ODDS, xtol=1e-13)
    return shearing(odds), sliding(odds)
