"""Evaluations in sequences of related problems, against warm starts and Kratos's quasi-Newton."""

import contextlib
import functools
import io
import itertools
import json
from statistics import geometric_mean

import numpy as np

import accel
from benchmarks import libraries
from benchmarks.report import header, row, target
from support import sequences
from support.families import plain_loop

BUDGET, PEERS_BUDGET = 3000, 200
SETTINGS = [
    *(
        ("iqnils", {"timestep_horizon": q, "alpha": a})
        for q in (2, 5, 10, 30)
        for a in (0.125, 1.0)
    ),
    *(("mvqn", {"horizon": h, "alpha": a}) for h in (15, 40) for a in (0.125, 1.0)),
]
# Nevo's own starting values
SIGMA = np.diag([0.3302, 2.4526, 0.0163, 0.2441])
PI = np.array([
    [5.4819, 0, 0.2037, 0], [15.8935, -1.2, 0, 2.6342],
    [-0.2506, 0, 0.0511, 0], [1.265, 0, -0.8091, 0],
])  # fmt: skip
NEVOS_TOLERANCE = 1e-12


def ours(memory):
    """Return a solver, which gives the answer and its evaluations, or raises."""

    def solve(g, x0, atol):
        result = accel.solve(g, x0, rtol=0, atol=atol, max_evaluations=BUDGET, memory=memory)
        return result.x, result.evaluations

    return solve


def kratos(name, settings):
    """The same for one of Kratos's accelerators. It gives None for an answer that it misses."""
    with contextlib.redirect_stdout(io.StringIO()):
        from KratosMultiphysics import Parameters
        from KratosMultiphysics.CoSimulationApplication.convergence_accelerators import iqnils, mvqn

    def new():
        return {"iqnils": iqnils, "mvqn": mvqn}[name].Create(Parameters(json.dumps(settings)))

    kept = [new()]

    def solve(g, x0, atol):
        x = x0.ravel()
        for count in range(1, PEERS_BUDGET + 1):
            try:
                w = g(x.reshape(x0.shape)).ravel() - x
                if (norm := np.linalg.norm(w)) <= atol:
                    kept[0].FinalizeSolutionStep()
                    return x.reshape(x0.shape), count
                x = x + kept[0].UpdateSolution(w, x) if np.isfinite(norm) else None
            except ValueError:
                x = None
            if x is None:
                break
        kept[0] = new()
        return None, count

    return solve


def counted(make, solver, reference=None):
    """Return each answer with its evaluations, and the failures, which cost a warm start more."""
    found, failures = [], 0

    def solve(*problem):
        nonlocal failures
        x, count = solver(*problem)
        if x is None:
            x, more = reference[len(found)]
            count, failures = count + more, failures + 1
        found.append((x, count))
        return x

    with np.errstate(all="ignore"):
        sequences.followed(make(), solve)
    return found, failures


def estimation(solvers):
    """Run PyBLP's estimation with a solver for each market. Return its objective and problems."""
    import pyblp

    problem, calls, seen = libraries.nevos_problem(), itertools.count(), []

    def iterate(x0, contraction, callback):
        def g(x):
            return contraction(x)[0]

        x, count = solvers[next(calls) % problem.T](g, x0, NEVOS_TOLERANCE)
        seen.append((g, x0.copy(), count))
        return x, True

    with libraries.quietly():
        results = problem.solve(
            SIGMA, PI, method="1s", delta_behavior="last", iteration=pyblp.Iteration(iterate),
            optimization=pyblp.Optimization("bfgs", {"gtol": 1e-4}),
        )  # fmt: skip
    return results.objective.item(), seen


def memory():
    """Mean evaluations of each solve in a sequence. f counts a peer's failures."""
    (expected, seen), (objective, remembered) = (
        estimation([ours(make()) for _ in range(94)]) for make in (lambda: None, accel.Memory)
    )
    markets = [
        functools.partial(
            sequences.along, lambda own: own[0], seen[market::94], seen[market][1], NEVOS_TOLERANCE
        )
        for market in range(0, 94, 12)
    ]
    related = {name: [make] for name, make in (sequences.TUNING | sequences.HELD_OUT).items()}
    related["Nevo's estimation, 8 markets"] = markets
    table, gaps = {}, []
    for name, makes in (related | {"unrelated": [sequences.unrelated]}).items():
        columns = table[name] = {}
        for make in makes:
            warm = counted(make, ours(None))[0]
            runs = {"warm": (warm, 0), "memory": counted(make, ours(accel.Memory()))}
            runs |= {str(own): counted(make, kratos(*own), warm) for own in SETTINGS}
            for key, (found, failures) in runs.items():
                mean = np.mean([count for _, count in found]) / len(makes)
                columns[key] = columns.get(key, 0) + np.array([mean, failures])
            ours_, theirs = (np.array([x for x, _ in runs[key][0]]) for key in ("memory", "warm"))
            gaps.append(np.abs(ours_ - theirs).max() / np.abs(theirs).max())

    def ratio(key, names=related):
        return geometric_mean(table[name][key][0] / table[name]["warm"][0] for name in names)

    best = [
        min((str(s) for s in SETTINGS if s[0] == kind), key=ratio) for kind in ("iqnils", "mvqn")
    ]
    header("sequence", "warm", "memory", *best)
    for name, columns in table.items():
        cells = (columns[key] for key in ("warm", "memory", *best))
        row(
            name,
            *(f"{mean:.1f}" + f", f{failures:.0f}" * bool(failures) for mean, failures in cells),
        )
    target("Evaluations with a memory, over those of warm starts", ratio("memory"), most=0.5)
    target("The same, held out", ratio("memory", list(related)[len(sequences.TUNING) :]), most=0.5)
    for key in best:
        target(f"Over those of {key}", ratio("memory") / ratio(key), most=1)
    target("On unrelated problems", ratio("memory", ["unrelated"]), most=1.15)
    target("The largest relative difference of the answers", max(gaps), most=1e-4)
    means = [np.mean([count for *_, count in own]) for own in (seen, remembered)]
    print(f"\nPyBLP's whole estimation: {means[0]:.1f} a solve, and with a memory {means[1]:.1f}")
    target("Its objective's relative difference", abs(objective / expected - 1), most=1e-6)


def pitchforks(seeds=range(10_000, 10_500)):
    """Solves that leave the plain loop's branch, in generated sequences through a pitchfork."""
    wrong, solves = np.zeros(2, int), 0
    for seed in seeds:

        def solve(g, x0, atol, own=ours(accel.Memory())):  # noqa: B008  One for each sequence
            expected = plain_loop(g, x0, rtol=1e-7)[0]
            found = [solver(g, x0, atol)[0] for solver in (ours(None), own)]
            wrong[:] += [np.abs(x - expected).max() > 1e-2 for x in found]
            return found[0]

        solves += len(sequences.followed(sequences.pitchfork(seed), solve))
    header("sequences", "solves", "wrong without a memory", "wrong with one")
    row(len(seeds), solves, *wrong.tolist())
    target("The share that is wrong with a memory", wrong[1] / solves, most=2e-3)
