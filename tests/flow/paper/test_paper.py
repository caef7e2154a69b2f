"""The quick experiments, against what the paper prints or states (arXiv 2108.08945).

Its figures have no numbers, so of those the tests check what the text says.
"""

import csv
import json

import numpy as np
import pytest

import accel

DEPTHS, EPSILONS = (0, 1, 5, 10), (1e-1, 1e-2, 1e-3, 1e-4, 1e-5)
# Table 1 at h = 1/8, by depth, for each of EPSILONS
TABLE_1 = {
    0: (10, 34, 42, 88, 101), 1: (8, 22, 24, 31, 43), 5: (7, 14, 16, 22, 26),
    10: (7, 14, 16, 21, 25),
}  # fmt: skip
# Table 2 by ε, for h = 1/4 to 1/32
TABLE_2 = {
    1e-4: (4.7326e-3, 5.2061e-3, 8.7186e-4, 6.5649e-4),
    1e-8: (4.7126e-3, 5.3075e-3, 9.3267e-4, 6.6056e-4),
}


@pytest.fixture
def reproduce(cli, tmp_path):
    def call(name, part=""):
        done = cli(f"reproduce {name} --quick --output", tmp_path)
        assert done.status == 0, done.err
        assert (tmp_path / f"{name}{part}-quick.png").stat().st_size > 5000
        text = (tmp_path / f"{name}{part}-quick.csv").read_text()
        return done.out, list(csv.DictReader(text.splitlines()))

    return call


def column(rows, name, **where):
    chosen = (r for r in rows if all(float(r[key]) == value for key, value in where.items()))
    return [float(row[name]) for row in chosen]


def evaluations(rows, tau_s, epsilon):
    return [len(column(rows, "residual", tau_s=tau_s, epsilon=epsilon, depth=m)) for m in DEPTHS]


def test_iterations_match_table_1(reproduce):
    out, rows = reproduce("iterations")
    ours = {depth: column(rows, "evaluations", depth=depth) for depth in DEPTHS}
    assert {depth: tuple(column(rows, "paper", depth=depth)) for depth in DEPTHS} == TABLE_1
    assert ours[10] == pytest.approx(TABLE_1[10], abs=1)
    assert ours[5] == pytest.approx(TABLE_1[5], abs=4)
    for depth in (0, 1):  # Below ε = 1e-3 these counts come and go with rounding.
        assert ours[depth][:3] == pytest.approx(TABLE_1[depth][:3], abs=2)
    assert all(f"{ours[10][i]:.0f} ({TABLE_1[10][i]})" in out for i in range(len(EPSILONS)))


def test_errors_match_table_2(reproduce):
    _, rows = reproduce("errors")
    for epsilon, printed in TABLE_2.items():
        assert tuple(column(rows, "paper", epsilon=epsilon)) == printed
        assert column(rows, "error_h1", epsilon=epsilon) == pytest.approx(printed, rel=0.3)
        rates = column([row for row in rows if int(row["cells"]) > 8], "rate", epsilon=epsilon)
        assert rates == pytest.approx(-np.diff(np.log2(printed))[1:], abs=0.3)


@pytest.mark.slow
def test_in_the_cavity_depth_one_has_most_of_the_gain_and_a_small_epsilon_costs_more(reproduce):
    rows = reproduce("cavity")[1]
    for tau_s in (2, 5):
        plain, one, five, ten = evaluations(rows, tau_s, 0.1)
        assert ten <= five <= one < plain
        assert one - ten < (plain - one) / 2
        assert (np.array(evaluations(rows, tau_s, 1e-4)) > (plain, one, five, ten)).all()


def test_rigid_zones_grow_with_the_yield_stress_and_the_fluid_stays_near_the_lid(
    reproduce, tmp_path
):
    fractions = column(reproduce("rigid-zones")[1], "rigid_fraction")
    assert 0 < fractions[0] < fractions[1] < fractions[2] < 1
    heights = []
    for tau_s in (2, 5, 10):
        (run,) = (tmp_path / "runs").glob(f"*tau={tau_s}_*")
        section = json.loads(run.read_text())["section"]
        fluid = np.nansum(1 - np.array(section["rigid"]), axis=1)
        heights.append(np.average(section["axes"][1], weights=fluid))
    assert 0.5 < heights[0] < heights[1] < heights[2]


@pytest.mark.slow
def test_the_3d_cavity_has_a_return_flow_and_gains_from_anderson(reproduce):
    _, rows = reproduce("cavity-3d", "-centreline")
    vortices = []
    for tau_s in (1, 2, 5, 10):
        heights, speeds = (column(rows, name, tau_s=tau_s) for name in ("z", "velocity_x"))
        assert (speeds[0], speeds[-1]) == pytest.approx((0, 1), abs=1e-9)
        assert min(speeds) < 0
        vortices.append(heights[np.argmin(speeds)])
    assert vortices == sorted(vortices)  # The rigid zone below grows.
    rows = reproduce("cavity-3d")[1]
    for tau_s in (2, 10):
        plain, *accelerated = evaluations(rows, tau_s, 1e-4)
        assert max(accelerated) <= 0.6 * plain


def test_sigma_stays_away_from_zero_and_is_larger_at_a_greater_depth(reproduce):
    rows = reproduce("sigma")[1]
    for problem in ("channel", "cavity"):
        own = [row for row in rows if row["problem"] == problem]
        plain, deep = (column(own, "sigma", depth=depth) for depth in (0, 10))
        assert min(column(own, "sigma")) > 0.1
        assert min(deep) > min(plain)


def test_finished_runs_are_not_repeated(reproduce, monkeypatch, tmp_path):
    out = reproduce("sigma")[0]
    next((tmp_path / "runs").iterdir()).write_text("{")
    solves, solve = [], accel.solve
    monkeypatch.setattr(accel, "solve", lambda *a, **k: solves.append(0) or solve(*a, **k))
    assert (reproduce("sigma")[0], len(solves)) == (out, 1)
