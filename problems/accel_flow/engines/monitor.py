"""A monitor of a Krylov solve, which shows its progress and ends it early if it stalls."""

from collections.abc import Callable
from typing import Any

from petsc4py import PETSc

_WINDOW = 60


class StallMonitor:
    """A convergence test to follow PETSc's own.

    A solve has stalled if, at its latest pace, it would take over twice the iterations allowed.
    """

    def __init__(self) -> None:
        self.begin(lambda text: False)

    def begin(self, report: Callable[[str], bool]) -> None:
        """Start on a new solve; see `inner_loop`."""
        self._report, self._norms, self.stall = report, list[float](), ""

    def __call__(self, ksp: Any, iteration: int, norm: float) -> Any:
        reasons, norms = PETSc.KSP.ConvergedReason, self._norms
        norms.append(norm)
        left = norm / (norms[0] or 1)
        if self._report(f"Krylov iteration {iteration}, at {left:.1e}"):
            return reasons.DIVERGED_NULL
        rtol, _, _, most = ksp.getTolerances()
        if len(norms) > _WINDOW and norms[-1 - _WINDOW]:
            pace = min(norm / norms[-1 - _WINDOW], 1) ** (1 / _WINDOW)
            if left * pace ** (2 * most - iteration) > rtol:
                self.stall = (
                    f"the iterative solver stalled at {left:.1e} of the residual, "
                    f"after {iteration} iterations"
                )
                return reasons.DIVERGED_MAX_IT
        return reasons.ITERATING
