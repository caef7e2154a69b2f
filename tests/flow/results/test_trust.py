"""No figure is wrong in silence: it is right, or it has its error bar or its notice."""

import dataclasses

import meshio
import numpy as np
import pytest

import accel_flow
from accel_flow import (
    Bingham,
    Flow,
    HerschelBulkley,
    Mesh,
    Pressure,
    Symmetry,
    Traction,
    Velocity,
)  # fmt: skip
from accel_flow.meshes.grids import unit_box
from support import known_flows
from support.known_flows import MUD, PLANE, SOLID, duct, named, rectangle

WALL = Velocity((0, 0))


def solved(flow, **settings):
    return accel_flow.solve(flow, **settings).quantities


def says(found, words):
    return any(words in notice for notice in found["notices"])


@pytest.mark.parametrize("name", PLANE | SOLID)
def test_the_true_error_is_within_twice_the_estimate(name):
    known = (PLANE | SOLID)[name]()
    found = solved(known.flow)
    assert known.error(found) <= 2 * found["estimated_error"] <= 2
    assert says(found, "--accuracy") == (found["estimated_error"] > 0.02)


def test_the_notice_says_where_and_the_file_has_each_cells_part(tmp_path):
    solution = accel_flow.solve(duct(MUD, 1.2, across=6).flow)
    assert says(solution.quantities, 'too coarse along boundary "default"')
    parts = meshio.read(solution.write(tmp_path)[0]).cell_data["error_indicator"][0]
    assert parts.sum() == pytest.approx(solution.quantities["estimated_error"], rel=0.01)


def test_the_estimate_covers_flat_facets_and_a_large_epsilon():
    assert says(solved(known_flows.pipe_3d(MUD, 4, across=3).flow), "flat facets")
    known = duct(MUD, 2)
    found = solved(dataclasses.replace(known.flow, epsilon=30.0))
    assert 0.01 < known.error(found) < found["estimated_error"]
    assert says(found, "ε is too large")


@pytest.mark.parametrize(("load", "words"), [(0.8, "does not flow"), (1.01, "cannot tell")])
@pytest.mark.parametrize("across", [3, 8])
def test_rest_is_claimed_only_where_it_is_sure(load, words, across):
    found = solved(duct(MUD, load, across=across).flow)
    assert (found["yields"], says(found, words)) == (False, True)


@pytest.mark.parametrize("element", ["taylor-hood", "mini"])
@pytest.mark.parametrize("axisymmetric", [False, True])
def test_a_uniform_inlet_delivers_its_flux(element, axisymmetric):
    conditions = {"inlet": Velocity((2, 0)), "outlet": Pressure(0), "default": WALL}
    flow = Flow(rectangle(2, 0, 1, 5), MUD, conditions, axisymmetric=axisymmetric)
    found = solved(flow, element=element)
    assert found["flow_rate"]["outlet"] == pytest.approx(2 * np.pi if axisymmetric else 2)
    assert says(found, "grow without bound")


def test_a_uniform_inlet_delivers_its_flux_in_3d():
    conditions = {"left": Velocity((3, 0, 0)), "right": Pressure(0), "default": Velocity((0, 0, 0))}
    assert solved(Flow(unit_box((2, 3, 3)), MUD, conditions))["flow_rate"][
        "right"
    ] == pytest.approx(3)


def test_a_closed_box_creates_no_fluid():
    conditions = {"inlet": Velocity(("cos(2*pi*y)", 0)), "default": WALL}
    fluid = Bingham(yield_stress=5, viscosity=1)
    found = solved(Flow(rectangle(3, 0, 1, 8), fluid, conditions, probes=[(1.5, 0.5)]))
    assert found["flow_rate"]["inlet"] == pytest.approx(0, abs=1e-12)
    assert (np.abs(found["probes"]).max() < 1e-6, found["rigid_fraction"] > 0.75) == (True, True)


def test_a_small_imbalance_is_mended_and_named():
    ends = {"inlet": Velocity(("1.002*y*(1-y)", 0)), "outlet": Velocity(("y*(1-y)", 0))}
    found = solved(Flow(rectangle(2, 0, 1, 5), MUD, ends | {"default": WALL}))
    assert sum(found["flow_rate"].values()) == pytest.approx(0, abs=1e-12)
    assert says(found, "net inflow")


