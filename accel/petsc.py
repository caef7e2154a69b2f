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
_NEWTONS, _ANDERSONS = {"max_it": 50, "max_funcs": 10_000}, {"max_it": 10_000, "max_funcs": 30_000}


class SNES:
    """Solves F(x) = b as the fixed point of x − (F(x) − b), or of the nonlinear preconditioner.

    ``-snes_accel NAME[:key=value,...]`` chooses the strategy, by default auto. The tolerances,
    monitors and converged reasons are PETSc's own. With bounds, it solves the variational
    inequality, as PETSc's VI solvers do.
    """

    def __init__(self, accelerator: Accelerator | None = None) -> None:
        self._accelerator = Auto() if accelerator is None else accelerator

    def create(self, snes: Any) -> None:
        """Take the limits of PETSc's Anderson, where they are still those of Newton's method."""
        options = PETSc.Options(snes.getOptionsPrefix())
        if snes.getTolerances()[3] == _NEWTONS["max_it"] and not options.hasName("snes_max_it"):
            snes.setTolerances(max_it=_ANDERSONS["max_it"])
        funcs = snes.getMaxFunctionEvaluations()
        if funcs == _NEWTONS["max_funcs"] and not options.hasName("snes_max_funcs"):
            snes.setMaxFunctionEvaluations(_ANDERSONS["max_funcs"])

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
        equation, update = _Equation(snes, b, x), snes.getSolutionUpdate()
        space = equation.space
        stepper, moved = self._accelerator.start(space), 0.0
        distance = _Distance(space)
        snes.setConvergedReason(_REASONS.ITERATING)
        x.array_w[:] = equation.feasible(x.array_r)
        for iteration in itertools.count():
            norm, point = equation.evaluate(), x.array_r.copy()
            snes.setIterationNumber(iteration)
            if math.isfinite(norm):
                snes.setFunctionNorm(norm)
                snes.logConvergenceHistory(norm)
                snes.converged(iteration, x.norm(), moved, norm)
                snes.monitor(iteration, norm)
            elif iteration >= snes.getTolerances()[3]:
                snes.setConvergedReason(equation.failure)
            if snes.getConvergedReason():
                return
            if math.isfinite(norm) and (hook := snes.getUpdate()):
                hook[0](snes, iteration, *(hook[1] or ()), **(hook[2] or {}))
                if space.norm(x.array_r - point):  # The hook may move x.
                    x.array_w[:] = point = equation.feasible(x.array_r.copy())
                    norm = equation.evaluate()
            image = equation.image() if math.isfinite(norm) else np.full_like(point, np.nan)
            try:  # Where the image is not finite, a strategy may step back.
                x.array_w[:] = following = equation.feasible(stepper.step(point, image))
            except FloatingPointError:
                snes.setConvergedReason(equation.failure)
                return
            update.array_w[:] = following - point
            # A step may be short by chance or at a bound, and must not pass PETSc's test of length.
            moved = max(update.norm(), distance.left(point, image), norm * equation.is_bounded)
            moved = moved if math.isfinite(moved) else math.inf


class _Distance:
    """Estimates how far the solution is, from the residual and its least slope so far."""

    def __init__(self, space: Space) -> None:
        self._norm, self._slope = space.norm, 1.0
        self._last: tuple[Array, Array] | None = None

    def left(self, x: Array, image: Array) -> float:
        """Return the estimate at x."""
        last, self._last = self._last, (x, w := image - x)
        if last is not None and (step := self._norm(x - last[0])):
            self._slope = min(self._slope, self._norm(w - last[1]) / step or self._slope)
        return math.inf if last is None else self._norm(w) / self._slope


class _Equation:
    """A SNES's equation as a fixed-point problem, at the point that is in `x`.

    Attributes:
        failure: The reason to give if the last value was not finite.
    """

    def __init__(self, snes: Any, b: Any, x: Any) -> None:
        self._snes, self._b, self._x = snes, b, x
        self._residual = snes.getFunction()[0] or x.duplicate()
        self.space, self.failure = Space(comm=snes.getComm()), _NOT_FINITE
        self._bounds = None
        with contextlib.suppress(PETSc.Error):  # That is how PETSc says that there are none.
            self._bounds = [side.array_r.copy() for side in snes.getVariableBounds()]
        self.is_bounded = self._bounds is not None
        if self.is_bounded and snes.hasNPC() and snes.getNPC().getType().startswith("vi"):
            snes.getNPC().setVariableBounds(*snes.getVariableBounds())
        on_left = snes.hasNPC() and snes.getNPCSide() == PETSc.PC.Side.LEFT
        self._on_left = on_left and not self.is_bounded  # Only F can tell which bounds are active.

    def feasible(self, x: Array) -> Array:
        """Return the nearest point within the bounds."""
        return x if self._bounds is None else np.clip(x, *self._bounds)

    def evaluate(self) -> float:
        """Compute the residual that PETSc is to judge, and return its norm."""
        x, residual = self._x, self._residual
        if self._on_left:
            residual.array_w[:] = x.array_r - self._inner_solution()
            return float(residual.norm())
        self._snes.computeFunction(x, residual)
        self.failure, norm = _NOT_FINITE, float(residual.norm())
        if not self.is_bounded or not math.isfinite(norm):
            return norm
        # This vanishes where F does, and at a bound that F pushes x against.
        return self.space.norm(x.array_r - self.feasible(x.array_r - residual.array_r))

    def image(self) -> Array:
        """Return the map's value, after `evaluate`."""
        if self._snes.hasNPC() and not self._on_left:
            return self.feasible(self._inner_solution())
        return self.feasible(self._x.array_r - self._residual.array_r)

    def _inner_solution(self) -> Array:
        self.failure = _REASONS.DIVERGED_INNER
        return _preconditioned(self._snes.getNPC(), self._b, self._x)


def _preconditioned(inner: Any, b: Any, x: Any) -> Array:
    """Return what the inner solver makes of x, or NaN if it fails."""
    image = x.copy()
    inner.solve(b, image)
    values, reason = image.array_r.copy(), inner.getConvergedReason()
    image.destroy()
    failed = reason < 0 and reason != _REASONS.DIVERGED_MAX_IT
    return np.asarray(np.full_like(values, np.nan) if failed else values)
