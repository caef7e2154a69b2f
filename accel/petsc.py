"""accel's strategies inside PETSc: ``-snes_type python -snes_python_type accel.petsc.SNES``."""

import contextlib
import itertools
import math
import warnings
from typing import Any

with contextlib.suppress(ImportError):
    from mpi4py import MPI  # noqa: F401  Some builds of PETSc need the MPI library that this loads.

import numpy as np
from petsc4py import PETSc

from accel.accelerators.auto.strategy import Auto
from accel.cli.parameters import accelerator_from
from accel.cli.registry import Registry
from accel.memory.memory import AnyShapeMemory, Memory
from accel.method.interface import Point
from accel.method.memory_use import MemoryUse, use_of
from accel.method.probing import Probing
from accel.method.scaling import ScaledMethod
from accel.protocols import Accelerator
from accel.result import Status
from accel.run.consensus import Consensus
from accel.run.driver import Driver, Request
from accel.run.evaluation import Evaluator
from accel.spaces import Array, Space
from accel.states.problem import FlatProblem
from accel.stopping.accuracy import REPELS
from accel.stopping.progress import Progress
from accel.stopping.verdict import StoppingTest, Verdict

__all__ = ["SNES"]

_REASONS = PETSc.SNES.ConvergedReason
_NOT_FINITE = -4  # DIVERGED_FUNCTION_NANORINF, which some versions of PETSc call DIVERGED_FNORM_NAN
_AT_BOUND = 1e-12  # Of the largest entry. An extrapolation may miss a bound by rounding.
_NEWTONS, _ANDERSONS = {"max_it": 50, "max_funcs": 10_000}, {"max_it": 10_000, "max_funcs": 30_000}


class SNES:
    """Solves F(x) = b as the fixed point of x − (F(x) − b), or of the nonlinear preconditioner.

    ``-snes_accel NAME[:key=value,...]`` chooses the strategy, by default auto. With
    ``-snes_accel_memory``, or a `memory`, each solve learns from the earlier ones. The tolerances,
    monitors and converged reasons are PETSc's own. With bounds, it solves the variational
    inequality, as PETSc's VI solvers do.

    Attributes:
        repels: Whether the last solution is known to repel the plain iteration.
    """

    def __init__(
        self, accelerator: Accelerator | None = None, memory: Memory | None = None
    ) -> None:
        self._memory = memory
        self._accelerator = Auto() if accelerator is None else accelerator
        self.repels = False

    def create(self, snes: Any) -> None:
        """Take the limits of PETSc's Anderson, where they are still those of Newton's method."""
        options = PETSc.Options(snes.getOptionsPrefix())
        if snes.getTolerances()[3] == _NEWTONS["max_it"] and not options.hasName("snes_max_it"):
            snes.setTolerances(max_it=_ANDERSONS["max_it"])
        funcs = snes.getMaxFunctionEvaluations()
        if funcs == _NEWTONS["max_funcs"] and not options.hasName("snes_max_funcs"):
            snes.setMaxFunctionEvaluations(_ANDERSONS["max_funcs"])

    def setFromOptions(self, snes: Any) -> None:
        """Read the strategy, and whether to keep a memory."""
        options = PETSc.Options(snes.getOptionsPrefix())
        if text := options.getString("snes_accel", ""):
            self._accelerator = accelerator_from(text, Registry())
        if options.getBool("snes_accel_memory", False) and self._memory is None:
            self._memory = AnyShapeMemory()

    def view(self, snes: Any, viewer: Any) -> None:
        """Name the strategy."""
        viewer.printfASCII(f"  strategy: {self._accelerator}\n")

    def solve(self, snes: Any, b: Any, x: Any) -> None:
        """Iterate from x, and leave the last point in it."""
        if np.dtype(PETSc.ScalarType).kind == "c":
            raise TypeError("accel.petsc.SNES needs a PETSc that is built for real numbers")
        snes.setConvergedReason(_REASONS.ITERATING)
        self.repels = _Solve(snes, _Equation(snes, b, x), x).finish(self._accelerator, self._memory)
        if self.repels:
            warnings.warn(REPELS, stacklevel=2)


class _PetscTest(StoppingTest):
    """The verdict of PETSc's convergence test, for the driver."""

    def __init__(self, snes: Any) -> None:
        self._snes = snes

    def may_end(self, point: Point, x_norm: float, progress: Progress) -> bool:
        return bool(self._snes.getConvergedReason() > 0)

    def verdict(self, point: Point, x_norm: float, progress: Progress) -> Probing[Verdict | None]:
        yield from ()
        return Verdict(Status.CONVERGED, "PETSc's test is met", on_latest=True)


