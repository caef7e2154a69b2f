"""Cutting quadrilaterals into triangles, and hexahedra, prisms and pyramids into tetrahedra.

The vertices are ranked. A quadrilateral face is cut from its first vertex, and a cell into cones
from its first vertex, so neighbours agree on the face between them: a pulling triangulation. A
cell that this would fold is cut from another vertex, or from its centre.
"""

from collections.abc import Sequence

import numpy as np

from accel.toolkit import Array
from accel_flow.meshes.formats.contents import EDGES, FACES
from accel_flow.meshes.graphs import joined
from accel_flow.meshes.mesh import Indices, find_rows, show_point

_SHAPES = {4: "tetrahedron", 5: "pyramid", 6: "prism", 8: "hexahedron"}
_THIN = 0.25  # An edge this much shorter than its cell's longest crosses a boundary layer.
_SLIVER = 0.02  # Of a cell's volume. Each of a cube's six tetrahedra has 0.17.
_SLANT = np.array([1.0, 0.7548777, 0.5698403])  # No grid has edges at right angles to it.


def cut_plane(cells: Indices, points: Array) -> Indices:
    """Cut quadrilaterals along the diagonal that leaves the smaller triangle larger."""
    if cells.shape[1] == 3:
        return cells
    corners = points[cells]
    turns = np.cross(np.roll(corners, -1, 1) - corners, np.roll(corners, 1, 1) - corners)
    areas = np.vecdot(turns, turns.sum(axis=1, keepdims=True))  # Of the triangle at each corner
    other = areas[:, ::2].min(axis=1) > (1 + 1e-6) * areas[:, 1::2].min(axis=1)
    cells = np.where(other[:, None], np.roll(cells, -1, 1), cells)
    return _whole(np.vstack([cells[:, [0, 1, 2]], cells[:, [0, 2, 3]]]))


class Cutter:
    """Cuts the cells of one mesh, and their faces, so that all fit together.

    Attributes:
        points: The mesh's, and then the centres of cells that needed one.
    """

    def __init__(self, cells: Sequence[Indices], points: Array) -> None:
        self.points = points
        self._centres: dict[frozenset[int], int] = {}
        self._ranks = _ranks([own for own in cells if own.shape[1] > 4], points)
        faces = [own[:, face] for own in cells for face in FACES[_SHAPES[own.shape[1]]]]
        quads = np.vstack([np.zeros((0, 4), int), *(f for f in faces if f.shape[1] == 4)])
        self._quads, self._turned = quads[_are_whole(quads)], quads[:0]
        collapsed = self._halves(quads[~_are_whole(quads)])  # These are triangles in truth.
        self._triangles = _whole(np.vstack([*collapsed, *(f for f in faces if f.shape[1] == 3)]))
        self._follow_triangles(self._quads)

    def facets(self, faces: Indices) -> Indices:
        """Return the triangles of some quadrilateral faces."""
        self._follow_triangles(faces)
        return _whole(np.vstack(self._halves(faces)))

    def cells(self, cells: Indices) -> Indices:
        """Return the tetrahedra of cells of one shape. Raise a ValueError if any is folded."""
        if cells.shape[1] == 4:
            return cells
        faces = [cells[:, face] for face in FACES[_SHAPES[cells.shape[1]]]]
        halves = (self._halves(face) if face.shape[1] == 4 else (face,) for face in faces)
        skin = np.stack([half for pair in halves for half in pair], axis=1)
        apexes = cells[np.arange(len(cells)), self._ranks[cells].argmin(axis=1)]
        poor = np.flatnonzero(self._from_vertex(skin, apexes) < _SLIVER)
        if len(poor):
            apexes[poor] = self._best_apexes(cells[poor], skin[poor])
        return _whole(_cones(skin, apexes).reshape(-1, 4))

    def _from_vertex(self, skin: Indices, apexes: Indices) -> Array:
        return _least_share(
            self.points[skin], self.points[apexes], _are_whole(_cones(skin, apexes))
        )

    def _best_apexes(self, cells: Indices, skin: Indices) -> Indices:
        """Return the vertex of each cell, or else its centre, whose smallest cone is largest."""
        centres = self.points[cells].mean(axis=1)
        centred = _least_share(self.points[skin], centres, _are_whole(skin))
        shares = np.column_stack([*(self._from_vertex(skin, own) for own in cells.T), centred])
        if (folded := ~(shares.max(axis=1) > 0)).any():
            raise ValueError(
                f"{folded.sum()} of its cells are flat, folded or too twisted to be cut into "
                f"tetrahedra, one near {show_point(centres[folded][0])}"
            )
        best = shares.argmax(axis=1)
        inner = best == cells.shape[1]
        apexes = cells[np.arange(len(cells)), np.where(inner, 0, best)]
        apexes[inner] = self._add(cells[inner], centres[inner])
        return np.asarray(apexes)

    def faces_of(self, triangles: Indices) -> Indices:
        """Return the four corners of the face that each triangle is half of, or else its own."""
        found = find_rows(triangles, np.vstack(self._halves(self._quads)))
        whole = np.vstack([self._quads, self._quads, np.zeros((1, 4), int)])[found]
        return np.where(found[:, None] >= 0, whole, triangles[:, [0, 1, 2, 2]])

    def _follow_triangles(self, quads: Indices) -> None:
        """Where a quadrilateral meets two triangles, let them decide its diagonal."""
        ours = self._from_first(quads)
        other = (find_rows(ours[:, 1:], self._triangles) >= 0) & _are_whole(ours)
        self._turned = np.vstack([self._turned, ours[other]])

    def _from_first(self, quads: Indices) -> Indices:
        start = self._ranks[quads].argmin(axis=1)
        return np.take_along_axis(quads, (start[:, None] + np.arange(4)) % 4, 1)

    def _halves(self, quads: Indices) -> tuple[Indices, Indices]:
        quads = self._from_first(quads)
        if len(self._turned):
            turned = find_rows(quads, self._turned) >= 0
            quads = np.where(turned[:, None], np.roll(quads, -1, 1), quads)
        return quads[:, [0, 1, 2]], quads[:, [0, 2, 3]]

    def _add(self, cells: Indices, centres: Array) -> Indices:
        """Return the indices of centres. A cell that is listed again, in a group, gets the same."""
        keys = list(map(frozenset, cells.tolist()))
        fresh = {
            key: own for key, own in zip(keys, centres, strict=True) if key not in self._centres
        }
        self._centres |= {key: len(self.points) + at for at, key in enumerate(fresh)}
        if fresh:
            self.points = np.vstack([self.points, *fresh.values()])
        return np.array([self._centres[key] for key in keys], np.int64)


