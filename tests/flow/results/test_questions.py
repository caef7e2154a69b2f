"""Ducts, given flow rates, turning walls, slip, several fluids, inertia and onset."""

import dataclasses
import json

import numpy as np
import pytest

import accel
import accel_flow as af
from accel_flow import Duct, Flow, Inflow, Pressure, Rotation, Slip, Symmetry, Velocity
from accel_flow.meshes.grids import unit_box
from support import known_flows, questions
from support.meshes import annulus, channel, pipe, quarter_pipe
from support.processes import ROOT
from support.processes import accel as command
from support.questions import ENDS, PLASTIC, QUICK, SLIP, WALL, WATER, duct


@pytest.mark.parametrize("name", [*QUICK, "cavity at Re = 1000"])
def test_a_reference_value_is_met(name):
    question = (QUICK | questions.SLOW)[name]
    found = question.solve()
    assert question.error(found) < question.tolerance
    assert question.error(found) < 2 * found["estimated_error"] + 2e-4


@pytest.mark.parametrize(
    "name",
    ["turning drill pipe, axisymmetric", "pipe at a flow rate", "slipping pipe",
     "pipe of two layers", "onset in a pipe"],
)  # fmt: skip
def test_picard_on_the_portable_engine_meets_it_too(name):
    question = QUICK[name]
    assert question.error(question.solve(iteration="picard", engine="skfem")) < question.tolerance


@pytest.mark.parametrize(("stress", "place"), [(0.382, (1, 1)), (0.674, (1, 0))])
def test_slip_ends_at_the_corners_and_then_everywhere_at_the_known_stresses(stress, place):
    below, above = (
        af.solve(questions.slipping_square(share * stress, place), accuracy=2e-5).quantities
        for share in (0.99, 1.01)
    )
    assert below["probes"][0][2] > 5e-4 > 2e-5 > abs(above["probes"][0][2])


@pytest.mark.parametrize("load", [1.02, 1.1, 2, 100])
def test_a_given_flow_rate_costs_at_most_three_more_solves_than_its_pressure(load):
    mesh = channel(2, 1, (2, 40))
    mesh.points[:, 1] = np.sin(np.pi / 2 * mesh.points[:, 1])  # Graded towards the wall
    sides = {"inlet": Pressure(4 * load), "outlet": Pressure(0), "top": WALL}
    pushed = af.solve(Flow(mesh, PLASTIC, sides, axisymmetric=True)).quantities
    sides["inlet"] = Inflow(pushed["flow_rate"]["outlet"])
    fed = af.solve(Flow(mesh, PLASTIC, sides, axisymmetric=True)).quantities
    assert fed["mean_pressure"]["inlet"] == pytest.approx(4 * load, rel=1e-4)
    assert fed["linear_solves"] <= pushed["linear_solves"] + 3


def test_inflows_that_balance_need_no_pressure():
    sides = {"inlet": Inflow(1), "outlet": Inflow(-1), "default": WALL}
    found = af.solve(Flow(channel(), WATER, sides)).quantities
    assert (found["mean_pressure"]["inlet"], found["flow_rate"]["outlet"]) == pytest.approx((24, 1))


def test_slip_holds_on_a_wall_at_an_angle_that_moves():
    along = np.array([np.cos(0.7), np.sin(0.7)])
    sides = {"inlet": Pressure(0), "outlet": Pressure(0), "bottom": WALL}
    sides["top"] = Velocity(tuple(3 * along), slip=Slip(friction=2))
    found = af.solve(Flow(channel(angle=0.7), WATER, sides)).quantities
    assert found["flow_rate"]["outlet"] == pytest.approx(1)  # The fluid's top moves at 2.
    assert found["force"]["top"] @ along == pytest.approx(-4)


def test_a_plate_with_slip_still_pushes_the_fluid():
    slip = Slip(friction=0)
    sides = {"top": Velocity((0, -1), slip=slip), "bottom": Symmetry(), "inlet": Symmetry()}
    flow = Flow(channel(cells=(3, 3)), WATER, sides | {"outlet": af.Traction((0, 0))})
    found = af.solve(flow).quantities
    assert (found["flow_rate"]["outlet"], found["force"]["top"][1]) == pytest.approx((2, 8))


def test_slip_in_a_3d_pipe():
    sides = ENDS | {"mirror": Symmetry(), "wall": Velocity((0, 0, 0), slip=Slip(friction=4))}
    found = af.solve(Flow(quarter_pipe(4), WATER, sides), accuracy=3e-3).quantities
    assert 4 * found["flow_rate"]["outlet"] == pytest.approx(2 * np.pi, rel=5e-3)


def test_a_3d_wall_turns_about_any_axis():
    # The ends hold the fluid, so the torques balance, and the wall's is against its motion.
    sides = {
        "inlet": Velocity((0, 0, 0)),
        "outlet": Symmetry(),
        "default": Rotation(2, axis=(3, 0, 0)),
    }
    torque = af.solve(Flow(pipe(0.5, 3), WATER, sides)).quantities["torque"]
    assert torque["default"][0] == pytest.approx(-torque["inlet"][0], rel=1e-6)
    assert torque["default"][0] < -100 * np.abs(torque["default"][1:]).max() / 10


