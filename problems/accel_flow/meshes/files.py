"""From the contents of a file to a mesh of simplices."""

import dataclasses
import os
from pathlib import Path

import numpy as np

from accel.toolkit import Array
from accel_flow.meshes.curves import bent
from accel_flow.meshes.formats import abaqus, gmsh, med, tagged
from accel_flow.meshes.formats.contents import Block, Contents
from accel_flow.meshes.mesh import Indices, Mesh, row_ids
from accel_flow.meshes.picking import with_picked
from accel_flow.meshes.surface import surface_of
from accel_flow.text import read_bytes

MAX_BYTES = 2**30

_READERS = {".med": med.read} | dict.fromkeys((".vtu", ".vtk", ".xdmf", ".xmf"), tagged.read)

# In the order in which Gmsh lists their nodes.
_EDGES = {
    "triangle": ((0, 1), (1, 2), (2, 0)),
    "quadrilateral": ((0, 1), (1, 2), (2, 3), (3, 0)),
    "tetrahedron": ((0, 1), (1, 2), (2, 0), (3, 0), (3, 2), (3, 1)),
}


def read_mesh(path: str | os.PathLike[str]) -> Mesh:
    """Read a file of Gmsh, or by its suffix one of MED, Abaqus (.inp), XDMF, VTU or VTK.

    The groups of curves (in 2D) or surfaces (in 3D) become the mesh's groups, by name and by
    number. Curved cells stay curved, and quadrilaterals are cut in two, with a notice.
    """
    path = Path(path)
    data = read_bytes(path, "mesh", MAX_BYTES)
    try:
        contents = _contents(path, data)
    except ValueError as error:
        raise ValueError(f'cannot read the mesh "{path}": {error}') from error
    return _build(contents, path.name)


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


def _build(contents: Contents, name: str) -> Mesh:
    blocks = [block for block in contents.blocks if len(block.nodes)]
    dim = max((block.shape.dim for block in blocks), default=0)
    if dim < 2:
        raise ValueError(
            f"{name} has no triangles or tetrahedra; Gmsh saves only what is in a physical group, "
            "so put the fluid's surface or volume in one"
        )
    solid, notices = _fluid([block for block in blocks if block.shape.dim == dim], contents, name)
    if dim == 3 and (others := {block.shape.name for block in solid} - {"tetrahedron"}):
        raise ValueError(f"{name} has {min(others)} cells; mesh it with tetrahedra (no Recombine)")
    numbers, points = np.concatenate(contents.numbers), np.concatenate(contents.points)
    order = np.argsort(numbers)
    numbers, points = numbers[order], points[order].astype(float)
    if (np.diff(numbers) == 0).any():
        raise ValueError(f"{name} has two nodes numbered {numbers[np.argmin(np.diff(numbers))]}")

    def corners(block: Block) -> Indices:
        return nodes(block.nodes[:, : block.shape.corners])

    def nodes(wanted: Indices) -> Indices:
        if not (known := np.isin(wanted, numbers)).all():
            raise ValueError(f"an element of {name} has node {wanted[~known][0]}, which is missing")
        return np.searchsorted(numbers, wanted)

    pieces = [_simplices(corners(block), points, dim) for block in solid]
    # A cell may be repeated for each group that it is in.
    cells, numbering = _distinct(np.vstack(pieces))
    regions: dict[str, list[Indices]] = {}
    names = _labels(contents, solid, dim)
    starts = np.cumsum([len(piece) for piece in pieces])[:-1]
    for block, members in zip(solid, np.split(numbering, starts), strict=True):
        for group in block.groups:
            regions.setdefault(names[group], []).append(members)
    used = np.unique(cells)
    renumbered = np.full(len(points), -1)
    renumbered[used] = np.arange(len(used))

    groups: dict[str, list[Indices]] = {}
    sides = [block for block in blocks if block.shape.dim == block.shape.corners - 1 == dim - 1]
    labels = _labels(contents, sides, dim - 1)
    for block in sides:
        facets = renumbered[corners(block)] if block.groups else block.nodes
        for group in block.groups:
            groups.setdefault(labels[group], []).append(facets[(facets >= 0).all(axis=1)])
    aliases = {str(group): label for group, label in labels.items() if isinstance(group, int)}
    for number, label in aliases.items():
        if number != label and number in groups:
            notices.append(f'In {name}, "{number}" is the group of that name, and not "{label}".')

    if contents.physical and contents.names and not any(block.groups for block in blocks):
        notices.append(
            f"{name} names physical groups, but no element is in one. Gmsh writes that with "
            "Mesh.SaveAll = 1 in format 2.2; set Mesh.SaveAll = 0, or save as 4.1."
        )
    if any(block.shape.corners > dim + 1 for block in solid):
        notices.append(f"{name} has quadrilaterals, which were each cut into two triangles.")
    mesh = Mesh(
        _in_plane(points[used], name) if dim == 2 else points[used],
        renumbered[cells],
        {group: np.vstack(parts) for group, parts in groups.items()},
        aliases=aliases,
        name=name,
        notices=tuple(notices),
        regions={region: np.concatenate(parts) for region, parts in regions.items()},
        region_aliases={str(group): label for group, label in names.items()},
    )
    sets = {key: members for key, members in contents.node_sets.items() if key not in groups}
    mesh = _with_node_sets(mesh, {key: np.isin(numbers[used], sets[key]) for key in sets})
    curved = [_bends(b, nodes(b.nodes), points) for b in solid if b.shape.nodes > b.shape.corners]
    if not curved:
        return mesh
    edges, shifts = (np.vstack(parts) for parts in zip(*curved, strict=True))
    if not np.isfinite(shifts).all():
        raise ValueError(f"{name} has coordinates that are not finite")
    edges, once = np.unique(np.sort(renumbered[edges], axis=1), axis=0, return_index=True)
    mesh, flattened = bent(mesh, edges, shifts[once, :dim])
    if flattened:
        notices.append(
            f"{flattened} edge(s) of {name} were curved less, lest their cells fold over."
        )
    return dataclasses.replace(mesh, notices=tuple(notices))


