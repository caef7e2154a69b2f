"""Sections in series."""

import csv
import dataclasses
import re
import tomllib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq

import accel_flow as af
from accel_flow.case.bare_numbers import on_bare_numbers
from accel_flow.hydraulics.solved_curve import SolvedCurve
from accel_flow.meshes.mesh import scaled
from accel_flow.results.pictures.line import pressure_along
from support.meshes import scattered_square, write_msh
from support.processes import ROOT

WELL, G = ROOT / "docs/examples/well.toml", 9.80665
PASTE = """
flow_rate = 0.002
outlet_pressure = 5e4
fluid = {law = "bingham", yield_stress = 20, viscosity = 0.5, density = 1500}
[[section]]
name = "down"
shape = "circle"
diameter = 0.1
length = 100
rise = -30
[[section]]
name = "valve"
loss = 4
diameter = 0.05
[[section]]
name = "up"
shape = "circle"
diameter = 0.06
length = 50
rise = 50
"""
ANNULUS = """
[[section]]
shape = "annulus"
outer_diameter = 0.2
inner_diameter = 0.1
length = {}
"""
PIPE = """
[[section]]
shape = "circle"
diameter = {}
length = {}
"""
WATER = 'flow_rate = 0.002\nfluid = {law = "newtonian", viscosity = 1e-3, density = 1000}'
MUD = """
flow_rate = 0.002
fluid = {law = "bingham", yield_stress = 10, viscosity = 0.02, density = 1200}
"""
FANN = """
flow_rate = 1e-5
[fluid]
law = "herschel-bulkley"
fann = {600 = 74, 300 = 50, 200 = 41, 100 = 30, 6 = 12, 3 = 10}
density = 1200
"""


@pytest.fixture
def case(tmp_path):
    def written(text=PASTE):
        (path := tmp_path / "line.toml").write_text(text, "utf-8")
        return path

    return written


def solved(path, *overrides):
    return af.solve_line(af.read_line(path, overrides=overrides)).quantities


def buckingham(diameter, length, stress=20, viscosity=0.5):
    def flow_rate(wall):
        plug = stress / wall
        return np.pi * diameter**3 * wall / (32 * viscosity) * (1 - 4 * plug / 3 + plug**4 / 3)

    return 4 * length / diameter * brentq(lambda wall: flow_rate(wall) - 0.002, stress, 1e4)


def test_a_laminar_line_has_its_closed_forms_and_either_drive_gives_the_other(case):
    found = solved(path := case())
    losses = [
        buckingham(0.1, 100),
        4 * 750 * (0.002 / (np.pi * 0.025**2)) ** 2,
        buckingham(0.06, 50),
    ]
    pump, foot = 5e4 + sum(losses) + 1500 * G * 20, 5e4 + losses[2] + 1500 * G * 50
    assert [own["pressure_loss"] for own in found["sections"]] == pytest.approx(losses, rel=1e-6)
    assert (found["pump_pressure"], found["power"]) == pytest.approx((pump, 0.002 * pump), rel=1e-6)
    last = found["sections"][2]
    assert (last["pressure"], last["equivalent_density"]) == pytest.approx((foot, foot / (50 * G)))
    assert found["restart_pressure"] == pytest.approx(5e4 + 1500 * G * 20 + 80 * (1000 + 50 / 0.06))
    assert found["range"] == [found["pump_pressure"]] * 2
    assert solved(path, f"pump_pressure={pump}")["flow_rate"] == pytest.approx(0.002, rel=1e-5)


def sliding(wall, diameter, slip_stress, friction, exponent, stress=20, viscosity=0.5):
    """Return a pipe's flow rate at a wall stress, by Buckingham's formula and the slip."""
    plug = min(stress / wall, 1)
    shear = diameter * wall / (8 * viscosity) * (1 - plug) ** 2 * (3 + 2 * plug + plug**2) / 3
    return (
        np.pi
        * diameter**2
        / 4
        * (shear + (max(wall - slip_stress, 0) / friction) ** (1 / exponent))
    )


@given(st.floats(0, 40), st.floats(100, 1e4), st.floats(0.5, 2), st.floats(-3, 0.3), st.booleans())
def test_a_pipe_with_slip_has_its_closed_form_on_either_side_of_each_yield_stress(
    tmp_path_factory, at_wall, friction, exponent, digits, is_near_the_greater
):
    slip = f"slip = {{yield_stress = {at_wall}, friction = {friction}, exponent = {exponent}}}"
    path = tmp_path_factory.mktemp("slip") / "line.toml"
    path.write_text(MUD.replace("10,", "20,").replace("0.02", "0.5") + PIPE.format(0.1, 50) + slip)
    wall = sorted([at_wall, 20])[is_near_the_greater] + 20 * 10**digits
    rate = sliding(wall, 0.1, at_wall, friction, exponent)
    pushed, pumped = solved(path, f"pump_pressure={2000 * wall}"), solved(path, f"flow_rate={rate}")
    assert pushed["flow_rate"] == pytest.approx(rate, rel=1e-5, abs=0)
    assert pumped["pump_pressure"] == pytest.approx(2000 * wall, rel=1e-6)
    assert pumped["restart_pressure"] == pytest.approx(2000 * min(at_wall, 20))