def test_a_cone_feels_the_torque_of_uniform_shear():
    box, angle = unit_box((6, 10)), np.radians(3)
    radius = 0.01 + 0.99 * box.points[:, 1]
    mesh = dataclasses.replace(box, points=np.c_[box.points[:, 0] * radius * np.tan(angle), radius])
    sides = {"left": WALL, "right": Rotation(1), "default": Symmetry()}
    torque = af.solve(Flow(mesh, PLASTIC, sides, axisymmetric=True)).quantities["torque"]
    assert torque["left"] == pytest.approx(2 * np.pi / 3 * (1 + 1 / angle), rel=5e-3)


def test_swirl_with_inertia_has_the_centrifugal_pressure():
    sides = {"top": Rotation(3), "inlet": Symmetry(), "outlet": Symmetry()}
    flow = Flow(channel(1, 1, (2, 16)), WATER, sides, axisymmetric=True, density=10)
    sample = af.solve(flow).sample([(0.5, 0), (0.5, 1)])
    assert np.diff(sample["pressure"]) == pytest.approx(10 * 3**2 / 2, rel=2e-3)
    assert sample["velocity"][1] == pytest.approx((0, 0, 3), abs=1e-6)


def test_a_vane_begins_to_turn_like_the_cylinder_that_it_sweeps():
    mesh = af.Mesh(
        **{key: getattr(annulus(0.4, 10, 64), key) for key in ("points", "cells", "groups")}
    )
    radius, angle = np.hypot(*mesh.points.T), np.arctan2(*mesh.points.T[::-1])
    notch = 1 - 0.5 * np.sin(2 * angle) ** 2 * (1 - radius) / 0.6
    mesh = dataclasses.replace(mesh, points=mesh.points * notch[:, None])
    flow = Flow(mesh, PLASTIC, {"inner": Rotation(1), "outer": WALL})
    found = af.solve(flow, onset=True, accuracy=2e-2).quantities
    assert 0.85 < -found["torque"]["inner"] / (2 * np.pi * 0.4**2) < 1.02
    assert any("not round" in notice for notice in found["notices"])


def test_an_eccentric_wall_turns_about_its_own_centre():
    flow = Flow(
        af.annulus(2, 1, 0.5), WATER, {"inner": Rotation(1), "outer": WALL}, probes=[(0.75, 0)]
    )
    assert af.solve(flow).quantities["probes"][0] == pytest.approx((0, 0.5), abs=1e-6)


def test_a_mud_pipe_is_named_turbulent():
    mud = af.Bingham(yield_stress=10, viscosity=0.03)
    found = af.solve(duct(af.circle(0.1), mud, flow_rate=0.025, density=1200)).quantities
    speed = 0.025 / (np.pi * 0.05**2)
    assert found["reynolds"] == pytest.approx(1200 * speed * 0.1 / (0.03 + 1 / (8 * speed)), 1e-4)
    assert "turbulent" in found["notices"][-1]


@pytest.mark.parametrize("iteration", ["picard", "newton"])
def test_both_iterations_converge_from_rest_with_inertia(iteration, engine):
    problem = af.BinghamCavity(
        cells=16, grading="chebyshev", tau_s=0, density=1000, probe=[(0.5, 0.1717)]
    )
    found = af.solve(problem.flow(), iteration=iteration, engine=engine).quantities
    assert (found["probes"][0][0], found["reynolds"]) == pytest.approx((-0.38857, 1000), rel=0.02)


def test_a_run_with_every_term_resumes_on_its_own_path(tmp_path):
    sides = {"inlet": Inflow(1), "outlet": Pressure(0), "top": Rotation(1, slip=SLIP)}
    mesh = questions.with_core(channel(2, 1, (4, 8)), lambda x: x[:, 1] < 0.5)
    flow = Flow(mesh, WATER, sides, axisymmetric=True, density=5, regions={"core": PLASTIC})
    settings = {"reuse_factors": True, "checkpoint": tmp_path / "run"}
    whole = af.solve(flow, reuse_factors=True).result
    with pytest.raises(accel.ConvergenceError):
        af.solve(flow, max_evaluations=4, **settings)
    resumed = af.solve(flow, resume=tmp_path / "run", **settings).result
    assert resumed.residuals[:8] == pytest.approx(whole.residuals[:8], rel=1e-5)


@pytest.mark.ranks
@pytest.mark.parametrize(
    ("name", "flags"),
    [("layer", []), ("slip", ["--linear-solver", "iterative", "--accuracy=1e-2"]),
     ("restart", ["--onset", "--accuracy=1e-2"]),
     ("drill", ["--accuracy", "0.1", "--set", "fluid.density=300"]),
     ("layer", ["--onset", "--accuracy=0.1"]),
     ("slip", ["--accuracy=0.1", "--set=fluid.density=300",
               "--set=boundary.top.velocity=[0.01,0]"])],
)  # fmt: skip
def test_two_ranks_give_the_serial_answer(name, flags, cli, tmp_path):
    words = "solve flow --json --case", ROOT / f"docs/examples/{name}.toml", *flags
    serial = cli(*words).json["quantities"]
    written = ["--output", tmp_path] * (name in ("restart", "drill"))  # Pictures take seconds.
    shared = json.loads(command(*words, *written, ranks=2).stdout)["quantities"]
    assert shared["duct"] == pytest.approx(serial["duct"], rel=2e-3)


