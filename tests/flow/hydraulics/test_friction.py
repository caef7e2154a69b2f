"""A duct's friction in any regime."""

import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq

import accel_flow as af
from accel_flow.hydraulics import friction
from accel_flow.hydraulics.curve import LaminarCurve, pipe_curve, root
from accel_flow.hydraulics.curve_point import CurvePoint
from accel_flow.hydraulics.friction import Conduit
from accel_flow.hydraulics.solved_curve import SolvedCurve
from accel_flow.model.options import Options
from support.processes import ROOT

MUD = ROOT / "docs/examples/mud.toml"
WATER, SLURRY = af.Newtonian(viscosity=1e-3), af.Bingham(yield_stress=3.8, viscosity=0.00686)


def decades(low, high):
    return st.floats(np.log10(low), np.log10(high)).map(lambda power: 10**power)


STRESSES, VISCOSITIES = decades(0.01, 100), decades(1e-3, 1)
LAWS = st.one_of(
    st.builds(
        af.HerschelBulkley, yield_stress=STRESSES, consistency=VISCOSITIES,
        flow_index=st.floats(0.3, 1.2),
    ),
    st.builds(af.Casson, yield_stress=STRESSES, viscosity=VISCOSITIES),
    st.builds(af.PowerLaw, consistency=VISCOSITIES, flow_index=st.floats(0.2, 1.3)),
    st.builds(
        af.Carreau, zero_shear_viscosity=decades(0.01, 10), relaxation_time=decades(0.01, 10),
        flow_index=st.floats(0.3, 1), infinite_shear_viscosity=st.just(1e-3),
    ),
)  # fmt: skip
SLIPS = st.builds(
    af.Slip,
    friction=decades(1, 1e3),
    yield_stress=st.just(0) | decades(1, 100),
    exponent=st.floats(0.5, 2),
)


def pipe(law, diameter, roughness=0.0, density=1000):
    return Conduit(pipe_curve(law, diameter), diameter, roughness, density, law)


def hydraulics(mesh, law, density, walls=None, accuracy=1e-2, **duct):
    flow = af.Flow(mesh, law, walls or {}, duct=af.Duct(**duct), density=density, accuracy=accuracy)
    return af.solve(flow).quantities


@given(LAWS, decades(0.01, 1), st.sampled_from([0, 1e-4, 1e-2]), st.none() | SLIPS)
def test_the_stress_rises_continuously_and_gives_its_speed_back(law, diameter, roughness, slip):
    duct = pipe(law, diameter, roughness * diameter)._replace(slip=slip)
    speeds = np.geomspace(1e-2, 100, 400)
    stresses = np.array([friction.stress_at(duct, speed) for speed in speeds])
    rises = np.diff(np.log(stresses))
    assert (rises > 0).all()
    steepest = speeds[rises.argmax()] * (speeds[1] / speeds[0]) ** np.linspace(0, 1, 41)
    finer = np.diff(np.log([friction.stress_at(duct, speed) for speed in steepest]))
    assert finer.max() < rises.max() / 5  # A jump would not shrink with the step.
    for speed, stress in zip(speeds[::57], stresses[::57], strict=True):
        assert root(lambda own, s=stress: friction.stress_at(duct, own) - s, 1) == pytest.approx(
            speed
        )


@pytest.mark.parametrize("roughness", [0, 1e-4, 1e-2])
@pytest.mark.parametrize("reynolds", [5e3, 1e5, 1e7])
def test_water_has_colebrooks_friction(reynolds, roughness):
    def colebrook(darcy):
        return darcy**-0.5 + 2 * np.log10(roughness / 3.7 + 2.51 / (reynolds * darcy**0.5))

    speed = reynolds * 1e-6 / 0.1
    stress = friction.stress_at(pipe(WATER, 0.1, 0.1 * roughness), speed)
    assert 8 * stress / (1000 * speed**2) == pytest.approx(brentq(colebrook, 1e-3, 1), rel=2e-3)


