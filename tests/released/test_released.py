"""What each release stored still opens. A folder here has one release's files.

Each line of its runs.txt is a checkpoint, saved after four evaluations or at the end, and the
arguments that made it. The JSON of the same name is what that release printed on resuming it.
"""

import json
import shutil
import zipfile
from pathlib import Path

import pytest

import accel
import accel_flow
from accel.cli.problems import Job
from accel.run.archive import read_part
from accel.run.migrations import upgraded
from accel_flow import migrations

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
# Their equations have changed, so they must end as a new solve does.
CORRECTIONS = {"post.ckpt": 2, "fann.ckpt": 1}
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
    meshes = [run["quantities"].get("meshes", {}).get("unknowns", []) for run in (now, then)]
    # Today's estimate may ask for other meshes from there on, and the steps are the last one's.
    if is_remeshed := meshes[0] != meshes[1] or checkpoint == "annulus.ckpt":
        saved = read_part(Path(checkpoint), "checkpoint", 0)["run"]["operator"]["meshes"]
        assert len({tuple(own[: len(saved["unknowns"]) or 1]) for own in meshes}) == 1
    else:
        assert now["history"][:3] == then["history"][:3]
    assert keys(then) <= keys(now)
    corrections = [n for n in now["quantities"].get("notices", ()) if "with that corrected" in n]
    assert len(corrections) == CORRECTIONS.get(checkpoint, 0)
    if corrections:
        then = cli(f"solve {arguments} --json").json
    names = SOLUTION & then["quantities"].keys()
    found, stored = (
        numbers({name: run["quantities"][name] for name in names}) for run in (now, then)
    )
    assert stored
    # From a9db03d a run starts a new window, and the pressure in a plug shows the path it took.
    noise = (2e-6 if folder.name == "a9db03d" else 1e-6) * max(map(abs, stored))
    if is_remeshed:  # The largest number is the driving pressure.
        found, stored = max(found), max(stored)
        noise = sum(run["quantities"]["estimated_error"] for run in (now, then)) * stored
    assert found == pytest.approx(stored, rel=1e-5, abs=noise)


def test_a_run_that_was_saved_with_its_warm_start_goes_on_from_that():
    flow = accel_flow.read_case(LATEST / "slip.toml")
    resumed = accel_flow.solve(flow, engine="skfem", resume=LATEST / "warm.ckpt").quantities
    fresh = accel_flow.solve(flow, engine="skfem").quantities
    assert resumed["coarse_linear_solves"] == 0 < fresh["coarse_linear_solves"]
    assert resumed["mean_pressure"] == pytest.approx(fresh["mean_pressure"], rel=1e-5, abs=1e-4)


def test_a_resumed_run_saves_in_todays_format_and_that_resumes_too(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(LATEST.with_name("a9db03d"))
    words, path = "solve flow --case post.toml --engine skfem --json", tmp_path / "run"
    first = cli(f"{words} --resume post.ckpt --max-evaluations 6 --checkpoint", path).json
    with zipfile.ZipFile(path) as archive:
        header = json.loads(archive.read("header.json"))
    assert (header["version"], header["accel_version"]) == (2, accel.__version__)
    second = cli(f"{words} --resume", path).json
    assert (second["converged"], second["history"][:5]) == (True, first["history"][:5])
    assert sum("with that corrected" in n for n in second["quantities"]["notices"]) == 2


def test_the_default_is_upgraded_also_inside_the_state_of_a_plugin():
    tree = read_part(LATEST / "bratu-auto.ckpt", "checkpoint", 0)
    alone = upgraded(tree, 1)["run"]["method"]
    tree["run"]["method"] = {"parts": [tree["run"]["method"]]}
    (wrapped,) = upgraded(tree, 1)["run"]["method"]["parts"]
    assert wrapped["continuation"].keys() == alone["continuation"].keys() >= {"ritz", "regime"}


def test_a_flows_state_from_a_later_release_is_refused(cli, refused, tmp_path, monkeypatch):
    words, path = "solve bingham-cavity --cells 4 --engine skfem", tmp_path / "run"
    with monkeypatch.context() as later:
        later.setattr(migrations, "STATE_VERSION", migrations.STATE_VERSION + 1)
        cli(f"{words} --checkpoint", path)
    assert "upgrade accel" in refused(f"{words} --resume", path)


@pytest.mark.parametrize("checkpoint", ["a9db03d/cavity-picard.ckpt", "cba8133/cavity-picard.ckpt"])
def test_an_old_checkpoint_of_another_problem_is_refused(checkpoint, refused):
    words = "solve bingham-cavity --cells 6 --tau-s 4 --engine skfem --resume"
    assert "tau_s=5.0, not 4.0" in refused(words, LATEST.parent / checkpoint)


def test_each_result_file_names_the_version_that_wrote_it(cli, tmp_path):
    cli("solve bingham-cavity --cells 4 --engine skfem --output", tmp_path)
    cli("compare bratu --cells 4 --output", tmp_path)
    cli("sweep bratu --cells 4 --vary strength=1,2 --output", tmp_path)
    cli("fit", LATEST / "curve.csv", "--output", tmp_path)
    cli("reproduce sigma --quick --output", tmp_path)
    files = [path for path in tmp_path.rglob("*.*") if path.suffix != ".csv"]
    assert {path.suffix for path in files} == {".html", ".json", ".png", ".vtu"}
    for path in files:
        if path.suffix == ".json":
            assert json.loads(path.read_text("utf-8"))["accel_version"] == accel.__version__
        else:
            assert f"accel {accel.__version__}".encode() in path.read_bytes()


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


@pytest.mark.parametrize("name", ["hole-first", "hole-last", "pinched-first", "cone"])
def test_a_run_on_a_shape_whose_first_mesh_has_changed_ends_as_a_new_one(name):
    flow = accel_flow.read_case(LATEST / f"{name.split('-')[0]}.toml")
    resumed = accel_flow.solve(flow, engine="skfem", resume=LATEST / f"{name}.ckpt").quantities
    fresh = accel_flow.solve(flow, engine="skfem").quantities
    assert numbers(resumed["force"]) == pytest.approx(numbers(fresh["force"]))
    assert sum("with that corrected" in notice for notice in resumed["notices"]) == 1
