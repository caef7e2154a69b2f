"""Meshes under MPI: the first rank, the root, holds the whole and scatters its parts."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np

from accel.toolkit import on_root
from accel_flow.meshes.mesh import Bends, Indices, Mesh, Part, summary
from accel_flow.meshes.surface import Surface, surface_of

T = TypeVar("T")


def is_root(comm: Any) -> bool:
    """Tell whether this is the rank that holds the whole mesh."""
    return comm is None or comm.rank == 0


def broadcast(comm: Any, make: Callable[[], T]) -> T:
    """Return on every rank what the first has made."""
    made: Any = on_root(comm, make)
    value: T = made if comm is None else comm.bcast(made)
    return value


def held_by_root(comm: Any, make: Callable[[], Mesh]) -> Mesh:
    """Make a mesh on the first rank. The others get a part of it with no cells."""
    mesh: Any = on_root(comm, make)
    stand_in = None if comm is None else broadcast(comm, lambda: _without_cells(mesh))
    return cast(Mesh, mesh if is_root(comm) else stand_in)


def scattered(comm: Any, question: Any, answer: Callable[[Any], T]) -> T:
    """Return the first rank's answer to this rank's question. It holds one answer at a time."""
    if comm is None:
        return answer(question)
    private = comm.Dup()
    if comm.rank == 0:
        for rank in range(1, comm.size):
            private.send(answer(private.recv(source=rank)), rank)
        mine = answer(question)
    else:
        private.send(question, 0)
        mine = private.recv(source=0)
    private.Free()
    return mine


def part_of(mesh: Mesh, cells: Indices) -> tuple[Part, Indices, Indices]:
    """Return some cells as a part, with the whole's indices of its points and its surface facets.

    Points and facets keep their order.
    """
    points, surface = np.unique(mesh.cells[cells]), surface_of(mesh)
    local, position = places(points, len(mesh.points)), places(cells, len(mesh.cells))
    facets = np.flatnonzero(position[surface.cells] >= 0)
    bends = None
    if mesh.bends is not None and (kept := (local[mesh.bends.edges] >= 0).all(axis=1)).any():
        bends = Bends(local[mesh.bends.edges[kept]], mesh.bends.offsets[kept])
    own = Surface(
        local[surface.facets[facets]], position[surface.cells[facets]],
        surface.normals[facets], surface.areas[facets],
    )  # fmt: skip
    regions = {name: position[own][position[own] >= 0] for name, own in mesh.regions.items()}
    part = Part(
        mesh.points[points], local[mesh.cells[cells]],
        name=mesh.name, notices=mesh.notices, bends=bends, regions=regions,
        whole=summary(mesh), surface=own,
    )  # fmt: skip
    return part, points, facets


def places(chosen: Indices, count: int) -> Indices:
    """Return where each of `count` things is among the chosen, or −1."""
    found = np.full(count, -1)
    found[chosen] = np.arange(len(chosen))
    return found


def _without_cells(mesh: Mesh) -> Part:
    points, cells = mesh.points[:0].copy(), mesh.cells[:0].copy()
    return Part(points, cells, name=mesh.name, notices=mesh.notices, whole=summary(mesh))


def gathered(comm: Any, values: Any) -> Any:
    """Return all ranks' rows one after another on the first rank, and none on the others."""
    return values if comm is None else np.concatenate(comm.gather(values) or [values[:0]])
