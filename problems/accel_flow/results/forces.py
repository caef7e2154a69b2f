"""The force of the fluid on each boundary facet.

Stress at a wall converges slowly, and is arbitrary where the material is rigid. The reactions of
the discrete equations are in exact balance with the loads, but belong to nodes, which facets of
different boundaries share. So each facet gets the integral of its stress, and what the reactions
hold beyond that goes to the facets whose condition holds the node.
"""

import numpy as np

from accel.toolkit import Array
from accel_flow.meshes.mesh import extent
from accel_flow.meshes.surface import surface_of
from accel_flow.model.boundary import Pressure, Symmetry, Traction, Velocity
from accel_flow.results.fields import Fields

_GRIP = {Velocity: 3, Symmetry: 2, Pressure: 1, Traction: 0}


def facet_forces(fields: Fields) -> Array:
    """Return this rank's share of the force on each facet."""
    stokes = fields.stokes
    space, facets, areas = stokes.space, stokes.facets, surface_of(stokes.space.mesh).areas
    traction = _traction(fields)
    on_fluid = np.zeros((len(areas), space.dim))
    absolute = traction - stokes.ambient * facets.normals
    on_fluid[facets.indices] = (absolute * facets.weights[..., None]).sum(axis=1)

    excess = space.force(fields.stress, fields.gauge) - stokes.body_load - facets.load(traction)
    nodes, owned = stokes.constraints.of_facets, stokes.surface_nodes[: space.velocity.owned]
    at_nodes = np.zeros((len(stokes.constraints.keys), space.dim))
    at_nodes[owned[owned >= 0]] = excess.reshape(-1, space.dim)[owned >= 0]

    grip, firmest = np.zeros(len(areas)), np.zeros(len(at_nodes))
    for patch in stokes.patches:
        grip[patch.facets] = _GRIP[type(patch.condition)]
    if space.axisymmetric:  # The axis has no area to push with.
        radii = space.mesh.points[surface_of(space.mesh).facets, 1].max(axis=1)
        grip[radii <= 1e-10 * extent(space.mesh)] = -1
    np.maximum.at(firmest, nodes, grip[:, None])
    claims = areas[:, None] * (grip[:, None] == firmest[nodes])
    totals = np.bincount(nodes.ravel(), claims.ravel())[nodes]
    shares = np.divide(claims, totals, out=np.zeros_like(claims), where=totals > 0)
    on_fluid += (shares[..., None] * at_nodes[nodes]).sum(axis=1)
    if space.axisymmetric:
        on_fluid[:, 1] = 0  # Radial forces cancel around the axis.
    return -on_fluid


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
        chosen = facets.among(patch.facets)
        match patch.condition:
            case Symmetry():
                traction[chosen] = normal[chosen]
            case Pressure():
                traction[chosen] += stokes.traction[chosen] - normal[chosen]
            case Traction():
                traction[chosen] = stokes.traction[chosen]
    return traction
