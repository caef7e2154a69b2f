"""The vertices of the walls at which the stress has no bound, or vanishes (Moffatt, 1964).

Each vertex is marked 1 for the former, −1 for the latter, and else 0.
"""

import math
from typing import NamedTuple

import numpy as np

from accel.toolkit import Array
from accel_flow.fem.discretization import sum_at_nodes
from accel_flow.meshes.creases import CORNER
from accel_flow.meshes.locate import distances
from accel_flow.meshes.mesh import Indices, extent
from accel_flow.meshes.surface import unit, vertex_normals
from accel_flow.model.conditions import Inflow, Pressure, Symmetry, Traction
from accel_flow.results.fields import Fields

_KINK = math.radians(5)  # At a lesser one, the stress takes six decades of distance to double.
_UNSURE = 2.0  # A guessed wall's kink is measured at a side's middle, and is more at its ends.


class MeantNormals(NamedTuple):
    """Each facet's unit normals at its vertices, and the kink that a smooth wall may have there."""

    at_vertices: Array
    kinks: Array


def sharp_corners(fields: Fields, walls: Indices) -> Array:
    """Mark the corners that any mesh shows to be such, and the jumps of the velocity."""
    elements = fields.elements
    corners = _bends(fields, walls, vertex_normals(elements.mesh)[walls], CORNER)
    rim, points = np.unique(vertices_of(fields, walls)), _points(fields)
    for jump in fields.stokes.boundary.jumps:
        corners[rim[distances(points[rim], jump.points) < 1e-9 * extent(elements.mesh)]] = 1
    return corners


def blunt_corners(fields: Fields, walls: Indices, meant: MeantNormals) -> Array:
    """Mark those that hardly show on a mesh, yet decide the extremes as sharp ones do.

    They are where the normals that are `meant` at the facets' vertices jump, and where a wall
    ends. A pressure on an opening acts as a mirror does, so a wall that meets either aslant has a
    bend with its image.
    """

    def facets_with(*kinds: type) -> Indices:
        own = (p.facets for p in fields.stokes.patches if isinstance(p.condition, kinds))
        return np.hstack([np.zeros(0, int), *own])

    mirrors, free = facets_with(Symmetry, Pressure, Inflow), facets_with(Traction)
    both, normals = np.hstack([walls, mirrors]), meant.at_vertices
    parts = np.column_stack([meant.kinks[both], np.ones(len(both))])
    kink, count = _at_vertices(fields, both, parts[:, None]).T
    least = _KINK + _UNSURE * kink / np.maximum(count, 1)

    across, own = unit(_at_vertices(fields, mirrors, normals[mirrors])), vertices_of(fields, walls)
    leans, sine = np.vecdot(across[own], normals[walls]), np.sin(least[own] / 2)
    juts, is_hollow = _at_vertices(fields, walls, np.dstack([leans > sine, leans < -sine])).T > 0
    juts |= _at_vertices(fields, free, np.ones((len(free), 1, 1)))[:, 0] > 0
    bends = _bends(fields, walls, normals[walls], least)
    return np.where(juts | (bends > 0), 1.0, np.where(is_hollow, -1.0, bends))


def vertices_of(fields: Fields, facets: Indices) -> Indices:
    """Return the pressure nodes at the vertices of these facets."""
    own = fields.stokes.facet_nodes[facets, : fields.elements.dim]
    return np.asarray(fields.elements.nodes.parents[own, 0])


def _bends(fields: Fields, walls: Indices, normals: Array, angle: Array | float) -> Array:
    """Mark where the walls turn by over this angle. One that juts into the fluid has no bound."""
    ends = _points(fields)[vertices_of(fields, walls)]
    arms = ends.mean(axis=1, keepdims=True) - ends
    arms = unit(arms - normals * np.vecdot(arms, normals)[..., None])
    parts = np.dstack([np.ones_like(arms[..., :1]), normals, arms])
    counts, normal, arm = np.split(_at_vertices(fields, walls, parts), [1, 1 + ends.shape[2]], 1)
    is_corner = np.linalg.norm(normal, axis=1) < np.cos(angle / 2) * counts[:, 0]
    return np.asarray(is_corner * np.sign(np.vecdot(normal, arm)))


def _at_vertices(fields: Fields, facets: Indices, parts: np.ndarray) -> Array:
    """Sum [facet, vertex or 1, k] over the facets at each vertex."""
    nodes, vertices = fields.elements.pressure, vertices_of(fields, facets)
    parts = np.broadcast_to(parts, (*vertices.shape, parts.shape[2]))
    return nodes.spread(sum_at_nodes(nodes, vertices, parts.swapaxes(1, 2)))


def _points(fields: Fields) -> Array:
    nodes = fields.elements.nodes
    return np.asarray(nodes.points[nodes.vertices])
