"""The steps of `Auto`: Anderson's, each accepted or rejected by a safeguard."""

from typing import ClassVar

import numpy as np

from accel.accelerators.auto.continuation import Continuation, needs_all_columns
from accel.accelerators.auto.fallback import PlainFallback
from accel.accelerators.auto.positivity import Positivity
from accel.accelerators.auto.safeguards import MeritGuard, ResidualGuard, Safeguard
from accel.history.filters import SineFilter
from accel.history.least_squares import History
from accel.history.ritz import LEAST_SINE
from accel.history.stability import unstable_by_arnoldi
from accel.method.interface import Context, Method, Move, Point
from accel.method.probing import Probing, ProbingMethod, transformed
from accel.spaces import Array, moved_norm

_FILTER, _UNFILTERED = SineFilter(LEAST_SINE), SineFilter(0.0)


class SafeguardedAnderson(Method):
    """Anderson's steps under a safeguard. That is enough for a convex merit: it has no saddle."""

    saved: ClassVar[tuple[str, ...]] = ("history", "guard", "extrapolated")

    def __init__(self, history: History, guard: Safeguard) -> None:
        self.history, self.guard = history, guard
        self.extrapolated = False  # Whether the point to come is more than a plain step

    def advance(self, point: Point) -> Move:
        history, guard = self.history, self.guard
        if self.extrapolated and self._rejects(point):
            return self._step_back("the residual jumped")
        events: list[str] = []
        sigma = self._learn(point, events)
        guard.observe(history, self.extrapolated, events)
        events += (_UNFILTERED if needs_all_columns(history) else _FILTER)(history, 0, sigma)
        depth = len(history.live)
        gamma, gain = history.fit()
        if depth and guard.wants_mixing(history, gain):
            damping = guard.mixing_damping(history)
            x = self._extrapolate(point, gamma, damping, events)
            if x is not None:
                self.extrapolated = True
                return Move(x, gain, sigma, depth, damping, tuple(events))
        self.extrapolated = False
        return Move(guard.plain(point), 1.0, sigma, 0, guard.damping, tuple(events))

    def retreat(self) -> Move | None:
        if self.history.x is None or not (self.extrapolated or self.guard.shorten()):
            return None
        return self._step_back("g failed")

    def _rejects(self, point: Point) -> bool:
        return self.guard.rejects(point, self.history)

    def _learn(self, point: Point, events: list[str]) -> float | None:
        return self.history.push(point)

    def _extrapolate(
        self, point: Point, gamma: Array, damping: float, events: list[str]
    ) -> Array | None:
        return self.guard.vet(point, self._mixed(gamma, damping), self.history, events)

    def _mixed(self, gamma: Array, damping: float) -> Array:
        x = self.history.mixed_value(gamma)
        if damping != 1:
            x += (damping - 1) * self.history.mixed_residual(gamma)
        return x

    def _step_back(self, reason: str) -> Move:
        self.guard.setback(self.history)
        self.extrapolated = False
        x = self.guard.plain(self.history.newest())
        return Move(x, damping=self.guard.damping, events=(f"stepped back: {reason}",))


class ContinuedAnderson(SafeguardedAnderson, ProbingMethod):
    """The same, for a map that may have several fixed points."""

    saved = (*SafeguardedAnderson.saved, "continuation", "positivity", "fallback")

    def __init__(self, history: History, context: Context) -> None:
        self._context = context
        super().__init__(history, self._new_guard())
        third = (context.max_steps or 1000) // 3  # Of the budget, to wait for a smaller residual
        self.continuation = Continuation(history, context, third)
        self.positivity, self.fallback = Positivity(context), PlainFallback(history, 2 * third)

    def advance(self, point: Point) -> Move:
        move = super().advance(point)
        reason = self.continuation.lost(self.fallback.spent)
        return move if reason is None else self._start_over(reason)

    def retreat(self) -> Move | None:
        move = super().retreat()
        if move is None and self.history.x is not None and self.continuation.following:
            return self._start_over("leaves the domain of g")
        return move

    def stability(self, point: Point) -> Probing[bool]:
        continuation, history, space = self.continuation, self.history, self._context.space
        direction = continuation.escape
        if continuation.following and history.x is not None:
            continuation.ritz.push(point)
            direction = self._growing_direction(point)
        if direction is None or continuation.start is None:
            return False

        way = point.x - continuation.start
        size = max(
            moved_norm(space, point.x, way), 1e-3 * moved_norm(space, continuation.start, way)
        )
        rounding = continuation.rounding(point)
        lost = not continuation.following
        found = yield from transformed(
            unstable_by_arnoldi(history, point, direction, size or 1.0, rounding, thorough=lost),
            outward=lambda x: self.positivity.keep(point.x, x),
            inward=lambda near: near,
        )
        return lost if found is None else found

    def _new_guard(self) -> Safeguard:
        return MeritGuard(self._context) if self._context.merit else ResidualGuard(self._context)

    def _rejects(self, point: Point) -> bool:
        if self.continuation.expected is not None and not self._context.merit:
            return self.continuation.rejects(point)
        return super()._rejects(point)

    def _learn(self, point: Point, events: list[str]) -> float | None:
        history, guard, continuation = self.history, self.guard, self.continuation
        if continuation.leaving:
            guard.excuse()
        self.positivity.observe(point)
        sigma = continuation.push(point)
        self.fallback.observe(sigma)
        plain = history.count and not self.extrapolated
        if (
            plain
            and sigma is not None
            and not self.fallback.left
            and continuation.overshoots(guard.damping)
        ):
            guard.damp(sigma, events)
        return sigma

    def _extrapolate(
        self, point: Point, gamma: Array, damping: float, events: list[str]
    ) -> Array | None:
        if not point.norm:
            return None
        chosen = self.continuation.choose_step(point, gamma, self.guard.damping, events)
        if chosen is None:
            return None
        is_optional = chosen is gamma and self.continuation.following and self.guard.damping == 1
        if (is_optional or self.fallback.left) and self.fallback.refuses(gamma, self.guard.gain):
            events.append("took a plain step: extrapolation does not pay")
            return None
        x, share = self._mixed(chosen, damping), 1.0
        if self.continuation.following:
            plain = point.gx if damping == 1 else self.guard.plain(point)
            share = self.positivity.shorten(point, plain, x)
        if share < 1:
            events.append(f"shortened the extrapolation to {share:.2g}: to keep entries positive")
        accepted = self.guard.vet(point, x, self.history, events)
        if chosen is not gamma:
            self.guard.gain = 1.0  # Anderson's gain says nothing of this step.
        if accepted is not None:
            self.continuation.expect(chosen, share * self.guard.share, damping)
        return accepted

    def _step_back(self, reason: str) -> Move:
        self.continuation.setback()
        if self.extrapolated and self.continuation.following:
            self.fallback.fail()
        return super()._step_back(reason)

    def _start_over(self, reason: str) -> Move:
        x = self.continuation.give_up()
        self.guard, self.extrapolated = self._new_guard(), False
        plan = "in shorter steps" if self.continuation.following else "to look for any fixed point"
        return Move(x, events=(f"started over {plan}: the iteration {reason}",))

    def _growing_direction(self, point: Point) -> Array | None:
        """Return a direction in which the last steps hint that the fixed point may repel."""
        history, ritz = self.history, self.continuation.ritz
        if ritz.contracts(history.live) or not (projection := ritz.project(history.live)):
            return None
        rounding = self.continuation.rounding(point)
        if not projection.growth(rounding):
            return None
        mode = projection.leading(rounding)
        return history.iterate_change(np.real(mode.weights) + np.imag(mode.weights))
