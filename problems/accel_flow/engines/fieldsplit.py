"""Block-preconditioned FGMRES for the DOLFINx engine (Grinevich and Olshanskii, 2009)."""

from typing import Any

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from accel.toolkit import Array, inner_loop, world
from accel_flow.engines.backend import (
    LinearSolveError,
    Nodes,
    Robustness,
    Saddle,
    SolverChoice,
    Structure,
)
from accel_flow.engines.lubrication import Lubrication
from accel_flow.engines.monitor import StallMonitor
from accel_flow.engines.petsc import BlockMatrix, Settings, checked_solve, fill, matrix, unknowns
from accel_flow.engines.slabs import slabs

_FAST: dict[str, Any] = {
    "ksp_type": "fgmres",
    "ksp_gmres_restart": 60,
    "ksp_max_it": 400,
    "pc_type": "fieldsplit",
    "pc_fieldsplit_type": "schur",
    "pc_fieldsplit_schur_fact_type": "upper",
    "pc_fieldsplit_schur_precondition": "a11",
    "fieldsplit_p_ksp_type": "preonly",
    "fieldsplit_p_pc_type": "sor",
    "fieldsplit_u_ksp_type": "preonly",
    "fieldsplit_u_pc_type": "mg",
    "fieldsplit_u_pc_mg_levels": 2,
    "fieldsplit_u_mg_levels_ksp_type": "chebyshev",
    "fieldsplit_u_mg_levels_ksp_max_it": 2,
    "fieldsplit_u_mg_levels_pc_type": "jacobi",
    "fieldsplit_u_mg_coarse_ksp_type": "preonly",
    "fieldsplit_u_mg_coarse_pc_type": "gamg",
    "fieldsplit_u_mg_coarse_pc_gamg_coarse_eq_limit": 1000,
    "fieldsplit_u_mg_coarse_pc_gamg_threshold": 0.02,
}
_STURDY = _FAST | {
    "ksp_gmres_restart": 150,
    "ksp_max_it": 1500,
    "fieldsplit_u_ksp_type": "gmres",
    "fieldsplit_u_ksp_max_it": 10,
    "fieldsplit_u_ksp_rtol": 1e-2,
    "fieldsplit_u_ksp_convergence_test": "skip",
    "fieldsplit_u_mg_levels_ksp_max_it": 4,
}
_SLENDER = {
    "ksp_gmres_restart": 200,
    "ksp_gmres_cgs_refinement_type": "refine_always",
    "fieldsplit_u_mg_levels_ksp_type": "richardson",
    "fieldsplit_u_mg_levels_ksp_richardson_scale": 0.8,
    "fieldsplit_u_mg_levels_ksp_max_it": 1,
    "fieldsplit_u_mg_levels_pc_type": "cholesky",
    "fieldsplit_u_mg_levels_pc_factor_mat_solver_type": "mumps",
    "fieldsplit_p_pc_type": "python",
    "fieldsplit_p_mass_pc_type": "sor",
    "fieldsplit_p_darcy_pc_type": "gamg",
}
_COARSE_FACTORS = {
    f"fieldsplit_{solver}_{name}": value
    for solver in ("u_mg_coarse", "p_darcy")
    for name, value in {"pc_type": "cholesky", "pc_factor_mat_solver_type": "mumps"}.items()
}
_SLENDER_RTOL = 1e-4  # There, a small residual can hide a large error.


