"""The regularization's ε: the user's, or one derived from the flow's own strain rate."""

import dataclasses
import math

from accel.toolkit import Array
from accel_flow.fem.discretization import contract
from accel_flow.fem.energy import overload
from accel_flow.fem.stokes import Stokes
from accel_flow.model.flow import Flow
from accel_flow.model.viscosity import Viscosity

# A derived ε starts at this share of the estimated strain rate. If the flow turns out slower, ε is
# lowered tenfold, a few times at most, to keep it under the second share of the true rate.
_SHARE, _MOST_SHARE, _MAX_LOWERINGS = 1e-6, 3e-5, 4


class Epsilon:
    """Holds the `viscosity` with the ε now in use."""

    def __init__(self, flow: Flow, stokes: Stokes) -> None:
        self._stokes, self.given = stokes, flow.epsilon is not None
        self.viscosity = Viscosity(flow.fluid, flow.epsilon or math.nan, flow.regularization)
        self.lowerings = 0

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
        if self.given or self.lowerings == _MAX_LOWERINGS:
            return
        viscosity, square = self.viscosity, contract(strain, strain)
        slow = viscosity.epsilon > _MOST_SHARE * math.sqrt(self._stokes.space.mean(square))
        if slow and overload(self._stokes, viscosity, u, square) > 0.9:
            self.choose(viscosity.epsilon / 10)
            self.lowerings += 1