def _ranks(cells: list[Indices], points: Array) -> Indices:
    """Rank the vertices along a slant, but those across a thin layer one after another.

    The two large faces of a thin cell then get like diagonals, and so cannot cut each other.
    """
    short = [np.zeros((0, 2), int)]
    for own in cells:
        edges = own[:, EDGES[_SHAPES[own.shape[1]]]]
        lengths = np.linalg.norm(points[edges[..., 0]] - points[edges[..., 1]], axis=2)
        short.append(edges[lengths < _THIN * lengths.max(axis=1, keepdims=True, initial=0)])
    first, second = np.vstack(short).T
    stacks = joined(first, second, len(points))
    along = points @ _SLANT
    middles = np.bincount(stacks, along) / np.bincount(stacks)
    ranks: Indices = np.argsort(np.lexsort([along, stacks, middles[stacks]]))
    return ranks


def _cones(skin: Indices, apexes: Indices) -> Indices:
    return np.dstack([skin, np.broadcast_to(apexes[:, None], skin.shape[:2])])


def _least_share(skin: Array, apex: Array, counted: np.ndarray) -> Array:
    """Return the share of each cell's volume that the smallest cone from `apex` has."""
    volumes = np.linalg.det(skin - apex[:, None, None])
    with np.errstate(all="ignore"):
        shares = volumes / volumes.sum(axis=1, keepdims=True)
    least = np.where(counted, shares, np.inf).min(axis=1)
    return np.where(np.isfinite(least) & (least > 1e-9), least, -1.0)


def _are_whole(simplices: Indices) -> np.ndarray:
    return np.asarray((np.diff(np.sort(simplices, axis=-1), axis=-1) != 0).all(axis=-1))


def _whole(simplices: Indices) -> Indices:
    """Drop those with a vertex twice: flat cones, and parts of cells with collapsed edges."""
    return np.asarray(simplices[_are_whole(simplices)])
