"""The driver asks for points and is told g there, so that any loop can serve it."""

import threading

import numpy as np
import pytest

import accel
from accel.method.interface import Context, Point
from accel.method.scaling import ScaledMethod
from accel.run.driver import Driver
from accel.states.problem import FlatProblem
from accel.stopping.convergence import ConvergenceTest
from accel.stopping.limits import Limits
from accel.toolkit import Method, Move, Strategy
from support import families


def driver_from(x0):
    problem = FlatProblem(lambda x: pytest.fail("the driver called g"), x0)
    context = Context(
        space=problem.space, size=len(x0), precision=np.finfo(float).eps, max_steps=1000, signs=True
    )
    test = ConvergenceTest(problem, Limits(1e-8, 0.0, 1000))
    return Driver(problem, ScaledMethod(accel.Auto(), context), test, 1000)


def test_drivers_in_lock_step_ask_for_the_points_and_probes_of_single_solves():
    cases = [families.competing_species(seed) for seed in range(6)]
    drivers, probes = [driver_from(case.x0) for case in cases], 0
    while asked := [(c, d, r) for c, d in zip(cases, drivers, strict=True) if (r := d.ask())]:
        for case, driver, request in asked:
            gx = case.g(request.x.copy())
            driver.tell(Point(request.x, gx, gx - request.x, accel.Space().norm(gx - request.x)))
            probes += request.w is None
    assert probes
    for case, driver in zip(cases, drivers, strict=True):
        alone = accel.solve(case.g, case.x0)
        assert driver.verdict.status == alone.status
        assert driver.progress.residuals == pytest.approx(alone.residuals, rel=1e-3, abs=1e-12)


class Asking(Strategy):
    """The plain iteration, with a `repels` that calls for its probes."""

    def __init__(self, repels):
        self._repels = repels

    def start_method(self, context):
        class Plain(Method):
            def advance(self, point):
                return Move(point.gx)

            repels = staticmethod(self._repels)

        return Plain()


def by_differences(point, probe):
    sides = [probe(point.x + 1e-4 * unit) for unit in np.eye(2)]
    return any(side.norm > 0 and side.w @ (side.x - point.x) > 0 for side in sides)


def saddle(x):
    return np.array([2 * x[0], 1 + x[1] / 2])


def test_a_plugins_probes_are_counted_and_g_stays_in_the_callers_thread():
    threads = set()

    def g(x):
        threads.add(threading.current_thread())
        return saddle(x)

    with pytest.warns(UserWarning, match="repels"):
        result = accel.solve(g, np.zeros(2), accelerator=Asking(by_differences))
    assert [step.events for step in result.history[-3:]] == [
        (),
        *[("checked whether the fixed point repels",)] * 2,
    ]
    assert threads == {threading.current_thread()}


def test_an_error_in_a_plugins_probing_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        accel.solve(saddle, np.zeros(2), accelerator=Asking(lambda point, probe: 1 / 0))


def test_an_interrupt_during_a_plugins_probe_leaves_no_thread_waiting():
    def g(x):
        if x[0]:
            raise KeyboardInterrupt
        return saddle(x)

    before = set(threading.enumerate())
    with pytest.raises(accel.Interrupted):
        accel.solve(g, np.zeros(2), accelerator=Asking(by_differences))
    for thread in set(threading.enumerate()) - before:
        thread.join(10)
    assert set(threading.enumerate()) <= before
