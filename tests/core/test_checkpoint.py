import dataclasses
import json
import signal
import subprocess
import time
import zipfile
from pathlib import Path

import numpy as np
import pytest

import accel
from accel_flow import BinghamCavity
from support import suite
from support.processes import ENVIRONMENT, command
from support.strategies import EVERY


class Killed(BaseException):
    pass


def killed_at(evaluation, *arguments, **settings):
    def callback(step, x):
        if step.evaluation == evaluation:
            raise Killed

    with pytest.raises(Killed):
        accel.solve(*arguments, callback=callback, **settings)


def story(result):
    return [dataclasses.replace(step, seconds=0) for step in result.history]


@pytest.fixture
def path(tmp_path, monkeypatch):
    # On a busy machine, one slow save would put off the next ones.
    monkeypatch.setattr("accel.run.checkpoint._QUICK_SECONDS", float("inf"))
    return tmp_path / "run.ckpt"


@pytest.mark.parametrize("accelerator", EVERY.values(), ids=EVERY)
@pytest.mark.parametrize("stop", [1, 2, 3, 14])
def test_a_resumed_run_ends_exactly_like_an_uninterrupted_one(accelerator, stop, path):
    g, x0 = suite.network(2, 30, 1.0)
    whole = accel.solve(g, x0, accelerator=accelerator, rtol=1e-13)
    killed_at(stop, g, x0, accelerator=accelerator, rtol=1e-13, checkpoint=path)
    calls = []
    resumed = accel.solve(
        lambda x: calls.append(0) or g(x), x0, accelerator=accelerator, rtol=1e-13, resume=path
    )
    assert story(resumed) == story(whole)
    assert np.array_equal(resumed.x, whole.x)
    assert len(calls) <= whole.evaluations - 1 + (stop == 1)


@pytest.mark.parametrize(
    "settings",
    [
        {"cells": 8},
        {"cells": 8, "iteration": "newton", "epsilon": 0.1},
        {"cells": 8, "epsilon": 0.1, "reuse_factors": True},
        pytest.param(
            {"cells": 8, "iteration": "newton", "linear_solver": "iterative"},
            marks=pytest.mark.dolfinx,
        ),
    ],
)
def test_a_flow_resumes_with_what_its_operator_remembers(settings, path, monkeypatch):
    monkeypatch.setattr("accel_flow.solvers.shortcuts._LARGE", 0)  # So that factorizations are kept
    problem = BinghamCavity(**settings)
    whole = accel.solve(operator := problem.operator())
    killed_at(5, problem.operator(), checkpoint=path)
    resumed = accel.solve(again := problem.operator(), resume=path)
    assert resumed.residuals == pytest.approx(whole.residuals, rel=1e-6)
    assert (
        again.quantities(resumed.x)["factorizations"]
        == operator.quantities(whole.x)["factorizations"]
    )


def test_a_run_that_hit_its_limit_goes_on_with_a_higher_one(path):
    g, x0 = suite.jacobi()
    accel.solve(g, x0, max_evaluations=7, checkpoint=path, raise_on_failure=False)
    assert story(accel.solve(g, x0, resume=path, checkpoint=path)) == story(accel.solve(g, x0))


def test_a_checkpoint_of_another_run_is_refused_by_name(path):
    x0 = np.zeros(3)
    killed_at(3, np.cos, x0, checkpoint=path)
    others = {
        "another problem": (lambda x: np.cos(1.001 * x), x0, None),
        r"shape \(3,\), not": (np.cos, np.zeros(4), None),
        "start": (np.cos, x0 + 1, None),
        "is Auto, not Anderson": (np.cos, x0, accel.Anderson()),
        "depth=20, not 2": (np.cos, x0, accel.Auto(2)),
    }
    saved = path.read_bytes()
    for message, (g, start, accelerator) in others.items():
        with pytest.raises(ValueError, match=f"run.ckpt.*{message}"):
            accel.solve(g, start, accelerator=accelerator, resume=path, checkpoint=path)
    assert path.read_bytes() == saved