def test_a_measured_slurry_is_inside_the_range():
    """de Nevers measured 11,069 Pa/m."""
    found = hydraulics(af.circle(0.0206), SLURRY, 1530, flow_rate=3.47 * np.pi * 0.0103**2)
    own = found["hydraulics"]
    assert (own["regime"], own["pressure_gradient"]) == (
        "turbulent",
        pytest.approx(11_069, rel=0.12),
    )
    assert own["range"][0] < 11_069 < own["range"][1]
    assert found["duct"]["pressure_gradient"] == pytest.approx(2774, rel=1e-2)
    assert "Dodge and Metzner" in found["notices"][0]
    duct = pipe(SLURRY, 0.0206, density=1530)
    gradients = [4 * own(duct, 3.47) / 0.0206 for own in friction.CORRELATIONS]
    assert gradients == pytest.approx([12_309, 11_739, 9429], rel=2e-3)


@pytest.mark.parametrize(
    ("speed", "regime"), [(1, "laminar"), (2.45, "transitional"), (-5, "turbulent")]
)
def test_in_an_eccentric_annulus_either_drive_gives_the_other(speed, regime):
    mud = af.HerschelBulkley(yield_stress=4.5, consistency=0.3, flow_index=0.68)
    given = af.annulus(0.216, 0.127, 0.6), mud, 1200
    rate = speed * np.pi / 4 * (0.216**2 - 0.127**2)
    there = hydraulics(*given, flow_rate=rate, roughness=5e-5)
    gradient = there["hydraulics"]["pressure_gradient"]
    back = hydraulics(*given, pressure_gradient=gradient, roughness=5e-5)["hydraulics"]
    assert (there["hydraulics"]["regime"], back["regime"]) == (regime, regime)
    assert back["flow_rate"] == pytest.approx(rate, rel=3e-3)
    assert back["range"][0] <= back["flow_rate"] <= back["range"][1]
    assert (gradient == there["duct"]["pressure_gradient"]) == (regime == "laminar")


@pytest.mark.parametrize(
    ("speed", "regime"), [(1.5, "laminar"), (3.8, "transitional"), (6, "turbulent")]
)
def test_slip_adds_its_speed_to_that_of_the_shearing_in_any_regime(speed, regime):
    law, slip = (
        af.Bingham(yield_stress=6, viscosity=0.03),
        af.Slip(friction=20, yield_stress=4, exponent=1.5),
    )
    sticking, area = pipe(law, 0.05, density=1200), np.pi * 0.025**2
    stress = friction.stress_at(sticking, speed * 0.7)
    total = speed * 0.7 + ((stress - 4) / 20) ** (1 / 1.5)
    assert friction.stress_at(sticking._replace(slip=slip), total) == pytest.approx(stress)
    given = af.circle(0.05), law, 1200, {"default": af.Velocity((0, 0), slip=slip)}
    found = hydraulics(*given, accuracy=1e-3, flow_rate=total * area)
    own, error = found["hydraulics"], found["errors"]["hydraulics"]["pressure_gradient"]
    assert own["regime"] == regime
    assert abs(own["pressure_gradient"] - 80 * stress) < 2 * error < stress * 4
    back = hydraulics(*given, accuracy=1e-3, pressure_gradient=80 * stress)["hydraulics"]
    assert back["flow_rate"] == pytest.approx(total * area, rel=3e-3)


def test_water_in_a_square_has_the_friction_of_joness_reynolds_number():
    found = hydraulics(af.rectangle(0.1, 0.1), WATER, 1000, flow_rate=0.01)["hydraulics"]
    stress = friction.stress_at(pipe(WATER, 0.1 * 16 / 14.227), 1)
    assert found["pressure_gradient"] == pytest.approx(4 * stress / 0.1, rel=2e-3)


