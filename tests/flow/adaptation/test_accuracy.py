"""The accuracy that is asked for is reached, or the run says how far it got."""

import dataclasses
import json

import numpy as np
import pytest

import accel
import accel_flow
from accel_flow import BinghamCavity, Flow, Inflow, Pressure, Symmetry, Velocity
from support import known_flows
from support.known_flows import MUD, PLANE, duct
from support.meshes import channel, write_msh
from support.processes import accel as run_accel

CASE = """
mesh = "m.msh"
axisymmetric = true
[fluid]
law = "bingham"
yield_stress = 10
viscosity = 0.03
[boundary.inlet]
pressure = 44
[boundary.outlet]
pressure = 0
[boundary.default]
velocity = [0, 0]
"""
EXACT = known_flows.duct_flow(MUD, 440, 0, 0.05)


@pytest.fixture
def case(tmp_path):
    write_msh(tmp_path / "m.msh", known_flows.rectangle(0.1, 0, 0.05, 6))
    (tmp_path / "case.toml").write_text(CASE)
    return tmp_path / "case.toml"


def test_the_reference_for_ducts_is_buckingham_and_reiner():
    share = 1 / 1.1
    assert np.pi * 440 * 0.05**4 / 0.24 * (1 - 4 * share / 3 + share**4 / 3) == pytest.approx(EXACT)


@pytest.mark.parametrize("name", ["Bingham pipe at 1.02", "HB annulus at 1.1", "Couette", "sphere"])
def test_a_known_flow_meets_the_accuracy(name, engine):
    known = PLANE[name]()
    found = accel_flow.solve(known.flow, accuracy=1e-3, engine=engine).quantities
    assert found["estimated_error"] <= 1e-3
    assert known.error(found) < 2e-3
    assert found["unknowns"] < 15_000
    if known.rigid_fraction is not None:
        assert found["rigid_fraction"] == pytest.approx(known.rigid_fraction, abs=0.01)


@pytest.mark.parametrize("index", [0.2, 0.5])
def test_a_shear_thinning_plug_is_not_overrated(index):
    known = duct(dataclasses.replace(known_flows.PASTE, flow_index=index), 2)
    found = accel_flow.solve(known.flow, accuracy=1e-3).quantities
    assert found["rigid_fraction"] == pytest.approx(0.25, abs=0.01)


@pytest.mark.slow
def test_a_pipe_in_3d_is_adapted_on_its_round_wall(engine):
    known = known_flows.pipe_3d(MUD, 2, across=2.5)
    found = accel_flow.solve(known.flow, accuracy=5e-3, engine=engine).quantities
    assert len(found["meshes"]["unknowns"]) > 1
    assert known.error(found) < 5e-3
    assert "round_walls = false" in found["notices"][-1]


def test_a_polygon_that_is_meant_is_kept():
    known = known_flows.sphere(across=4)
    kept, rounded = (
        accel_flow.solve(dataclasses.replace(known.flow, round_walls=on), accuracy=1e-3).quantities
        for on in (False, True)
    )
    assert (known.error(kept) > 5e-3, known.error(rounded) < 1e-3) == (True, True)
    assert not any("smooth boundary" in notice for notice in kept["notices"])


def test_picard_adapts_too_and_a_given_epsilon_is_lowered():
    known = duct(MUD, 2, across=4)
    flow = dataclasses.replace(known.flow, epsilon=10.0)
    found = accel_flow.solve(flow, accuracy=3e-3, iteration="picard", rtol=1e-6).quantities
    assert (known.error(found) < 3e-3, found["epsilon"] < 1) == (True, True)
    assert "ε was lowered" in found["notices"][-1]


def test_a_load_below_the_threshold_is_sure_to_move_nothing():
    found = accel_flow.solve(duct(MUD, 0.95).flow, accuracy=1e-3).quantities
    assert (found["yields"], found["estimated_error"]) == (False, 0)


def test_an_unbounded_force_is_named_and_not_chased():
    problem = BinghamCavity(cells=8, iteration="newton", accuracy=3e-3, probe=[(0.5, 0.5)], tau_s=0)
    x = accel.solve(operator := problem.operator()).x
    found = operator.quantities(x)
    assert found["probes"][0][0] == pytest.approx(-0.20519, rel=1e-2)
    assert found["unknowns"] < 20_000
    assert 'jumps at the edge of boundary "top"' in found["notices"][0]


def test_the_case_file_may_ask_for_an_accuracy(case, cli):
    case.write_text("accuracy = 1e-3\n" + CASE)
    found = cli("solve flow --json --case", case).json["quantities"]
    assert found["flow_rate"]["outlet"] == pytest.approx(EXACT, rel=1e-3)


def test_a_limit_keeps_the_best_result_and_exits_with_1(case, cli, tmp_path):
    done = cli(
        "solve flow --json --accuracy 1e-7 --max-unknowns 1500 --case", case, "--output", tmp_path
    )
    found = done.json["quantities"]
    assert (done.status, done.json["converged"]) == (1, False)
    assert "max_unknowns = 1,500; the results have an estimated error of" in done.err
    assert found["estimated_error"] == min(found["meshes"]["estimated_error"])
    assert found["flow_rate"]["outlet"] == pytest.approx(EXACT, rel=0.02)
    assert (tmp_path / "flow.vtu").exists()


