"""The force of the fluid on each boundary facet.

Stress at a wall converges slowly, and is arbitrary where the material is rigid. The reactions of
the discrete equations are in exact balance with the loads, but belong to nodes, which facets of
different boundaries share. So each facet gets the integral of its stress, and what the reactions
hold beyond that goes to the facets whose condition holds the node.
"""

import numpy as np

from accel.toolkit import Array
from accel_flow.fem.stokes import Stokes
from accel_flow.meshes.mesh import Indices, extent
from accel_flow.meshes.surface import surface_of
from accel_flow.model.boundary import Pressure, Symmetry, Traction, Velocity
from accel_flow.results.fields import Fields

_GRIP = {Velocity: 3, Symmetry: 2, Pressure: 1, Traction: 0}


def facet_forces(fields: Fields) -> Array:
    """Return this rank's share of the force on each facet."""
    stokes, facets, traction = fields.stokes, fields.stokes.facets, _traction(fields)
    on_fluid = (_shares(stokes)[..., None] * _excess(fields, traction)).sum(axis=1)
    absolute = traction - stokes.ambient * facets.normals
    on_fluid[facets.indices] += (absolute * facets.weights[..., None]).sum(axis=1)
    if fields.space.axisymmetric:
        on_fluid[:, 1] = 0  # Radial forces cancel around the axis.
    return -on_fluid


def disputed(stokes: Stokes, members: Indices) -> Indices:
    """Return those of a boundary's facets that split a node's reaction with facets outside it."""
    nodes, shares = stokes.constraints.of_facets[members], _shares(stokes)[members]
    held = np.bincount(nodes.ravel(), shares.ravel())[nodes]
    return members[((shares > 0) & (held < 1 - 1e-9)).any(axis=1)]


def _excess(fields: Fields, traction: Array) -> Array:
    """Return what the reactions hold beyond the traction, at each node of each facet."""
    stokes, space = fields.stokes, fields.space
    excess = (
        space.force(fields.stress, fields.gauge) - stokes.body_load - stokes.facets.load(traction)
    )
    owned = stokes.surface_nodes[: space.velocity.owned]
    at_nodes = np.zeros((len(stokes.constraints.keys), space.dim))
    at_nodes[owned[owned >= 0]] = excess.reshape(-1, space.dim)[owned >= 0]
    return at_nodes[stokes.constraints.of_facets]


def _shares(stokes: Stokes) -> Array:
    """Return each facet's share of each of its nodes."""
    mesh, nodes = stokes.space.mesh, stokes.constraints.of_facets
    surface = surface_of(mesh)
    grip, firmest = np.zeros(len(nodes)), np.zeros(len(stokes.constraints.keys))
    for patch in stokes.patches:
        grip[patch.facets] = _GRIP[type(patch.condition)]
    if stokes.space.axisymmetric:  # The axis has no area to push with.
        grip[mesh.points[surface.facets, 1].max(axis=1) <= 1e-10 * extent(mesh)] = -1
    np.maximum.at(firmest, nodes, grip[:, None])
    claims = surface.areas[:, None] * (grip[:, None] == firmest[nodes])
    totals = np.bincount(nodes.ravel(), claims.ravel())[nodes]
    return np.asarray(np.divide(claims, totals, out=np.zeros_like(claims), where=totals > 0))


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
