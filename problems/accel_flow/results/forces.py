"""The force of the fluid on each boundary facet.

Stress at a wall converges slowly, and is arbitrary where the material is rigid. The reactions of
the discrete equations are in exact balance with the loads, but belong to nodes, which facets of
different boundaries share. So each facet gets the integral of its stress, and what the reactions
hold beyond that goes to the facets whose condition holds the node.
"""

import numpy as np

from accel.toolkit import Array
from accel_flow.model.boundary import Pressure, Symmetry, Traction
from accel_flow.results.fields import Fields


def facet_forces(fields: Fields) -> Array:
    """Return the force on each of this rank's facets."""
    stokes, space, traction = fields.stokes, fields.space, _traction(fields)
    facets = stokes.facets
    excess = space.force(fields.stress, fields.gauge) - stokes.body_load - facets.load(traction)
    at_nodes = space.velocity.spread(excess.reshape(-1, space.dim))[stokes.facet_nodes]
    on_fluid = (stokes.border.shares[..., None] * at_nodes).sum(axis=1)
    absolute = traction - stokes.ambient * facets.normals
    on_fluid += (absolute * facets.weights[..., None]).sum(axis=1)
    if space.axisymmetric:
        on_fluid[:, 1] = 0  # Radial forces cancel around the axis.
    return np.asarray(-on_fluid)


def _traction(fields: Fields) -> Array:
    """Return σ·n at the facets' quadrature points, with its prescribed parts exact."""
    stokes, space, facets = fields.stokes, fields.space, fields.stokes.facets
    stress = facets.sites.linear(space.fitted(fields.stress))
    tensor = np.tensordot(stress, space.mandel, 1).reshape(*facets.points.shape, space.dim)
    pressure = facets.sites.pressure(fields.gauge).reshape(facets.weights.shape)
    traction: Array = np.vecdot(tensor, facets.normals[:, :, None])
    traction -= pressure[..., None] * facets.normals
    normal = np.vecdot(traction, facets.normals)[..., None] * facets.normals
    for patch in stokes.patches:
        chosen = patch.facets
        match patch.condition:
            case Symmetry():
                traction[chosen] = normal[chosen]
            case Pressure():
                traction[chosen] += stokes.traction[chosen] - normal[chosen]
            case Traction():
                traction[chosen] = stokes.traction[chosen]
    return traction
