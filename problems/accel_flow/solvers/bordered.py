"""The bordered system of a flow with given flow rates, by block elimination (Keller, 1977)."""

import numpy as np

from accel.toolkit import Array
from accel_flow.engines.backend import LinearSolveError
from accel_flow.fem.terms.term import Tangent
from accel_flow.solvers.linear import SaddlePointSolver

_RTOL = 1e-5  # The solutions of a bordered system partly cancel.


def solve_bordered(
    linear: SaddlePointSolver,
    tangent: Tangent,
    rhs: Array,
    lacking: Array,
    rtol: float,
    loose: bool = False,
) -> tuple[Array, Array, Array]:
    """Return the changes of the velocity, the pressure and the multipliers that remove `rhs`.

    The flow rates gain what is `lacking`. That takes one more substitution for each multiplier.
    """
    stokes, loads = linear.stokes, linear.stokes.loads
    if not loads.unit_loads:
        return *linear.solve(tangent, rhs, rtol, loose), np.zeros(0)
    rtol, none = min(rtol, _RTOL), np.zeros(stokes.elements.pressure.owned)
    sides = [rhs, *(np.append(stokes.free_part(unit.total), none) for unit in loads.unit_loads)]
    solves = linear.counts.linear_solves
    w, dp = map(np.array, zip(*(linear.solve(tangent, side, rtol) for side in sides), strict=True))
    linear.counts.linear_solves = solves + 1
    works = np.array([loads.work(velocity) for velocity in w])
    try:
        more = np.linalg.solve(works[1:].T, lacking - works[0])
    except np.linalg.LinAlgError:
        raise LinearSolveError("no pressure can drive the flow rates that are given") from None
    return w[0] + more @ w[1:], dp[0] + more @ dp[1:], more
