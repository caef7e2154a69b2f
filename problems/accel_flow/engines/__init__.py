"""The engines, which alone know a finite element library, and the choice between them."""

import importlib
import os

from accel.toolkit import handlers_kept, launched_ranks, world
from accel_flow.engines.backend import Engine
from accel_flow.meshes.mesh import Mesh
from accel_flow.model.options import Options

_INSTALL = (
    'install the "dolfinx" extra (pip install ".[dolfinx]" in a clone; Linux x86-64, '
    "Python 3.12 or newer) or conda's fenics-dolfinx"
)
_OWN_LAUNCHER = (
    "use the launcher of the MPI that mpi4py has: the mpiexec beside python, if pip installed it"
)


def choose_engine(options: Options) -> str:
    """Return the name of the engine to use, or raise a ValueError that says what to install."""
    needs = {
        "--engine dolfinx": options.engine == "dolfinx",
        "running under MPI": launched_ranks()[1] > 1,
        "the iterative linear solver": options.linear_solver == "iterative",
        "--petsc-options": bool(options.petsc_options),
    }
    need = next((what for what, wanted in needs.items() if wanted), None)
    if options.engine == "skfem":
        if need:
            raise ValueError(
                f"{need} needs the dolfinx engine: drop --engine skfem, and {_INSTALL}"
            )
        return "skfem"
    try:
        with handlers_kept():  # MPI and PETSc take SIGTERM and others as they start.
            _start_mpi()
            importlib.import_module("accel_flow.engines.dolfinx")
    except (ImportError, OSError, RuntimeError) as error:
        if need:
            raise ValueError(f"{need} needs DOLFINx ({error}); {_INSTALL}") from error
        return "skfem"
    if (count := launched_ranks()[1]) > 1 and world() is None:
        raise ValueError(f"{count} ranks were started, but MPI sees only one; {_OWN_LAUNCHER}")
    return "dolfinx"


def _start_mpi() -> None:
    """Initialize MPI, unless it would abort because the launcher belongs to another MPI."""
    if "PMIX_RANK" not in os.environ:
        return
    import mpi4py

    mpi4py.rc.initialize, mpi4py.rc.finalize = False, True
    from mpi4py import MPI

    if MPI.Is_initialized():
        return
    if MPI.get_vendor()[0] == "MPICH" and "pmix" not in MPI.Get_library_version().lower():
        raise ValueError(
            "the launcher speaks PMIx, as Open MPI's does, and this MPICH does not; "
            + _OWN_LAUNCHER
        )
    MPI.Init_thread()


def make_engine(name: str, mesh: Mesh, element: str) -> Engine:
    """Put the named engine's finite elements on a mesh."""
    if name == "dolfinx":
        from accel_flow.engines.dolfinx import DolfinxEngine

        return DolfinxEngine(mesh, element)
    from accel_flow.engines.skfem import SkfemEngine

    return SkfemEngine(mesh, element)


def use_one_thread() -> None:
    """Give each BLAS in this process one thread, unless the user has chosen a number.

    NumPy, SciPy and PETSc each bring their own, and their idle threads spin against each other.
    """
    from threadpoolctl import threadpool_limits

    if not {"OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"} & set(os.environ):
        threadpool_limits(1)