@pytest.mark.parametrize("wall", [9.95, 10.05, 10.2])
@pytest.mark.slow
def test_a_solved_curve_is_not_interpolated_across_the_knee_where_its_plug_shears(case, wall):
    pipe = PIPE.format(0.1, 50) + "slip = {yield_stress = 1, friction = 200}"
    line = af.read_line(case(MUD + pipe), overrides=[f"pump_pressure={2000 * wall}"])
    (run,), sides = line.sections, {"default": af.Velocity((0, 0), slip=line.sections[0].slip)}
    flow = af.Flow(
        af.circle(0.1), line.fluid.fluid, sides, duct=af.Duct(flow_rate=1), accuracy=1e-3
    )
    meshed = dataclasses.replace(line, sections=[dataclasses.replace(run, flow=flow, slip=None)])
    found, exact = af.solve_line(meshed).quantities, sliding(wall, 0.1, 1, 200, 1, 10, 0.02)
    assert abs(found["flow_rate"] - exact) < 2 * found["errors"]["flow_rate"] < 0.05 * exact


@pytest.mark.parametrize(("exponent", "above"), [(0.8, 3e-3), (1.2, 3e-3), (2, 3e-3), (3, 1e-3)])
def test_a_plug_that_only_just_slides_has_the_speed_of_its_walls_law(case, exponent, above):
    slip = f"slip = {{yield_stress = 3, friction = 100, exponent = {exponent}}}"
    found = solved(case(MUD + ANNULUS.format(50) + slip), f"pump_pressure={6000 * (1 + above)}")
    exact = np.pi * 0.0075 * (0.03 * above) ** (1 / exponent)
    assert abs(found["flow_rate"] - exact) < 2 * found["errors"]["flow_rate"] < 0.05 * exact


@pytest.mark.slow
def test_either_drive_gives_the_same_error_with_slip(case):
    path = case(MUD + ANNULUS.format(50) + "slip = {friction = 700}")
    pumped, faster = (solved(path, f"flow_rate={rate}") for rate in (0.004, 0.0042))
    slope = (faster["pump_pressure"] - pumped["pump_pressure"]) / 0.0002
    pushed = solved(path, f"pump_pressure={pumped['pump_pressure']}")
    assert pushed["errors"]["flow_rate"] * slope > 0.5 * pumped["errors"]["pump_pressure"]
    assert abs(pushed["flow_rate"] - 0.004) < 2 * pushed["errors"]["flow_rate"]


@pytest.mark.slow
def test_a_pipe_that_slips_round_in_a_gel_leaves_the_outer_wall_to_hold_it(case):
    turning = "rotation = 6\nslip = {yield_stress = 4, friction = 5}"
    path = case(MUD + ANNULUS.format(100) + turning)
    around = (4 + 5 * 6 * 0.05) / 4  # The pipe's torque, as a stress on the outer wall
    held = 100 * np.sqrt(4**2 - around**2) * 0.2 / 0.0075
    assert solved(path, "flow_rate=0")["pump_pressure"] == pytest.approx(held, rel=1e-4)
    assert solved(path, f"pump_pressure={0.99 * held}")["flow_rate"] == 0
    assert solved(path, f"pump_pressure={1.01 * held}")["flow_rate"] > 0


@pytest.mark.parametrize(("pressure", "is_said"), [("39500 ± 1000", True), ("30000 ± 1000", False)])
def test_a_line_at_rest_says_if_it_may_well_flow(case, pressure, is_said):
    found = solved(case(MUD + PIPE.format(0.1, 100)), f"pump_pressure={pressure}")
    assert any("may flow after all" in notice for notice in found["notices"]) == is_said


@pytest.mark.parametrize("friction", [0, 4])
@pytest.mark.parametrize("section", [PIPE.format(0.1, 50), ANNULUS.format(50)])
def test_a_pressure_too_low_for_slip_gives_the_flow_without_it(case, section, friction):
    fluid, slip = MUD.replace("0.02", "2"), f"slip = {{yield_stress = 40, friction = {friction}}}"
    found, expected = (
        solved(case(fluid + section + own), "pump_pressure=4e4")["flow_rate"] for own in (slip, "")
    )
    assert found == pytest.approx(expected, rel=5e-3)


def test_a_slow_flow_with_slip_stays_laminar_after_a_turbulent_one(case, cli):
    path = case(MUD + ANNULUS.format(50) + "slip = {yield_stress = 30, friction = 50}")
    fast, slow = cli("sweep line --json --vary flow_rate=0.5,0.035 --case", path).json["runs"]
    regimes = [run["quantities"]["sections"][0]["regime"] for run in (fast, slow)]
    assert regimes == ["turbulent", "laminar"]
    alone = solved(path, "flow_rate=0.035")["pump_pressure"]
    assert slow["quantities"]["pump_pressure"] == pytest.approx(alone, rel=2e-3)


