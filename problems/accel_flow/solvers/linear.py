"""Saddle-point solves that are checked, refined and retried, and that spare factorizations."""

import dataclasses
import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

import accel
from accel.toolkit import Array, largest
from accel_flow.engines.backend import LinearSolveError, Robustness, SolverChoice
from accel_flow.fem.assembly import Assembler
from accel_flow.fem.stokes import Stokes
from accel_flow.fem.terms.term import Tangent
from accel_flow.solvers.fallback import Fallback
from accel_flow.solvers.sizing import SolverPlan

_CLEAN = 1e-11  # A direct solve whose scaled residual is this small needs no refinement,
_MILD_CONTRAST = 1e9  # unless the viscosity varies more than this.
_REFINED, _MAX_REFINEMENTS = 1e-3, 30
# Past this contrast or these steps, refining costs more than single precision saves.
_SINGLE_CONTRAST, _MAX_SINGLE_REFINEMENTS = 2e5, 4
_SINGLE_REFINED = 1e-8  # Of the last correction, which leaves the error of a double-precision solve
# An old factorization serves while the viscosity has changed by factors within this range of each
# other, which bounds the condition that a few steps of refinement must overcome.
_MAX_DRIFT, _MAX_STALE_STEPS = 4.0, 4


@dataclass
class Counts:
    """The work done so far."""

    linear_solves: int = 0
    factorizations: int = 0
    krylov_iterations: int = 0


class _Trial(NamedTuple):
    """A system, an attempt at its solution, and what that leaves of the right-hand side."""

    tangent: Tangent
    rhs: Array
    solution: Array
    residual: Array


