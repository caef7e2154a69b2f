"""The two maps whose fixed point is the flow: Picard's, as in the paper, and Newton's.

Each solves for the correction w = G(u) − u, from the residual of the equations at u. Solving for
G(u) itself would leave a rounding floor a hundred times higher.
"""

import numpy as np

from accel.toolkit import Array
from accel_flow.fem.assembly import Tangent
from accel_flow.fem.discretization import contract
from accel_flow.model.viscosity import Viscosity
from accel_flow.solvers.linear import Linear

_INNER_RTOL, _DERIVATIVE_RTOL = 1e-2, 1e-10


class Picard:
    """The paper's G: with η frozen at u, G(u) solves (η·DG, Dv) − (p, div v) = (f, v), div G = 0.

    Attributes:
        p: The pressure of the last step. As a guess, it keeps the corrections small.
        stresses: Empty; Newton's map has some.
    """

    def __init__(self, linear: Linear) -> None:
        self._linear, self._stokes, self._space = linear, linear.stokes, linear.stokes.space
        self.p: Array = np.zeros(self._space.pressure.owned)
        self.stresses: dict[str, Array] = {}

    def __call__(self, u: Array, strain: Array, viscosity: Viscosity) -> Array:
        """Return G(u). `strain` is Du."""
        eta = viscosity(contract(strain, strain))
        return u + self._correction(strain, eta, Tangent(eta))

    def derivative(self, strain: Array, change: Array, viscosity: Viscosity) -> Array:
        """Return G′(u; h), which solves (η·DG′, Dv) = −(η′(u; h)·DG(u), Dv), from Du and Dh."""
        stokes, square, none = self._stokes, contract(strain, strain), np.zeros_like(self.p)
        frozen = Tangent(viscosity(square))
        residual = stokes.residual(strain, frozen(strain), none, stokes.load)
        w, _ = self._linear.solve(frozen, residual, _DERIVATIVE_RTOL)
        slope = sum(t.value * t.exponent / t.rate**2 for t in viscosity.terms(square).values())
        stress = (slope * contract(strain, change))[:, None] * (strain + self._space.strain(w))
        residual = stokes.residual(0 * strain, stress, none, 0.0)
        return self._linear.solve(frozen, residual, _DERIVATIVE_RTOL)[0]

    def _correction(self, strain: Array, eta: Array, tangent: Tangent) -> Array:
        residual = self._stokes.residual(strain, eta[:, None] * strain, self.p, self._stokes.load)
        w, dp = self._linear.solve(tangent, residual, _INNER_RTOL, loose=True)
        self.p = self.p + dp
        return w


class Newton(Picard):
    """The primal–dual, or stress–velocity, Newton method (Rudi, Shih and Stadler, 2020).

    Each term ηᵢ of the viscosity that varies has a stress Sᵢ of its own at every quadrature point,
    which tends to ηᵢ·Du. With n = Du/g, the tangent is η·I + Σ (ηᵢ′/ηᵢ)·sym(Sᵢ ⊗ n).
    """

    def __call__(self, u: Array, strain: Array, viscosity: Viscosity) -> Array:
        square = contract(strain, strain)
        eta, terms, lefts = viscosity(square), viscosity.terms(square), {}
        for name, term in terms.items():
            stress = self.stresses.get(name, np.zeros_like(strain))
            # The tangent stays positive if |ηᵢ′|·|Sᵢ| ≤ ηᵢ². For the yield term, that is |S| ≤ τ_s.
            length = np.sqrt(contract(stress, stress))
            excess = length * abs(term.exponent) / (term.value * term.rate)
            lefts[name] = stress * (term.exponent / term.rate**2 / np.maximum(excess, 1))[:, None]
        tangent = Tangent(eta, np.sum([*lefts.values()], axis=0), strain) if lefts else Tangent(eta)
        w = self._correction(strain, eta, tangent)
        step = self._space.strain(w)
        self.stresses = {
            name: Tangent(term.value, lefts[name], strain)(step) + term.value[:, None] * strain
            for name, term in terms.items()
        }
        return u + w
