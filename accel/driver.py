"""The one loop that owns the limits, the checks and the history of a run."""

import contextvars
import copy
import dataclasses
import functools
import math
import os
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from accel import signals
from accel.accelerators.auto import Auto
from accel.accelerators.base import Method, Move, Point, method_of
from accel.accelerators.picard import ratio
from accel.checkpoint import Checkpoints
from accel.problem import FlatProblem, offers
from accel.protocols import Accelerator
from accel.result import Result, Status, Step, step_from
from accel.spaces import Array, Space, distance
from accel.stopping.examiner import Examiner
from accel.stopping.limits import Limits, Verdict
from accel.team import Health, Team, world

Callback = Callable[[Step, Any], object]

_REPELS = (
    "This fixed point repels: the plain iteration, however damped, would move away from it. "
    "If g is the step of an optimizer, x is a saddle or the wrong kind of optimum."
)


class Run:
    """One run. Building it checks the arguments; `finish` iterates."""

    def __init__(
        self,
        problem: FlatProblem,
        accelerator: Accelerator | None,
        limits: Limits,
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
        self._problem, self._limits, self._callback = problem, limits, callback
        self._team = Team(problem.space.comm)
        self._shared = problem.space.comm is not None  # Whether there are ranks to keep in step
        self._start_method(problem.space)
        if offers(problem.operator, "begin"):
            problem.operator.begin(accelerator)
        self._x = problem.feasible(problem.x0.copy())
        self._w = np.empty_like(self._x)
        self._previous: tuple[Array, Array] | None = None  # The x and w before, for a σ ratio
        self._examiner = Examiner(problem, limits, self._x)
        self._history: list[Step] = []
        self._residuals: list[float] = []
        self._unrecorded: Array | None = None  # The point of an evaluation with no step yet
        self._clock = 0.0
        self._stopped: Verdict | None = None
        self._repels = False
        self._checkpoints = None
        if checkpoint is not None or resume is not None:
            self._method.state()  # A stepper that cannot be saved says so now.
            target = None if checkpoint is None else Path(checkpoint)
            self._checkpoints = Checkpoints(target, problem, accelerator, label)
            if resume is not None:
                self._restore(self._checkpoints.load(Path(resume)))

    def finish(self) -> Result:
        """Iterate until the run ends, and return how it did."""
        # Steps run with NumPy's warnings off. Entering this costs a tenth of `np.errstate`.
        self._quiet = contextvars.copy_context()
        self._quiet.run(np.seterr, all="ignore")
        start = None if self._checkpoints is None else self._state(self._operator_state())
        try:
            with signals.at_once(True):
                if self._signalled():
                    raise KeyboardInterrupt
                self._clock = time.perf_counter()
                while (verdict := self._iterate()) is None:
                    start = None
        except BaseException as error:
            self._team.leave(error)
            if not signals.interrupts(error):
                raise
            if self._checkpoints is not None and start is not None:
                self._checkpoints.save_start(start)
            verdict = Status.INTERRUPTED, f"interrupted after {len(self._history)} evaluations"
        finally:
            signals.hold(self._checkpoints, False)
            self._team.close()
        return Result(
            x=self._problem.layout.answer(self._examiner.best),
            residual=self._examiner.least,
            status=verdict[0],
            message=verdict[1],
            history=tuple(self._history),
            repels=self._repels,
            notices=(*self._problem.notices, *[_REPELS] * self._repels),
        )

    def release(self) -> None:
        """Free the accelerator's history, once the run has finished."""
        del self._method

    def _signalled(self) -> bool:
        signals.reclaim()
        due = signals.due(besides=self._checkpoints)
        return self._team.anywhere(due) if self._shared else due

    def _iterate(self) -> Verdict | None:
        x, examiner = self._x, self._examiner
        operator_state = None if self._checkpoints is None else self._operator_state()
        x_norm = self._problem.space.norm(x)
        point = self._evaluate(x, self._w, math.isfinite(x_norm))
        signalled = self._signalled()
        if point is None and signalled:  # g may have failed because of the signal.
            raise KeyboardInterrupt
        if self._checkpoints is not None:
            self._checkpoints.verify(point, x_norm * self._problem.layout.precision)
        if point is None:
            return self._recover(self._breakdown(x_norm))
        index = len(self._history)
        examiner.note(point, index)
        may_end = examiner.may_end(point, x_norm, self._residuals)
        if self._checkpoints is not None:
            final = may_end or examiner.failure(self._residuals, point.norm) is not None
            state = functools.partial(self._state, operator_state)
            self._checkpoints.save(point, state, final or signalled)
        examiner.observe(point, index)
        if signalled or (signals.due() and world() is None):  # One may come during the save.
            self._record(None)
            raise KeyboardInterrupt
        verdict = None
        if may_end:
            point = point._replace(gx=point.gx.copy())  # A probe may reuse the buffer of g.
            verdict = self._examine(point, x_norm)
        if verdict is None:
            verdict = examiner.failure(self._residuals, point.norm)
            if verdict is not None and verdict[0] is Status.DIVERGED:
                return self._recover(verdict)
        # The residuals take turns in two arrays. New ones would cost page faults at every step.
        spare = np.empty_like(x) if self._previous is None else self._previous[1]
        self._previous = None  # Its x is not held during the step.
        self._record(None if verdict else self._advance(point))
        self._previous, self._w = (x, self._w), spare
        return verdict or self._stopped

    def _examine(self, point: Point, x_norm: float) -> Verdict | None:
        """Give the verdict on a point that may be the last, with more evaluations if need be."""
        examiner = self._examiner
        probe = functools.partial(self._probe, "checked the stopping test")
        verdict = examiner.verdict(point, x_norm, self._residuals, probe)
        if verdict is None or verdict[0] is not Status.CONVERGED:
            return verdict
        probe = functools.partial(self._probe, "checked that the residual is not lost in rounding")
        if runaway := examiner.runaway(point, self._residuals[0], probe):
            return runaway
        if not self._problem.convex:
            probe = functools.partial(self._probe, "checked whether the fixed point repels")
            with np.errstate(all="ignore"):
                self._repels = self._method.repels(
                    self._as_measured(point),
                    lambda x: (near := probe(x)) and self._as_measured(near),
                )
        return verdict

    def _advance(self, point: Point) -> Move:
        weights = self._examiner.weights
        events: tuple[str, ...] = ()
        if weights is not None and self._space is self._problem.space:
            self._measure_by(weights)
            events = ("restarted: with each unknown measured by its own size",)
        move = self._checked(self._quiet.run(self._method.advance, self._as_measured(point)), point)
        self._x = self._problem.feasible(move.x)
        return move._replace(events=events + move.events) if events else move

    def _recover(self, otherwise: Verdict) -> Verdict | None:
        """Step back from a point at which g failed or blew up, or else end the run."""
        verdict, move = otherwise, None
        if self._history:
            spent = self._examiner.failure(self._residuals, math.inf)
            with np.errstate(all="ignore"):
                move = None if spent else self._method.retreat()
            verdict = spent or otherwise
        if move is not None:
            self._x = self._problem.feasible(self._checked(move, None).x)
        self._record(move)
        return verdict if move is None else self._stopped

    def _checked(self, move: Move, point: Point | None) -> Move:
        """Refuse what is no move, and copy a point that the next evaluation would overwrite."""
        if not isinstance(move, Move) or getattr(move.x, "shape", None) != self._x.shape:
            name = type(self.accelerator).__name__
            raise TypeError(f"a step of {name} must be a Move with an x of shape {self._x.shape}")
        borrowed = point is not None and (move.x is point.gx or move.x is point.w)
        if borrowed or move.x.base is not None:
            return move._replace(x=move.x.copy())
        return move

    def _start_method(self, space: Space) -> None:
        self._space = space  # The one in which the method measures
        context = self._problem.context(space, self._team, self._limits.max_evaluations)
        self._method: Method = method_of(self.accelerator, context)

    def _measure_by(self, weights: Array) -> None:
        del self._method  # Its memory is freed before the next one's is taken.
        self._start_method(Space(weights, comm=self._space.comm))

    def _as_measured(self, point: Point) -> Point:
        if self._space is self._problem.space:
            return point
        return point._replace(norm=self._space.norm(point.w))

    def _evaluate(self, x: Array, w: Array | None, finite: bool = True) -> Point | None:
        """Evaluate g at x, with the residual in `w` if given. None means a failure on some rank."""
        self._unrecorded = x
        point = self._call(x, w) if finite else None
        self._residuals.append(math.inf if point is None else point.norm)
        return point

    def _call(self, x: Array, w: Array | None) -> Point | None:
        gx = self._problem.evaluate(x, bool(self._history))
        self.error = gx if isinstance(gx, Exception) else None
        if isinstance(self.error, ValueError) and not self._history:
            raise self.error  # Nothing has been extrapolated, so the map or the start is at fault.
        if self._shared:
            health = self._agree(Health.OUTSIDE_DOMAIN if self.error else Health.WELL)
            self._problem.layout.collect_garbage()
            if health is not Health.WELL:
                self.error = self.error or ArithmeticError("g failed on another rank")
        if isinstance(gx, Exception) or self.error is not None:
            return None
        w = np.empty_like(x) if w is None else w
        norm = distance(self._problem.space, gx, x, w)
        return Point(x, gx, w, norm) if math.isfinite(norm) else None

    def _probe(self, purpose: str, x: Array) -> Point | None:
        """Evaluate g outside the iteration. It counts, and the history says why."""
        if self._unrecorded is not None:
            sigma = None if self._previous is None else self._sigma(*self._previous)
            self._previous = None
            self._record(Move(self._x, 1.0, sigma))
        if self._stopped or len(self._history) >= self._limits.max_evaluations:
            return None
        with self._problem.memory_kept(), np.errstate(all="ignore"):
            point = self._evaluate(self._problem.feasible(x), None)
            sigma = None if point is None else self._sigma(point.x, point.w)
        self._record(Move(x, 1.0, sigma, events=(purpose,)))
        return point

    def _sigma(self, x: Array, w: Array) -> float | None:
        """Return the σ ratio between another evaluation and the iteration's latest."""
        space = self._problem.space
        return ratio(distance(space, w, self._w), distance(space, x, self._x))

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

    def _record(self, move: Move | None) -> None:
        """Enter the latest evaluation in the history, unless a probe has had to do that."""
        x, self._unrecorded = self._unrecorded, None
        if x is None:
            return
        _, gain, sigma, depth, damping, events = Move(x) if move is None else move
        step = step_from({
            "evaluation": len(self._history) + 1, "residual": self._residuals[-1],
            "gain": gain, "sigma": sigma, "depth": depth, "damping": damping, "events": events,
            "seconds": time.perf_counter() - self._clock,
        })  # fmt: skip
        self._history.append(step)
        if self._callback is not None or self._shared:
            self._report(step, x)
        self._clock = time.perf_counter()

    def _report(self, step: Step, x: Array) -> None:
        health = Health.WELL
        if self._callback is not None:
            try:
                self._callback(step, self._shown(x))
            except StopIteration:
                health = Health.STOPPED
        if self._agree(health) is Health.STOPPED:
            message = f"the callback stopped the run at evaluation {step.evaluation}"
            self._stopped = Status.STOPPED, message

    def _shown(self, x: Array) -> Any:
        try:
            return self._problem.layout.argument(x)
        except self._problem.domain_errors:  # The state's own constructor refuses these numbers.
            return self._problem.layout.argument(self._examiner.best)

    def _agree(self, health: Health) -> Health:
        health = self._team.agree(health, self.error)
        if health is Health.INTERRUPTED:
            raise KeyboardInterrupt
        return health

    def _operator_state(self) -> dict[str, Any] | None:
        if not self._problem.has_memory:
            return None
        state: dict[str, Any] = copy.deepcopy(self._problem.operator.state())
        return state

    def _state(self, operator_state: dict[str, Any] | None) -> dict[str, Any]:
        """Return the run as it stood just before the latest evaluation, which a resume repeats."""
        return self._examiner.state() | {
            "x": self._x,
            "history": [dataclasses.asdict(step) for step in self._history],
            "previous": self._previous,
            "method": self._method.state(),
            "operator": operator_state,
        }

    def _restore(self, state: dict[str, Any]) -> None:
        problem, examiner = self._problem, self._examiner
        examiner.restore(state)
        self._x, examiner.best = (problem.feasible(state[key]) for key in ("x", "best"))
        norm, precision = problem.space.norm, problem.layout.precision
        for point, saved in ((self._x, state["x"]), (examiner.best, state["best"])):
            if norm(point - saved) > math.sqrt(precision) * norm(saved):
                raise ValueError("the checkpoint's points are outside this run's feasible set")
        self._history = [Step(**s | {"events": tuple(s["events"])}) for s in state["history"]]
        self._residuals = [step.residual for step in self._history]
        if examiner.weights is not None:
            self._measure_by(examiner.weights)
        self._previous = state.get("previous")
        self._method.restore(state["method"])
        if state["operator"] is not None and problem.has_memory:
            problem.operator.restore(state["operator"])
