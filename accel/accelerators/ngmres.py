"""Nonlinear GMRES (Washio and Oosterlee, 1997)."""

import math
from dataclasses import dataclass, field

from accel.history.least_squares import History
from accel.history.stability import unstable_by_history
from accel.method.interface import Context, Method, Move, Point
from accel.method.probing import Probing, ProbingMethod
from accel.method.strategy import Strategy
from accel.spaces import Array
from accel.system.options import check_integer

_MAX_GROWTH = 2.0


@dataclass(frozen=True)
class NGMRES(Strategy):
    """Nonlinear GMRES (Washio and Oosterlee, 1997), at two evaluations a cycle.

    A cycle takes a plain step to y, then the affine combination of y and the last `depth`
    iterates whose linearized residual is least. If its true residual is over twice y's, or g fails
    there, the run restarts from y.
    """

    depth: int = field(default=10, metadata={"help": "the most past iterates combined"})

    def __post_init__(self) -> None:
        check_integer("depth", self.depth, 1)

    def start_method(self, context: Context) -> Method:
        return _NGMRES(self.depth, context)


class _NGMRES(ProbingMethod):
    saved = ("history", "at_trial", "fallback", "limit")

    def __init__(self, depth: int, context: Context) -> None:
        self.history = History(depth - 1, context)
        self._precision = context.precision
        self.at_trial = False  # Whether the point to come is y
        self.fallback: Array | None = None  # g(y), while a combination is on trial
        self.limit = math.inf

    def advance(self, point: Point) -> Move:
        if self.at_trial:
            return self._combine(point)
        if point.norm > self.limit and (move := self.retreat("the residual grew")):
            return move
        sigma = self.history.push(point)
        self.history.drop_narrow()
        self.at_trial, self.fallback = True, None
        return Move(point.gx.copy(), 1.0, sigma)

    def retreat(self, reason: str = "g failed") -> Move | None:
        if self.fallback is None:
            return None
        x, self.fallback, self.limit = self.fallback, None, math.inf
        self.history.reset()
        return Move(x, events=(f"restarted: {reason} at the combination",))

    def stability(self, point: Point) -> Probing[bool]:
        yield from ()  # It makes no probes.
        return unstable_by_history(self.history, point)

    def _combine(self, trial: Point) -> Move:
        """Minimise over the history and one more column, from the last iterate to y."""
        history, space, last = self.history, self.history.space, self.history.newest()
        column = trial.w - last.w
        length = space.norm(column)
        gamma, column_gamma = history.fit(trial.w).gamma, history.fit(column).gamma
        residual = trial.w - history.residual_change(gamma)
        column -= history.residual_change(column_gamma)
        rest, weight = space.norm(column), 0.0
        if rest > math.sqrt(self._precision) * length:
            weight = float(space.inner(column / rest, residual)) / rest
            residual -= weight * column
        x = trial.x - history.iterate_change(gamma - weight * column_gamma)
        x -= weight * (trial.x - last.x)
        self.at_trial, self.fallback, self.limit = False, trial.gx.copy(), _MAX_GROWTH * trial.norm
        gain = min(1.0, space.norm(residual) / trial.norm) if trial.norm else 1.0
        return Move(x, gain, depth=len(history.live) + 1)
