"""What a run returns, and the exceptions that carry it."""

from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray


class Status(StrEnum):
    """How a run ended. Members compare equal to their lower-case names."""

    CONVERGED = "converged"
    MAX_EVALUATIONS = "max_evaluations"
    DIVERGED = "diverged"
    STAGNATED = "stagnated"
    NON_FINITE = "non_finite"
    FAILED = "failed"
    STOPPED = "stopped"
    INTERRUPTED = "interrupted"


@dataclass(frozen=True, kw_only=True)
class Step:
    """One evaluation of g, and the step that the accelerator took from it.

    Attributes:
        evaluation: Its number, from 1.
        residual: ‖g(x) − x‖; infinite where g failed.
        gain: θ = ‖w − Fγ‖/‖w‖, where a least-squares problem was solved; 1 for a plain step.
        sigma: ‖w − w_old‖/‖x − x_old‖. The paper's σ_k is the least of these in the window.
        depth: The number of history columns that the step used.
        damping: The step's β.
        events: What was dropped, restarted or rejected, and why.
        seconds: The time that the evaluation and the step took.
    """

    evaluation: int
    residual: float
    gain: float | None = None
    sigma: float | None = None
    depth: int = 0
    damping: float | None = None
    events: tuple[str, ...] = ()
    seconds: float = 0.0


def step_from(fields: dict[str, Any]) -> Step:
    """Return ``Step(**fields)``, given all of them, in a fifth of a frozen constructor's time."""
    step = object.__new__(Step)
    object.__setattr__(step, "__dict__", fields)
    return step


@dataclass(frozen=True, kw_only=True)
class Result:
    """The outcome of `accel.solve`.

    Attributes:
        x: The point whose residual met the test; after a failure, the best one seen.
        residual: ‖g(x) − x‖ at that point.
        status: How the run ended.
        message: The same in words, with what to try after a failure.
        history: One `Step` for each call of g.
        repels: Whether the plain iteration, however damped, is known to leave `x`.
        notices: Sentences that the caller should read.
        error: The estimated distance from `x` to the fixed point, in the space's norm. It is None
            if the run gives no basis, and infinite if the fixed point is known not to be isolated.
    """

    x: Any
    residual: float
    status: Status
    message: str
    history: tuple[Step, ...] = field(repr=False)
    repels: bool = False
    notices: tuple[str, ...] = ()
    error: float | None = None

    @property
    def converged(self) -> bool:
        """Whether the residual test held at `x`."""
        return self.status is Status.CONVERGED

    @property
    def evaluations(self) -> int:
        """The calls of g, the first included."""
        return len(self.history)

    @property
    def residuals(self) -> list[float]:
        """‖g(x) − x‖ at each call of g."""
        return [step.residual for step in self.history]


@dataclass(frozen=True, kw_only=True, eq=False)
class BatchResult:
    """The outcome of `accel.solve_batch`. Each array has an entry for each member.

    Attributes:
        x: Of x0's own kind. A member that has failed has the best point that is known of it.
        converged: Whether the residual test held.
        status: How each member ended, as a `Status`.
        evaluations: The calls of g in which it took part.
        residual: ‖g(x) − x‖.
        repels: Whether the plain iteration, however damped, is known to leave its x.
        message: Which members failed, and why.
        notices: Sentences that the caller should read.
    """

    x: Any
    converged: NDArray[np.bool_]
    status: NDArray[Any]
    evaluations: NDArray[np.int64]
    residual: NDArray[np.float64]
    repels: NDArray[np.bool_]
    message: str
    notices: tuple[str, ...] = ()


class _CarriesResult(BaseException):
    result: Any

    def __init__(self, result: Result | BatchResult) -> None:
        # The result is the only argument, so that the exception survives a process pool.
        super().__init__(result)
        self.result = result

    def __str__(self) -> str:
        return str(self.result.message)


class ConvergenceError(_CarriesResult, RuntimeError):
    """The run ended without converging. `result` has the best point, and all else that is known."""


class Interrupted(_CarriesResult, KeyboardInterrupt):
    """Ctrl-C ended the run. `result` has the best point so far and the history."""
