"""VTU, VTK and XDMF. They have no groups, so arrays of whole numbers tag cells."""

import contextlib
import io
import re
from pathlib import Path
from typing import Any

import numpy as np

from accel_flow.meshes.formats.contents import Contents

_SHAPES = {
    "vertex": "point", "line": "line", "triangle": "triangle", "quad": "quadrilateral",
    "tetra": "tetrahedron", "wedge": "prism",
}  # fmt: skip
_PHYSICAL = ("gmsh:physical", "CellEntityIds")  # As meshio and Gmsh name the physical groups


def read(path: Path) -> Contents:
    """Read a file of the kind that its suffix names."""
    import meshio

    from accel_flow.meshes.formats import xdmf

    with contextlib.redirect_stderr(io.StringIO()):  # It warns of arrays that are not needed here.
        if (suffix := path.suffix.lower()) in (".vtu", ".vtk"):
            grids = [getattr(meshio, suffix[1:]).read(str(path))]
        else:
            grids = xdmf.grids(path)
    if not grids or any(not np.array_equal(grid.points, grids[0].points) for grid in grids):
        raise ValueError("it must hold one mesh, with any tags on the same points")
    contents = Contents()
    if len(grids[0].points):  # A file of tags may leave them to the mesh's own file.
        contents.add_nodes(np.arange(len(grids[0].points)), grids[0].points)
    for grid in grids:
        _add(contents, grid)
    return contents


def _add(contents: Contents, grid: Any) -> None:
    arrays = {
        key: [np.ravel(tags) for tags in blocks]
        for key, blocks in grid.cell_data.items()
        if all(tags.dtype.kind in "iu" and tags.size == len(tags) for tags in blocks)
        and key != "gmsh:geometrical"
    }
    physical = [key for key in _PHYSICAL if key in arrays]
    contents.physical |= bool(physical)
    for name, value in grid.field_data.items():
        if np.shape(value) == (2,):
            contents.names[int(value[1]), int(value[0])] = name
    for index, block in enumerate(grid.cells):
        kind = re.sub(r"\d+$", "", block.type)
        shape = _SHAPES.get(kind, kind)
        contents.add_cells(shape, block.data)
        for key in physical[:1] or arrays:
            tags, every = arrays[key][index], np.concatenate(arrays[key])
            if len(arrays) > 1 and not physical and len(np.unique(every)) == len(every):
                continue  # These number the cells, and group none.
            for tag in np.unique(tags[tags >= (1 if physical else 0)]).tolist():
                groups = [tag] if physical else _groups(key, tag, every.max(), len(arrays) == 1)
                contents.add_cells(shape, block.data[tags == tag], *groups)


def _groups(key: str, tag: int, highest: int, alone: bool) -> list[int | str]:
    """Return what a case file may call the cells with this tag."""
    if len(names := key.split("-")) > max(highest, 1):  # meshio joins the names of sets so.
        return [names[tag]]
    if alone:
        return [tag]
    return [f"{key}:{tag}"] if highest > 1 else [key] if tag else []
