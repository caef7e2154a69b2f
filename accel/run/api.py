"""`accel.solve`: the one call that most users make."""

import os
import warnings
from collections.abc import Callable
from contextlib import nullcontext
from typing import Any

from accel.memory.memory import Memory
from accel.protocols import Accelerator, FixedPointOperator
from accel.result import ConvergenceError, Interrupted, Result, Status
from accel.run.recording import Callback
from accel.run.runner import Run
from accel.run.stages import Resume, run_stages
from accel.spaces import Space
from accel.states.problem import FlatProblem, Recoverable
from accel.stopping.limits import Limits
from accel.system import signals
from accel.system.handlers import INTERRUPTS, Handlers


def solve(
    operator: FixedPointOperator | Callable[..., Any],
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
    args: tuple[Any, ...] = (),
    merit: Callable[..., float] | None = None,
    recover: Recoverable = (),
    verify: bool = False,
    memory: Memory | None = None,
) -> Result:
    """Find x with g(x) = x.

    The run converges when ‖g(x) − x‖ ≤ atol + rtol·‖g(x0) − x0‖, or when that residual is down
    to the rounding error of x. A first residual counts as 10·‖x‖ at most. Unless the space has a
    weight, each entry's residual must also be within atol + 100·rtol times its own size.

    Args:
        operator: The map g.
        x0: The start: a number or an array of NumPy, pandas, xarray, JAX, PyTorch or PETSc, or
            dicts, dataclasses, lists and tuples of those. It is never changed. g is given the
            same kind, but a list or tuple that forms one array arrives as that array. The default
            is the operator's own.
        accelerator: The strategy. The default is the operator's own, else `Auto`.
        rtol: The tolerance relative to the first residual.
        atol: The absolute tolerance.
        max_evaluations: The most calls of g.
        space: The inner product. The default is the operator's own, else Euclidean.
        callback: Called as ``callback(step, x)`` after each evaluation, with a copy of x.
            Raise ``StopIteration`` in it to end the run.
        raise_on_failure: If false, a run that fails returns its result instead of raising.
        bounds: ``(lower, upper)``, each None, a number or of x's structure. g sees no point
            outside.
        projection: Maps a point to a feasible one before g sees it.
        checkpoint: A file to which the run is saved as it goes, and before Ctrl-C or SIGTERM
            ends it.
        resume: A checkpoint to go on from. Give the same map, start and accelerator as before.
        args: Passed to g and to the merit function after x.
        merit: A function of x that a plain step lowers. The default is the operator's own.
        recover: More exception classes that mean that g cannot be evaluated at a point.
        verify: Measure g′ at the answer, at about the cost of another solve. The result's `error`
            and `repels` then rest on that, and a notice says if the point is not isolated.
        memory: What related solves have learned. This one uses it, and adds to it.

    Warns:
        UserWarning: For each of the result's `notices`.

    Raises:
        ConvergenceError: The run did not converge. It carries the result.
        Interrupted: Ctrl-C ended the run. It is a ``KeyboardInterrupt`` and carries the result.
    """
    limits = Limits(rtol, atol, max_evaluations, verify)
    starts = iter([x0])  # Each later stage has a start of its own.

    def build(resume: Resume) -> Run:
        problem = FlatProblem(
            operator, next(starts, None), space,
            bounds=bounds, projection=projection, args=args, merit=merit, recover=recover,
        )  # fmt: skip
        return Run(
            problem,
            accelerator,
            limits,
            callback=callback,
            checkpoint=checkpoint,
            resume=resume,
            memory=memory,
        )

    handlers = Handlers(INTERRUPTS)
    try:
        with nullcontext() if checkpoint is None else signals.caught(then_end=True):
            run, result = run_stages(operator, build, resume)
            if result.status is Status.INTERRUPTED:
                raise Interrupted(result) from None
    finally:
        handlers.restore()
    if raise_on_failure and result.status not in (Status.CONVERGED, Status.STOPPED):
        raise ConvergenceError(result) from run.error
    for notice in result.notices:
        warnings.warn(notice, stacklevel=2)
    return result
