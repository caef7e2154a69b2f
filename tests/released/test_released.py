"""What each release stored still opens. A folder here has one release's files.

Each line of its runs.txt is a checkpoint, saved after four evaluations or at the end, and the
arguments that made it. The JSON of the same name is what that release printed on resuming it.
"""

import json
import shutil
from pathlib import Path

import pytest

from accel.cli.problems import Job

RUNS = [
    pytest.param(
        listing.parent, *line.split(maxsplit=1),
        id=f"{listing.parent.name}/{line.split()[0]}",
        marks=[pytest.mark.dolfinx] * ("dolfinx" in line),
    )
    for listing in sorted(Path(__file__).parent.glob("*/runs.txt"))
    for line in listing.read_text().splitlines()
]  # fmt: skip
LATEST = Path(__file__).parent / "cba8133"
SOLUTION = {
    "flow_rate",
    "probes",
    "mean",
    "means",
    "weight",
    "maximum",
    "mean_pressure",
    "duct",
    "x",
}


def keys(record, path=""):
    if isinstance(record, list):
        return {key for item in record[:1] for key in keys(item, path)}
    if not isinstance(record, dict):
        return {path}
    return {key for name, item in record.items() for key in keys(item, f"{path}/{name}")}


def numbers(value):
    if isinstance(value, dict):
        return numbers([value[key] for key in sorted(value)])
    return [n for item in value for n in numbers(item)] if isinstance(value, list) else [value]


@pytest.mark.parametrize(("folder", "checkpoint", "arguments"), RUNS)
def test_a_checkpoint_resumes_to_the_same_solution(folder, checkpoint, arguments, cli, monkeypatch):
    monkeypatch.chdir(folder)
    then = json.loads(Path(checkpoint).with_suffix(".json").read_text())
    now = cli(f"solve {arguments} --json --resume {checkpoint}").json
    assert now["converged"]
    if (
        checkpoint == "annulus.ckpt"
    ):  # It was saved on the first mesh, and the steps are the last's.
        assert (
            now["quantities"]["meshes"]["unknowns"][0]
            == then["quantities"]["meshes"]["unknowns"][0]
        )
    else:
        assert now["history"][:3] == then["history"][:3]
    assert keys(then) <= keys(now)
    names = SOLUTION & then["quantities"].keys()
    found, stored = (
        numbers({name: run["quantities"][name] for name in names}) for run in (now, then)
    )
    assert stored
    assert found == pytest.approx(stored, rel=1e-5, abs=1e-6 * max(map(abs, stored)))


def test_a_sweep_is_taken_up_without_solving_again(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(LATEST, tmp_path / "copy"))
    monkeypatch.setattr(Job, "run", lambda *_, **__: pytest.fail("a point was solved again"))
    files = Path("sweep/sweep.json"), Path("sweep/sweep.csv")
    record, table = (path.read_text("utf-8") for path in files)
    done = cli("sweep flow --case slip.toml --vary inflow=1,2 --engine skfem --output sweep")
    then, now = json.loads(record), json.loads(files[0].read_text("utf-8"))
    assert (done.status, files[1].read_text("utf-8")) == (0, table)
    assert keys(then) <= keys(now)
    assert [run["quantities"] for run in now["runs"]] == [run["quantities"] for run in then["runs"]]


def test_a_fit_keeps_its_keys_and_its_numbers(cli):
    then = json.loads((LATEST / "fit.json").read_text("utf-8"))
    now = cli("fit --json", LATEST / "curve.csv").json
    assert keys(then) <= keys(now)
    for old, new in zip(then["curves"], now["curves"], strict=True):
        assert (new["name"], new["law"], new["notices"]) == (
            old["name"],
            old["law"],
            old["notices"],
        )
        assert new["parameters"] == pytest.approx(old["parameters"], rel=1e-6)
