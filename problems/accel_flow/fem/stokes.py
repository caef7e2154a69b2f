"""The discrete equations of a flow: the sum of its terms, with the pressure and div u = 0."""

from collections.abc import Iterable

import numpy as np

from accel.toolkit import Array, anywhere
from accel_flow.engines.backend import Engine
from accel_flow.fem.domain import Domain
from accel_flow.fem.element_matrices import Matrices
from accel_flow.fem.regularization import regularized
from accel_flow.fem.terms import optional_terms
from accel_flow.fem.terms.loads import Loads
from accel_flow.fem.terms.term import Iterate, Response, Tangent, Term
from accel_flow.fem.terms.viscous import ViscousStress, WallFriction
from accel_flow.model.flow import Flow
from accel_flow.model.materials import Materials


class Stokes(Domain):
    """The equations on a `Domain`.

    Attributes:
        has_energy: Whether every term has one. Then the flow minimises it, and K is symmetric.
        convex_flow: If not, a flow like this one that has an energy, if the terms know one.
        driven: Whether some velocity or flow rate is given, and moves the fluid.
        source: The force on a fluid at rest: the given loads, and what other terms bring.
        loaded: Whether there is any.
    """

    def __init__(self, flow: Flow, engine: str | Engine, element: str) -> None:
        super().__init__(flow, engine, element)
        self.loads, self.constitutive = Loads(flow, self), flow.constitutive
        self.terms: list[Term] = [ViscousStress(flow, self), self.loads]
        self.terms += [WallFriction(flow, self)] if self.sliding else []
        optional = [kind(flow, self) for kind in optional_terms(flow)]
        self.terms += optional
        self.source = self._source(flow, optional)
        self.has_energy, convex = all(term.has_energy for term in self.terms), flow
        for term in self.terms:
            convex = term.left_out_of(convex)
        self.convex_flow = None if convex is flow else convex
        self.driven = self.moving or bool(self.loads.targets.any())
        self.loaded = anywhere(self.comm, self.source)

    def at(self, u: Array, materials: Materials, multipliers: Array | None = None) -> Iterate:
        """Return a velocity as the terms take it."""
        multipliers = np.zeros_like(self.loads.targets) if multipliers is None else multipliers
        return Iterate(u, self.elements.strain(u), materials, multipliers)

    def response(self, at: Iterate) -> Response:
        """Return the sum of the terms."""
        return _summed(term.response(at) for term in self.terms)

    def residual(self, strain: Array, response: Response, p: Array) -> Array:
        """Return what is left of the momentum and mass equations, as one vector.

        It is computed from the strain, not by a matrix. Rounding in a nearly rigid zone then
        gives stresses in balance with themselves, which move nothing.
        """
        elements = self.elements
        divergence = elements.trace(strain)
        if self.boundary.closed:  # The boundary values balance only to rounding.
            divergence -= elements.integrate(divergence) / elements.volume
        momentum = self.free_part(-response.outer - self.internal_force(response, p))
        return np.concatenate([momentum, elements.pressure_load(divergence)])

    def internal_force(self, response: Response, p: Array | None = None) -> Array:
        """Return the force that the fluid itself takes up, on each basis function."""
        elements, (stress, inner, _) = self.elements, response
        force = np.zeros_like(self.rest)
        if isinstance(stress, np.ndarray):
            force += elements.force(stress, p)
        if isinstance(inner, np.ndarray):
            force += elements.load(inner)
        return force

    def exact(self, at: Iterate) -> Tangent:
        """Return the true derivative."""
        return Tangent({term.name: term.derivative(at) for term in self.terms})

    def frozen(self, at: Iterate) -> Tangent:
        """Return Picard's tangent, in which all that depends on the velocity is frozen."""
        return Tangent({term.name: term.frozen(at) for term in self.terms})

    def linear_response(self, tangent: Tangent, w: Array, strain: Array) -> Response:
        """Return how the terms change along w, whose strain is given, by a tangent."""
        parts = tangent.parts
        present = (term for term in self.terms if term.name in parts)
        return _summed(term.linear_response(parts[term.name], w, strain) for term in present)

    def apply(self, tangent: Tangent, solution: Array) -> Array:
        """Return K·x, where K is the saddle-point matrix of a tangent, without the matrix."""
        w, p = self.split(solution)
        strain = self.elements.strain(w)
        return -self.residual(strain, self.linear_response(tangent, w, strain), p)

    def matrices(self, tangent: Tangent, has_energy: bool) -> Matrices:
        """Yield the element matrices of the terms that have an energy, or of the others."""
        for term in self.terms:
            if term.has_energy == has_energy and term.name in tangent.parts:
                yield from term.matrices(tangent.parts[term.name])

    def _source(self, flow: Flow, terms: list[Term]) -> Array:
        if not terms:
            return self.loads.fixed.total
        at = self.at(np.zeros_like(self.rest), regularized(flow, self, 1.0))
        response = _summed(term.response(at) for term in terms)
        return self.loads.fixed.total - response.outer - self.internal_force(response)


def _summed(responses: Iterable[Response]) -> Response:
    def added(parts: tuple[Array | float, ...]) -> Array | float:
        first, *others = [part for part in parts if np.ndim(part)] or [0.0]
        return sum(others, first)

    return Response(*map(added, zip(*responses, strict=True)))
