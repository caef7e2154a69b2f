"""Other accelerators, each run on the same map with the same stopping test as ours.

The test lives in a wrapper around the map, which ends a peer's run by raising. Each peer's own
tests are switched off, and it gets the settings that make it plain Anderson acceleration.
"""

import contextlib
import warnings

import numpy as np


class Finished(Exception):
    pass


class Referee:
    """Counts evaluations, and stops when ‖g(x) − x‖ ≤ rtol·‖g(x0) − x0‖ or the budget is spent."""

    def __init__(self, g, x0, norm=np.linalg.norm, rtol=1e-8, budget=1000):
        self.g, self.shape, self.norm, self.rtol, self.budget = g, np.shape(x0), norm, rtol, budget
        self.x0 = np.array(x0, float).ravel()
        self.evaluations, self.converged, self.over, self.x = 0, False, False, None

    def __call__(self, x):
        try:
            gx = np.ravel(self.g(x.reshape(self.shape).copy()))
            residual = self.norm(gx - x)
        except (ArithmeticError, ValueError):
            residual = np.nan
        self.evaluations += 1
        if self.evaluations == 1:
            self.first = residual
        self.converged = bool(residual <= self.rtol * self.first)
        if self.converged or not np.isfinite(residual) or self.evaluations >= self.budget:
            self.over, self.x = True, x.copy()
            raise Finished
        return gx


def plain(g, x0, depth=0):
    x = x0.copy()
    while True:
        x = g(x).copy()


def scipy_anderson(g, x0, depth=10, w0=0.01):
    import scipy.optimize  # Not at the top, where the baseline's process would pay for it

    with contextlib.suppress(scipy.optimize.NoConvergence, ValueError, OverflowError):
        scipy.optimize.anderson(
            lambda x: g(x) - x, x0, M=depth, alpha=1.0, w0=w0, line_search=None,
            maxiter=10**6, f_tol=1e-300,
        )  # fmt: skip


def new_snes(kind, residual, size, depth):
    from mpi4py import MPI  # noqa: F401
    from petsc4py import PETSc

    solver = PETSc.SNES().create(PETSc.COMM_SELF)
    solver.setOptionsPrefix("peer_")
    options = PETSc.Options("peer_")
    options["snes_type"], options[f"snes_{kind}_m"] = kind, depth
    solver.setFunction(residual, PETSc.Vec().createSeq(size))
    solver.setFromOptions()
    del options["snes_type"], options[f"snes_{kind}_m"]
    solver.setMaxFunctionEvaluations(10**7)
    return solver


def run_snes(solver, x0):
    """Solve, free the solver, and return its converged reason."""
    from petsc4py import PETSc

    with contextlib.suppress(PETSc.Error):
        solver.solve(None, PETSc.Vec().createWithArray(x0.flatten(), comm=PETSc.COMM_SELF))
    reason = solver.getConvergedReason()
    solver.destroy()
    return reason


def snes(kind, g, x0, depth=10):
    finished = []

    def residual(solver, x, f):
        try:
            np.subtract(x.array_r, x.array_r if finished else g(x.array_r), out=f.array_w)
        except Finished:
            finished.append(True)
            f.zeroEntries()

    solver = new_snes(kind, residual, len(x0), depth)
    solver.setTolerances(max_it=10**6)
    solver.setConvergenceTest(lambda *_: 2 if finished else 0)
    run_snes(solver, x0)


def petsc_anderson(g, x0, depth=10):
    snes("anderson", g, x0, depth)


def petsc_ngmres(g, x0, depth=10):
    snes("ngmres", g, x0, depth)


def kinsol(g, x0, depth=10):
    from sundials4py import core
    from sundials4py import kinsol as kin

    def function(x, out, _):
        try:
            core.N_VGetArrayPointer(out)[:] = g(core.N_VGetArrayPointer(x))
        except Finished:
            return -1
        return 0

    _, context = core.SUNContext_Create(core.SUN_COMM_NULL)
    core.SUNContext_ClearErrHandlers(context)
    x, scale = core.N_VNew_Serial(len(x0), context), core.N_VNew_Serial(len(x0), context)
    core.N_VGetArrayPointer(x)[:], core.N_VGetArrayPointer(scale)[:] = x0, 1
    solver = kin.KINCreate(context)
    kin.KINSetMAA(solver.get(), min(depth, len(x0)))
    kin.KINSetNumMaxIters(solver.get(), 10**6)
    kin.KINInit(solver.get(), function, x)
    kin.KINSetFuncNormTol(solver.get(), 1e-300)
    kin.KINSol(solver.get(), x, kin.KIN_FP, scale, scale)


PEERS = {
    "PETSc anderson": petsc_anderson,
    "PETSc ngmres": petsc_ngmres,
    "KINSOL": kinsol,
    "SciPy": scipy_anderson,
}


def race(peer, referee, **settings):
    """Run a peer to the end, and return its evaluations, or None if it did not converge."""
    with contextlib.suppress(Finished), warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        peer(referee, referee.x0, **settings)
    return referee.evaluations if referee.converged else None


# For the clock, peers run with no referee, whose checks would cost as much as a cheap map.


def bare_petsc_anderson(g, x0, depth=10, rtol=1e-8, budget=1000):
    """Run PETSc's Anderson under its own stopping test. Tell whether it converged."""
    shape = x0.shape

    def residual(solver, x, f):
        point = x.array_r
        np.subtract(point, g(point.reshape(shape).copy()).ravel(), out=f.array_w)

    solver = new_snes("anderson", residual, x0.size, depth)
    solver.setTolerances(rtol=rtol, atol=0, stol=0, max_it=budget - 1)
    solver.setDivergenceTolerance(1e300)
    return run_snes(solver, x0) > 0


def bare_plain(g, x, rtol=1e-8, budget=1000):
    """Run the plain loop. Return its evaluations, or None if it did not converge."""
    enough = None
    for count in range(1, budget + 1):
        following = g(x.copy())
        step = (following - x).ravel()
        square, x = step.dot(step), following
        enough = rtol**2 * square if enough is None else enough
        if not enough < square < np.inf:
            return count if square <= enough else None
    return None
