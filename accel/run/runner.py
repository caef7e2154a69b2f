"""A whole run: it answers the driver, and between two steps records, saves and heeds signals."""

import copy
import functools
import math
import os
from pathlib import Path
from typing import Any

from accel.accelerators.auto.strategy import Auto
from accel.method.interface import Point
from accel.method.memory_use import MemoryBase, use_of
from accel.method.scaling import ScaledMethod
from accel.protocols import Accelerator
from accel.result import Result, Status
from accel.run.assessment import result_of
from accel.run.checkpoint import Checkpoints
from accel.run.consensus import Consensus
from accel.run.driver import Driver, Request
from accel.run.evaluation import Evaluator
from accel.run.recording import Callback, Recorder
from accel.spaces import Array
from accel.states.problem import FlatProblem, offers
from accel.stopping.convergence import ConvergenceTest
from accel.stopping.limits import Limits
from accel.stopping.verdict import Verdict
from accel.system import signals
from accel.system.mpi import world
from accel.system.words import counted

_DEFAULT = Auto()
_ON_THEIR_WAY = Status.CONVERGED, Status.STOPPED, Status.MAX_EVALUATIONS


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
        memory: MemoryBase | None = None,
    ) -> None:
        self._limits = limits
        self._problem, self._recorder = problem, Recorder(problem, callback)
        if accelerator is None:
            own = offers(problem.operator, "accelerator")
            accelerator = problem.operator.accelerator() if own else _DEFAULT
        assert accelerator is not None
        self.accelerator = accelerator
        self._consensus = Consensus(problem.space.comm)
        self._is_shared = problem.space.comm is not None
        self._evaluator = Evaluator(problem, self._consensus)
        context = self._evaluator.context(limits.max_evaluations)
        self._use = use_of(memory, problem.layout, context)
        method = ScaledMethod(accelerator, context, self._use)
        if offers(problem.operator, "begin"):
            problem.operator.begin(accelerator)
        self._test = ConvergenceTest(problem, limits)
        self._driver = Driver(problem, method, self._test, limits.max_evaluations, limits.verify)
        self._checkpoints = None
        self._start: dict[str, Any] | None = None  # The state, until the first step has been made
        if checkpoint is not None or resume is not None:
            method.state()  # A stepper that cannot be saved says so now.
            target = None if checkpoint is None else Path(checkpoint)
            self._checkpoints = Checkpoints(target, problem, accelerator, label, memory is not None)
            if resume is not None:
                self._restore(self._checkpoints.load(Path(resume)))
            self._start = self._state(self._operator_state())

    @property
    def error(self) -> Exception | None:
        """What g raised at its last call, if it did."""
        return self._evaluator.error

    def finish(self) -> Result:
        """Iterate until the run ends, and return how it did."""
        driver, steps, is_sound = self._driver, self._recorder.steps, False
        try:
            with signals.at_once(True):
                if self._signalled():
                    raise KeyboardInterrupt
                verdict = self._iterate()
            is_sound = verdict.status in _ON_THEIR_WAY and not driver.check.repels
        except BaseException as error:
            self._consensus.leave(error)
            if not signals.interrupts(error):
                raise
            if self._checkpoints is not None and self._start is not None:
                self._checkpoints.save_start(self._start)
            message = f"interrupted after {counted(len(steps), 'evaluation')}"
            verdict = Verdict(Status.INTERRUPTED, message)
        finally:
            signals.hold(self._checkpoints, False)
            self._consensus.close()
            driver.close()
            if self._use is not None:
                self._use.end(is_sound)
        return result_of(driver, self._problem, steps, verdict, self._limits)

    def _iterate(self) -> Verdict:
        driver, stopped = self._driver, False
        # Most runs have no file, signal or other rank to attend to, and their steps are short.
        attended = self._is_shared or self._checkpoints is not None or signals.are_caught()
        self._recorder.start_clock()
        request = driver.ask()
        while request is not None and not stopped:
            if request.w is None:
                driver.tell(self._evaluator.probe(request.x))
                stopped = self._record(request.x)
                del request  # Its x is freed before the next probe's is made.
                request = driver.ask()
                continue
            if attended:
                self._attend(request)
            else:
                driver.tell(self._evaluator.iterate(request))
            x = request.x
            request, self._start = driver.ask(), None
            stopped = self._record(x)
        while request is not None and request.w is None:  # The test must do without its probes.
            request = driver.ask()
        message = f"the callback stopped the run at evaluation {len(self._recorder.steps)}"
        return driver.verdict or Verdict(Status.STOPPED, message)

    def _attend(self, request: Request) -> None:
        """Answer a request, save the run if that is due, and stop if there was a signal."""
        driver, checkpoints = self._driver, self._checkpoints
        operator_state = None if checkpoints is None else self._operator_state()
        found = self._evaluator.iterate(request)
        point, signalled = found if isinstance(found, Point) else None, self._signalled()
        if point is None and signalled:  # g may have failed because of the signal.
            raise KeyboardInterrupt
        if checkpoints is not None:
            checkpoints.verify(point)
        driver.tell(found)
        if point is None:
            return
        if checkpoints is not None:
            final = driver.may_end or self._test.failure(driver.progress, point.norm) is not None
            state = functools.partial(self._state, operator_state)
            checkpoints.save(point, state, final or signalled)
        if signalled or (signals.due() and world() is None):  # One may come during the save.
            self._record(request.x)
            raise KeyboardInterrupt

    def _record(self, x: Array) -> bool:
        """Enter the latest evaluation, and tell whether the callback of some rank said stop."""
        stops = self._recorder.record(x, self._driver.move, self._driver.progress)
        return self._consensus.any_stops(stops) if self._is_shared else stops

    def _signalled(self) -> bool:
        signals.reclaim()
        return self._consensus.any_stops(signals.due(besides=self._checkpoints))

    def _operator_state(self) -> dict[str, Any] | None:
        if not self._problem.has_memory:
            return None
        state: dict[str, Any] = copy.deepcopy(self._problem.operator.state())
        return state

    def _state(self, operator_state: dict[str, Any] | None) -> dict[str, Any]:
        """Return the run as it stood just before the latest evaluation, which a resume repeats."""
        history = self._recorder.state()
        return self._driver.state() | {"history": history, "operator": operator_state}

    def _restore(self, state: dict[str, Any]) -> None:
        problem, progress = self._problem, state["progress"]
        state["x"], progress["best"] = map(self._feasible, (state["x"], progress["best"]))
        self._recorder.restore(state["history"])
        self._evaluator.is_first = not state["history"]
        self._driver.restore(state, [step.residual for step in self._recorder.steps])
        if state["operator"] is not None and problem.has_memory:
            problem.operator.restore(state["operator"])

    def _feasible(self, saved: Array) -> Array:
        point, norm = self._problem.feasible(saved), self._problem.space.norm
        if norm(point - saved) > math.sqrt(self._problem.layout.precision) * norm(saved):
            raise ValueError("the checkpoint's points are outside this run's feasible set")
        return point
