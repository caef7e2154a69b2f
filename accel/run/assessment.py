"""A run's result, with what is known of the point that it returns."""

import sys
from collections.abc import Sequence

from accel.result import Result, Status, Step
from accel.run.driver import Driver
from accel.spaces import distance, moved_norm
from accel.states.problem import FlatProblem
from accel.stopping.accuracy import REPELS, UNCHECKED, UNVERIFIED, error_from_history, on_error
from accel.stopping.limits import Limits
from accel.stopping.verdict import Verdict


def result_of(
    driver: Driver, problem: FlatProblem, steps: Sequence[Step], verdict: Verdict, limits: Limits
) -> Result:
    """Return the result of a run that has ended."""
    error, notices = _assessed(driver, problem, steps, verdict, limits)
    return Result(
        x=problem.layout.answer(driver.progress.best),
        residual=driver.progress.least,
        status=verdict.status,
        message=verdict.message,
        history=tuple(steps),
        repels=driver.check.repels,
        notices=(*problem.notices, *notices),
        error=error,
    )


def _assessed(
    driver: Driver, problem: FlatProblem, steps: Sequence[Step], verdict: Verdict, limits: Limits
) -> tuple[float | None, list[str]]:
    """Return the point's error, and the notices on it."""
    if verdict.status is Status.INTERRUPTED:  # The ranks may be out of step.
        return None, []
    x, precision, check = driver.progress.best, problem.layout.precision, driver.check
    way, size = distance(problem.space, x, problem.x0), problem.space.norm(x)
    error = check.error
    # In single precision, differences are too coarse to overrule the history.
    if error is None or precision > sys.float_info.epsilon:
        moved = moved_norm(problem.space, x, x - problem.x0) if way else size
        residual = max(driver.progress.least, precision * moved / 4)
        estimate = error_from_history(steps, residual, way)
        error = max(error or 0.0, estimate or 0.0, check.foreseen) or estimate
    if verdict.status is not Status.CONVERGED:
        return error, []
    notices = [REPELS] * check.repels
    if limits.verify and check.error is None:
        notices.append(UNVERIFIED)
    elif check.is_cut_short and not check.repels:
        notices.append(UNCHECKED)
    return error, [*notices, *on_error(error, way, size, limits, precision)]
