"""The plain, or Picard, iteration, with optional damping."""

from dataclasses import dataclass, field

from accel.method.interface import Context, Method, Move, Point, plain_step, ratio
from accel.method.strategy import Strategy
from accel.spaces import Array, distance
from accel.system.options import check_number


@dataclass(frozen=True)
class Picard(Strategy):
    """The plain iteration x ← x + β·(g(x) − x), where β is `damping`."""

    damping: float = field(default=1.0, metadata={"help": "the fraction β of the step to take"})

    def __post_init__(self) -> None:
        check_number("damping", self.damping, above=0)

    def start_method(self, context: Context) -> Method:
        return _Picard(float(self.damping), context)


class _Picard(Method):
    saved = ("x", "w")

    def __init__(self, damping: float, context: Context) -> None:
        self._damping, self._space = damping, context.space
        self.x: Array | None = None
        self.w: Array | None = None

    def advance(self, point: Point) -> Move:
        space, sigma = self._space, None
        if self.x is not None and self.w is not None:
            sigma = ratio(distance(space, point.w, self.w), distance(space, point.x, self.x))
        self.x, self.w = point.x, point.w.copy()
        return Move(plain_step(point, self._damping), 1.0, sigma, 0, self._damping)