def test_a_line_refines_no_mesh_for_the_forces_on_a_turning_pipe(case, monkeypatch):
    sizes, real = [], SolvedCurve.add

    def add(curve, operator, u):
        sizes.append(operator.stokes.unknowns)
        real(curve, operator, u)

    monkeypatch.setattr(SolvedCurve, "add", add)
    found = solved(case(MUD + ANNULUS.format(100) + "rotation = 6"), "flow_rate=0.02")
    assert found["errors"]["pump_pressure"] < 1e-3 * found["pump_pressure"]
    assert max(sizes) < 12_000


@pytest.mark.parametrize(("rate", "is_far"), [(0.065, False), (0.1, True)])
@pytest.mark.slow
def test_a_turbulent_loss_rests_on_no_faster_flow_beside_a_turning_pipe(
    case, monkeypatch, rate, is_far
):
    turning, real = [], SolvedCurve.solve

    def solve(curve, flow_rate):
        turning.extend([flow_rate] * curve.is_stirred)
        real(curve, flow_rate)

    monkeypatch.setattr(SolvedCurve, "solve", solve)
    section = MUD + ANNULUS.format(100) + "eccentricity = 0.5\n"
    still, found = (
        solved(case(section + more), f"flow_rate={rate}") for more in ("", "rotation = 3")
    )
    assert found["sections"][0]["regime"] == "turbulent"
    assert found["pump_pressure"] == pytest.approx(still["pump_pressure"], rel=2e-3)
    assert sorted(turning) == ([] if is_far else [rate / 2, rate])  # It is reached from below.


@pytest.mark.parametrize("rates", ["0.065", "0.03,0.065,0.066"])
def test_a_turbulent_flow_needs_no_steady_laminar_one_that_turns(case, cli, monkeypatch, rates):
    failed, real = [], SolvedCurve.solve

    def solve(curve, flow_rate):
        if curve.is_stirred and flow_rate > 0.05:
            failed.append(flow_rate)
            raise ArithmeticError("no steady flow with inertia was found")
        real(curve, flow_rate)

    monkeypatch.setattr(SolvedCurve, "solve", solve)
    section = "accuracy = 0.02" + MUD + ANNULUS.format(100) + "eccentricity = 0.5\n"
    path = case(section + "rotation = 3")
    found = cli(f"sweep line --json --vary flow_rate={rates} --case", path).json["runs"][-1]
    still = solved(case(section), f"flow_rate={rates.split(',')[-1]}")
    assert found["quantities"]["pump_pressure"] == pytest.approx(still["pump_pressure"], rel=1e-2)
    assert failed == [0.065]


@pytest.mark.parametrize("drive", ["flow_rate=0.025", "pump_pressure=12000"])
def test_water_beside_a_fast_pipe_needs_no_laminar_flow_that_turns(case, drive):
    section = WATER + ANNULUS.format(100) + "eccentricity = 0.5\n"
    still, found = (solved(case(section + more), drive) for more in ("", 'rotation = "150 rpm"'))
    for key in ("flow_rate", "pump_pressure"):
        assert found[key] == pytest.approx(still[key], rel=1e-3)


@pytest.mark.parametrize("consistency", [2e-3, 1e-5])
def test_an_almost_perfectly_plastic_fluid_flows_just_above_its_restart(case, consistency):
    fluid = f'law = "herschel-bulkley", consistency = {consistency}, flow_index = 0.4'
    text = f"flow_rate = 0.002\nfluid = {{{fluid}, yield_stress = 80, density = 1200}}"
    found = solved(case(text + ANNULUS.format(10)))
    assert found["pump_pressure"] == pytest.approx(2 * 80 * 10 / 0.05, rel=0.005)
    assert found["pump_pressure"] > found["restart_pressure"]


def test_a_gel_breaks_at_its_pressure(case):
    path = case("""
        pump_pressure = "138 psi"
        section = [{shape = "circle", diameter = "3.32 in", length = "11500 ft"}]
        [fluid]
        law = "bingham"
        yield_stress = "12 lbf/100 ft^2"
        viscosity = "20 cP"
        density = "10 ppg"
    """)
    found = solved(path)
    assert (found["restart_pressure"] / 6894.757, found["flow_rate"]) == (
        pytest.approx(138.6, abs=0.06),
        0,
    )
    assert found["sections"][0]["pressure"] == pytest.approx(found["pump_pressure"])
    assert solved(path, "pump_pressure=139 psi")["flow_rate"] > 0


