"""Files for ParaView. Under MPI each rank writes its own piece."""

from pathlib import Path
from typing import Any

import meshio
import numpy as np

import accel
from accel.toolkit import Array, atomic, on_root, together
from accel_flow.fem.discretization import sum_at_nodes
from accel_flow.meshes.mesh import signed_volumes
from accel_flow.model.frame import padded
from accel_flow.model.viscosity import ROOT2
from accel_flow.results.error.estimate import Estimate
from accel_flow.results.fields import Fields, stagnant
from accel_flow.results.wall_stress import wall_stresses

# The edges of VTK's quadratic triangle (the first three) and tetrahedron.
_EDGES = ((0, 1), (1, 2), (0, 2), (0, 3), (1, 3), (2, 3))
_COMPONENTS = ((0, 0), (1, 1), (2, 2), (0, 1), (1, 2), (0, 2))  # Of a symmetric tensor
_WIDTHS = {"Points": 3, "velocity": 3, "stress": 6}
_SIGNATURE = f"<!-- accel {accel.__version__} -->"
_CELL_TYPES = {3: "triangle", 4: "tetra", 6: "triangle6", 10: "tetra10"}


def write_vtu(fields: Fields, error: Estimate | None, directory: Path) -> Path:
    """Write flow.vtu, or flow.pvtu with its pieces, and return the file to open."""
    comm, piece = fields.comm, _piece(fields)
    if error is not None:
        piece.cell_data["error_indicator"] = [error.indicator]

    def write(path: Path) -> None:
        with atomic(path) as scratch:
            meshio.vtu.write(scratch, piece)
            with scratch.open("a", encoding="ascii") as file:
                file.write(f"\n{_SIGNATURE}\n")

    def write_index() -> None:
        with atomic(directory / "flow.pvtu") as scratch:
            scratch.write_text(_index(piece, comm.size), encoding="ascii")

    if comm is None:
        write(directory / "flow.vtu")
        return directory / "flow.vtu"
    together(comm, lambda: write(directory / f"flow-{comm.rank}.vtu"))
    on_root(comm, write_index)
    return directory / "flow.pvtu"


def _piece(fields: Fields) -> Any:
    elements = fields.elements
    dim, reference = elements.dim, elements.engine.reference_nodes
    order = list(range(dim + 1))
    if len(reference) > dim + 2:  # A bubble is zero at every vertex, and is left out.
        for i, j in _EDGES[: len(reference) - dim - 1]:
            middle = (reference[i] + reference[j]) / 2
            order.append(int(np.argmin(np.abs(reference - middle).sum(axis=1))))
    cells = elements.velocity.of_cells[:, order]
    mirrored = signed_volumes(elements.corners) < 0
    swap = [0, 2, 1, 5, 4, 3] if dim == 2 else [0, 2, 1, 3, 6, 5, 4, 7, 9, 8]
    cells[mirrored] = cells[mirrored][:, swap[: len(order)]]
    used, cells = np.unique(cells, return_inverse=True)

    def in_space(vectors: Any) -> Any:
        return padded(vectors[used])

    def mean(values: Any) -> Any:
        return [np.einsum("c...q,cq->c...", values, shares)]

    def at_nodes(at_vertices: Array) -> Array:
        return np.asarray(np.vecdot(at_vertices[elements.nodes.parents], elements.nodes.linear))

    velocity = elements.velocity.spread(fields.velocity.reshape(-1, elements.width))
    shares = elements.weights / elements.weights.sum(axis=1, keepdims=True)
    stress = fields.smooth_stress @ elements.barycentric.T
    shear, on_walls = _wall_shear(fields)
    return meshio.Mesh(
        in_space(elements.nodes.points),
        [(_CELL_TYPES[len(order)], cells.reshape(-1, len(order)))],
        point_data={
            "velocity": in_space(elements.frame.whole(velocity)),
            "pressure": at_nodes(elements.pressure.spread(fields.p[:, None])[:, 0])[used],
            "wall_shear_stress": (at_nodes(shear) * on_walls)[used],
        },
        cell_data={
            "viscosity": mean(fields.materials(fields.square) / 2),
            "shear_rate": mean(np.sqrt(fields.square) * (ROOT2 if fields.yields else 0)),
            "rigid": mean(fields.rigid),
            "stagnant": mean(stagnant(fields)),
            "stress": mean(_to_components(fields) @ fields.stress),
            "stress_magnitude": mean(np.linalg.norm(stress, axis=1) / ROOT2),
        },
    )


def _to_components(fields: Fields) -> Array:
    """Return the matrix from Mandel's form to VTK's components. The hoop direction is z."""
    elements, frame = fields.elements, fields.elements.frame
    tensors = np.zeros((len(elements.mandel), 3, 3))
    rows = slice(2, 3) if frame.only else slice(frame.width)
    tensors[:, rows, : frame.dim] = elements.mandel
    if frame.axisymmetric:
        tensors[-1, 2, 2] = 1
    tensors = np.maximum(tensors, tensors.swapaxes(1, 2))
    return np.asarray(tensors[:, *np.transpose(_COMPONENTS)].T)


def _wall_shear(fields: Fields) -> tuple[Array, Array]:
    """Return the stress at each vertex, as the mean of its walls', and which nodes are on one."""
    stokes, vertices, nodes = fields.stokes, fields.elements.pressure, fields.elements.velocity
    sums, on_walls = np.zeros((vertices.owned, 2)), np.zeros((nodes.owned, 1))
    for wall in wall_stresses(fields).values():
        parts = np.stack([wall.values, np.ones_like(wall.values)], axis=1)
        sums += sum_at_nodes(vertices, wall.vertices, parts)
        own = stokes.facet_nodes[wall.facets]
        on_walls += sum_at_nodes(nodes, own, np.ones((len(own), 1, own.shape[1])))
    stress, counts = vertices.spread(sums).T
    return stress / np.maximum(counts, 1), np.sign(nodes.spread(on_walls)[:, 0])


def _index(piece: Any, count: int) -> str:
    def arrays(*names: str) -> str:
        return "".join(
            f'<PDataArray type="Float64" Name="{name}" '
            f'NumberOfComponents="{_WIDTHS.get(name, 1)}"/>'
            for name in names
        )

    lines = [
        '<?xml version="1.0"?>',
        _SIGNATURE,
        '<VTKFile type="PUnstructuredGrid" version="0.1"><PUnstructuredGrid GhostLevel="0">',
        f"<PPoints>{arrays('Points')}</PPoints>",
        f"<PPointData>{arrays(*piece.point_data)}</PPointData>",
        f"<PCellData>{arrays(*piece.cell_data)}</PCellData>",
        *(f'<Piece Source="flow-{rank}.vtu"/>' for rank in range(count)),
        "</PUnstructuredGrid></VTKFile>\n",
    ]
    return "\n".join(lines)
