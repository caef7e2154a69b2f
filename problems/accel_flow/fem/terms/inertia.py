"""The convective term ρ·(u·∇)u, with its centrifugal and Coriolis parts about an axis.

It has no energy to guard a step. Instead, Newton's map linearizes it as Picard's does (Oseen's
term) while steps are long, and more and more exactly as they shorten.
"""

import dataclasses
import math

import numpy as np

from accel.toolkit import Array
from accel_flow.fem.centrifugal import CentrifugalPressure
from accel_flow.fem.domain import Domain
from accel_flow.fem.element_matrices import Matrices, mass_matrices
from accel_flow.fem.geometry import contract
from accel_flow.fem.terms.term import Coefficients, Iterate, Memory, Response, Term, Update
from accel_flow.model.conditions import Rotation
from accel_flow.model.flow import Flow, densities_of, frame_of, regions_of

_TRUSTED_STEP = 0.15  # After a step of this size against u, half of Newton's part counts.
_PATIENCE, _UNSETTLED = 40, 1e-3  # Newton's steps, and their size against the velocity


class Inertia(Term):
    """Its memory is the `step_size`: the last step's size against the velocity's.

    Its tangent has the `carrier`, ρ times the velocity that carries momentum, as [cell, j, point],
    and the `coupling`, the force that a velocity itself causes, as [cell, i, j, point]. The
    adjoint also has an `outflow`, as [facet, point], and lacks the `centrifugal` slope of a
    `CentrifugalPressure`.
    """

    name = "inertia"

    def __init__(self, flow: Flow, domain: Domain) -> None:
        super().__init__(flow, domain)
        if vanes := domain.boundary.vanes:
            raise ValueError(
                f'boundary "{vanes[0]}" turns and is not round, so with a density the flow '
                "is not steady; leave the density out"
            )
        self._density = densities_of(flow)[self.elements.regions]
        walls = [patch.condition for patch in domain.patches]
        turning = [wall for wall in walls if isinstance(wall, Rotation) and wall.value]
        fastest = max(turning, key=lambda wall: abs(wall.value), default=None)
        self.centrifugal = fastest and CentrifugalPressure(self.elements, fastest, self._density)

    @classmethod
    def applies_to(cls, flow: Flow) -> bool:
        """Along a duct the fluid does not accelerate, unless it is stirred."""
        return bool(densities_of(flow).any()) and not frame_of(flow).only

    def response(self, at: Iterate) -> Response:
        return Response(inner=self._force(self.frozen(at), at.u) + self.pressure_force(at))

    def mean_pressure(self, at: Iterate) -> float:
        pressure = self.centrifugal
        return pressure.mean(pressure.outward_force(at.u)) if pressure else 0.0

    def pressure_force(self, at: Iterate) -> Array | float:
        pressure = self.centrifugal
        return pressure.inner(pressure.outward_force(at.u)) if pressure else 0.0

    def frozen(self, at: Iterate) -> Coefficients:
        return self._blended(at.u, 0.0)

    def linearized(self, at: Iterate, memory: Memory) -> tuple[Coefficients, Update]:
        elements = self.elements

        def update(w: Array, strain: Array) -> Memory:
            step, size = (
                elements.mean(contract(v, v)) for v in map(elements.values, (w, at.u + w))
            )
            return {"step_size": math.sqrt(step / (size or 1))}

        share = 1 / (1 + (memory.get("step_size", 1.0) / _TRUSTED_STEP) ** 2)
        return self._blended(at.u, share), update

    def linear_response(self, coefficients: Coefficients, w: Array, strain: Array) -> Response:
        force = self._force(coefficients, w)
        if self.centrifugal and "centrifugal" in coefficients:
            outward = coefficients["centrifugal"] * self.centrifugal.around(w)
            force += self.centrifugal.inner(outward)
        if "outflow" not in coefficients:
            return Response(inner=force)
        leaving = coefficients["outflow"][..., None] * self.facets.velocity(w)
        return Response(inner=force, outer=self.facets.load(leaving))

    def matrices(self, coefficients: Coefficients) -> Matrices:
        elements = self.elements
        for chunk, local in mass_matrices(elements, coefficients["coupling"]):
            cells = np.arange(len(elements.weights))[chunk]
            carrier = coefficients["carrier"][cells] * elements.weights[cells, None]
            along = np.einsum("cjq,cbjq->cqb", carrier, elements.basis_gradients(cells))
            local[:, :: elements.width + 1] += (elements.basis @ along).reshape(len(cells), 1, -1)
            yield chunk, local
        if self.centrifugal and "centrifugal" in coefficients:
            yield from self.centrifugal.matrices(coefficients["centrifugal"])
        if "outflow" in coefficients:
            facets, width = self.facets, elements.width
            basis = facets.sites.basis.reshape(*facets.weights.shape, len(elements.basis))
            weights = coefficients["outflow"] * facets.weights
            masses = np.einsum("fq,fqa,fqb,ij->fijab", weights, basis, basis, np.eye(width))
            yield facets.cells, masses.reshape(len(basis), width**2, len(elements.basis) ** 2)

    def transposed(self, at: Iterate, coefficients: Coefficients) -> Coefficients:
        """By parts, momentum is carried upstream, which leaves ρ·u·n on the boundary."""
        facets = self.facets
        across = np.vecdot(facets.velocity(at.u), facets.normals)
        return {
            "carrier": -coefficients["carrier"],
            "coupling": coefficients["coupling"].swapaxes(1, 2),
            "outflow": self._density[facets.cells, None] * across,
        }

    def check_progress(self, memory: Memory, steps: int) -> None:
        if steps > _PATIENCE and memory.get("step_size", 1.0) > _UNSETTLED:
            advice = "An inlet with a velocity may help; for a straight pipe, use [duct]"
            if self.elements.frame.duct:
                advice = "With no turning wall, a correlation gives the loss in any regime"
            raise ArithmeticError(
                "no steady flow with inertia was found. The real flow is likely turbulent or "
                "unsteady, or the mesh is too coarse for it, which --accuracy tries to mend. "
                + advice
            )

    def left_out_of(self, flow: Flow) -> Flow:
        """Return the creeping flow of the same fluids."""
        pairs = zip(flow.regions, regions_of(flow)[1:], strict=True)
        regions = {name: dataclasses.replace(region, density=None) for name, region in pairs}
        return dataclasses.replace(flow, density=None, regions=regions)

    def _force(self, coefficients: Coefficients, w: Array) -> Array:
        carried = np.einsum("cijq,cjq->ciq", self.elements.gradient(w), coefficients["carrier"])
        caused = np.einsum("cijq,cjq->ciq", coefficients["coupling"], self.elements.values(w))
        return np.asarray(carried + caused)

    def _blended(self, u: Array, share: float) -> Coefficients:
        """Return ρ·(u·∇)w, which is Picard's term, and a share of Newton's ρ·(w·∇)u."""
        elements, values = self.elements, self.elements.values(u)
        coupling = np.zeros((len(values), elements.width, elements.width, values.shape[2]))
        if share:
            coupling[:, :, : elements.dim] = share * elements.gradient(u)
        if elements.frame.swirl and elements.radius is not None:
            radial, around = (values[:, i] / elements.radius for i in (1, 2))
            coupling[:, 1, 2] -= (1 + share) * around
            coupling[:, 2, 1] += around
            coupling[:, 2, 2] += share * radial
        density = self._density[:, None, None]
        carrier = density * values[:, : elements.dim]
        coefficients = {"carrier": carrier, "coupling": density[..., None] * coupling}
        if self.centrifugal:
            coefficients["centrifugal"] = (1 + share) / 2 * self.centrifugal.slope(u)
        return coefficients
