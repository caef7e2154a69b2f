"""Gmsh's MSH format, versions 1, 2 and 4.1, ASCII and binary."""

import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from accel_flow.meshes.formats.contents import SHAPES, Block, Contents, Shape
from accel_flow.meshes.mesh import Indices
from accel_flow.text import decode

_ONE_PARTITION = (
    "it is one partition of a mesh that was split into files; set Mesh.PartitionSplitMeshFiles = 0"
)


@dataclass
class _Entities:
    """Version 4's geometry, by dimension and number: its groups, and any partitions it is in."""

    groups: dict[tuple[int, int], tuple[int, ...]] = field(default_factory=dict)
    partitions: dict[tuple[int, int], list[int]] = field(default_factory=dict)
    ghosts: set[int] = field(default_factory=set)
    missing: set[int] = field(default_factory=set)  # The partitions with no cell seen yet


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
    """Read a file's bytes."""
    if b"\0" in data[:4] or data.startswith((b"\xff\xfe", b"\xfe\xff")):
        data = decode(data).encode()
    start, version, order, size = _header(data[:100_000])
    contents, entities, seen = Contents(physical=True), _Entities(), dict[str, bytes]()
    repeated = False
    for name, body in _sections(data, start):
        repeated |= name == "MeshFormat" and "Elements" in seen  # As for each appended view
        if repeated:
            if name in ("Nodes", "Elements") and body != seen.get(name):
                raise ValueError("it holds two different meshes; save the fluid's alone")
            continue
        seen[name] = body
        try:
            if name == "PhysicalNames":
                contents.names |= _names(body)
            elif version < 4 and name in _OLD_SECTIONS:
                count, _, body = body.partition(b"\n")
                total, numbers = _Numbers(count, None).ints("i4", 1)[0], _Numbers(body, order)
                _OLD_SECTIONS[name](numbers, total, order, contents)
                numbers.finish()
            elif version > 4 and name in _SECTIONS:
                _SECTIONS[name](numbers := _Numbers(body, order), size, entities, contents)
                numbers.finish()
        except ValueError as error:
            raise ValueError(f"its ${name} section is unusable: {error}") from error
    if not contents.points or not contents.blocks:
        raise ValueError("it has no nodes or no elements; it is truncated, or was not meshed")
    if entities.missing:
        raise ValueError(_ONE_PARTITION)
    return contents


def _header(data: bytes) -> tuple[int, float, str | None, str]:
    """Return where the mesh starts, its version, its byte order if binary, and its counts' type."""
    if first := re.match(rb"(?:\xef\xbb\xbf)?\s*(\$NO[DE])\s", data):
        return first.start(1), 1, None, ""
    header = re.search(rb"\$MeshFormat\s+(\d+\.?\d*)\s+([01])\s+(\d+)[ \t\r]*\n?", data)
    if header is None:
        raise ValueError(
            "it is not a Gmsh mesh, as it has no $MeshFormat section; "
            "the other formats need the suffix .med, .inp, .xdmf, .vtu or .vtk"
        )
    version, size = float(header[1]), f"u{int(header[3])}"
    if not (2 <= version < 3 or version == 4.1) or size not in ("u4", "u8"):
        raise ValueError(
            f"it has MSH version {version:g}; save it as version 4.1, by Mesh.MshFileVersion = 4.1"
        )
    order = None
    if header[2] == b"1":
        order = "<" if data[header.end() : header.end() + 1] == b"\1" else ">"
    return header.start(), version, order, size


def _sections(data: bytes, position: int) -> list[tuple[str, bytes]]:
    sections, opening = [], re.compile(rb"\$(\w+)[ \t\r]*\n?")
    while start := opening.search(data, position):
        closing = b"$END" if start[1] in (b"NOD", b"NOE", b"ELM") else b"$End"
        end = data.find(closing + start[1], start.end())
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


def _parametric_nodes(numbers: _Numbers, total: int, order: str | None, contents: Contents) -> None:
    labels, points = [], []
    for _ in range(total):
        labels += numbers.ints("i4", 1)
        points.append(numbers.take("f8", 3))
        dim, _ = numbers.ints("i4", 2)
        numbers.take("f8", dim if dim in (1, 2) else 0)
    contents.add_nodes(np.array(labels, np.int64), np.reshape(points, (-1, 3)))


