"""The worked cases of the manual, against what mechanics says of them."""

import json
import math
import re
import runpy
from pathlib import Path

import numpy as np
import pytest

from support.processes import ROOT

EXAMPLES = ROOT / "docs" / "examples"
SOLVERS = {"flow": "flow with energy-guard: converged", "line": "line: solved in"}


@pytest.fixture
def handed_on(cli, tmp_path, monkeypatch):
    """Solve an example and check its summary and its page, and return its figures."""
    monkeypatch.setenv("COLUMNS", "80")

    def solve(name, answer, *flags, problem="flow"):
        done = cli(
            f"solve {problem} --output", tmp_path, "--case", EXAMPLES / f"{name}.toml", *flags
        )
        assert (done.status, done.err) == (0, "")
        lines = done.out.splitlines()
        assert re.match(answer, lines[0])
        assert len(lines) <= 25
        assert max(map(len, lines[:-1])) <= 80
        assert lines[-2].startswith(SOLVERS[problem])
        assert f"<p>{lines[0]}</p>" in (tmp_path / "report.html").read_text("utf-8")
        return json.loads((tmp_path / "result.json").read_text("utf-8"))["quantities"]

    return solve


def test_each_example_is_handed_on_here_and_is_short():
    names = re.findall(r'handed_on\(\s*"(\w+)"', Path(__file__).read_text("utf-8"))
    assert sorted(names) == sorted(case.stem for case in EXAMPLES.glob("*.toml"))
    for name in set(names) - {"boom", "die", "orifice", "well"}:
        assert len((EXAMPLES / f"{name}.toml").read_text("utf-8").splitlines()) < 20


def test_the_wall_of_the_die_carries_the_load_on_its_inlet(handed_on):
    found = handed_on("die", r"flow rate out through outlet \(1\.10\d ± 0\.0\d+\)e-5$")
    assert found["force"]["wall"][0] == pytest.approx(8000 * math.pi * 0.02**2, rel=1e-3)
    assert found["flow_rate"]["outlet"] == pytest.approx(-found["flow_rate"]["inlet"])
    assert found["flow_rate"]["outlet"] == pytest.approx(1.102e-5, rel=1e-3)  # As in the manual


def test_the_drag_on_the_cylinder_exceeds_the_plastic_limit_and_there_is_no_lift(handed_on):
    drag, lift = handed_on("cylinder", r"force on cylinder along x 164\.\d+ ± ")["force"][
        "cylinder"
    ]
    limit = 2 * 5 * (4 * math.sqrt(2) + 2 * math.pi)  # Randolph and Houlsby's, for a rough pile
    assert limit < drag == pytest.approx(164.3, rel=1e-3)
    assert abs(lift) < 1e-3 * drag


@pytest.mark.slow
def test_the_bend_passes_a_little_less_than_a_straight_pipe_of_its_length(handed_on):
    found = handed_on("elbow", r"flow rate out through outlet \(6\.\d+ ± ", "--rtol", 1e-4)
    radius, gradient = 0.0625, 15000 / (0.4 + 0.15 * math.pi / 2)
    plug = 2 * 300 / (gradient * radius)
    straight = math.pi * gradient * radius**4 / (8 * 50) * (1 - 4 * plug / 3 + plug**4 / 3)
    assert 0.9 < 2 * found["flow_rate"]["outlet"] / straight < 1


def test_warm_starts_make_the_sweep_cheaper(capsys):
    runpy.run_path(EXAMPLES / "sweep.py")
    _, rates, solves = np.loadtxt(capsys.readouterr().out.splitlines()[1:]).T
    assert (np.diff(rates) < 0).all()
    assert solves[1:].max() < solves[0]


def worked(cli, name, *flags):
    done = cli("solve flow --json --case", EXAMPLES / f"{name}.toml", *flags)
    assert done.status == 0, done.err
    return done.json["quantities"]


def test_the_pump_pressure_gives_its_flow_rate_back(cli, handed_on):
    found = handed_on("pump", r"pressure on inlet 0\.095\d* ± \S+ bar$", "--accuracy", 1e-2)
    pressure = found["mean_pressure"]["inlet"]
    back = worked(cli, "pump", "--accuracy", 1e-2, "--set", f"boundary.inlet.pressure={pressure}")
    assert (pressure, back["flow_rate"]["outlet"]) == pytest.approx((9518, 2e-5), rel=2e-3)


