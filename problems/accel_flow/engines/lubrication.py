"""The part of the pressure's preconditioner that long domains need.

Along a narrow duct, a pressure that varies slowly drives a flow by Darcy's law, and the Schur
complement is far smaller than the mass matrix that usually stands for it. So the inverse of Darcy's
operator B·D·Bᵀ is added, much as Cahouet and Chabard (1988) do for short time steps. D is the
velocity that a uniform force gives, so it knows the duct's width and the fluid's viscosity. A plug
slides under such a force, but resists one that would stretch it. So D is the geometric mean of that
velocity and of the one with each slab held at its cuts.
"""

from typing import Any

import numpy as np
from petsc4py import PETSc

from accel.toolkit import Array

_SHIFT = 1e-12  # Of the mass matrix, as a closed domain leaves the pressure's level open


class Lubrication:
    """A PETSc preconditioner. Its two solvers have the prefixes "mass_" and "darcy_"."""

    def __init__(self, prefix: str, blocks: list[Any], movers: list[Any], forces: Array) -> None:
        """Assemble Darcy's operator, and set up its solver.

        Args:
            blocks: A, B, Bᵀ and minus the mass matrix.
            movers: Solvers with A, for the whole and for slabs.
            forces: A uniform force along each axis, with shape (axes, nodes, components).
        """
        viscous, divergence, gradient, negative_mass = blocks
        force, motion = viscous.createVecs()
        speeds = np.zeros((len(movers), forces.shape[1]))
        for along in forces:
            force.array_w[:] = along.ravel()
            for mover, speed in zip(movers, speeds, strict=True):
                motion.zeroEntries()
                mover.solve(force, motion)
                speed += np.maximum(np.vecdot(motion.array_r.reshape(along.shape), along), 0)
        mobility = speeds.prod(axis=0) ** (1 / len(movers))
        squares = np.square(forces).sum(axis=(0, 2))
        force.array_w[:] = (mobility / np.where(squares > 0, squares, 1)).repeat(len(forces))
        mobile = gradient.copy()
        mobile.diagonalScale(L=force)
        darcy = divergence.matMult(mobile)
        darcy.axpy(-_SHIFT, negative_mass, PETSc.Mat.Structure.DIFFERENT_NONZERO_PATTERN)
        darcy.setOption(PETSc.Mat.Option.SYMMETRIC, True)
        self._solvers = [PETSc.PC().create(PETSc.COMM_WORLD) for _ in range(2)]
        for solver, name, operator in zip(
            self._solvers, ("mass_", "darcy_"), (negative_mass, darcy), strict=True
        ):
            solver.setOptionsPrefix(prefix + name)
            solver.setOperators(operator)
            solver.setFromOptions()
            solver.setUp()
        self._work = darcy.createVecRight()
        self.owned = [*self._solvers, self._work, darcy]
        for temporary in (force, motion, mobile):
            temporary.destroy()

    def apply(self, pc: Any, residual: Any, pressure: Any) -> None:
        """Approximate the inverse of −B·A⁻¹·Bᵀ."""
        self._solvers[0].apply(residual, pressure)
        self._solvers[1].apply(residual, self._work)
        pressure.axpy(-1, self._work)
