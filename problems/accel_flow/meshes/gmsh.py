"""Gmsh's MSH format, versions 2.2 and 4.1, ASCII and binary, read into raw blocks."""

import re
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from accel.toolkit import Array
from accel_flow.meshes.mesh import Indices
from accel_flow.text import decode


class Shape(NamedTuple):
    """A kind of element. Its first `corners` nodes are its vertices."""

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


class Block(NamedTuple):
    """Elements of one shape, by node number, and the physical groups that they are all in."""

    shape: Shape
    nodes: Indices
    groups: tuple[int, ...]


@dataclass
class Contents:
    """What a file holds. `names` is keyed by a physical group's dimension and number."""

    numbers: list[Indices] = field(default_factory=list)
    points: list[Array] = field(default_factory=list)
    blocks: list[Block] = field(default_factory=list)
    names: dict[tuple[int, int], str] = field(default_factory=dict)


class _Numbers:
    """The numbers of one section, in order. A count is never trusted beyond the data."""

    def __init__(self, data: bytes, order: str | None) -> None:
        self._order, self._position = order, 0
        self._data: Any = data
        if order is None:
            try:
                self._data = np.array(data.split(), dtype=np.float64)
            except ValueError:
                hint = "; write decimals with a point" if b"," in data else ""
                raise ValueError(f"it has text where a number belongs{hint}") from None

    def take(self, kind: Any, count: int) -> Any:
        """Return `count` values that a binary file stores as the NumPy type `kind`."""
        dtype = np.dtype(kind).newbyteorder(self._order or "=")
        end = self._position + count * (dtype.itemsize if self._order else 1)
        if count < 0 or end > len(self._data):
            raise ValueError("it holds less than its counts promise")
        values = self._data[self._position : end]
        self._position = end
        if self._order:
            values = np.frombuffer(values, dtype)
        return _whole(values) if dtype.kind in "iu" else values

    def ints(self, kind: str, count: int) -> list[int]:
        """Return a few whole numbers."""
        return list(map(int, self.take(kind, count)))

    def rest(self, kind: str) -> Any:
        """Return all the values that are left."""
        left = len(self._data) - self._position
        return self.take(kind, left // np.dtype(kind).itemsize if self._order else left)

    def finish(self) -> None:
        """Check that nothing is left over."""
        rest = self._data[self._position :]
        if len(rest.strip() if self._order else rest):
            raise ValueError("it holds more than its counts promise")


def parse(data: bytes) -> Contents:
    """Read a file's bytes, or raise a ValueError that completes "cannot read FILE: …"."""
    if b"\0" in data[:4] or data.startswith((b"\xff\xfe", b"\xfe\xff")):
        data = decode(data).encode()
    header = re.search(rb"\$MeshFormat\s+([\d.]+)\s+([01])\s+(\d+)[ \t\r]*\n?", data[:100_000])
    if header is None:
        raise ValueError("it is not a Gmsh mesh, as it has no $MeshFormat section")
    version, size = header[1].decode(), f"u{int(header[3])}"
    if version not in ("2", "2.0", "2.1", "2.2", "4.1") or size not in ("u4", "u8"):
        raise ValueError(f"it has MSH version {version}; save it as version 4.1 or 2.2")
    order = None
    if header[2] == b"1":
        order = "<" if data[header.end() : header.end() + 1] == b"\1" else ">"
    contents, groups = Contents(), dict[tuple[int, int], tuple[int, ...]]()
    for name, body in _sections(data, header.start()):
        try:
            if name == "PhysicalNames":
                contents.names |= _names(body)
            elif name == "PartitionedEntities":
                raise ValueError("the mesh is partitioned; save it whole")
            elif version != "4.1" and name in ("Nodes", "Elements"):
                count, _, body = body.partition(b"\n")
                total, numbers = _Numbers(count, None).ints("i4", 1)[0], _Numbers(body, order)
                (_old_nodes if name == "Nodes" else _old_elements)(numbers, total, order, contents)
                numbers.finish()
            elif name in ("Entities", "Nodes", "Elements"):
                reader = {"Entities": _entities, "Nodes": _nodes, "Elements": _elements}[name]
                reader(numbers := _Numbers(body, order), size, groups, contents)
                numbers.finish()
        except ValueError as error:
            raise ValueError(f"its ${name} section is unusable: {error}") from error
    if not contents.points or not contents.blocks:
        raise ValueError("it has no nodes or no elements; it is truncated, or was not meshed")
    return contents


def _sections(data: bytes, position: int) -> list[tuple[str, bytes]]:
    sections, opening = [], re.compile(rb"\$(\w+)[ \t\r]*\n?")
    while start := opening.search(data, position):
        end = data.find(b"$End" + start[1], start.end())
        if end < 0:
            raise ValueError(f"it is truncated in its ${start[1].decode()} section")
        sections.append((start[1].decode(), data[start.end() : end]))
        position = end + 4
    return sections


def _whole(values: Any) -> Indices:
    if not (np.abs(values) < 2**53).all() or (values != np.floor(values)).any():
        raise ValueError("it has a fraction or a huge value where a whole number belongs")
    return np.asarray(values, np.int64)


def _names(body: bytes) -> dict[tuple[int, int], str]:
    found = re.findall(r'^\s*(\d)\s+(\d+)\s+"(.*)"', decode(body), re.MULTILINE)
    return {(int(dim), int(number)): name for dim, number, name in found}


def _shape(number: int) -> Shape:
    if number not in SHAPES:
        raise ValueError(f"element type {number} is not supported; mesh with order 1 or 2")
    return SHAPES[number]


def _old_nodes(numbers: _Numbers, total: int, order: str | None, contents: Contents) -> None:
    if order:
        records = numbers.take([("number", "i4"), ("point", "f8", 3)], total)
        labels, points = records["number"], records["point"]
    else:
        table = numbers.take("f8", 4 * total).reshape(-1, 4)
        labels, points = table[:, 0], table[:, 1:]
    contents.numbers.append(_whole(labels))
    contents.points.append(points)


def _old_elements(numbers: _Numbers, total: int, order: str | None, contents: Contents) -> None:
    values, at, seen = numbers.rest("i4").tolist(), 0, 0
    rows: dict[tuple[Shape, int], list[list[int]]] = {}
    while at + 3 <= len(values):
        # In a binary file a header precedes a run of elements; in text each has its own.
        kind, count, tags = values[at : at + 3] if order else (values[at + 1], 1, values[at + 2])
        shape, at = _shape(kind), at + 3
        labels = 1 if order else 0  # In text, an element's number is in its header.
        width = labels + tags + shape.nodes
        if min(count, tags) < 0 or at + count * width > len(values):
            break
        for _ in range(count):
            group = values[at + labels] if tags else 0
            at += width
            rows.setdefault((shape, abs(group)), []).append(values[at - shape.nodes : at])
        seen += count
    if seen != total or at != len(values):
        raise ValueError(f"it holds {seen} whole elements, and promises {total}")
    for (shape, group), nodes in rows.items():
        contents.blocks.append(Block(shape, np.array(nodes), (group,) if group else ()))


def _entities(numbers: _Numbers, size: str, groups: dict[Any, Any], contents: Contents) -> None:
    for dim, count in enumerate(numbers.ints(size, 4)):
        for _ in range(count):
            (entity,) = numbers.ints("i4", 1)
            numbers.take("f8", 6 if dim else 3)
            groups[dim, entity] = tuple(map(abs, numbers.ints("i4", *numbers.ints(size, 1))))
            if dim:
                numbers.take("i4", *numbers.ints(size, 1))


def _nodes(numbers: _Numbers, size: str, groups: dict[Any, Any], contents: Contents) -> None:
    for _ in range(numbers.ints(size, 4)[0]):
        (dim, _, parametric), (count,) = numbers.ints("i4", 3), numbers.ints(size, 1)
        width = 3 + (min(max(dim, 0), 3) if parametric else 0)
        contents.numbers.append(numbers.take(size, count))
        contents.points.append(numbers.take("f8", width * count).reshape(-1, width)[:, :3])


def _elements(numbers: _Numbers, size: str, groups: dict[Any, Any], contents: Contents) -> None:
    for _ in range(numbers.ints(size, 4)[0]):
        (dim, entity, kind), (count,) = numbers.ints("i4", 3), numbers.ints(size, 1)
        shape = _shape(kind)
        table = numbers.take(size, count * (1 + shape.nodes)).reshape(-1, 1 + shape.nodes)
        contents.blocks.append(Block(shape, table[:, 1:], groups.get((dim, entity), ())))
