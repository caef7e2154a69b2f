"""The start from a coarser mesh, where the mesh is the user's own."""

import dataclasses

import numpy as np
import pytest

import accel
import accel_flow
from accel_flow import Bingham, Flow, Newtonian, Pressure, Velocity
from accel_flow.meshes import coarsening
from accel_flow.meshes.curves import Simplices
from accel_flow.meshes.grids import unit_box
from accel_flow.meshes.mmg import RemeshError
from accel_flow.meshes.surface import surface_of
from support.meshes import channel, scattered_square
from support.processes import ROOT


def slit(drop):
    """Plates 1 apart and 1 long, with a yield stress of 1: the material flows from a drop of 2."""
    boundaries = {"left": Pressure(drop), "right": Pressure(0), "default": Velocity((0, 0))}
    return Flow(scattered_square(29), Bingham(yield_stress=1, viscosity=1), boundaries)


def solved(flow, **settings):
    return accel_flow.solve(flow, estimate_error=False, **settings).quantities


def test_a_coarse_start_saves_solves_and_keeps_the_answer(engine):
    quick, cold = (solved(slit(6), engine=engine, coarse_start=on) for on in (None, False))
    assert quick["coarse_linear_solves"] > 0
    assert quick["linear_solves"] < cold["linear_solves"]
    assert quick["flow_rate"]["right"] == pytest.approx(cold["flow_rate"]["right"], rel=1e-6)
    plug = 2 / 6
    buckingham = 6 / 12 * (1 - 1.5 * plug + 0.5 * plug**3)
    assert quick["flow_rate"]["right"] == pytest.approx(buckingham, rel=1e-3)


@pytest.mark.parametrize("drop", [1.5, 2.03])
def test_a_coarse_flow_at_rest_or_near_it_is_no_start(drop):
    operator = accel_flow.operator(slit(drop))
    cold = accel_flow.operator(slit(drop), coarse_start=False)
    assert operator(operator.initial_guess()) == pytest.approx(cold(cold.initial_guess()))


FIXED = {"default": Velocity((0, 0))}
MISSED = {
    "a small load": {
        "boundaries": FIXED,
        "body_force": lambda x: (1e4 * (np.hypot(x[0] - 0.4, x[1] - 0.5) < 0.008), 0 * x[0]),
    },
    "a narrow lid": {
        "boundaries": FIXED
        | {"top": Velocity(lambda x: (1.0 * (abs(x[0] - 0.517) < 5e-3), 0 * x[0]))}
    },
    "weight alone": {"boundaries": FIXED, "body_force": (0, -10)},
}


@pytest.mark.parametrize("drive", MISSED)
@pytest.mark.parametrize("mesh", [scattered_square(29), unit_box((30, 30))], ids=["own", "box"])
def test_a_coarse_mesh_that_feels_no_drive_is_no_start(mesh, drive):
    flow = Flow(mesh, Newtonian(viscosity=1), epsilon=1e-3, probes=[(0.4, 0.5)], **MISSED[drive])
    quick, cold = (solved(flow, coarse_start=on)["probes"][0] for on in (True, False))
    assert quick == pytest.approx(cold, rel=1e-6, abs=1e-13)
    assert (np.abs(cold).max() > 1e-5) == (drive != "weight alone")


def test_a_sweep_does_not_take_rest_for_the_next_points_solution():
    def lid(speed):
        boundaries = FIXED | {"top": Velocity((speed, 0))}
        return accel_flow.operator(Flow(unit_box((4, 4)), Newtonian(viscosity=1), boundaries))

    at_rest, moved = lid(0), lid(1)
    moved.start_from(at_rest, accel.solve(at_rest).x)
    assert accel.solve(moved).x == pytest.approx(accel.solve(lid(1)).x)


@pytest.mark.parametrize(
    ("drive", "values"), [("pressure_gradient", (300, 2.2)), ("flow_rate", (2e8, 1e-6))]
)
def test_a_sweep_does_not_take_a_slow_flow_after_a_fast_one_for_rest(drive, values):
    law = accel_flow.HerschelBulkley(yield_stress=1, consistency=1, flow_index=0.25)
    fast, slow = (
        Flow(accel_flow.circle(2), law, {}, duct=accel_flow.Duct(**{drive: value}))
        for value in values
    )
    first, after, alone = (accel_flow.operator(own, accuracy=None) for own in (fast, slow, slow))
    after.start_from(first, accel.solve(first).x)
    found, expected = (own.quantities(accel.solve(own).x)["duct"] for own in (after, alone))
    assert found == pytest.approx(expected, rel=1e-2)


def test_a_mesh_that_cannot_be_coarsened_costs_only_the_start(monkeypatch):
    def fail(*_):
        raise RemeshError("Mmg failed")

    monkeypatch.setattr(coarsening, "remesh", fail)
    found = solved(slit(6), rtol=1e-3)
    assert found["coarse_linear_solves"] == 0
    assert found["flow_rate"]["right"] == pytest.approx(0.2593, rel=1e-2)


@pytest.mark.parametrize("coarse_start", [False, True])
def test_a_checkpoint_of_the_first_step_resumes_with_its_own_start(coarse_start, tmp_path):
    path = tmp_path / "first.ckpt"
    operator = accel_flow.operator(slit(6), coarse_start=coarse_start)
    accel.solve(operator, max_evaluations=1, checkpoint=path, raise_on_failure=False)
    found = solved(slit(6), resume=path, rtol=1e-3)
    assert (found["coarse_linear_solves"] > 0) == coarse_start
    assert found["flow_rate"]["right"] == pytest.approx(0.2593, rel=1e-2)


def test_a_coarser_mesh_keeps_the_domain_its_groups_and_its_regions():
    mesh = accel_flow.read_mesh(ROOT / "docs/examples/cylinder.msh")
    left = np.flatnonzero(mesh.points[mesh.cells, 0].max(axis=1) < -3)
    mesh = dataclasses.replace(mesh, regions={"left": left})
    coarse = coarsening.coarsened(mesh)

    def measures(mesh):
        corners, surface = Simplices(mesh, mesh.cells).corners, surface_of(mesh)
        areas = np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1]))
        around = surface.areas[surface.find(mesh.groups["cylinder"])].sum()
        return areas.sum(), areas[mesh.regions["left"]].sum(), around

    assert 0.2 < len(coarse.cells) / len(mesh.cells) < 0.35
    assert measures(coarse) == pytest.approx(measures(mesh), rel=1e-9)


def test_stretched_cells_stay_stretched():
    mesh = channel(length=100, cells=(32, 32))
    coarse = coarsening.coarsened(mesh)
    spans = np.median(np.ptp(coarse.points[coarse.cells], axis=1), axis=0)
    assert 50 < spans[0] / spans[1] < 200
