"""The shear stress along each wall, from the reactions, so that it converges as the forces do.

The reactions are tested with the linear function of each vertex, along the local shear. That
needs no solve, and takes out the swings between a quadratic element's vertices and edges.
"""

from typing import NamedTuple

import numpy as np

from accel.toolkit import Array, largest, total
from accel_flow.fem.discretization import sum_at_nodes
from accel_flow.fem.quadrature import rule
from accel_flow.meshes.mesh import Indices
from accel_flow.model.conditions import Wall
from accel_flow.results.fields import Fields
from accel_flow.results.forces import excess_reactions, wall_traction

_LEAK = 1e-2  # Of the flux through a boundary. If more of it is net, that is an inlet or an outlet.


class WallStress(NamedTuple):
    """On this rank's facets of one wall.

    Attributes:
        vertices: The pressure nodes at each facet's vertices.
        values: The stress's magnitude there.
        doubts: By how much that may be off, beyond what the mean is.
        directions: In which the fluid drags each facet.
        mean: Over the whole wall, whose `area` is on all ranks.
    """

    facets: Indices
    vertices: Indices
    values: Array
    doubts: Array
    directions: Array
    mean: float
    area: float


def wall_stresses(fields: Fields) -> dict[str, WallStress]:
    """Return the stress on each boundary that is a wall, or on its part that is one."""
    stokes, facets = fields.stokes, fields.stokes.facets
    held = [patch.facets for patch in stokes.patches if isinstance(patch.condition, Wall)]
    velocity, traction = facets.velocity(fields.u), wall_traction(fields)
    flux = (np.vecdot(velocity, facets.normals) * facets.weights).sum(axis=1)
    motion = np.vecdot(np.linalg.norm(velocity, axis=2), facets.weights)
    excess, walls = excess_reactions(fields, traction), {}
    for name, group in stokes.boundary.groups.items():
        own = np.intersect1d(group, np.hstack([group[:0], *held]))
        sums = [facets.weights[own].sum(), flux[own].sum(), motion[own].sum()]
        area, net, gross = total(fields.comm, np.array(sums))
        if area > 0 and abs(net) <= _LEAK * gross:
            walls[name] = _on_wall(fields, own, traction[own], excess[own], float(area))
    return walls


def extremes(wall: WallStress, fields: Fields) -> dict[str, tuple[float, float]]:
    """Return the least and the greatest stress, each with its doubt."""
    most = largest(fields.comm, wall.values)
    least = most - largest(fields.comm, most - wall.values)
    # The true extreme may lie at another vertex, which is in more doubt.
    above = largest(fields.comm, (wall.values + wall.doubts - most).clip(0))
    below = largest(fields.comm, (least - wall.values + wall.doubts).clip(0))
    return {"least": (max(least, 0.0), below), "greatest": (most, above)}


def _on_wall(
    fields: Fields, chosen: Indices, traction: Array, excess: Array, area: float
) -> WallStress:
    elements, stokes, nodes = fields.elements, fields.stokes, fields.elements.pressure
    normals, weights = stokes.facets.normals[chosen], stokes.facets.weights[chosen]
    shear = traction - normals * np.vecdot(traction, normals)[..., None]
    resultant = (shear * weights[..., None]).sum(axis=1) + excess.sum(axis=1)
    middle = _unit(normals.mean(axis=1))
    direction = _unit(resultant - middle * np.vecdot(resultant, middle)[:, None])
    along = _unit(direction[:, None] - normals * np.vecdot(normals, direction[:, None])[..., None])

    own = stokes.facet_nodes[chosen]
    vertices, hats = elements.nodes.parents[own[:, : elements.dim], 0], rule(elements.dim - 1)[0]
    is_parent = elements.nodes.parents[own][..., None] == vertices[:, None, None]
    at_nodes = (elements.nodes.linear[own][..., None] * is_parent).sum(axis=2)
    plain = np.vecdot(shear, along) * weights @ hats
    more = np.einsum("fn,fnv->fv", np.vecdot(excess, direction[:, None]), at_nodes)
    parts = np.stack([plain + more, more, weights @ hats], axis=1)
    force, correction, size = np.moveaxis(nodes.spread(sum_at_nodes(nodes, vertices, parts)), 1, 0)
    values = np.maximum(force[vertices] / size[vertices], 0)
    # A vertex has the mean of its neighbourhood, over which the stress varies.
    doubts = np.abs(correction[vertices] / size[vertices])
    doubts += np.abs(values - values.mean(axis=1, keepdims=True))
    mean = float(total(fields.comm, np.vdot(values, parts[:, 2]))) / area
    return WallStress(chosen, vertices, values, doubts, -direction, mean, area)


def _unit(vectors: Array) -> Array:
    return np.asarray(vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-300))
