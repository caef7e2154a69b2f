"""The one loop that owns the limits, the checks and the history of a run."""

import copy
import dataclasses
import math
import os
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from accel.accelerators.auto import Auto
from accel.accelerators.base import Move, Point, method_of
from accel.checkpoint import Checkpoints
from accel.problem import FlatProblem, offers
from accel.protocols import Accelerator, FixedPointOperator, HasState
from accel.result import ConvergenceError, Interrupted, Result, Status, Step
from accel.spaces import Array, Space
from accel.stopping import Stopping, Verdict
from accel.team import Health, Team

Callback = Callable[[Step, Any], object]


def solve(
    operator: FixedPointOperator,
    x0: Any = None,
    *,
    accelerator: Accelerator | None = None,
    rtol: float = 1e-8,
    atol: float = 0.0,
    max_evaluations: int = 1000,
    space: Space | None = None,
    callback: Callback | None = None,
    raise_on_failure: bool = True,
    bounds: tuple[Any, Any] | None = None,
    projection: Callable[[Any], Any] | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    resume: str | os.PathLike[str] | None = None,
) -> Result:
    """Find x with g(x) = x.

    The run converges when ‖g(x) − x‖ ≤ atol + rtol·‖g(x0) − x0‖, or when that residual is down
    to the rounding error of x.

    Args:
        operator: The map g.
        x0: The start: a scalar, a list, an array or a PETSc ``Vec``. It is never changed.
            The default is the operator's own.
        accelerator: The strategy. The default is the operator's own, else `Auto`.
        rtol: The tolerance relative to the first residual.
        atol: The absolute tolerance.
        max_evaluations: The most calls of g.
        space: The inner product. The default is the operator's own, else Euclidean.
        callback: Called as ``callback(step, x)`` after each evaluation, with a copy of x.
            Raise ``StopIteration`` in it to end the run.
        raise_on_failure: If false, a run that fails returns its result instead of raising.
        bounds: ``(lower, upper)``, each None, a number or an array. g sees no point outside.
        projection: Maps a point to a feasible one before g sees it.
        checkpoint: A file to which the run is saved as it goes.
        resume: A checkpoint to go on from. Give the same map, start and accelerator as before.

    Raises:
        ConvergenceError: The run did not converge. It carries the result.
        Interrupted: Ctrl-C ended the run. It is a ``KeyboardInterrupt`` and carries the result.
    """
    run = Run(
        FlatProblem(operator, x0, space, bounds, projection),
        accelerator,
        Stopping(rtol, atol, max_evaluations),
        callback=callback,
        checkpoint=checkpoint,
        resume=resume,
    )
    result = run.finish()
    if result.status is Status.INTERRUPTED:
        raise Interrupted(result) from None
    if raise_on_failure and result.status not in (Status.CONVERGED, Status.STOPPED):
        raise ConvergenceError(result) from run.error
    return result


