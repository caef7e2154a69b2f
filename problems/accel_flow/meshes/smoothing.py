"""The smooth boundary that a mesh's flat facets sample.

A kink that stands out from the curves beside it is a corner. In 3D see `creases_of`.
"""

from typing import Any

import numpy as np
from scipy import sparse

from accel.toolkit import Array
from accel_flow.meshes.creases import CORNER, PEAK, SURE_CORNER, creases_of, hinges_of
from accel_flow.meshes.curves import bent, keys_of
from accel_flow.meshes.graphs import joined
from accel_flow.meshes.mesh import Bends, Indices, Mesh
from accel_flow.meshes.surface import Surface, skins, tangent_frames, unit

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
    normals, hinges = skin.normals, hinges_of(skin)
    edges, (left, right) = hinges.of(facets)[:, 0, :2], hinges.facets.T
    creases = creases_of(mesh.points, hinges)
    crease = creases.ridges | creases.seams
    # A vertex on a crease has a normal for each side.
    of_facets = hinges.fans(crease)
    places = np.zeros((of_facets.max() + 1, 3))
    places[of_facets] = mesh.points[facets]
    at_vertices, flat = _fitted_normals(places, of_facets, normals)
    a, b = hinges.of(of_facets)[:, 0, :2].T
    chords = places[b] - places[a]
    lengths = np.linalg.norm(chords, axis=1)
    curvatures = np.vecdot(at_vertices[b] - at_vertices[a], chords) / lengths**2
    # A strip of facets may lie in one plane, though its rim curves out of that.
    rims, sides = np.zeros((crease.sum(), 3)), np.array([left[crease], right[crease]])
    for lines in creases:  # A seam makes no corner in the ridge at which it ends.
        rims[lines[crease]] = _along_curves(mesh.points, edges[lines])
    curves_out = np.abs(np.vecdot(rims, normals[sides])) > np.linalg.norm(rims, axis=1) / 2
    level = np.linalg.norm(normals[left] - normals[right], axis=1) < _FLAT
    planes = joined(left[level], right[level], len(facets))
    planar = flat[of_facets].any(axis=1) & ~np.isin(planes, planes[sides[curves_out]])
    curvatures[planar[left] | planar[right]] = 0
    shifts = unit(at_vertices[a] + at_vertices[b]) * _sagitta(curvatures, lengths)[:, None]
    shifts[crease] = rims
    return Bends(edges, shifts)


def _along_curves(points: Array, segments: Indices) -> Array:
    """Bend each segment of some chains to the circle through its neighbours."""
    chords = points[segments[:, 1]] - points[segments[:, 0]]
    lengths, along = np.linalg.norm(chords, axis=1), unit(chords)
    turns, spans = np.zeros_like(points), np.zeros(len(points))
    np.add.at(turns, segments, np.stack([-along, along], axis=1))  # They point outwards.
    np.add.at(spans, segments, lengths[:, None])
    angles = 2 * np.arcsin(np.minimum(np.linalg.norm(turns, axis=1) / 2, 1))
    smooth = np.bincount(segments.ravel(), minlength=len(points)) == 2
    smooth &= (angles < CORNER) | _is_peak(segments, turns, angles)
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


def _is_peak(segments: Indices, turns: Array, angles: Array) -> np.ndarray:
    """Tell which vertices only turn somewhat more than a gentle curve that runs through them."""
    own, other = segments.ravel(), segments[:, ::-1].ravel()
    least, most = np.full(len(angles), np.inf), np.zeros(len(angles))
    np.maximum.at(most, own, angles[other])
    np.minimum.at(least, own, angles[other] * (np.vecdot(turns[own], turns[other]) > 0))
    is_curve = (least < CORNER) & (most < SURE_CORNER)
    return np.asarray(is_curve & (angles < np.minimum(PEAK * least, SURE_CORNER)))


def _fitted_normals(places: Array, facets: Indices, normals: Array) -> tuple[Array, Any]:
    """Return the normal of a quadric through two rings around each vertex, and if it is flat."""
    count, owners = len(places), np.arange(len(facets)).repeat(3)
    incidence = sparse.csr_array((np.ones(facets.size), (facets.ravel(), owners)))
    mean = unit(incidence @ normals)
    tilts = np.zeros(count)
    np.maximum.at(tilts, facets, np.linalg.norm(normals[:, None] - mean[facets], axis=2))
    ring = incidence @ incidence.T
    centre, other = (ring @ ring).tocoo().coords
    frames = tangent_frames(mean)
    local = np.einsum("nij,nj->ni", frames[centre], places[other] - places[centre])
    distances = np.linalg.norm(local, axis=1)
    scales = np.bincount(centre, distances) / np.bincount(centre)
    x, y, z = (local / scales[centre, None]).T
    # With all these terms, spheres, cylinders and cones are met exactly.
    # Near points count for more.
    terms = np.column_stack([x, y, x * x, x * y, y * y, z * z, x * z, y * z, z])
    terms /= np.maximum(distances / scales[centre], 1e-9)[:, None] ** 2
    sums = sparse.csr_array((np.ones(len(centre)), (centre, np.arange(len(centre)))))
    gram = np.stack([sums @ (term[:, None] * terms) for term in terms.T], axis=1)
    fitted = unit(mean - np.einsum("ni,nij->nj", _slopes(gram), frames[:, :2]))
    wild = np.linalg.norm(fitted - mean, axis=1) > CORNER
    return np.where(wild[:, None], mean, fitted), tilts < _FLAT


def _slopes(gram: Array) -> Array:
    """Return the slopes of the quadrics, from the products of their terms.

    Few rows of points leave a quadric open. It is then as near a cylinder as they allow: round
    where it curves most, and straight where it curves least, as across a band one facet wide.
    """

    def coefficients(prior: Array) -> Array:
        return np.asarray(np.linalg.solve(gram[:, :8, :8] + prior, gram[:, :8, 8:])[..., 0])

    _, _, xx, xy, yy, *_ = coefficients(np.diag([1e-6] * 2 + [1e-9] * 6)).T
    sizes, axes = np.linalg.eigh(np.array([[xx, xy / 2], [xy / 2, yy]]).T)
    order = np.argsort(np.abs(sizes), axis=1)
    x, y = np.take_along_axis(axes, order[:, None], 2).transpose(1, 2, 0)
    least, most = np.pad(np.stack([x * x, x * y, y * y], axis=2), ((0, 0), (0, 0), (2, 3)))
    not_round = most - np.eye(8)[5]  # A circle has as much of z² as of the other square.
    prior = np.diag([1e-12] * 6 + [1e-7] * 2) + 1e-7 * not_round[..., None] * not_round[:, None]
    prior += 1e-4 * least[..., None] * least[:, None]
    return coefficients(prior)[:, :2]


def _sagitta(curvatures: Array, lengths: Array) -> Array:
    sine = np.clip(curvatures * lengths / 2, -0.5, 0.5)
    return np.asarray(lengths / 2 * sine / (1 + np.sqrt(1 - sine**2)))
