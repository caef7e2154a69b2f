"""Rest is decided by onset, with or without the weight."""

import numpy as np
import pytest

import accel
import accel_flow as af
from accel_flow import Duct, Flow, Pressure, Velocity
from support.meshes import channel
from support.processes import ROOT

GEL = af.HerschelBulkley(yield_stress=1, consistency=0.5, flow_index=0.6)
SQUARE = 2 + np.sqrt(np.pi)  # The Cheeger constant of a unit square


@pytest.mark.parametrize("accuracy", [None, 1e-3])
@pytest.mark.parametrize("share", [0.5, 0.86, 0.97, 0.995])
def test_a_load_below_onset_is_answered_on_the_first_mesh(share, accuracy):
    flow = Flow(af.rectangle(1, 1), GEL, {}, duct=Duct(pressure_gradient=share * SQUARE))
    found = af.solve(flow, accuracy=accuracy).quantities
    assert (found["yields"], found["estimated_error"], found["unknowns"] < 500) == (False, 0, True)
    assert abs(found["onset_factor"] - 1 / share) <= found["errors"]["onset_factor"] < 0.01 / share
    assert "does not flow, and needs" in found["notices"][0]


def test_a_flow_that_the_mesh_misses_is_said_to_flow():
    flow = Flow(channel(1, 1, (3, 3)), GEL, {}, duct=Duct(pressure_gradient=1.02 * SQUARE))
    found = af.solve(flow).quantities
    assert (found["yields"], found["errors"]["duct"]["flow_rate"]) == (False, np.inf)
    assert "it does flow" in found["notices"][0]


def test_a_sweep_passes_through_onset(cli):
    vary = "duct.pressure_gradient=5,6,12 psi/1000 ft"
    runs = cli("sweep flow --json --case", ROOT / "docs/examples/mud.toml", "--vary", vary).json
    assert [run["quantities"]["yields"] for run in runs["runs"]] == [False, False, True]


def riser(weight, duct):
    """A pipe of radius 1 and length 2, which yields at a gradient of 2."""
    if duct:
        force, drive = (0, 0, -weight), Duct(pressure_gradient=5)
        return Flow(af.circle(2), GEL, {}, duct=drive, body_force=force)
    sides = {"inlet": Pressure(110), "outlet": Pressure(100), "top": Velocity((0, 0))}
    return Flow(channel(2, 1, (3, 6)), GEL, sides, axisymmetric=True, body_force=(-weight, 0))


@pytest.mark.parametrize("duct", [False, True])
@pytest.mark.parametrize("weight", [0, 1, 30, -1, -30])
def test_with_the_weight_held_a_riser_restarts_at_its_head_and_its_gel(weight, duct):
    found = af.solve(riser(weight, duct), onset=True, hold_weight=True).quantities
    assert found["onset_factor"] == pytest.approx((2 + weight) / 5, rel=2e-3)
    assert any("weight alone" in notice for notice in found["notices"]) == (weight < -2)


def test_a_weight_that_no_load_can_hold_is_refused():
    sides = {"inlet": Pressure(1), "outlet": Pressure(0), "default": Velocity((0, 0))}
    flow = Flow(channel(2, 1, (8, 4)), GEL, sides, body_force=(0, "100*sin(pi*x)"))
    solution = af.solve(flow, onset=True, hold_weight=True, raise_on_failure=False)
    assert not solution.result.converged
    assert "weight alone moves" in solution.result.message


def test_holding_the_weight_needs_onset_and_another_load(refused):
    case = ROOT / "docs/examples/grain.toml"
    assert "needs onset" in refused("solve flow --hold-weight --case", case)
    assert "no load but" in refused("solve flow --onset --hold-weight --case", case)


@pytest.mark.parametrize("cells", [2, 3, 4, 5])
@pytest.mark.parametrize("accuracy", [3e-2, 1e-2])
def test_a_plug_that_a_coarse_mesh_lets_slide_whole_has_its_error(cells, accuracy):
    flow = Flow(channel(1, 1, (cells, cells)), GEL, {}, duct=Duct(pressure_gradient=SQUARE))
    found = af.solve(flow, onset=True, accuracy=accuracy).quantities
    assert 0 < found["onset_factor"] - 1 < 2 * found["errors"]["onset_factor"]


def test_a_flow_that_may_rest_still_takes_a_start():
    mapping = af.operator(Flow(af.rectangle(1, 1), GEL, {}, duct=Duct(pressure_gradient=2)))
    x = accel.solve(mapping, mapping.initial_guess()).x
    assert mapping.quantities(x)["onset_factor"] == pytest.approx(SQUARE / 2, rel=1e-2)


@pytest.mark.parametrize(
    "wall", [af.Velocity((0, 0, 0.01)), af.Rotation(0.5)], ids=["slides", "turns"]
)
@pytest.mark.parametrize("load", [0.97, 1.03])
def test_a_plug_that_its_wall_carries_is_judged_by_onset_too(wall, load):
    gel, duct = af.Bingham(yield_stress=1, viscosity=1), af.Duct(pressure_gradient=2 * load)
    found = af.solve(
        af.Flow(af.circle(2), gel, {"wall": wall}, duct=duct), accuracy=0.03
    ).quantities
    own = found["duct"]["flow_rate"] - 0.01 * np.pi * isinstance(wall, af.Velocity)
    exact = np.pi * load / 4 * (1 - 4 / 3 / load + 1 / 3 / load**4) * (load > 1)
    assert own == pytest.approx(exact, abs=2 * found["errors"]["duct"]["flow_rate"] + 1e-6)
    assert found["estimated_error"] <= 0.03
    if load < 1:
        assert abs(own) <= found["errors"]["duct"]["flow_rate"] + 1e-5 * found["duct"]["flow_rate"]
        assert found["errors"]["duct"]["flow_rate"] < 1e-6
        assert (found["onset_factor"], found["rigid_fraction"]) == pytest.approx(
            (1 / load, 1), rel=5e-3
        )
