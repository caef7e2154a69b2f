"""Reading a mesh file, and a second one with the tags of its facets."""

import os
from pathlib import Path

import numpy as np

from accel_flow.meshes.building import build
from accel_flow.meshes.formats import abaqus, gmsh, med, tagged
from accel_flow.meshes.formats.contents import FACES, Contents
from accel_flow.meshes.mesh import Indices, Mesh, find_rows
from accel_flow.text import read_bytes

MAX_BYTES = 2**30

_READERS = {".med": med.read} | dict.fromkeys((".vtu", ".vtk", ".xdmf", ".xmf"), tagged.read)
_SAME_POINT = 1e-6  # Of the mesh's extent. One of the files may be in single precision.


def read_mesh(
    path: str | os.PathLike[str], *, facets: str | os.PathLike[str] | None = None
) -> Mesh:
    """Read a file of Gmsh, or by its suffix one of MED, Abaqus (.inp), XDMF, VTU or VTK.

    The groups of curves (in 2D) or surfaces (in 3D) become the mesh's groups, by name and by
    number. `facets` is a second file that has them, as FEniCS writes. Curved cells stay curved.
    Cells that are no triangles or tetrahedra are cut into such, with a notice.
    """
    contents = _read(Path(path))
    if not contents.points:
        raise ValueError(f'cannot read the mesh "{path}": it has no points')
    if facets is not None:
        _add_facets(contents, _read(Path(facets)), Path(path).name, Path(facets).name)
    return build(contents, Path(path).name)


def _read(path: Path) -> Contents:
    data = read_bytes(path, "mesh", MAX_BYTES)
    try:
        return _contents(path, data)
    except ValueError as error:
        raise ValueError(f'cannot read the mesh "{path}": {error}') from error


def _contents(path: Path, data: bytes) -> Contents:
    suffix = path.suffix.lower()
    if suffix not in _READERS or data.lstrip().startswith(b"$"):
        return abaqus.parse(data) if suffix == ".inp" else gmsh.parse(data)
    try:
        return _READERS[suffix](path)
    except (ValueError, MemoryError):
        raise
    except Exception as error:  # meshio and h5py raise errors of every kind for a damaged file.
        cause = f" ({error})" if str(error) else ""
        raise ValueError(f"it is damaged, or is no {suffix[1:].upper()} mesh{cause}") from error


def _add_facets(mesh: Contents, tags: Contents, name: str, second: str) -> None:
    """Add the tagged facets of a second file, whose points may be fewer or in another order."""
    cells = [block for block in mesh.blocks if len(block.nodes)]
    dim = max((block.shape.dim for block in cells), default=0)
    sides = [b for b in tags.blocks if b.shape.dim == dim - 1 and b.groups and len(b.nodes)]
    if not sides:
        raise ValueError(
            f"{second} has no {'surfaces' if dim == 3 else 'lines'} tagged by whole numbers, so it "
            f"cannot give the facets of {name}"
        )
    known = [
        block.nodes[:, face]
        for block in cells
        if block.shape.dim == dim
        for face in FACES[block.shape.name]
    ]
    for block in sides:
        nodes = _matched(block.nodes[:, : block.shape.corners], mesh, tags)
        alike = np.vstack([nodes[:0], *(own for own in known if own.shape[1] == nodes.shape[1])])
        if not (find_rows(nodes, alike) >= 0).all():
            raise ValueError(f"{second} has facets that are not those of the cells of {name}")
        mesh.add_cells(block.shape.name, nodes, *block.groups)
    mesh.names |= {key: label for key, label in tags.names.items() if key[0] == dim - 1}


def _matched(nodes: Indices, mesh: Contents, tags: Contents) -> Indices:
    """Return the mesh's numbers for nodes of the second file, or −1 where it has no such point."""
    from scipy.spatial import KDTree

    if not tags.points:
        return nodes
    ours, theirs = np.concatenate(mesh.points), np.concatenate(tags.points)
    numbers, their_numbers = np.concatenate(mesh.numbers), np.concatenate(tags.numbers)
    if np.array_equal(ours, theirs) and np.array_equal(numbers, their_numbers):
        return nodes  # Points may coincide, as on the two sides of a thin wall.
    if not np.isin(nodes, their_numbers).all():
        return np.full_like(nodes, -1)
    order = np.argsort(their_numbers)
    wanted = theirs[order[np.searchsorted(their_numbers, nodes, sorter=order)]]
    distances, nearest = KDTree(ours).query(wanted)
    return np.where(distances <= _SAME_POINT * np.abs(ours).max(), numbers[nearest], -1)