class _Solve:
    """Answers the driver's requests with a SNES's function, hooks and monitors."""

    def __init__(self, snes: Any, equation: "_Equation", x: Any) -> None:
        self._snes, self._equation, self._x = snes, equation, x
        self._distance, self._moved = _Distance(equation.space), 0.0
        self._reason = 0  # PETSc's, at the last solution that it accepted

    def finish(self, accelerator: Accelerator, memory: Memory | None) -> bool:
        """Iterate until PETSc has a reason to stop. Tell whether the solution repels."""
        snes, equation, x = self._snes, self._equation, self._x
        x.array_w[:] = equation.feasible(x.array_r)
        if not math.isfinite(x.norm()):
            snes.setConvergedReason(_NOT_FINITE)
            return False
        (driver, own), is_sound = self._driver(accelerator, memory), False
        try:
            repels = self._iterate(driver)
            is_sound = snes.getConvergedReason() > 0 and not repels
            return repels
        finally:
            driver.close()
            if own is not None:
                own.end(is_sound)

    def _iterate(self, driver: Driver) -> bool:
        snes, x = self._snes, self._x
        request = driver.ask()
        for iteration in itertools.count():
            if request is None:
                return self._ended(driver)
            x.array_w[:] = request.x
            norm = self._judged_norm(iteration)
            reason = snes.getConvergedReason()
            if reason < 0 or (reason and not iteration):
                break
            if reason:
                if (request := self._checked(driver)) is None:
                    return driver.check.repels
                snes.setConvergedReason(_REASONS.ITERATING)
                self._moved = math.inf
                continue
            point = self._point(self._updated(iteration, norm))
            driver.tell(point)
            if (request := driver.ask()) is not None:
                self._note_step(request.x, point, norm)
        return False

    def _driver(
        self, accelerator: Accelerator, memory: Memory | None
    ) -> tuple[Driver, MemoryUse | None]:
        equation, limit = self._equation, max(self._snes.getTolerances()[3], 1)
        start = self._x.array_r.copy()
        problem = FlatProblem(equation.image, start, equation.space, bounds=equation.bounds)
        context = Evaluator(problem, Consensus(None)).context(limit)
        method = ScaledMethod(accelerator, context, own := use_of(memory, problem.layout, context))
        return Driver(problem, method, _PetscTest(self._snes), limit), own

    def _judged_norm(self, iteration: int) -> float:
        """Evaluate F at x, and show its norm to PETSc's test and monitors."""
        snes, norm = self._snes, self._equation.evaluate()
        snes.setIterationNumber(iteration)
        if math.isfinite(norm):
            snes.setFunctionNorm(norm)
            snes.logConvergenceHistory(norm)
            snes.converged(iteration, self._x.norm(), self._moved, norm)
            snes.monitor(iteration, norm)
        elif iteration >= snes.getTolerances()[3]:
            snes.setConvergedReason(self._equation.failure)
        return norm

    def _updated(self, iteration: int, norm: float) -> float:
        """Call the user's update hook, which may move x, and return the norm of F after it."""
        snes, equation, x = self._snes, self._equation, self._x
        if not math.isfinite(norm) or not (hook := snes.getUpdate()):
            return norm
        before = x.array_r.copy()
        hook[0](snes, iteration, *(hook[1] or ()), **(hook[2] or {}))
        if not equation.space.norm(x.array_r - before):
            return norm
        x.array_w[:] = equation.feasible(x.array_r.copy())
        return equation.evaluate()

    def _point(self, norm: float) -> Point | None:
        """Return the map's value at x, where F has just been found to have this norm."""
        if not math.isfinite(norm):
            return None
        x, image = self._x.array_r.copy(), self._equation.image()
        residual = self._equation.space.norm(w := image - x)
        return Point(x, image, w, residual) if math.isfinite(residual) else None

    def _checked(self, driver: Driver) -> Request | None:
        """Let the driver probe around a solution. Return its request, if it starts over."""
        if (solution := self._point(0.0)) is None:
            return None
        driver.tell(solution)
        self._reason, probed = self._snes.getConvergedReason(), False
        while (request := driver.ask()) is not None and request.w is None:
            self._x.array_w[:], probed = request.x, True
            driver.tell(self._point(self._equation.evaluate()))
        if probed:  # x and F are put back.
            self._x.array_w[:] = solution.x
            self._equation.evaluate()
        return request

    def _ended(self, driver: Driver) -> bool:
        """g failed with no way back, or else the driver has gone back to an earlier solution."""
        snes, verdict = self._snes, driver.verdict
        if verdict is None or verdict.status is not Status.CONVERGED:
            snes.setConvergedReason(self._equation.failure)
            return False
        self._x.array_w[:] = driver.progress.best
        snes.setFunctionNorm(self._equation.evaluate())
        snes.setConvergedReason(self._reason)
        return driver.check.repels

    def _note_step(self, following: Array, point: Point | None, norm: float) -> None:
        update = self._snes.getSolutionUpdate()
        update.array_w[:] = following - self._x.array_r
        # A step may be short by chance or at a bound, and must not pass PETSc's test of length.
        left = math.inf if point is None else self._distance.left(point.x, point.gx)
        moved = max(update.norm(), left, norm * self._equation.is_bounded)
        self._moved = moved if math.isfinite(moved) else math.inf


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
        self.bounds: Any = None
        with contextlib.suppress(PETSc.Error):  # That is how PETSc says that there are none.
            self.bounds = [side.array_r.copy() for side in snes.getVariableBounds()]
        self.is_bounded = self.bounds is not None
        if self.is_bounded and snes.hasNPC() and snes.getNPC().getType().startswith("vi"):
            snes.getNPC().setVariableBounds(*snes.getVariableBounds())
        on_left = snes.hasNPC() and snes.getNPCSide() == PETSc.PC.Side.LEFT
        self._on_left = on_left and not self.is_bounded  # Only F can tell which bounds are active.

    def feasible(self, x: Array) -> Array:
        """Return the nearest point within the bounds."""
        return x if self.bounds is None else np.clip(x, *self.bounds)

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
        # As in PETSc's VI solvers, an entry does not count if F pushes it against its bound.
        values, (lower, upper) = residual.array_r, self.bounds
        gaps = np.where(values > 0, x.array_r - lower, upper - x.array_r)
        is_active = gaps <= _AT_BOUND * x.norm(PETSc.NormType.INFINITY)
        return self.space.norm(np.where(is_active, 0.0, values))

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
