"""The portable engine: scikit-fem's elements and SciPy's SuperLU, in one process."""

import numpy as np
import skfem

from accel.toolkit import Array
from accel_flow.engines.backend import LinearSolver, Nodes, SolverChoice, Structure
from accel_flow.engines.superlu import SuperLU
from accel_flow.meshes.mesh import Indices, Mesh

_ELEMENTS = {
    (2, "taylor-hood"): skfem.ElementTriP2,
    (2, "mini"): skfem.ElementTriMini,
    (3, "taylor-hood"): skfem.ElementTetP2,
    (3, "mini"): skfem.ElementTetMini,
}


class SerialNodes:
    """See `Nodes`. One process owns them all."""

    def __init__(self, of_cells: Indices) -> None:
        self.of_cells = np.ascontiguousarray(of_cells, np.int64)
        self.owned = int(of_cells.max()) + 1
        self.numbers: Indices = np.arange(self.owned)

    def spread(self, values: Array) -> Array:
        """See `Nodes`."""
        return values

    def collect(self, values: Array) -> Array:
        """See `Nodes`."""
        return values


class SkfemEngine:
    """See `Engine`."""

    name = "skfem"
    comm = None

    def __init__(self, mesh: Mesh, element: str) -> None:
        kind = skfem.MeshTri if mesh.dim == 2 else skfem.MeshTet
        domain = kind(np.ascontiguousarray(mesh.points.T), np.ascontiguousarray(mesh.cells.T))
        self._element = _ELEMENTS[mesh.dim, element]()
        self.cells: Indices = np.arange(len(mesh.cells))
        self._vertices: Indices = np.ascontiguousarray(domain.t.T, np.int64)
        # scikit-fem gives a bubble no place; ours is at the centroid.
        self.reference_nodes: Array = np.nan_to_num(self._element.doflocs, nan=1 / (mesh.dim + 1))
        self.velocity: Nodes = SerialNodes(skfem.Dofs(domain, self._element).element_dofs.T)
        self.pressure: Nodes = SerialNodes(self._vertices)

    def ordered(self, vertices: Indices) -> Indices:
        """See `Engine`."""
        return self._vertices

    def tabulate(self, points: Array) -> tuple[Array, Array]:
        """See `Engine`."""
        basis = [self._element.lbasis(points.T, i) for i in range(len(self.reference_nodes))]
        return np.array([value for value, _ in basis]), np.stack([grad for _, grad in basis], 1)

    def linear_solver(
        self, method: SolverChoice, structure: Structure, options: str
    ) -> LinearSolver:
        """See `Engine`. Only the direct solver is ever asked for."""
        return SuperLU(structure)
