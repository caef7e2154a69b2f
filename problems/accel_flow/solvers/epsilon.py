"""The regularization's ε: the user's, or one derived from the flow's own strain rate."""

import dataclasses
import math

import numpy as np

from accel.toolkit import Array
from accel_flow.fem.discretization import contract
from accel_flow.fem.energy import overload
from accel_flow.fem.stokes import Stokes
from accel_flow.model.boundary import Pressure, Traction
from accel_flow.model.flow import Flow
from accel_flow.model.viscosity import Viscosity

# A derived ε starts at this share of the estimated strain rate. If the flow turns out slower, ε is
# lowered tenfold, nine times at most, to keep it under the second share of the true rate.
_SHARE, _MOST_SHARE, _MAX_LOWERINGS = 1e-6, 3e-5, 9
_MOST_BRANCH_SHARE = 1e-3  # Of the strain rate at an opening where the material yields


class Epsilon:
    """Holds the `viscosity` with the ε now in use."""

    def __init__(self, flow: Flow, stokes: Stokes) -> None:
        self._stokes, self.given = stokes, flow.epsilon is not None
        self.viscosity = Viscosity(flow.fluid, flow.epsilon or math.nan, flow.regularization)
        self.lowerings = 0
        # A resumed run repeats one step, which must lower ε as the release that saved it did.
        self.by_first_release = False
        opened = [p for p in stokes.patches if isinstance(p.condition, Pressure | Traction)]
        self._openings = [stokes.facets.cells[p.facets] for p in opened]

    @property
    def known(self) -> bool:
        """Whether ε has a value yet."""
        return not math.isnan(self.viscosity.epsilon)

    def derive(self, rate: float) -> None:
        """Choose ε for a flow with about this strain rate."""
        self.choose(_SHARE * (rate or 1))

    def choose(self, epsilon: float) -> None:
        """Take this ε, unless the user gave one."""
        if not self.given:
            self.viscosity = dataclasses.replace(self.viscosity, epsilon=epsilon)

    def keep_small(self, u: Array, strain: Array) -> None:
        """Lower a derived ε if the flow turns out to be slower than was estimated."""
        old, self.by_first_release = self.by_first_release, False
        if self.given or self.lowerings >= (4 if old else _MAX_LOWERINGS):
            return
        viscosity, square = self.viscosity, contract(strain, strain)
        slow = viscosity.epsilon > _MOST_SHARE * math.sqrt(self._stokes.space.mean(square))
        slow = slow and overload(self._stokes, viscosity, u, square) > 0.9
        if slow or (not old and self._spoils_a_branch(square)):
            self.choose(viscosity.epsilon / 10)
            self.lowerings += 1

    def _spoils_a_branch(self, square: Array) -> bool:
        """Tell whether the flow through some opening is too slow for ε, though it is no creep."""
        space, viscosity = self._stokes.space, self.viscosity
        for cells in self._openings if len(self._openings) > 2 else ():
            rates, weights = np.sqrt(square[cells]), space.weights[cells]
            yielding = viscosity(square[cells]) * rates > viscosity.tau_s
            volume, flow = space.total(
                np.array([weights[yielding].sum(), (weights * rates)[yielding].sum()])
            )
            if viscosity.epsilon * volume > _MOST_BRANCH_SHARE * flow:
                return True
        return False
