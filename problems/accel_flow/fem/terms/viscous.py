"""The terms that follow a rheological law: the viscous stress, and friction on sliding walls.

Newton's tangent is that of the primal–dual, or stress–velocity, method (Rudi, Shih and Stadler,
2020). Each contribution ηᵢ to the viscosity that varies has a stress Sᵢ of its own at every
quadrature point, which tends to ηᵢ·Du. With n = Du/g, the tangent is η·I + Σ (ηᵢ′/ηᵢ)·sym(Sᵢ ⊗ n).
"""

from collections.abc import Callable

import numpy as np

from accel.toolkit import Array
from accel_flow.fem.domain import Domain
from accel_flow.fem.element_matrices import Matrices, stiffness_matrices
from accel_flow.fem.geometry import contract
from accel_flow.fem.modulus import Modulus
from accel_flow.fem.terms.term import VISCOUS, Coefficients, Iterate, Memory, Response, Term, Update
from accel_flow.model.flow import Flow
from accel_flow.model.materials import Materials


class ViscousStress(Term):
    """(η·Du, Dv). Its memory is the stresses Sᵢ."""

    name, has_energy = VISCOUS, True

    def response(self, at: Iterate) -> Response:
        return Response(stress=at.viscosity[:, None] * at.strain)

    def frozen(self, at: Iterate) -> Coefficients:
        return Modulus(at.viscosity)._asdict()

    def linearized(self, at: Iterate, memory: Memory) -> tuple[Coefficients, Update]:
        newton = _PrimalDual(at.materials, at.strain, at.viscosity, memory)
        return newton.modulus._asdict(), lambda w, strain: newton.stresses(strain)

    def derivative(self, at: Iterate) -> Coefficients:
        return _derivative(at.materials, at.strain, at.viscosity)._asdict()

    def linear_response(self, coefficients: Coefficients, w: Array, strain: Array) -> Response:
        return Response(stress=Modulus(**coefficients)(strain))

    def matrices(self, coefficients: Coefficients) -> Matrices:
        return stiffness_matrices(self.elements, Modulus(**coefficients))

    def energy(self, at: Iterate) -> float:
        return self.elements.integrate(at.materials.potential(at.square))

    def energy_slope(self, at: Iterate, w: Array, strain: Array) -> Callable[[float], float]:
        return _slope(self.elements.integrate, at.materials, at.strain, strain)


class WallFriction(Term):
    """The same on the walls of a `Sliding`, with the slip in the place of Du."""

    name, has_energy = "friction", True

    def __init__(self, flow: Flow, domain: Domain) -> None:
        super().__init__(flow, domain)
        assert domain.sliding is not None
        self._walls = domain.sliding

    def response(self, at: Iterate) -> Response:
        _, slip, friction = self._state(at)
        return Response(outer=self._walls.force(friction[:, None] * slip))

    def frozen(self, at: Iterate) -> Coefficients:
        return Modulus(self._state(at)[2])._asdict()

    def linearized(self, at: Iterate, memory: Memory) -> tuple[Coefficients, Update]:
        newton = _PrimalDual(*self._state(at), memory)
        return newton.modulus._asdict(), lambda w, strain: newton.stresses(self._walls.change(w))

    def derivative(self, at: Iterate) -> Coefficients:
        return _derivative(*self._state(at))._asdict()

    def linear_response(self, coefficients: Coefficients, w: Array, strain: Array) -> Response:
        return Response(outer=self._walls.force(Modulus(**coefficients)(self._walls.change(w))))

    def matrices(self, coefficients: Coefficients) -> Matrices:
        yield self._walls.cells, self._walls.matrices(Modulus(**coefficients))

    def energy(self, at: Iterate) -> float:
        laws, slip, _ = self._state(at)
        return self._walls.integrate(laws.potential(contract(slip, slip)))

    def energy_slope(self, at: Iterate, w: Array, strain: Array) -> Callable[[float], float]:
        laws, slip, _ = self._state(at)
        return _slope(self._walls.integrate, laws, slip, self._walls.change(w))

    def _state(self, at: Iterate) -> tuple[Materials, Array, Array]:
        """Return the walls' laws, the slip, and the stress for each unit of it."""
        laws, slip = at.materials.wall, self._walls.slip(at.u)
        assert laws is not None
        return laws, slip, laws(contract(slip, slip))


class _PrimalDual:
    """Newton's modulus of some laws, from the stresses of the step before."""

    def __init__(self, laws: Materials, strain: Array, viscosity: Array, old: Memory) -> None:
        self._strain, self._lefts = strain, {}
        self._parts = laws.contributions(contract(strain, strain))
        for name, part in self._parts.items():
            stress = old.get(name, np.zeros_like(strain))
            # The tangent stays positive if |ηᵢ′|·|Sᵢ| ≤ ηᵢ². For the yield term, that is |S| ≤ τ_s.
            length = np.sqrt(contract(stress, stress))
            excess = length * abs(part.exponent) / (part.value * part.rate)
            factor = part.exponent / part.rate**2 / np.maximum(excess, 1)
            self._lefts[name] = stress * factor[:, None]
        self.modulus = Modulus(viscosity)
        if self._lefts:
            self.modulus = Modulus(viscosity, np.sum([*self._lefts.values()], axis=0), strain)

    def stresses(self, step: Array) -> Memory:
        """Return each contribution's stress after the strain has changed by `step`."""
        return {
            name: Modulus(part.value, self._lefts[name], self._strain)(step)
            + part.value[:, None] * self._strain
            for name, part in self._parts.items()
        }


def _derivative(laws: Materials, strain: Array, viscosity: Array) -> Modulus:
    """Return the true modulus. Newton's is held below it where a law's power is above 2."""
    parts = laws.contributions(contract(strain, strain)).values()
    if not parts:
        return Modulus(viscosity)
    slope = np.sum([part.value * part.exponent / part.rate**2 for part in parts], axis=0)
    return Modulus(viscosity, slope[:, None] * strain, strain)


def _slope(
    integrate: Callable[[Array], float], laws: Materials, strain: Array, change: Array
) -> Callable[[float], float]:
    a, b, c = contract(strain, strain), contract(strain, change), contract(change, change)
    return lambda t: integrate(laws(np.maximum(a + t * (2 * b + t * c), 0)) * (b + t * c))
