"""Time to solution on the cavity, set-up included, against the usual ways with DOLFINx."""

import dataclasses
import functools
from statistics import geometric_mean, median

import numpy as np

import accel
from accel_flow import BinghamCavity
from benchmarks.report import header, row, target, timed
from support import peers
from support.usual_dolfinx import UsualCavity

CASES = ((2, 1e-4), (5, 1e-4), (5, 1e-8), (10, 1e-8))
# For each ε, NonlinearProblem's (divisor of ε, tolerance of a stage, line search): the quickest at
# h = 1/24 of thirteen mixes of 3 to 100, 1e-2 to 1e-7, and bisection, bt, cp and secant.
CONTINUATIONS = {1e-4: (10, 1e-3, "bisection"), 1e-8: (10, 1e-5, "bt")}


def problem(cells, tau_s, epsilon, **options):
    dim = 2 if isinstance(cells, int) else 3
    probes = [point[:dim] for point in ((0.5, 0.5, 0.5), (0.2, 0.8, 0.8), (0.7, 0.3, 0.9))]
    return BinghamCavity(cells=cells, tau_s=tau_s, epsilon=epsilon, probe=probes, **options)


def compile_forms(cells):
    small = problem(cells, 1, 0.1, iteration="newton")
    usual = UsualCavity(small.flow().mesh, 1, 0.1)
    usual.picard()(usual.rest)
    if usual.dim == 2:
        usual.newton(1e-6, *CONTINUATIONS[1e-4])
    accel.solve(small.operator())


def baseline(case):
    """Return the seconds, evaluations, probes and absolute tolerance of the paper's method."""

    def run():
        usual = UsualCavity(case.flow().mesh, case.tau_s, case.epsilon)
        referee = peers.Referee(usual.picard(), usual.rest, usual.norm, budget=400)
        return usual, referee, peers.race(peers.petsc_anderson, referee)

    seconds, (usual, referee, count) = timed(run)
    return seconds, count, usual.probe(case.probe, referee.x), 1e-8 * referee.first


def ours(case, atol):
    """Solve to the baseline's own tolerance, as a leap would make a relative one looser."""

    def run():
        operator = dataclasses.replace(case, coarse_start=True, reuse_factors=True).operator()
        return operator, accel.solve(operator, rtol=0, atol=atol)

    seconds, (operator, result) = timed(run)
    found = operator.quantities(result.x)
    return seconds, found["linear_solves"], np.array(found["probes"])


def nonlinear_problem(case, atol):
    def run():
        usual = UsualCavity(case.flow().mesh, case.tau_s, case.epsilon)
        return usual, usual.newton(atol, *CONTINUATIONS[case.epsilon], max_solves=200)

    seconds, (usual, count) = timed(run)
    return seconds, count, usual.probe(case.probe)


def shown(run):
    return f"{run[0]:.1f} ({run[1]})" if run[1] else f"stalled after {run[0]:.0f}"


def disagreement(runs):
    return max(np.abs(run[2] - runs[-1][2]).max() for run in runs if run[1])


def picard_step():
    """Seconds for one Picard evaluation at h = 1/64; median of twenty, taken in turns."""
    compile_forms(4)
    case = problem(64, 2, 1e-4)
    operator, usual = case.operator(), UsualCavity(case.flow().mesh, 2, 1e-4)
    maps, points, times = (
        (operator, usual.picard()),
        [operator.initial_guess(), usual.rest],
        ([], []),
    )
    for _ in range(21):
        for i, g in enumerate(maps):
            seconds, points[i] = timed(functools.partial(g, points[i]))
            times[i].append(seconds)
    mine, theirs = (median(seconds[1:]) for seconds in times)
    header("accel", "LinearProblem")
    row(mine, theirs)
    target("accel over LinearProblem", mine / theirs, most=0.75)


def cavity():
    """Seconds (and linear solves on the finest mesh) for the cavity at h = 1/64."""
    compile_forms(4)
    header("τ_s", "ε", "baseline", "NonlinearProblem", "Picard with auto", "Newton")
    gains, leads, gaps = {"picard": [], "newton": []}, [], []
    for tau_s, epsilon in CASES:
        case = problem(64, tau_s, epsilon)
        *base, atol = baseline(case)
        peer = nonlinear_problem(case, atol)
        runs = {name: ours(problem(64, tau_s, epsilon, iteration=name), atol) for name in gains}
        row(tau_s, epsilon, *map(shown, (base, peer, *runs.values())))
        for name, run in runs.items():
            gains[name] += [base[0] / run[0]] * bool(base[1])
        leads.append(peer[0] / runs["newton"][0])
        gaps.append(disagreement([base, peer, *runs.values()]))
    target("Speed-up with Newton", geometric_mean(gains["newton"]), least=10)
    target("Speed-up with Picard and auto", geometric_mean(gains["picard"]), least=2.5)
    target("Least speed-up of Newton on NonlinearProblem", min(leads), least=1)
    target("Largest difference between the runs' probes", max(gaps), most=1e-6)


def cavity_3d():
    """Seconds (and linear solves) for the 3D cavity of 137,481 unknowns."""
    compile_forms((2, 2, 2))
    case = problem((10, 10, 11), 2, 1e-4, grading="chebyshev", split="alfeld", iteration="newton")
    *base, atol = baseline(case)
    newton = ours(case, atol)
    header("baseline", "Newton")
    row(shown(base), shown(newton))
    target("Speed-up with Newton in 3D", base[0] / newton[0], least=8)
    target("Difference between the runs' probes in 3D", disagreement([base, newton]), most=1e-6)


def newton_solves():
    """Newton's most linear solves on the finest mesh, over ε = 1e-2, 1e-6 and 1e-10."""
    stresses, worst = (0.1, 1, 10, 100, 1000), 0
    header("1/h", *(f"τ_s = {tau_s}" for tau_s in stresses))
    for cells in (16, 32, 64, 128):
        counts = []
        for tau_s in stresses:
            cases = (problem(cells, tau_s, e, iteration="newton") for e in (1e-2, 1e-6, 1e-10))
            operators = (case.operator() for case in cases)
            counts.append(max(g.quantities(accel.solve(g).x)["linear_solves"] for g in operators))
        row(cells, *counts)
        worst = max(worst, *counts)
    target("Most linear solves", worst, most=30)


def engines():
    """Seconds for the cavity at h = 1/64 (τ_s = 2, ε = 1e-4) on each engine."""
    header("iteration", "dolfinx", "skfem")
    ratios = []
    for iteration in ("picard", "newton"):
        times = []
        for engine in ("dolfinx", "skfem"):
            ours(problem(4, 2, 1e-4, engine=engine), 1e-6)
            times.append(ours(problem(64, 2, 1e-4, iteration=iteration, engine=engine), 1e-9)[0])
        row(iteration, *times)
        ratios.append(times[1] / times[0])
    target("skfem over dolfinx, at worst", max(ratios), most=4)
