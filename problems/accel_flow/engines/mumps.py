"""The direct solver of the DOLFINx engine: LDLᵀ or LU factors by MUMPS."""

from typing import Any

import numpy as np
from petsc4py import PETSc

from accel.toolkit import Array
from accel_flow.engines.backend import LinearSolveError, Nodes, Robustness, Saddle, Structure
from accel_flow.engines.petsc import Settings, checked_solve, fill, matrix

_COMMON = {"ksp_type": "preonly", "pc_factor_mat_solver_type": "mumps"}
_FAST = _COMMON | {
    "pc_type": "cholesky",
    "mat_mumps_icntl_8": 0,  # The system is scaled already.
    "mat_mumps_icntl_12": 1,
    "mat_mumps_icntl_14": 40,
    "mat_mumps_cntl_1": 1e-4,  # Each solve is checked, so pivots may be chosen for speed.
}
_OPTIONS = {
    Robustness.SINGLE: _FAST | {"pc_precision": "single"},
    Robustness.USUAL: _FAST,
    Robustness.STURDY: _COMMON
    | {"pc_type": "lu", "mat_mumps_icntl_14": 200, "mat_mumps_cntl_1": 0.1},
}
# The ordering is AMF in 2D and METIS in 3D. There, large fronts are quicker in tiles (ICNTL 35),
# even though nothing is dropped from them.
_BY_DIMENSION: dict[int, dict[str, Any]] = {
    2: {"mat_mumps_icntl_7": 2},
    3: {"mat_mumps_icntl_7": 5, "mat_mumps_icntl_35": 3},
}
# Values of INFOG(1), from the section on error diagnostics in MUMPS's manual
_SHORT_OF_MEMORY, _SINGULAR = (-5, -7, -8, -9, -11, -13, -14, -15, -17, -19, -20), (-6, -10)


class Mumps:
    """MUMPS's LDLᵀ, or its LU. The matrix keeps its pattern, so PETSc reuses the analysis."""

    exact, iterations = True, 0

    def __init__(self, velocity: Nodes, pressure: Nodes, structure: Structure, options: str):
        self._settings, self._dim = Settings(options), structure.free.shape[1]
        self._symmetric, self._fixed = structure.symmetric, _BY_DIMENSION[structure.points.shape[1]]
        if not structure.symmetric:
            self._fixed = self._fixed | {"pc_type": "lu"}
        self._ksp: Any = None
        self._matrix: Any = None
        self._kept: Any = None  # Which of the system's entries the matrix has, unless all
        self._has_options = bool(options)
        # A PETSc built without single precision refuses it, and the user's options would be blamed.
        self._robustness = self.least_robustness = (
            Robustness.USUAL if options else Robustness.SINGLE
        )
        # A rank's rows are its velocities, then its pressures; the owners number the ghosts.
        split = self._dim * velocity.owned
        self._owned = split + pressure.owned
        first = PETSc.COMM_WORLD.tompi4py().exscan(self._owned) or 0
        rows = first + np.arange(self._owned, dtype=float)
        parts = (
            velocity.spread(rows[:split].reshape(-1, self._dim)),
            pressure.spread(rows[split:, None]),
        )
        self._numbers = np.concatenate([part.ravel() for part in parts]).astype(PETSc.IntType)

    def prepare(self, system: Saddle, robustness: Robustness) -> None:
        """See `LinearSolver`."""
        # LDLᵀ reads only the upper triangle. A user's options may choose any solver.
        upper = self._symmetric and robustness is not Robustness.STURDY and not self._has_options
        if self._matrix is None or upper != (self._kept is not None):
            self._allocate(system, upper)
        entries = system.entries()
        fill(self._matrix, entries if self._kept is None else entries[self._kept])
        if self._ksp is not None and robustness is self._robustness:
            return
        if self._ksp is not None:
            self._ksp.destroy()
        self._ksp, self._robustness = None, robustness
        ksp = PETSc.KSP().create(PETSc.COMM_WORLD)
        ksp.setOptionsPrefix(self._settings.prefix)
        ksp.setOperators(self._matrix)
        # If MUMPS refuses its precision it never starts, and destroying it then would crash.
        ksp.incRef()
        with self._settings.applied(_OPTIONS[robustness] | self._fixed):
            ksp.setFromOptions()
            ksp.setUp()
        ksp.decRef()
        self._ksp = ksp

    def _allocate(self, system: Saddle, upper: bool) -> None:
        for old in (self._ksp, self._matrix):
            if old is not None:
                old.destroy()
        self._ksp = self._matrix = self._kept = None
        rows, columns = (self._numbers[indices] for indices in system.coordinates())
        if upper:
            self._kept = np.flatnonzero(rows <= columns)
            rows, columns = rows[self._kept], columns[self._kept]
        self._matrix = matrix(rows, columns, (self._owned, self._owned), (1, 1))
        self._matrix.setOption(PETSc.Mat.Option.SYMMETRIC, self._symmetric)
        self._matrix.setOption(PETSc.Mat.Option.SYMMETRY_ETERNAL, True)

    def unused_options(self) -> list[str]:
        """See `LinearSolver`."""
        return self._settings.unused()

    def solve(self, rhs: Array, rtol: float) -> Array:
        """See `LinearSolver`."""
        try:
            with self._settings.applied({}):
                return checked_solve(self._ksp, rhs)
        except LinearSolveError as error:
            raise LinearSolveError(self._cause() or str(error)) from error

    def _cause(self) -> str | None:
        """Return why MUMPS failed, if it did. PETSc says only that the set-up did."""
        pc = self._ksp.pc
        if pc.getType() not in ("lu", "cholesky") or pc.getFactorSolverType() != "mumps":
            return None
        info = pc.getFactorMatrix().getMumpsInfog
        if (code := info(1)) in _SHORT_OF_MEMORY:
            return (
                f"MUMPS ran short of memory (its error {code}), and expects to need {info(16)} MB "
                "on a rank; allow it more, or use more machines or --linear-solver iterative"
            )
        if code in _SINGULAR:
            return f"MUMPS found the matrix singular (its error {code}); try a larger epsilon"
        return f"MUMPS failed with its error {code}" if code < 0 else None