@pytest.mark.parametrize("iteration", ["newton", "picard"])
def test_forces_balance_and_are_right_at_a_loose_tolerance(iteration):
    conditions = {"inner": WALL, "outer": Velocity((1, 0))}
    flow = Flow(known_flows.ring(1, 5, 7), Bingham(yield_stress=5, viscosity=1), conditions)
    loose, tight = solved(flow, iteration=iteration, rtol=1e-4)["force"], solved(flow)["force"]
    assert loose["inner"][0] == pytest.approx(-loose["outer"][0], rel=1e-9)
    assert loose["inner"][0] == pytest.approx(tight["inner"][0], rel=1e-3)


def test_a_squeezed_layer_is_not_shown_rigid():
    mesh = rectangle(1, 0, 5, 25)
    conditions = {"inlet": WALL, "outlet": Velocity((-1, 0)), "default": Traction((0, 0))}
    flow = Flow(mesh, Bingham(yield_stress=800, viscosity=1), conditions, axisymmetric=True)
    assert solved(flow)["rigid_fraction"] < 0.04


def test_a_pipes_plug_is_in_one_piece():
    points = np.random.default_rng(0).random((2000, 2)) * (0.1, 0.05)
    rigid = accel_flow.solve(duct(MUD, 1.5, across=12).flow).sample(points)["rigid"]
    assert rigid[points[:, 1] < 0.05 / 1.5 - 0.004].all()
    assert not rigid[points[:, 1] > 0.05 / 1.5 + 0.001].any()


def test_the_derived_epsilon_suits_a_slow_branch():
    box = unit_box((20, 30))
    points = box.points * (2, 3)
    x, y = points[box.cells].mean(axis=1).T
    used, cells = np.unique(box.cells[(y < 1) | (abs(x - 1) < 0.1)], return_inverse=True)
    mesh = named(
        points[used], cells.reshape(-1, 3),
        inlet=lambda x: x[:, 0] < 1e-9, outlet=lambda x: x[:, 0] > 2 - 1e-9,
        bleed=lambda x: x[:, 1] > 3 - 1e-9,
    )  # fmt: skip
    ends = {"inlet": Pressure(100), "outlet": Pressure(0), "bleed": Pressure(19), "default": WALL}
    flow = Flow(mesh, HerschelBulkley(yield_stress=1, consistency=1, flow_index=0.3), ends)
    derived, tiny = (
        solved(dataclasses.replace(flow, epsilon=e))["flow_rate"] for e in (None, 1e-8)
    )
    assert 0 < derived["bleed"] < 1e-5 * derived["outlet"]
    assert derived["bleed"] == pytest.approx(tiny["bleed"], rel=0.01)


def test_a_rigid_rotation_gets_no_notice():
    conditions = {"inner": Velocity(("-y", "x")), "outer": Symmetry()}
    found = solved(Flow(known_flows.ring(0.5, 1, 4), MUD, conditions))
    assert (found["notices"], found["rigid_fraction"]) == ([], pytest.approx(1))


@pytest.mark.parametrize(("pressure", "hinted"), [(0, True), ("-90*y", False)])
def test_gravity_with_one_pressure_on_an_upright_opening_gets_a_hint(pressure, hinted):
    ends = {"inlet": Pressure(pressure), "outlet": Pressure(pressure), "default": WALL}
    found = solved(Flow(rectangle(2, 0, 1, 5), MUD, ends, body_force=(40, -90)))
    assert says(found, "hydrostatic") == hinted


def test_a_pipe_drawn_along_y_gets_a_hint():
    drawn = rectangle(1, 0, 0.2, 3)
    mesh = named(
        drawn.points[:, ::-1] + (0, 0.5), drawn.cells,
        centre=lambda x: x[:, 0] < 1e-9, inlet=lambda x: x[:, 1] < 0.5 + 1e-9,
        outlet=lambda x: x[:, 1] > 1.5 - 1e-9,
    )  # fmt: skip
    ends = {"centre": Symmetry(), "inlet": Pressure(300), "outlet": Pressure(0), "default": WALL}
    assert says(solved(Flow(mesh, MUD, ends, axisymmetric=True)), "swap x and y")
    with pytest.raises(ValueError, match="swap x and y"):
        solved(
            Flow(
                Mesh(mesh.points - (0, 0.5), mesh.cells, mesh.groups), MUD, ends, axisymmetric=True
            )
        )
