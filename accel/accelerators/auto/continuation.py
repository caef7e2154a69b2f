"""Pseudo-transient continuation (Kelley and Keyes, 1998), in the history's linear model.

Anderson's step goes to any root of w(x) = g(x) − x, also to a saddle. The plain iteration, damped
enough, follows the path ẋ = w(x). So where the history shows a growing mode, the step follows that
path instead, for a time in which the mode doubles. A time of 1 is one plain step, and Anderson's
step is the limit of an infinite time.
"""

import math
from enum import StrEnum

from accel.history.least_squares import History
from accel.history.ritz import LEAST_SINE, Projection, RitzModel
from accel.method.interface import Context, Point, Saved
from accel.spaces import Array, distance, moved_norm

# A test that is named beside a rule fails without it.
# The time is controlled as an integrator's step is, by the model's error in the next residual.
_FIRST_TIME, _TOLERANCE, _MOST_LENGTHENING = 4.0, 0.5, 8.0  # test_evaluations_stay_low
# The time is endless again once the residual is this share of the last that grew.
_CALM = 0.1  # test_evaluations_stay_low
_DOUBLING, _STEADY = 2.0, 1e-3  # test_steady_growth_is_followed_in_ever_longer_strides
# Of the residual, over the first
_RUNAWAY_GROWTH = 1e22  # test_a_jump_to_a_repelling_zero_is_undone_by_the_plain_iteration
# Steps, and the most of their length that a circling path gains
_LAP, _CIRCLING = 40, 0.1  # test_a_limit_cycle_is_given_up_early
_MOST_PATIENCE = 1000  # test_a_fixed_point_that_repels_is_found_and_named


def needs_all_columns(history: History) -> bool:
    """Tell whether the columns span the whole space, and the residual has hardly fallen.

    Without one of them the model would live on a subspace that the iteration turns out of,
    and there any turn passes for growth. See test_a_turning_map_is_solved_whatever_its_factors.
    """
    norms = history.norms
    return 1 < history.count == history.size and norms[0] >= 0.99 * norms[1]


class Regime(StrEnum):
    """How the path is followed. A run goes on to the next regime if the path has no end."""

    BOLD = "bold"  # Anderson's steps until a mode grows
    CAREFUL = "careful"  # From the start again, as a bold step may have left the start's basin
    ANY_ROOT = "any root"  # The plain iteration does not converge, so every fixed point will do


