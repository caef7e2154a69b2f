"""What each release stored still opens. A folder here has one release's files.

Each line of its runs.txt is a checkpoint, saved after four evaluations, and the arguments that
made it. The JSON of the same name is what that release printed on resuming it.
"""

import json
from pathlib import Path

import pytest

RUNS = [
    pytest.param(
        listing.parent, *line.split(maxsplit=1),
        id=f"{listing.parent.name}/{line.split()[0]}",
        marks=[pytest.mark.dolfinx] * ("dolfinx" in line),
    )
    for listing in sorted(Path(__file__).parent.glob("*/runs.txt"))
    for line in listing.read_text().splitlines()
]  # fmt: skip
SOLUTION = {"flow_rate", "probes", "mean", "means", "weight", "maximum", "mean_pressure"}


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
    assert now["history"][:3] == then["history"][:3]
    assert keys(then) <= keys(now)
    names = SOLUTION & then["quantities"].keys()
    found, stored = (
        numbers({name: run["quantities"][name] for name in names}) for run in (now, then)
    )
    assert stored
    assert found == pytest.approx(stored, rel=1e-5, abs=1e-6 * max(map(abs, stored)))