def test_equal_sections_are_solved_once_and_agree_with_the_duct(case, monkeypatch):
    solves, real = [], SolvedCurve.solve
    monkeypatch.setattr(SolvedCurve, "solve", lambda *own: solves.append(real(*own)))
    found = solved(
        case(PASTE + ANNULUS.format(10) + ANNULUS.format(30)), "fluid.yield_stress=20 ± 2"
    )
    law = af.Bingham(yield_stress=af.Uncertain(20, 2), viscosity=0.5)
    duct = af.solve(
        af.Flow(af.annulus(0.2, 0.1), law, {}, duct=af.Duct(flow_rate=0.002), accuracy=1e-3)
    ).quantities
    assert len(solves) == 1
    for line, own, share in (
        (found, duct, 1e-3),
        (found["uncertainty"], duct["uncertainty"], 1e-2),
    ):
        losses = [section["pressure_loss"] for section in line["sections"][3:]]
        assert losses == pytest.approx(
            np.array([10, 30]) * own["duct"]["pressure_gradient"], rel=share
        )
    friction = 80 * (1000 + 50 / 0.06 + 40 / 0.1)
    wrong = found["restart_pressure"] - 5e4 - 1500 * G * 20 - friction
    assert abs(wrong) <= 2 * found["errors"]["restart_pressure"] < 1e-2 * friction
    assert found["uncertainty"]["restart_pressure"] == pytest.approx(friction / 10, rel=1e-2)


