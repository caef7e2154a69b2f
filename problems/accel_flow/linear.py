"""Linear solves that are checked, refined, retried, and spared where an old factorization serves."""

import dataclasses
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

import accel
from accel.spaces import Array
from accel_flow.assembly import Assembler, Tangent
from accel_flow.discretization import Discretization
from accel_flow.engines.seam import LinearSolveError, LinearSolver

_CLEAN = 1e-11  # A direct solve whose scaled residual is this small needs no refinement,
_MILD_CONTRAST = 1e9  # unless the viscosity varies more than this.
_REFINED, _MAX_REFINEMENTS = 1e-3, 30
import os
_MAX_DRIFT = float(os.environ.get("DRIFT", 10))
_MAX_STALE = int(os.environ.get("STALE", 6))
_STALE_RTOL = float(os.environ.get("SRTOL", 0.03))


@dataclass
class Counts:
    """The work done so far."""

    linear_solves: int = 0
    factorizations: int = 0
    krylov_iterations: int = 0


class Linear:
    """Solves K·x = b, where K is the saddle-point matrix of a tangent.

    Args:
        apply: Returns K·x for a tangent and x, without a matrix.
        admissible: Removes from x what the equations leave open.
        reuse: Whether a loose solve may use the factorization of an earlier tangent.
    """

    def __init__(
        self,
        space: Discretization,
        assemble: Assembler,
        solver: LinearSolver,
        apply: Callable[[Tangent, Array], Array],
        admissible: Callable[[Array], Array],
        reuse: bool,
    ) -> None:
        self._space, self._assemble, self._solver = space, assemble, solver
        self._apply, self._admissible, self._reuse = apply, admissible, reuse and solver.exact
        self._norm = accel.Space(comm=space.comm).norm
        self.exact, self.counts = solver.exact, Counts()
        self._sturdy = False
        self._prepared: Tangent | None = None
        self._worn = False  # Whether the factorization has stopped paying for itself

    def solve(self, tangent: Tangent, rhs: Array, rtol: float, loose: bool) -> Array:
        """Return x. An iterative solver works to `rtol`; if `loose`, so may a direct one.

        A solve that fails is tried again in a sturdier way, which then stays in use, and raises
        `LinearSolveError` if that fails too.
        """
        self.counts.linear_solves += 1
        if not math.isfinite(self._norm(rhs)):
            raise LinearSolveError("the residual of the flow equations is not finite")
        try:
            solution = self._with_old_factors(tangent, rhs) if loose and self._reuse else None
            return self._afresh(tangent, rhs, rtol) if solution is None else solution
        except LinearSolveError:
            if self._sturdy:
                raise
        self._sturdy, self._prepared = True, None
        return self._afresh(tangent, rhs, rtol)

    def state(self) -> dict[str, Any]:
        """Return what decides how later solves go."""
        kept = self._prepared if self._reuse and not self._worn else None
        tangent = None if kept is None else vars(kept)
        return {"counts": dataclasses.asdict(self.counts), "sturdy": self._sturdy, "kept": tangent}

    def restore(self, state: dict[str, Any]) -> None:
        """Take back what `state` returned."""
        self._sturdy, self._prepared = state["sturdy"], None
        if state["kept"] is not None:
            self._prepare(Tangent(**state["kept"]))
        self.counts = Counts(**state["counts"])

    def _afresh(self, tangent: Tangent, rhs: Array, rtol: float) -> Array:
        if tangent is not self._prepared:
            self._prepare(tangent)
        solution = self._inverse(rhs, rtol)
        whole = self._norm(self._scale * rhs)
        left = self._norm(self._scale * (rhs - self._apply(tangent, solution)))
        if not self.exact:
            if not left <= max(10 * rtol, 0.1) * whole:
                raise LinearSolveError(f"the linear solver left {left / whole:.2g} of the residual")
            return solution
        contrast = self._spread(tangent.viscosity)
        if left <= _CLEAN * whole and contrast < _MILD_CONTRAST:
            return solution
        solution, error, _ = self._refine(tangent, rhs, solution, _REFINED, _MAX_REFINEMENTS)
        if not error <= 10 * _REFINED:
            raise LinearSolveError(
                "the linear system is too ill-conditioned to solve, with a viscosity contrast of "
                f"{contrast:.1e}; try a larger epsilon"
            )
        return solution

    def _with_old_factors(self, tangent: Tangent, rhs: Array) -> Array | None:
        """Return a loose solution, or None if a new factorization is the quicker or safer way."""
        old = self._prepared
        if old is None or self._worn:
            return None
        drift = self._spread(tangent.softest() / old.softest())
        if drift > _MAX_DRIFT:
            if os.environ.get("V"): print("   drift", drift)
            return None
        solution, error, steps = self._refine(tangent, rhs, self._inverse(rhs, 0), _STALE_RTOL, _MAX_STALE)
        if os.environ.get("V"): print("   drift", drift, error, steps)
        self._worn = steps > _MAX_STALE / 2
        return solution if error <= _STALE_RTOL else None

    def _refine(
        self, tangent: Tangent, rhs: Array, solution: Array, rtol: float, most: int
    ) -> tuple[Array, float, int]:
        """Accelerate iterative refinement, which is GMRES with the factors as preconditioner.

        Return the solution, the relative size of its last correction, and the steps taken.
        """
        space, correction = self._comparable, solution
        stepper = accel.Anderson(most).start(space)
        stepper.step(np.zeros_like(solution), solution)
        for step in range(1, most + 1):
            correction = self._inverse(rhs - self._apply(tangent, solution), 0)
            self.counts.krylov_iterations += 1
            solution = stepper.step(solution, solution + correction)
            error = space.norm(correction) / (space.norm(solution) or 1)
            if error <= rtol or step == most:
                break
        return solution, error, step

    def _inverse(self, residual: Array, rtol: float) -> Array:
        before = self._solver.iterations
        try:
            solution = self._scale * self._solver.solve(self._scale * residual, rtol)
        finally:
            self.counts.krylov_iterations += self._solver.iterations - before
        if not math.isfinite(self._norm(solution)):
            raise LinearSolveError("the linear solver gave values that are not finite")
        return self._admissible(solution)

    def _prepare(self, tangent: Tangent) -> None:
        space, self._prepared = self._space, None
        system = self._assemble(tangent)
        velocity = system.scale[: space.velocity.owned].repeat(space.dim)
        pressure = system.pressure_scale[: space.pressure.owned]
        self._scale = np.concatenate([velocity, pressure])
        # Under these weights a pressure counts as much as the velocity that it would drive.
        mobility = (system.scale[space.vertices[: len(pressure)]] / pressure) ** 2
        weights = np.concatenate([np.ones_like(velocity), mobility])
        self._comparable = accel.Space(weights, comm=space.comm)
        self.counts.factorizations += self.exact
        self._solver.prepare(system, self._sturdy)
        self._prepared, self._worn = tangent, False

    def _spread(self, values: Array) -> float:
        """Return the largest of some positive values over the least."""
        extremes = np.array([values.max(initial=0), 1 / values.min(initial=math.inf)])
        if self._space.comm is not None:
            extremes = self._space.comm.allreduce(extremes, np.maximum)
        return float(extremes.prod())