def test_the_walls_of_the_mud_annulus_carry_its_pressure_loss(handed_on):
    found = handed_on("mud", r"pressure gradient 25\.[23] ± 0\.5 psi/1000 ft$")
    area, gradient = math.pi / 4 * (8.5**2 - 5**2) * 0.0254**2, found["duct"]["pressure_gradient"]
    assert sum(force[2] for force in found["force"].values()) == pytest.approx(
        gradient * area, 1e-4
    )
    assert gradient == pytest.approx(571.2, rel=2e-3)


def test_turning_the_drill_pipe_thins_the_mud(cli, handed_on, tmp_path):
    turning = handed_on("drill", r"pressure gradient 47\S+ ± \S+ Pa/m$", "--accuracy", 5e-3)
    still = worked(cli, "drill", "--accuracy", 5e-3, "--set", "boundary.inner.velocity=[0,0]")
    assert turning["duct"]["pressure_gradient"] < still["duct"]["pressure_gradient"]
    assert turning["torque"]["inner"] < 0 == still["torque"]["inner"]
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "Torques are about the origin, but that on inner is about (" in page


def test_the_line_restarts_at_its_cheeger_constant(handed_on):
    cheeger = (4 - math.pi) / (0.5 - math.sqrt(0.1**2 + math.pi * 0.06))
    found = handed_on("restart", r"onset factor 6\.3\d+ ± ", "--onset")
    assert found["onset_factor"] == pytest.approx(0.4 * cheeger, 2e-3)


def test_the_grain_stays_suspended(handed_on):
    found = handed_on("grain", r"onset factor 1\.5\d ± ", "--onset", "--accuracy", 0.02)
    factor = found["onset_factor"]
    weight = 6867 * 4 / 3 * math.pi * 0.005**3
    assert factor * weight == pytest.approx(2 * math.pi * 0.005**2 * 5 / 0.143, rel=0.03)


def test_the_layer_carries_the_concrete_as_the_closed_form_says(handed_on):
    gradient = handed_on("layer", r"pressure gradient 248\S+ ± \S+ Pa/m$")["duct"][
        "pressure_gradient"
    ]
    radii = np.linspace(0, 0.0625, 200_001)
    stress, viscosity = np.where(radii[:, None] < 0.0605, (300, 50), (20, 2.5)).T
    rates = np.maximum(gradient * radii / 2 - stress, 0) / viscosity
    assert np.trapezoid(math.pi * radii**2 * rates, radii) == pytest.approx(30 / 3600, rel=1e-3)


def test_slip_speeds_the_paste(cli, handed_on):
    slipping = handed_on("slip", r"flow rate \(1\.313\d* ± \S+\)e-5 m³/s$")["duct"]["flow_rate"]
    sticking = worked(cli, "slip", "--set", "boundary.default.slip.yield_stress=1e4")
    assert slipping == pytest.approx(1.313e-5, rel=2e-3)
    assert slipping > 2 * sticking["duct"]["flow_rate"]


@pytest.mark.slow
def test_inertia_moves_the_vortex_as_an_independent_solver_has_it(handed_on):
    (probe,) = handed_on("inertia", r"velocity at \(0, 0\): \(-0\.0[78]", "--probe", "0,0")[
        "probes"
    ]
    assert probe == pytest.approx((-0.0797, 0.0241), abs=6e-4)


def test_the_wall_of_the_orifice_carries_the_pressure_on_its_inlet(handed_on):
    found = handed_on("orifice", r"pressure on inlet 0\.06\d+ ± 0\.00\d+ bar$", "--accuracy", 1e-2)
    load = found["mean_pressure"]["inlet"] * math.pi * 0.02**2
    assert found["force"]["wall"][0] == pytest.approx(load, rel=1e-3)


def test_the_booms_concrete_slides_and_shears_as_in_a_pipe_with_slip(handed_on):
    found = handed_on("boom", r"flow rate 54\.\d ± 1\.\d m\^3/h", problem="line")
    wall = found["sections"][0]["pressure_loss"] * 0.125 / (4 * 40)
    plug = 60 / wall
    speed = (wall - 30) / 900 + 0.125 * wall / 400 * (1 - 4 * plug / 3 + plug**4 / 3)
    assert found["flow_rate"] == pytest.approx(speed * math.pi * 0.0625**2, rel=1e-3)


def test_the_wells_annulus_loses_what_the_muds_does_and_adds_that_to_its_density(handed_on):
    found = handed_on("well", r"pump pressure 21\d\d ± 1\d psi \(correlations ", problem="line")
    annulus, psi, ppg = found["sections"][-1], 6894.757, 119.8264
    assert annulus["pressure_loss"] / psi == pytest.approx(9.4 * 25.25, rel=1e-3)
    assert annulus["equivalent_density"] / ppg == pytest.approx(10 + 25.25 / 51.95, rel=1e-4)