class Run:
    """One run. Building it checks the arguments; `finish` iterates."""

    def __init__(
        self,
        problem: FlatProblem,
        accelerator: Accelerator | None,
        stopping: Stopping,
        *,
        callback: Callback | None = None,
        checkpoint: str | os.PathLike[str] | None = None,
        resume: str | os.PathLike[str] | None = None,
        label: dict[str, Any] | None = None,
    ) -> None:
        if callback is not None and not callable(callback):
            raise TypeError(f"callback must be callable, not {type(callback).__name__}")
        if accelerator is None:
            own = offers(problem.operator, "accelerator")
            accelerator = problem.operator.accelerator() if own else Auto()
        assert accelerator is not None
        self.accelerator = accelerator
        self.error: Exception | None = None
        self._problem, self._stopping, self._callback = problem, stopping, callback
        self._team = Team(problem.space.comm)
        self._method = method_of(accelerator, problem.context(self._team, stopping.max_evaluations))
        if offers(problem.operator, "begin"):
            problem.operator.begin(accelerator)
        self._x = self._best = problem.feasible(problem.x0.copy())
        self._start_norm = problem.space.norm(self._x)
        self._w = np.empty_like(self._x)
        self._least, self._best_index = math.inf, 0
        self._history: list[Step] = []
        self._residuals: list[float] = []
        self._checkpoints = None
        if checkpoint is not None or resume is not None:
            self._method.state()  # A stepper that cannot be saved says so now.
            target = None if checkpoint is None else Path(checkpoint)
            self._checkpoints = Checkpoints(target, problem, accelerator, label)
            if resume is not None:
                self._restore(self._checkpoints.load(Path(resume)))

    def finish(self) -> Result:
        """Iterate until the run ends, and return how it did."""
        try:
            while (verdict := self._iterate()) is None:
                pass
        except BaseException as error:
            self._team.leave(error)
            if not isinstance(error, KeyboardInterrupt):
                raise
            verdict = Status.INTERRUPTED, f"interrupted after {len(self._history)} evaluations"
        finally:
            self._team.close()
        return Result(
            x=self._problem.layout.answer(self._best),
            residual=self._least,
            status=verdict[0],
            message=verdict[1],
            history=tuple(self._history),
        )

    def _iterate(self) -> Verdict | None:
        began, x = time.perf_counter(), self._x
        operator_state = self._operator_state()
        x_norm = self._problem.space.norm(x)
        point = self._evaluate(x) if math.isfinite(x_norm) else None
        residual = math.inf if point is None else point.norm
        if self._checkpoints is not None:
            self._checkpoints.verify(point, x_norm * self._problem.layout.precision)
        self._residuals.append(residual)
        if residual < self._least:
            self._best, self._least, self._best_index = x, residual, len(self._history)

        verdict = self._judge(point, x_norm)
        if self._checkpoints is not None and point is not None:
            self._checkpoints.save(point, lambda: self._state(operator_state), verdict is not None)
        move = None
        if verdict is None:
            with np.errstate(all="ignore"):
                move = self._method.retreat() if point is None else self._method.advance(point)
            if move is None:
                verdict = self._breakdown(x_norm)
            else:
                self._x = self._problem.feasible(move.x)
        stopped = self._record(x, residual, move, time.perf_counter() - began)
        if verdict is not None and verdict[0] is Status.CONVERGED:
            return self._runaway(x, x_norm) or verdict
        return verdict or stopped

    def _evaluate(self, x: Array) -> Point | None:
        """Return g's value and the residual at x, or None if g failed there on any rank."""
        gx = self._problem.evaluate(x)
        self.error = gx if isinstance(gx, Exception) else None
        if isinstance(gx, ValueError) and not self._history:
            raise gx  # Nothing has been extrapolated yet, so the map or the start is at fault.
        health = self._agree(Health.OUTSIDE_DOMAIN if self.error else Health.WELL)
        self._problem.layout.collect_garbage()
        if isinstance(gx, Exception) or health is not Health.WELL:
            self.error = self.error or ArithmeticError("g failed on another rank")
            return None
        with np.errstate(all="ignore"):
            norm = self._problem.space.norm(np.subtract(gx, x, out=self._w))
        return Point(x, gx, self._w, norm) if math.isfinite(norm) else None

    def _judge(self, point: Point | None, x_norm: float) -> Verdict | None:
        since_best = len(self._history) - self._best_index
        if point is None and not self._history:
            return self._breakdown(x_norm)
        if point is not None:
            precision, norm = self._problem.layout.precision, self._problem.space.norm

            def within(units: int) -> bool:
                return not norm(point.w * (abs(point.w) > units * precision * abs(point.x)))

            first, rounding = self._residuals[0], precision * x_norm
            verdict = self._stopping.success(point.norm, first, rounding, since_best, within)
            if verdict is not None:
                self._best, self._least = point.x, point.norm
                return verdict
        return self._stopping.failure(self._residuals, self._least, since_best)

    def _breakdown(self, x_norm: float) -> Verdict:
        where = f"at evaluation {len(self._residuals)}"
        advice = "try bounds, damping, a better start or another accelerator"
        if not self._history:
            advice = "check the map and its start"
        if not math.isfinite(x_norm):
            return Status.DIVERGED, f"diverged: the iterate overflowed {where}; {advice}"
        if self.error is not None:
            return Status.FAILED, f"g raised {type(self.error).__name__} {where}: {self.error}"
        return Status.NON_FINITE, f"g returned NaN or infinity {where}; {advice}"

    def _runaway(self, x: Array, x_norm: float) -> Verdict | None:
        """Catch an x so large that g(x) − x rounds to nothing, as x + 1 does at 1e17.

        A true fixed point is told from that by one more evaluation, a little to the side.
        """
        precision = self._problem.layout.precision
        first = self._residuals[0]
        if x_norm <= 100 * self._start_norm or 64 * precision * x_norm <= precision**0.45 * first:
            return None
        if len(self._history) < self._stopping.max_evaluations:
            began = time.perf_counter()
            aside = self._problem.feasible(x * (1 - precision**0.125))
            point = self._evaluate(aside)
            residual = math.inf if point is None else point.norm
            check = Move(aside, events=("checked that the residual is not lost in rounding",))
            self._record(aside, residual, check, time.perf_counter() - began)
            if residual > 1000 * precision * x_norm:
                return None
        self._best, self._least = self._problem.feasible(self._problem.x0), first
        return Status.DIVERGED, (
            f"diverged: x grew to {x_norm:.3g}, where the residual is lost in rounding; "
            "the map may have no fixed point"
        )

    def _record(self, x: Array, residual: float, move: Move | None, took: float) -> Verdict | None:
        report = {} if move is None else move.report()
        step = Step(evaluation=len(self._history) + 1, residual=residual, seconds=took, **report)
        self._history.append(step)
        health = Health.WELL
        if self._callback is not None:
            try:
                self._callback(step, self._problem.layout.argument(x))
            except StopIteration:
                health = Health.STOPPED
        if self._agree(health) is Health.STOPPED:
            return Status.STOPPED, f"the callback stopped the run at evaluation {step.evaluation}"
        return None

    def _agree(self, health: Health) -> Health:
        health = self._team.agree(health, self.error)
        if health is Health.INTERRUPTED:
            raise KeyboardInterrupt
        return health

    def _operator_state(self) -> dict[str, Any] | None:
        operator = self._problem.operator
        if self._checkpoints is None or not isinstance(operator, HasState):
            return None
        return copy.deepcopy(operator.state())

    def _state(self, operator_state: dict[str, Any] | None) -> dict[str, Any]:
        """Return the run as it stood just before the latest evaluation, which a resume repeats."""
        return {
            "x": self._x,
            "best": self._best,
            "least": self._least,
            "best_index": self._best_index,
            "history": [dataclasses.asdict(step) for step in self._history],
            "method": self._method.state(),
            "operator": operator_state,
        }

    def _restore(self, state: dict[str, Any]) -> None:
        self._x, self._best = (self._problem.feasible(state[key]) for key in ("x", "best"))
        norm, precision = self._problem.space.norm, self._problem.layout.precision
        for point, saved in ((self._x, state["x"]), (self._best, state["best"])):
            if norm(point - saved) > math.sqrt(precision) * norm(saved):
                raise ValueError("the checkpoint's points are outside this run's feasible set")
        self._least, self._best_index = state["least"], state["best_index"]
        self._history = [Step(**s | {"events": tuple(s["events"])}) for s in state["history"]]
        self._residuals = [step.residual for step in self._history]
        self._method.restore(state["method"])
        if state["operator"] is not None and isinstance(self._problem.operator, HasState):
            self._problem.operator.restore(state["operator"])
