"""Ducts with a turning wall, whose laminar flow is dear to find once it is fast."""

import dataclasses

import numpy as np

from accel.toolkit import world
from accel_flow.hydraulics.curve import pipe_curve
from accel_flow.hydraulics.friction import LAMINAR, Conduit, regime
from accel_flow.meshes.mesh import signed_volumes
from accel_flow.meshes.sharing import broadcast
from accel_flow.meshes.surface import surface_of
from accel_flow.model.conditions import Rotation, Velocity
from accel_flow.model.flow import Flow


def has_turning_wall(flow: Flow) -> bool:
    """Tell whether a flow has one."""
    return any(isinstance(own, Rotation) for own in flow.boundaries.values())


def without_turning(flow: Flow) -> Flow:
    """Return the flow with its turning walls held still."""
    walls = {
        name: Velocity((0, 0), slip=own.slip) if isinstance(own, Rotation) else own
        for name, own in flow.boundaries.items()
    }
    return dataclasses.replace(flow, boundaries=walls)


def is_slow(flow: Flow, flow_rate: float) -> bool:
    """Tell whether the flow would be laminar in a round pipe of the same hydraulic diameter."""

    def sizes() -> tuple[float, float]:
        area = float(np.abs(signed_volumes(flow.mesh.points[flow.mesh.cells])).sum())
        return area, 4 * area / float(surface_of(flow.mesh).areas.sum())

    area, diameter = broadcast(world(), sizes)
    pipe = Conduit(pipe_curve(flow.fluid, diameter), diameter, 0.0, flow.density or 0.0, flow.fluid)
    return regime(pipe, flow_rate / area) == LAMINAR
