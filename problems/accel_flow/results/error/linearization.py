"""The equations linearized about a solution, for sensitivities by back-substitution."""

import dataclasses
from typing import NamedTuple

import numpy as np

from accel.toolkit import Array, total
from accel_flow.fem.geometry import contract
from accel_flow.fem.terms.term import Iterate, Response, Tangent
from accel_flow.results.error.goals import Goal
from accel_flow.results.fields import Fields
from accel_flow.solvers.linear import SaddlePointSolver

_RTOL = 1e-4  # For a solver that iterates
ROUGH, SHARP = 0.05, 1e-5  # Between the stiffness of the factorized tangent and of the true one


class Perturbation(NamedTuple):
    """A solution of the linearized equations, with its strain rate and its `Response`."""

    u: Array
    free: Array  # u without the motion of the boundary
    p: Array
    multipliers: Array
    strain: Array
    stress: Array
    inner: Array | float


class Linearization:
    """Solves with the tangent at a solution, or with its transpose. No such solve is counted.

    Newton's last factors serve, unless the tangent has changed since by more than `slack`, or is
    to be transposed.
    """

    def __init__(
        self, linear: SaddlePointSolver, fields: Fields, transposed: bool, slack: float = ROUGH
    ) -> None:
        self._linear, self._stokes = linear, linear.stokes
        stokes, at, self.tangent = linear.stokes, fields.iterate, fields.tangent
        if transposed and not stokes.has_energy:
            parts = self.tangent.parts
            self.tangent = Tangent({t.name: t.transposed(at, parts[t.name]) for t in stokes.terms})
        elif stokes.has_energy and linear.prepared and self._is_near(linear.prepared, at, slack):
            self.tangent = linear.prepared
        none = np.zeros(stokes.elements.pressure.owned)
        self._units = [
            self._solved(np.append(stokes.free_part(unit.total), none))
            for unit in stokes.loads.unit_loads
        ]

    def solve(self, rhs: Array, motion: Array | None, works: Array) -> Perturbation:
        """Return the answer to a load, while the boundary has this motion.

        `works` is what the unit loads are to do on the rest of the velocity.
        """
        stokes, elements = self._stokes, self._stokes.elements
        if motion is not None:
            strain = elements.strain(motion)
            response = stokes.linear_response(self.tangent, motion, strain)._replace(outer=0.0)
            rhs = rhs + stokes.residual(strain, response, np.zeros(elements.pressure.owned))
        solution, multipliers = self._solved(rhs), np.zeros(0)
        if self._units:  # Block elimination, as in `solve_bordered`
            done = np.array([stokes.loads.work(stokes.split(unit)[0]) for unit in self._units])
            lacking = works - stokes.loads.work(stokes.split(solution)[0])
            multipliers = np.linalg.solve(done.T, lacking)
            solution = solution + multipliers @ np.array(self._units)
        free, p = stokes.split(solution)
        u = free if motion is None else free + motion
        stress, inner, _ = stokes.linear_response(self.tangent, u, strain := elements.strain(u))
        return Perturbation(u, free, p, multipliers, strain, np.asarray(stress), inner)

    def adjoint(self, goal: Goal) -> Perturbation:
        """Return how much a force at each place changes a goal, up to its sign."""
        stokes, units = self._stokes, self._stokes.loads.unit_loads
        velocity = stokes.free_part(np.zeros_like(stokes.rest) + goal.velocity)
        rhs = np.append(velocity, np.zeros(stokes.elements.pressure.owned) + goal.pressure)
        works = -1.0 * (np.arange(len(units)) == goal.multiplier)
        if goal.motion is not None and units:
            works = -total(stokes.comm, np.array([unit.body @ goal.motion for unit in units]))
        return self.solve(rhs, goal.motion, works)

    def _solved(self, rhs: Array) -> Array:
        linear, counts = self._linear, dataclasses.replace(self._linear.counts)
        try:
            return np.concatenate(linear.solve(self.tangent, rhs, _RTOL))
        finally:
            linear.counts = counts

    def _is_near(self, other: Tangent, at: Iterate, slack: float) -> bool:
        """Compare two tangents by how they stiffen against the flow itself."""
        stokes = self._stokes

        def stiffness(response: Response) -> Array:
            inside = stokes.elements.integrate(contract(np.asarray(response.stress), at.strain))
            return np.array([inside, total(stokes.comm, np.sum(response.outer * at.u))])

        if other.parts.keys() != self.tangent.parts.keys():
            return False
        old, new = (
            stiffness(stokes.linear_response(tangent, at.u, at.strain))
            for tangent in (other, self.tangent)
        )
        return bool(np.abs(old - new).sum() <= slack * np.abs(new).sum())
