"""XDMF's grids. meshio reads neither the tags that DOLFINx saves nor its own curved cells."""

from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import meshio
import numpy as np

# XDMF's name, its number in a mixed topology, meshio's name, and the count of nodes.
_TYPES = (
    ("polyvertex", 1, "vertex", 1), ("polyline", 2, "line", 2), ("triangle", 4, "triangle", 3),
    ("quadrilateral", 5, "quad", 4), ("tetrahedron", 6, "tetra", 4), ("pyramid", 7, "pyramid", 5),
    ("wedge", 8, "wedge", 6), ("hexahedron", 9, "hexahedron", 8), ("edge_3", 34, "line3", 3),
    ("quadrilateral_9", 35, "quad9", 9), ("triangle_6", 36, "triangle6", 6),
    ("quadrilateral_8", 37, "quad8", 8), ("tetrahedron_10", 38, "tetra10", 10),
)  # fmt: skip
_KINDS = {key: (name, nodes) for *keys, name, nodes in _TYPES for key in keys}
_KINDS |= {"tri_6": _KINDS[36], "quad_8": _KINDS[37], "tet_10": _KINDS[38]}


def grids(path: Path) -> list[Any]:
    """Return each grid as a mesh of meshio. One without points of its own has the first's."""
    root, found = ElementTree.parse(path).getroot(), []
    for grid in root.findall("Domain/Grid[Topology]"):
        geometry = grid.find("Geometry/DataItem")
        points = _data(
            root.findall(".//Geometry/DataItem")[0] if geometry is None else geometry, path
        )
        cells = _cells(grid.findall("Topology")[0], path)
        cuts = np.cumsum([len(nodes) for _, nodes in cells])[:-1]
        tags = {
            attribute.get("Name"): np.split(_data(attribute.findall("DataItem")[0], path), cuts)
            for attribute in grid.findall("Attribute[@Center='Cell']")
        }
        found.append(meshio.Mesh(points, cells, cell_data=tags, field_data=_names(grid)))
    return found


def _data(item: Element, path: Path) -> Any:
    text, form = (item.text or "").strip(), item.get("Format", "XML")
    if form == "XML":
        whole = item.get("DataType", item.get("NumberType", "Float")) != "Float"
        shape = [int(size) for size in item.attrib["Dimensions"].split()]
        return np.array(text.split(), np.int64 if whole else float).reshape(shape)
    if form != "HDF":
        raise ValueError(f'it has data in the format "{form}"; save it as HDF or XML')
    import h5py

    name, _, dataset = text.rpartition(":")
    if not (path.parent / name).is_file():
        raise ValueError(f'its data are in "{name}", which is not beside it')
    with h5py.File(path.parent / name, "r") as file:
        return file[dataset][()]


def _cells(topology: Element, path: Path) -> list[tuple[str, Any]]:
    values = _data(topology.findall("DataItem")[0], path).ravel().astype(np.int64)
    name = topology.get("TopologyType", topology.get("Type", "")).lower()
    if name != "mixed":
        name, nodes = _kind(name)
        return [(name, values.reshape(-1, nodes))]
    runs, numbers, at = list[tuple[str, list[Any]]](), values.tolist(), 0
    while at < len(numbers):
        name, nodes = _kind(numbers[at])
        at += nodes + (2 if name in ("vertex", "line") else 1)  # These also give their count.
        if not runs or runs[-1][0] != name:
            runs.append((name, []))
        runs[-1][1].append(numbers[at - nodes : at])
    return [(name, np.array(rows)) for name, rows in runs]


def _kind(key: str | int) -> tuple[str, int]:
    if key not in _KINDS:
        raise ValueError(f"it has cells of type {key}; use triangles or tetrahedra")
    return _KINDS[key]


def _names(grid: Element) -> dict[str, Any]:
    """Return the tag and the dimension of each name that meshio has recorded."""
    texts = [(item.text or "").strip() for item in grid.findall("Information")]
    records = (ElementTree.fromstring(text) for text in texts if text.startswith("<main"))
    return {
        entry.attrib["key"]: np.array([int(entry.text or ""), int(entry.attrib["dim"])])
        for record in records
        for entry in record
    }
