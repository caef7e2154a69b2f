"""Finding the cell that a point lies in."""

import itertools
from typing import NamedTuple

import numpy as np

from accel.toolkit import Array
from accel_flow.meshes.curves import Simplices
from accel_flow.meshes.mesh import Indices

_CHUNK, _NEWTON_STEPS = 2048, 4


class Places(NamedTuple):
    """For each point, the cell that it is deepest in, its place there, and its least coordinate."""

    cells: Indices
    barycentric: Array
    depth: Array


def locate(shapes: Simplices, points: Array, reach: float, straight: bool = False) -> Places:
    """Place the points that are within `reach` of a cell, in barycentric coordinates."""
    from scipy.spatial import KDTree

    corners = shapes.corners
    cells, depth = np.zeros(len(points), np.int64), np.full(len(points), -np.inf)
    barycentric = np.zeros((len(points), corners.shape[1]))
    if not len(points):
        return Places(cells, barycentric, depth)
    centres = corners.mean(axis=1)
    radii = np.linalg.norm(corners - centres[:, None], axis=2).max(axis=1) * (1 + 1e-6)
    radii += 1.5 * np.linalg.norm(shapes.offsets, axis=2).max(axis=1)
    gap = np.maximum(points.min(axis=0) - centres, centres - points.max(axis=0)).max(axis=1)
    near, tree = np.flatnonzero(gap <= radii), KDTree(points)
    for start in range(0, len(near), _CHUNK):
        chunk = near[start : start + _CHUNK]
        hits = tree.query_ball_point(centres[chunk], radii[chunk], return_sorted=False)
        point = np.fromiter(itertools.chain.from_iterable(hits), np.int64)
        which = np.arange(len(chunk)).repeat([len(hit) for hit in hits])
        cell, inverse = chunk[which], np.linalg.inv(corners[chunk, 1:] - corners[chunk, :1])
        local = _completed(
            np.einsum("nj,njk->nk", points[point] - corners[cell, 0], inverse[which])
        )
        if not straight:
            curved = np.flatnonzero(shapes.curved[cell] & (local.min(axis=1) > -1))
            local[curved] = _unbent(shapes, cell[curved], points[point[curved]], local[curved])
        least = local.min(axis=1)
        np.maximum.at(depth, point, least)
        best = np.flatnonzero((least == depth[point]) & (least >= -reach))
        best = best[np.unique(point[best], return_index=True)[1]]
        cells[point[best]], barycentric[point[best]] = cell[best], local[best]
    return Places(cells, barycentric, depth)


def _unbent(shapes: Simplices, cells: Indices, points: Array, local: Array) -> Array:
    """Correct the coordinates in curved cells by Newton's method. Where it fails, they are −1."""
    for _ in range(_NEWTON_STEPS):
        miss = points - shapes.points(local[:, None], cells)[:, 0]
        tangents = shapes.tangents(local[:, None], cells)[:, 0]
        tangents[np.linalg.det(tangents) == 0] = np.eye(points.shape[1])
        step = np.linalg.solve(tangents.swapaxes(1, 2), miss[..., None])[..., 0]
        local = _completed(np.clip(local[:, 1:] + step, -2, 2))
    local[np.abs(step).max(axis=1, initial=0) > 1e-3] = -1
    return local


def _completed(coordinates: Array) -> Array:
    return np.column_stack([1 - coordinates.sum(axis=1), coordinates])
