"""``accel sweep``, and commands from plugins."""

import csv
import shutil

import pytest

from accel.cli.problems import Job
from support.processes import ROOT
from support.questions import buckingham

PIPE = """
mesh = { shape = "circle", diameter = 2 }
duct.pressure_gradient = 4
fluid = { law = "bingham", yield_stress = 1, viscosity = 1 }
"""


@pytest.fixture
def case(tmp_path):
    (tmp_path / "pipe.toml").write_text(PIPE)
    return tmp_path / "pipe.toml"


def test_any_problem_can_be_swept_and_a_bad_point_does_not_end_it(cli, tmp_path):
    done = cli("sweep h-equation --points 32 --vary omega=0.5,7,0.9 --json --output", tmp_path)
    means = [run["quantities"].get("mean") for run in done.json["runs"]]
    assert means[::2] == pytest.approx([2 / w * (1 - (1 - w) ** 0.5) for w in (0.5, 0.9)])
    assert (done.status, means[1], "at 7:" in done.err) == (1, None, True)
    assert "class=failed" in (tmp_path / "sweep.html").read_text("utf-8")


def test_a_flow_is_swept_through_its_threshold_and_back(cli, case, tmp_path):
    done = cli(
        "sweep flow --vary pressure_gradient=8,3,1,2.5,30,-4 --output", tmp_path, "--case", case
    )
    with (tmp_path / "sweep.csv").open(encoding="utf-8") as file:
        rates = [float(row["duct flow_rate"]) for row in csv.DictReader(file)]
    expected = [*map(buckingham, (8, 3, 1, 2.5, 30)), -buckingham(4)]
    assert (done.status, rates) == (0, pytest.approx(expected, rel=1e-3))
    assert done.out.split()[:3] == ["pressure_gradient", "duct", "flow_rate"]


def test_an_interrupted_sweep_goes_on_unless_its_case_has_changed(cli, case, tmp_path, monkeypatch):
    words = (
        "sweep flow --accuracy 0.1 --vary fluid.viscosity=1:4:4 --json --output",
        tmp_path,
        "--case",
        case,
    )
    real, runs = Job.run, []

    def counted(job, *arguments, **settings):
        runs.append(job.label)
        if len(runs) == 3:
            raise KeyboardInterrupt
        return real(job, *arguments, **settings)

    monkeypatch.setattr(Job, "run", counted)
    assert (cli(*words).status, cli(*words).status) == (130, 0)
    assert [label[-1] for label in runs] == list("12334")
    case.write_text(PIPE.replace("yield_stress = 1", "yield_stress = 0"))
    assert cli(*words).json["runs"][0]["quantities"]["duct"]["flow_rate"] == pytest.approx(
        1.5708, 1e-3
    )


def test_the_pump_curve_of_the_readme_rises_and_is_in_the_users_units(cli, tmp_path):
    shutil.copy(ROOT / "docs/examples/mud.toml", tmp_path)
    vary = "flow_rate=50:500:10 gal/min"
    done = cli("sweep flow --case", tmp_path / "mud.toml", "--vary", vary, "--output", tmp_path)
    head, *lines = done.out.splitlines()[:11]
    losses = [float(line.split()[1]) for line in lines]
    assert "(gal/min)" in head
    assert "(psi/1000 ft)" in head
    assert losses == sorted(losses)
    assert losses[7] == pytest.approx(593 * 304.8 / 6894.757, rel=2e-3)
    assert (tmp_path / "sweep.png").stat().st_size


@pytest.mark.parametrize(
    ("vary", "message"),
    [("omega", "KEY="), ("omga=1,2", '"omega"'), ("points=1:2:3", "whole number"),
     ("omega=1:2:1", "count"), ("omega=1,,2", "empty"), ("omega=7,8", "omega")],
)  # fmt: skip
def test_a_bad_variation_gets_one_line(refused, vary, message):
    assert message in refused("sweep h-equation --vary", vary)
