"""The two solves behind a derivative, and what is said of them."""

import dataclasses
import warnings
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from accel.result import ConvergenceError, Interrupted, Result, Status
from accel.run.runner import Run
from accel.spaces import Space
from accel.states.gradients import DROPPED
from accel.states.problem import FlatProblem
from accel.stopping.accuracy import NOT_ISOLATED, REPELS
from accel.stopping.limits import Limits


class Task(NamedTuple):
    """The words before a failure or a notice, and the notices that do not concern this solve."""

    opening: str
    unsaid: tuple[str, ...]

    def warn(self, notices: Iterable[str]) -> None:
        """Pass on the notices that do."""
        for notice in notices:
            if not notice.endswith(self.unsaid):
                warnings.warn(self.opening + notice, stacklevel=4)


FORWARD = Task("", (DROPPED,))
LINEAR = Task(
    "In the linear problem for the derivative, which heeds rtol and not atol, and has no solution "
    "where the fixed point is singular: ",
    (DROPPED, REPELS, NOT_ISOLATED),  # The forward solve has said them.
)


def limits_for(precision: float, rtol: float | None, atol: float, max_evaluations: int) -> Limits:
    """Return the limits. The default tolerance is tight, as a derivative has two solves' errors."""
    default = 1e-10 if precision < 1e-10 else 1e-5
    return Limits(default if rtol is None else rtol, atol, max_evaluations, for_derivative=True)


def linear_limits(limits: Limits) -> Limits:
    """Return those of the linear problem, whose scale is not that of x."""
    return Limits(limits.rtol, 0.0, limits.max_evaluations)


def attempted(
    g: Callable[[Any], Any], x0: Any, limits: Limits, space: Space | None = None
) -> Result:
    """Run the default strategy, and return how it ended."""
    result = Run(FlatProblem(g, x0, space), None, limits).finish()
    if result.status is Status.INTERRUPTED:
        raise Interrupted(result)
    return result


def failure(result: Result, task: Task) -> ConvergenceError:
    """Return the error for a solve that has failed."""
    return ConvergenceError(dataclasses.replace(result, message=task.opening + result.message))


def solved(g: Callable[[Any], Any], x0: Any, limits: Limits, task: Task) -> Any:
    """Return the fixed point, or raise."""
    if not (result := attempted(g, x0, limits)).converged:
        raise failure(result, task)
    task.warn(result.notices)
    return result.x
