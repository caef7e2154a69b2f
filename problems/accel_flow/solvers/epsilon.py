"""Choosing the regularization's ε: the user's, or one derived from the flow's own strain rate."""

import math

import numpy as np

from accel.toolkit import total
from accel_flow.fem.energy import load_ratio, typical_rate
from accel_flow.fem.regularization import regularized
from accel_flow.fem.stokes import Stokes
from accel_flow.fem.terms.term import Iterate
from accel_flow.model.conditions import Opening
from accel_flow.model.flow import Flow
from accel_flow.model.materials import Materials

# If the flow turns out slower than was estimated, a derived ε is lowered tenfold, nine times at
# most, to keep it under this share of the true rate.
_MOST_SHARE, _MAX_LOWERINGS = 3e-5, 9
_MOST_BRANCH_SHARE = 1e-3  # Of the strain rate at an opening where the material yields


class Epsilon:
    """The ε of one run, and the `materials` that have it."""

    def __init__(self, flow: Flow, stokes: Stokes) -> None:
        self._flow, self._stokes, self._share = flow, stokes, flow.constitutive.epsilon_share
        self.known = self.given = flow.epsilon is not None
        self.materials = regularized(flow, stokes, flow.epsilon or self._share)
        self.lowerings = 0

    @property
    def value(self) -> float:
        """ε, or NaN if it has none yet."""
        return self.materials.epsilon if self.known else math.nan

    def materials_for(self, rate: float) -> Materials:
        """Return the laws as they would be in a flow with about this strain rate."""
        if self.known:
            return self.materials
        return regularized(self._flow, self._stokes, self._share * rate)

    def derive(self, rate: float) -> None:
        """Choose ε for a flow with about this strain rate."""
        self.choose(self._share * (rate or 1))

    def choose(self, epsilon: float) -> None:
        """Take this ε, unless the user gave one."""
        if not self.given and not math.isnan(epsilon):
            self.materials, self.known = regularized(self._flow, self._stokes, epsilon), True

    def lower_for(self, at: Iterate) -> bool:
        """Lower a derived ε if it is too large for this velocity, and tell whether it was."""
        may = self._flow.constitutive.lowers_epsilon and self.lowerings < _MAX_LOWERINGS
        if self.given or not may or not _is_too_large(self.value, self._stokes, at):
            return False
        self.choose(self.value / 10)
        self.lowerings += 1
        return True


def _is_too_large(epsilon: float, stokes: Stokes, at: Iterate) -> bool:
    """Tell whether the flow, or that through some opening, is too slow for ε, but is no creep."""
    slow = epsilon > _MOST_SHARE * typical_rate(stokes, at.u, at.square)
    if slow and load_ratio(stokes, at.materials, at.u) > 0.9:
        return True
    openings = [patch for patch in stokes.patches if isinstance(patch.condition, Opening)]
    for patch in openings if len(openings) > 2 else ():
        cells = stokes.facets.cells[patch.facets]
        laws, square = at.materials.at(cells), at.square[cells]
        rates, weights = np.sqrt(square), stokes.elements.weights[cells]
        yielding = laws(square) * rates > laws.tau_s
        sums = np.array([weights[yielding].sum(), (weights * rates)[yielding].sum()])
        volume, flow = total(stokes.comm, sums)
        if epsilon * volume > _MOST_BRANCH_SHARE * flow:
            return True
    return False
