"""The smooth boundary that a mesh's flat facets sample.

Facets that meet at more than 40° make a corner or a ridge. So does a lone kink between flat sides.
"""

import math
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from accel.toolkit import Array
from accel_flow.meshes.curves import bent, edge_pairs, keys_of
from accel_flow.meshes.mesh import Bends, Indices, Mesh
from accel_flow.meshes.surface import Surface, skins

CORNER = math.radians(40)
_FLAT = 1e-6  # An angle below this is the rounding of the file's coordinates.
_MOST_UNEVEN = 5.0  # Neighbouring facets of one curve differ in length by less than this.


def true_shape(mesh: Mesh, round_walls: bool) -> Mesh:
    """Return the mesh with the boundary and interfaces that are meant. Curved cells have them."""
    if mesh.bends is not None or not round_walls:
        return mesh
    bends = [_smooth_boundary(mesh, skin) for skin in skins(mesh)]
    edges, shifts = (np.vstack(parts) for parts in zip(*bends, strict=True))
    once = np.sort(np.unique(keys_of(edges, mesh), return_index=True)[1])
    return bent(mesh, edges[once], shifts[once])[0]


def _smooth_boundary(mesh: Mesh, skin: Surface) -> Bends:
    """Return how the boundary's edges must bend to lie on the smooth boundary."""
    facets = skin.facets
    if mesh.dim == 2:
        return Bends(facets, _along_curves(mesh.points, facets))
    normals, ends = skin.normals, facets[:, edge_pairs(3)].reshape(-1, 2)
    keys = keys_of(ends, mesh)
    order = np.argsort(keys, kind="stable")
    twins = np.flatnonzero(np.diff(keys[order]) == 0)
    edges, left, right = ends[order[twins]], order[twins] // 3, order[twins + 1] // 3
    ridge = np.vecdot(normals[left], normals[right]) < math.cos(CORNER)

    def joined(across: np.ndarray) -> Indices:
        """Number the sets of facets that these edges join."""
        links = np.ones(across.sum()), (left[across], right[across])
        graph = sparse.coo_array(links, (len(facets),) * 2)
        return np.asarray(connected_components(graph, directed=False)[1])

    sheets = joined(~ridge)
    # A vertex on a ridge has a normal for each sheet that it lies on.
    names, of_facets = np.unique(sheets[:, None] * len(mesh.points) + facets, return_inverse=True)
    places = mesh.points[names % len(mesh.points)]
    at_vertices, flat = _fitted_normals(places, of_facets.reshape(-1, 3), normals)
    a, b = np.searchsorted(names, sheets[left, None] * len(mesh.points) + edges).T
    chords = places[b] - places[a]
    lengths = np.linalg.norm(chords, axis=1)
    curvatures = np.vecdot(at_vertices[b] - at_vertices[a], chords) / lengths**2
    # A strip of facets may lie in one plane, though its rim curves out of that.
    rims, sides = _along_curves(mesh.points, edges[ridge]), np.array([left[ridge], right[ridge]])
    curves_out = np.abs(np.vecdot(rims, normals[sides])) > np.linalg.norm(rims, axis=1) / 2
    planes = joined(np.linalg.norm(normals[left] - normals[right], axis=1) < _FLAT)
    planar = flat[of_facets.reshape(-1, 3)].any(axis=1) & ~np.isin(
        planes, planes[sides[curves_out]]
    )
    curvatures[planar[left] | planar[right]] = 0
    shifts = unit(at_vertices[a] + at_vertices[b]) * _sagitta(curvatures, lengths)[:, None]
    shifts[ridge] = rims
    return Bends(edges, shifts)


