"""A start whose residual is lost in single precision, so that no step has shown anything of g′.

A slow map, or one beside a saddle, may have far to go with steps that small. In double precision
such a start is within the usual tolerance of a fixed point.
"""

import math
import sys

import numpy as np

from accel.method.interface import Point
from accel.method.probing import Probing
from accel.spaces import Space
from accel.stopping.componentwise import NOISY_ULPS
from accel.stopping.convergence import WAIT
from accel.system.mpi import largest

_ALONG = 0.9  # The cosine between a shift and the change of w, at which the shift is a growing mode


def hidden_drift(precision: float) -> float:
    """Return the residual, over the length of x, up to which a start may only seem to rest."""
    return NOISY_ULPS * precision if precision > sys.float_info.epsilon else 0.0


def error_at_rest(start: Point, space: Space, precision: float) -> Probing[float | None]:
    """Return how far the plain iteration may yet move, or None if that is not known.

    A few plain steps single out the slowest mode, as in the power method. One longer difference
    along their way gives its rate. If it grows, or is too slow to measure, the error is infinite.
    """
    if not 0 < start.norm <= hidden_drift(precision) * space.norm(start.x):
        return None
    x = start.gx
    for _ in range(WAIT):
        if (found := (yield x)) is None or not found.norm:
            break
        x = found.gx.copy()
    way, step = x - start.x, math.sqrt(precision)
    if not (most := largest(space.comm, np.abs(way))):
        return None
    reach = step * largest(space.comm, np.abs(start.x)) / most
    if (near := (yield start.x + reach * way)) is None:
        return None
    if not (length := space.norm(shift := near.x - start.x)):  # A bound has stopped it.
        return None
    change = space.norm(response := near.w - start.w)
    if change <= step * length or space.inner(shift / length, response) > _ALONG * change:
        return math.inf
    return start.norm * length / change
