"""What a step costs apart from g."""

import functools
import time
import tracemalloc

import numpy as np

import accel
from benchmarks.report import header, row, target, timed
from support import peers
from support.processes import python

DEPTH = 10


def anderson(g, x0):
    accel.solve(g, x0, accelerator=accel.Anderson(DEPTH), rtol=0)


def milliseconds(solver, size, steps):
    """Return the mean time between leaving g and entering it again, once the history is full."""
    rng, rates, marks = np.random.default_rng(0), np.linspace(0, 0.999, size), []

    def g(x):
        entered = time.perf_counter()
        # Ten unknowns would be solved in ten steps, so there the map is stirred.
        value = rates * x + 1 if size > 100 else rates * np.sin(x) + rng.random(size)
        marks.append((entered, time.perf_counter()))
        if len(marks) > steps:
            raise peers.Finished
        return value

    try:
        solver(g, np.zeros(size))
    except peers.Finished:
        pass
    finally:
        assert len(marks) > steps, f"{solver} stopped after {len(marks)} evaluations"
    entered, left = np.array(marks[2 * DEPTH + 4 :]).T
    return 1e3 * float(np.mean(entered[1:] - left[:-1]))


def step():
    """Milliseconds for each evaluation at depth 10, apart from g; best of three runs."""
    solvers = {"accel": anderson, **peers.PEERS}
    header("n", *solvers)
    times = {}
    for size, steps in ((10**6, 70), (10, 180)):
        runs = [
            [milliseconds(solver, size, steps) for solver in solvers.values()] for _ in range(3)
        ]
        times[size] = dict(zip(solvers, np.min(runs, axis=0).tolist(), strict=True))
        row(size, *times[size].values())
    ours = times[10**6].pop("accel")
    target("Over the fastest peer at n = 1e6", ours / min(times[10**6].values()), most=0.75)
    target("Over SciPy at n = 10", times[10]["accel"] / times[10]["SciPy"], most=1)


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