def _along_curves(points: Array, segments: Indices) -> Array:
    """Bend each segment of some chains to the circle through its neighbours."""
    chords = points[segments[:, 1]] - points[segments[:, 0]]
    lengths, along = np.linalg.norm(chords, axis=1), unit(chords)
    turns, spans = np.zeros_like(points), np.zeros(len(points))
    np.add.at(turns, segments, np.stack([-along, along], axis=1))  # They point outwards.
    np.add.at(spans, segments, lengths[:, None])
    angles = 2 * np.arcsin(np.minimum(np.linalg.norm(turns, axis=1) / 2, 1))
    smooth = (np.bincount(segments.ravel(), minlength=len(points)) == 2) & (angles < CORNER)
    uneven = spans[segments] > (1 + _MOST_UNEVEN) * lengths[:, None]
    smooth[segments[uneven]] = False
    at_ends = 2 * turns[segments] / spans[segments][..., None] * (angles > _FLAT)[segments, None]

    # A segment is part of a curve if its smooth ends agree, so a lone kink bends none. One that
    # ends at a corner needs a neighbour that is.
    usable, sizes = smooth[segments], np.linalg.norm(at_ends, axis=2)
    curved = usable.all(axis=1) & (np.vecdot(at_ends[:, 0], at_ends[:, 1]) > 0)
    reached = np.isin(segments, segments[curved])
    curved |= (usable.sum(axis=1) == 1) & (usable & reached).any(axis=1)
    # Where a curve meets a flat side, as a fillet does, the turn says nothing of its curvature.
    usable &= curved[:, None] & ~np.isin(segments, segments[~curved])
    least = np.where(usable, sizes, np.inf).min(axis=1)
    alike = usable.all(axis=1) & (sizes.max(axis=1) < 1.5 * least)
    curvatures = np.where(alike, sizes.mean(axis=1), np.where(usable.any(axis=1), least, 0))
    outwards = (at_ends * usable[..., None]).sum(axis=1)
    outwards -= along * np.vecdot(outwards, along)[:, None]
    return np.asarray(unit(outwards) * _sagitta(curvatures, lengths)[:, None])


def _fitted_normals(places: Array, facets: Indices, normals: Array) -> tuple[Array, Any]:
    """Return the normal of a quadric through two rings around each vertex, and if it is flat."""
    count, owners = len(places), np.arange(len(facets)).repeat(3)
    incidence = sparse.csr_array((np.ones(facets.size), (facets.ravel(), owners)))
    mean = unit(incidence @ normals)
    tilts = np.zeros(count)
    np.maximum.at(tilts, facets, np.linalg.norm(normals[:, None] - mean[facets], axis=2))
    ring = incidence @ incidence.T
    centre, other = (ring @ ring).tocoo().coords
    first = unit(np.cross(mean, np.eye(3)[np.abs(mean).argmin(axis=1)]))
    frames = np.stack([first, np.cross(mean, first), mean], axis=1)
    local = np.einsum("nij,nj->ni", frames[centre], places[other] - places[centre])
    distances = np.linalg.norm(local, axis=1)
    scales = np.bincount(centre, distances) / np.bincount(centre)
    x, y, z = (local / scales[centre, None]).T
    # With the term in z², spheres and cylinders are met exactly. Near points count for more.
    terms = np.column_stack([x, y, x * x, x * y, y * y, z * z, z])
    terms /= np.maximum(distances / scales[centre], 1e-9)[:, None] ** 2
    gram = np.zeros((count, 7, 7))
    np.add.at(gram, centre, terms[:, :, None] * terms[:, None])
    # Where the points leave it open, a slope is preferred to a curvature.
    prior = np.diag([1e-12, 1e-12, 1e-8, 1e-8, 1e-8, 1e-5])
    slopes = np.linalg.solve(gram[:, :6, :6] + prior, gram[:, :6, 6:])[:, :2, 0]
    fitted = unit(mean - np.einsum("ni,nij->nj", slopes, frames[:, :2]))
    wild = np.linalg.norm(fitted - mean, axis=1) > CORNER
    return np.where(wild[:, None], mean, fitted), tilts < _FLAT


def _sagitta(curvatures: Array, lengths: Array) -> Array:
    sine = np.clip(curvatures * lengths / 2, -0.5, 0.5)
    return np.asarray(lengths / 2 * sine / (1 + np.sqrt(1 - sine**2)))


def unit(vectors: Array) -> Array:
    """Return vectors of length 1 along the last axis. Zeros stay."""
    return np.asarray(vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-300))
