"""The tolerances and the budget of a run."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from accel.options import check_integer, check_number
from accel.result import Status

Verdict = tuple[Status, str]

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

    def failure(
        self,
        count: int,
        first: float,
        latest: float,
        since_best: int,
        shortfall: Callable[[float], str],
    ) -> Verdict | None:
        """Judge a run that has not converged. `shortfall(first)` says how far it is from that."""
        if _DIVERGENCE * first < latest < math.inf:
            return Status.DIVERGED, (
                f"diverged: the residual grew from {first:.3g} to {latest:.3g}; "
                "try damping, another accelerator or a better start"
            )
        if since_best > _LEAST_PATIENCE and since_best > self.max_evaluations // 2:
            return Status.STAGNATED, (
                f"stagnated: no progress in {since_best} evaluations; {shortfall(first)}. "
                "The map may have no fixed point nearby or within its bounds, "
                "or be too noisy for this tolerance"
            )
        if count >= self.max_evaluations:
            return Status.MAX_EVALUATIONS, (
                f"not converged in {count} evaluations: {shortfall(first)}; "
                "allow more evaluations or try another accelerator"
            )
        return None
