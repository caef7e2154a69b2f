"""The iteration, by reverse communication: it asks for g at a point, and is told the value.

    while (request := driver.ask()) is not None:
        driver.tell(evaluate(request.x))

The driver never calls g, and knows no file, callback or signal. So one loop serves `accel.solve`
and PETSc's SNES.
"""

import contextvars
import math
from collections.abc import Generator
from dataclasses import dataclass
from typing import Any, TypeVar, cast

import numpy as np

from accel.method.interface import Move, Point, plain_step, ratio
from accel.method.probing import Probing
from accel.method.scaling import ScaledMethod
from accel.result import Status
from accel.run.answer_check import AnswerCheck
from accel.spaces import Array, distance
from accel.states.problem import FlatProblem
from accel.stopping.accuracy import NEAR_ZERO
from accel.stopping.probes import is_toward_zero
from accel.stopping.progress import Progress
from accel.stopping.verdict import StoppingTest, Verdict

_LAG_PATIENCE = 8  # Evaluations in which a lagging unknown comes no nearer, before a rescaling

T = TypeVar("T")


@dataclass(slots=True)
class Request:
    """A feasible point at which the driver wants g.

    Attributes:
        w: An array for the residual, or None for a probe, which is no step of the iteration.
        overflowed: Whether x is not finite, so that g need not be called.
    """

    x: Array
    w: Array | None
    overflowed: bool = False


Asking = Generator[Request, None, T]


