import csv
import re

import pytest

import accel


@pytest.fixture
def reproduce(cli, tmp_path):
    def call(name, part=""):
        done = cli(f"reproduce {name} --quick --output", tmp_path)
        assert done.status == 0, done.err
        assert (tmp_path / f"{name}{part}-quick.png").stat().st_size > 5000
        text = (tmp_path / f"{name}{part}-quick.csv").read_text()
        return done.out, list(csv.DictReader(text.splitlines()))

    return call


def evaluations(rows, tau_s, epsilon):
    chosen = [r for r in rows if (float(r["tau_s"]), float(r["epsilon"])) == (tau_s, epsilon)]
    return [sum(row["depth"] == str(depth) for row in chosen) for depth in (0, 1, 5, 10)]


def test_iterations_match_table_1(reproduce):
    out, rows = reproduce("iterations")
    deep = [row for row in rows if int(row["depth"]) >= 5]
    assert (len(rows), sum(int(row["paper"]) for row in deep)) == (20, 85 + 83)
    assert all(abs(int(row["evaluations"]) - int(row["paper"])) <= 4 for row in deep)
    assert re.search(r"0 +1/8 +10 \(10\) +34 \(34\)", out)


def test_errors_match_table_2(reproduce):
    _, rows = reproduce("errors")
    assert [float(r["error_h1"]) for r in rows] == pytest.approx(
        [float(r["paper"]) for r in rows], rel=0.35
    )
    assert (rows[2]["paper"], float(rows[2]["rate"])) == (
        "0.00087186",
        pytest.approx(2.58, abs=0.3),
    )


def test_anderson_halves_the_cavitys_evaluations(reproduce):
    plain, one, five, ten = evaluations(reproduce("cavity")[1], 5, 0.1)
    assert 17 <= ten <= five <= one <= 0.55 * plain


def test_rigid_zones_grow_with_the_yield_stress(reproduce):
    fractions = [float(row["rigid_fraction"]) for row in reproduce("rigid-zones")[1]]
    assert fractions == pytest.approx([0.18, 0.37, 0.51], abs=0.03)  # Measured at h = 1/64


def test_the_3d_cavity_has_a_return_flow_and_gains_from_anderson(reproduce):
    _, rows = reproduce("cavity-3d", "-centreline")
    speeds = [float(row["velocity_x"]) for row in rows if row["tau_s"] == "2"]
    assert (speeds[0], speeds[-1], min(speeds)) == pytest.approx((0, 1, -0.21), abs=0.02)
    plain, *_, ten = evaluations(reproduce("cavity-3d")[1], 10, 1e-4)
    assert ten <= 0.6 * plain


def test_sigma_stays_well_above_zero_and_finished_runs_are_not_repeated(
    reproduce, monkeypatch, tmp_path
):
    out, rows = reproduce("sigma")
    assert 0.2 < min(float(row["sigma"]) for row in rows) < 0.4
    next((tmp_path / "runs").iterdir()).write_text("{")
    solves, solve = [], accel.solve
    monkeypatch.setattr(accel, "solve", lambda *a, **k: solves.append(0) or solve(*a, **k))
    assert (reproduce("sigma")[0], len(solves)) == (out, 1)
