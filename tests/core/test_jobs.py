"""What a batch job meets: signals, limits on memory, launchers, and other people's files."""

import json
import os
import signal
import stat
import subprocess
import sys
import time

import numpy as np
import pytest

import accel
from accel.system import memory
from accel.toolkit import atomic, inner_loop, require_memory
from support import processes
from support.processes import ENVIRONMENT, command, python

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and files")
SLOW = "solve bingham-cavity --cells 24 --epsilon 1e-8 -a picard --json"


@posix
@pytest.mark.parametrize("ranks", [1, pytest.param(2, marks=pytest.mark.ranks)])
def test_sigterm_saves_writes_and_exits_with_143(tmp_path, ranks):
    path, out = tmp_path / "run.ckpt", tmp_path / "out"
    words = command(
        "-m", "accel", *SLOW.split(), "--checkpoint", path, "--output", out, ranks=ranks
    )
    with subprocess.Popen(
        words, env=ENVIRONMENT, text=True,
        stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.PIPE,
    ) as job:  # fmt: skip
        while not path.exists() and job.poll() is None:
            time.sleep(0.01)
        time.sleep(0.3)
        job.terminate()
        printed, complaints = job.communicate(timeout=120)
    record = json.loads(printed.splitlines()[0])
    assert (record["status"], "interrupted" in complaints) == ("interrupted", True)
    assert job.returncode == 143 or ranks > 1  # A launcher has a status of its own.
    assert {"result.json", "flow.png"} <= {file.name for file in out.iterdir()}
    assert not list(tmp_path.rglob("*partial*"))
    limit = record["evaluations"] + 1
    resumed = processes.accel(SLOW, "--resume", path, "--max-evaluations", limit,
                              ranks=ranks, check=False)  # fmt: skip
    assert json.loads(resumed.stdout)["history"][:-3] == record["history"][:-2]


@posix
def test_sigterm_ends_a_program_only_when_its_checkpoint_has_every_evaluation(tmp_path):
    script = """
import signal, sys, numpy as np, accel, accel.run.checkpoint as saving
saving._QUICK_SECONDS, saving._SPACING = 0, 1e9  # As if saves were slow, and so were rare
def callback(step, x):
    if step.evaluation == 7:
        signal.raise_signal(signal.SIGTERM)
accel.solve(np.cos, 1.0, accelerator=accel.Picard(), checkpoint=sys.argv[1], callback=callback)
"""
    assert python("-c", script, tmp_path / "run", check=False).returncode == -signal.SIGTERM
    calls = []
    result = accel.solve(
        lambda x: calls.append(x) or np.cos(x),
        1.0,
        accelerator=accel.Picard(),
        resume=tmp_path / "run",
    )
    assert result.evaluations - len(calls) == 7


@posix
def test_an_inner_loop_is_interrupted_between_its_rounds(tmp_path):
    rounds = []

    def g(x):
        with inner_loop() as report:
            while not report("working"):
                signal.raise_signal(signal.SIGINT)
                rounds.append("whole")
        return x

    with pytest.raises(accel.Interrupted):
        accel.solve(g, 1.0, checkpoint=tmp_path / "run")
    assert rounds == ["whole"]
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


@pytest.mark.parametrize(
    ("listing", "folder", "limit", "held"),
    [
        ("0::/slurm/job_7/step_0/task_1", "slurm/job_7", "memory.max", "anon"),
        ("4:cpu:/\n3:memory:/slurm/job_7/step_0", "memory/slurm/job_7", "memory.limit_in_bytes",
         "total_rss"),
    ],
)  # fmt: skip
def test_the_guard_sees_a_limit_on_an_ancestor(tmp_path, monkeypatch, listing, folder, limit, held):
    files = {
        "self/cgroup": listing,
        f"{folder}/{limit}": "2000000000",
        f"{folder}/memory.stat": f"{held} 500000000\nfile 900000000",
        f"{folder}/step_0/{limit}": "max",
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    monkeypatch.setattr(memory, "_PROC", tmp_path)
    monkeypatch.setattr(memory, "_CGROUPS", tmp_path)
    require_memory(1.4e9, "this", "ask for more")
    with pytest.raises(MemoryError, match=r"1\.5 GB is free within the job's limit"):
        require_memory(1.6e9, "this", "ask for more")


@pytest.mark.parametrize("rank", [0, 1])
def test_copies_that_share_no_communicator_leave_the_files_to_the_first(tmp_path, rank):
    launched = ENVIRONMENT | {"PMI_RANK": str(rank), "PMI_SIZE": "2"}
    done = processes.accel("solve h-equation --checkpoint", tmp_path / "run", env=launched)
    assert (tmp_path / "run").exists() == ("each solves all" in done.stderr) == (rank == 0)


def test_two_writers_of_one_file_do_not_mix(tmp_path):
    with atomic(tmp_path / "file") as first:
        first.write_text("first")
        with atomic(tmp_path / "file") as second:
            second.write_text("second")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["first"]


@posix
def test_a_checkpoint_keeps_its_link_and_its_mode(tmp_path):
    (real := tmp_path / "real").touch(0o600)
    (link := tmp_path / "link").symlink_to(real)
    first = accel.solve(np.cos, 1.0, checkpoint=link)
    assert (link.is_symlink(), stat.S_IMODE(real.stat().st_mode)) == (True, 0o600)
    assert accel.solve(np.cos, 1.0, resume=real).residuals == first.residuals


@posix
def test_a_checkpoint_that_is_no_regular_file_is_refused_and_kept(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    with pytest.raises(ValueError, match="not a regular file"):
        accel.solve(np.cos, 1.0, checkpoint=pipe)
    assert pipe.is_fifo()


def test_what_a_killed_writer_left_is_removed(tmp_path):
    script = """
import os, pathlib, sys, accel.toolkit
with accel.toolkit.atomic(pathlib.Path(sys.argv[1])): os._exit(0)
"""
    python("-c", script, tmp_path / "run.ckpt")
    assert len(list(tmp_path.iterdir())) == 1
    accel.solve(np.cos, 1.0, checkpoint=tmp_path / "run.ckpt")
    assert [path.name for path in tmp_path.iterdir()] == ["run.ckpt"]


def test_a_plugin_may_print_and_have_optional_hooks(tmp_path, monkeypatch, cli):
    (tmp_path / "chatty.py").write_text(
        "import accel\nprint('hello')\n@accel.hookimpl(optionalhook=True)\ndef accel_later(): ..."
    )
    (installed := tmp_path / "chatty-1.0.dist-info").mkdir()
    (installed / "METADATA").write_text("Name: chatty\nVersion: 1.0\n")
    (installed / "entry_points.txt").write_text("[accel]\nchatty = chatty\n")
    monkeypatch.syspath_prepend(tmp_path)
    done = cli("list --json")
    del sys.modules["chatty"]
    assert (done.json["faults"], done.err) == ([], "hello\n")