def _first_elements(numbers: _Numbers, total: int, order: str | None, contents: Contents) -> None:
    rows: dict[tuple[Shape, int], list[list[int]]] = {}
    for _ in range(total):
        _, kind, group, _, count = numbers.ints("i4", 5)
        if count != (shape := _shape(kind)).nodes:
            raise ValueError(f"an element of type {kind} has {count} nodes")
        rows.setdefault((shape, abs(group)), []).append(numbers.ints("i4", count))
    _add_rows(rows, contents)


def _add_rows(rows: dict[tuple[Shape, int], list[list[int]]], contents: Contents) -> None:
    for (shape, group), nodes in rows.items():
        contents.blocks.append(Block(shape, np.array(nodes), (group,) if group else ()))


def _old_elements(numbers: _Numbers, total: int, order: str | None, contents: Contents) -> None:
    values, at, seen = numbers.rest("i4").tolist(), 0, 0
    rows: dict[tuple[Shape, int], list[list[int]]] = {}
    owners, visitors = set[int](), set[int]()  # Partitions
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
            if tags > 3 and values[at + labels + 2]:
                owners.add(values[at + labels + 3])
                visitors.update(map(abs, values[at + labels + 4 : at + labels + tags]))
            at += width
            rows.setdefault((shape, abs(group)), []).append(values[at - shape.nodes : at])
        seen += count
    if seen != total or at != len(values):
        raise ValueError(f"it holds {seen} whole elements, and promises {total}")
    # Gmsh writes partitions only if there are several.
    if len(owners - {0}) == 1 or visitors - owners:
        raise ValueError(_ONE_PARTITION)
    _add_rows(rows, contents)


def _entities(numbers: _Numbers, size: str, entities: _Entities, contents: Contents) -> None:
    for dim, count in enumerate(numbers.ints(size, 4)):
        for _ in range(count):
            (entity,) = numbers.ints("i4", 1)
            entities.groups[dim, entity] = _groups_of_entity(numbers, size, dim)


def _partitioned(numbers: _Numbers, size: str, entities: _Entities, contents: Contents) -> None:
    total, ghosts = numbers.ints(size, 2)
    entities.missing = set(range(1, min(total, 10**6) + 1))
    entities.ghosts = set(numbers.ints("i4", 2 * ghosts)[::2])
    for dim, count in enumerate(numbers.ints(size, 4)):
        for _ in range(count):
            entity, parent_dim, _ = numbers.ints("i4", 3)
            entities.partitions[dim, entity] = numbers.ints("i4", *numbers.ints(size, 1))
            groups = _groups_of_entity(numbers, size, dim)
            # The seam between two partitions inherits the groups of the cells around it.
            entities.groups[dim, entity] = groups if parent_dim == dim else ()


def _groups_of_entity(numbers: _Numbers, size: str, dim: int) -> tuple[int, ...]:
    numbers.take("f8", 6 if dim else 3)
    groups = tuple(map(abs, numbers.ints("i4", *numbers.ints(size, 1))))
    if dim:
        numbers.take("i4", *numbers.ints(size, 1))
    return groups


def _nodes(numbers: _Numbers, size: str, entities: _Entities, contents: Contents) -> None:
    for _ in range(numbers.ints(size, 4)[0]):
        (dim, _, parametric), (count,) = numbers.ints("i4", 3), numbers.ints(size, 1)
        width = 3 + (min(max(dim, 0), 3) if parametric else 0)
        contents.numbers.append(numbers.take(size, count))
        contents.points.append(numbers.take("f8", width * count).reshape(-1, width)[:, :3])


def _elements(numbers: _Numbers, size: str, entities: _Entities, contents: Contents) -> None:
    for _ in range(numbers.ints(size, 4)[0]):
        (dim, entity, kind), (count,) = numbers.ints("i4", 3), numbers.ints(size, 1)
        shape = _shape(kind)
        table = numbers.take(size, count * (1 + shape.nodes)).reshape(-1, 1 + shape.nodes)
        if entity in entities.ghosts and (dim, entity) not in entities.groups:
            continue
        if len(partitions := entities.partitions.get((dim, entity), [])) == 1:
            entities.missing -= set(partitions)
        contents.blocks.append(Block(shape, table[:, 1:], entities.groups.get((dim, entity), ())))


_OLD_SECTIONS = {
    "NOD": _old_nodes, "NOE": _old_nodes, "ELM": _first_elements, "Nodes": _old_nodes,
    "ParametricNodes": _parametric_nodes, "Elements": _old_elements,
}  # fmt: skip
_SECTIONS = {
    "Entities": _entities, "PartitionedEntities": _partitioned, "Nodes": _nodes,
    "Elements": _elements,
}  # fmt: skip
