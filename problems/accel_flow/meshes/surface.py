"""The boundary of a mesh, and the checks that finding it allows."""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from accel.toolkit import Array
from accel_flow.meshes.curves import Simplices
from accel_flow.meshes.graphs import joined
from accel_flow.meshes.mesh import (
    Indices,
    Mesh,
    Part,
    find_rows,
    region_labels,
    row_ids,
    show_point,
)


class Surface(NamedTuple):
    """The facets on the boundary: their vertices, cells, outward unit normals and sizes."""

    facets: Indices
    cells: Indices
    normals: Array
    areas: Array

    def find(self, facets: Indices) -> Indices:
        """Return each facet's index in the surface, or −1 if it is not there."""
        return find_rows(facets, self.facets)


_FOUND: WeakKeyDictionary[Mesh, Surface] = WeakKeyDictionary()
_PARTS: WeakKeyDictionary[Mesh, Indices] = WeakKeyDictionary()


def surface_of(mesh: Mesh) -> Surface:
    """Return a mesh's surface, or raise ValueError if its cells overlap."""
    if isinstance(mesh, Part):
        return Surface(*mesh.surface)
    if mesh not in _FOUND:
        _FOUND[mesh] = _find(mesh, mesh.cells)
    return _FOUND[mesh]


def skins(mesh: Mesh) -> list[Surface]:
    """Return the surface of each region and of the rest, with the facets where they meet."""
    labels = region_labels(mesh)
    if not np.ptp(labels):
        return [surface_of(mesh)]
    regions = [np.flatnonzero(labels == label) for label in np.unique(labels)]
    found = [(cells, _find(mesh, mesh.cells[cells])) for cells in regions]
    return [skin._replace(cells=cells[skin.cells]) for cells, skin in found]


def _find(mesh: Mesh, cells: Indices) -> Surface:
    dim, count = mesh.dim, len(cells)
    # Facet j of a cell is the one opposite its vertex j.
    facets = np.sort(np.stack([np.delete(cells, j, 1) for j in range(dim + 1)]), axis=2)
    facets = facets.reshape(-1, dim)
    ids = row_ids(facets)
    sharing = np.bincount(ids)[ids]
    corners = mesh.points[facets]
    normals = scaled_normals(corners[:, 1:] - corners[:, :1])
    sides = np.sign(np.vecdot(normals, corners[:, 0] - mesh.points[cells.T.ravel()]))
    tangled = (sharing > 2) | ((sharing == 2) & (np.bincount(ids, sides)[ids] != 0))
    if tangled.any():
        place = show_point(corners[tangled][0].mean(axis=0))
        raise ValueError(f"{mesh.name} has cells that overlap, near {place}")
    outer = np.flatnonzero(sharing == 1)
    areas = np.linalg.norm(normals[outer], axis=1)
    normals = normals[outer] * (sides[outer] / areas)[:, None]
    return Surface(facets[outer], outer % count, normals, areas)


def parts_of(mesh: Mesh) -> Indices:
    """Number each cell by the part of the mesh that it is in. Parts share no facet."""
    if mesh not in _PARTS:
        count, corners = mesh.cells.shape
        facets = np.vstack([np.delete(mesh.cells, j, 1) for j in range(corners)])
        ids = count + row_ids(np.sort(facets, axis=1))
        _PARTS[mesh] = joined(np.arange(len(ids)) % count, ids, ids.max() + 1)[:count]
    return _PARTS[mesh]


def scaled_normals(edges: Array) -> Array:
    """Return a normal as long as the facet is large, from its edges (..., dim − 1, dim)."""
    if edges.shape[-1] == 2:
        return np.asarray(edges[..., 0, ::-1] * (1, -1))
    return np.asarray(np.cross(edges[..., 0, :], edges[..., 1, :]) / 2)


def facet_normals(mesh: Mesh, barycentric: Array, chosen: Indices | slice = slice(None)) -> Array:
    """Return outward normals at points of facets, which may be curved.

    Each is as long as the facet would be large, were all of it stretched as it is there.
    """
    surface = surface_of(mesh)
    normals = scaled_normals(Simplices(mesh, surface.facets[chosen]).tangents(barycentric))
    return np.asarray(
        normals * np.sign(np.vecdot(normals, surface.normals[chosen, None]))[..., None]
    )


def vertex_normals(mesh: Mesh) -> Array:
    """Return the outward unit normals that each facet has at its vertices."""
    return unit(facet_normals(mesh, np.eye(mesh.dim)))


def tangent_frames(normals: Array) -> Array:
    """Return for each unit normal in space three orthonormal rows, of which it is the last."""
    first = unit(np.cross(normals, np.eye(3)[np.abs(normals).argmin(axis=1)]))
    return np.stack([first, np.cross(normals, first), normals], axis=1)


def unit(vectors: Array) -> Array:
    """Return vectors of length 1 along the last axis. Zeros stay."""
    return np.asarray(vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-300))
