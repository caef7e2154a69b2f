"""Long, thin domains: which linear solver they get, and that the iterative one copes."""

import pytest

import accel
import accel_flow
from accel.system.display import shown_by
from accel_flow import Bingham, Flow, Pressure, Velocity
from accel_flow.meshes.grids import unit_box
from accel_flow.model.options import Options
from accel_flow.solvers import sizing
from support.meshes import channel, pipe


def driven(mesh, drop):
    walls = Velocity((0,) * mesh.dim)
    ends = {"inlet": Pressure(drop), "outlet": Pressure(0), "default": walls}
    return Flow(mesh, Bingham(yield_stress=1, viscosity=1), ends)


SLIT = driven(channel(2000, 1, (30, 12)), 8000)
SLIT_RATE = 4 / 12 * (1 - 3 / 4 + 1 / 16)


@pytest.mark.parametrize(
    ("mesh", "kind"), [(pipe(300, layers=200), "direct"), (unit_box((17, 17, 17)), "iterative")]
)
def test_the_solver_is_chosen_by_the_cost_of_factors_and_not_by_size(mesh, kind):
    assert 29_000 < len(mesh.cells) < 33_000
    assert sizing.plan(mesh, Options(), "dolfinx").method.kind == kind


@pytest.mark.dolfinx
def test_a_thin_slit_converges_iteratively_and_shows_its_progress():
    shown = []
    with shown_by(shown.append):
        found = accel_flow.solve(SLIT, linear_solver="iterative").quantities
    assert found["flow_rate"]["outlet"] == pytest.approx(SLIT_RATE, rel=1e-4)
    assert found["factorizations"] == 0
    assert sum("Krylov iteration" in line for line in shown) >= found["krylov_iterations"] * 0.8


@pytest.mark.dolfinx
@pytest.mark.slow
def test_krylov_iterations_do_not_grow_with_a_pipes_length():
    short, long = (
        accel_flow.solve(driven(pipe(length, 10), 8 * length), linear_solver="iterative").quantities
        for length in (10, 1000)
    )
    direct = accel_flow.solve(driven(pipe(1000, 10), 8000), linear_solver="direct").quantities
    assert long["flow_rate"] == pytest.approx(direct["flow_rate"], rel=1e-6)
    assert (short["factorizations"], long["factorizations"]) == (0, 0)
    assert long["krylov_iterations"] <= 3 * short["krylov_iterations"]


@pytest.mark.dolfinx
def test_a_stall_is_noticed_and_factors_take_over_also_after_a_resume(monkeypatch, tmp_path):
    from accel_flow.engines import dolfinx

    monkeypatch.setattr(sizing, "_is_slender", lambda mesh: False)
    real = dolfinx.FieldSplit
    monkeypatch.setattr(
        dolfinx, "FieldSplit", lambda *a: real(*a[:-1], a[-1]._replace(slender=False))
    )
    settings = {"linear_solver": "iterative", "checkpoint": tmp_path / "run"}
    with pytest.raises(accel.ConvergenceError):
        accel_flow.solve(SLIT, max_evaluations=4, **settings)
    found = accel_flow.solve(SLIT, resume=tmp_path / "run", **settings).quantities
    assert found["flow_rate"]["outlet"] == pytest.approx(SLIT_RATE, rel=1e-4)
    assert (found["linear_solver"], found["krylov_iterations"] < 500) == ("direct", True)
    assert "stalled" in found["notices"][0]
