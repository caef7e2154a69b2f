"""Squared extrapolation, SQUAREM (Varadhan and Roland, 2008)."""

import math
from dataclasses import dataclass, field

from accel.method.interface import Context, Method, Move, Point
from accel.method.strategy import Strategy
from accel.spaces import Array
from accel.system.options import check_number


@dataclass(frozen=True)
class SQUAREM(Strategy):
    """Squared extrapolation (Varadhan and Roland, 2008, scheme S3), at three evaluations a cycle.

    With r = g(x) − x and v = g(g(x)) − 2g(x) + x, a cycle ends at g(x + 2αr + α²v), where
    α = ‖r‖/‖v‖ is kept between 1 and a limit. It ends at g(g(x)) instead if g fails, or if the
    operator's merit (else the residual) is worse at the extrapolated point. It stores no history.

    Attributes:
        growth: The limit on α starts at 1, grows by this factor when it is reached, and shrinks
            by it after a rejection.
    """

    growth: float = field(default=4.0, metadata={"help": "how fast the longest step grows"})

    def __post_init__(self) -> None:
        check_number("growth", self.growth, above=1)

    def start_method(self, context: Context) -> Method:
        return _SQUAREM(self.growth, context)


class _SQUAREM(Method):
    saved = ("x", "r", "r_norm", "fallback", "limit", "plain")

    def __init__(self, growth: float, context: Context) -> None:
        self._growth, self._context = growth, context
        self.x: Array | None = None
        self.r: Array | None = None
        self.fallback: Array | None = None  # g(g(x)), while an extrapolation is on trial
        self.r_norm, self.limit = 0.0, 1.0
        self.plain = False  # Whether the extrapolation is the fallback itself

    def advance(self, point: Point) -> Move:
        if self.fallback is not None:
            if self._worse(point) and (move := self._reject("no progress")):
                return move
            self.x = self.r = self.fallback = None
        elif self.x is None or self.r is None:
            self.x, self.r, self.r_norm = point.x, point.w.copy(), point.norm
        else:
            v = point.w - self.r
            curvature = self._context.space.norm(v)
            alpha = min(max(self.r_norm / curvature, 1.0), self.limit) if curvature else 1.0
            if alpha == self.limit:
                self.limit *= self._growth
            self.fallback, self.plain = point.gx.copy(), alpha == 1
            return Move(self.x + 2 * alpha * self.r + alpha * alpha * v, depth=1)
        return Move(point.gx.copy(), 1.0)

    def retreat(self) -> Move | None:
        return None if self.plain else self._reject("g failed")

    def _reject(self, reason: str) -> Move | None:
        x, self.x, self.r, self.fallback = self.fallback, None, None, None
        self.limit = max(1.0, self.limit / self._growth**2)
        return None if x is None else Move(x, events=(f"rejected the extrapolation: {reason}",))

    def _worse(self, point: Point) -> bool:
        merit = self._context.merit
        if merit is None or self.x is None:
            return point.norm > 10 * self.r_norm
        before = merit(self.x)
        return not merit(point.gx) <= before + math.sqrt(self._context.precision) * abs(before)
