"""The iterative solver on the 3D cavity (τ_s = 2, ε = 1e-3), through the command line."""

import json

import numpy as np

from benchmarks.report import header, row, target
from support.processes import python

WORDS = (
    "solve bingham-cavity --dim 3 --epsilon 1e-3 --rtol 1e-6 --iteration newton "
    "--linear-solver iterative --probe 0.5,0.5,0.5 --probe 0.3,0.4,0.8 --json --cells"
)
# The libraries are loaded first, so that the time is that of set-up and solve.
SCRIPT = """
import resource, accel.cli, accel_flow.engines.dolfinx
from mpi4py import MPI
accel.cli.run()
peak = MPI.COMM_WORLD.reduce(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9)
print(peak or "", end="")
"""
COLUMNS = ("unknowns", "ranks", "seconds", "GB", "linear solves", "Krylov iterations for each")


def solve(cells, count):
    out = python("-c", SCRIPT, *WORDS.split(), cells, ranks=count, timeout=3600).stdout
    record, peak = map(json.loads, out.splitlines())
    assert record["converged"], record["message"]
    found = record["quantities"]
    each = found["krylov_iterations"] / found["linear_solves"]
    row(f"{found['unknowns']:,}", count, record["seconds"], peak, found["linear_solves"], each)
    return {"seconds": record["seconds"], "peak": peak, "each": each, "probes": found["probes"]}


def ranks():
    """One rank against two."""
    header(*COLUMNS)
    one, two = solve(20, 1), solve(20, 2)
    target("Speed-up on two ranks", one["seconds"] / two["seconds"], least=1.5)
    difference = np.abs(np.subtract(one["probes"], two["probes"])).max()
    target("Difference between their probes", difference, most=1e-6)


def million():
    """From thirty thousand unknowns to a million, on two ranks."""
    header(*COLUMNS)
    small, large = solve(10, 2), solve(34, 2)
    target("Peak memory of both ranks, GB", large["peak"], most=12)
    target("Growth of Krylov iterations for each solve", large["each"] / small["each"], most=1.5)
