"""The curved edges of a file's cells of second and third order."""

import numpy as np

from accel.toolkit import Array
from accel_flow.meshes.formats.contents import EDGES, FACES, Shape
from accel_flow.meshes.mesh import Indices

_ACROSS_A_HEXAHEDRON = ((0, 6), (1, 7), (2, 4), (3, 5))


def edge_offsets(shape: Shape, nodes: Indices, points: Array) -> tuple[Indices, Array]:
    """Return the edges of cells, of shape (cells, edges, 2), and the offsets of their middles."""
    pairs, first = np.array(EDGES[shape.name]), shape.corners
    each = 2 if shape.nodes - first >= 2 * len(pairs) else 1
    edges = nodes[:, pairs]
    inner = nodes[:, first : first + each * len(pairs)].reshape(len(nodes), -1, each)
    offsets = points[inner].mean(axis=2) - points[edges].mean(axis=2)
    return edges, offsets * (1 if each == 1 else 9 / 8)


def diagonal_offsets(shape: Shape, nodes: Indices, points: Array) -> tuple[Indices, Array]:
    """Return the same for the diagonals along which solid cells may be cut.

    They pass through the centres that the serendipity element gives to a face and to a cell.
    """
    offsets, pairs = edge_offsets(shape, nodes, points)[1], EDGES[shape.name]
    diagonals, shifts = [np.zeros((len(nodes), 0, 2), int)], [offsets[:, :0]]
    for face in (face for face in FACES[shape.name] if len(face) == 4):
        bulge = offsets[:, [set(pair) <= set(face) for pair in pairs]].sum(axis=1) / 2
        a, b, c, d = points[nodes[:, face]].swapaxes(0, 1)
        normals = np.cross(c - a, d - b)
        heights = np.vecdot(b + d - a - c, normals) / (4 * np.vecdot(normals, normals) + 1e-300)
        twist = heights[:, None] * normals
        diagonals.append(nodes[:, [face[::2], face[1::2]]])
        shifts.append(np.stack([bulge + twist, bulge - twist], axis=1))
    if shape.name == "hexahedron":
        diagonals.append(nodes[:, _ACROSS_A_HEXAHEDRON])
        shifts.append(np.repeat(offsets.sum(axis=1, keepdims=True) / 4, 4, axis=1))
    return np.hstack(diagonals), np.hstack(shifts)