def _fluid(solid: list[Block], contents: Contents, name: str) -> tuple[list[Block], list[str]]:
    """Return the blocks of cells that are fluid, and a notice if only some are in a group."""
    grouped = [block for block in solid if block.groups]
    if not grouped or len(grouped) == len(solid) or not (loose := _count(solid) - _count(grouped)):
        return solid, []
    if contents.physical:
        return grouped, [
            f"{loose} cells of {name} are in no physical group, so they are not fluid."
        ]
    return solid, [f"{loose} cells of {name} are in no group, but were taken as fluid too."]


def _count(blocks: list[Block]) -> int:
    return sum(
        len(_distinct(np.vstack([block.nodes for block in blocks if block.shape == shape]))[0])
        for shape in {block.shape for block in blocks}
    )


def _distinct(cells: Indices) -> tuple[Indices, Indices]:
    """Return the cells without repeats, in their order, and where each one given is among them."""
    ids = row_ids(np.sort(cells, axis=1))
    first = np.unique(ids, return_index=True)[1]
    return cells[np.sort(first)], np.argsort(np.argsort(first))[ids]


def _labels(contents: Contents, blocks: list[Block], dim: int) -> dict[int | str, str]:
    """Name each group. One with no name has its number, as "#2" if another is named "2"."""
    names = {number: name for (own, number), name in contents.names.items() if own == dim and name}
    labels: dict[int | str, str] = {}
    for group in (group for block in blocks for group in block.groups):
        unnamed = f"#{group}" if str(group) in names.values() else str(group)
        labels[group] = group if isinstance(group, str) else names.get(group, unnamed)
    return labels


def _with_node_sets(mesh: Mesh, sets: dict[str, np.ndarray]) -> Mesh:
    """Make a group of the surface's facets within each set of points, if it has only some."""
    picks = {name: inside[surface_of(mesh).facets].all(axis=1) for name, inside in sets.items()}
    picks = {
        name: chosen for name, chosen in picks.items() if chosen.any() and not sets[name].all()
    }
    return with_picked(mesh, picks) if picks else mesh


def _bends(block: Block, nodes: Indices, points: Array) -> tuple[Indices, Array]:
    """Return the edges of second- or third-order cells, and the offsets of their middles."""
    pairs, first = np.array(_EDGES[block.shape.name]), block.shape.corners
    each = 1 if block.shape.nodes - first < 2 * len(pairs) else 2
    edges = nodes[:, pairs].reshape(-1, 2)
    inner = nodes[:, first : first + each * len(pairs)].reshape(-1, each)
    shifts = points[inner].mean(axis=1) - points[edges].mean(axis=1)
    return edges, shifts * (1 if each == 1 else 9 / 8)


def _simplices(cells: Indices, points: Array, dim: int) -> Indices:
    """Cut quadrilaterals along the diagonal that leaves the smaller triangle larger."""
    if cells.shape[1] == dim + 1:
        return cells
    corners = points[cells]
    turns = np.cross(np.roll(corners, -1, 1) - corners, np.roll(corners, 1, 1) - corners)
    areas = np.vecdot(turns, turns.sum(axis=1, keepdims=True))  # Of the triangle at each corner
    other = areas[:, ::2].min(axis=1) > (1 + 1e-6) * areas[:, 1::2].min(axis=1)
    cells = np.where(other[:, None], np.roll(cells, -1, 1), cells)
    return np.vstack([cells[:, [0, 1, 2]], cells[:, [0, 2, 3]]])


def _in_plane(points: Array, name: str) -> Array:
    extents = np.ptp(points, axis=0)
    if extents[2] > 1e-9 * extents.max():
        raise ValueError(
            f"{name} has only surface cells, and they are not in a plane of constant z; for 3D, "
            "mesh the volume and put it in a physical group, and for 2D, draw it in the x–y plane"
        )
    return points[:, :2]
