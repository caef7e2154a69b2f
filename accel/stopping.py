"""When a run has converged, and when it never will."""

import math
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from accel.options import check_integer, check_number
from accel.result import Status

Verdict = tuple[Status, str]

# A residual is rounding error within this many units in the last place of ‖x‖. Maps with long
# sums are noisier, so a wider band counts once the residual has stopped falling.
_ULPS, _NOISY_ULPS, _NOISY_WAIT = 4, 64, 8
_DIVERGENCE = 1e30
_LEAST_PATIENCE = 200


@dataclass(frozen=True)
class Stopping:
    """The stopping test and the limits of a run."""

    rtol: float
    atol: float
    max_evaluations: int

    def __post_init__(self) -> None:
        check_number("rtol", self.rtol, least=0)
        check_number("atol", self.atol, least=0)
        check_integer("max_evaluations", self.max_evaluations, 1)

    def tolerance(self, first: float) -> float:
        """Return the residual to reach, given the first one."""
        return self.atol + self.rtol * first

    def success(
        self,
        residual: float,
        first: float,
        rounding: float,
        since_best: int,
        within: Callable[[int], bool],
    ) -> Verdict | None:
        """Judge the latest residual. `rounding` is ‖x‖ times the precision of x's type.

        `within(n)` tells whether each entry of the residual is within n units of its own rounding.
        Without that, one large unknown would hide the others while they still converge.
        """
        if residual <= self.tolerance(first):
            return Status.CONVERGED, f"the residual {residual:.3g} met the tolerance"
        if (
            residual <= sys.float_info.min
            or (residual <= _ULPS * rounding and within(_NOISY_ULPS))
            or (residual <= _NOISY_ULPS * rounding and since_best >= _NOISY_WAIT)
        ):
            return Status.CONVERGED, f"the residual {residual:.3g} is at the rounding error of x"
        return None

    def failure(self, residuals: Sequence[float], best: float, since_best: int) -> Verdict | None:
        """Judge a run that has not converged."""
        count, first, latest = len(residuals), residuals[0], residuals[-1]
        reached = f"the best residual was {best:.3g} and the tolerance {self.tolerance(first):.3g}"
        if math.isfinite(latest) and latest > _DIVERGENCE * first:
            return Status.DIVERGED, (
                f"diverged: the residual grew from {first:.3g} to {latest:.3g}; "
                "try damping, another accelerator or a better start"
            )
        if since_best > max(_LEAST_PATIENCE, self.max_evaluations // 2):
            return Status.STAGNATED, (
                f"stagnated: no progress in {since_best} evaluations; {reached}. "
                "The map may have no fixed point nearby or within its bounds, "
                "or be too noisy for this tolerance"
            )
        if count >= self.max_evaluations:
            return Status.MAX_EVALUATIONS, (
                f"not converged in {count} evaluations: {reached}; "
                "allow more evaluations or try another accelerator"
            )
        return None