def test_a_well_is_swept_through_its_transitions(cli, tmp_path):
    done = cli(
        "sweep line --accuracy 1e-2 --vary",
        "flow_rate=100,400,1100 gal/min",
        "--case",
        WELL,
        "--output",
        tmp_path,
    )
    with (tmp_path / "sweep.csv").open(encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    assert (done.status, "pump pressure (psi)" in done.out) == (0, True)
    assert np.diff([float(row["pump_pressure (psi)"]) for row in rows]).min() > 0
    headings = (tmp_path / "sweep.csv").read_text("utf-8-sig").splitlines()[0].split(",")
    assert len(headings) == len(set(headings))
    area = np.pi / 4 * (2 * 12**2 + 13**2) * (0.0254 / 32) ** 2
    bit = 1198.26 * (400 * 3.785412e-3 / 60 / (0.95 * area)) ** 2 / 2 / 6894.757
    assert float(rows[1]["sections 2 pressure_loss (psi)"]) == pytest.approx(bit, rel=1e-4)
    laminar, turbulent = done.out.splitlines()[1:3]
    ends = re.search(r"(\d+) to (\d+)", turbulent).groups()
    assert [*map(int, ends)] == [round(float(rows[1][f"range {end} (psi)"])) for end in (0, 1)]
    assert " to " not in laminar
    assert re.search(r'At 1100 gal/min: The flow in .*"round\s+the\s+pipe"', done.out, re.S)


def test_a_sweep_s_table_has_every_section_of_a_long_line_with_its_name_and_regime(cli, tmp_path):
    (case := tmp_path / "long.toml").write_text(
        WATER + "".join(f'{PIPE.format(0.1, n)}name = "={n}"' for n in range(1, 31))
    )
    done = cli(f"sweep line --case {case} --vary flow_rate=1e-5,1e-2 --output", tmp_path)
    with (tmp_path / "sweep.csv").open(encoding="utf-8-sig") as file:
        slow, fast = csv.DictReader(file)
    poiseuille = 128 * 1e-3 * 30 * 1e-5 / (np.pi * 0.1**4)
    assert float(slow["sections 29 pressure_loss (Pa)"]) == pytest.approx(poiseuille, rel=1e-5)
    assert [row["sections 29 regime"] for row in (slow, fast)] == ["laminar", "turbulent"]
    assert (slow["sections 29 name"], "Colebrook's" in done.out) == ("'=30", True)


def test_a_sweep_that_turns_turbulent_rounds_its_laminar_points_alike(cli, tmp_path):
    (case := tmp_path / "paste.toml").write_text(PASTE)
    laminar, mixed = (
        cli(f"sweep line --case {case} --vary flow_rate=0.002,{last}").out.splitlines()[1].split()
        for last in (0.003, 0.1)
    )
    assert (laminar[2], mixed[2]) == ("±", "converged")
    assert float(mixed[1]) == float(f"{float(laminar[1]):.3g}")


@pytest.mark.parametrize(
    ("setting", "said"),
    [
        ("section.up.length=0", 'section "up": length must be greater than 0'),
        ("section.up.rise=60", 'section "up": rise is 60 m, which a length of 50 m cannot gain'),
        ("section.up.diamter=1", 'section "up": unknown key "diamter"; did you mean "diameter"'),
        ("section.0.length=3 psi", 'section "down": length: '),
        ("section.valve.shape=circle", 'section "valve": it needs exactly one of'),
        ("section.valve.name=Down", "an earlier section has the same name"),
        ("section.upp.length=1", 'no section is "upp"; did you mean "up"'),
        ("section.up.roughness=0.05", 'section "up": a roughness of 0.833 times the hydraulic'),
        ("mesh_unit=mm", 'section "down": length could be in the mesh_unit or in metres'),
        ("section.valve.diameter=50", 'section "valve": a diameter of 50 m is far wider'),
        ("section.up.name=7", "section 2: name must be text"),
        ("section.up.slip={friction = 0}", 'section "up": slip needs a friction or a yield_stress'),
        ("section.up.diameter=12/32", 'diameter is the fraction "12/32", which needs its unit'),
        ("length=5", '"length" could be section.down.length or section.up.length'),
        ("loss=-1", 'section "valve": loss must be at least 0'),
        ("fluid.density=0", "needs a density"),
        ("outlet_pressure=-1.1 bar", "outlet_pressure is below that of a vacuum"),
        ("flow_rate=-1", "flow_rate must be at least 0"),
        (
            "pump_pressure=0",
            "would flow backwards; to hold it, pump_pressure must be at least 1.976e+05 Pa",
        ),
    ],
)
def test_bad_input_gets_one_line_with_the_section_and_the_key(case, refused, setting, said):
    assert said in refused("solve line --case", case(), "--set", setting)


def test_a_section_with_a_blank_name_is_called_by_its_place(case, refused):
    blank = "--set", "section.0.length=0", "--set", 'section.0.name=" "'
    assert "section 0: length must be" in refused("solve line --case", case(), *blank)


def test_a_line_and_a_flow_are_told_apart(case, refused):
    assert "so it is a line" in refused("solve flow --case", case())
    assert "for one flow, solve flow" in refused("solve line --case", WELL.with_name("mud.toml"))


def test_only_a_transitional_section_may_be_laminar_or_turbulent_in_the_range(case):
    path = case(WATER + PIPE.format(0.02, 100) + PIPE.format(0.1, 1))
    found = solved(path, "viscosity=0.01")
    assert [own["regime"] for own in found["sections"]] == ["turbulent", "transitional"]
    assert found["range"] == pytest.approx([2.94e6, 3.00e6], rel=2e-3)
    assert solved(path, "viscosity=0.01", "pump_pressure=3e6")["range"] == pytest.approx(
        [2e-3, 2.02e-3], rel=3e-3
    )


def test_a_section_says_that_it_has_taylor_vortices(case):
    path = case(WATER + ANNULUS.format(100) + 'rotation = "100 rpm"')
    (notice,) = solved(path, "viscosity=0.05", "accuracy=0.05")["notices"]
    assert notice.startswith('In "section 0", the Taylor number of boundary "inner" is 52')


def test_a_section_says_that_its_shear_rates_were_not_measured(case):
    wide = '[[section]]\nshape = "rectangle"\nwidth = 0.1\nheight = 0.1\nlength = 1'
    path = case(FANN + PIPE.format(0.002, 1) + PIPE.format(0.01, 1) + wide)
    fast, slow = (own for own in solved(path, "accuracy=0.05")["notices"] if "extrapolated" in own)
    assert fast.startswith('In "section 0", much of the flow is at shear rates near 1.1e+04 1/s')
    assert slow.startswith('In "section 2", much of the flow')


def test_beside_a_mesh_unit_a_roughness_needs_its_own(case):
    path = case('mesh_unit = "mm"\n' + WATER + PIPE.format(100, '"100 m"') + "rise = 0")
    found = solved(path, "flow_rate=0.01", "section.0.roughness=0.05 mm")
    assert found["pump_pressure"] == pytest.approx(15_990, rel=3e-3)  # Colebrook's
    with pytest.raises(ValueError, match="roughness could be in the mesh_unit or in metres"):
        af.read_line(path, overrides=["section.0.roughness=0.05 ± 0.01"])


def test_a_pipe_says_that_it_turns_and_is_rougher_than_moodys_chart(case):
    path = case(WATER + PIPE.format(0.1, 1) + 'rotation = "1 rpm"\nroughness = 0.01')
    correlation, rough = solved(path)["notices"]
    assert "leave out the turning wall" in correlation
    assert rough.startswith('In "section 0", the roughness is 0.1 of the hydraulic diameter')


def test_a_meshed_section_falls_to_its_onset_as_the_flow_stops(case):
    path, last = case(MUD + ANNULUS.format(100)), None
    for rate, exact in ((1e-9, 40_003.3), (1e-5, 40_328)):
        line = af.read_line(path, overrides=[f"flow_rate={rate}", "accuracy=1e-2"])
        found = (last := af.solve_line(line, start=last)).quantities
        assert found["restart_pressure"] < found["pump_pressure"]
        assert abs(found["pump_pressure"] - exact) < found["errors"]["pump_pressure"] < 400


def test_near_rest_the_uncertainty_is_what_one_deviation_does(case):
    path = case(MUD + PIPE.format(0.1, 100))
    for drive, result, wide, *ends in (
        ("flow_rate", "pump_pressure", "0 ± 1 l/s", 0, 1e-3),
        ("pump_pressure", "flow_rate", "39500 ± 1000", 39_500, 40_500),
    ):
        low, high = (solved(path, f"{drive}={end}")[result] for end in ends)
        assert solved(path, f"{drive}={wide}")["uncertainty"][result] == pytest.approx(high - low)
    found = solved(path, "flow_rate=1e-9 ± 1e-3")["uncertainty"]
    assert found["pump_pressure"] == pytest.approx(4397, rel=2e-3)


@pytest.mark.parametrize("setting", ["outlet_pressure=14.696 psia", "units.pressure=bar(a)"])
def test_the_atmosphere_adds_no_density_and_no_power(case, setting):
    path = case(WATER + PIPE.format(0.1, 100) + "rise = 100")
    gauge, absolute = solved(path), solved(path, setting)
    assert absolute["pump_pressure"] - gauge["pump_pressure"] == pytest.approx(101_325, abs=1)
    assert absolute["power"] == pytest.approx(gauge["power"])
    still = solved(path, setting, "flow_rate=0")["sections"][0]
    assert still["equivalent_density"] == pytest.approx(1000)
    with pytest.raises(ValueError, match="give both in the same way"):
        af.read_line(path, overrides=["outlet_pressure=0 psig", "units.pressure=psia"])


def test_equal_deviations_in_two_sections_are_independent(case):
    half = PIPE.format(0.1, 50) + 'slip = {friction = "100 ± 10"}'
    found = solved(case(WATER + 2 * half), "viscosity=1", "flow_rate=1e-3")
    assert found["uncertainty"]["pump_pressure"] == pytest.approx(711, rel=2e-3)


@pytest.mark.parametrize("pipes", ["", PIPE.format(0.1, 1)])
def test_a_nozzle_is_no_wider_than_the_pipes(case, refused, pipes):
    path = case(WATER + pipes + '\n[[section]]\nname = "bit"\nnozzles = [12, 12, 12]')
    assert '"bit": a nozzle of 12 m is wider than any pipe' in refused("solve line --case", path)


def test_a_section_with_no_name_is_called_in_one_way(case, refused):
    path = case(WATER + PIPE.format(0.1, 1) + "[[section]]\nnozzles = [0.01]")
    for setting in ("section.0.roughness=1", "section.1.nozzles.0=1", "section.0.length=0"):
        assert '"section' not in refused("solve line --case", path, "--set", setting)


@pytest.mark.parametrize(
    ("setting", "said"),
    [
        ("section.0.diameter=125", "The diameter in section 0 has no unit, which means m, though"),
        ("flow_rate=2", "The flow_rate has no unit, which means m³/s, though the file uses l/s"),
        ("density=12", "The density has no unit, which means kg/m³, though the file uses ppg"),
        ("section.1.rise=3", "The rise in section 1 has no unit, which means m, though the file"),
        ("section.0.roughness=.0018", "The roughness in section 0 has no unit, which means m, th"),
        ("section.1.rise=0", None),
        ("section.1.diameter=0.1 m", None),
        ("viscosity=0.002", None),
    ],
)
def test_a_number_that_lacks_the_unit_of_its_like_gets_a_notice(case, setting, said):
    pipes = 2 * PIPE.format('"125 mm"', '"90 ft"')
    path = case(WATER.replace("0.002", '"2 l/s"').replace("1000", '"9 ppg"') + pipes)
    found = [notice for notice in solved(path, setting)["notices"] if "no unit" in notice]
    assert [notice[: len(said or "")] for notice in found] == [said] * bool(said)


@pytest.mark.parametrize(
    ("diameter", "length", "said"),
    [
        (2.75, '"600 ft"', ["The diameter"]),
        ('"4 in"', 9000, ["The length"]),
        ('"100 mm"', 90, []),
        (0.1, '"2 km"', []),
    ],
)
def test_bare_metres_get_a_notice_beside_inches_or_feet_only(diameter, length, said):
    document = tomllib.loads(WATER + PIPE.format(diameter, length))
    assert [own.partition(" in ")[0] for own in on_bare_numbers(document, document)] == said


def test_a_key_that_one_section_has_needs_no_section(case):
    nozzles = '[[section]]\nname = "4.5 in bit"\nnozzles = [0.01, 0.02]'
    path = case(WATER + PIPE.format(0.1, 1) + "slip = {friction = 5}\n" + nozzles)
    pipe, bit = af.read_line(path, overrides=["slip.friction=7", "nozzles.0=3 cm"]).sections
    assert (pipe.slip.friction, bit.diameters) == (7, pytest.approx([0.03, 0.02]))


@pytest.mark.parametrize(("unit", "count"), [("", 2), ('mesh_unit = "mm"', 0)])
def test_a_mesh_that_was_drawn_in_millimetres_gets_notices(case, tmp_path, unit, count):
    write_msh(tmp_path / "bore.msh", scaled(scattered_square(4), 100))
    drawn = '[[section]]\nmesh = "bore.msh"\nlength = "1 m"'
    path = case(unit + "\n" + WATER + PIPE.format('"100 mm"', '"1 m"') + drawn)
    said = "The mesh in section 1 has no unit", "the cross-section is 100 m across"
    notices = " ".join(solved(path, "viscosity=1")["notices"])
    assert sum(words in notices for words in said) == count


def test_a_mesh_turns_only_if_it_names_its_inner_pipe(case, tmp_path, refused):
    write_msh(tmp_path / "bore.msh", scattered_square(4))
    path = case(WATER + '\n[[section]]\nmesh = "bore.msh"\nlength = 1\nrotation = 1')
    assert 'rotation is that of a boundary "inner"' in refused("solve line --case", path)


@pytest.mark.parametrize(("size", "count"), [('"100 mm"', 1), ("0.1", 0)])
def test_a_bare_rotation_among_other_units_gets_a_notice(size, count):
    document = tomllib.loads(WATER + PIPE.format(size, 1) + "\nrotation = 120")
    notices = list(on_bare_numbers(document, document))
    assert [notice.endswith("rad/s, and not rpm.") for notice in notices] == [True] * count


@pytest.mark.parametrize(
    ("fluid", "settings", "is_said"),
    [
        (MUD, ["density=1.4"], True),
        (MUD, ["density=1.4 SG"], False),
        (WATER, ["density=8.3"], True),
        (WATER, ["density=1.2", "viscosity=1.8e-5"], False),
    ],
)
def test_a_liquid_as_light_as_a_gas_gets_a_notice(case, fluid, settings, is_said):
    found = solved(case(fluid + PIPE.format(0.1, 50)), *settings)["notices"]
    assert any("as of a gas" in notice for notice in found) == is_said


@pytest.mark.parametrize("drop", [20, 50, 70, 100])
def test_a_flow_by_gravity_is_at_the_atmospheres_pressure_throughout(case, drop):
    path = case(MUD + 2 * (PIPE.format(0.1, 500) + f"rise = {-drop}"))
    found = solved(path, "pump_pressure=0")
    assert [section["pressure"] for section in found["sections"]] == [0, 0]
    assert not any("below the atmosphere" in notice for notice in found["notices"])


@pytest.mark.parametrize("outlet", ["0 bar", "14.696 psia"])
@pytest.mark.parametrize(("drop", "said"), [(5, "is below the atmosphere's"), (15, "cannot stay")])
def test_water_hangs_in_a_pipe_for_ten_metres_and_no_more(case, outlet, drop, said):
    path = case(WATER + PIPE.format(0.1, 20) + f"rise = {-drop}")
    first, *others = solved(path, "flow_rate=1e-5", f"outlet_pressure={outlet}")["notices"]
    assert said in first
    assert ["its own weight" in notice for notice in others] == [True] * (drop > 10)


@pytest.mark.parametrize(("kind", "unit"), [("flow_rate", "l/s"), ("pressure", "bar")])
def test_a_unit_to_show_counts_as_one_that_the_file_uses(case, kind, unit):
    path = case(f'{WATER}\nunits = {{{kind} = "{unit}"}}{PIPE.format(0.1, 1)}')
    notices = solved(path, "outlet_pressure=2")["notices"]
    assert sum(f"though the file uses {unit}" in notice for notice in notices) == 1


def test_a_zero_with_a_unit_shows_which_unit_a_file_uses(case):
    path = case(WATER.replace("flow_rate = 0.002", 'pump_pressure = "0 bar"') + PIPE.format(0.1, 9))
    assert "though the file uses bar" in solved(path, "pump_pressure=5")["notices"][0]


def test_an_absolute_case_stays_so_under_a_pressure_that_does_not_say(case):
    path = case(
        WATER.replace("flow_rate = 0.002", 'pump_pressure = "4 bara"') + PIPE.format(0.1, 9)
    )
    absolute, gauge = solved(path)["flow_rate"], solved(path, "pump_pressure=4 barg")["flow_rate"]
    assert solved(path, "pump_pressure=4 bar")["flow_rate"] == absolute < 0.9 * gauge


@pytest.mark.parametrize("rise", [7, 20, 33])
def test_the_pressure_that_a_refusal_asks_for_is_enough(case, rise):
    path = case(WATER + PIPE.format(0.1, 100) + f"rise = {rise}")
    with pytest.raises(ValueError, match="backwards") as caught:
        solved(path, "pump_pressure=0.1 bar")
    asked = str(caught.value).partition("at least ")[2]
    assert 0 <= solved(path, f"pump_pressure={asked}")["flow_rate"] < 2e-3


def test_a_line_with_no_loss_takes_no_pump_pressure(case, refused):
    path = case(WATER + "\n[[section]]\nloss = 0\ndiameter = 0.05")
    assert "no section loses any" in refused("solve line --set pump_pressure=1e5 --case", path)


@pytest.mark.parametrize("name", ["1.5 in pipe", '"1.5 in pipe"'])
def test_a_name_with_a_dot_can_be_set(case, name):
    settings = ["section.up.name=1.5 in pipe", f"section.{name}.length=70"]
    assert af.read_line(case(), overrides=settings).sections[2].length == 70


@pytest.mark.parametrize("key", ["1", "section 1"])
def test_a_key_reaches_the_section_that_is_shown_with_its_number(case, key):
    path = case(WATER + 3 * PIPE.format(0.1, 1))
    line = af.read_line(path, overrides=[f"section.{key}.length=70"])
    assert [own.name for own in line.sections if own.length == 70] == ["section 1"]


@pytest.mark.parametrize(
    "name", ["section.valve.pressure_loss", "section.1.pressure_loss", "sections 1 pressure_loss"]
)
def test_a_sweep_shows_a_section_by_its_name_or_its_place(cli, case, name):
    done = cli("sweep line --vary section.1.loss=1,2 --case", case(), "--plot", name)
    head, first, _ = done.out.splitlines()[:3]
    assert not done.err
    assert head.startswith("loss of valve  pressure loss of valve")
    assert float(first.split()[1]) == pytest.approx(750 * (0.008 / np.pi / 0.05**2) ** 2, rel=1e-5)


def test_a_misspelt_quantity_gets_a_short_hint_at_the_right_section(cli, case):
    path = case(PASTE + 40 * PIPE.format(0.1, 1))
    done = cli("sweep line --vary flow_rate=0.001 --plot sections.valve.pressure_loss --case", path)
    assert 'did you mean "section.valve.pressure_loss"' in done.err
    assert len(done.err) < 1000


def test_a_rough_sweep_still_shows_how_a_density_changes(cli, case):
    path = case(WATER + PIPE.format(0.1, 100) + "rise = 100")
    words = "sweep line --vary flow_rate=0.004,0.005 --plot section.0.equivalent_density --case"
    shown = [float(row.split()[1]) for row in cli(words, path).out.splitlines()[1:3]]
    own = (solved(path, f"flow_rate={rate}")["sections"][0] for rate in (0.004, 0.005))
    assert shown == [round(section["equivalent_density"]) for section in own]
    assert shown[0] < shown[1]


def test_an_annulus_alone_shows_its_equivalent_density(cli, case):
    annulus, pipe = (
        cli("solve line --accuracy 0.05 --case", case(MUD + section + "rise = 100")).out
        for section in (ANNULUS.format(100), PIPE.format(0.1, 100))
    )
    assert ("equivalent" in annulus, "equivalent" in pipe) == (True, False)


def test_a_drive_that_becomes_the_result_keeps_its_unit_and_its_datum(case):
    path = case(WATER.replace("0.002", '"120 l/min"') + PIPE.format(0.1, 100))
    assert af.read_line(path, overrides=["pump_pressure=1 bar"]).unit("flow_rate").label == "l/min"
    path = case(WATER.replace("flow_rate = 0.002", 'pump_pressure = "30 psia"') + PIPE.format(1, 1))
    line = af.read_line(path, overrides=["flow_rate=0"])
    assert (line.unit("pressure").label, line.outlet_pressure) == ("psia", 101_325)


def test_absolute_pressures_say_so_and_losses_do_not(case):
    line = af.read_line(case(), overrides=["outlet_pressure=2 bara", "units.pressure=psi"])
    assert [line.unit(kind).label for kind in ("pressure", "loss")] == ["psi(a)", "psi"]


def test_the_range_of_a_flow_rate_is_the_inverse_of_the_pressure_s(case):
    """Each end must be a flow rate at which some correlation gives this pressure, or jumps it."""
    path, last, regimes = case(MUD + PIPE.format(0.05, 100)), [0, 0], set()
    for pressure in np.geomspace(1.2e5, 6e5, 12):
        found = solved(path, f"pump_pressure={pressure}")
        regimes.add(found["sections"][0]["regime"])
        low, high = found["range"]
        assert solved(path, f"flow_rate={high * (1 - 1e-6)}")["range"][0] < pressure
        assert solved(path, f"flow_rate={low * (1 + 1e-6)}")["range"][1] > pressure
        assert min(np.subtract(found["range"], last)) > -1e-12
        last = found["range"]
    assert regimes == {"laminar", "transitional", "turbulent"}


def test_the_picture_of_a_long_line_names_its_greatest_losses_in_colours_of_their_own(case):
    lengths = [1] * 40 + [50, 60, 70, 80, 90]
    line = af.read_line(case(WATER + "".join(PIPE.format(0.1, own) for own in lengths)))
    figure = pressure_along(line, af.solve_line(line).quantities)
    (legend,) = figure.legends
    names = [f"section {place} (turbulent)" for place in range(40, 45)]
    assert [text.get_text() for text in legend.get_texts()] == ["turbulent", *names]
    assert len({own.get_color() for own in legend.get_lines()}) == 6
    assert len(figure.axes[0].lines) == 45


@pytest.mark.parametrize(("second", "is_said"), [("1 bara", True), ("1 barg", False)])
def test_a_sweep_names_gauge_and_absolute_pressures_in_one_column(case, cli, second, is_said):
    path = case(WATER + PIPE.format(0.1, 1))
    done = cli("sweep line --case", path, "--vary", f"outlet_pressure=0 psig,{second}")
    assert ("one has gauge pressures" in " ".join(done.out.split())) == is_said
