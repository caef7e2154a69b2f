"""The direct solver of the portable engine: LU factors by SuperLU."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from accel.toolkit import Array
from accel_flow.engines.backend import LinearSolveError, Robustness, Saddle, Structure
from accel_flow.meshes.mesh import Indices

_SYMMETRIC = {"diag_pivot_thresh": 0, "options": {"SymmetricMode": True}}


class SuperLU:
    """SciPy's sparse LU, without pivoting, in an order that needs none."""

    exact, iterations, least_robustness = True, 0, Robustness.USUAL

    def __init__(self, structure: Structure) -> None:
        self._structure = structure
        self._order: Indices | None = None
        self._factors: Any = None

    def prepare(self, system: Saddle, robustness: Robustness) -> None:
        """See `LinearSolver`."""
        if self._order is None:
            self._order = self._elimination_order(system)
            position = np.argsort(self._order)
            rows, columns = (position[indices] for indices in system.coordinates())
            self._matrix = sparse.csc_array((np.arange(len(rows)), (rows, columns)))
            self._source = self._matrix.data
        self._matrix.data, self._factors = system.entries()[self._source], None
        settings = (
            {} if robustness is Robustness.STURDY else {"permc_spec": "NATURAL", **_SYMMETRIC}
        )
        try:
            self._factors = splu(self._matrix, **settings)
        except (RuntimeError, MemoryError) as error:
            raise LinearSolveError(f"SuperLU could not factorize: {error}") from error

    def solve(self, rhs: Array, rtol: float) -> Array:
        """See `LinearSolver`."""
        solution = np.empty_like(rhs)
        solution[self._order] = self._factors.solve(rhs[self._order])
        return solution

    def unused_options(self) -> list[str]:
        """See `LinearSolver`. This solver is never given any."""
        return []

    def _elimination_order(self, system: Saddle) -> Indices:
        """Order the vertices by minimum degree, and put each other node before its first vertex.

        A pressure then follows the velocities that determine it, so its pivot is not zero. On the
        boundary those may be fixed, so there it waits for all that it couples to.
        """
        structure, dim = self._structure, self._structure.free.shape[1]
        rank = splu(system.schur.tocsc(), permc_spec="MMD_AT_PLUS_A", **_SYMMETRIC).perm_c
        velocity = np.repeat(2 * rank[structure.parents].min(axis=1), dim)
        pressure, couplings = 2 * rank + 1, system.divergence.tocoo()
        bound = np.trace(structure.free[structure.vertices], axis1=1, axis2=2) < dim - 0.5
        waiting = bound[couplings.row]
        np.maximum.at(pressure, couplings.row[waiting], velocity[couplings.col[waiting]] + 1)
        return np.argsort(np.concatenate([velocity, pressure]), kind="stable")
