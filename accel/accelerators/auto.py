"""The default strategy: Anderson acceleration under a safeguard."""

from dataclasses import dataclass, field

from accel.accelerators.base import Context, Method, Move, Point, Strategy
from accel.accelerators.filters import SineFilter
from accel.accelerators.history import History
from accel.accelerators.safeguards import MeritGuard, ResidualGuard, Safeguard, SlopeGuard
from accel.options import check_integer

_LEAST_SINE = 0.01


@dataclass(frozen=True)
class Auto(Strategy):
    """Anderson acceleration that needs no tuning.

    If the operator has a merit function, each extrapolation is cut to where the merit is lower
    than after a plain step. Otherwise it is kept within a trust radius, and undone if the residual
    jumps. If g fails at an extrapolated point, the run steps back and goes on.

    Attributes:
        depth: The most columns kept. The run holds about 2·depth + 12 vectors.
    """

    depth: int = field(default=20, metadata={"help": "the most columns kept"})

    def __post_init__(self) -> None:
        check_integer("depth", self.depth, 1)

    def _method(self, context: Context) -> Method:
        guard = SlopeGuard if context.slope else MeritGuard if context.merit else ResidualGuard
        return _Auto(History(self.depth, context), guard(context))


class _Auto(Method):
    saved = ("history", "guard", "extrapolated")

    def __init__(self, history: History, guard: Safeguard) -> None:
        self.history, self.guard = history, guard
        self._filter = SineFilter(_LEAST_SINE)
        self.extrapolated = False  # Whether the point to come is more than a plain step

    def advance(self, point: Point) -> Move:
        history, guard = self.history, self.guard
        if self.extrapolated and guard.rejects(point, history):
            return self._step_back("the residual jumped")
        sigma = history.push(point)
        events = [
            *guard.observe(history, sigma, self.extrapolated),
            *self._filter(history, 0, sigma),
        ]
        depth = len(history.live)
        if depth and guard.wants_mixing(history):
            gamma, gain = history.fit()
            x = history.mixed_value(gamma)
            if guard.damping != 1:
                x += (guard.damping - 1) * history.mixed_residual(gamma)
            accepted = guard.vet(point, x, history, events)
            if accepted is not None:
                self.extrapolated = True
                return Move(accepted, gain, sigma, depth, guard.damping, tuple(events))
        self.extrapolated = False
        return Move(guard.plain(point), 1.0, sigma, 0, guard.damping, tuple(events))

    def retreat(self) -> Move | None:
        if self.history.x is None or not (self.extrapolated or self.guard.shorten()):
            return None
        return self._step_back("g failed")

    def _step_back(self, reason: str) -> Move:
        self.guard.setback(self.history)
        self.extrapolated = False
        x = self.guard.plain(self.history.newest())
        return Move(x, damping=self.guard.damping, events=(f"stepped back: {reason}",))