class Continuation(Saved):
    """Chooses the γ of each step.

    Attributes:
        leaving: Whether a mode grew at the last look, so that a growing residual is progress.
        escape: A direction in which the path was last seen to leave a fixed point.
    """

    saved = (
        "ritz", "regime", "limit", "time", "unsettled", "has_extrapolated", "rate", "growth",
        "leaving", "expected", "escape", "start", "first", "cycles", "refused",
    )  # fmt: skip

    def __init__(self, history: History, context: Context, patience: int) -> None:
        self._history, self._precision, self._patience = history, context.precision, patience
        self.ritz, self.cycles = RitzModel(history), _CycleDetector(context)
        self.regime: str = Regime.BOLD
        self.start: Array | None = None
        self.first = 0.0
        self.has_extrapolated = False  # Whether an Anderson step has been taken in good faith
        self.escape: Array | None = None
        self._model: tuple[Projection, Array] | None = None  # With Eᵀw/‖w‖, for `expect`
        self.refused = False  # Whether the last extrapolation pointed backwards
        self._calm_down()

    def _calm_down(self) -> None:
        self.limit = self.time = math.inf  # The longest time allowed, and the last one taken
        self.unsettled = 0.0  # The residual when a mode last grew
        self.rate, self.growth, self.leaving = 0.0, _DOUBLING, False
        self.expected: Array | None = None  # The model's residual at the point to come

    @property
    def following(self) -> bool:
        """Whether the run still aims for the end of the path."""
        return self.regime != Regime.ANY_ROOT

    def rounding(self, point: Point) -> float:
        """Return that of a point on the path."""
        assert self.start is not None
        return self._precision * moved_norm(self._history.space, point.x, point.x - self.start)

    def rejects(self, point: Point) -> bool:
        """Tell whether the step along the path that led to `point` went too far."""
        # test_the_property_holds_for_auto_and_fails_for_anderson
        if self.expected is None:
            return False
        foreseen = max(self._history.norms[0], self._history.space.norm(self.expected))
        return distance(self._history.space, point.w, self.expected) > foreseen

    def setback(self) -> None:
        """Learn that the last step is being undone."""
        if self.expected is not None:
            self.limit = max(min(self.time, self.limit) / 4, 1.0)
        self.expected, self.growth, self.rate = None, _DOUBLING, 0.0

    def push(self, point: Point) -> float | None:
        """Add a point to the history, and return its σ ratio."""
        if not self.following:
            return self._history.push(point)
        if self.start is None:
            self.start, self.first = point.x, point.norm
        if self.expected is not None:
            miss = distance(self._history.space, point.w, self.expected)
            self._adapt(miss / max(point.norm, self._history.norms[0]))
            self.expected = None
        if point.norm < _CALM * self.unsettled and self.regime == Regime.BOLD:
            self._calm_down()
        self.leaving = False
        sigma = self.ritz.push(point)
        self.cycles.note(point, self._history.moved if self._history.count else 0.0)
        return sigma

    def overshoots(self, damping: float) -> bool:
        """Tell whether a large change of the residual in a plain step calls for damping."""
        return not self.following or damping * self.ritz.cross.item(0) < -1

    def choose_step(
        self, point: Point, gamma: Array, damping: float, events: list[str]
    ) -> Array | None:
        """Return the γ to use in place of Anderson's, or None for a plain step."""
        history, ritz = self._history, self.ritz
        bold = self.limit == math.inf
        was_refused, self.refused = self.refused, False
        projection = None
        if self.following and not (bold and ritz.contracts(history.live)):
            projection = ritz.project(
                history.live, 0.0 if needs_all_columns(history) else LEAST_SINE
            )
        if projection is None:
            self.has_extrapolated = True
            return gamma if bold else None
        rate = projection.growth(self.rounding(point))
        self.leaving = rate > 0
        self.time = self.limit
        if self.leaving:
            self._leave(point, rate)
            events.append(f"followed the plain iteration: a mode grows by {self.rate:.2g} a step")
        else:
            self.rate, self.growth = 0.0, _DOUBLING
        if self.time < damping:
            return None
        # The way to a saddle leads against the residual, also in columns left out of the modes.
        blind = self.leaving or len(projection.matrix) < len(history.live)
        if bold and not blind:
            self.has_extrapolated = True
            return gamma if math.isfinite(ritz.length(gamma)) else None
        products = history.overlaps(point.w / point.norm)[0]
        self._model = projection, products
        if self.time < math.inf:
            gamma = projection.follow(products, point.norm, self.time)
        if not math.isfinite(ritz.length(gamma)):
            return None
        is_linear = self.growth > _DOUBLING  # Then the path may well spiral.
        may_refuse = self.leaving or not was_refused
        if (
            may_refuse and not is_linear and blind and gamma.dot(products) > 0
        ):  # test_evaluations_stay_low
            self.refused = True
            events.append("took a plain step: the extrapolation points backwards")
            return None
        self.has_extrapolated |= self.limit == math.inf
        return gamma

    def expect(self, gamma: Array, share: float, damping: float) -> None:
        """Note that the step being taken is that of `share` times γ."""
        if self.limit < math.inf:
            gamma = gamma if share == 1 else share * gamma
            length = self.ritz.length(gamma) / self._history.norms[0]
            # A short step proves no long time. This saves 1% in the benchmark `basins`.
            self.time = min(self.time, _FIRST_TIME * max(length, 1.0))
            # The plain step that ends each extrapolation moves along the residual that is left.
            assert self._model is not None
            onward = self.ritz.onward(*self._model, gamma, damping)
            self.expected = self._history.mixed_residual(onward)

    def lost(self, excused: int) -> str | None:
        """Say why the path seems to have no end, if it does. Some steps need show no progress."""
        if not self.following:
            return None
        if self._history.norms[0] > _RUNAWAY_GROWTH * self.first:
            return "runs away"
        if self.cycles.waited > min(max(self._patience, _LAP), _MOST_PATIENCE) + excused:
            self.cycles.trouble = "finds no smaller residual"
        return self.cycles.trouble

    def give_up(self) -> Array:
        """Go on to the next regime, and return the point from which it starts."""
        history = self._history
        assert self.start is not None
        again = self.regime == Regime.BOLD and self.has_extrapolated and self.cycles.trouble is None
        self.escape = None if again else history.newest().w.copy()
        history.reset()
        self._calm_down()
        if again:
            self.regime, self.limit = Regime.CAREFUL, _FIRST_TIME
            self.cycles.forget()
            return self.start
        self.regime = Regime.ANY_ROOT
        return self.start if self.cycles.best is None else self.cycles.best

    def abandon(self, start: Array) -> None:
        """Look for any fixed point from `start` on, as the path is known to have no end."""
        self.regime, self.start, self.escape = Regime.ANY_ROOT, start, start

    def _leave(self, point: Point, rate: float) -> None:
        if self.limit == math.inf:
            self.limit = _FIRST_TIME
        # A rate that stays the same belongs to a linear map, where a longer step is safe.
        steady = abs(rate - self.rate) < _STEADY * rate
        self.growth = min(self.growth**2, 1 / _STEADY) if steady else _DOUBLING
        self.rate, self.unsettled = rate, point.norm
        self.time = min(self.limit, math.log(self.growth) / rate)

    def _adapt(self, error: float) -> None:
        if error < _STEADY and not self.leaving:
            self._calm_down()  # The map is linear and no mode grows, so there is one root.
        elif error > _TOLERANCE:
            self.limit = max(min(self.time, self.limit) / 2, 1.0)
        elif error < _TOLERANCE / 2 and self.time >= self.limit / 2:
            wanted = _TOLERANCE / 2 / error if error else math.inf
            self.limit *= min(max(wanted, 2.0), _MOST_LENGTHENING)


class _CycleDetector(Saved):
    """Notices a path that circles, and counts the steps since its least residual."""

    saved = ("best", "least", "waited", "anchor", "travelled", "laps", "trouble")

    def __init__(self, context: Context) -> None:
        self._norm = context.space.norm
        self.forget()

    def forget(self) -> None:
        self.best: Array | None = None
        self.anchor: Array | None = None
        self.least, self.waited, self.travelled, self.laps = math.inf, 0, 0.0, 0
        self.trouble: str | None = None

    def note(self, point: Point, moved: float) -> None:
        self.waited, self.travelled = self.waited + 1, self.travelled + moved
        if point.norm < self.least:
            self.best = self.anchor = point.x
            self.least, self.waited, self.travelled, self.laps = point.norm, 0, 0.0, 0
        elif self.waited % _LAP == 0 and self.anchor is not None:
            circled = self._norm(point.x - self.anchor) <= _CIRCLING * self.travelled
            self.laps = self.laps + 1 if circled else 0
            if self.laps == 2:
                self.trouble = "circles"
            self.anchor, self.travelled = point.x, 0.0
