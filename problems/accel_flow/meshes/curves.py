"""Curved simplices: each is the quadratic map through its vertices and its edges' middles."""

import dataclasses
import itertools

import numpy as np

from accel.toolkit import Array
from accel_flow.meshes.mesh import Bends, Indices, Mesh

_STRAIGHT = 1e-7  # An offset below this share of its edge is rounding.
_LEAST_VOLUME = 0.1  # Of the straight cell's, anywhere in a curved one


def edge_pairs(vertices: int) -> Indices:
    """Return the edges of a simplex, as pairs of its vertices."""
    return np.array(list(itertools.combinations(range(vertices), 2)))


def edge_keys(first: Indices, second: Indices, mesh: Mesh) -> Indices:
    """Name the points midway between two vertices; a vertex is midway between itself and itself."""
    return np.asarray(np.minimum(first, second) * len(mesh.points) + np.maximum(first, second))


def keys_of(edges: Indices, mesh: Mesh) -> Indices:
    """Name edges of shape (..., 2)."""
    return edge_keys(edges[..., 0], edges[..., 1], mesh)


def edges_of(mesh: Mesh, simplices: Indices) -> Indices:
    """Return the distinct edges of some cells or facets."""
    keys = np.unique(keys_of(simplices[:, edge_pairs(simplices.shape[1])], mesh))
    return np.column_stack(np.divmod(keys, len(mesh.points)))


def offsets(mesh: Mesh, first: Indices, second: Indices) -> Array:
    """Return how far the middles of these edges are off the straight line."""
    found = np.zeros((*first.shape, mesh.dim))
    if mesh.bends is not None:
        known, wanted = keys_of(mesh.bends.edges, mesh), edge_keys(first, second, mesh)
        order = np.argsort(known)
        place = order[np.minimum(np.searchsorted(known, wanted, sorter=order), len(known) - 1)]
        bent = known[place] == wanted
        found[bent] = mesh.bends.offsets[place[bent]]
    return found


class Simplices:
    """Cells or facets of a mesh, given by their vertices, with their curved shapes.

    Methods take barycentric coordinates of shape (points, vertices), the same in every simplex, or
    (simplices, points, vertices).
    """

    def __init__(self, mesh: Mesh, vertices: Indices) -> None:
        self._pairs = edge_pairs(vertices.shape[1])
        self.corners: Array = mesh.points[vertices]
        self.offsets = offsets(mesh, *vertices[:, self._pairs].transpose(2, 0, 1))
        self.curved = self.offsets.any(axis=(1, 2))

    def displacements(self, barycentric: Array, chosen: Indices | slice = slice(None)) -> Array:
        """Return how far the curving moves each point, of shape (simplices, points, dim)."""
        return np.asarray(4 * barycentric[..., self._pairs].prod(axis=-1) @ self.offsets[chosen])

    def points(self, barycentric: Array, chosen: Indices | slice = slice(None)) -> Array:
        """Return the points, of shape (simplices, points, dim)."""
        return barycentric @ self.corners[chosen] + self.displacements(barycentric, chosen)

    def tangents(self, barycentric: Array, chosen: Indices | slice = slice(None)) -> Array:
        """Return ∂xⱼ/∂ξₖ as [simplex, point, k, j], where ξ is all coordinates but the first."""
        count = barycentric.shape[-1]
        slopes = np.vstack([-np.ones(count - 1), np.eye(count - 1)]).T
        a, b = self._pairs.T
        table = np.eye(count)[:, None, a] * slopes[:, b] + np.eye(count)[:, None, b] * slopes[:, a]
        bubbles = np.tensordot(barycentric, table, 1)
        corners = self.corners[chosen]
        straight = (corners[:, 1:] - corners[:, :1])[:, None]
        return np.asarray(straight + 4 * bubbles @ self.offsets[chosen][:, None])


def bent(mesh: Mesh, edges: Indices, shifts: Array) -> tuple[Mesh, int]:
    """Return the mesh with these edges curved, and how many had to be curved less.

    That happens where a cell is too thin for its curve, and would fold over.
    """
    lengths = np.linalg.norm(mesh.points[edges[:, 0]] - mesh.points[edges[:, 1]], axis=1)
    kept = np.linalg.norm(shifts, axis=1) > _STRAIGHT * lengths
    if not kept.any():
        return mesh, 0
    edges, shifts, shares = edges[kept], shifts[kept], np.ones(kept.sum())
    keys, pairs = keys_of(edges, mesh), edge_pairs(mesh.dim + 1)
    corners = np.eye(mesh.dim + 1)
    checked = np.vstack([corners, corners[pairs].mean(axis=1)])
    while True:
        curved = dataclasses.replace(mesh, bends=Bends(edges, shares[:, None] * shifts))
        cells = Simplices(curved, mesh.cells)
        chosen = np.flatnonzero(cells.curved)
        straight = np.linalg.det(cells.corners[chosen, 1:] - cells.corners[chosen, :1])
        volumes = np.linalg.det(cells.tangents(checked, chosen)) / straight[:, None]
        folded = mesh.cells[chosen[volumes.min(axis=1) < _LEAST_VOLUME]][:, pairs]
        if not len(folded):
            return curved, int((shares < 1).sum())
        shares[np.isin(keys, keys_of(folded, mesh))] /= 2
