"""Seconds for whole solves on the suite of maps, set-up included."""

import functools
import time
from statistics import geometric_mean, median

import numpy as np

import accel
from benchmarks.report import target, timed
from support import peers

BUDGET, DEPTHS = 1000, (10, 20)
PLAIN_BUDGET = 20 * BUDGET  # The loop is cheap, and a user would let it run.
LEAST_ROUNDS, LEAST_SECONDS = 3, 1.5


def auto(g, x0):
    return accel.solve(g, x0, accelerator=accel.Auto(), max_evaluations=BUDGET).converged


def is_flow(g):
    return hasattr(g, "space")


def petsc(g, x0, depth):
    if is_flow(g):  # It needs the flow's own norm, beside which the referee costs nothing.
        referee = peers.Referee(g, x0, g.space().norm, budget=BUDGET)
        return peers.race(peers.petsc_anderson, referee, depth=depth)
    return peers.bare_petsc_anderson(g, x0, depth, budget=BUDGET)


def plain(g, x0):
    if is_flow(g):
        return peers.race(peers.plain, peers.Referee(g, x0, g.space().norm, budget=BUDGET))
    return peers.bare_plain(g, x0, budget=PLAIN_BUDGET)


SOLVERS = {"auto": auto, "plain": plain} | {d: functools.partial(petsc, depth=d) for d in DEPTHS}


def seconds(make):
    """Return each solver's median time, or None if it fails. They take turns."""
    times, running = {name: [] for name in SOLVERS}, dict(SOLVERS)
    began, problem = time.perf_counter(), make()
    while len(times["auto"]) < LEAST_ROUNDS or time.perf_counter() - began < LEAST_SECONDS:
        for name, solver in list(running.items()):
            problem = make() if is_flow(problem[0]) else problem  # A flow's map remembers.
            with np.errstate(all="ignore"):
                took, converged = timed(functools.partial(solver, *problem))
            times[name] += [took] * bool(converged)
            if not converged or (name == "plain" and took > 3 * times["auto"][0] + 0.1):
                del running[name]
    return {name: median(found) if found else None for name, found in times.items()}


def judge(times, flows):
    """Hold `auto` to its targets. A peer's failures are left out, which favours the peer."""

    def over(peer, names):
        return [times[name]["auto"] / times[name][peer] for name in names if times[name][peer]]

    others = [name for name in times if name not in flows]
    for title, names in {"all maps": times, "maps that are not flows": others}.items():
        ratio, depth = max((geometric_mean(over(depth, names)), depth) for depth in DEPTHS)
        what = f"Time of auto over PETSc anderson's at its quicker depth ({depth}), {title}"
        target(what, ratio, most=1) if names is times else print(f"\n{what}: {ratio:.3g}")
    print(f"\nTime of auto over the plain loop's: {geometric_mean(over('plain', times)):.3g}")
    target("Time of auto over the plain loop's, at worst", max(over("plain", times)), most=1.2)
