"""The DOLFINx engine: partitioned meshes, Basix elements, and PETSc's solvers."""

from typing import Any

from mpi4py import MPI  # Before DOLFINx, which needs the MPI library that this loads.

# isort: split
import basix.ufl
import dolfinx
import numpy as np
from petsc4py import PETSc

from accel.toolkit import Array
from accel_flow.engines import use_one_thread
from accel_flow.engines.backend import LinearSolver, Nodes, SolverChoice, Structure
from accel_flow.engines.fieldsplit import FieldSplit
from accel_flow.engines.mumps import Mumps
from accel_flow.meshes.mesh import Indices, Mesh, summary
from accel_flow.meshes.sharing import scattered

if tuple(int(part) for part in dolfinx.__version__.split(".")[:2]) < (0, 11):
    raise ImportError(f"DOLFINx {dolfinx.__version__} is older than 0.11")
if np.dtype(PETSc.ScalarType) != np.float64:
    raise ImportError(f"its PETSc is built for {np.dtype(PETSc.ScalarType)}, and not for float64")


class DolfinxNodes:
    """See `Nodes`."""

    def __init__(self, space: Any) -> None:
        self._map = space.dofmap.index_map
        self._vectors: dict[int, Any] = {}
        self.of_cells: Indices = space.dofmap.list.astype(np.int64)
        self.owned: int = self._map.size_local
        self.numbers: Indices = np.concatenate(
            [np.arange(*self._map.local_range), self._map.ghosts]
        )

    def spread(self, values: Array) -> Array:
        """See `Nodes`."""
        vector, array = self._work(values.shape[1])
        array[: self.owned] = values
        vector.scatter_forward()
        return array.copy()

    def collect(self, values: Array) -> Array:
        """See `Nodes`."""
        vector, array = self._work(values.shape[1])
        array[:] = values
        vector.scatter_reverse(dolfinx.la.InsertMode.add)
        return array[: self.owned].copy()

    def _work(self, width: int) -> tuple[Any, Array]:
        if width not in self._vectors:
            self._vectors[width] = dolfinx.la.vector(self._map, width)
        return self._vectors[width], self._vectors[width].array.reshape(-1, width)


class DolfinxEngine:
    """See `Engine`."""

    name = "dolfinx"

    def __init__(self, mesh: Mesh, element: str) -> None:
        world, dim = MPI.COMM_WORLD, mesh.dim
        self.comm = world if world.size > 1 else None
        if summary(mesh).cells < 8 * world.size and self.comm:
            raise ValueError(f"{mesh.name} has too few cells for {world.size} ranks; use fewer")
        if self.comm:
            use_one_thread()
        shape = "triangle" if dim == 2 else "tetrahedron"
        # Each rank hands in a slice, and DOLFINx partitions and reorders the whole.
        cells, points = scattered(
            self.comm,
            world.rank,
            lambda rank: [np.array_split(a, world.size)[rank] for a in (mesh.cells, mesh.points)],
        )
        geometry = basix.ufl.element("Lagrange", shape, 1, shape=(dim,))
        domain = dolfinx.mesh.create_mesh(world, cells, geometry, points)
        self.cells: Indices = np.array(domain.topology.original_cell_index, np.int64)

        linear = basix.ufl.element("Lagrange", shape, 1)
        if element == "mini":
            bubble = basix.ufl.element("Bubble", shape, dim + 1)
            scalar = basix.ufl.enriched_element([linear, bubble])
            centroid = np.full(dim, 1 / (dim + 1))
            self.reference_nodes: Array = np.vstack([linear.basix_element.points, centroid])
        else:
            scalar = basix.ufl.element("Lagrange", shape, 2)
            self.reference_nodes = scalar.basix_element.points
        self._element = scalar.basix_element
        self.velocity: Nodes = DolfinxNodes(dolfinx.fem.functionspace(domain, scalar))
        self.pressure: Nodes = DolfinxNodes(dolfinx.fem.functionspace(domain, linear))

    def ordered(self, vertices: Indices) -> Indices:
        """See `Engine`."""
        return vertices

    def tabulate(self, points: Array) -> tuple[Array, Array]:
        """See `Engine`."""
        table = self._element.tabulate(1, np.ascontiguousarray(points))[..., 0].swapaxes(1, 2)
        return table[0], table[1:]

    def linear_solver(
        self, method: SolverChoice, structure: Structure, options: str
    ) -> LinearSolver:
        """See `Engine`."""
        # PETSc frees a parallel object only when all ranks ask together.
        PETSc.garbage_cleanup(PETSc.COMM_WORLD)
        if method.kind == "direct":
            return Mumps(self.velocity, self.pressure, structure, options)
        return FieldSplit(self.velocity, self.pressure, structure, options, method)
