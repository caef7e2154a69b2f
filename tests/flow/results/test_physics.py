"""Users' flows against exact solutions."""

import dataclasses

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import brentq

import accel_flow as af
from support.meshes import annulus, channel, quarter_pipe

WALL = af.Velocity((0, 0))
BINGHAM = af.Bingham(viscosity=2.0, yield_stress=3.0)
PASTE = af.HerschelBulkley(yield_stress=3.0, consistency=2.0, flow_index=0.45)


def pushed(fluid, drop=24.0, mesh=None, bottom=WALL, **extras):
    """Return a channel of length 2 and height 1, so that the wall stress is drop/4."""
    ends = {"inlet": af.Pressure(drop), "outlet": af.Pressure(0.0)}
    walls = {"top": WALL} | ({"bottom": bottom} if bottom else {})
    return af.Flow(mesh or channel(), fluid, ends | walls, **extras)


def rate(flow, **options):
    return af.solve(flow, **options).quantities["flow_rate"]["outlet"]


def channel_rate(stress, wall=6.0):
    """Return Q for a height of 1 from the flow curve τ(γ̇), by Rabinowitsch's integral."""

    def shear_rate(tau):
        return brentq(lambda g: stress(g) - tau, 0, 1e9, xtol=1e-30, maxiter=999)

    return quad(lambda tau: tau * shear_rate(tau), stress(0), wall)[0] / (2 * wall**2)


class Cross:
    yield_stress = 1.0

    def excess_viscosity(self, shear_rate):
        return 5 / (1 + shear_rate**0.7)


CURVES = [
    (af.Newtonian(viscosity=2), lambda g: 2 * g),
    (BINGHAM, lambda g: 3 + 2 * g),
    (PASTE, lambda g: 3 + 2 * g**0.45),
    (dataclasses.replace(PASTE, flow_index=1.5), lambda g: 3 + 2 * g**1.5),
    (af.Casson(yield_stress=3, viscosity=2), lambda g: (3**0.5 + (2 * g) ** 0.5) ** 2),
    (af.PowerLaw(consistency=2, flow_index=0.3), lambda g: 2 * g**0.3),
    (af.PowerLaw(consistency=2, flow_index=2.5), lambda g: 2 * g**2.5),
    (
        af.Carreau(
            zero_shear_viscosity=9, relaxation_time=2, flow_index=0.4, infinite_shear_viscosity=1
        ),
        lambda g: g * (1 + 8 * (1 + 4 * g * g) ** -0.3),
    ),
    (Cross(), lambda g: 1 + 5 * g / (1 + g**0.7)),
]


@pytest.mark.parametrize(("fluid", "curve"), CURVES, ids=lambda value: type(value).__name__)
@pytest.mark.parametrize("iteration", ["newton", "picard"])
def test_every_fluid_gives_its_exact_flow_rate_from_rest(fluid, curve, iteration):
    exact = pytest.approx(channel_rate(curve), rel=1e-3)
    assert rate(pushed(fluid), iteration=iteration, rtol=1e-6) == exact
    if hasattr(fluid, "yield_stress"):
        flow = pushed(fluid, regularization="papanastasiou")
        assert rate(flow, iteration=iteration, rtol=1e-6) == exact


def test_the_bingham_channel_has_buckinghams_flow_rate_plug_and_forces(engine):
    found = af.solve(pushed(BINGHAM), engine=engine).quantities
    exact = 12 / (12 * 2) * (1 - 3 * 0.5 / 2 + 0.5**3 / 2)
    assert found["flow_rate"] == pytest.approx(
        {"inlet": -exact, "outlet": exact, "top": 0, "bottom": 0}, rel=1e-4
    )
    assert found["rigid_fraction"] == pytest.approx(0.5, abs=0.02)
    assert found["force"]["top"] == pytest.approx([12, 24], rel=1e-3)
    assert found["force"]["inlet"] == pytest.approx([-24, 0], abs=0.03)
    assert found["mean_pressure"]["bottom"] == pytest.approx(12, rel=1e-3)


BUCKINGHAM_REINER = np.pi * 12 / (8 * 2) * (1 - 4 * 0.5 / 3 + 0.5**4 / 3)


@pytest.mark.parametrize("axis", [None, af.Symmetry()])
def test_an_axisymmetric_pipe_has_the_buckingham_reiner_flow_rate(engine, axis):
    found = af.solve(pushed(BINGHAM, bottom=axis, axisymmetric=True), engine=engine).quantities
    assert found["flow_rate"]["outlet"] == pytest.approx(BUCKINGHAM_REINER, rel=1e-4)
    assert found["force"]["top"] == pytest.approx([24 * np.pi, 0], rel=1e-4)


