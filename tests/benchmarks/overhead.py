"""What a step costs apart from g."""

import contextlib
import functools
import time
import tracemalloc

import numpy as np

import accel
from accel import kernels
from benchmarks.report import header, row, target, timed
from support import peers
from support.processes import python

DEPTH = 10


def anderson(g, x0):
    accel.solve(g, x0, accelerator=accel.Anderson(DEPTH), rtol=0)


def auto(g, x0):
    accel.solve(g, x0, accelerator=accel.Auto(DEPTH), rtol=0)


def marks(solver, size, steps):
    """Return the times at which a run began, and then entered and left g, in turn."""
    rates, x0, times = np.linspace(0, 0.999, size), np.zeros(size), []

    def g(x):
        times.append(time.perf_counter())
        value = rates * x + 1
        times.append(time.perf_counter())
        if len(times) > 2 * steps:
            raise peers.Finished
        return value

    times.append(time.perf_counter())
    with contextlib.suppress(peers.Finished):
        solver(g, x0)
    assert len(times) > 2 * steps, f"{solver} stopped after {len(times) // 2} evaluations"
    return np.array(times)


def milliseconds(solver, size, steps):
    """Return the mean time between leaving g and entering it again, once the history is full."""
    return 1e3 * float(np.diff(marks(solver, size, steps))[::2][2 * DEPTH + 4 :].mean())


def whole_run(solver, size, steps):
    """Return a run's milliseconds outside g for each step, with its set-up and first touches."""
    return 1e3 * float(np.diff(marks(solver, size, steps))[::2].mean())


def step():
    """Milliseconds for each evaluation at depth 10, apart from g; medians of runs in turns."""
    solvers = {"accel": anderson, "accel's auto": auto, **peers.PEERS}
    header("n", *solvers)
    ratios = {}
    for size, steps, rounds in ((100, 120, 25), (3000, 120, 25), (10**6, 60, 5)):
        measure = whole_run if size == 10**6 else milliseconds
        runs = [[measure(s, size, steps) for s in solvers.values()] for _ in range(rounds)]
        times = dict(zip(solvers, np.median(runs, axis=0).tolist(), strict=True))
        row(size, *times.values())
        ratios[size] = times["accel"] / times["PETSc anderson"]
    print(f"\nWith the {kernels.DESCRIPTION}")
    # The largest size waits for memory, so its figure only guards against a slowdown.
    for size, most in {100: 1.5, 3000: 1, 10**6: 0.85}.items():
        target(f"Over PETSc anderson at n = {size}", ratios[size], most=most)


def growth():
    """Time and memory as n grows."""
    header("n", "accel, ms", "PETSc anderson, ms", "two bare passes, ms")
    shares = []
    for size in (10**6, 3 * 10**6, 10**7):
        block, vector = np.ones((2 * DEPTH, size)), np.ones(size)
        bare = 1e3 * min(timed(functools.partial(np.matmul, block, vector))[0] for _ in range(5))
        del block
        ours = milliseconds(anderson, size, 45)
        row(size, ours, milliseconds(peers.petsc_anderson, size, 45), bare)
        shares.append(ours / size)
    target("Time for each unknown at 1e7 over that at 1e6", shares[-1] / shares[0], most=1.5)
    rates, x0 = np.linspace(0, 0.9999, 10**6), np.zeros(10**6)
    tracemalloc.start()
    accel.solve(
        lambda x: rates * x + 1, x0, accelerator=accel.Anderson(DEPTH), max_evaluations=300,
        raise_on_failure=False,
    )  # fmt: skip
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    target("Peak vectors in 300 steps, g's own included", peak / x0.nbytes, most=2 * DEPTH + 12)


def import_time():
    """Seconds to import, in a new process; best of fifteen."""
    script = "import time; t = time.perf_counter(); import {}; print(time.perf_counter() - t)"
    names = ("accel", "scipy.linalg")
    runs = [[float(python("-c", script.format(name)).stdout) for name in names] for _ in range(15)]
    ours, scipy = np.min(runs, axis=0).tolist()
    header(*names)
    row(ours, scipy)
    target("accel over scipy.linalg", ours / scipy, most=1.3)
