"""The shear stress along each wall, from the reactions, so that it converges as the forces do.

The reactions are tested with the linear function of each vertex, along the local shear. That
needs no solve, and takes out the swings between a quadratic element's vertices and edges.
"""

import math
from typing import NamedTuple

import numpy as np

from accel.toolkit import Array, anywhere, largest, total
from accel_flow.fem.discretization import sum_at_nodes
from accel_flow.fem.quadrature import rule
from accel_flow.meshes.creases import CORNER
from accel_flow.meshes.mesh import Indices
from accel_flow.meshes.surface import unit
from accel_flow.model.conditions import Opening, Wall
from accel_flow.results.corners import MeantNormals, blunt_corners, sharp_corners, vertices_of
from accel_flow.results.fields import Fields, kept
from accel_flow.results.forces import excess_reactions, wall_traction

_LEAK = 1e-2  # Of a boundary's speed. With more flow through it, it is an inlet or an outlet.
_NOISE_FACTOR = 2.0  # Only some of the noise differs between the vertices of one facet.
_ROUNDING = 1e-6  # Of the flow's speed


class WallStress(NamedTuple):
    """On this rank's facets of one wall.

    Attributes:
        vertices: The pressure nodes at each facet's vertices.
        values: The stress's magnitude there.
        doubts: By how much that may be off, beyond what the mean is.
        singular: Where the true stress has no bound.
        directions: In which the fluid drags each facet, at its velocity nodes.
        mean: Over the whole wall, whose `area` is on all ranks.
        mean_doubt: The part of it that comes from singular vertices, or may be noise.
    """

    facets: Indices
    vertices: Indices
    values: Array
    doubts: Array
    singular: np.ndarray
    directions: Array
    mean: float
    mean_doubt: float
    area: float


@kept
def wall_stresses(fields: Fields) -> dict[str, WallStress]:
    """Return the stress on each boundary that is a wall, or on its part that is one."""
    stokes, facets = fields.stokes, fields.stokes.facets
    velocity, traction = facets.velocity(fields.u), wall_traction(fields)
    flux = (np.vecdot(velocity, facets.normals) * facets.weights).sum(axis=1)
    speeds = np.linalg.norm(velocity, axis=2) + _ROUNDING * fields.speed
    parts = np.column_stack([facets.weights.sum(axis=1), flux, np.vecdot(speeds, facets.weights)])

    def is_wall(chosen: Indices) -> bool:
        area, net, motion = total(fields.comm, parts[chosen].sum(axis=0))
        return bool(area > 0 and abs(net) <= _LEAK * motion)

    held = [patch.facets for patch in stokes.patches if isinstance(patch.condition, Wall)]
    every = np.hstack([np.zeros(0, int), *filter(is_wall, held)])
    excess, corners = excess_reactions(fields, traction), sharp_corners(fields, every)
    sliding = _free_of_pressure(fields)
    walls = {name: np.intersect1d(own, every) for name, own in stokes.boundary.groups.items()}
    return {
        name: _on_wall(fields, own, traction[own], excess[own], sliding[own], corners)
        for name, own in walls.items()
        if is_wall(own)
    }


def extremes(wall: WallStress, fields: Fields) -> dict[str, tuple[float, float]]:
    """Return the least and the greatest stress, each with its doubt."""
    most = largest(fields.comm, wall.values)
    least = most - largest(fields.comm, most - wall.values)
    # The true extreme may lie at another vertex, which is in more doubt.
    above = largest(fields.comm, (wall.values + wall.doubts - most).clip(0))
    above = math.inf if anywhere(fields.comm, wall.singular) else above
    below = largest(fields.comm, (least - wall.values + wall.doubts).clip(0))
    return {"least": (max(least, 0.0), below), "greatest": (most, above)}


def with_kinks(fields: Fields, meant: MeantNormals) -> dict[str, WallStress]:
    """Return the `wall_stresses`, in doubt also at the `blunt_corners`."""
    walls = wall_stresses(fields)
    every = np.unique(np.hstack([np.zeros(0, int), *(wall.facets for wall in walls.values())]))
    corners = blunt_corners(fields, every, meant)

    def doubted(wall: WallStress) -> WallStress:
        own = corners[wall.vertices]
        doubts = np.maximum(wall.doubts, wall.values * (own != 0))
        return wall._replace(doubts=doubts, singular=wall.singular | (own > 0))

    return {name: doubted(wall) for name, wall in walls.items()}


