"""How large a problem is, which linear solver suits it, and whether it fits in memory."""

from accel.toolkit import require_memory, world
from accel_flow.model.flow import Options

# Past these numbers of unknowns the iterative solver takes over. Picard's many steps share factors.
_MOST_DIRECT = {
    (2, "picard"): 3e6, (2, "newton"): 3e6, (3, "picard"): 150_000, (3, "newton"): 30_000,
}  # fmt: skip
_UNKNOWNS_PER_CELL = {
    (2, "taylor-hood"): 4.5, (2, "mini"): 3.5, (3, "taylor-hood"): 4.4, (3, "mini"): 3.7,
}  # fmt: skip
# Bytes for each unknown apart from the factors, and for each cell of the mesh on every rank.
_BYTES = {(2, "direct"): 3500, (2, "iterative"): 4500, (3, "direct"): 8000, (3, "iterative"): 9000}
_MESH_BYTES = 1000


def plan(cells: int, pieces: int, dim: int, options: Options, engine: str) -> str:
    """Return the kind of linear solver to use, or raise if the machine's memory is too small.

    `cells` counts every piece of a cell that was split into `pieces`. Those add little to factors.
    """
    unknowns = cells * _UNKNOWNS_PER_CELL[dim, options.element]
    coupled = unknowns / pieces
    kind: str = options.linear_solver
    if kind == "auto":
        large = engine == "dolfinx" and coupled > _MOST_DIRECT[dim, options.iteration]
        kind = "iterative" if large else "direct"
    needed = _BYTES[dim, kind] * unknowns
    if kind == "direct":
        # Nested dissection leaves n·log n entries in 2D and n^(4/3) in 3D; LU stores both halves.
        entries = 33 * coupled**1.11 if dim == 2 else 15 * coupled ** (4 / 3)
        needed += entries * (12 if engine == "dolfinx" else 36)
    comm = world()
    advice = "use a coarser mesh, or more machines under MPI"
    if kind == "direct" and dim == 3:
        advice = "use a coarser mesh, or the iterative linear solver of the dolfinx engine"
    require_memory(
        needed / (1 if comm is None else comm.size) + _MESH_BYTES * cells,
        f"a flow with about {unknowns:,.0f} unknowns and the {kind} linear solver",
        advice,
        comm,
    )
    return kind
