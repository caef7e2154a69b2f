"""The tolerances and the budget of a run."""

import math
from dataclasses import dataclass

from accel.result import Status
from accel.stopping.progress import Progress
from accel.system.options import check_choice, check_integer, check_number

_MOST_FIRST = 10  # A first residual counts as no more than this many lengths of x.
_DIVERGENCE = 1e30
_LEAST_PATIENCE = 200


@dataclass(frozen=True)
class Limits:
    """What the caller asked for."""

    rtol: float
    atol: float
    max_evaluations: int
    verify: bool = False

    def __post_init__(self) -> None:
        check_number("rtol", self.rtol, least=0)
        check_number("atol", self.atol, least=0)
        check_choice("verify", self.verify, (False, True))
        check_integer("max_evaluations", self.max_evaluations, 1)

    def tolerance(self, first: float, x_norm: float = math.inf) -> float:
        """Return the residual to reach, given the first one and the length of x."""
        most = _MOST_FIRST * x_norm
        return self.atol + self.rtol * (most if most < first else first)

    def failure(self, progress: Progress, latest: float) -> Status | None:
        """Tell which limit, if any, ends a run that has not converged."""
        count, first = len(progress.residuals), progress.residuals[0]
        if _DIVERGENCE * first < latest < math.inf:
            return Status.DIVERGED
        if count > _LEAST_PATIENCE and progress.since_best > max(
            _LEAST_PATIENCE, self.max_evaluations // 2
        ):
            return Status.STAGNATED
        return Status.MAX_EVALUATIONS if count >= self.max_evaluations else None