class FieldSplit:
    """FGMRES with an upper-triangular Schur split.

    The pressure mass matrix weighted by 1/η stands in for the Schur complement. The viscous block
    gets a multigrid cycle that goes to linear elements first, and from there on by GAMG. A slender
    mesh also gets `Lubrication`, is smoothed by `slabs`, and has its linear elements factorized
    where that is cheap.
    """

    exact, least_robustness = False, Robustness.USUAL

    def __init__(
        self,
        velocity: Nodes,
        pressure: Nodes,
        structure: Structure,
        options: str,
        method: SolverChoice,
    ) -> None:
        self._method = method
        self._velocity, self._pressure, self._structure = velocity, pressure, structure
        self._settings, self._dim = Settings(options), structure.free.shape[1]
        self._blocks: list[Any] = []
        self._owned: list[Any] = []  # What the latest `prepare` made
        self._coarse: Any = None
        self._monitor, self.iterations = StallMonitor(), 0

    def prepare(self, system: Saddle, robustness: Robustness) -> None:
        """See `LinearSolver`."""
        for petsc_object in self._owned:
            petsc_object.destroy()
        PETSc.garbage_cleanup(PETSc.COMM_WORLD)  # As of the coarser flow that gave the start
        if not self._blocks:
            self._allocate(system)
        viscous, divergence, gradient, schur = self._blocks
        couplings = system.divergence.data
        self._viscous.fill(system.viscous.data)
        entries = couplings, couplings, -system.schur.data
        for block, values in zip(self._blocks[1:], entries, strict=True):
            fill(block, values)

        viscous.setOption(PETSc.Mat.Option.SPD, self._structure.symmetric)
        operator = PETSc.Mat().createNest([[viscous, gradient], [divergence, None]])
        approximation = PETSc.Mat().createNest([[viscous, gradient], [divergence, schur]])
        self._ksp = ksp = PETSc.KSP().create(PETSc.COMM_WORLD)
        self._owned = [ksp, operator, approximation]
        ksp.setOptionsPrefix(self._settings.prefix)
        ksp.setOperators(operator, approximation)
        self._defaults = _STURDY if robustness is Robustness.STURDY else _FAST
        if self._method.slender:
            coarse = _COARSE_FACTORS if self._method.coarse_factors else {}
            self._defaults = _FAST | _SLENDER | coarse
            self._defaults["ksp_max_it"] = 5000 if robustness is Robustness.STURDY else 600
            if not self._structure.symmetric:
                self._defaults |= {k: "lu" for k, v in self._defaults.items() if v == "cholesky"}
        with self._settings.applied(self._defaults):
            ksp.pc.setType("fieldsplit")
            ksp.pc.setFieldSplitIS(*zip("up", operator.getNestISs()[0], strict=True))
            ksp.setFromOptions()
            if ksp.pc.getType() == "fieldsplit":
                ksp.pc.setUp()
                velocities, pressures = ksp.pc.getFieldSplitSubKSP()
                if velocities.pc.getType() == "mg":
                    self._coarsen(velocities.pc, system)
                if pressures.pc.getType() == "python":
                    self._lubricate(pressures.pc, velocities, system)
        ksp.addConvergenceTest(self._monitor)

    def solve(self, rhs: Array, rtol: float) -> Array:
        """See `LinearSolver`."""
        if not self._settings.overrides("ksp_rtol"):
            self._ksp.setTolerances(rtol=min(rtol, _SLENDER_RTOL) if self._method.slender else rtol)
        try:
            with inner_loop(world()) as report, self._settings.applied(self._defaults):
                self._monitor.begin(report)
                return checked_solve(self._ksp, rhs)
        except LinearSolveError as error:
            raise LinearSolveError(self._monitor.stall or str(error)) from error
        finally:
            self.iterations += self._ksp.getIterationNumber()

    def unused_options(self) -> list[str]:
        """See `LinearSolver`."""
        return self._settings.unused()

    def _lubricate(self, pc: Any, viscous_solver: Any, system: Saddle) -> None:
        structure, owned = self._structure, self._velocity.owned
        weights = system.scale[:owned] * structure.volumes
        forces = (structure.free[:owned] * weights[:, None, None]).swapaxes(0, 1)
        movers = [viscous_solver]
        if viscous_solver.pc.getType() == "mg":
            movers.append(viscous_solver.pc.getMGSmoother(1))
        context = Lubrication(pc.getOptionsPrefix(), self._blocks, movers, forces)
        pc.setPythonContext(context)
        self._owned += context.owned

    def _allocate(self, system: Saddle) -> None:
        dim, structure = self._dim, self._structure
        u, p = unknowns(self._velocity, dim), unknowns(self._pressure, 1)
        nu, np_ = dim * self._velocity.owned, self._pressure.owned
        starts, columns = system.viscous.indptr, system.viscous.indices
        self._viscous = BlockMatrix(self._velocity, starts, columns, dim)
        b, m = system.divergence.tocoo(), system.schur.tocoo()
        self._blocks = [
            self._viscous.matrix,
            matrix(p[b.row], u[b.col], (np_, nu), (1, dim)),
            matrix(u[b.col], p[b.row], (nu, np_), (dim, 1)),
            matrix(p[m.row], p[m.col], (np_, np_), (1, 1)),
        ]
        if self._method.slender:
            owned = self._velocity.owned
            names = self._velocity.numbers[slabs(structure.points[:owned])].astype(float)
            slab = self._velocity.spread(names[:, None]).ravel()
            same = self._same_slab = slab.repeat(np.diff(starts)) == slab[columns]
            kept = np.append(0, np.cumsum(same))[starts]
            self._within_slabs = BlockMatrix(self._velocity, kept, columns[same], dim)

        # Linear functions that obey the constraints. A held direction of a vertex maps to itself.
        nodes, slots = np.nonzero(structure.linear[: self._velocity.owned])
        parents, free = structure.parents[nodes, slots], structure.free
        weights = structure.linear[nodes, slots, None, None]
        blocks = np.where(
            weights == 1, np.eye(dim), weights * free[nodes] @ free[structure.vertices[parents]]
        )
        starts = np.searchsorted(nodes, np.arange(self._velocity.owned + 1))
        shape = nu, dim * len(structure.vertices)
        self._embedding = sparse.bsr_array((blocks, parents, starts), shape=shape).tocoo()
        self._embedding.eliminate_zeros()
        rows, columns = u[self._embedding.row], unknowns(self._pressure, dim)[self._embedding.col]
        self._prolongation = matrix(rows, columns, (nu, dim * np_), (dim, dim))

    def _coarsen(self, cycle: Any, system: Saddle) -> None:
        embedding, dim, owned = self._embedding, self._dim, self._pressure.owned
        scale = system.scale[self._structure.vertices]
        values = embedding.data * scale[embedding.col // dim] / system.scale[embedding.row // dim]
        fill(self._prolongation, values)
        self._coarse = self._blocks[0].ptap(self._prolongation, result=self._coarse)
        self._coarse.setOption(PETSc.Mat.Option.SPD, self._structure.symmetric)
        modes: list[Any] = []
        for motion in (self._structure.motions / scale[:, None, None])[:owned].transpose(2, 0, 1):
            mode = self._coarse.createVecRight()
            mode.array_w[:] = motion.ravel()
            for other in modes:
                mode.axpy(-mode.dot(other), other)
            mode.normalize()
            modes.append(mode)
        near_null = PETSc.NullSpace().create(vectors=modes, comm=PETSc.COMM_WORLD)
        self._coarse.setNearNullSpace(near_null)
        self._owned += [near_null, *modes]
        if self._method.slender:
            self._within_slabs.fill(system.viscous.data[self._same_slab])
            self._within_slabs.matrix.setOption(PETSc.Mat.Option.SPD, self._structure.symmetric)
            cycle.getMGSmoother(1).setOperators(self._blocks[0], self._within_slabs.matrix)
        cycle.setMGInterpolation(1, self._prolongation)
        cycle.getMGCoarseSolve().setOperators(self._coarse)
