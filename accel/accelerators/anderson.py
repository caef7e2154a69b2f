"""Anderson acceleration (Anderson, 1965), as Pollock, Rebholz and Vargun state it."""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Literal

from accel.history.filters import (
    ConditionLimit,
    Filter,
    ResidualWindow,
    Restart,
    SigmaSafeguard,
    SineFilter,
)
from accel.history.least_squares import History
from accel.history.stability import unstable_by_history
from accel.method.interface import Context, Method, Move, Point, plain_step
from accel.method.probing import Probing, ProbingMethod
from accel.method.strategy import Strategy
from accel.spaces import Array
from accel.system.options import check_choice, check_integer, check_number

_ADAPTIVE_RANGE = (0.1, 3.0)


@dataclass(frozen=True)
class Anderson(Strategy):
    """Anderson acceleration, by default as in Pollock, Rebholz and Vargun (arXiv 2108.08945).

    With w = g(x) − x, and the differences F of residuals and E of iterates, γ minimises
    ‖w − Fγ‖ and the next point is x + βw − (E + βF)γ. The first step is g(x₀), undamped.
    Columns that are dependent to rounding are dropped.

    Attributes:
        depth: m, the most columns kept. 0 is the plain iteration.
        damping: β. A number; a function of the step k = 2, 3, …; or "adaptive", which takes
            Lepage-Saucier's estimate of the best β for the step before, within [0.1, 3].
        restart: Clear the history every so many steps.
        min_sine: c_s. Drop a column whose sine with the span of the newer ones is smaller.
        min_sigma: σ̄. If ‖w − w_old‖ < σ̄·‖x − x_old‖, clear the history and take a plain step.
        max_condition: Drop old columns until F, scaled to unit columns, has this condition.
        depth_ratio: δ. Adapt the depth: drop points whose residual exceeds ‖w‖/δ.
        period: p. Mix on every p-th step only, and take plain steps between.
        type: 2 is the usual method. 1 solves Eᵀ(w − Fγ) = 0 instead.
        filters: Functions ``f(history, step, sigma)`` that prune the `accel.toolkit.History` before
            each step, after the options above have. They may yield sentences on what they did.
        safeguard: A function ``f(point, move, context)`` that is shown each extrapolation, and
            returns the `accel.toolkit.Move` to make.
    """

    depth: int = field(default=10, metadata={"help": "the most columns kept"})
    damping: float | Literal["adaptive"] | Callable[[int], float] = field(
        default=1.0, metadata={"help": "the fraction β of the mixed residual to add, or adaptive"}
    )
    restart: int | None = field(default=None, metadata={"help": "clear the history this often"})
    min_sine: float | None = field(default=None, metadata={"help": "the least direction sine"})
    min_sigma: float | None = field(default=None, metadata={"help": "restart below this σ ratio"})
    _: KW_ONLY
    max_condition: float | None = field(default=None, metadata={"help": "the largest condition"})
    depth_ratio: float | None = field(
        default=None, metadata={"help": "drop points whose residual exceeds the newest over this"}
    )
    period: int = field(default=1, metadata={"help": "mix once in so many steps"})
    type: int = field(default=2, metadata={"help": "1 or 2"})
    filters: Sequence[Filter] = ()
    safeguard: Callable[[Point, Move, Context], Move] | None = None

    def __post_init__(self) -> None:
        check_integer("depth", self.depth, 0)
        check_integer("period", self.period, 1)
        check_choice("type", self.type, (1, 2))
        if not callable(self.damping) and self.damping != "adaptive":
            check_number("damping", self.damping, above=0)
        if self.restart is not None:
            check_integer("restart", self.restart, 1)
        if self.min_sine is not None:
            check_number("min_sine", self.min_sine, least=0, below=1)
        if self.min_sigma is not None:
            check_number("min_sigma", self.min_sigma, least=0)
        if self.max_condition is not None:
            check_number("max_condition", self.max_condition, least=1)
        if self.depth_ratio is not None:
            check_number("depth_ratio", self.depth_ratio, above=0, below=1)
        if not isinstance(self.filters, list | tuple) or not all(map(callable, self.filters)):
            raise TypeError(f"filters must be a list of functions, not {self.filters!r}")
        if self.safeguard is not None and not callable(self.safeguard):
            raise TypeError(f"safeguard must be a function, not {self.safeguard!r}")
        object.__setattr__(self, "filters", tuple(self.filters))

    def _filters(self) -> list[Filter]:
        chosen: list[Filter | None] = [
            Restart(self.restart) if self.restart else None,
            SigmaSafeguard(self.min_sigma) if self.min_sigma else None,
            ResidualWindow(self.depth_ratio) if self.depth_ratio else None,
            SineFilter(self.min_sine or 0.0),
            ConditionLimit(self.max_condition) if self.max_condition else None,
            *self.filters,
        ]
        return [part for part in chosen if part is not None]

    def start_method(self, context: Context) -> Method:
        return _Anderson(self, self._filters(), context)


class _Anderson(ProbingMethod):
    saved = ("history", "step", "beta", "direction")

    def __init__(self, settings: Anderson, filters: list[Filter], context: Context) -> None:
        self._settings, self._filters, self._context = settings, filters, context
        self.history = History(settings.depth, context)
        damping = settings.damping
        self._is_adaptive = damping == "adaptive"
        self._constant = None if callable(damping) or self._is_adaptive else float(damping)
        self.step, self.beta = 0, 1.0
        self.direction: Array | None = None  # w − Fγ of the last step, for adaptive damping

    def advance(self, point: Point) -> Move:
        history, settings = self.history, self._settings
        self.step += 1
        sigma = history.push(point)
        events: tuple[str, ...] = ()
        for part in self._filters:
            if said := part(history, self.step, sigma):
                events += tuple(said)
        beta = self.beta = 1.0 if self.step == 1 else self._constant or self._damping(point)
        adaptive = self._is_adaptive

        if not history.live or self.step % settings.period:
            self.direction = point.w.copy() if adaptive else None
            return Move(plain_step(point, beta), 1.0, sigma, 0, beta, events)

        gamma, gain = history.fit() if settings.type == 2 else history.fit_oblique()
        x = history.mixed_value(gamma)
        if beta != 1 or adaptive:
            residual = history.mixed_residual(gamma)
            x += (beta - 1) * residual
            self.direction = residual if adaptive else None
        move = Move(x, gain, sigma, len(history.live), beta, events)
        return (
            move if settings.safeguard is None else settings.safeguard(point, move, self._context)
        )

    def stability(self, point: Point) -> Probing[bool]:
        yield from ()  # It makes no probes.
        return unstable_by_history(self.history, point)

    def _damping(self, point: Point) -> float:
        damping, space = self._settings.damping, self.history.space
        if callable(damping):
            beta = damping(self.step)
            check_number(f"damping({self.step})", beta, above=0)
            return float(beta)
        if self.direction is None or not (length := space.norm(self.direction)):
            return 1.0
        estimate = self.beta + float(space.inner(self.direction / length, point.w)) / length
        return min(max(estimate, _ADAPTIVE_RANGE[0]), _ADAPTIVE_RANGE[1])
