"""A mesh as plain arrays: points, simplices and named groups of facets."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from accel.toolkit import Array

Indices = NDArray[np.int64]

_FLAT = 1e-12  # A cell with less volume than this, for its edges, is degenerate.


class Bends(NamedTuple):
    """Curved edges: their two vertices, and how far each one's middle is off the straight line."""

    edges: Indices
    offsets: Array


@dataclass(frozen=True, eq=False)
class Mesh:
    """Triangles in the plane, or tetrahedra, in either orientation.

    Attributes:
        points: Coordinates, of shape (n, 2) or (n, 3). Each is a vertex of some cell.
        cells: Indices into `points`, of shape (m, 3) or (m, 4).
        groups: For each name, the vertices of its facets, of shape (k, 2) or (k, 3).
        aliases: Other names of groups, such as their numbers.
        name: What messages call the mesh.
        notices: What was changed when it was read.
        bends: The edges that are curved, if any.
        regions: For each name, the indices of its cells.
        region_aliases: Other names of regions.
    """

    points: Array = field(repr=False)
    cells: Indices = field(repr=False)
    groups: Mapping[str, Indices] = field(default_factory=dict, repr=False)
    aliases: Mapping[str, str] = field(default_factory=dict, kw_only=True)
    name: str = field(default="the mesh", kw_only=True)
    notices: tuple[str, ...] = field(default=(), kw_only=True)
    bends: Bends | None = field(default=None, kw_only=True, repr=False)
    regions: Mapping[str, Indices] = field(default_factory=dict, kw_only=True, repr=False)
    region_aliases: Mapping[str, str] = field(default_factory=dict, kw_only=True, repr=False)

    def __post_init__(self) -> None:
        points = np.array(self.points, dtype=np.float64)
        if points.ndim != 2 or points.shape[1] not in (2, 3):
            raise ValueError(f"points must have shape (n, 2) or (n, 3), not {points.shape}")
        if not np.isfinite(points).all():
            raise ValueError(f"{self.name} has coordinates that are not finite")
        object.__setattr__(self, "points", points)
        object.__setattr__(self, "cells", self._indices("cells", self.cells, self.dim + 1))
        groups = {
            str(name): self._indices(f'group "{name}"', facets, self.dim)
            for name, facets in self.groups.items()
        }
        object.__setattr__(self, "groups", groups)
        regions = {str(name): self._region(name, cells) for name, cells in self.regions.items()}
        object.__setattr__(self, "regions", regions)
        if not len(self.cells) or not np.bincount(self.cells.ravel(), minlength=len(points)).all():
            raise ValueError(f"{self.name} has points that belong to no cell")
        self._check_cells()

    @property
    def dim(self) -> int:
        """2 or 3."""
        return int(self.points.shape[1])

    def _indices(self, what: str, values: Any, width: int) -> Indices:
        array = np.array(values)
        if array.ndim != 2 or array.shape[1] != width or array.dtype.kind not in "iu":
            raise ValueError(f"{what} must be whole numbers of shape (n, {width})")
        if array.size and not 0 <= array.min() <= array.max() < len(self.points):
            raise ValueError(f"{what} of {self.name} refer to points that it does not have")
        return array.astype(np.int64)

    def _region(self, name: str, cells: Any) -> Indices:
        try:
            if np.ndim(cells) > 1:
                raise IndexError
            return np.unique(np.arange(len(self.cells))[np.asarray(cells)])
        except IndexError:
            raise ValueError(f'region "{name}" must be indices of cells of {self.name}') from None

    def _check_cells(self) -> None:
        corners = self.points[self.cells]
        edges = corners[:, 1:] - corners[:, :1]
        longest = np.linalg.norm(edges, axis=2).max(axis=1)
        flat = (
            np.abs(signed_volumes(corners)) * math.factorial(self.dim) <= _FLAT * longest**self.dim
        )
        if flat.any():
            raise ValueError(
                f"{self.name} is degenerate: {flat.sum()} cell(s) have no "
                f"{'area' if self.dim == 2 else 'volume'}, "
                f"one near {show_point(corners[flat][0].mean(axis=0))}"
            )


