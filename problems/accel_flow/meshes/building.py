"""From the contents of a file to a mesh of simplices."""

import dataclasses

import numpy as np

from accel.toolkit import Array
from accel_flow.meshes.bending import diagonal_offsets, edge_offsets
from accel_flow.meshes.curves import bent, edges_of, keys_of
from accel_flow.meshes.cutting import Cutter, cut_plane
from accel_flow.meshes.formats.contents import Block, Contents
from accel_flow.meshes.mesh import Indices, Mesh, row_ids
from accel_flow.meshes.picking import with_picked
from accel_flow.meshes.surface import surface_of

_PLURALS = {"hexahedron": "hexahedra", "prism": "prisms", "pyramid": "pyramids"}


class _Nodes:
    """A file's nodes, in the order of their numbers."""

    def __init__(self, contents: Contents, name: str) -> None:
        numbers, points = np.concatenate(contents.numbers), np.concatenate(contents.points)
        order = np.argsort(numbers)
        self.numbers, self.points, self._name = numbers[order], points[order].astype(float), name
        if (twice := self.numbers[1:][np.diff(self.numbers) == 0]).size:
            raise ValueError(f"{name} has two nodes numbered {twice[0]}")

    def indices(self, wanted: Indices) -> Indices:
        if not (known := np.isin(wanted, self.numbers)).all():
            raise ValueError(
                f"an element of {self._name} has node {wanted[~known][0]}, which is missing"
            )
        found = np.searchsorted(self.numbers, wanted)
        if not np.isfinite(self.points).all(axis=1)[found].all():
            raise ValueError(f"{self._name} has coordinates that are not finite")
        return found

    def corners(self, block: Block) -> Indices:
        return self.indices(block.nodes[:, : block.shape.corners])


def build(contents: Contents, name: str) -> Mesh:
    """Return the mesh of a file called `name`, or raise a ValueError."""
    blocks = [block for block in contents.blocks if len(block.nodes)]
    dim = max((block.shape.dim for block in blocks), default=0)
    if dim < 2:
        raise ValueError(
            f"{name} has no triangles or tetrahedra; Gmsh saves only what is in a physical group, "
            "so put the fluid's surface or volume in one"
        )
    solid, notices = _fluid([block for block in blocks if block.shape.dim == dim], contents, name)
    nodes = _Nodes(contents, name)
    pieces, points, cutter = _simplices(solid, nodes, name)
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
    sides = [block for block in blocks if block.shape.dim == dim - 1 and block.groups]
    labels = _labels(contents, sides, dim - 1)
    for block in sides:
        faces = nodes.corners(block)
        if faces.shape[1] > dim:
            cutter = cutter or Cutter(pieces, points)
            faces = cutter.facets(faces)
        facets = renumbered[faces]
        for group in block.groups:
            groups.setdefault(labels[group], []).append(facets[(facets >= 0).all(axis=1)])
    aliases = {str(group): label for group, label in labels.items() if isinstance(group, int)}
    for number, label in aliases.items():
        if number != label and number in groups:
            notices.append(f'In {name}, "{number}" is the group of that name, and not "{label}".')

    mesh = Mesh(
        _in_plane(points[used], name) if dim == 2 else points[used],
        renumbered[cells],
        {group: np.vstack(parts) for group, parts in groups.items()},
        aliases=aliases,
        name=name,
        notices=(*notices, *_notices(contents, solid, name)),
        regions={region: np.concatenate(parts) for region, parts in regions.items()},
        region_aliases={str(group): label for group, label in names.items()},
    )
    if sets := {key: own for key, own in contents.node_sets.items() if key not in groups}:
        faces = used[surface_of(mesh).facets]
        faces = faces if cutter is None else cutter.faces_of(faces)
        vertices = nodes.numbers[used[used < len(nodes.numbers)]]
        mesh = _with_node_sets(mesh, nodes.numbers[faces], sets, vertices)
    return _curved(mesh, solid, nodes, renumbered)


def _simplices(
    solid: list[Block], nodes: _Nodes, name: str
) -> tuple[list[Indices], Array, Cutter | None]:
    """Return each block's simplices, all points, and what cut them if they were solid."""
    corners = [nodes.corners(block) for block in solid]
    if solid[0].shape.dim == 2:
        return [cut_plane(own, nodes.points) for own in corners], nodes.points, None
    if all(own.shape[1] == 4 for own in corners):
        return corners, nodes.points, None
    cutter = Cutter(corners, nodes.points)
    try:
        pieces = [cutter.cells(own) for own in corners]
    except ValueError as error:
        raise ValueError(f"{name} is unusable: {error}") from error
    return pieces, cutter.points, cutter


def _notices(contents: Contents, solid: list[Block], name: str) -> list[str]:
    notices, shapes = [], {block.shape.name for block in solid}
    grouped = any(block.groups and len(block.nodes) for block in contents.blocks)
    if contents.physical and contents.names and not grouped:
        notices.append(
            f"{name} names physical groups, but no element is in one. Gmsh writes that with "
            "Mesh.SaveAll = 1 in format 2.2; set Mesh.SaveAll = 0, or save as 4.1."
        )
    if "quadrilateral" in shapes:
        notices.append(f"{name} has quadrilaterals, which were each cut into two triangles.")
    if cut := [plural for shape, plural in _PLURALS.items() if shape in shapes]:
        notices.append(f"{name} has {' and '.join(cut)}, which were cut into tetrahedra.")
    return notices


def _curved(mesh: Mesh, solid: list[Block], nodes: _Nodes, renumbered: Indices) -> Mesh:
    given = [(b.shape, nodes.indices(b.nodes)) for b in solid if b.shape.nodes > b.shape.corners]
    if not given:
        return mesh
    found = [edge_offsets(*own, nodes.points) for own in given]
    found += [diagonal_offsets(*own, nodes.points) for own in given if own[0].name in _PLURALS]
    edges = renumbered[np.vstack([own.reshape(-1, 2) for own, _ in found])]
    shifts = np.vstack([own.reshape(-1, 3) for _, own in found])
    edges, once = np.unique(np.sort(edges, axis=1), axis=0, return_index=True)
    kept = np.isin(keys_of(edges, mesh), keys_of(edges_of(mesh, mesh.cells), mesh))
    mesh, flattened = bent(mesh, edges[kept], shifts[once[kept], : mesh.dim])
    notice = f"{flattened} edge(s) of {mesh.name} were curved less, lest their cells fold over."
    return dataclasses.replace(mesh, notices=(*mesh.notices, notice)) if flattened else mesh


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


def _with_node_sets(
    mesh: Mesh, faces: Indices, sets: dict[str, Indices], vertices: Indices
) -> Mesh:
    """Make a group of the facets whose `faces` are in a set, unless that has all `vertices`."""
    picks = {
        name: np.isin(faces, members).all(axis=1)
        for name, members in sets.items()
        if not np.isin(vertices, members).all()
    }
    picks = {name: chosen for name, chosen in picks.items() if chosen.any()}
    return with_picked(mesh, picks) if picks else mesh


def _in_plane(points: Array, name: str) -> Array:
    extents = np.ptp(points, axis=0)
    if extents[2] > 1e-9 * extents.max():
        raise ValueError(
            f"{name} has only surface cells, and they are not in a plane of constant z; for 3D, "
            "mesh the volume and put it in a physical group, and for 2D, draw it in the x–y plane"
        )
    return points[:, :2]
