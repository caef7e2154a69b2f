"""A safeguarded accelerator to copy: Anderson's step, where the merit function agrees."""

from dataclasses import dataclass

import accel
from accel.toolkit import Context, History, Method, Move, Point, Strategy, check_integer


@dataclass(frozen=True)
class Wary(Strategy):
    """Anderson acceleration that falls back on the plain step."""

    depth: int = 5

    def __post_init__(self) -> None:
        check_integer("depth", self.depth, 1)

    def start_method(self, context: Context) -> Method:
        """Begin a run."""
        return WaryRun(History(self.depth, context), context)


class WaryRun(Method):
    """One run. The history and the merit function already agree across MPI ranks."""

    saved = ("history", "extrapolated")  # What a checkpoint holds

    def __init__(self, history: History, context: Context) -> None:
        self.history, self.merit, self.extrapolated = history, context.merit, False

    def advance(self, point: Point) -> Move:
        """Choose the next point. The gain goes to the progress display."""
        sigma = self.history.push(point)
        self.history.drop_narrow(0.01)
        gamma, gain = self.history.fit()
        x = self.history.mixed_value(gamma)
        if self.merit and not self.merit(x) <= self.merit(point.gx):
            return self._plain_step("the merit would rise")
        self.extrapolated = bool(self.history.live)
        return Move(x, gain, sigma, depth=len(self.history.live))

    def retreat(self) -> Move | None:
        """Step back, as g failed. If it did so after a plain step, give up."""
        return self._plain_step("g failed") if self.extrapolated else None

    def _plain_step(self, reason: str) -> Move:
        self.history.keep(1)
        self.extrapolated = False
        return Move(self.history.newest().gx.copy(), 1.0, events=(f"took a plain step: {reason}",))


@accel.hookimpl
def accel_accelerators() -> list[accel.AcceleratorSpec]:
    """Offer ``-a wary``."""
    return [accel.AcceleratorSpec("wary", "Anderson, checked by the merit function", Wary)]
