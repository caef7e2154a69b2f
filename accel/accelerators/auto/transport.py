"""Noticing that extrapolation does not pay, as in transport, and taking plain steps then.

Where news travels one cell in each step, no polynomial in g′ gets it across sooner, and Anderson's
averages hold the front back. The sign is a Ritz model in which the plain iteration converges far
faster than the extrapolation can: g′ is then far from normal.
"""

import numpy as np

from accel.history.least_squares import History
from accel.history.ritz import RitzModel
from accel.method.interface import Context, Point, Saved

# test_transport_costs_little_more_than_the_plain_loop needs all of these.
_FIRST_LOOK = 5  # Columns
_POOR_GAIN = 0.8
_ARRIVED, _GROWN = 0.1, 2.0  # The residual, over that at which the plain steps began


class TransportDetector(Saved):
    """Looks at the Ritz values ever less often.

    Attributes:
        left: The most plain steps still to take.
    """

    saved = ("steps", "next_look", "left", "level")

    def __init__(self, context: Context) -> None:
        self._patience = 2 * (context.max_steps or 1000) // 3
        self.steps, self.next_look, self.left, self.level = 0, _FIRST_LOOK, 0, 0.0

    def detects(self, history: History, ritz: RitzModel, gain: float) -> bool:
        """Tell whether to begin with plain steps, given the gain of an extrapolation."""
        self.steps += 1
        if self.steps < self.next_look or gain < _POOR_GAIN or len(history.live) < _FIRST_LOOK:
            return False
        self.next_look = 2 * self.steps
        projection = ritz.project(history.live)
        if projection is None or len(projection.matrix) < _FIRST_LOOK:
            return False
        if np.abs(1 + np.linalg.eigvals(projection.matrix)).max() >= gain / 2:
            return False
        self.left, self.level = self._patience, history.norms[0]
        return True

    def goes_on(self, point: Point) -> bool:
        """Count a plain step, and tell whether the front is still on its way."""
        self.left = self.left - 1 if _ARRIVED < point.norm / self.level < _GROWN else 0
        return self.left > 0
