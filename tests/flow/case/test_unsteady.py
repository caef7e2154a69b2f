"""Readings that are not what they seem: taken at rest, too early, or to a last digit."""

import numpy as np
import pytest

import accel_flow
from accel_flow.case.rheometer.curves import of_fann, read_curves
from accel_flow.case.rheometer.fitting import ranked
from accel_flow.case.rheometer.layout import FileLayout
from accel_flow.case.rheometer.survey import Curve
from accel_flow.case.rheometer.yielding import with_fits

LAW = "herschel-bulkley"
LINEAR, LOGARITHMIC = np.linspace(5, 100, 20), np.geomspace(0.1, 100, 20)


def steady(rates):
    return 20 + 2 * np.abs(rates) ** 0.6


@pytest.fixture
def written(tmp_path):
    def write(rates, stresses, seed=0, noise=0.005):
        stresses = stresses * (1 + noise * np.random.default_rng(seed).normal(size=len(rates)))
        head = "Shear rate (1/s),Shear stress (Pa)"
        np.savetxt(
            tmp_path / "a.csv", np.c_[rates, stresses], "%.5g", ",", header=head, comments=""
        )
        return tmp_path / "a.csv"

    return write


def assert_yield_stress(curve):
    fit = ranked(curve, LAW)[0]
    assert abs(fit.parameters["yield_stress"] - 20) < 4 * fit.uncertainties["yield_stress"] < 3


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("sign", [np.positive, np.abs])
@pytest.mark.parametrize("ramp", [LINEAR, LOGARITHMIC], ids=["linear", "logarithmic"])
def test_the_noise_of_a_rest_is_no_part_of_the_next_ramp(written, ramp, sign, seed):
    rates = np.r_[np.full(10, 50), sign(np.random.default_rng(seed).normal(0, 1e-4, 10)), ramp]
    stresses = steady(rates)
    stresses[10:20] = 3 + 3 * seed + 5 * np.exp(-np.arange(10) / 2)
    (curve,) = read_curves(written(rates, stresses, seed), FileLayout())
    assert curve.rates == pytest.approx(ramp, rel=1e-4)
    assert any("at rest" in notice for notice in curve.notices)
    assert_yield_stress(curve)


@pytest.mark.parametrize("low", [[0.1], [0.001], [0.01, 0.1], [0.001, 0.003, 0.01, 0.03]])
@pytest.mark.parametrize("way", [1, -1])
def test_true_points_far_below_the_others_are_fitted_without_a_word(written, low, way):
    rates = np.r_[low, LINEAR][::way]
    (curve,) = read_curves(written(rates, steady(rates)), FileLayout())
    curve, _ = with_fits(curve, LAW)
    assert (len(curve.rates), curve.notices) == (len(rates), ())


@pytest.mark.parametrize("law", [[], ["--law", LAW]])
@pytest.mark.parametrize("first", [1.5, 15])
def test_a_first_point_under_the_yield_stress_is_left_out(written, cli, first, law):
    path = written(np.r_[3e-4, LINEAR], np.r_[first, steady(LINEAR)], noise=1e-4)
    (curve,) = cli("fit --json", path, *law).json["curves"]
    assert f"falls to {first:g} Pa though the higher rates show" in curve["notices"][0]
    assert curve["parameters"]["yield_stress"] == pytest.approx(20, rel=0.002)


def test_a_first_point_that_overrules_the_others_is_named(written, cli):
    path = written(np.r_[3e-4, LINEAR], np.r_[30, steady(LINEAR)], noise=1e-4)
    (notice,) = cli("fit --json", path, "--law", LAW).json["curves"][0]["notices"]
    assert "the stress is 30 Pa, where the higher rates suggest 20 Pa" in notice


