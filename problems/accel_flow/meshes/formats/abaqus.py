"""Abaqus input files: nodes, elements, and their sets and surfaces."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from accel_flow.meshes.formats.contents import Contents
from accel_flow.meshes.mesh import Indices
from accel_flow.text import decode

_SOLIDS = {4: "tetrahedron", 10: "tetrahedron", 5: "pyramid", 6: "prism", 15: "prism"}
_PLANES = {3: "triangle", 6: "triangle", 4: "quadrilateral", 8: "quadrilateral", 9: "quadrilateral"}
# The vertices of the faces S1, S2, …
_FACES = {
    "triangle": ((0, 1), (1, 2), (2, 0)),
    "quadrilateral": ((0, 1), (1, 2), (2, 3), (3, 0)),
    "tetrahedron": ((0, 1, 2), (0, 3, 1), (1, 3, 2), (2, 3, 0)),
}
_MOST_GENERATED = 10**8


class _Elements(NamedTuple):
    shape: str
    labels: Indices
    nodes: Indices


class _Sets(dict[str, Indices]):
    """Sets by name. Abaqus ignores letter case, and may put an instance's name first."""

    def extend(self, name: str, members: Indices) -> None:
        name = self._spelt(name)
        self[name] = np.union1d(self.get(name, members), members)

    def members(self, word: str) -> Indices:
        for name in (word, word.rpartition(".")[2]):
            if name.isdecimal():
                return np.array([int(name)])
            if self._spelt(name) in self:
                return self[self._spelt(name)]
        raise ValueError(f'it has no set "{word}"')

    def _spelt(self, name: str) -> str:
        return next((known for known in self if known.lower() == name.lower()), name)


def parse(data: bytes) -> Contents:
    """Read a file's bytes. It may have one part, placed as it was drawn."""
    contents, elements, instances = Contents(), list[_Elements](), 0
    sets = {"nset": _Sets(), "elset": _Sets()}
    for keyword, options, rows in _sections(decode(data)):
        try:
            if keyword == "node" and rows:
                table = np.array([row[:4] for row in rows], float)
                contents.add_nodes(labels := table[:, 0].astype(np.int64), table[:, 1:])
                if "nset" in options:
                    sets["nset"].extend(options["nset"], labels)
            elif keyword == "element" and rows:
                elements.append(_elements(options["type"], rows))
                if "elset" in options:
                    sets["elset"].extend(options["elset"], elements[-1].labels)
            elif keyword in sets and rows:
                sets[keyword].extend(options[keyword], _members(sets[keyword], options, rows))
            elif keyword == "surface" and options.get("type", "element").lower() == "element":
                _add_surface(contents, options["name"], rows, elements, sets["elset"])
            elif keyword == "include":
                raise ValueError("put the included file's text in its place")
            elif keyword in ("instance", "system") and (rows or (instances := instances + 1) > 1):
                raise ValueError("parts may not be moved or repeated; write the file without parts")
        except (KeyError, IndexError, OverflowError) as error:
            raise ValueError(f"its *{keyword.upper()} section is incomplete") from error
        except ValueError as error:
            raise ValueError(f"its *{keyword.upper()} section is unusable: {error}") from error
    if not contents.points:
        raise ValueError("it has no *NODE section")
    for shape, labels, nodes in elements:
        contents.add_cells(shape, nodes)
        for name, members in sets["elset"].items():
            if not name.startswith("_"):  # Abaqus's own, from which it builds surfaces
                contents.add_cells(shape, nodes[np.isin(labels, members)], name)
    contents.node_sets = dict(sets["nset"])
    return contents


def _sections(text: str) -> Iterator[tuple[str, dict[str, str], list[list[str]]]]:
    text = re.sub(r"^[ \t]*\*\*.*\n?", "", text, flags=re.MULTILINE)
    for section in re.split(r"^[ \t]*\*", text, flags=re.MULTILINE)[1:]:
        head, *lines = section.split("\n")
        while head.rstrip().endswith(",") and lines and "=" in lines[0]:
            head += lines.pop(0)
        keyword, *options = _words(head) or [""]
        pairs = (option.partition("=") for option in options)
        named = {key.strip().lower(): value.strip(' "') for key, _, value in pairs}
        yield keyword.lower(), named, [row for row in map(_words, lines) if row]


def _words(line: str) -> list[str]:
    return [word.strip().strip('"') for word in line.split(",") if word.strip()]


def _elements(kind: str, rows: list[list[str]]) -> _Elements:
    kind, count = kind.upper(), len(rows[0]) - 1
    if solid := re.match(r"[A-Z]*C3D(\d+)", kind):
        count = int(solid[1])  # Its nodes may run over two lines.
        shape = _SOLIDS.get(count, "hexahedron")
    elif re.match(r"T[23]D|B\d|R2D2|RAX2|RB[23]D2|DC1D", kind):
        shape = "line"
    elif count in _PLANES:
        shape = _PLANES[count]
    else:
        raise ValueError(f"elements of type {kind} are not supported")
    numbers = np.array([word for row in rows for word in row], np.int64)
    if len(numbers) % (count + 1):
        raise ValueError(f"an element of type {kind} does not have {count} nodes")
    table = numbers.reshape(-1, count + 1)
    # A line has its middle node between its ends.
    return _Elements(shape, table[:, 0], table[:, [1, -1]] if shape == "line" else table[:, 1:])


def _members(sets: _Sets, options: dict[str, str], rows: list[list[str]]) -> Indices:
    if "generate" not in options:
        return np.concatenate([sets.members(word) for row in rows for word in row])
    spans = [range(int(first), int(last) + 1, *map(int, step[:1])) for first, last, *step in rows]
    if sum(map(len, spans)) > _MOST_GENERATED:
        raise ValueError(f"it generates over {_MOST_GENERATED:,} members")
    return np.concatenate([np.arange(span.start, span.stop, span.step) for span in spans])


def _add_surface(
    contents: Contents, name: str, rows: list[list[str]], elements: list[_Elements], sets: _Sets
) -> None:
    by_side: dict[str, list[Indices]] = {}
    for word, *side in rows:
        by_side.setdefault("".join(side).upper(), []).append(sets.members(word))
    for face, members in by_side.items():
        for shape, labels, nodes in elements:
            chosen = nodes[np.isin(labels, np.concatenate(members))]
            if not re.fullmatch(r"S\d", face):  # The elements are facets themselves.
                contents.add_cells(shape, chosen, name)
            elif len(chosen) and shape in _FACES:
                corners = chosen[:, _FACES[shape][int(face[1]) - 1]]
                contents.add_cells("line" if corners.shape[1] == 2 else "triangle", corners, name)
