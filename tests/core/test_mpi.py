import pytest

from support.processes import python

pytestmark = pytest.mark.dolfinx

PRELUDE = """
from mpi4py import MPI
from petsc4py import PETSc
import numpy as np, accel, sys
from support.strategies import EVERY
comm = MPI.COMM_WORLD
space = accel.Space(comm=comm)
rates = np.linspace(0.1, 1, 12)
mine = np.array_split(np.arange(12), comm.size - 1)[comm.rank - 1] if comm.rank else np.arange(0)
g = lambda x: np.cos(rates[mine] * x)
x0 = np.zeros(len(mine))
"""


@pytest.mark.ranks
@pytest.mark.parametrize("ranks", [2, 3])
def test_ranks_take_the_serial_steps_though_one_owns_nothing(ranks, tmp_path):
    script = """
def on_vec(x):
    y = x.duplicate()
    y.array[:] = g(x.array)
    return y

for accelerator in EVERY.values():
    serial = accel.solve(lambda x: np.cos(rates * x), np.zeros(12), accelerator=accelerator)
    shared = accel.solve(g, x0, accelerator=accelerator, space=space)
    vec = accel.solve(on_vec, PETSc.Vec().createWithArray(x0, comm=comm), accelerator=accelerator)
    assert np.allclose(shared.residuals[:6], serial.residuals[:6], rtol=1e-6)
    assert np.allclose(shared.x, serial.x[mine]) and np.allclose(vec.x.array, serial.x[mine])

accel.solve(g, x0, space=space, max_evaluations=4, checkpoint=sys.argv[1], raise_on_failure=False)
resumed = accel.solve(g, x0, space=space, resume=sys.argv[1])
assert resumed.residuals == accel.solve(g, x0, space=space).residuals

def edgy(x):
    if (x > 1.05).any():
        raise ValueError("outside")
    return x + 0.2 * (1 - x**3)

assert np.allclose(accel.solve(edgy, x0, space=space).x, 1)

own, whole = accel.Memory(), accel.Memory()
for gain in np.linspace(1, 1.1, 5):
    serial = accel.solve(lambda x: np.cos(gain * rates * x), np.zeros(12), memory=whole)
    shared = accel.solve(lambda x: g(gain * x), x0, space=space, memory=own, checkpoint=sys.argv[1])
    assert np.allclose(shared.residuals[:3], serial.residuals[:3], rtol=1e-3)
    assert np.allclose(shared.x, serial.x[mine])
assert "used the memory of earlier solves" in shared.history[0].events
try:
    print(accel.solve(g, x0, space=space, memory=own if comm.rank else accel.Memory()), "done")
except ValueError as error:
    assert "clear() it" in str(error)
print("done", flush=True)
"""
    done = python("-m", "mpi4py", "-c", PRELUDE + script, tmp_path / "run.ckpt", ranks=ranks)
    assert done.stdout.count("done") == ranks


@pytest.mark.ranks
@pytest.mark.parametrize("collective", [False, True])
def test_an_exception_on_one_rank_ends_all(collective):
    script = f"""
accel.run.consensus._LEAST_PATIENCE = 1.0
calls = iter(range(99))
def faulty(x):
    if next(calls) == 2 and comm.rank == 1:
        raise KeyError("the fault")
    if {collective}:
        comm.Barrier()
    return g(x)
accel.solve(faulty, x0, space=space)
"""
    done = python("-c", PRELUDE + script, ranks=2, check=False, timeout=60)
    assert done.returncode != 0
    assert "the fault" in done.stderr
    assert ("aborting" if collective else "RankError") in done.stderr


@pytest.mark.ranks
def test_a_checkpoint_leaves_the_users_messages_alone_and_a_clean_stop_may_be_slow(tmp_path):
    script = """
import time
accel.run.consensus._LEAST_PATIENCE = 0.2
request = comm.isend("mine", dest=0, tag=5) if comm.rank else None
def callback(step, x):
    if step.evaluation == 3:
        time.sleep(0 if comm.rank else 1.5)
        raise StopIteration
result = accel.solve(g, x0, space=space, checkpoint=sys.argv[1], callback=callback)
assert result.status == "stopped"
print(request.wait() if request else comm.recv(source=1, tag=5))
"""
    assert "mine" in python("-m", "mpi4py", "-c", PRELUDE + script, tmp_path / "a", ranks=2).stdout
