"""Salome's MED format. Each element is in one family, and a family is in any number of groups."""

from pathlib import Path
from typing import Any

import numpy as np

from accel_flow.meshes.formats.contents import Contents
from accel_flow.text import decode

_SHAPES = {
    "PO": "point", "SE": "line", "TR": "triangle", "QU": "quadrilateral", "TE": "tetrahedron",
    "T1": "tetrahedron", "HE": "hexahedron", "H2": "hexahedron", "PE": "prism", "PY": "pyramid",
    "P15": "prism", "P18": "prism", "P13": "pyramid",
}  # fmt: skip
_NAME_BYTES = 80


def read(path: Path) -> Contents:
    """Read the file's one mesh."""
    import h5py

    with h5py.File(path, "r") as file:
        if len(names := list(file["ENS_MAA"])) != 1:
            raise ValueError(f"it holds {len(names)} meshes; export the fluid's alone")
        mesh = file["ENS_MAA"][names[0]]
        families = mesh["FAS"] if "FAS" in mesh else file.get(f"FAS/{names[0]}", {})
        return _contents(mesh if "NOE" in mesh else mesh[min(mesh)], families)


def _contents(mesh: Any, families: Any) -> Contents:
    contents, points = Contents(), _table(mesh["NOE"]["COO"])
    contents.add_nodes(np.arange(1, len(points) + 1), points)
    of_nodes = _families(mesh["NOE"], len(points))
    for family, groups in _groups(families.get("NOEUD", {})).items():
        for name in groups:
            earlier = contents.node_sets.get(name, np.zeros(0, np.int64))
            contents.node_sets[name] = np.union1d(earlier, np.flatnonzero(of_nodes == family) + 1)
    named = _groups(families.get("ELEME", {}))
    for kind, block in mesh["MAI"].items():
        if (shape := _SHAPES.get(kind) or _SHAPES.get(kind[:2])) is None or kind in ("POG", "POE"):
            raise ValueError(f"it has cells of type {kind}; mesh it without polygons or polyhedra")
        nodes = _table(block["NOD"])
        nodes = nodes[:, :6] if kind == "TR7" else nodes
        of_cells = _families(block, len(nodes))
        for family in np.unique(of_cells):
            contents.add_cells(shape, nodes[of_cells == family], *named.get(family, ()))
    return contents


def _table(data: Any) -> Any:
    return data[()].reshape(data.attrs["NBR"], -1, order="F")


def _families(block: Any, count: int) -> Any:
    return block["FAM"][()] if "FAM" in block else np.zeros(count, int)


def _groups(families: Any) -> dict[int, list[str]]:
    groups = {}
    for family in families.values():
        text = family["GRO"]["NOM"][()].tobytes() if "GRO" in family else b""
        names = (text[at : at + _NAME_BYTES] for at in range(0, len(text), _NAME_BYTES))
        groups[int(family.attrs["NUM"])] = [decode(name.rstrip(b"\0 ")) for name in names]
    return groups
