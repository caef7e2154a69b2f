"""The steps of one run, watched for a growing mode and kept for later runs."""

import numpy as np

from accel.history.least_squares import History
from accel.history.ritz import RitzModel
from accel.history.stability import misfit_of, rounding_of
from accel.memory.secants import Pairs, Secants
from accel.method.interface import Context, Point, Saved
from accel.spaces import distance

_DEPTH = 30
# A Ritz value over its misfit. Below this, Anderson's step hardly moves towards the saddle.
_RESOLVED = 3.0
_ROUNDING = 100  # Units in the last place of x, within which a change of the residual is noise
_FAR = 3.0  # The doubt in a pair at the start of the run, over that in one at its end
_TRIALS = 4


class RitzMonitor(Saved):
    """A window of steps, with its Ritz values."""

    saved = ("history", "ritz", "fastest")

    def __init__(self, context: Context) -> None:
        self.history = History(_DEPTH, context)
        self.ritz = RitzModel(self.history)
        self.fastest = 0.0  # The largest σ ratio, also of steps that have left the window

    def push(self, point: Point) -> float | None:
        """Add a point, unless it differs from the last by noise alone. Return its σ ratio."""
        history, space = self.history, self.history.space
        if history.x is not None:
            noise = _ROUNDING * rounding_of(history, point)
            last = history.newest()
            if min(distance(space, point.w, last.w), distance(space, point.x, last.x)) <= noise:
                return None
        sigma = self.ritz.push(point)
        self.fastest = max(self.fastest, sigma or 0.0)
        return sigma

    def grows(self) -> bool:
        """Tell whether the steps show a mode in which the iteration moves away."""
        history, ritz = self.history, self.ritz
        if not history.count or ritz.contracts(history.live):
            return False
        rounding = rounding_of(history, history.newest())
        if (projection := ritz.project(history.live)) is None or not projection.growth(rounding):
            return False
        mode = projection.leading(rounding)
        return mode.value.real > _RESOLVED * misfit_of(history, mode)

    def add_to(self, secants: Secants) -> None:
        """Let the steps judge what is stored, and then store them too."""
        history, space, count = self.history, self.history.space, self.history.count
        if not count:
            return
        secants.measure_in(space)
        units = np.eye(count)
        pairs = Pairs(*(
            np.array([change(unit) for unit in units])
            for change in (history.iterate_change, history.residual_change)
        ))  # fmt: skip
        # The ways from a few of the points to the last one
        ways = np.tri(count)[np.unique(np.linspace(0, count - 1, _TRIALS).round().astype(int))]
        secants.score(Pairs(ways @ pairs.steps, ways @ pairs.changes), space)
        away = np.array([self.ritz.length(way) for way in np.tri(count)])
        doubts = 1 + _FAR * away / (away.max() or 1)
        rounding = rounding_of(history, history.newest())
        secants.add(pairs, doubts, 1 / (self.fastest or 1), rounding, space)
