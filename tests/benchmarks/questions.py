"""Ducts, onset, inertia and sweeps: their answers and their times."""

import json

import accel
import accel_flow
from benchmarks.report import header, row, target, timed
from support import peers, questions
from support.processes import ROOT
from support.processes import accel as command


def references():
    """Values from closed forms and from the literature."""
    header("case", "error", "allowed", "estimate", "unknowns", "seconds")
    worst = 0.0
    for name, question in (questions.QUICK | questions.SLOW).items():
        seconds, found = timed(question.solve)
        error = question.error(found)
        row(name, error, question.tolerance, found["estimated_error"], found["unknowns"], seconds)
        worst = max(worst, error / question.tolerance)
    target("The largest error over that allowed", worst, most=1)


def annulus():
    """Seconds for an eccentric annulus to 1e-3, and for Newton on the cavity; best of three."""
    cavity = accel_flow.BinghamCavity(cells=64)
    actions = {
        "cavity at h = 1/64": lambda: accel_flow.solve(cavity.flow()).quantities,
        "Bingham annulus": questions.QUICK["eccentric annulus, Bingham"].solve,
        "Newtonian annulus": questions.QUICK["eccentric annulus"].solve,
    }
    header(*actions)
    times = [min(timed(action)[0] for _ in range(3)) for action in actions.values()]
    row(*times)
    target("The Bingham annulus over the cavity", times[1] / times[0], most=1)


def inertia():
    """The Newtonian cavity at h = 1/64, from rest: seconds, and evaluations; – is over 200."""

    def ours(density, iteration, accelerator=None):
        problem = accel_flow.BinghamCavity(cells=64, tau_s=0, density=density, iteration=iteration)
        result = accel.solve(
            problem.operator(), accelerator=accelerator, max_evaluations=200, raise_on_failure=False
        )
        return result.converged and result.evaluations

    def petsc(density):
        g = accel_flow.BinghamCavity(
            cells=64, tau_s=0, density=density, iteration="picard"
        ).operator()
        return peers.race(
            peers.petsc_anderson, peers.Referee(g, g.initial_guess(), g.space().norm, budget=200)
        )

    solvers = {
        "default (Newton)": lambda density: ours(density, None),
        "plain Picard": lambda density: ours(density, "picard", accel.Picard()),
        "Picard with auto": lambda density: ours(density, "picard"),
        "PETSc anderson": petsc,
    }
    header("Re", *solvers)
    for density in (1000, 5000):
        runs = [timed(lambda solve=solve, at=density: solve(at)) for solve in solvers.values()]
        row(density, *(f"{seconds:.1f} ({count})" if count else None for seconds, count in runs))
        default, *others = (seconds if count else float("inf") for seconds, count in runs)
        target(f"The default over the fastest other at Re = {density}", default / min(others), 1)


def sweep():
    """Linear solves, on all meshes, of a sweep of ten points and of ten separate runs."""

    def solves(run):
        found = run["quantities"]
        if "meshes" in found:
            return sum(found["meshes"]["linear_solves"])
        return found["linear_solves"] + found["coarse_linear_solves"]

    header("case", "mesh", "sweep", "separate")
    ratios = {}
    for name, mesh, key, span in [
        ("mud", "adapted", "flow_rate", "50:500:10 gal/min"),
        ("pump", "adapted", "inflow", "5:50:10 mL/s"),
        ("die", "given", "boundary.inlet.pressure", "7000:16000:10"),
    ]:
        case = ROOT / "docs" / "examples" / f"{name}.toml"
        runs = json.loads(
            command("sweep flow --json --case", case, "--vary", f"{key}={span}").stdout
        )
        settings = (f"{key}={run['value']}" for run in runs["runs"])
        alone = (command("solve flow --json --case", case, "--set", one).stdout for one in settings)
        counts = sum(map(solves, runs["runs"])), sum(solves(json.loads(text)) for text in alone)
        row(name, mesh, *counts)
        ratios[name] = counts[0] / counts[1]
    for name, ratio in ratios.items():
        target(f"The sweep over separate runs, {name}", ratio, most=0.55 if name == "die" else 0.5)


def line():
    """Seconds to sweep ten flow rates of the well, and of the mud's one annulus."""

    def swept(problem, name):
        case = ROOT / "docs" / "examples" / f"{name}.toml"
        words = f"sweep {problem} --case", case, "--vary", "flow_rate=50:500:10 gal/min"
        return min(timed(lambda: command(*words))[0] for _ in range(2))

    seconds = swept("line", "well"), swept("flow", "mud")
    header("well", "mud")
    row(*seconds)
    target("The well's time over the mud's", seconds[0] / seconds[1], most=3)
