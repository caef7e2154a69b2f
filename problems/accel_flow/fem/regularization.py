"""The regularized laws of a flow's cells and sliding walls, for one ε."""

import dataclasses

from accel_flow.fem.domain import Domain
from accel_flow.model.flow import Flow, regions_of
from accel_flow.model.materials import Materials
from accel_flow.model.viscosity import REGULARIZATIONS, Viscosity

_SLIP_SHARE = 0.1  # A wall's ε is the fluid's times this share of the hydraulic diameter.


def regularized(flow: Flow, domain: Domain, epsilon: float) -> Materials:
    """Return the laws with this ε, except in the regions that have their own."""
    model, regions, sliding = flow.constitutive, regions_of(flow), domain.sliding
    given = [region.fluid for region in regions]
    parts = [
        Viscosity(law, region.epsilon or epsilon, str(region.regularization))
        for law, region in zip(model.fluids(given, epsilon), regions, strict=True)
    ]
    materials = Materials(tuple(parts), domain.elements.regions)
    if sliding is None:
        return materials
    speed = _SLIP_SHARE * epsilon * domain.diameter
    walls = tuple(
        Viscosity(law, speed, REGULARIZATIONS[0])
        for patch in sliding.patches
        if patch.slip
        for law in model.walls(patch.slip, given, epsilon, domain.diameter)
    )
    which = sliding.of_patches * len(given) + domain.elements.regions[sliding.cells]
    return dataclasses.replace(materials, wall=Materials(walls, which))
