"""The two linearizations. Each gives the tangent with which a step solves for its correction."""

from typing import Any

import numpy as np

from accel.spaces import Array
from accel_flow.assembly import Tangent
from accel_flow.discretization import contract
from accel_flow.viscosity import Term, Viscosity


class Picard:
    """The paper's map G: the viscosity is frozen at the given velocity."""

    def __init__(self) -> None:
        self.stresses: dict[str, Array] = {}

    def tangent(self, viscosity: Viscosity, strain: Array, square: Array, eta: Array) -> Tangent:
        """Return η·I."""
        return Tangent(eta)

    def update(self, change: Any) -> None:
        """Do nothing: the map has no memory."""


class Newton:
    """The primal–dual, or stress–velocity, Newton method (Rudi, Shih and Stadler, 2020).

    Each term ηᵢ of the viscosity that varies has a stress Sᵢ of its own at every quadrature point,
    which tends to ηᵢ·Du. With n = Du/g, the tangent is η·I + Σ (ηᵢ′/ηᵢ)·sym(Sᵢ ⊗ n).
    """

    def __init__(self) -> None:
        self.stresses: dict[str, Array] = {}
        self._parts: dict[str, tuple[Term, Array]] = {}

    def tangent(self, viscosity: Viscosity, strain: Array, square: Array, eta: Array) -> Tangent:
        """Return the tangent, with each Sᵢ cut to the length that keeps it positive."""
        self._strain, self._parts = strain, {}
        for name, term in viscosity.terms(square).items():
            stress = self.stresses.get(name, np.zeros_like(strain))
            # |ηᵢ′|·|Sᵢ|/ηᵢ² must not exceed 1. For the yield term, that is |S| ≤ τ_s.
            excess = (
                np.sqrt(contract(stress, stress)) * abs(term.exponent) / (term.value * term.rate)
            )
            factor = term.exponent / term.rate**2 / np.maximum(excess, 1)
            self._parts[name] = term, stress * factor[:, None]
        lefts = [left for _, left in self._parts.values()]
        return Tangent(eta, sum(lefts[1:], lefts[0]), strain) if lefts else Tangent(eta)

    def update(self, change: Any) -> None:
        """Move each Sᵢ to its linearized value. `change()` returns the correction's strain."""
        step = change()
        self.stresses = {
            name: Tangent(term.value, left, self._strain)(step) + term.value[:, None] * self._strain
            for name, (term, left) in self._parts.items()
        }
        self._parts = {}
