"""Registers the flow problems, the fit of flow curves, and the paper's experiments."""

from typing import Any

import accel
from accel_flow import fit, problems
from accel_flow.engines import use_one_thread
from accel_flow.paper import EXPERIMENTS
from accel_flow.solvers.guard import EnergyGuard


def _operator(problem: Any) -> accel.FixedPointOperator:
    operator: accel.FixedPointOperator = problem.operator()
    use_one_thread()  # Only here, where the process is the command's own
    return operator


@accel.hookimpl
def accel_problems() -> list[accel.ProblemSpec]:
    """Return the problems."""
    offers = [
        ("stokes", "Stokes flow with a manufactured solution", problems.ManufacturedStokes),
        ("bingham-channel", "Bingham flow between parallel plates", problems.BinghamChannel),
        ("bingham-cavity", "Bingham flow in a lid-driven cavity", problems.BinghamCavity),
        ("flow", "Your own mesh and fluid, from a case file", problems.CaseFile),
        ("line", "Pipes, annuli and nozzles in series, in any regime", problems.LineFile),
    ]
    return [accel.ProblemSpec(name, summary, kind, _operator) for name, summary, kind in offers]


@accel.hookimpl
def accel_accelerators() -> list[accel.AcceleratorSpec]:
    """Return the strategy of Newton's iteration."""
    summary = "Plain steps, shortened where an energy would rise (for Newton)"
    return [accel.AcceleratorSpec("energy-guard", summary, EnergyGuard)]


@accel.hookimpl
def accel_experiments() -> list[accel.ExperimentSpec]:
    """Return the experiments."""
    return list(EXPERIMENTS)


@accel.hookimpl
def accel_commands() -> list[accel.CommandSpec]:
    """Return the commands."""
    summary = "Fit fluid laws to a rheometer's file."
    return [accel.CommandSpec("fit", summary, fit.FitCommand, fit.run)]
