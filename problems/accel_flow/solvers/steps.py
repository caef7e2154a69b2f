"""The two steps whose fixed point is the flow: Picard's, as in the paper, and Newton's.

Each solves for the correction w = G(u) − u, from the residual of the equations at u. Solving for
G(u) itself would leave a rounding floor a hundred times higher.
"""

import numpy as np

from accel.toolkit import Array
from accel_flow.fem.geometry import contract
from accel_flow.fem.terms.term import Iterate, Memory, Response, Tangent
from accel_flow.solvers.bordered import solve_bordered
from accel_flow.solvers.linear import SaddlePointSolver
from accel_flow.solvers.starts import FlowState

_INNER_RTOL, _DERIVATIVE_RTOL = 1e-2, 1e-10
_SLOWING = (
    0.4  # The most that a step lowers flow rates that are too high; see `continuation_start`.
)


class PicardStep:
    """The paper's G: with η frozen at u, G(u) solves (η·DG, Dv) − (p, div v) = (f, v), div G = 0.

    Every other term is frozen likewise.

    Attributes:
        p: The pressure of the last step. As a guess, it keeps the corrections small.
        multipliers: The same for the pressures that drive given flow rates.
        memories: What each term keeps between Newton's steps, by its name.
    """

    def __init__(self, linear: SaddlePointSolver) -> None:
        self._linear, self._stokes = linear, linear.stokes
        self.p: Array = np.zeros(self._stokes.elements.pressure.owned)
        self.multipliers: Array = np.zeros_like(self._stokes.loads.targets)
        self.memories: dict[str, Memory] = {}

    def __call__(self, at: Iterate) -> Array:
        """Return G(u)."""
        return at.u + self._correction(at, self._stokes.frozen(at))

    def state(self, u: Array) -> FlowState:
        """Return a velocity with what the step remembers."""
        return FlowState(u, self.p, self.memories, self.multipliers)

    def take(self, state: FlowState) -> None:
        """Remember what a state holds."""
        self.p, self.memories = state.p, dict(state.memories)
        if len(state.multipliers) == len(self.multipliers):
            self.multipliers = state.multipliers

    def derivative(self, at: Iterate, change: Array) -> Array:
        """Return G′(u; h), which solves (η·DG′, Dv) = −(η′(u; h)·DG(u), Dv), from Dh."""
        stokes, tangent, none = self._stokes, self._stokes.frozen(at), np.zeros_like(self.p)
        residual = stokes.residual(at.strain, stokes.response(at), none)
        w, _ = self._linear.solve(tangent, residual, _DERIVATIVE_RTOL)
        parts = at.materials.contributions(at.square).values()
        slope = sum(part.value * part.exponent / part.rate**2 for part in parts)
        image = at.strain + stokes.elements.strain(w)
        stress = (slope * contract(at.strain, change))[:, None] * image
        residual = stokes.residual(0 * at.strain, Response(stress), none)
        return self._linear.solve(tangent, residual, _DERIVATIVE_RTOL)[0]

    def _correction(self, at: Iterate, tangent: Tangent) -> Array:
        stokes = self._stokes
        residual = stokes.residual(at.strain, stokes.response(at), self.p)
        rates = stokes.loads.work(at.u)
        lacking = self._aim(rates) - rates
        w, dp, more = solve_bordered(self._linear, tangent, residual, lacking, _INNER_RTOL, True)
        self.p, self.multipliers = self.p + dp, self.multipliers + more
        return w

    def _aim(self, rates: Array) -> Array:
        """Return the flow rates that the next step is to have."""
        return self._stokes.loads.targets


class NewtonStep(PicardStep):
    """The same step with each term's own tangent; see `Term.linearized`."""

    def __call__(self, at: Iterate) -> Array:
        parts, updates = {}, {}
        for term in self._stokes.terms:
            memory = self.memories.get(term.name, {})
            term.check_progress(memory, self._linear.counts.linear_solves)
            parts[term.name], updates[term.name] = term.linearized(at, memory)
        w = self._correction(at, Tangent(parts))
        strain = self._stokes.elements.strain(w)
        self.memories = {name: update(w, strain) for name, update in updates.items()}
        return at.u + w

    def _aim(self, rates: Array) -> Array:
        targets = self._stokes.loads.targets
        too_fast = float(rates @ targets / (targets @ targets or 1))
        return np.asarray(max(_SLOWING * too_fast, 1) * targets)
