"""Equilibration: the stress nearest to η·Du that balances the loads exactly."""

import contextlib
import dataclasses
from typing import NamedTuple

import numpy as np

from accel.toolkit import Array
from accel_flow.engines.backend import LinearSolveError
from accel_flow.fem.terms.term import Iterate
from accel_flow.solvers.bordered import solve_bordered
from accel_flow.solvers.linear import SaddlePointSolver

_RTOL = 1e-4  # Of what the iteration left, for a solver that iterates


class Balance(NamedTuple):
    """A stress, with the pressure, the multipliers and the `Response.inner` that it balances."""

    stress: Array
    p: Array
    multipliers: Array
    inner: Array | float


def equilibrated(linear: SaddlePointSolver, at: Iterate, p: Array) -> Balance:
    """Return the balanced stress of a solution.

    In a plug, η·Du converges far later than the velocity. One more solve with the last step's
    matrix mends that. It is no step of the iteration, and is not counted.
    """
    stokes, counts = linear.stokes, dataclasses.replace(linear.counts)
    response, tangent = stokes.response(at), linear.prepared or stokes.frozen(at)
    if stokes.boundary.closed:  # The whole pressure is to have a mean of zero.
        p = p - sum(term.mean_pressure(at) for term in stokes.terms)
    balance = Balance(np.asarray(response.stress), p, at.multipliers, response.inner)
    with contextlib.suppress(LinearSolveError):
        rhs, lacking = stokes.residual(at.strain, response, p), np.zeros_like(at.multipliers)
        w, dp, more = solve_bordered(linear, tangent, rhs, lacking, _RTOL)
        change = stokes.linear_response(tangent, w, stokes.elements.strain(w))
        balance = Balance(
            balance.stress + change.stress,
            p + dp,
            at.multipliers + more,
            balance.inner + change.inner,
        )
    linear.counts = counts
    return balance
