"""The two maps whose fixed point is the flow: Picard's, as in the paper, and Newton's.

Each solves for the correction w = G(u) − u, from the residual of the equations at u. Solving for
G(u) itself would leave a rounding floor a hundred times higher.
"""

import dataclasses
import math

import numpy as np

from accel.toolkit import Array
from accel_flow.fem.discretization import contract
from accel_flow.fem.tangent import Tangent
from accel_flow.model.materials import Materials
from accel_flow.solvers.linear import Linear, frozen
from accel_flow.solvers.starts import WALL, State

_INNER_RTOL, _DERIVATIVE_RTOL = 1e-2, 1e-10
_SLOWING = 0.4  # The most that a step lowers flow rates that are too high; see `hastened`.
_TRUSTED_STRIDE = 0.15  # After a step of this size against u, half of Newton's convection counts.


class Picard:
    """The paper's G: with η frozen at u, G(u) solves (η·DG, Dv) − (p, div v) = (f, v), div G = 0.

    The friction of walls and the velocity that carries momentum are frozen likewise.

    Attributes:
        p: The pressure of the last step. As a guess, it keeps the corrections small.
        drives: The same for the pressures that drive given flow rates.
        stresses: Empty; Newton's map has some.
        stride: The last step's size against the velocity's, for Newton's map with inertia.
    """

    def __init__(self, linear: Linear) -> None:
        self._linear, self._stokes, self._space = linear, linear.stokes, linear.stokes.space
        self.p: Array = np.zeros(self._space.pressure.owned)
        self.drives: Array = np.zeros_like(self._stokes.loads.targets)
        self.stresses: dict[str, Array] = {}
        self.stride = 1.0

    def __call__(self, u: Array, strain: Array, materials: Materials) -> Array:
        """Return G(u). `strain` is Du."""
        return u + self._correction(
            u, strain, materials, frozen(self._stokes, materials, u, strain)
        )

    def state(self, u: Array) -> State:
        """Return a velocity with what the map remembers."""
        return State(u, self.p, self.stresses, self.drives, self.stride)

    def take(self, state: State) -> None:
        """Remember what a state holds."""
        self.p, self.stresses, self.stride = state.p, dict(state.stresses), state.stride
        if len(state.drives) == len(self.drives):
            self.drives = state.drives

    def derivative(self, strain: Array, change: Array, materials: Materials) -> Array:
        """Return G′(u; h), which solves (η·DG′, Dv) = −(η′(u; h)·DG(u), Dv), from Du and Dh."""
        stokes, square, none = self._stokes, contract(strain, strain), np.zeros_like(self.p)
        tangent = Tangent(materials(square))
        residual = stokes.residual(strain, tangent(strain), none, stokes.loads.fixed.total)
        w, _ = self._linear.solve(tangent, residual, _DERIVATIVE_RTOL)
        slope = sum(t.value * t.exponent / t.rate**2 for t in materials.terms(square).values())
        stress = (slope * contract(strain, change))[:, None] * (strain + self._space.strain(w))
        residual = stokes.residual(0 * strain, stress, none, 0.0)
        return self._linear.solve(tangent, residual, _DERIVATIVE_RTOL)[0]

    def _correction(self, u: Array, strain: Array, materials: Materials, tangent: Tangent) -> Array:
        stokes, stress = self._stokes, tangent.viscosity[:, None] * strain
        residual = stokes.residual(
            strain, stress, self.p, stokes.net_load(u, self.drives, materials)
        )
        rates = stokes.loads.work(u)
        lacking = self._aim(rates) - rates
        w, dp, more = self._linear.correct(tangent, residual, lacking, _INNER_RTOL, loose=True)
        self.p, self.drives = self.p + dp, self.drives + more
        return w

    def _aim(self, rates: Array) -> Array:
        """Return the flow rates that the next step is to have."""
        return self._stokes.loads.targets


class Newton(Picard):
    """The primal–dual, or stress–velocity, Newton method (Rudi, Shih and Stadler, 2020).

    Each term ηᵢ of the viscosity that varies has a stress Sᵢ of its own at every quadrature point,
    which tends to ηᵢ·Du. With n = Du/g, the tangent is η·I + Σ (ηᵢ′/ηᵢ)·sym(Sᵢ ⊗ n).

    With inertia there is no energy to guard a step. Instead, the convective term is linearized as
    Picard does while steps are long, and more and more as Newton does when they shorten.
    """

    def __call__(self, u: Array, strain: Array, materials: Materials) -> Array:
        stokes, space, sliding = self._stokes, self._space, self._stokes.sliding
        bulk = _Linearization(materials, strain, self.stresses, "")
        tangent, wall = bulk.tangent, None
        if sliding and materials.wall:
            wall = _Linearization(materials.wall, sliding.slip(u), self.stresses, WALL)
            tangent = dataclasses.replace(tangent, wall=wall.tangent)
        if stokes.inertia:
            share = 1 / (1 + (self.stride / _TRUSTED_STRIDE) ** 2)
            tangent = stokes.inertia.linearized(tangent, u, share)
        w = self._correction(u, strain, materials, tangent)
        self.stresses = bulk.stresses(space.strain(w))
        if sliding and wall:
            self.stresses |= wall.stresses(sliding.change(w))
        if stokes.inertia:
            step, size = (space.mean(contract(v, v)) for v in map(space.values, (w, u + w)))
            self.stride = math.sqrt(step / (size or 1))
        return u + w

    def _aim(self, rates: Array) -> Array:
        targets = self._stokes.loads.targets
        too_fast = float(rates @ targets / (targets @ targets or 1))
        return np.asarray(max(_SLOWING * too_fast, 1) * targets)


class _Linearization:
    """Newton's tangent of some laws. Their stresses are kept under names that have a prefix."""

    def __init__(self, laws: Materials, strain: Array, old: dict[str, Array], prefix: str) -> None:
        square = contract(strain, strain)
        self._strain, self._lefts = strain, {}
        self._terms = {prefix + name: term for name, term in laws.terms(square).items()}
        for name, term in self._terms.items():
            stress = old.get(name, np.zeros_like(strain))
            # The tangent stays positive if |ηᵢ′|·|Sᵢ| ≤ ηᵢ². For the yield term, that is |S| ≤ τ_s.
            length = np.sqrt(contract(stress, stress))
            excess = length * abs(term.exponent) / (term.value * term.rate)
            factor = term.exponent / term.rate**2 / np.maximum(excess, 1)
            self._lefts[name] = stress * factor[:, None]
        self.tangent = Tangent(laws(square))
        if self._lefts:
            left = np.sum([*self._lefts.values()], axis=0)
            self.tangent = dataclasses.replace(self.tangent, left=left, right=strain)

    def stresses(self, step: Array) -> dict[str, Array]:
        """Return each term's stress after the strain has changed by `step`."""
        return {
            name: Tangent(term.value, self._lefts[name], self._strain)(step)
            + term.value[:, None] * self._strain
            for name, term in self._terms.items()
        }
