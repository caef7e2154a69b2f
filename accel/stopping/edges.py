"""What a difference must not cross: zero, where many maps end, and the user's bounds."""

from typing import NamedTuple

import numpy as np

from accel.spaces import Array


class Edges(NamedTuple):
    """`bounds` are the lower and the upper ones, if any."""

    bounds: tuple[Array, Array] | None

    def nearest(self, x: Array) -> Array | float:
        """Return the edge that each entry is nearest to."""
        found: Array | float = 0.0
        for side in self.bounds or ():
            found = np.where(np.abs(x - side) < np.abs(x - found), side, found)
        return found

    def away(self, x: Array) -> Array:
        """Return for each entry the sign of a step away from that edge."""
        is_below = x < self.nearest(x)
        if self.bounds is not None:
            is_below |= x >= self.bounds[1]
        return np.where(is_below, -1.0, 1.0)
