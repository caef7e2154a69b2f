"""Which linear solver suits a mesh, and whether it fits in memory."""

import math
from typing import Any, NamedTuple

import numpy as np

from accel.toolkit import require_memory, world
from accel_flow.engines.backend import SolverChoice
from accel_flow.meshes import grids
from accel_flow.meshes.curves import edge_pairs
from accel_flow.meshes.mesh import Mesh, extent, signed_volumes, summary
from accel_flow.meshes.sharing import broadcast, is_root
from accel_flow.meshes.surface import surface_of
from accel_flow.model.options import Options
from accel_flow.solvers.dissection import dissect

# On a square or a cube, the iterative solver is the quicker past these numbers of unknowns.
# Picard's many steps share factors.
_MOST_DIRECT = {
    (2, "picard"): 3e6, (2, "newton"): 3e6, (3, "picard"): 150_000, (3, "newton"): 30_000,
}  # fmt: skip
_SLENDER_HANDICAP = 5.0  # On slender meshes it is that much later.
_MOST_COARSE_FACTORS = 1e6  # Up to a cube of this size, factors for the vertices alone are cheap.
_SLENDER, _STRETCHED = 4.0, 8.0  # Length over hydraulic diameter; a cell's length over its height
# Measured on squares and cubes: `Cost.work` over vertices^(3/2) and vertices², and the factor's
# entries for each of `Cost.entries`.
_BOX_WORK, _ENTRIES = {2: 18.0, 3: 7.8}, {2: 44.0, 3: 150.0}
_UNKNOWNS_PER_CELL = {
    (2, "taylor-hood"): 4.5, (2, "mini"): 3.5, (3, "taylor-hood"): 4.4, (3, "mini"): 3.7,
}  # fmt: skip
# Bytes for each unknown apart from the factors, and for each cell of the whole mesh.
_BYTES = {(2, "direct"): 3500, (2, "iterative"): 4500, (3, "direct"): 8000, (3, "iterative"): 9000}
_MESH_BYTES = 1000


class SolverPlan(NamedTuple):
    """How to solve.

    Attributes:
        factor_bytes: What a direct solver's factors would take on all ranks together.
    """

    method: SolverChoice
    factor_bytes: float


def plan(mesh: Mesh, options: Options, engine: str, fragile: bool = False) -> SolverPlan:
    """Choose the linear solver, or raise if the memory is too small for any.

    `fragile` says that the equations are as hard to precondition as on a slender mesh.
    """
    comm, cells = world(), summary(mesh).cells
    chosen = broadcast(comm, lambda: _choose(mesh, options, engine, fragile))
    if chosen.method.kind == "direct":
        try:
            require_room(cells, mesh.dim, options, comm, "direct", chosen.factor_bytes)
            return chosen
        except MemoryError:
            if options.linear_solver == "direct" or engine != "dolfinx":
                raise
    require_room(cells, mesh.dim, options, comm, "iterative")
    return chosen._replace(method=chosen.method._replace(kind="iterative"))


def require_room(
    cells: int, dim: int, options: Options, comm: Any, kind: str = "", factor_bytes: float = 0.0
) -> None:
    """Raise unless the flow fits in memory, with this kind of linear solver or else with any."""
    unknowns = cells * _UNKNOWNS_PER_CELL[dim, options.element]
    needed = _BYTES[dim, kind or "direct"] * unknowns + factor_bytes
    advice = "use a coarser mesh, or more machines under MPI"
    if kind == "direct" and dim == 3:
        advice = "use a coarser mesh, or the iterative linear solver of the dolfinx engine"
    require_memory(
        needed / (1 if comm is None else comm.size) + (_MESH_BYTES * cells if is_root(comm) else 0),
        f"a flow with about {unknowns:,.0f} unknowns" + (kind and f" and the {kind} linear solver"),
        advice,
        comm,
    )


def _choose(mesh: Mesh, options: Options, engine: str, fragile: bool) -> SolverPlan:
    dim, most = mesh.dim, _MOST_DIRECT[mesh.dim, options.iteration]
    # The pieces of a cell that was split add little to the factors.
    size = len(mesh.cells) / grids.pieces(mesh) * _UNKNOWNS_PER_CELL[dim, options.element]
    kind: str = options.linear_solver
    if kind == "auto" and engine != "dolfinx":
        kind = "direct"
    # Nested dissection leaves n·log n entries in a square, and n^(4/3) in a cube.
    entries = 33 * size**1.11 if dim == 2 else 15 * size ** (4 / 3)
    if size > _MOST_DIRECT[dim, "newton"]:
        # From here on, `size` is that of the box whose factors cost as much for each unknown.
        cost, vertices = dissect(mesh), len(mesh.cells) / grids.pieces(mesh) / math.factorial(dim)
        like_box = (cost.work / vertices / _BOX_WORK[dim]) ** (2 / (dim - 1))
        size *= min(like_box / vertices, 1)
        entries = min(entries, _ENTRIES[dim] * cost.entries)
    slender = (size > most or kind == "iterative") and (fragile or _is_slender(mesh))
    if kind == "auto":
        kind = "iterative" if size > most * (_SLENDER_HANDICAP if slender else 1) else "direct"
    method = SolverChoice(kind, slender, coarse_factors=dim == 2 or size <= _MOST_COARSE_FACTORS)
    return SolverPlan(method, entries * (12 if engine == "dolfinx" else 36))  # LU has both halves.


def _is_slender(mesh: Mesh) -> bool:
    """Tell whether the domain is long for its width, or many of its cells are."""
    dim, corners = mesh.dim, mesh.points[mesh.cells]
    volumes = np.abs(signed_volumes(corners))
    width = 2 * (dim - 1) * volumes.sum() / surface_of(mesh).areas.sum()
    lengths = [
        np.linalg.norm(corners[:, i] - corners[:, j], axis=1) for i, j in edge_pairs(dim + 1)
    ]
    stretches = np.max(lengths, axis=0) ** dim / (math.factorial(dim) * volumes)
    return bool(
        extent(mesh) > _SLENDER * width or np.quantile(stretches, 0.9) > _STRETCHED ** (dim - 1)
    )