def test_the_uncertainty_is_that_of_solving_again():
    def solved(stress, viscosity):
        law = af.Bingham(yield_stress=stress, viscosity=viscosity)
        return hydraulics(af.rectangle(0.04, 0.02), law, 1500, flow_rate=4e-3)

    found = solved(af.Uncertain(8, 0.4), af.Uncertain(0.01, 5e-4))
    middle, *others = (
        own["hydraulics"]["pressure_gradient"]
        for own in (found, solved(8.4, 0.01), solved(8, 0.0105))
    )
    expected = np.linalg.norm(np.subtract(others, middle))
    assert found["uncertainty"]["hydraulics"]["pressure_gradient"] == pytest.approx(
        expected, rel=0.2
    )


@pytest.mark.parametrize(
    ("yield_stress", "consistency", "index", "speed", "slip"),
    [
        (24.93, 0.3906, 0.2568, 5.4, None),
        (5.6, 0.08, 0.16, 14, None),
        (2.4, 0.26, 0.22, 11, af.Slip(friction=2400)),
    ],
)
def test_a_gradient_gives_its_turbulent_flow_rate_though_the_laminar_one_is_decades_higher(
    yield_stress, consistency, index, speed, slip
):
    law = af.HerschelBulkley(yield_stress=yield_stress, consistency=consistency, flow_index=index)
    gradient = 40 * friction.stress_at(pipe(law, 0.1, density=1236)._replace(slip=slip), speed)
    walls, rate = {"default": af.Velocity((0, 0), slip=slip)}, speed * np.pi * 0.05**2
    found = hydraulics(af.circle(0.1), law, 1236, walls, pressure_gradient=gradient)
    assert found["duct"]["flow_rate"] > 100 * rate
    assert found["hydraulics"]["flow_rate"] == pytest.approx(rate, rel=2e-3)
    assert found["hydraulics"]["range"][1] < 2 * rate


@given(LAWS, st.floats(0.4, 2.5), decades(0.1, 30))
def test_a_turning_wall_delays_no_turbulence_and_lowers_no_turbulent_loss(law, ratio, speed):
    still, speeds = pipe(law, 0.1), np.geomspace(1e-3, 1e3, 120)
    stresses, indices = np.array([still.curve.at(own) for own in speeds]).T
    duct = still._replace(curve=LaminarCurve(speeds, ratio * stresses, indices), still=still.curve)
    assert friction.turbulence(duct, speed) >= friction.turbulence(still, speed)
    assert friction.stress_at(duct, 1.05 * speed) > (stress := friction.stress_at(duct, speed))
    if friction.regime(still, speed) == "turbulent":
        assert stress >= (1 - 1e-9) * friction.stress_at(still, speed)
    if friction.is_past_turning(still, speed):
        assert stress == pytest.approx(friction.stress_at(still, speed))


def test_a_duct_that_is_turbulent_when_still_stays_so_when_it_turns():
    mesh, walls = af.annulus(0.216, 0.127, 0.5), {"inner": af.Rotation(1)}
    still, found = (hydraulics(mesh, WATER, 1000, own, flow_rate=9e-4) for own in ({}, walls))
    assert found["duct"]["pressure_gradient"] > 1.2 * still["duct"]["pressure_gradient"]
    assert found["hydraulics"]["regime"] == still["hydraulics"]["regime"] == "turbulent"
    expected = still["hydraulics"]["pressure_gradient"]
    assert found["hydraulics"]["pressure_gradient"] == pytest.approx(expected, rel=1e-2)


def test_a_duct_with_no_correlation_leads_with_no_laminar_answer(cli):
    sliding = "--set", "boundary.inner.velocity=[0, 0, 1]", "--set", "flow_rate=2000 gal/min"
    out = cli("solve flow --accuracy 0.05 --case", MUD, *sliding).out
    assert out.startswith("if it were laminar: pressure gradient")


def test_no_correlation_is_used_beside_a_wall_that_slides():
    walls = {"inner": af.Velocity((0, 0, 1))}
    found = hydraulics(af.annulus(0.2, 0.1), WATER, 1000, walls, flow_rate=0.05)
    assert "hydraulics" not in found
    assert "No correlation holds" in found["notices"][-1]


