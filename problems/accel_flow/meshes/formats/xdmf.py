"""XDMF's grids. meshio reads neither the tags that DOLFINx saves nor its own curved cells."""

import re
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
    ("pyramid_13", 39, "pyramid13", 13), ("wedge_15", 40, "wedge15", 15),
    ("wedge_18", 41, "wedge18", 18), ("hexahedron_20", 48, "hexahedron20", 20),
    ("hexahedron_27", 50, "hexahedron27", 27),
)  # fmt: skip
_KINDS = {key: (name, nodes) for *keys, name, nodes in _TYPES for key in keys}
_KINDS |= {"tri_6": _KINDS[36], "quad_8": _KINDS[37], "tet_10": _KINDS[38]}
_KINDS |= {"hex_20": _KINDS[48], "hex_27": _KINDS[50]}
_GEOMETRIES = {"XY": (1, 2), "XYZ": (1, 3), "X_Y": (2, 1), "X_Y_Z": (3, 1)}  # Arrays and columns
_INCLUDE = "{http://www.w3.org/2001/XInclude}include"


def grids(path: Path) -> list[Any]:
    """Return each grid as a mesh of meshio. One without points of its own has the first's."""
    root, found = ElementTree.parse(path).getroot(), []
    for own in root.iterfind(f".//{_INCLUDE}"):
        if own.get("href", "") not in ("", path.name):
            raise ValueError(
                f'it includes "{own.get("href")}" by xi:include; put that in its place'
            )
    shared = next((own for own in root.iter("Geometry") if len(own)), None)
    for grid in (own for domain in root.findall("Domain") for own in _uniform(domain, root, path)):
        cells = _cells(grid.findall("Topology")[0], root, path)
        geometry = grid.find("Geometry[DataItem]")
        points = _points(shared if geometry is None else geometry, root, path)
        cuts = np.cumsum([len(nodes) for _, nodes in cells])[:-1]
        tags = {
            own.get("Name"): np.split(_data(own.findall("DataItem")[0], root, path), cuts)
            for own in grid.findall("Attribute[@Center='Cell']")
        }
        found.append(meshio.Mesh(points, cells, cell_data=tags, field_data=_names(grid)))
    return found


def _uniform(parent: Element, root: Element, path: Path) -> list[Element]:
    """Return the grids with cells of their own. Of a series in time, that is the first."""
    found = []
    for grid in parent.findall("Grid"):
        kind = grid.get("GridType", grid.get("Type", "Uniform")).lower()
        if kind == "uniform":
            found += [grid] * (grid.find("Topology") is not None)
            continue
        if kind not in ("collection", "tree"):
            raise ValueError(f'it has GridType="{grid.get("GridType")}"; save the mesh as one grid')
        members, in_time = _uniform(grid, root, path), grid.get("CollectionType") == "Temporal"
        points = [
            _points(g, root, path) for own in members for g in own.findall("Geometry[DataItem]")
        ]
        if not all(np.array_equal(own, points[0]) for own in points):
            raise ValueError(
                f"it has a Collection of grids whose points {'move' if in_time else 'differ'}; "
                "save the mesh as one grid"
            )
        found += members[:1] if in_time else members
    return found


def _points(geometry: Element | None, root: Element, path: Path) -> Any:
    if geometry is None:
        return np.zeros((0, 3))
    kind = geometry.get("GeometryType", geometry.get("Type", "")).upper()
    if kind not in ("", *_GEOMETRIES):
        raise ValueError(f'it has GeometryType="{kind}"; save it as an unstructured grid')
    for key in ("Origin", "Offset"):
        if any(map(float, geometry.get(key, "").split())):
            raise ValueError(f"its Geometry has an {key}; save the points' own coordinates")
    if geometry.find("Transform") is not None:
        raise ValueError("its Geometry has a Transform; save the points' own coordinates")
    arrays = [_data(item, root, path) for item in geometry.findall("DataItem")]
    count, columns = _GEOMETRIES.get(kind or "XYZ", (1, 3))
    if len(arrays) != count:
        raise ValueError(f'its GeometryType="{kind}" needs {count} DataItem(s)')
    if count == 1 and arrays[0].ndim == 2 and arrays[0].shape[1] in (2, 3):
        return arrays[0]
    return np.hstack([own.reshape(-1, columns) for own in arrays])


def _data(item: Element, root: Element, path: Path) -> Any:
    if reference := item.get("Reference"):
        address = (item.text or "").strip() if reference == "XML" else reference
        target = root.find(re.sub("^/Xdmf/", "./", address))
        if target is None or target.get("Reference"):
            raise ValueError(f'its Reference "{address}" leads to no data')
        item = target
    if (kind := item.get("ItemType", item.get("Type", "Uniform"))).lower() != "uniform":
        raise ValueError(f'it has ItemType="{kind}"; save the arrays whole')
    if item.get("Major", "Row").lower() != "row":
        raise ValueError(f'it has Major="{item.get("Major")}"; save the arrays by rows')
    text, form = (item.text or "").strip(), item.get("Format", "XML")
    if form == "XML":
        # DOLFINx states no type for its tags.
        usual = "Float" if re.search(r"[^-\d\s]", text) else "Int"
        whole = item.get("DataType", item.get("NumberType", usual)) != "Float"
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


def _cells(topology: Element, root: Element, path: Path) -> list[tuple[str, Any]]:
    name = topology.get("TopologyType", topology.get("Type", "")).lower()
    name, nodes = (name, 0) if name == "mixed" else _kind(name)
    values = _data(topology.findall("DataItem")[0], root, path).ravel().astype(np.int64)
    base = int(topology.get("BaseOffset", topology.get("Offset", "0")))
    order = [int(word) for word in topology.get("Order", "").split()]
    if order != sorted(order):
        raise ValueError("its Topology has an Order; save the nodes in XDMF's own order")
    if nodes:
        if (stated := int(topology.get("NodesPerElement", nodes))) != nodes:
            raise ValueError(f"it has NodesPerElement={stated} for cells with {nodes}")
        return [(name, values.reshape(-1, nodes) - base)]
    runs, numbers, at = list[tuple[str, list[Any]]](), values.tolist(), 0
    while at < len(numbers):
        name, nodes = _kind(numbers[at])
        if name in ("vertex", "line") and numbers[at + 1] != nodes:
            raise ValueError(f"it has a Polyline or Polyvertex of {numbers[at + 1]} nodes")
        at += nodes + (2 if name in ("vertex", "line") else 1)  # These also give their count.
        if not runs or runs[-1][0] != name:
            runs.append((name, []))
        runs[-1][1].append(numbers[at - nodes : at])
    return [(name, np.array(rows) - base) for name, rows in runs]


def _kind(key: str | int) -> tuple[str, int]:
    if key not in _KINDS:
        raise ValueError(f"it has cells of TopologyType {key}; save it as an unstructured grid")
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
