"""Ctrl-C and SIGTERM at any moment, whatever compiled libraries do, and a remesher that dies."""

import json
import os
import signal
import subprocess

import numpy as np
import pytest

import accel
import accel_flow
from accel_flow.meshes import mmg
from support import processes
from support.processes import ENVIRONMENT, command, python
from support.questions import buckingham

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")

PIPE = """
mesh = { shape = "circle", diameter = 2 }
accuracy = 1e-4
duct.pressure_gradient = 4
fluid = { law = "bingham", yield_stress = 1, viscosity = 1 }
"""
STATUS = {"SIGINT": 130, "SIGTERM": 143}


@pytest.fixture
def case(tmp_path):
    (tmp_path / "pipe.toml").write_text(PIPE)
    return tmp_path / "pipe.toml"


def signalled(name, moment, count, words, *more, rank=0, ranks=1):
    arguments = name, moment, count, rank, *words.split(), *more
    return python("-m", "support.signalled", *arguments, ranks=ranks, check=False)


def on_two(*values):
    return pytest.param(*values, 2, marks=pytest.mark.ranks)


@pytest.mark.parametrize(
    ("name", "moment", "count", "rank", "ranks"),
    [
        ("SIGTERM", "set-up", 1, 0, 1), ("SIGINT", "evaluation", 1, 0, 1),
        ("SIGTERM", "evaluation", 4, 0, 1), ("SIGINT", "save", 3, 0, 1),
        ("SIGTERM", "estimate", 2, 0, 1), ("SIGINT", "remesher", 1, 0, 1),
        ("SIGTERM", "remesher", 2, 0, 1), ("SIGINT", "transfer", 1, 0, 1),
        on_two("SIGINT", "evaluation", 4, 1), on_two("SIGTERM", "estimate", 2, 1),
        on_two("SIGTERM", "remesher", 2, 0),
    ],
)  # fmt: skip
@pytest.mark.slow
def test_an_adapting_run_leaves_results_and_a_checkpoint_that_resumes(
    case, tmp_path, cli, name, moment, count, rank, ranks
):
    saved, out = tmp_path / "run.ckpt", tmp_path / "out"
    words = f"solve flow --json --engine {'skfem' if ranks == 1 else 'dolfinx'} --case"
    done = signalled(
        name, moment, count, words, case, "--checkpoint", saved, "--output", out,
        rank=rank, ranks=ranks,
    )  # fmt: skip
    record = json.loads((out / "result.json").read_text())
    assert (done.returncode, record["status"]) == (STATUS[name], "interrupted"), done.stderr
    assert "interrupted" in done.stderr
    assert "Traceback" not in done.stderr
    assert not list(tmp_path.rglob("*partial*"))
    if record["evaluations"]:
        assert (out / "flow.png").stat().st_size
    if moment in ("estimate", "remesher", "transfer"):  # A mesh has been solved to the end.
        assert record["quantities"]["duct"]["flow_rate"] == pytest.approx(buckingham(4), rel=0.05)
    if ranks == 1:
        resumed = cli(words, case, "--resume", saved).json
    else:
        resumed = json.loads(processes.accel(words, case, "--resume", saved, ranks=2).stdout)
    assert resumed["quantities"]["duct"]["flow_rate"] == pytest.approx(buckingham(4), rel=3e-4)


def test_a_signal_waits_for_results_that_are_being_written(case, tmp_path):
    words = "solve flow --accuracy 0.1 --engine skfem --case"
    done = signalled("SIGTERM", "output", 1, words, case, "--output", tmp_path)
    assert done.returncode == 143
    assert json.loads((tmp_path / "result.json").read_text())["converged"]
    assert (tmp_path / "flow.vtu").stat().st_size


@pytest.mark.ranks
def test_a_signal_to_one_rank_before_mpi_has_started_leaves_none_waiting(case):
    done = signalled("SIGTERM", "start of MPI", 1, "solve flow --case", case, rank=1, ranks=2)
    assert (done.returncode, "interrupted" in done.stderr) == (143, True)


def test_the_files_are_written_though_ctrl_c_has_ended_the_reader_of_a_pipe(case, tmp_path):
    reader, writer = os.pipe()
    os.close(reader)
    words = ["SIGINT", "estimate", 1, 0, "solve", "flow", "--case", case, "--output", tmp_path]
    done = subprocess.run(
        command("-m", "support.signalled", *words), env=ENVIRONMENT, stdout=writer, stderr=writer
    )
    os.close(writer)
    assert done.returncode == 130
    assert all((tmp_path / name).stat().st_size for name in ("result.json", "flow.png"))


def test_an_interrupted_sweep_writes_its_table_plot_and_page(case, tmp_path):
    words = "sweep flow --engine skfem --accuracy 0.1 --vary pressure_gradient=4,5,6,7 --case"
    done = signalled("SIGTERM", "set-up", 3, words, case, "--output", tmp_path)
    runs = json.loads((tmp_path / "sweep.json").read_text())["runs"]
    assert (done.returncode, sum(run["converged"] for run in runs)) == (143, 2)
    assert (tmp_path / "sweep.csv").read_text("utf-8-sig").count(",converged") == 2
    assert all((tmp_path / f"sweep.{kind}").stat().st_size for kind in ("png", "html"))