def test_onset_is_found_for_a_line_that_has_only_a_flow_rate():
    mesh = known_flows.rectangle(2, 0, 1, 4)
    sides = {"inlet": Inflow(3), "outlet": Pressure(0), "default": WALL}
    found = af.solve(Flow(mesh, PLASTIC, sides, axisymmetric=True), onset=True).quantities
    assert found["mean_pressure"]["inlet"] == pytest.approx(4, rel=5e-3)


CHANNEL, CIRCLE = channel(), af.circle(1)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Duct(), "has neither"),
        (lambda: Duct(flow_rate=1, pressure_gradient=1), "has both"),
        (lambda: duct(pipe(1), WATER, flow_rate=1), "plane mesh"),
        (lambda: duct(CIRCLE, WATER, {"wall": Pressure(1)}, flow_rate=1), "side of a duct"),
        (lambda: duct(CIRCLE, WATER, {"wall": Symmetry()}, pressure_gradient=1), "slide along z"),
        (lambda: Flow(CHANNEL, WATER, {"inlet": Inflow(1), "default": WALL}), "no way out"),
        (lambda: Flow(CHANNEL, WATER, {"top": Rotation(1), "default": WALL}), "push fluid"),
        (lambda: Flow(CHANNEL, WATER, {"default": Rotation(1, centre=(1, 0.5))}), "push fluid"),
        (lambda: Flow(CIRCLE, WATER, {"wall": Rotation(1, centre=(0.1, 0))}), "own centre is"),
        (lambda: Flow(CIRCLE, WATER, {"wall": Rotation(1, axis=(1, 0, 0))}), "about z"),
        (lambda: duct(CIRCLE, WATER, flow_rate=1, regions={"core": PLASTIC}), "no groups of cells"),
        (lambda: af.annulus(1, 2), "inner_diameter"),
        (lambda: Slip(friction=-1), "friction"),
    ],
)  # fmt: skip
def test_bad_input_names_its_cause(make, message):
    with pytest.raises(ValueError, match=message):
        af.solve(make())


@pytest.mark.parametrize(
    ("flow", "message"),
    [
        (duct(CIRCLE, WATER, pressure_gradient=1), "needs a fluid with a yield stress"),
        (Flow(CHANNEL, PLASTIC, {"default": WALL}, body_force=(0, -9)), "pressure alone balances"),
    ],
)
def test_a_flow_with_no_onset_is_refused(flow, message):
    with pytest.raises(ValueError, match=message):
        af.solve(flow, onset=True)


def test_at_onset_the_material_that_flows_round_a_body_is_not_called_rigid():
    solution = af.solve(questions.particle(False), onset=True, accuracy=0.05)
    assert solution.sample([(0, 0.3), (0.6, 1.3), (5, 5)])["rigid"].tolist() == [1, 0, 1]


def test_inertia_leaves_a_straight_mud_pipe_as_it_is_or_the_run_says_why_it_failed():
    def mud_pipe(mesh):
        sides = {"inlet": Pressure(400), "outlet": Pressure(0), "default": WALL}
        return Flow(mesh, known_flows.MUD, sides, axisymmetric=True, density=1200)

    found = af.solve(mud_pipe(channel(0.5, 0.05, (10, 12)))).quantities
    assert found["flow_rate"]["outlet"] == pytest.approx(0.02318, rel=1e-4)
    assert "turbulent" in found["notices"][-1]
    with pytest.raises(accel.ConvergenceError, match="likely turbulent"):
        af.solve(mud_pipe(known_flows.rectangle(0.5, 0, 0.05, 4)))


def test_the_estimate_covers_what_inertia_carries_in_through_a_free_inlet():
    sides = {"inlet": Pressure(200), "outlet": Pressure(0), "default": WALL}
    mesh = known_flows.rectangle(0.25, 0, 0.05, 9)
    flow = Flow(mesh, known_flows.MUD, sides, axisymmetric=True, density=250)
    found = af.solve(flow).quantities
    assert 1e-3 < abs(found["flow_rate"]["outlet"] / 0.02318 - 1) < 2 * found["estimated_error"]


def test_the_cylinder_of_dfg_has_its_drag_and_its_pressure_difference():
    solution = af.solve(questions.past_cylinder(), accuracy=1e-3)
    assert 500 * solution.quantities["force"]["post"][0] == pytest.approx(5.579535, rel=1e-3)
    # No accuracy covers the pressure at a point, which converges more slowly than a force.
    solution = af.solve(questions.past_cylinder(), accuracy=2e-4)
    front, back = solution.sample([(0.15, 0.2), (0.25, 0.2)])["pressure"]
    assert front - back == pytest.approx(0.117520, rel=2e-3)
