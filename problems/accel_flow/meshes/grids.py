"""Structured meshes of the unit square and cube."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from accel_flow.meshes.mesh import Indices, Mesh

SIDES = {
    2: ("left", "right", "bottom", "top"),
    3: ("left", "right", "front", "back", "bottom", "top"),
}


@dataclass(frozen=True, eq=False, kw_only=True)
class _Box(Mesh):
    counts: tuple[int, ...]
    grading: str


def is_box(mesh: Mesh) -> bool:
    """Tell whether the mesh is from `unit_box`."""
    return isinstance(mesh, _Box)


def halved(mesh: Mesh) -> tuple[list[int], str] | None:
    """Return the counts and grading of the same box with cells twice as large, if it is a box."""
    if not isinstance(mesh, _Box):
        return None
    halves = [(count + 1) // 2 for count in mesh.counts]
    return (halves, mesh.grading) if min(halves) >= 4 else None


def pieces(mesh: Mesh) -> int:
    """Return into how many pieces each cell of a grid was split at its centroid."""
    if not isinstance(mesh, _Box):
        return 1
    return len(mesh.cells) // (math.prod(mesh.counts) * math.factorial(mesh.dim))


def unit_box(counts: Sequence[int], grading: str = "uniform", split: str = "none") -> Mesh:
    """Return the unit box, each of its boxes cut into simplices along the rising diagonal.

    "chebyshev" grading crowds points to the walls. The "alfeld" split cuts each simplex at its
    centroid. The groups are the sides; "top" is where the last coordinate is 1.
    """
    dim = len(counts)
    axes = [np.linspace(0, 1, count + 1) for count in counts]
    if grading == "chebyshev":
        axes = [(1 - np.cos(np.pi * axis)) / 2 for axis in axes]
    points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, dim)
    numbers = np.arange(len(points)).reshape([count + 1 for count in counts])
    cells = _simplices(numbers)
    sides = (np.moveaxis(numbers, axis, 0)[end] for axis in range(dim) for end in (0, -1))
    groups = {name: _simplices(side) for name, side in zip(SIDES[dim], sides, strict=True)}
    if split == "alfeld":
        centres = len(points) + np.arange(len(cells))
        points = np.vstack([points, points[cells].mean(axis=1)])
        parts = [np.column_stack([np.delete(cells, j, 1), centres]) for j in range(dim + 1)]
        cells = np.stack(parts, axis=1).reshape(-1, dim + 1)
    name = "the unit square" if dim == 2 else "the unit cube"
    return _Box(points, cells, groups, name=name, counts=tuple(counts), grading=grading)


def _simplices(numbers: Indices) -> Indices:
    """Cut a grid of point numbers into simplices, one for each path along a box's edges."""
    paths = []
    for order in itertools.permutations(range(numbers.ndim)):
        window = [slice(None, -1)] * numbers.ndim
        corners = [numbers[tuple(window)].ravel()]
        for axis in order:
            window[axis] = slice(1, None)
            corners.append(numbers[tuple(window)].ravel())
        paths.append(np.column_stack(corners))
    return np.stack(paths, axis=1).reshape(-1, numbers.ndim + 1)