def test_radial_flow_between_disks_feels_the_hoop_stress():
    # u = c/r between frictionless plates has constant pressure and radial stress −p − 2μc/r².
    box = channel(1.0, 1.0, (2, 16))
    mesh = af.Mesh(box.points + np.array([0, 1]), box.cells, box.groups)
    conditions = {"bottom": af.Pressure(3.0), "top": af.Pressure(0.0), "default": af.Symmetry()}
    conditions["inlet"] = af.Velocity((0, "1/y"))
    flow = af.Flow(mesh, af.Newtonian(viscosity=2), conditions, axisymmetric=True)
    assert af.solve(flow).quantities["flow_rate"]["top"] == pytest.approx(2 * np.pi, rel=1e-4)


def turned(mesh):
    rotation = np.linalg.qr(np.random.default_rng(0).normal(size=(3, 3))).Q
    return af.Mesh(mesh.points @ rotation, mesh.cells, mesh.groups)


@pytest.mark.slow
def test_a_3d_pipe_has_the_buckingham_reiner_flow_rate_at_any_orientation():
    conditions = {"inlet": af.Pressure(12), "outlet": af.Pressure(0), "mirror": af.Symmetry()}
    conditions["wall"] = af.Velocity((0, 0, 0))
    straight, askew = (
        rate(af.Flow(m, BINGHAM, conditions)) for m in (quarter_pipe(), turned(quarter_pipe()))
    )
    assert 4 * straight == pytest.approx(BUCKINGHAM_REINER, rel=0.01)
    assert askew == pytest.approx(straight, rel=1e-6)


@pytest.mark.parametrize("fluid", [BINGHAM, PASTE])
def test_a_rotated_channel_gives_the_same_answer(engine, fluid):
    rotated = pushed(fluid, mesh=channel(angle=np.radians(30)))
    assert rate(rotated, engine=engine) == pytest.approx(rate(pushed(fluid)), rel=1e-7)


@pytest.mark.parametrize(("length", "stress", "time"), [(1e-4, 1e6, 1e-3), (1e3, 1e-5, 1e4)])
@pytest.mark.parametrize("iteration", ["newton", "picard"])
def test_other_units_give_the_same_answer(engine, length, stress, time, iteration):
    fluid = af.HerschelBulkley(
        yield_stress=3 * stress, consistency=2 * stress * time**0.45, flow_index=0.45
    )
    restated = pushed(fluid, 24 * stress, channel(2 * length, length))
    expected = rate(pushed(PASTE)) * length**2 / time
    assert rate(restated, engine=engine, iteration=iteration) == pytest.approx(expected, rel=1e-6)


def test_half_the_channel_with_a_mirror_gives_half_the_flow():
    half = pushed(BINGHAM, mesh=channel(2.0, 0.5, (3, 10), angle=0.3), bottom=af.Symmetry())
    assert 2 * rate(half) == pytest.approx(rate(pushed(BINGHAM)), rel=1e-6)


@pytest.mark.parametrize("fluid", [BINGHAM, PASTE, dataclasses.replace(PASTE, flow_index=0.25)])
@pytest.mark.parametrize("drop", [12.6, 24, 2400])
def test_the_derived_epsilon_moves_the_flow_rate_by_less_than_a_thousandth(fluid, drop):
    flow = pushed(fluid, drop, channel(cells=(2, 80)))
    found = af.solve(flow).quantities
    sharper = rate(dataclasses.replace(flow, epsilon=found["epsilon"] / 30))
    assert found["flow_rate"]["outlet"] == pytest.approx(sharper, rel=1e-3)
    assert found["yields"]


@pytest.mark.parametrize("drop", [0, 1e-3, 6, 11.8])
@pytest.mark.parametrize("iteration", ["newton", "picard"])
@pytest.mark.parametrize("fluid", [BINGHAM, PASTE])
def test_a_load_below_yield_gives_no_flow_and_says_so(drop, iteration, fluid):
    found = af.solve(pushed(fluid, drop, probes=[(1, 0.5)]), iteration=iteration).quantities
    assert (found["yields"], found["flow_rate"]["outlet"], found["probes"]) == (False, 0, [[0, 0]])
    assert found["rigid_fraction"] == pytest.approx(1)
    assert "too weak" in found["notices"][0]


def test_a_large_given_epsilon_is_not_mistaken_for_rest_and_gets_a_notice():
    found = af.solve(pushed(BINGHAM, 14, epsilon=3.0)).quantities
    assert found["yields"]
    assert "ε is not small" in found["notices"][0]


def test_a_film_runs_down_a_slope_under_its_weight():
    conditions = {"bottom": WALL, "top": af.Traction((0, 0)), "default": af.Pressure("7*(1-y)")}
    flow = af.Flow(channel(), BINGHAM, conditions, body_force=(6, -7))
    assert rate(flow) == pytest.approx(6 / (3 * 2) * (1 - 3 * 0.5 / 2 + 0.5**3 / 2), rel=1e-4)


