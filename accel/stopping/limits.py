"""The tolerances and the budget of a run."""

import math
from dataclasses import dataclass

from accel.result import Status
from accel.system.options import check_integer, check_number

_MOST_FIRST = 10  # A first residual counts as no more than this many lengths of x.
_DIVERGENCE = 1e30
_LEAST_PATIENCE = 200


@dataclass(frozen=True)
class Limits:
    """What the caller asked for."""

    rtol: float
    atol: float
    max_evaluations: int

    def __post_init__(self) -> None:
        check_number("rtol", self.rtol, least=0)
        check_number("atol", self.atol, least=0)
        check_integer("max_evaluations", self.max_evaluations, 1)

    def tolerance(self, first: float, x_norm: float = math.inf) -> float:
        """Return the residual to reach, given the first one and the length of x."""
        return self.atol + self.rtol * min(first, _MOST_FIRST * x_norm)

    def failure(self, count: int, first: float, latest: float, since_best: int) -> Status | None:
        """Tell which limit, if any, ends a run that has not converged in `count` evaluations."""
        if _DIVERGENCE * first < latest < math.inf:
            return Status.DIVERGED
        if since_best > _LEAST_PATIENCE and since_best > self.max_evaluations // 2:
            return Status.STAGNATED
        return Status.MAX_EVALUATIONS if count >= self.max_evaluations else None
