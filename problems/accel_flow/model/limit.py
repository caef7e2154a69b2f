"""The limit problem, whose answer is the load at which a material begins to move.

At onset the viscosity plays no part. The factor on the loads is the least work against the yield
stress, among the divergence-free velocities on which the loads do unit work. Such a velocity may
jump at a wall, which costs the yield stress times the jump. So here every wall lets the material
slide at that stress, and no mesh has to resolve a layer of no thickness.
"""

import dataclasses
from typing import Any, ClassVar

from accel_flow.model.conditions import Condition, Slip, Wall
from accel_flow.model.flow import Flow, Region, conditions_of, regions_of
from accel_flow.model.rheology import yield_stress
from accel_flow.model.viscosity import REGULARIZATIONS


class LimitFlow(Flow):
    """A flow that stands for its own onset. Of its laws, only the yield stresses count."""

    limit: ClassVar[bool] = True


def limit_of(flow: Flow) -> LimitFlow:
    """Return the limit problem of a flow."""
    regions = regions_of(flow)
    strongest = max(yield_stress(region.fluid) for region in regions)
    if not strongest:
        raise ValueError("onset needs a fluid with a yield stress; any load moves this one")

    def sliding(condition: Condition) -> Condition:
        if not isinstance(condition, Wall):
            return condition
        stress = strongest if condition.slip is None else condition.slip.yield_stress
        return dataclasses.replace(condition, slip=Slip(friction=0, yield_stress=stress))

    own = zip(flow.regions, regions[1:], strict=True)
    changes: dict[str, Any] = {
        "boundaries": {name: sliding(given) for name, given in conditions_of(flow).items()},
        "regions": {name: Region(r.fluid, body_force=r.body_force) for name, r in own},
        "density": None,
        "epsilon": None,
        "regularization": REGULARIZATIONS[0],
    }
    return LimitFlow(**vars(flow) | changes)
