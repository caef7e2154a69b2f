"""``accel sweep``, and commands from plugins."""

import codecs
import contextlib
import csv
import shutil

import pytest

from accel.cli import sweep_report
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
    assert "<td>refused</td>" in (tmp_path / "sweep.html").read_text("utf-8")


def test_a_flow_is_swept_through_its_threshold_and_back(cli, case, tmp_path):
    done = cli(
        "sweep flow --vary pressure_gradient=8,3,1,2.5,30,-4 --output", tmp_path, "--case", case
    )
    with (tmp_path / "sweep.csv").open(encoding="utf-8") as file:
        rates = [float(row["duct flow_rate"]) for row in csv.DictReader(file)]
    expected = [*map(buckingham, (8, 3, 1, 2.5, 30)), -buckingham(4)]
    assert (done.status, rates) == (0, pytest.approx(expected, rel=1e-3))
    assert done.out.split()[:4] == ["pressure", "gradient", "flow", "rate"]


@pytest.mark.parametrize(
    ("drive", "values"), [("pressure_gradient", "300,2.2,300"), ("flow_rate", "2e8,1e-3,2e8")]
)
def test_a_far_faster_flow_before_it_changes_no_point(cli, case, drive, values):
    thin = PIPE.replace('"bingham"', '"herschel-bulkley"').replace("pressure_gradient", drive)
    case.write_text(thin.replace("viscosity = 1", "consistency = 1, flow_index = 0.25"))
    for run in cli(f"sweep flow --json --vary {drive}={values} --case", case).json["runs"]:
        alone = cli(f"solve flow --json --set {drive}={run['value']} --case", case).json
        found, expected = run["quantities"], alone["quantities"]
        assert found["duct"] == pytest.approx(expected["duct"], rel=1e-3)
        assert len(found["notices"]) == len(expected["notices"])


def test_under_a_load_each_point_starts_from_the_one_before(cli):
    die = ROOT / "docs/examples/die.toml"
    done = cli("sweep flow --json --vary boundary.inlet.pressure=15e3,16e3 --case", die)
    first, second = (run["quantities"] for run in done.json["runs"])
    assert (first["coarse_linear_solves"] > 0, second["coarse_linear_solves"]) == (True, 0)
    assert second["linear_solves"] < first["linear_solves"]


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


def table_of(folder):
    with (folder / "sweep.csv").open(encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def test_several_keys_give_every_combination_and_a_curve_for_each(cli, case, tmp_path, monkeypatch):
    figures = []
    monkeypatch.setattr(sweep_report, "save_figure", lambda f, p: (figures.append(f), f.savefig(p)))
    vary = "--vary pressure_gradient=3,8 --vary viscosity=1,2,4"
    done = cli(f"sweep flow --accuracy 0.01 {vary} --output", tmp_path, "--case", case)
    found = {
        (float(row["pressure_gradient"]), float(row["viscosity"])): float(row["duct flow_rate"])
        for row in table_of(tmp_path)
    }
    expected = {(push, mu): buckingham(push) / mu for push in (3, 8) for mu in (1, 2, 4)}
    assert (done.status, found) == (0, pytest.approx(expected, rel=0.01))
    curves = {line.get_label(): list(line.get_xdata()) for line in figures[0].axes[0].lines}
    assert curves == {f"viscosity = {mu}": [3, 8] for mu in (1, 2, 4)}


@pytest.mark.parametrize("second", ["pressure_gradient", "duct.pressure_gradient", "flow_rate"])
def test_a_key_that_would_undo_another_is_refused(refused, case, second):
    words = f"sweep flow --vary pressure_gradient=3,8 --vary {second}=4,5 --case"
    assert "would undo" in refused(words, case)


def test_a_duct_s_regime_has_a_column_where_it_changes(cli, case):
    case.write_text(PIPE.replace("viscosity = 1", "viscosity = 1, density = 1"))
    mixed, laminar = (
        cli(f"sweep flow --accuracy 0.1 --vary flow_rate=1,{last} --case", case).out.splitlines()
        for last in (1e5, 2)
    )
    assert [row.split()[-2] for row in mixed[:3]] == ["regime", "laminar", "turbulent"]
    assert "regime" not in laminar[0]


def test_a_bare_key_never_goes_to_the_units(cli, refused, case):
    case.write_text(PIPE + 'units = { flow_rate = "L/s", speed = "mm/s" }')
    done = cli("sweep flow --accuracy 0.1 --json --case", case, "--vary", "flow_rate=1,2 L/s")
    rates = [run["quantities"]["duct"]["flow_rate"] for run in done.json["runs"]]
    assert rates == pytest.approx([1e-3, 2e-3])
    assert "units.speed" in refused("sweep flow --vary speed=1,2 --case", case)


@pytest.mark.parametrize("name", ["=1+1", "+A1", "-µ", "@cmd"])
def test_a_name_stays_text_in_the_table_and_keeps_its_symbols(cli, case, tmp_path, name):
    wall = f'boundary."{name}" = {{ where = "x > 0", velocity = [0, 0, 0] }}'
    case.write_text(
        f'{PIPE}{wall}\nunits.flow_rate = "m³/h"\nboundary.default.velocity = [0, 0, 0]'
    )
    cli("sweep flow --accuracy 0.1 --vary viscosity=1,2 --output", tmp_path, "--case", case)
    assert (tmp_path / "sweep.csv").read_bytes().startswith(codecs.BOM_UTF8)
    head = list(table_of(tmp_path)[0])
    assert "duct flow_rate (m³/h)" in head
    assert any(name in cell for cell in head)
    assert not any(cell.startswith(tuple("=+-@")) for cell in head)


def test_a_value_that_looks_like_a_formula_stays_text(cli, case, tmp_path):
    names = ["=a.toml", "@b.toml"]
    for name in names:
        shutil.copy(case, tmp_path / name)
    with contextlib.chdir(tmp_path):
        cli(
            f"sweep flow --accuracy 0.1 --case {case.name} --output . --vary case={','.join(names)}"
        )
    assert [row["case"] for row in table_of(tmp_path)] == [f"'{name}" for name in names]


def test_the_pump_curve_of_the_readme_rises_and_is_in_the_users_units(cli, tmp_path):
    shutil.copy(ROOT / "docs/examples/mud.toml", tmp_path)
    vary = "flow_rate=50:500:10 gal/min"
    done = cli("sweep flow --case", tmp_path / "mud.toml", "--vary", vary, "--output", tmp_path)
    head, *lines = done.out.splitlines()[:11]
    losses = [float(line.split()[1]) for line in lines]
    assert "(gal/min)" in head
    assert "(psi/1000 ft)" in head
    assert losses == sorted(losses)
    assert losses[7] == pytest.approx(25.25, rel=2e-3)
    assert (tmp_path / "sweep.png").stat().st_size


@pytest.mark.parametrize(
    ("vary", "message"),
    [("omega", "KEY="), ("omga=1,2", '"omega"'), ("points=1:2:3", "whole number"),
     ("omega=1:2:1", "count"), ("omega=1,,2", "empty"), ("omega=7,8", "omega"),
     ("points=1,000", "one value or two"), ("omega=1 m,2", "after the last value")],
)  # fmt: skip
def test_a_bad_variation_gets_one_line(refused, vary, message):
    assert message in refused("sweep h-equation --vary", vary)
