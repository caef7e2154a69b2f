"""Abaqus input files: nodes, elements, and their sets and surfaces."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from accel.toolkit import Array
from accel_flow.meshes.formats.abaqus_parts import AbaqusPart, Elements, Model
from accel_flow.meshes.formats.contents import Contents
from accel_flow.text import decode

_SOLIDS = {
    4: "tetrahedron", 10: "tetrahedron", 5: "pyramid", 13: "pyramid", 6: "prism", 15: "prism",
}  # fmt: skip
_PLANES = {3: "triangle", 6: "triangle", 4: "quadrilateral", 8: "quadrilateral", 9: "quadrilateral"}
_LINES = r"T[23]D|B\d|R2D2|RAX2|RB[23]D2|DC1D|PIPE|ELBOW|FRAME|SAX|MAX|F2D2"
_NOT_CELLS = r"MASS|ROTARYI|HEATCAP|CONN|SPRING|DASHPOT|DCOUP|GAP|JOINT"

_WRITTEN_OUT = "export the mesh with every node and element written out"
# Keywords that change the geometry, and are not obeyed. Abaqus ignores the spaces in a keyword.
_REFUSED = {
    **dict.fromkeys(
        ("ngen", "nfill", "ncopy", "elgen", "elcopy"), f"it makes more; {_WRITTEN_OUT}"
    ),
    **dict.fromkeys(
        ("nmap", "system", "adjust", "imperfection", "parametershapevariation"),
        "it moves nodes; export the mesh with their final coordinates",
    ),
    **dict.fromkeys(
        ("import", "symmetricmodelgeneration"),
        f"it takes its mesh from another run; {_WRITTEN_OUT}",
    ),
    "modelchange": "it removes elements; export only those of the fluid",
    "tie": "it joins meshes that share no nodes; mesh the fluid as one",
    "include": "put the included file's text in its place",
}
_REFUSED_OPTIONS = {
    "node": ("input",), "element": ("input", "offset", "solidelementnumbering"),
    "nset": ("input",), "elset": ("input",), "surface": ("input", "combine", "crop"),
    "instance": ("library", "instance"),
}  # fmt: skip


class _Section(NamedTuple):
    keyword: str
    options: dict[str, str]
    rows: list[list[str]]

    def words(self) -> list[list[str]]:
        return [[word for word in row if word] for row in self.rows]


def parse(data: bytes) -> Contents:
    """Read a file's bytes. It may place one part."""
    model = Model()
    for title, section in _sections(decode(data)):
        try:
            _obey(section, model)
        except (KeyError, IndexError, OverflowError) as error:
            raise ValueError(f"its *{title} section is incomplete") from error
        except ValueError as error:
            raise ValueError(f"its *{title} section is unusable: {error}") from error
    return model.contents()


def _obey(section: _Section, model: Model) -> None:
    keyword, options, rows = section
    if keyword in _REFUSED and (rows or keyword != "system"):  # That one only resets the axes.
        raise ValueError(_REFUSED[keyword])
    for option in _REFUSED_OPTIONS.get(keyword, ()):
        if option in options:
            raise ValueError(f"{option.upper()} is not supported; {_WRITTEN_OUT}")
    if keyword == "part":
        model.begin_part(options["name"])
    elif keyword == "instance":
        model.begin_instance(options["name"], options["part"], [_reals(row, 7) for row in rows])
    elif keyword in ("endpart", "endinstance"):
        model.end()
    elif keyword == "node" and rows:
        _add_nodes(model.current, options, rows)
    elif keyword == "element" and rows:
        _add_elements(model.current, options, section.words())
    elif keyword in ("nset", "elset"):
        model.add_set(keyword, options, section.words())
    elif keyword == "surface":
        model.add_surface(options["name"], options.get("type", "element").lower(), section.words())


def _sections(text: str) -> Iterator[tuple[str, _Section]]:
    text = re.sub(r"^[ \t]*\*\*.*\n?", "", text, flags=re.MULTILINE)
    for section in re.split(r"^[ \t]*\*", text, flags=re.MULTILINE)[1:]:
        head, *lines = section.split("\n")
        while head.rstrip().endswith(",") and lines and "=" in lines[0]:
            head += lines.pop(0)
        title, *options = _fields(head)
        pairs = (option.partition("=") for option in options if option)
        named = {_key(key): value.strip(' "') for key, _, value in pairs}
        rows = [row for row in map(_fields, lines) if any(row)]
        yield title.upper(), _Section(_key(title), named, rows)


def _key(word: str) -> str:
    return "".join(word.lower().split())


def _fields(line: str) -> list[str]:
    return [word.strip().strip('"') for word in line.split(",")]


def _reals(row: list[str], count: int) -> Array:
    """Read Fortran's numbers. A blank or missing one is 0."""
    words = [word.lower().replace("d", "e") or "0" for word in row[:count]]
    return np.array(words + ["0"] * (count - len(words)), float)


def _add_nodes(part: AbaqusPart, options: dict[str, str], rows: list[list[str]]) -> None:
    labels = np.array([row[0] for row in rows], np.int64)
    points = np.array([_reals(row[1:], 3) for row in rows])
    if (system := options.get("system", "R").upper()) == "C":
        radii, angles = points[:, 0], np.radians(points[:, 1])
        points = np.column_stack([radii * np.cos(angles), radii * np.sin(angles), points[:, 2]])
    elif system != "R":
        raise ValueError(f"SYSTEM={system} is not supported; give x, y and z")
    part.nodes.append((labels, points))
    if "nset" in options:
        part.sets["nset"].extend(options["nset"], labels)


def _add_elements(part: AbaqusPart, options: dict[str, str], rows: list[list[str]]) -> None:
    kind, count = options["type"].upper(), len(rows[0]) - 1
    if solid := re.match(r"(?:[A-Z]*C3D|COH3D|GK3D|SC|CSS)(\d+)", kind):
        count = int(solid[1])  # Its nodes may run over two lines.
        shape = _SOLIDS.get(count, "hexahedron")
    elif re.match(_NOT_CELLS, kind) or "." in "".join(rows[0]):  # Such a one joins instances.
        shape, rows, count = "point", [[row[0], "0"] for row in rows], 1
    elif re.match(_LINES, kind):
        shape = "line"
    elif count in _PLANES:
        shape = _PLANES[count]
    else:
        raise ValueError(f"elements of type {kind} are not supported")
    numbers = np.array([word for row in rows for word in row], np.int64)
    if len(numbers) % (count + 1):
        raise ValueError(f"an element of type {kind} does not have {count} nodes")
    table = numbers.reshape(-1, count + 1)
    if shape != "point":  # A line has its middle node between its ends.
        nodes = table[:, [1, -1]] if shape == "line" else table[:, 1:]
        part.elements.append(Elements(shape, table[:, 0], nodes))
    if "elset" in options:
        part.sets["elset"].extend(options["elset"], table[:, 0])
