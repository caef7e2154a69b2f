"""The iterative solver on the 3D cavity (τ_s = 2, ε = 1e-3) and in long pipes, and memory."""

import json

import numpy as np

import accel_flow
from benchmarks.report import header, row, target, timed
from support.meshes import pipe
from support.processes import python

WORDS = (
    "solve bingham-cavity --dim 3 --epsilon 1e-3 --rtol 1e-6 --iteration newton "
    "--linear-solver iterative --probe 0.5,0.5,0.5 --probe 0.3,0.4,0.8 --json --cells"
)
# In GB. getrusage would not do: a child inherits the peak of the process that started it.
PEAK = """
def peak():
    with open("/proc/self/status") as status:
        return next(int(line.split()[1]) for line in status if line.startswith("VmHWM")) * 1024e-9
"""
# The libraries are loaded first, so that the time is that of set-up and solve.
SCRIPT = f"""{PEAK}
import accel.cli, accel_flow.engines.dolfinx
from mpi4py import MPI
accel.cli.run()
print(MPI.COMM_WORLD.reduce(peak()) or "", end="")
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


def slender():
    """A Bingham fluid at twice its threshold, in pipes of 21 layers of cells."""
    header(
        "diameters", "asked for", "used", "unknowns", "seconds", "Krylov iterations", "flow rate"
    )
    runs = {}
    for length, kind in [(1000, "direct"), (1000, "auto"), (1000, "iterative"), (10, "iterative")]:
        ends = {"inlet": accel_flow.Pressure(8 * length), "outlet": accel_flow.Pressure(0)}
        flow = accel_flow.Flow(
            pipe(length, layers=21, rings=5),
            accel_flow.Bingham(yield_stress=1, viscosity=1),
            ends | {"default": accel_flow.Velocity((0, 0, 0))},
        )
        seconds, found = timed(
            lambda f=flow, k=kind: accel_flow.solve(f, linear_solver=k).quantities
        )
        runs[length, kind] = seconds, found["krylov_iterations"]
        row(length, kind, found["linear_solver"], found["unknowns"], *runs[length, kind],
            f"{found['flow_rate']['outlet']:.7f}")  # fmt: skip
    target("auto over direct", runs[1000, "auto"][0] / runs[1000, "direct"][0], most=1.5)
    growth = runs[1000, "iterative"][1] / runs[10, "iterative"][1]
    target("Growth of Krylov iterations", growth, most=3)


SWEEP = """
import accel_flow
from mpi4py import MPI
for count in range(1, 51):
    flow = accel_flow.BinghamCavity(cells=64, tau_s=1 + count / 50).flow()
    accel_flow.solve(flow).quantities
    if count in (5, 50):
        pages = MPI.COMM_WORLD.reduce(int(open("/proc/self/statm").read().split()[1]))
        print(pages or "", end=" ")
"""


def sweep_memory():
    """Fifty solves at h = 1/64 in one program on two ranks."""
    fifth, last = map(int, python("-c", SWEEP, ranks=2, timeout=1800).stdout.split())
    target("Memory after the last over that after the fifth", last / fifth, most=1.1)


PEAKS = f"""{PEAK}
import accel.cli, accel_flow.engines.dolfinx, accel_flow.adaptation.operator
from mpi4py import MPI
before = peak()
accel.cli.run()
print(MPI.COMM_WORLD.gather(peak() - before) or "", end="")
"""


def shares():
    """Each rank's peak memory beyond that of its imports, at over 500,000 unknowns."""
    header("unknowns", "ranks", "GB on each")
    peaks = {}
    for count in (1, 4):
        out = python("-c", PEAKS, *WORDS.split(), 27, ranks=count, timeout=3600).stdout
        record, peaks[count] = map(json.loads, out.splitlines())
        assert record["converged"], record["message"]
        row(record["quantities"]["unknowns"], count, ", ".join(f"{gb:.2f}" for gb in peaks[count]))
    target("The most on a rank but the first, over serial", max(peaks[4][1:]) / peaks[1][0], 0.35)