def _on_wall(
    fields: Fields, chosen: Indices, traction: Array, excess: Array, sliding: Array, corners: Array
) -> WallStress:
    elements, stokes, nodes = fields.elements, fields.stokes, fields.elements.pressure
    normals, weights = stokes.facets.normals[chosen], stokes.facets.weights[chosen]
    middle, own = unit(normals.mean(axis=1))[:, None], stokes.facet_nodes[chosen]
    vertices, hats = vertices_of(fields, chosen), rule(elements.dim - 1)[0]
    is_parent = elements.nodes.parents[own][..., None] == vertices[:, None, None]
    at_nodes = (elements.nodes.linear[own][..., None] * is_parent).sum(axis=2)

    def gathered(parts: Array) -> Array:
        """Sum [facet, vertex, k] over the facets at each vertex."""
        return np.asarray(
            nodes.spread(sum_at_nodes(nodes, vertices, parts.swapaxes(1, 2)))[vertices]
        )

    shear, sizes = _along(traction, normals) * weights[..., None], weights @ hats
    excess = at_nodes.swapaxes(1, 2) @ _along(np.vecdot(sliding, excess[:, :, None]), middle)
    resultants = gathered(hats.T @ shear + excess)
    # The resultant's own length would fall short where the wall bends.
    directions = unit(_along(resultants, middle))
    turned = unit(_along(directions[:, None], normals[:, :, None]))
    more = np.vecdot(excess, directions)
    plain = (np.vecdot(shear[:, :, None], turned) * hats).sum(axis=1)
    force, correction, size = np.moveaxis(gathered(np.stack([plain + more, more, sizes], 2)), 2, 0)
    values = np.maximum(force / size, 0)

    # A vertex has the mean of its neighbourhood, over which the stress varies.
    doubts = np.abs(correction / size) + np.abs(values - values.mean(axis=1, keepdims=True))
    # It falls to nothing in a hollow corner, and between vertices at which it is opposed. Beside a
    # corner that juts, it may change its sign within a cell.
    is_opposed = (directions @ directions.swapaxes(1, 2)).min(axis=2) < 0
    doubts = np.where((corners[vertices] != 0) | is_opposed, np.maximum(doubts, values), doubts)
    singular, forces = corners[vertices] > 0, values * sizes
    # Noise that points another way at each vertex would count as stress.
    coherent = np.linalg.norm((forces[..., None] * directions).sum(axis=1), axis=1).sum()
    unsure = forces[singular].sum() + _NOISE_FACTOR * (forces.sum() - coherent)
    area, force, unsure = total(
        fields.comm, np.array([weights.sum(), forces.sum(), unsure])
    ).tolist()
    motions = -np.vecdot(sliding, (at_nodes @ directions)[:, :, None])
    return WallStress(
        chosen, vertices, values, doubts, singular, motions, force / area, abs(unsure) / area, area
    )


def _free_of_pressure(fields: Fields) -> Array:
    """Return at each facet's nodes the projector onto what no unknown pressure pushes along.

    At a corner, the error of the pressure on one side would pass for shear on the other.
    """
    stokes, nodes, width = fields.stokes, fields.elements.velocity, fields.elements.width
    normals = unit(stokes.facets.normals.mean(axis=1))
    for patch in stokes.patches:
        normals[patch.facets] *= not isinstance(patch.condition, Opening)
    squares = (normals[:, :, None] * normals[:, None]).reshape(len(normals), width**2, 1)
    sums = sum_at_nodes(nodes, stokes.facet_nodes, squares.repeat(stokes.facet_nodes.shape[1], 2))
    sums = nodes.spread(sums)[stokes.facet_nodes].reshape(*stokes.facet_nodes.shape, width, width)
    sizes, axes = np.linalg.eigh(sums)
    is_free = sizes <= math.tan(CORNER / 2) ** 2 * sizes[..., -1:]
    return np.asarray(axes * is_free[..., None, :] @ axes.swapaxes(-1, -2))


def _along(vectors: Array, normals: Array) -> Array:
    return np.asarray(vectors - normals * np.vecdot(vectors, normals)[..., None])
