"""A strategy's run on the preconditioned map x + H·(g(x) − x), with a way back.

H only proposes. If a mode grows, g fails or the residual stalls, the strategy starts over on g
itself from the first point. So a doubtful run ends where one with no memory does.
"""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from accel.accelerators.auto.positivity import Positivity
from accel.memory.first_step import GROWS, FirstStepTests
from accel.memory.monitor import RitzMonitor
from accel.memory.secants import Preconditioner
from accel.method.interface import Context, Method, Move, Point
from accel.method.probing import Probing, ProbingMethod, stability_of
from accel.spaces import Array, Mask, distance
from accel.system.mpi import anywhere

_PATIENCE = 4  # Steps with no less a residual, or three times as many that do not halve it
# Of the first residual. Below these a stall, and even growth, may be only the noise of g, and the
# strategy takes over where the run is.
_LATE_STALL, _LATE_GROWTH = 1e-4, 1e-8
_STALLS, _MISLEADS = "it stalls", "it foretells g worse than a plain step does"
_MOST_HARM = 10.0


class PreconditionedSteps(Method):
    """The steps with H. They keep positive entries so, and a merit from rising."""

    saved = (
        "monitor",
        "positivity",
        "tests",
        "method",
        "residuals",
        "value",
        "harm",
        "start",
        "still",
    )

    def __init__(
        self, make: Callable[[Context], Method], context: Context, inverse: Preconditioner
    ) -> None:
        self._context, self.inverse = context, inverse
        self.method = make(dataclasses.replace(context, signs=False, preconditioned=True))
        self.monitor, self.positivity = RitzMonitor(context), Positivity(context)
        self.tests = FirstStepTests(inverse, context.space)
        self.residuals: list[float] = []
        self.value: Array | None = None  # The last g(x)
        self.harm = 0.0  # The logarithm of H's errors in the steps so far, over those of no H
        self.start: Array | None = None
        self.still: Mask | None = None  # The entries that g has never changed

    def advance(self, point: Point) -> Move:
        step = self.inverse(point.w)
        mapped = Point(point.x, point.x + step, step, self._context.space.norm(step))
        if (postponed := self.tests.answer(mapped)) is not None:
            return Move(postponed)
        self._observe(point, mapped)
        move = self._vetted(self.method.advance(mapped), point)
        if (test := self.tests.ask(mapped, point.norm, move.x)) is None:
            return move
        # Later steps build on it, so it must keep any total too.
        self.positivity.shorten(point, point.gx, test.x)
        return test

    def trouble(self) -> str | None:
        """Say why these steps must end, if they must. A long run is given more time."""
        if self.tests.trouble or self.monitor.grows():
            return self.tests.trouble or GROWS
        if self.harm > math.log(_MOST_HARM):
            return _MISLEADS
        least = np.minimum.accumulate(self.residuals)
        wait = max(_PATIENCE, len(least) // 2)
        for steps, share in ((wait, 1.0), (max(wait, 3 * _PATIENCE), 0.5)):
            if len(least) > steps and least[-1] >= share * least[-1 - steps]:
                return _STALLS
        return None

    def has_moved_what_g_holds(self, point: Point) -> bool:
        """Tell whether H has moved an entry that g hands back as it is, wherever it is."""
        if self.start is None or self.still is None:
            return False
        moved = np.abs(point.x - self.start) > math.sqrt(self._context.precision) * np.abs(point.x)
        return anywhere(self._context.space.comm, self.still & moved & (point.w == 0))

    def _observe(self, point: Point, mapped: Point) -> None:
        space = self._context.space
        if self.value is not None:  # If H were exact, the preconditioned map would be constant.
            with_h = distance(space, mapped.gx, self.monitor.history.newest().gx)
            without = distance(space, point.gx, self.value)
            self.harm += math.log(min(max(with_h / (without or 1e-300), 1e-3), 1e3))
        self.start = point.x if self.start is None else self.start
        self.still = point.w == 0 if self.still is None else self.still & (point.w == 0)
        self.value = point.gx.copy()
        self.monitor.push(mapped)
        self.residuals.append(point.norm)
        self.positivity.observe(point)

    def _vetted(self, move: Move, point: Point) -> Move:
        x, context = move.x.copy(), self._context
        self.positivity.shorten(point, point.gx, x)
        if context.merit is not None and not context.slope:
            before = context.merit(point.x)
            if not context.merit(x) <= before + 100 * context.precision * abs(before):
                return Move(point.gx.copy(), events=("took a plain step: the merit would rise",))
        return move._replace(x=x)


class MemoryMethod(ProbingMethod):
    """Any strategy's run, which a memory speeds up and learns from.

    Attributes:
        observed: The steps, as g itself has them.
        start: The first evaluation, while the run may have to go back to it.
    """

    def __init__(
        self,
        make: Callable[[Context], Method],
        context: Context,
        observed: RitzMonitor,
        inverse: Preconditioner | None,
    ) -> None:
        self.observed, self.method = observed, make(context)
        self.steps = None if inverse is None else PreconditionedSteps(make, context, inverse)
        self.start: Point | None = None
        self.checks_its_answer = getattr(self.method, "checks_its_answer", False)

    def advance(self, point: Point) -> Move:
        sigma, grows = self._observe(point)
        if (steps := self.steps) is None:
            return self.method.advance(point)
        self.start = self.start or Point(point.x, point.gx.copy(), point.w.copy(), point.norm)
        if steps.has_moved_what_g_holds(point):
            return self._give_up("it has moved an entry that g holds", point, is_late=False)
        move = steps.advance(point)
        if trouble := GROWS if grows else steps.trouble():
            late = _LATE_STALL if trouble in (_STALLS, _MISLEADS) else _LATE_GROWTH
            return self._give_up(trouble, point, point.norm < late * self.start.norm)
        events = ("used the memory of earlier solves",) * (len(steps.residuals) == 1)
        return move._replace(sigma=sigma, events=(*events, *move.events))

    def retreat(self) -> Move | None:
        if self.steps is None or self.start is None:
            return self.method.retreat()
        return self._give_up("g failed", self.start, is_late=False)

    def arrive(self, point: Point) -> float:
        self._observe(point)
        if self.steps is None:
            return 0.0
        if self.steps.has_moved_what_g_holds(point):
            return math.inf
        return self.observed.history.space.norm(self.steps.inverse(point.w))

    def stability(self, point: Point) -> Probing[bool]:
        if self.steps is None:
            return (yield from stability_of(self.method, point))
        return False

    def is_asking(self) -> bool:
        return isinstance(self.method, ProbingMethod) and self.method.is_asking()

    def trusts_the_loop(self) -> bool:
        return not isinstance(self.method, ProbingMethod) or self.method.trusts_the_loop()

    def state(self) -> dict[str, Any]:
        steps = self.steps and self.steps.state() | {"first": self.start and list(self.start)}
        return {"observed": self.observed.state(), "method": self.method.state(), "steps": steps}

    def restore(self, state: dict[str, Any]) -> None:
        self.observed.restore(state["observed"])
        self.method.restore(state["method"])
        if (saved := state["steps"]) is None or self.steps is None:
            self.steps = None
        else:
            self.steps.restore(saved)
            self.start = saved["first"] and Point(*saved["first"])

    def _observe(self, point: Point) -> tuple[float | None, bool]:
        """Steps near a saddle are not kept, as they would steer later runs into it."""
        norm = self.observed.history.space.norm(point.w)  # The method may have another norm.
        sigma, grows = self.observed.push(point._replace(norm=norm)), self.observed.grows()
        if grows:
            self.observed.history.keep(0)
        return sigma, grows

    def _give_up(self, reason: str, point: Point, is_late: bool) -> Move:
        assert self.start is not None
        origin, self.steps, self.start = point if is_late else self.start, None, None
        if not is_late:
            self.observed.history.reset()
        move = self.advance(origin)
        event = f"{'went on' if is_late else 'started over'} without the memory: {reason}"
        return move._replace(sigma=None, events=(event, *move.events))
