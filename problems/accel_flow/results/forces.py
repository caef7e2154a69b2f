"""The force of the fluid on each boundary facet, from the reactions (Gresho et al., 1987).

Stress at a wall converges slowly, and is arbitrary where the material is rigid. The reactions of
the discrete equations are in exact balance with the loads, but belong to nodes, which facets of
different boundaries share. So each facet gets the integral of its stress, and what the reactions
hold beyond that goes to the facets whose condition holds the node.
"""

from typing import NamedTuple

import numpy as np

from accel.toolkit import Array
from accel_flow.fem.terms.term import Response
from accel_flow.model.conditions import (
    Condition,
    Inflow,
    Pressure,
    Rotation,
    Symmetry,
    Traction,
    Wall,
)
from accel_flow.model.frame import Frame, padded
from accel_flow.model.turning import axis_of
from accel_flow.results.fields import Fields


class Forces(NamedTuple):
    """On each of this rank's facets: the force, and its moment about the origin, in 3D."""

    force: Array
    moment: Array


def facet_forces(fields: Fields) -> Forces:
    """Return what the fluid does to each facet."""
    stokes, elements, traction = fields.stokes, fields.elements, wall_traction(fields)
    facets = stokes.facets
    absolute = (traction - fields.ambient * facets.normals) * facets.weights[..., None]
    parts = -np.hstack([excess_reactions(fields, traction), absolute])
    places = np.hstack([elements.nodes.points[stokes.facet_nodes], facets.points])
    force, moment = (
        parts.sum(axis=1),
        np.cross(padded(places), padded(elements.frame.whole(parts))).sum(axis=1),
    )
    if elements.axisymmetric:  # All that is not along the axis cancels around it.
        force[:, 1:] = moment[:, 1:] = 0
    return Forces(force, moment)


def unseen_pressures(fields: Fields) -> Array:
    """Return by how much each facet's pressure, times its area, differs from its reactions.

    Where the fluid sticks to a wall, its viscous stress has no normal part to make that up.
    """
    facets, traction = fields.stokes.facets, wall_traction(fields)
    unseen = np.vecdot(excess_reactions(fields, traction).sum(axis=1), facets.normals.mean(axis=1))
    pressure = facets.sites.pressure(fields.gauge).reshape(facets.weights.shape)
    viscous = np.vecdot(np.vecdot(traction, facets.normals) + pressure, facets.weights)
    for patch in fields.stokes.patches:
        if isinstance(patch.condition, Wall) and not patch.slip:
            unseen[patch.facets] += viscous[patch.facets]
    return np.asarray(unseen)


def torque(total: Forces, condition: Condition | None, frame: Frame) -> float | list[float]:
    """Return the torque of summed forces: about a wall's axis if it turns, else the origin."""
    if frame.axisymmetric:
        return float(total.moment[0])
    centre, axis = axis_of(condition if isinstance(condition, Rotation) else Rotation(0.0))
    moment = total.moment - np.cross(centre, padded(frame.whole(total.force)))
    return float(moment @ axis) if frame.dim == 2 else [float(part) for part in moment]


def excess_reactions(fields: Fields, traction: Array) -> Array:
    """Return each facet's share of what the reactions at its nodes hold beyond a traction."""
    stokes, elements = fields.stokes, fields.elements
    excess = stokes.internal_force(Response(fields.stress, fields.inner), fields.gauge)
    excess -= fields.load.body + stokes.facets.load(traction)
    at_nodes = elements.velocity.spread(excess.reshape(-1, elements.width))[stokes.facet_nodes]
    return np.asarray(stokes.boundary.shares[..., None] * at_nodes)


def wall_traction(fields: Fields) -> Array:
    """Return σ·n at the facets' quadrature points, with its prescribed parts exact."""
    stokes, facets = fields.stokes, fields.stokes.facets
    pressure = facets.sites.pressure(fields.gauge).reshape(facets.weights.shape)
    traction: Array = facets.traction(fields.stress) - pressure[..., None] * facets.normals
    normal = np.vecdot(traction, facets.normals)[..., None] * facets.normals
    for patch in stokes.patches:
        chosen = patch.facets
        match patch.condition:
            case Symmetry():
                traction[chosen] = normal[chosen]
            case Pressure() | Inflow():
                traction[chosen] += fields.load.traction[chosen] - normal[chosen]
            case Traction():
                traction[chosen] = fields.load.traction[chosen]
    return traction