class SaddlePointSolver:
    """Solves K·x = b, where K is the saddle-point matrix of a tangent, the last one `prepared`."""

    def __init__(self, stokes: Stokes, plan: SolverPlan, petsc_options: str) -> None:
        self.stokes, self._elements = stokes, stokes.elements
        self._assemble = Assembler(stokes)
        self._norm = accel.Space(comm=stokes.comm).norm
        self._fallback = Fallback(stokes, plan, petsc_options)
        self.begin(stale_rtol=0.0, single=False)

    @property
    def method(self) -> SolverChoice:
        """How systems are solved now."""
        return self._fallback.method

    @property
    def robustness(self) -> Robustness:
        """How carefully."""
        return self._fallback.robustness

    @property
    def exact(self) -> bool:
        """Whether they are factorized."""
        return self._fallback.solver.exact

    def begin(self, stale_rtol: float, single: bool) -> None:
        """Forget earlier solves.

        Args:
            stale_rtol: The error that a loose solve with earlier factors may have; 0 for none.
            single: Whether to factorize in single precision while that pays.
        """
        self._stale_rtol = stale_rtol
        self.counts = Counts()
        self._fallback.begin(single)
        self.prepared: Tangent | None = None

    def solve(
        self, tangent: Tangent, rhs: Array, rtol: float, loose: bool = False
    ) -> tuple[Array, Array]:
        """Return the velocity and the pressure that remove the residual `rhs`.

        Whatever iterates works to `rtol`: a Krylov solver, or the refinement of factors in single
        precision. If `loose`, any factors may be inexact or old. A solve that fails is tried again
        by the next `Fallback`. `LinearSolveError` is raised when there is no more to give.
        """
        self.counts.linear_solves += 1
        if not math.isfinite(self._norm(rhs)):
            raise LinearSolveError("the residual of the flow equations is not finite")
        if (
            self.robustness is Robustness.SINGLE
            and self._spread(tangent.viscosity) > _SINGLE_CONTRAST
        ):
            self._fall_back("")
        while True:
            try:
                solution = self._with_old_factors(tangent, rhs) if loose else None
                if solution is None:
                    solution = self._afresh(tangent, rhs, rtol, loose)
                return self.stokes.split(solution)
            except LinearSolveError as error:
                if not self._fall_back(str(error)):
                    raise

    def notices(self) -> list[str]:
        """Return what the user should know of the solves so far."""
        unused = self._fallback.solver.unused_options() if self.counts.linear_solves else []
        misspelt = [f"PETSc did not use the option -{name}; is it misspelt?" for name in unused]
        return self._fallback.notices + misspelt

    def state(self) -> dict[str, Any]:
        """Return what decides how later solves go."""
        kept = self.prepared.parts if self.exact and self._stale_rtol and self.prepared else None
        return {"counts": dataclasses.asdict(self.counts), "kept": kept} | self._fallback.state()

    def restore(self, state: dict[str, Any]) -> None:
        """Take back what `state` returned."""
        self._fallback.restore(state)
        self.prepared = None
        if state["kept"] is not None:
            self._prepare(Tangent(state["kept"]))
        self.counts = Counts(**state["counts"])

    def _fall_back(self, reason: str) -> bool:
        self.prepared = None
        return self._fallback.fall_back(reason)

    def _afresh(self, tangent: Tangent, rhs: Array, rtol: float, loose: bool) -> Array:
        if tangent is not self.prepared:
            self._prepare(tangent)
        trial = self._tried(tangent, rhs, self._inverse(rhs, rtol))
        if not self.exact:
            return self._accept_iterative(trial, rtol)
        if self.robustness is Robustness.SINGLE:
            goal = max(_REFINED, self._stale_rtol) if loose else max(_SINGLE_REFINED, rtol)
            return self._accept_single(trial, goal)
        return self._accept_double(trial)

    def _tried(self, tangent: Tangent, rhs: Array, solution: Array) -> _Trial:
        return _Trial(tangent, rhs, solution, rhs - self.stokes.apply(tangent, solution))

    def _accept_iterative(self, trial: _Trial, rtol: float) -> Array:
        """The true residual must bear out the one that the Krylov solver believes in."""
        left = self._share_left(trial)
        if not left <= max(10 * rtol, 0.1):
            raise LinearSolveError(f"the linear solver left {left:.2g} of the residual")
        return trial.solution

    def _accept_single(self, trial: _Trial, goal: float) -> Array:
        """Factors in single precision always need refinement, and must not need much."""
        solution, error = self._refine(trial, goal, _MAX_SINGLE_REFINEMENTS)
        if not error <= goal:
            raise LinearSolveError("single precision is not enough")
        return solution

    def _accept_double(self, trial: _Trial) -> Array:
        """A small residual is proof enough, unless the viscosity varies widely."""
        contrast = self._spread(trial.tangent.viscosity)
        if self._share_left(trial) <= _CLEAN and contrast < _MILD_CONTRAST:
            return trial.solution
        solution, error = self._refine(trial, _REFINED, _MAX_REFINEMENTS)
        if not error <= 10 * _REFINED:
            raise LinearSolveError(
                "the linear system is too ill-conditioned to solve, with a viscosity contrast of "
                f"{contrast:.1e}; try a larger epsilon"
            )
        return solution

    def _share_left(self, trial: _Trial) -> float:
        left = self._norm(self._scale * trial.residual)
        return left / self._norm(self._scale * trial.rhs) if left else 0.0

    def _with_old_factors(self, tangent: Tangent, rhs: Array) -> Array | None:
        """Return a loose solution, or None if a new factorization is the quicker or safer way."""
        old, rtol = self.prepared, self._stale_rtol if self.exact else 0.0
        if not rtol or old is None or self._spread(tangent.viscosity / old.viscosity) > _MAX_DRIFT:
            return None
        first = self._tried(tangent, rhs, self._inverse(rhs, 0))
        solution, error = self._refine(first, rtol, _MAX_STALE_STEPS)
        return solution if error <= rtol else None

    def _refine(self, trial: _Trial, rtol: float, most: int) -> tuple[Array, float]:
        """Accelerate iterative refinement, which is GMRES with the factors as preconditioner.

        Return the solution, and the relative size of its last correction.
        """
        space, solution = self._comparable, trial.solution
        stepper = accel.Anderson(most).start(space)
        stepper.step(np.zeros_like(solution), solution)
        for step in range(most):
            if step:
                trial = self._tried(trial.tangent, trial.rhs, solution)
            correction = self._inverse(trial.residual, 0)
            self.counts.krylov_iterations += 1
            solution = stepper.step(solution, solution + correction)
            error = space.norm(correction) / (space.norm(solution) or 1)
            if error <= rtol:
                break
        return solution, error

    def _inverse(self, residual: Array, rtol: float) -> Array:
        solver, scaled = self._fallback.solver, self._scale * residual
        before = solver.iterations
        size = 2.0 ** math.frexp(self._norm(scaled))[1]  # Single precision has a narrow range.
        try:
            solution = size * self._scale * solver.solve(scaled / size, rtol)
        finally:
            self.counts.krylov_iterations += solver.iterations - before
        if not math.isfinite(self._norm(solution)):
            raise LinearSolveError("the linear solver gave values that are not finite")
        return self.stokes.admissible(solution)

    def _prepare(self, tangent: Tangent) -> None:
        elements, self.prepared = self._elements, None
        system = self._assemble(tangent)
        velocity = system.scale[: elements.velocity.owned].repeat(elements.width)
        pressure = system.pressure_scale[: elements.pressure.owned]
        self._scale = np.concatenate([velocity, pressure])
        # Under these weights a pressure counts as much as the velocity that it would drive.
        mobility = (system.scale[elements.nodes.vertices[: len(pressure)]] / pressure) ** 2
        weights = np.concatenate([np.ones_like(velocity), mobility])
        self._comparable = accel.Space(weights, comm=elements.comm)
        if self.exact:
            self.counts.factorizations += 1
        self._fallback.solver.prepare(system, self.robustness)
        self.prepared = tangent

    def _spread(self, values: Array) -> float:
        """Return the largest of some positive values over the least."""
        comm = self.stokes.comm
        return largest(comm, values) * largest(comm, 1 / values.min(initial=math.inf))
