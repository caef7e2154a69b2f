"""Other builds of PETSc, other launchers, and what each rank holds."""

import json

import pytest

from support.processes import ENVIRONMENT, ROOT, accel, python

pytestmark = pytest.mark.dolfinx

CAVITY = "solve bingham-cavity --cells 6 --iteration newton --json"
RUN = "\nimport accel.cli; accel.cli.main()"


def test_a_precision_that_mumps_refuses_is_no_crash():
    done = accel(CAVITY, "--petsc-options", "-pc_precision half", check=False)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)


def test_a_petsc_without_single_precision_uses_double():
    script = """
import accel_flow.engines.dolfinx
from accel_flow.engines import mumps
from accel_flow.solvers import shortcuts
shortcuts._LARGE, mumps._OPTIONS[mumps.Robustness.SINGLE]["pc_precision"] = 0, "half"
"""
    assert json.loads(python("-c", script + RUN, *CAVITY.split()).stdout)["converged"]


def test_a_complex_build_is_passed_over_or_named():
    script = "import mpi4py.MPI, dolfinx, petsc4py.PETSc as P; P.ScalarType = complex" + RUN
    record = json.loads(python("-c", script, *CAVITY.split()).stdout)
    assert (record["converged"], record["quantities"]["engine"]) == (True, "skfem")
    done = python("-c", script, *CAVITY.split(), "--engine", "dolfinx", check=False)
    assert (done.returncode, "built for complex128" in done.stderr) == (2, True)


def test_mumps_short_of_memory_says_so(cli):
    done = cli("solve bingham-cavity --cells 40 --petsc-options", "-mat_mumps_icntl_23 1")
    assert (done.status, "short of memory" in done.err) == (1, True)


@pytest.mark.parametrize("more", [{}, {"PMIX_RANK": "0", "PMIX_NAMESPACE": "job"}])
def test_another_mpis_launcher_is_named(more):
    launched = ENVIRONMENT | {"OMPI_COMM_WORLD_RANK": "0", "OMPI_COMM_WORLD_SIZE": "2"} | more
    done = accel(CAVITY, env=launched, check=False)
    assert (done.returncode, "use the launcher of the MPI" in done.stderr) == (2, True)


@pytest.mark.ranks
def test_only_the_first_rank_reads_and_holds_the_whole_mesh():
    script = """
import gc, sys, accel, accel_flow
from mpi4py import MPI
comm = MPI.COMM_WORLD
if comm.rank:
    accel_flow.case.reader.read_mesh = None
flow = accel_flow.read_case(sys.argv[1], comm=comm)
solution = accel_flow.solve(flow, accuracy=3e-3)
assert abs(solution.quantities["flow_rate"]["outlet"] / 1.1022e-5 - 1) < 3e-3
most = max(len(item.cells) for item in gc.get_objects() if isinstance(item, accel_flow.Mesh))
first, *others = comm.allgather(most)
assert max(others) < 0.4 * first, (first, others)
"""
    python("-m", "mpi4py", "-c", script, ROOT / "docs/examples/die.toml", ranks=3)


@pytest.mark.ranks
def test_a_sweep_frees_the_solvers_of_earlier_solves():
    script = """
import accel_flow
from mpi4py import MPI
sizes = []
for count in range(9):
    accel_flow.solve(accel_flow.BinghamCavity(cells=32, tau_s=0).flow()).quantities
    sizes.append(MPI.COMM_WORLD.allreduce(int(open("/proc/self/statm").read().split()[1])))
assert sizes[-1] < 1.1 * sizes[2], sizes
"""
    python("-m", "mpi4py", "-c", script, ranks=2)
