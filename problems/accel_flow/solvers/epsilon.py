"""The regularization's ε: the user's, or one derived from the flow's own strain rate."""

import dataclasses
import math

import numpy as np

from accel.toolkit import Array
from accel_flow.fem.discretization import contract
from accel_flow.fem.energy import overload, typical_rate
from accel_flow.fem.stokes import Stokes
from accel_flow.model.conditions import Opening
from accel_flow.model.flow import Flow, regions_of
from accel_flow.model.materials import Materials
from accel_flow.model.rheology import Bingham, HerschelBulkley, yield_stress
from accel_flow.model.viscosity import REGULARIZATIONS, Viscosity

# A derived ε starts at this share of the estimated strain rate. If the flow turns out slower, ε is
# lowered tenfold, nine times at most, to keep it under the second share of the true rate.
_SHARE, _MOST_SHARE, _MAX_LOWERINGS = 1e-6, 3e-5, 9
_MOST_BRANCH_SHARE = 1e-3  # Of the strain rate at an opening where the material yields


_LIMIT_SHARE, _LIMIT_VISCOSITY = 1e-5, 1e-8  # At onset: ε, and the viscous over the yield stress
_SLIP_SHARE = 0.1  # A wall's ε is the fluid's times this share of the hydraulic diameter.
_NO_FRICTION = 1e-100


def has_friction(wall: Viscosity) -> bool:
    """Tell whether a wall's stress rises with the slip."""
    return bool(getattr(wall.law, "consistency", 0.0) > _NO_FRICTION)


class Epsilon:
    """Holds the `materials` with the ε now in use."""

    def __init__(self, flow: Flow, stokes: Stokes) -> None:
        self._stokes, self.given = stokes, flow.epsilon is not None
        self._regions, self._share = regions_of(flow), _LIMIT_SHARE if flow.limit else _SHARE
        self.materials = self._materials(flow.epsilon or self._share)
        self.known, self.lowerings = self.given, 0
        # A resumed run repeats one step, which must lower ε as the release that saved it did.
        self.by_first_release = False
        opened = [patch for patch in stokes.patches if isinstance(patch.condition, Opening)]
        self._openings = [stokes.facets.cells[patch.facets] for patch in opened]

    @property
    def value(self) -> float:
        """ε, or NaN if it has none yet."""
        return self.materials.epsilon if self.known else math.nan

    def materials_for(self, rate: float) -> Materials:
        """Return the laws as they would be in a flow with about this strain rate."""
        return self.materials if self.known else self._materials(self._share * rate)

    def derive(self, rate: float) -> None:
        """Choose ε for a flow with about this strain rate."""
        self.choose(self._share * (rate or 1))

    def choose(self, epsilon: float) -> None:
        """Take this ε, unless the user gave one."""
        if not self.given and not math.isnan(epsilon):
            self.materials, self.known = self._materials(epsilon), True

    def keep_small(self, u: Array, strain: Array) -> None:
        """Lower a derived ε if the flow turns out to be slower than was estimated."""
        old, self.by_first_release = self.by_first_release, False
        stokes = self._stokes
        if self.given or stokes.limit or self.lowerings >= (4 if old else _MAX_LOWERINGS):
            return
        square = contract(strain, strain)
        slow = self.value > _MOST_SHARE * typical_rate(stokes, u, square)
        slow = slow and overload(stokes, self.materials, u) > 0.9
        if slow or (not old and self._spoils_a_branch(square)):
            self.choose(self.value / 10)
            self.lowerings += 1

    def _materials(self, epsilon: float) -> Materials:
        stokes, regions = self._stokes, self._regions
        laws, yields = [r.fluid for r in regions], [yield_stress(r.fluid) for r in regions]
        if stokes.limit:
            viscosity = _LIMIT_VISCOSITY * min(filter(None, yields)) * self._share / epsilon
            laws = [Bingham(yield_stress=stress, viscosity=viscosity) for stress in yields]
        parts = [
            Viscosity(law, region.epsilon or epsilon, str(region.regularization))
            for law, region in zip(laws, regions, strict=True)
        ]
        materials, sliding = Materials(tuple(parts), stokes.space.regions), stokes.sliding
        if sliding is None:
            return materials
        # At onset, a wall holds no better than the fluid beside it.
        laws = [
            HerschelBulkley(
                yield_stress=min(slip.yield_stress, beside) if stokes.limit else slip.yield_stress,
                consistency=viscosity / stokes.diameter
                if stokes.limit
                else slip.friction or _NO_FRICTION,
                flow_index=slip.exponent,
            )
            for slip in (patch.slip for patch in sliding.patches if patch.slip)
            for beside in yields
        ]
        speed = _SLIP_SHARE * epsilon * stokes.diameter
        walls = tuple(Viscosity(law, speed, REGULARIZATIONS[0]) for law in laws)
        which = sliding.of_patches * len(yields) + stokes.space.regions[sliding.cells]
        return dataclasses.replace(materials, wall=Materials(walls, which))

    def _spoils_a_branch(self, square: Array) -> bool:
        """Tell whether the flow through some opening is too slow for ε, though it is no creep."""
        space = self._stokes.space
        for cells in self._openings if len(self._openings) > 2 else ():
            rates, weights = np.sqrt(square[cells]), space.weights[cells]
            laws = self.materials.at(cells)
            yielding = laws(square[cells]) * rates > laws.tau_s
            volume, flow = space.total(
                np.array([weights[yielding].sum(), (weights * rates)[yielding].sum()])
            )
            if self.value * volume > _MOST_BRANCH_SHARE * flow:
                return True
        return False
