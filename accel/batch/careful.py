"""A member in doubt, which is solved again from its start exactly as `accel.solve` would."""

import dataclasses
import math

import numpy as np

from accel.accelerators.auto.strategy import Auto
from accel.batch.form import Form
from accel.method.interface import Point
from accel.method.scaling import ScaledMethod
from accel.result import Result
from accel.run.assessment import result_of
from accel.run.consensus import Consensus
from accel.run.driver import Driver
from accel.run.evaluation import Evaluator
from accel.run.recording import Recorder
from accel.spaces import Array, distance
from accel.states.problem import FlatProblem
from accel.stopping.convergence import ConvergenceTest
from accel.stopping.limits import Limits


class CarefulRun:
    """The default's driver for one member.

    Attributes:
        point: Where it wants g, until it has a `result`. That has a flat x.
    """

    def __init__(
        self, start: Array, form: Form, limits: Limits, bounds: tuple[Array, Array] | None
    ) -> None:
        def state(row: Array) -> object:
            arrays = form.arrays(row)
            return arrays[0] if len(arrays) == 1 else dict(enumerate(arrays))

        sides = bounds and (state(bounds[0]), state(bounds[1]))
        # Its map is never called.
        self._problem = problem = FlatProblem(np.copy, state(start), bounds=sides)
        method = ScaledMethod(
            Auto(), Evaluator(problem, Consensus(None)).context(limits.max_evaluations)
        )
        test = ConvergenceTest(problem, limits)
        self._driver = Driver(problem, method, test, limits.max_evaluations)
        self._limits, self._recorder = limits, Recorder(problem, None)
        self._request = self._driver.ask()
        assert self._request is not None
        self.point = self._request.x
        self.result: Result | None = None

    def tell(self, found: Array | Exception | None) -> None:
        """Take g at the `point`, or what it raised."""
        driver, request = self._driver, self._request
        assert request is not None
        if isinstance(found, np.ndarray):
            w = np.empty_like(found) if request.w is None else request.w
            norm = distance(self._problem.space, found, request.x, w)
            driver.tell(Point(request.x, found, w, norm) if math.isfinite(norm) else None)
        else:
            driver.tell(found)
        if request.w is None:  # What was made of a probe is known at once.
            self._recorder.record(request.x, driver.move, driver.progress)
        self._request = driver.ask()
        if request.w is not None:
            self._recorder.record(request.x, driver.move, driver.progress)
        if self._request is None:
            assert driver.verdict is not None
            driver.close()
            steps = self._recorder.steps
            result = result_of(driver, self._problem, steps, driver.verdict, self._limits)
            self.result = dataclasses.replace(result, x=driver.progress.best)
        elif self._request.overflowed:
            self.tell(None)
        else:
            self.point = self._request.x