@pytest.mark.parametrize("fluid", [af.Newtonian(viscosity=1e-3), PASTE])
@pytest.mark.parametrize("epsilon", [None, 1e-4])
@pytest.mark.parametrize("iteration", ["newton", "picard"])
def test_a_fluid_in_a_tank_rests_under_hydrostatic_pressure(fluid, epsilon, iteration, monkeypatch):
    monkeypatch.setattr(
        "accel_flow.solvers.shortcuts._LARGE", 0
    )  # With every shortcut of a large mesh
    conditions = {"top": af.Pressure(1e5), "default": WALL}
    flow = af.Flow(
        channel(), fluid, conditions, body_force=(0, -9810), probes=[(1, 0.5)], epsilon=epsilon
    )
    found = af.solve(flow, iteration=iteration).quantities
    assert found["probes"][0] == pytest.approx([0, 0], abs=1e-7)
    assert found["mean_pressure"]["bottom"] == pytest.approx(1e5 + 9810)


def test_a_traction_shears_a_layer():
    conditions = {"bottom": WALL, "top": af.Traction((7, 0)), "default": af.Pressure(0)}
    found = af.solve(af.Flow(channel(), BINGHAM, conditions, probes=[(1, 1)])).quantities
    assert found["probes"][0] == pytest.approx([(7 - 3) / 2, 0], abs=1e-5)


@pytest.mark.parametrize("iteration", ["newton", "picard"])
def test_a_plug_that_is_driven_moves_though_it_is_rigid(iteration):
    conditions = {"inlet": af.Velocity((2, 0)), "outlet": af.Pressure(0), "default": af.Symmetry()}
    found = af.solve(af.Flow(channel(), BINGHAM, conditions), iteration=iteration).quantities
    assert (found["flow_rate"]["outlet"], found["rigid_fraction"]) == pytest.approx((2, 1))


def test_a_curved_frictionless_wall_lets_the_fluid_turn_rigidly():
    conditions = {"inner": af.Velocity(("-y", "x")), "outer": af.Symmetry()}
    solution = af.solve(af.Flow(annulus(), af.Newtonian(viscosity=1), conditions))
    assert solution.sample([(0.9, 0)])["velocity"][0] == pytest.approx([0, 0.9], abs=2e-3)


@pytest.mark.parametrize("order", [1, -1])
def test_the_wall_holds_the_corner_whatever_the_order(order):
    conditions = [("inlet", af.Velocity((1, 0))), ("top", WALL), ("bottom", WALL)][::order]
    flow = af.Flow(
        channel(), BINGHAM, dict(conditions, outlet=af.Traction((0, 0))), probes=[(0, 1)]
    )
    assert af.solve(flow).quantities["probes"][0] == pytest.approx([0, 0], abs=1e-14)


def test_a_law_that_gives_nonsense_is_reported():
    class Negative:
        def excess_viscosity(self, shear_rate):
            return 1 - shear_rate

    with pytest.raises((ValueError, RuntimeError), match="Negative"):
        af.solve(pushed(Negative()))


@pytest.mark.parametrize("iteration", ["newton", "picard"])
@pytest.mark.parametrize("epsilon", [None, 1e-6])
@pytest.mark.parametrize("drop", [0.0, 6.0, 2000.0])
def test_a_start_of_another_size_does_not_change_the_flow(drop, epsilon, iteration):
    flow = pushed(PASTE, 18.0, mesh=channel(cells=(2, 12)), epsilon=epsilon)
    start = af.solve(pushed(PASTE, drop, mesh=flow.mesh))
    warm = af.solve(flow, start=start, iteration=iteration, rtol=1e-5).quantities
    assert warm["flow_rate"]["outlet"] == pytest.approx(rate(flow), rel=2e-3)
    assert "not used" in warm["notices"][-1]


@pytest.mark.parametrize("ambient", [1e5, 1e9, -1e9])
@pytest.mark.parametrize("fluid", [af.Newtonian(viscosity=2.0), BINGHAM])
def test_an_ambient_pressure_shifts_pressures_and_forces_and_drives_nothing(fluid, ambient):
    gauge = pushed(fluid, 2.0**-10 if type(fluid) is af.Newtonian else 24.0)
    ends = {end: af.Pressure(gauge.boundaries[end].value + ambient) for end in ("inlet", "outlet")}
    absolute = dataclasses.replace(gauge, boundaries=gauge.boundaries | ends)
    expected, found = (af.solve(flow).quantities for flow in (gauge, absolute))
    assert found["flow_rate"] == pytest.approx(expected["flow_rate"], rel=1e-7)
    assert found["mean_pressure"]["top"] - ambient == pytest.approx(
        expected["mean_pressure"]["top"], abs=1e-4
    )
    shift = np.subtract(found["force"]["top"], expected["force"]["top"])
    assert shift == pytest.approx([0, 2 * ambient], abs=1e-4)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_load_that_overflows_is_not_taken_for_a_weak_one():
    with pytest.raises(ValueError, match="too large"):
        af.solve(pushed(BINGHAM, 1e300))


@pytest.mark.parametrize(
    "change", [{"boundaries": [WALL]}, {"profiles": {"a": (0, 1)}}, {"axisymmetric": "false"}]
)
def test_a_flow_names_an_argument_of_the_wrong_kind(change):
    with pytest.raises((TypeError, ValueError), match=next(iter(change))):
        dataclasses.replace(pushed(BINGHAM), **change)