class Summary(NamedTuple):
    """What every rank knows of a whole mesh: its bounding box, mean point, counts and curving."""

    low: Array
    high: Array
    centre: Array
    points: int
    cells: int
    curved: bool


@dataclass(frozen=True, eq=False, kw_only=True)
class Part(Mesh):
    """One rank's cells of a mesh, which may be none. `surface` has those of the whole's facets."""

    whole: Summary
    surface: Any = field(default=None, repr=False)

    def __post_init__(self) -> None:
        """The whole has been checked."""


def summary(mesh: Mesh) -> Summary:
    """Describe a mesh, or the whole of which it is a part."""
    if isinstance(mesh, Part):
        return mesh.whole
    low, high = (np.array([end(axis) for axis in mesh.points.T]) for end in (np.min, np.max))
    counts = len(mesh.points), len(mesh.cells)
    return Summary(low, high, mesh.points.mean(axis=0), *counts, mesh.bends is not None)


def width_of(mesh: Mesh) -> float:
    """Return the longest side of a mesh's bounding box."""
    whole = summary(mesh)
    return float((whole.high - whole.low).max())


def signed_volumes(corners: Array) -> Array:
    """Return the volumes of simplices (..., dim + 1, dim), negative where they are mirrored."""
    edges = corners[..., 1:, :] - corners[..., :1, :]
    return np.asarray(np.linalg.det(edges) / math.factorial(corners.shape[-1]))


def extent(mesh: Mesh) -> float:
    """Return the diagonal of the whole mesh's bounding box."""
    whole = summary(mesh)
    return float(np.linalg.norm(whole.high - whole.low))


def straightened(mesh: Mesh) -> Mesh:
    """Return a mesh, or a part of one, without its curves."""
    if isinstance(mesh, Part):
        return replace(mesh, bends=None, whole=mesh.whole._replace(curved=False))
    return mesh if mesh.bends is None else replace(mesh, bends=None)


def region_labels(mesh: Mesh) -> Indices:
    """Return each cell's region, counted from 1, or 0 for none."""
    labels = np.zeros(len(mesh.cells), np.int64)
    for label, cells in enumerate(mesh.regions.values(), 1):
        labels[cells] = label
    return labels


def scaled(mesh: Mesh, factor: float) -> Mesh:
    """Return the mesh with all its lengths multiplied."""
    if factor == 1:
        return mesh
    bends = mesh.bends and Bends(mesh.bends.edges, factor * mesh.bends.offsets)
    return replace(mesh, points=factor * mesh.points, bends=bends)


def mean_at_points(mesh: Mesh, values: Array) -> Array:
    """Return at each point the mean of the values of the cells around it."""
    sums = np.zeros((len(mesh.points), *values.shape[1:]))
    np.add.at(sums, mesh.cells, values[:, None])
    return np.asarray((sums.T / np.bincount(mesh.cells.ravel())).T)


def squared_sizes(mesh: Mesh) -> Array:
    """Return a matrix S at each point: along a unit vector e, cells there are √(eᵀSe) long."""
    corners = mesh.points[mesh.cells]
    # A simplex with edges of length h has this second moment, times h², in every direction.
    spokes = corners - corners.mean(axis=1, keepdims=True)
    return mean_at_points(mesh, 2 * spokes.swapaxes(1, 2) @ spokes)


def row_ids(rows: Indices) -> Indices:
    """Number the distinct rows of an array from 0, in sorted order."""
    order = np.lexsort(rows.T[::-1])
    ids = np.zeros(len(rows), np.int64)
    ids[order[1:]] = np.cumsum((np.diff(rows[order], axis=0) != 0).any(axis=1))
    return ids


def find_rows(rows: Indices, among: Indices) -> Indices:
    """Return where each set of vertices is among others, or −1."""
    ids = row_ids(np.sort(np.vstack([among, rows]), axis=1))
    places = np.full(len(ids), -1)
    places[ids[: len(among)]] = np.arange(len(among))
    return places[ids[len(among) :]]


def show_point(point: Any) -> str:
    """Format coordinates for a message."""
    return f"({', '.join(f'{value:.6g}' for value in point)})"