class Driver:
    """One run of a method under a stopping test.

    Attributes:
        may_end: After `tell`, whether the run may end at that point.
        move: What was made of it, if anything: of a probe at once, else after the next `ask`.
        verdict: Once `ask` has returned None, how the run ended.
        check: What is then known of its fixed point.
    """

    def __init__(
        self,
        problem: FlatProblem,
        method: ScaledMethod,
        test: StoppingTest,
        budget: int,
        verify: bool = False,
    ) -> None:
        self._problem, self._method, self._test, self._budget = problem, method, test, budget
        self._x = problem.feasible(problem.x0.copy())
        self._w, self._x_norm = np.empty_like(self._x), 0.0
        self._previous: tuple[Array, Array] | None = None  # The x and w before, for a σ ratio
        self._told: Point | Exception | None = None
        self._purpose: tuple[str, ...] | None = None  # Of the probe that is being asked for
        self.progress = Progress(self._x)
        self.may_end = False
        self.check = AnswerCheck(problem, verify)
        self.move: Move | None = None
        self.verdict: Verdict | None = None
        self._requests = self._iterations()
        # Steps run with NumPy's warnings off. Entering this costs a tenth of `np.errstate`.
        self._quiet = contextvars.copy_context()
        self._quiet.run(np.seterr, all="ignore")

    def ask(self) -> Request | None:
        """Return the next point, or None at the end. Asking again declines a probe."""
        return self._quiet.run(next, self._requests, None)

    def tell(self, found: Point | Exception | None) -> None:
        """Take g at the point asked for, or the error that g raised, or None if not finite."""
        progress = self.progress
        point = found if isinstance(found, Point) else None
        progress.residuals.append(math.inf if point is None else point.norm)
        self._told, self.move, self.may_end = found, None, False
        if self._purpose is not None:
            sigma = self._sigma(None if point is None else (point.x, point.w))
            self.move = Move(self._x, 1.0, sigma, events=self._purpose)
            self.check.probe_failed |= point is None
        elif point is not None:
            self._x, self._w = point.x, point.w
            # Once some unknown lags, the norm no longer ranks the points.
            if point.norm < progress.least and not self._test.laggard:
                progress.keep(point.x, point.norm, len(progress.residuals) - 1)
            self.may_end = self._test.may_end(point, self._x_norm, progress)
            self.may_end = self.may_end and not self._method.is_asking()
            if self.may_end:  # A probe may reuse the buffer of g.
                self._told = point._replace(gx=point.gx.copy())

    def close(self) -> None:
        """Free the method's history. The progress and the verdict stay."""
        self._quiet.run(self._requests.close)
        del self._method

    def state(self) -> dict[str, Any]:
        """Return, after `tell`, the run as it stood before that. A resume asks for x again."""
        parts: dict[str, Any] = {"progress": self.progress.state(), "test": self._test.state()}
        parts |= {"check": self.check.state(), "x": self._x, "previous": self._previous}
        return parts | self._method.state()

    def restore(self, state: dict[str, Any], residuals: list[float]) -> None:
        """Take back what `state` returned, and the residuals of the evaluations before."""
        self._x, self._previous, self.progress.residuals = state["x"], state["previous"], residuals
        self.progress.restore(state["progress"])
        self._test.restore(state["test"])
        self.check.restore(state["check"])
        self._method.restore(state)

    def _iterations(self) -> Asking[None]:
        test, progress, norm = self._test, self.progress, self._problem.space.norm
        while self.verdict is None:
            self._x_norm = norm(self._x)
            yield Request(self._x, self._w, not math.isfinite(self._x_norm))
            point, self._told = self._told, None
            if not isinstance(point, Point):
                self.verdict = self._recover(_breakdown(progress, self._x_norm, point))
                continue
            test.observe(point)
            weights = _scaling(test, progress, self._method) if test.laggard else None
            if self.may_end:
                self.verdict = yield from self._examine(point)
            self.verdict = self.verdict or test.failure(progress, point.norm)
            if self.verdict is None and self._x is point.x:  # It has not started over.
                if self.check.left:
                    self.verdict = self._plain_step(point)
                else:
                    self._advance(point, weights)
            del point  # Its vectors are not held while g runs.
        earlier = self.check.earlier
        if self.verdict.status is not Status.CONVERGED and earlier and earlier["repels"]:
            self.verdict = self.check.take_back(self.progress)

    def _examine(self, point: Point) -> Asking[Verdict | None]:
        """Give the verdict on a point that may be the last, with probes if need be."""
        test, progress, problem = self._test, self.progress, self._problem
        index = len(progress.residuals) - 1
        judging = test.verdict(point, self._x_norm, progress)
        verdict = yield from self._probes(judging, "checked the stopping test")
        if test.lag_index == index or (verdict and verdict.on_latest):
            progress.keep(point.x, point.norm, index)
        if verdict is None or verdict.status is not Status.CONVERGED:
            return verdict
        purpose = "checked that the residual is not lost in rounding"
        if runaway := (yield from self._probes(test.runaway(point, progress), purpose)):
            if runaway.status is Status.CONVERGED:
                self.check.error = math.inf
                return verdict
            progress.keep(problem.feasible(problem.x0), progress.residuals[0], 0)
            return runaway
        self.check.foreseen = self._method.arrive(point)
        if self.check.foreseen < math.inf:
            doubting = self.check.doubts(point, progress, self._method)
            purpose = "checked whether the fixed point repels"
            is_doubtful = yield from self._probes(doubting, purpose)
            has_room = 2 * len(progress.residuals) < self._budget
            if not (is_doubtful and has_room):
                self.check.is_cut_short |= is_doubtful
                return verdict
            self.check.put_aside(progress, verdict)
        self._method.rescale(None)
        test.reset()
        self._x, self._previous = problem.feasible(problem.x0.copy()), None
        progress.keep(self._x, math.inf, len(progress.residuals))
        return None

    def _plain_step(self, point: Point) -> Verdict | None:
        if not self.check.loop_goes_on(point.norm):
            return self.check.take_back(self.progress)
        self._x = self._problem.feasible(plain_step(point))
        events = ("took a plain step: to check the fixed point that was found",)
        self.move = self.move or Move(self._x, 1.0, damping=1.0, events=events)
        return None

    def _probes(self, probing: Probing[T], purpose: str) -> Asking[T]:
        """Ask for the points that a computation needs. They count, and the history says why."""
        while True:
            try:
                x = probing.send(self._probed())
            except StopIteration as end:
                return cast(T, end.value)
            self.move = self.move or Move(self._x, 1.0, self._sigma(self._previous))
            self._previous = None
            if len(self.progress.residuals) < self._budget:
                is_far = is_toward_zero(x, self._x, self._problem.space)
                self._purpose = (purpose, NEAR_ZERO) if is_far else (purpose,)
                yield Request(self._problem.feasible(x), None)
            else:
                self.check.is_cut_short = True
            del x  # Only the computation may hold a probe's vectors.

    def _probed(self) -> Point | None:
        found, self._told, self._purpose = self._told, None, None
        return found if isinstance(found, Point) else None

    def _advance(self, point: Point, weights: Array | None) -> None:
        # The residuals take turns in two arrays. New ones would cost page faults at every step.
        spare = np.empty_like(point.x) if self._previous is None else self._previous[1]
        self._previous = None  # Its x is not held during the step.
        if weights is not None:
            self._method.rescale(weights)
        move = self._method.advance(point)
        if weights is not None:
            event = "restarted: with each unknown measured by its own size"
            move = move._replace(events=(event, *move.events))
        self._previous, self._w = (point.x, point.w), spare
        self._x, self.move = self._problem.feasible(move.x), self.move or move

    def _recover(self, otherwise: Verdict) -> Verdict | None:
        """Step back from a point at which g failed, or else end the run."""
        if len(self.progress.residuals) == 1:
            return otherwise
        if self.check.left:
            return self.check.take_back(self.progress)
        if spent := self._test.failure(self.progress, math.inf):
            return spent
        if (move := self._method.retreat()) is None:
            return otherwise
        self._x, self.move = self._problem.feasible(move.x), self.move or move
        return None

    def _sigma(self, other: tuple[Array, Array] | None) -> float | None:
        """Return the σ ratio between another evaluation's x and w, and the iteration's latest."""
        if other is None:
            return None
        space, (x, w) = self._problem.space, other
        return ratio(distance(space, w, self._w), distance(space, x, self._x))


def _scaling(test: StoppingTest, progress: Progress, method: ScaledMethod) -> Array | None:
    """Return the weights of a new norm, if some unknown has long lagged in the present one."""
    waited = len(progress.residuals) - 1 - test.lag_index
    is_due = waited >= _LAG_PATIENCE and method.weights is None and not method.is_asking()
    return test.scaling(progress.best) if is_due else None


def _breakdown(progress: Progress, x_norm: float, error: Exception | None) -> Verdict:
    count = len(progress.residuals)
    where = f"at evaluation {count}"
    advice = "try bounds, damping, a better start or another accelerator"
    if count == 1:
        advice = "check the map and its start"
    if not math.isfinite(x_norm) or (count > 1 and progress.has_blown_up(progress.residuals[-2])):
        return Verdict(Status.DIVERGED, f"diverged: the iterate overflowed {where}; {advice}")
    if error is not None:
        return Verdict(Status.FAILED, f"g raised {type(error).__name__} {where}: {error}")
    return Verdict(Status.NON_FINITE, f"g returned NaN or infinity {where}; {advice}")