def test_a_turbulent_duct_leads_with_its_hydraulics_on_a_coarser_mesh(cli):
    words = "solve flow --case", MUD, "--set", "flow_rate=2000 gal/min"
    assert re.match(
        r"pressure gradient \d+ ± \d psi/1000 ft \(correlations .*, turbulent\n", cli(*words).out
    )
    relaxed, asked = (
        cli(f"solve flow --json {flag} --case", *words[1:]).json for flag in ("", "--accuracy 1e-4")
    )
    assert relaxed["quantities"]["unknowns"] < asked["quantities"]["unknowns"]
    assert asked["quantities"]["estimated_error"] <= 1e-4


def test_a_roughness_is_held_against_the_bore_and_the_mesh_unit():
    rough = hydraulics(af.circle(0.1), WATER, 1000, flow_rate=0.01, roughness=0.01)
    assert "Moody's chart ends at 0.05" in rough["notices"][1]
    with pytest.raises(ValueError, match="would fill the bore"):
        hydraulics(af.circle(0.1), WATER, 1000, flow_rate=0.01, roughness=0.2)
    with pytest.raises(ValueError, match=r"roughness in \[duct\] could be in the mesh_unit"):
        af.read_case(MUD, overrides=["mesh_unit=mm", "duct.roughness=0.05"])


@pytest.mark.parametrize(("speed", "exact"), [(2.5, 835.2751), (6, 4912.0539)])
def test_the_errors_cover_the_correlation_on_buckinghams_curve(speed, exact):
    mud = af.Bingham(yield_stress=10, viscosity=0.02)
    assert 40 * friction.stress_at(pipe(mud, 0.1, density=1200), speed) == pytest.approx(exact)
    found = hydraulics(af.circle(0.1), mud, 1200, flow_rate=speed * np.pi * 0.05**2)
    value, error = (own["hydraulics"]["pressure_gradient"] for own in (found, found["errors"]))
    assert abs(value - exact) < error < 1e-2 * exact


@pytest.mark.parametrize("index", [0.4, 0.67, 0.8])
@pytest.mark.parametrize("reynolds", [3200, 4500])
def test_a_power_laws_loss_rests_on_its_exact_flow_index(index, reynolds):
    duct = pipe(law := af.PowerLaw(consistency=0.33, flow_index=index), 0.27, density=1860)
    speed = root(lambda own: friction.reynolds(duct, own) - reynolds, 1)
    rate, exact = speed * np.pi * 0.135**2, 4 * friction.stress_at(duct, speed) / 0.27
    found = hydraulics(af.circle(0.27), law, 1860, flow_rate=rate)["hydraulics"]
    assert found["pressure_gradient"] == pytest.approx(exact, rel=3e-4)


def test_a_bare_number_among_a_ducts_units_gets_a_notice(cli):
    found = cli("solve flow --json --accuracy 0.05 --set inner_diameter=0.1 --case", MUD).json
    assert found["quantities"]["notices"] == [
        "The inner_diameter has no unit, which means m, though the file uses in for such numbers."
    ]


def test_a_duct_with_no_flow_rate_is_not_told_of_a_load():
    (notice,) = hydraulics(af.circle(0.1), SLURRY, 1530, flow_rate=0)["notices"]
    assert notice.startswith("The flow rate is zero")


def test_beside_a_turning_wall_no_flow_is_solved_below_a_proportional_one():
    def speed(stress):
        return 1e-4 * stress * (1 + 0.01 * stress**2)

    walls, drive = {"inner": af.Rotation(6)}, af.Duct(flow_rate=1)
    flow = af.Flow(af.annulus(0.2, 0.1), SLURRY, walls, duct=drive, density=1530, accuracy=1e-3)
    curve = SolvedCurve(flow, Options())
    curve.diameter, curve._points = 0.1, [CurvePoint(speed(1), 1, 1.01 / 1.03, 1e-3, (), None, ())]
    assert not curve.refine(speed(1e-4), 0, onset=152)
    assert curve.conduit(0, onset=152).curve.at(speed(1e-4))[0] == pytest.approx(1e-4, rel=1e-3)
