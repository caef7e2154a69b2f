"""The line search on the energy that guards Newton's steps."""

from collections.abc import Callable
from dataclasses import dataclass

from accel.toolkit import Context, Method, Move, Point, Strategy, line_minimum


@dataclass(frozen=True)
class EnergyGuard(Strategy):
    """Take the whole step if it lowers the energy, and else the part of it that lowers it most.

    Newton's tangent is positive, so every step points downhill, and the energy is convex. The
    guard stands outside the operator so that the stopping test sees the whole step.
    """

    def start_method(self, context: Context) -> Method:
        return _Guard(context)


class _Guard(Method):
    saved = ("started",)

    def __init__(self, context: Context) -> None:
        self._slope, self.started = context.slope, False

    def advance(self, point: Point) -> Move:
        # The start is not divergence-free, so its energy says nothing.
        started, self.started = self.started, True
        if started and self._slope is not None and (t := shortened(self._slope(point.x, point.w))):
            events = ("shortened the step: the energy would have risen",)
            return Move(point.x + t * point.w, damping=t, events=events)
        return Move(point.gx.copy(), 1.0, damping=1.0)


def shortened(slope: Callable[[float], float]) -> float | None:
    """Return the part of a step to take, from the energy's slope along it, or None for all."""
    end = slope(1.0)
    # A convex function rises by no more than the mean of these two slopes.
    return line_minimum(slope) if end > 0 and end + slope(0.5) > 0 else None