@pytest.mark.parametrize("pause", [0.0, 0.3])
def test_a_library_that_resets_the_handlers_cannot_lose_a_run(tmp_path, pause):
    """Without a pause, the signal comes in the next evaluation. With one, it comes in the same."""
    script = f"""
import os, signal, sys, time, numpy as np, accel
from support.signalled import reset_handlers
calls = []
def g(x):
    calls.append(x)
    if len(calls) == 5:
        reset_handlers()
        time.sleep({pause})
    if len(calls) == (5 if {pause} else 6):
        os.kill(os.getpid(), signal.SIGTERM)
    return np.cos(x)
from accel.run import checkpoint
checkpoint._QUICK_SECONDS, checkpoint._SPACING = 0, 1e9  # Only a signal causes a save.
accel.solve(g, 1.0, accelerator=accel.Picard(), checkpoint=sys.argv[1])
"""
    assert python("-c", script, tmp_path / "run", check=False).returncode == -signal.SIGTERM
    calls = []
    result = accel.solve(
        lambda x: calls.append(x) or np.cos(x), 1.0,
        accelerator=accel.Picard(), resume=tmp_path / "run",
    )  # fmt: skip
    assert result.evaluations - len(calls) >= 4


@pytest.mark.parametrize(
    "solve",
    [
        "accel.solve(g, 1.0)",
        "accel.solve(g, 1.0, checkpoint='run')",
        "accel_flow.solve(accel_flow.read_case('pipe.toml'))",
    ],
)
def test_a_program_keeps_its_own_handlers(case, solve):
    script = f"""
import signal, numpy as np, accel, accel_flow
from support.signalled import reset_handlers
for number in (signal.SIGINT, signal.SIGTERM):
    signal.signal(number, lambda number, frame: print("mine", number))
g = lambda x: (reset_handlers(), np.cos(x))[1]
{solve}
signal.raise_signal(signal.SIGINT)
signal.raise_signal(signal.SIGTERM)
"""
    assert python("-c", script, cwd=case.parent).stdout == "mine 2\nmine 15\n"


def test_a_solve_in_another_thread_does_not_take_the_signal(tmp_path):
    script = """
import signal, sys, threading, numpy as np, accel
def callback(step, x):
    if step.evaluation == 7:
        signal.raise_signal(signal.SIGTERM)
        other = lambda: print(accel.solve(np.cos, 1.0).status.value, flush=True)
        (thread := threading.Thread(target=other)).start()
        thread.join()
import accel.run.checkpoint as saving
saving._QUICK_SECONDS, saving._SPACING = 0, 1e9  # So that the signal waits for a save
accel.solve(np.cos, 1.0, accelerator=accel.Picard(), checkpoint=sys.argv[1], callback=callback)
"""
    done = python("-c", script, tmp_path / "run", check=False)
    assert (done.returncode, done.stdout) == (-signal.SIGTERM, "converged\n")


@pytest.mark.parametrize("every", [False, True])
def test_a_crash_of_the_remesher_leaves_the_run_its_results(case, monkeypatch, every):
    real, calls = mmg._Worker.answer, []

    def crashing(worker, task):
        calls.append(task)
        if every or len(calls) == 1:
            worker.process.kill()
        return real(worker, task)

    monkeypatch.setattr(mmg._Worker, "answer", crashing)
    solution = accel_flow.solve(accel_flow.read_case(case), engine="skfem", raise_on_failure=False)
    assert solution.quantities["duct"]["flow_rate"] == pytest.approx(buckingham(4), rel=0.05)
    assert solution.result.converged != every
    assert ("Mmg crashed" in solution.result.message) == every


def test_a_dead_remesher_does_not_reach_a_programs_fatal_handler_of_broken_pipes(case):
    script = """
import signal, sys, accel_flow
from accel_flow.meshes import mmg
signal.signal(signal.SIGPIPE, signal.SIG_DFL)
real = mmg._Worker.answer
def crashing(worker, task):
    worker.process.kill()
    worker.process.wait()
    return real(worker, task)
mmg._Worker.answer = crashing
flow = accel_flow.read_case(sys.argv[1])
print(accel_flow.solve(flow, engine="skfem", raise_on_failure=False).result.message)
"""
    assert "Mmg crashed" in python("-c", script, case).stdout


def test_without_mmgpy_only_remeshing_says_what_is_missing(case):
    script = "import sys; sys.modules['mmgpy'] = None; from accel.cli import main; main()"
    fixed = python("-c", script, "solve", "bingham-cavity", "--cells=24", "--coarse-start")
    assert "mmgpy" not in fixed.stdout + fixed.stderr
    adapted = python("-c", script, "solve", "flow", "--case", case, check=False)
    assert (adapted.returncode, "needs the package mmgpy" in adapted.stderr) == (1, True)
