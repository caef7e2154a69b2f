"""Points under the yield stress, in the tests that make them, and plateaus that are true."""

import numpy as np
import pytest

import accel_flow
from accel_flow.case.rheometer.curves import read_curves
from accel_flow.case.rheometer.layout import FileLayout
from accel_flow.case.rheometer.survey import Curve
from accel_flow.case.rheometer.yielding import with_fits


def steady(rates):
    return 20 + 2 * rates**0.6


def write(path, rates, stresses):
    head = "Shear rate (1/s),Shear stress (Pa)"
    np.savetxt(path, np.c_[rates, stresses], "%.5g", ",", header=head, comments="")
    return path


def start_up(rng):
    rates = np.geomspace(0.01, 300, rng.integers(20, 50))
    built = 1 - np.exp(-np.cumsum(rates) * rng.uniform(20, 60))
    return rates, steady(rates) * built * (1 + 0.005 * rng.normal(size=len(rates)))


def slip(rng):
    rates = np.geomspace(0.01, 300, rng.integers(20, 50))
    stresses = np.minimum(steady(rates), 20 * np.sqrt(rates / rng.uniform(0.03, 0.2)))
    return rates, stresses * (1 + 0.005 * rng.normal(size=len(rates)))


def stress_ramp(rng):
    stresses = rng.choice([np.linspace, np.geomspace])(2, 80, rng.integers(40, 150))
    if rng.random() < 0.5:
        stresses = np.r_[stresses, stresses[::-1]]
    rates = (np.maximum(stresses - 20, 0) / 2) ** (1 / 0.6) + stresses * 10 ** rng.uniform(-6, -4)
    return rates * (1 + 0.02 * rng.normal(size=len(rates))), stresses


@pytest.mark.parametrize("law", [None, "herschel-bulkley"])
@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("test", [start_up, slip, stress_ramp])
def test_points_under_the_yield_stress_do_not_hide_it(tmp_path, test, seed, law):
    path = write(tmp_path / "a.csv", *test(np.random.default_rng(seed)))
    for whole in read_curves(path, FileLayout()):
        curve, fits = with_fits(whole, law)
        assert fits[0].parameters["yield_stress"] == pytest.approx(20, rel=0.03)
        (notice,) = curve.notices
        assert notice.startswith(f"Left out {len(whole.rates) - len(curve.rates)} point")


def test_a_line_restarts_at_the_yield_stress_of_a_stress_ramp(tmp_path):
    write(tmp_path / "a.csv", *stress_ramp(np.random.default_rng(1)))
    fluid = '[fluid]\ndata = "a.csv"\ndensity = 1200'
    pipe = '[[section]]\nshape = "circle"\ndiameter = 0.1\nlength = 1000'
    (tmp_path / "line.toml").write_text(f"flow_rate = 0.001\n{fluid}\n{pipe}")
    found = accel_flow.solve_line(accel_flow.read_line(tmp_path / "line.toml")).quantities
    assert found["restart_pressure"] == pytest.approx(4 * 20 * 1000 / 0.1, rel=0.02)


def test_a_law_without_a_yield_stress_keeps_every_point():
    whole = Curve("a", *start_up(np.random.default_rng(0)))
    assert len(with_fits(whole, "carreau")[0].rates) == len(whole.rates)


@pytest.mark.parametrize("low", [0.03, 0.05, 0.1])
def test_a_first_point_that_is_a_little_low_makes_no_plateau(low):
    rates = np.linspace(0, 100, 31)[1:]
    stresses = (20 + 0.3 * rates) * np.r_[1 - low, np.ones(29)]
    fit = with_fits(Curve("a", rates, stresses))[1][0]
    assert fit.parameters["yield_stress"] == pytest.approx(20, rel=1.5 * low)


@pytest.mark.parametrize("seed", range(30))
def test_the_plateau_of_a_polymer_is_kept(seed):
    rng, rates = np.random.default_rng(seed), np.geomspace(0.01, 1000, 21)
    index, time, bend = rng.uniform(0.15, 0.7), 10 ** rng.uniform(-1, 1.5), rng.uniform(0.7, 2)
    viscosities = rng.choice([0, 1e-3]) + (1 + (time * rates) ** bend) ** ((index - 1) / bend)
    stresses = rates * viscosities * (1 + 0.005 * rng.normal(size=21))
    curve, fits = with_fits(Curve("a", rates, stresses))
    assert (len(curve.rates), fits[0].name) == (21, "carreau")


WIDE, EVEN = np.geomspace(0.01, 1000, 40), np.linspace(5, 300, 20)


@pytest.mark.parametrize(
    ("rates", "stresses"),
    [
        pytest.param(WIDE, WIDE * (0.002 + 7 * np.hypot(1, 3 * WIDE) ** -0.98), id="micelles"),
        pytest.param(EVEN, 2 * np.sqrt(EVEN) * (1 + (EVEN / 200) ** 2), id="thickening"),
        pytest.param(WIDE, 8 + 12 * WIDE / (3 + WIDE) + 0.05 * WIDE, id="two yield stresses"),
        pytest.param(EVEN, (6 + 5 * EVEN**0.6) * np.where(EVEN[10] == EVEN, 0.6, 1), id="a blip"),
    ],
)
def test_a_curve_that_only_bends_keeps_its_points(rates, stresses):
    noise = 0.005 * np.random.default_rng(0).normal(size=len(rates))
    assert len(with_fits(Curve("a", rates, stresses * (1 + noise)))[0].rates) == len(rates)


def test_all_points_are_fitted_on_request(tmp_path, cli):
    rates, stresses = (own.repeat(8) for own in slip(np.random.default_rng(0)))
    fading = np.tile(1 + 0.2 * np.exp(-np.arange(8)), len(rates) // 8)
    path = write(tmp_path / "a.csv", rates, stresses * fading)
    assert cli("fit --json", path).json["curves"][0]["points"] < len(rates) / 4
    assert cli("fit --json --all-points", path).json["curves"][0]["points"] == len(rates)
    duct = '[mesh]\nshape = "circle"\ndiameter = 1\n[duct]\nflow_rate = 1'
    (case := tmp_path / "case.toml").write_text(
        f'{duct}\n[fluid]\ndata = "a.csv"\nall_points = true'
    )
    assert len(accel_flow.read_case(case).measured.points) == len(rates)
