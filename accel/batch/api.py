"""`accel.solve_batch`."""

import dataclasses
import warnings
from collections.abc import Callable
from typing import Any

from accel.batch.lockstep import Lockstep
from accel.batch.members import BatchMap
from accel.result import BatchResult, ConvergenceError
from accel.states.gradients import DROPPED
from accel.states.problem import Recoverable
from accel.stopping.limits import Limits


def solve_batch(
    operator: Callable[..., Any],
    x0: Any,
    args: tuple[Any, ...] = (),
    *,
    rtol: float = 1e-8,
    atol: float = 0.0,
    max_evaluations: int = 1000,
    bounds: tuple[Any, Any] | None = None,
    raise_on_failure: bool = True,
    recover: Recoverable = (),
) -> BatchResult:
    """Solve many separate problems x = g(x), each as `accel.solve` would.

    The first axis of x0 and of each argument numbers the members. Each has its own history,
    stopping test and status. g is given the unfinished members only, with the arguments sliced
    alike, and no member's value may depend on another's x. Data that all share goes by closure.

    Args:
        operator: The map, called as ``g(x, *args)``.
        x0: The starts: an array, or a container of arrays, of any kind that `accel.solve` takes.
        args: Arrays, tables or lists with an entry for each member, or containers of those.
        rtol: The tolerance relative to each member's first residual.
        atol: The absolute tolerance.
        max_evaluations: The most calls of g for each member.
        bounds: ``(lower, upper)``, each None, a number, or an array that broadcasts to x0.
        raise_on_failure: If false, the result is returned though some members have failed.
        recover: More exception classes that mean that g cannot be evaluated for some member.

    Warns:
        UserWarning: For each of the result's `notices`.

    Raises:
        ConvergenceError: Some members did not converge. It names them, and carries the result.
    """
    limits, g = Limits(rtol, atol, max_evaluations), BatchMap(operator, x0, args, recover)
    run = Lockstep(g.starts, g.form, limits, None if bounds is None else g.bounds(bounds))
    raised: dict[int, Exception] = {}
    while len(run.members):
        values, errors = g(run.members, run.points)
        if (
            not run.rounds
            and len(errors) == len(values)
            and isinstance(first := errors[min(errors)], ValueError)
        ):
            raise first  # No start will do, so the map is at fault.
        run.tell(values, errors)
        raised |= errors
    result = run.result()
    notices = (*[DROPPED] * g.drops_gradients, *result.notices)
    result = dataclasses.replace(result, x=g.answer(result.x), notices=notices)
    if raise_on_failure and not result.converged.all():
        causes = (error for member, error in raised.items() if not result.converged[member])
        raise ConvergenceError(result) from next(causes, None)
    for notice in notices:
        warnings.warn(notice, stacklevel=2)
    return result