@pytest.mark.parametrize("points", [8, 20])
@pytest.mark.parametrize("start", [-0.08, 0, 0.2])
def test_only_the_end_of_a_step_is_steady(written, start, points):
    rates = np.repeat([100, 60, 30, 10, 3, 1, 0.3], points)
    stresses = steady(rates) * (1 + start * np.tile(np.exp(-np.arange(points) / points * 8), 7))
    (curve,) = read_curves(written(rates, stresses, noise=0.002), FileLayout())
    assert len(curve.rates) == len(rates) // (4 if start else 1)
    assert len(curve.notices) == bool(start)
    assert_yield_stress(curve)


@pytest.mark.parametrize("points", [8, 20])
@pytest.mark.parametrize("start", [-0.2, 0.2])
@pytest.mark.parametrize("time_constants", [0.5, 5])
def test_steps_that_are_too_short_to_settle_are_named(written, time_constants, start, points):
    rates = np.repeat(np.geomspace(300, 0.3, 8), points)
    fading = np.exp(-time_constants * np.tile(np.arange(points) / points, 8))
    path = written(rates, steady(rates) * (1 + start * fading), noise=0.002)
    (curve,) = read_curves(path, FileLayout())
    assert len(curve.rates) == 8 * (points // 4)
    assert ("too short" in curve.notices[0]) == (time_constants < 1)


@pytest.mark.parametrize("runs", [[0.95, 1, 1.05], [1.1, 1.01, 1], [1.06, 1.02, 0.98, 0.94]])
def test_a_few_points_that_drift_may_be_repeats_and_are_all_fitted(written, runs):
    rates = LOGARITHMIC.repeat(len(runs))
    path = written(rates, steady(rates) * np.tile(runs, 20), noise=0.002)
    (curve,) = read_curves(path, FileLayout())
    assert len(curve.rates) == len(rates)
    assert "The stress drifts" in curve.notices[0]


@pytest.mark.parametrize("loop", [False, True])
@pytest.mark.parametrize("count", [100, 500])
@pytest.mark.parametrize("noise", [0.005, 0.02])
@pytest.mark.parametrize("spacing", [np.linspace, np.geomspace])
def test_a_dense_ramp_with_noise_and_few_digits_is_whole(tmp_path, spacing, noise, count, loop):
    up = spacing(0.5, 100, count)
    rates = np.r_[up, up[::-1]] if loop else up
    noisy = rates * (1 + noise * np.random.default_rng(count).normal(size=len(rates)))
    np.savetxt(tmp_path / "a.csv", np.c_[noisy, 100 + rates / 2], "%.3g", ",")
    curves = read_curves(tmp_path / "a.csv", FileLayout())
    assert [len(curve.rates) for curve in curves] == [count] * (1 + loop)


@pytest.mark.parametrize("law", ["power-law", LAW])
def test_the_uncertainty_covers_the_rounding_of_a_dial(law):
    rng, speeds, misses = np.random.default_rng(0), np.array([600, 300, 200, 100, 6, 3]), []
    for _ in range(100):
        true = {"consistency": rng.uniform(0.15, 0.6), "flow_index": rng.uniform(0.5, 0.7)}
        stresses = true["consistency"] * (1.7023 * speeds) ** true["flow_index"]
        dial = np.round((stresses + rng.uniform(1, 6) * (law == LAW)) / 0.511)
        readings = dict(zip(map(float, speeds), dial.tolist(), strict=True))
        fit = ranked(of_fann(readings, nominal_rates=True), law)[0]
        misses += [(fit.parameters[key] - true[key]) / fit.uncertainties[key] for key in true]
    assert 0.6 < np.std(misses) < 1.2
    assert np.abs(misses).max() < 4


@pytest.mark.parametrize(("shared", "own"), [(0.02, 0.002), (0.01, 0.01), (0, 0.01)])
def test_the_points_of_a_step_do_not_average_out_what_they_share(shared, own):
    rng, rates, misses = np.random.default_rng(0), np.repeat(LOGARITHMIC, 15), []
    for _ in range(100):
        noise = np.repeat(rng.normal(0, shared, 20), 15) + rng.normal(0, own, len(rates))
        fit = ranked(Curve("steps", rates, (20 + rates) * (1 + noise)), "bingham")[0]
        misses.append((fit.parameters["yield_stress"] - 20) / fit.uncertainties["yield_stress"])
    assert 0.75 < np.std(misses) < 1.3


def test_a_gel_after_ten_seconds_is_no_reading_at_ten_rpm(tmp_path):
    (path := tmp_path / "a.csv").write_text('RPM,Dial\n600,74\n300,50\n6,12\n3,10\n10",11\n')
    (curve,) = read_curves(path, FileLayout())
    assert len(curve.rates) == 4
    assert "Left out row 6: a cell is not a number." in curve.notices


@pytest.mark.parametrize(
    ("second", "said"), [(LINEAR[::-1], "differ by up to 10%"), (LINEAR[::-1] / 25, "no range")]
)
def test_ramps_are_compared_only_where_they_overlap(written, tmp_path, second, said):
    rates = np.r_[LINEAR, np.zeros(3), second]
    written(rates, np.r_[1.1 * steady(LINEAR), np.zeros(3), steady(second)], noise=0)
    case = '[mesh]\nshape = "circle"\ndiameter = 1\n[duct]\nflow_rate = 1\n[fluid]\ndata = "a.csv"'
    (tmp_path / "case.toml").write_text(case)
    assert said in accel_flow.read_case(tmp_path / "case.toml").measured.notices[0]


@pytest.mark.parametrize(
    "rates",
    [
        np.tile(np.r_[0.001, 0.01, 0.1, 2 * LINEAR], 3),
        np.r_[0.0102, LINEAR, 0.0075, LINEAR, 0.0131, LINEAR],
        np.r_[LINEAR[::-1], 0.1, 0.01, 0.012, 0.1, LINEAR],
        np.r_[0.0011, 0.0009, 0.001, 0.011, 0.009, 0.01, LINEAR],
    ],
)
def test_low_rates_that_are_repeated_are_no_rest(written, rates):
    path = written(rates, 50 * rates * np.hypot(1, 10 * rates) ** -0.6)
    curves = read_curves(path, FileLayout())
    assert {*np.hstack([curve.rates for curve in curves]).round(4)} == {*rates.round(4)}


@pytest.mark.parametrize("time", [0, 10])
def test_a_plateau_or_a_power_law_far_below_the_other_rates_is_no_start_up(written, time):
    rates = np.r_[0.001, 0.01, 0.1, np.geomspace(10, 1000, 12)]
    law = rates * np.hypot(1, time * rates) ** -0.6 if time else rates**0.4
    for seed in range(5):
        (curve,) = read_curves(written(rates, 50 * law, seed, noise=0.01), FileLayout())
        assert not with_fits(curve)[0].notices


def test_stresses_that_were_set_are_not_taken_for_rounded(written):
    stresses = np.array([1.0, 2, 5, 10, 20, 50, 100])
    (curve,) = read_curves(written((stresses / 3) ** 2, stresses, noise=0), FileLayout())
    assert ranked(curve, "power-law")[0].uncertainties["consistency"] < 1e-3


def test_a_ramp_whose_rates_are_rounded_has_no_steps(written):
    rates = np.linspace(0.51, 12.49, 120)
    (curve,) = read_curves(written(np.round(rates), steady(rates), noise=0.001), FileLayout())
    assert (len(curve.rates), curve.notices) == (120, ())


def test_drifts_in_both_directions_do_not_cancel(written):
    rates, fading = np.repeat([1, 3, 10, 30, 60, 100], 20), np.exp(-np.arange(20) / 3)
    stresses = steady(rates) * (1 + np.outer([1, 1, 1, -1, -1, -1], 0.09 * fading).ravel())
    (curve,) = read_curves(written(rates, stresses, noise=0.002), FileLayout())
    assert "by 5% on average" in curve.notices[0]
    assert_yield_stress(curve)


def test_short_steps_beside_settling_ones_keep_their_last_points(written):
    rates = np.r_[np.repeat([0.1, 0.3, 1, 3, 10], 4), np.repeat([30, 100, 300, 1000], 3)]
    stresses = steady(rates) * np.r_[np.tile([1.2, 1.02, 1, 1], 5), np.ones(12)]
    (curve,) = read_curves(written(rates, stresses, noise=0.001), FileLayout())
    assert curve.rates == pytest.approx(np.unique(rates))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("noise", [0.012, 0.02, 0.03])
def test_steps_whose_rates_are_noisy_are_one_curve(written, noise, seed):
    held = np.repeat([0.01, *np.geomspace(1, 1000, 8)], 20)
    rates = held * (1 + noise * np.random.default_rng(seed + 9).normal(size=len(held)))
    (curve,) = read_curves(written(rates, steady(held), seed), FileLayout())
    assert (len(curve.rates), curve.notices) == (len(rates), ())
    assert_yield_stress(curve)


def approached(aims, points, time_constant):
    """Rates that go from rest to each aim in turn."""
    fading = np.exp(-np.arange(1, points + 1) / time_constant)
    return (aims[:, None] - np.outer(np.diff(aims, prepend=0), fading)).ravel()


@pytest.mark.parametrize("numbered", [False, True])
@pytest.mark.parametrize("held", ["rate", "stress"])
@pytest.mark.parametrize("seed", range(8))
def test_steps_whose_rates_take_a_while_are_one_curve_of_their_ends(tmp_path, seed, held, numbered):
    rng = np.random.default_rng(seed)
    count, points = rng.integers(6, 11), rng.choice([12, 20, 32])
    aims = np.linspace(100 / count, 100, count)[:: rng.choice([1, -1])]
    rates = approached(aims, points, points / rng.uniform(7, 15))
    stresses = steady(rates if held == "rate" else aims.repeat(points))
    rates *= 1 + rng.choice([0, 0.002, 0.02 * (held == "stress")]) * rng.normal(size=len(rates))
    table = np.c_[np.arange(len(rates)) // points + 1, rates, stresses][:, 1 - numbered :]
    head = "Step," * numbered + "Shear rate (1/s),Shear stress (Pa)"
    np.savetxt(tmp_path / "a.csv", table, "%.5g", ",", header=head, comments="")
    (curve,) = read_curves(tmp_path / "a.csv", FileLayout())
    assert curve.rates == pytest.approx(aims.repeat(points // 4), rel=0.07)
    assert "The shear rate drifts within each step" in curve.notices[0]


@pytest.mark.parametrize("way", [[0.3, 0.7, 0.95], [0.25, 0.5, 0.75], 1 - 0.6 ** np.arange(1, 8)])
def test_the_way_to_a_pre_shear_is_no_curve(written, way):
    rates = np.r_[200 * np.array(way), np.full(20, 200), LOGARITHMIC]
    (curve,) = read_curves(written(rates, steady(rates)), FileLayout())
    assert curve.rates == pytest.approx(LOGARITHMIC, rel=1e-4)


def test_a_ramp_to_the_first_of_some_steps_is_a_curve_of_its_own(written):
    rates = np.r_[LINEAR[:-1], np.full(40, 100), np.repeat([80, 60, 40, 20, 10, 5], 40)]
    up, down = read_curves(written(rates, steady(rates)), FileLayout())
    assert {*LINEAR[:-1]} <= {*up.rates}
    assert {*down.rates} == {100, 80, 60, 40, 20, 10, 5}


def test_steps_down_from_a_pre_shear_keep_all_their_points(written):
    rates = np.repeat([300, 250, 200, 150, 100, 50], [15, 5, 5, 5, 5, 5])
    (curve,) = read_curves(written(rates, steady(rates)), FileLayout())
    assert (len(curve.rates), curve.notices) == (26, ())
