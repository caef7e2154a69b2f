"""The tolerances and the budget of a run."""

import math
from dataclasses import dataclass

from accel.result import Status
from accel.stopping.progress import Progress
from accel.system.options import check_choice, check_integer, check_number

# A first residual counts as no more than this many lengths of x.
MOST_FIRST = 10  # test_a_start_near_a_repelling_point_leaves_it
_LEAST_PATIENCE = 200


@dataclass(frozen=True)
class Limits:
    """What the caller asked for."""

    rtol: float
    atol: float
    max_evaluations: int
    verify: bool = False
    for_derivative: bool = False  # Then an error in x matters sooner.

    def __post_init__(self) -> None:
        check_number("rtol", self.rtol, least=0)
        check_number("atol", self.atol, least=0)
        check_choice("verify", self.verify, (False, True))
        check_integer("max_evaluations", self.max_evaluations, 1)

    def tolerance(self, first: float, x_norm: float = math.inf) -> float:
        """Return the residual to reach, given the first one and the length of x."""
        most = MOST_FIRST * x_norm
        return self.atol + self.rtol * (most if most < first else first)

    def failure(self, progress: Progress, latest: float) -> Status | None:
        """Tell which limit, if any, ends a run that has not converged."""
        if len(progress.residuals) < self.max_evaluations:
            return None  # A front may travel for long at one residual.
        if progress.has_blown_up(latest):
            return Status.DIVERGED
        is_stuck = progress.since_best > max(_LEAST_PATIENCE, self.max_evaluations // 2)
        return Status.STAGNATED if is_stuck else Status.MAX_EVALUATIONS
