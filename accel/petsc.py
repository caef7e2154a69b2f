"""accel's strategies inside PETSc: ``-snes_type python -snes_python_type accel.petsc.SNES``."""

import contextlib
import itertools
import math
from typing import Any

with contextlib.suppress(ImportError):
    from mpi4py import MPI  # noqa: F401  Some builds of PETSc need the MPI library that this loads.

import numpy as np
from petsc4py import PETSc

from accel.accelerators.auto import Auto
from accel.cli.parameters import accelerator_from
from accel.protocols import Accelerator
from accel.registry import Registry
from accel.spaces import Array, Space

__all__ = ["SNES"]

_REASONS = PETSc.SNES.ConvergedReason
_NOT_FINITE = -4  # DIVERGED_FUNCTION_NANORINF, which older releases call DIVERGED_FNORM_NAN


class SNES:
    """Solves F(x) = b as the fixed point of x − (F(x) − b), or of the nonlinear preconditioner.

    ``-snes_accel NAME[:key=value,...]`` chooses the strategy, by default auto. The tolerances,
    monitors and converged reasons are PETSc's own, and judge F.
    """

    def __init__(self, accelerator: Accelerator | None = None) -> None:
        self._accelerator = Auto() if accelerator is None else accelerator

    def setFromOptions(self, snes: Any) -> None:
        """Read the strategy."""
        if text := PETSc.Options(snes.getOptionsPrefix()).getString("snes_accel", ""):
            self._accelerator = accelerator_from(text, Registry())

    def view(self, snes: Any, viewer: Any) -> None:
        """Name the strategy."""
        viewer.printfASCII(f"  strategy: {self._accelerator}\n")

    def solve(self, snes: Any, b: Any, x: Any) -> None:
        """Iterate from x, and leave the last point in it."""
        if np.dtype(PETSc.ScalarType).kind == "c":
            raise TypeError("accel.petsc.SNES needs a PETSc that is built for real numbers")
        space, residual = Space(comm=snes.getComm()), snes.getFunction()[0] or x.duplicate()
        stepper, moved = self._accelerator.start(space), 0.0
        snes.setConvergedReason(_REASONS.ITERATING)
        for iteration in itertools.count():
            snes.computeFunction(x, residual)
            norm, point = residual.norm(), x.array_r.copy()
            snes.setIterationNumber(iteration)
            if math.isfinite(norm):
                snes.setFunctionNorm(norm)
                snes.logConvergenceHistory(norm)
                snes.converged(iteration, x.norm(), moved, norm)
                snes.monitor(iteration, norm)
            elif iteration >= snes.getTolerances()[3]:
                snes.setConvergedReason(_NOT_FINITE)
            if snes.getConvergedReason():
                return
            image = point - residual.array_r
            if snes.hasNPC() and math.isfinite(norm):
                image = _preconditioned(snes.getNPC(), b, x)
            try:  # Where the image is not finite, a strategy may step back.
                x.array_w[:] = following = stepper.step(point, image)
            except FloatingPointError:
                snes.setConvergedReason(
                    _REASONS.DIVERGED_INNER if math.isfinite(norm) else _NOT_FINITE
                )
                return
            # A mixed step may be short by chance, and must not pass PETSc's test of step length.
            moved = max(space.norm(following - point), space.norm(image - point))
            moved = moved if math.isfinite(moved) else math.inf


def _preconditioned(inner: Any, b: Any, x: Any) -> Array:
    """Return what the inner solver makes of x, or NaN if it fails."""
    image = x.copy()
    inner.solve(b, image)
    values, reason = image.array_r.copy(), inner.getConvergedReason()
    image.destroy()
    failed = reason < 0 and reason != _REASONS.DIVERGED_MAX_IT
    return np.asarray(np.full_like(values, np.nan) if failed else values)