def test_too_little_memory_keeps_the_best_result(monkeypatch):
    def scarce(step, x):
        monkeypatch.setattr("accel_flow.solvers.sizing._MESH_BYTES", 1e15)

    flow = duct(MUD, 1.1).flow
    solution = accel_flow.solve(flow, accuracy=1e-3, callback=scarce, raise_on_failure=False)
    assert "GB of memory" in solution.result.message
    assert solution.quantities["flow_rate"]["outlet"] > 0


@pytest.mark.parametrize(("mesh", "evaluation"), [(1, 3), (2, 1), (3, 1), (3, 4)])
def test_a_run_resumes_on_the_mesh_that_it_had_reached(tmp_path, mesh, evaluation):
    flow, path, meshes = duct(MUD, 1.1).flow, tmp_path / "run.ckpt", []

    def stop(step, x):
        meshes.extend([len(x)] * (step.evaluation == 1))
        if (len(meshes), step.evaluation) == (mesh, evaluation):
            raise StopIteration

    whole = accel_flow.solve(flow, accuracy=1e-3).quantities
    accel_flow.solve(flow, accuracy=1e-3, checkpoint=path, callback=stop)
    sizes = []
    resumed = accel_flow.solve(
        flow, accuracy=1e-3, resume=path, callback=lambda _, x: sizes.append(len(x))
    ).quantities
    assert sizes[0] == meshes[-1]
    assert resumed["meshes"]["unknowns"] == whole["meshes"]["unknowns"]
    assert resumed["flow_rate"] == pytest.approx(whole["flow_rate"], rel=1e-6)


@pytest.mark.ranks
def test_two_ranks_adapt_save_and_resume(case, tmp_path):
    words, path = "solve flow --json --accuracy 1e-3 --case", tmp_path / "run.ckpt"
    for files in (("--checkpoint", path), ("--resume", path, "--output", tmp_path)):
        found = json.loads(run_accel(words, case, *files, ranks=2).stdout)["quantities"]
        assert found["flow_rate"]["outlet"] == pytest.approx(EXACT, rel=1e-3)
    assert "error_indicator" in (tmp_path / "flow.pvtu").read_text()


def test_a_wrong_accuracy_is_refused(case, refused):
    assert "accuracy must be less than 1" in refused("solve flow --accuracy 5 --case", case)
    assert "taylor-hood" in refused("solve flow --accuracy 0.1 --element mini --case", case)


def test_the_epsilon_of_a_mesh_that_hardly_flows_does_not_stay():
    case = PLANE["HB annulus at 1.02"]()
    found = accel_flow.solve(case.flow, accuracy=1e-2).quantities
    assert case.error(found) < 1e-2
    assert found["epsilon"] > 1e-13


@pytest.mark.parametrize("accuracy", [1e-3, 1e-4])
@pytest.mark.parametrize("over", [1.016, 1.03])
@pytest.mark.parametrize("edge", [0.5, 0.75])
def test_a_sliding_plug_whose_stress_settles_late_meets_the_accuracy(edge, over, accuracy):
    mesh = channel(2, 1, (4, 4))
    mesh = dataclasses.replace(mesh, regions={"out": mesh.points[mesh.cells, 1].mean(1) > edge})
    core = accel_flow.Bingham(yield_stress=(plug := edge / over), viscosity=10)
    rate = (1 - edge**3) / 3 + ((edge**3 - plug**3) / 3 - plug * (edge**2 - plug**2) / 2) / 10
    sides = {
        "inlet": Inflow(rate), "outlet": Pressure(0), "bottom": Symmetry(), "top": Velocity((0, 0))
    }  # fmt: skip
    flow = Flow(mesh, core, sides, regions={"out": accel_flow.Newtonian(viscosity=1)})
    solution = accel_flow.solve(flow, accuracy=accuracy, max_unknowns=20_000)
    assert solution.quantities["mean_pressure"]["inlet"] == pytest.approx(2, rel=2 * accuracy)
    history = solution.result.history
    assert [step.evaluation for step in history] == list(range(1, len(history) + 1))
    assert solution.result.residual in solution.result.residuals


def test_coarse_meshes_do_not_lower_epsilon_until_rounding_fills_the_plug():
    sides = {"inlet": Pressure(2), "outlet": Pressure(0), "bottom": Symmetry()}
    fluid = accel_flow.Bingham(yield_stress=0.3, viscosity=1)
    flow = Flow(channel(2, 1, (5, 3)), fluid, sides | {"top": Velocity((0, 0))})
    found = accel_flow.solve(flow, accuracy=1e-5, max_unknowns=40_000).quantities
    assert found["flow_rate"]["outlet"] == pytest.approx((1 - 0.45 + 0.3**3 / 2) / 3, rel=1e-5)


@pytest.mark.parametrize("angle", [0.3, 1.15])
def test_a_plug_slides_along_a_mirror_at_any_angle_without_strain(angle):
    along, across = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    corners = [0 * along, 3 * along, 3 * along + across, across]
    mesh = accel_flow.polygon(corners, ["belt", "out", "top", "in"])
    rate = 10 + (1 - 1.5 * 0.96 + 0.96**3 / 2) / 3  # The weight alone drives that, on the belt.
    sides = {"belt": Velocity(tuple(10 * along)), "top": Symmetry(), "out": Pressure(0)}
    fluid = accel_flow.Bingham(yield_stress=0.96, viscosity=1)
    flow = Flow(mesh, fluid, sides | {"in": Inflow(rate)}, body_force=tuple(along))
    found = accel_flow.solve(flow, accuracy=1e-3, max_unknowns=10_000).quantities
    assert found["force"]["belt"] @ along == pytest.approx(3, rel=1e-3)