def test_a_damaged_checkpoint_is_refused_by_name(path):
    killed_at(3, np.cos, np.zeros(3), checkpoint=path)
    data = path.read_bytes()
    middle = len(data) // 2
    cuts = [data[:size] for size in range(0, len(data), 97)]
    for damaged in [*cuts, data[:middle] + bytes([data[middle] ^ 1]) + data[middle + 1 :]]:
        path.write_bytes(damaged)
        with pytest.raises(ValueError, match=r"run\.ckpt.* truncated"):
            accel.solve(np.cos, np.zeros(3), resume=path)


def test_a_checkpoint_from_a_later_release_says_so(path):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("header.json", json.dumps({"format": "accel checkpoint", "version": 3}))
    with pytest.raises(ValueError, match=r"format version 3.* upgrade accel"):
        accel.solve(np.cos, 0.0, resume=path)


def test_a_file_that_is_no_checkpoint_is_not_overwritten(path):
    path.write_text("thesis")
    with pytest.raises(ValueError, match="another name"):
        accel.solve(np.cos, 0.0, checkpoint=path)
    assert path.read_text() == "thesis"


def test_a_save_that_fails_halfway_keeps_the_last_checkpoint(path, monkeypatch):
    killed_at(3, np.cos, np.zeros(3), checkpoint=path)
    saved = path.read_bytes()
    monkeypatch.setattr(np, "savez", lambda file, **_: (file.write(b"part"), 1 / 0))
    with pytest.raises(ZeroDivisionError):
        accel.solve(np.cos, np.zeros(3), checkpoint=path, resume=path)
    assert (path.read_bytes(), list(path.parent.iterdir())) == (saved, [path])


@pytest.mark.parametrize("name", ["auto", "anderson", "ngmres", "squarem", "picard"])
def test_checkpoints_of_format_version_1_still_resume(name):
    stored = Path(__file__).with_name("checkpoints") / f"{name}-v1.ckpt"
    result = accel.solve(np.cos, np.arange(4) / 4, accelerator=EVERY[name], resume=stored)
    fresh = accel.solve(np.cos, np.arange(4) / 4, accelerator=EVERY[name])
    same = 4 if name == "auto" else 5  # The default starts a new window at the saved point.
    assert result.residuals[:same] == pytest.approx(fresh.residuals[:same], rel=1e-6)
    assert result.x == pytest.approx(0.7390851332151607)


@pytest.mark.parametrize("interruption", ["SIGKILL", "SIGINT"])
def test_the_command_resumes_after_a_signal(interruption, path, cli, refused):
    words = "solve h-equation --points 32 --omega 1 -a picard --json --max-evaluations"
    process = subprocess.Popen(
        command("-m", "accel", *words.split(), 10**6, "--checkpoint", path),
        stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, env=ENVIRONMENT,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )  # fmt: skip
    while not path.exists() and process.poll() is None:
        time.sleep(0.01)
    time.sleep(0.1)
    process.send_signal(getattr(signal, interruption))
    out = process.communicate()[0]
    if interruption == "SIGINT":
        assert (process.returncode, json.loads(out)["status"]) == (130, "interrupted")
    assert (
        cli(words, 2000, "--resume", path).json["residuals"] == cli(words, 2000).json["residuals"]
    )
    assert "omega=1.0, not 0.5" in refused(words, 2000, "--omega", 0.5, "--resume", path)
    assert "is h-equation, not bratu" in refused("solve bratu --resume", path)


@pytest.mark.parametrize(
    ("change", "message"),
    [({"space": accel.Space(1e-20)}, "its norm"), ({"bounds": (None, 0.5)}, "feasible set")],
)
def test_a_resume_in_another_norm_or_outside_its_bounds_is_refused(path, change, message):
    accel.solve(np.cos, 0.0, checkpoint=path, max_evaluations=3, raise_on_failure=False)
    with pytest.raises(ValueError, match=message):
        accel.solve(np.cos, 0.0, resume=path, **change)
