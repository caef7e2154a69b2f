"""What a mesh file holds, whatever its format."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from accel.toolkit import Array
from accel_flow.meshes.mesh import Indices


class Shape(NamedTuple):
    """A kind of element. Its first `corners` nodes are its vertices; all are in Gmsh's order."""

    name: str
    dim: int
    corners: int
    nodes: int


def _family(name: str, dim: int, corners: int, nodes: dict[int, int]) -> dict[int, Shape]:
    return {number: Shape(name, dim, corners, count) for number, count in nodes.items()}


# By Gmsh's number for each element type, up to third order.
SHAPES = {
    **_family("point", 0, 1, {15: 1}),
    **_family("line", 1, 2, {1: 2, 8: 3, 26: 4}),
    **_family("triangle", 2, 3, {2: 3, 9: 6, 20: 9, 21: 10}),
    **_family("quadrilateral", 2, 4, {3: 4, 16: 8, 10: 9, 36: 16}),
    **_family("tetrahedron", 3, 4, {4: 4, 11: 10, 29: 20}),
    **_family("hexahedron", 3, 8, {5: 8, 17: 20, 12: 27}),
    **_family("prism", 3, 6, {6: 6, 18: 15, 13: 18}),
    **_family("pyramid", 3, 5, {7: 5, 19: 13, 14: 14}),
}

# In the order in which Gmsh lists their nodes
EDGES: dict[str, tuple[tuple[int, ...], ...]] = {
    "triangle": ((0, 1), (1, 2), (2, 0)),
    "quadrilateral": ((0, 1), (1, 2), (2, 3), (3, 0)),
    "tetrahedron": ((0, 1), (1, 2), (2, 0), (3, 0), (3, 2), (3, 1)),
    "pyramid": ((0, 1), (0, 3), (0, 4), (1, 2), (1, 4), (2, 3), (2, 4), (3, 4)),
    "prism": ((0, 1), (0, 2), (0, 3), (1, 2), (1, 4), (2, 5), (3, 4), (3, 5), (4, 5)),
    "hexahedron": ((0, 1), (0, 3), (0, 4), (1, 2), (1, 5), (2, 3), (2, 6), (3, 7), (4, 5), (4, 7),
                   (5, 6), (6, 7)),
}  # fmt: skip
# For each of those, its place in the order of VTK
_FROM_VTK = {
    "tetrahedron": (0, 1, 2, 3, 5, 4), "pyramid": (0, 3, 4, 1, 5, 2, 6, 7),
    "prism": (0, 2, 6, 1, 7, 8, 3, 5, 4), "hexahedron": (0, 3, 8, 1, 9, 2, 10, 11, 4, 7, 5, 6),
}  # fmt: skip
# In the order of Abaqus's S1, S2, …, and all turning the same way
FACES: dict[str, tuple[tuple[int, ...], ...]] = {
    "triangle": EDGES["triangle"],
    "quadrilateral": EDGES["quadrilateral"],
    "tetrahedron": ((0, 1, 2), (0, 3, 1), (1, 3, 2), (2, 3, 0)),
    "pyramid": ((0, 1, 2, 3), (0, 4, 1), (1, 4, 2), (2, 4, 3), (3, 4, 0)),
    "prism": ((0, 1, 2), (3, 5, 4), (0, 3, 4, 1), (1, 4, 5, 2), (2, 5, 3, 0)),
    "hexahedron": ((0, 1, 2, 3), (4, 7, 6, 5), (0, 4, 5, 1), (1, 5, 6, 2), (2, 6, 7, 3),
                   (3, 7, 4, 0)),
}  # fmt: skip


class Block(NamedTuple):
    """Elements of one shape, by node number, and the groups that they are all in."""

    shape: Shape
    nodes: Indices
    groups: tuple[int | str, ...]


@dataclass
class Contents:
    """Nodes, elements and groups. An element may be in several blocks.

    Attributes:
        names: Those of numbered groups, by dimension and number.
        node_sets: Named sets of node numbers.
        physical: Whether the groups are Gmsh's physical ones, outside which nothing is meant.
    """

    numbers: list[Indices] = field(default_factory=list)
    points: list[Array] = field(default_factory=list)
    blocks: list[Block] = field(default_factory=list)
    names: dict[tuple[int, int], str] = field(default_factory=dict)
    node_sets: dict[str, Indices] = field(default_factory=dict)
    physical: bool = False

    def add_nodes(self, numbers: Indices, points: Array) -> None:
        """Add nodes with two or three coordinates."""
        if points.ndim != 2 or points.shape[1] not in (2, 3):
            raise ValueError("its points have neither two coordinates nor three")
        self.numbers.append(numbers)
        self.points.append(np.pad(points, ((0, 0), (0, 3 - points.shape[1]))))

    def add_cells(self, name: str, nodes: Indices, *groups: int | str) -> None:
        """Add elements whose nodes are in the order of VTK, which MED and Abaqus share."""
        kind = name, nodes.shape[1]
        shape = next((s for s in SHAPES.values() if (s.name, s.nodes) == kind), None)
        if shape is None:
            raise ValueError(f"it has {name} cells of {kind[1]} nodes; mesh with order 1 or 2")
        if name in _FROM_VTK and shape.nodes > shape.corners:
            if shape.nodes > shape.corners + len(EDGES[name]) and name == "tetrahedron":
                raise ValueError(f"it has tetrahedra of {kind[1]} nodes; mesh with order 1 or 2")
            middles = shape.corners + np.array(_FROM_VTK[name])
            others = range(shape.corners + len(middles), shape.nodes)  # These are not used.
            nodes = nodes[:, [*range(shape.corners), *middles, *others]]
        self.blocks.append(Block(shape, nodes.astype(np.int64), groups))
