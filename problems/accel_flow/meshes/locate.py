"""Finding the cell that a point lies in."""

from typing import NamedTuple

import numpy as np

from accel.toolkit import Array
from accel_flow.meshes.curves import Simplices
from accel_flow.meshes.mesh import Indices
from accel_flow.meshes.tree import PointTree

_CHUNK, _NEWTON_STEPS, _FEW_TARGETS = 2048, 12, 4
_THIN = 0.25  # A bend in barycentric coordinates
_LAST_STEP = 1e-7  # Its square is the error that is left.
ROUNDING = 1e-9  # In barycentric coordinates


class Places(NamedTuple):
    """For each point, the cell that it is deepest in, its place there, and its least coordinate."""

    cells: Indices
    barycentric: Array
    depth: Array


def locate(shapes: Simplices, points: Array, reach: float, straight: bool = False) -> Places:
    """Place the points that are within `reach` of a cell, in barycentric coordinates."""
    places = _search(shapes, points, reach, straight, ROUNDING)
    outside = np.flatnonzero(places.depth < -ROUNDING)
    if len(outside) and reach > ROUNDING:
        wider = _search(shapes, points[outside], reach, straight, reach)
        for whole, part in zip(places, wider, strict=True):
            whole[outside] = part
    return places


def distances(points: Array, targets: Array) -> Array:
    """Return how far each point is from the nearest target."""
    if len(targets) <= _FEW_TARGETS:
        return np.asarray(np.min([np.linalg.norm(points - at, axis=-1) for at in targets], axis=0))
    from scipy.spatial import KDTree  # Slow to import

    return np.asarray(KDTree(targets).query(points)[0])


def _search(shapes: Simplices, points: Array, reach: float, straight: bool, width: float) -> Places:
    """Try each point in at least those cells in which no coordinate of it is below −`width`."""
    corners = shapes.corners
    cells, depth = np.zeros(len(points), np.int64), np.full(len(points), -np.inf)
    barycentric = np.zeros((len(points), corners.shape[1]))
    finite = np.flatnonzero(np.isfinite(points).all(axis=1))
    if not len(finite):
        return Places(cells, barycentric, depth)
    by_vertex = np.ascontiguousarray(corners.swapaxes(0, 1))
    low, high = by_vertex.min(axis=0), by_vertex.max(axis=0)
    margin = width * points.shape[1] * (high - low)
    if not straight:
        margin[shapes.curved] += 2 * np.abs(shapes.offsets[shapes.curved]).max(axis=1, initial=0)
    low, high, tree = low - margin, high + margin, PointTree(points[finite])
    for start in range(0, len(corners), _CHUNK):
        box, point = tree.within(low[start : start + _CHUNK], high[start : start + _CHUNK])
        cell, point = start + box, finite[point]
        tried, which = np.unique(cell, return_inverse=True)
        inverse = np.linalg.inv(corners[tried, 1:] - corners[tried, :1])
        local = _completed(
            np.einsum("nj,njk->nk", points[point] - corners[cell, 0], inverse[which])
        )
        if not straight:
            # Curving moves a coordinate by less than twice what it does at an edge's middle.
            shifts = shapes.offsets[tried] @ inverse
            shifts = np.concatenate([-shifts.sum(axis=2, keepdims=True), shifts], axis=2)
            slack = np.minimum(width * (1 + 8 * np.abs(shifts).max(axis=1)), 1)
            slack -= 2 * shifts.min(axis=1).clip(max=0)
            is_near = (local >= -slack[which]).all(axis=1)
            local[shapes.curved[cell] & ~is_near] = -1
            curved = np.flatnonzero(shapes.curved[cell] & is_near)
            local[curved] = _unbent(shapes, cell[curved], points[point[curved]], local[curved])
            thin = curved[np.abs(shifts).max(axis=(1, 2))[which[curved]] > _THIN]
            local[thin] = _retried(shapes, cell[thin], points[point[thin]], local[thin])
        least = local.min(axis=1)
        np.maximum.at(depth, point, least)
        best = np.flatnonzero((least == depth[point]) & (least >= -reach))
        best = best[np.unique(point[best], return_index=True)[1]]
        cells[point[best]], barycentric[point[best]] = cell[best], local[best]
    return Places(cells, barycentric, depth)


def _unbent(shapes: Simplices, cells: Indices, points: Array, local: Array) -> Array:
    """Correct the coordinates in curved cells by Newton's method. Where it fails, they are −1."""
    left = np.arange(len(cells))
    for _ in range(_NEWTON_STEPS):
        miss = points[left] - shapes.points(local[left, None], cells[left])[:, 0]
        tangents = shapes.tangents(local[left, None], cells[left])[:, 0]
        tangents[np.linalg.det(tangents) == 0] = np.eye(points.shape[1])
        step = np.linalg.solve(tangents.swapaxes(1, 2), miss[..., None])[..., 0]
        local[left] = _completed(np.clip(local[left, 1:] + step, -2, 2))
        if not len(left := left[np.abs(step).max(axis=1, initial=0) > _LAST_STEP]):
            break
    local[left] = -1
    return local


def _retried(shapes: Simplices, cells: Indices, points: Array, local: Array) -> Array:
    """Start again near each vertex, as a cell that is thin for its bend has false roots outside."""
    count = local.shape[1]
    for start in (1 + 3 * np.eye(count)) / (count + 3):
        if not len(left := np.flatnonzero(local.min(axis=1) < 0)):
            break
        again = _unbent(shapes, cells[left], points[left], np.tile(start, (len(left), 1)))
        is_deeper = again.min(axis=1) > local[left].min(axis=1)
        local[left[is_deeper]] = again[is_deeper]
    return local


def _completed(coordinates: Array) -> Array:
    return np.column_stack([1 - coordinates.sum(axis=1), coordinates])
