"""Maps that need one rule of `Auto` or of the stopping test. The rule names its test."""

import re
import warnings

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

import accel
from accel.testing import judge
from accel.testing.surveys import generated
from support.zoo import TUNING


def grade_in_the_zoo(seed, number):
    return judge(accel.Auto(), generated(TUNING[number % len(TUNING)], seed, number)).grade


@pytest.mark.parametrize(("seed", "number"), [(0, 402), (0, 711), (8, 62)])
def test_damping_is_lifted_while_a_mode_grows(seed, number):
    assert grade_in_the_zoo(seed, number) == "right"


@pytest.mark.parametrize("number", [634, 1169])
def test_curvature_and_kinks_are_not_taken_for_noise(number):
    assert grade_in_the_zoo(0, number) != "misled"


@pytest.mark.filterwarnings("ignore:This fixed point repels")
@pytest.mark.parametrize("factor", [1.001, 2, 50])
def test_steady_growth_is_followed_in_ever_longer_strides(factor):
    result = accel.solve(lambda x: factor * x - 1, 0.0)
    assert (result.x, result.evaluations < 30) == (pytest.approx(1 / (factor - 1)), True)


@pytest.mark.filterwarnings("ignore:This fixed point repels")
@pytest.mark.parametrize(
    ("turn", "early", "most"),
    [(0.1, 300, 1000), (0.3, 300, 1000), (0.5, 40, 40), (1, 40, 40), (2, 40, 40)],
)
def test_a_limit_cycle_is_given_up_early(turn, early, most):
    def g(z):
        return 1 + (z - 1) * np.exp(1j * turn + 0.1 * (1 - abs(z - 1) ** 2))

    # Rounding decides on which lap a slow cycle is noticed, so one start would test the processor.
    results = [accel.solve(g, 2.1 + 1e-13 * k + 0j, max_evaluations=5000) for k in range(32)]
    assert [result.x for result in results] == pytest.approx([1] * 32)
    counts = [result.evaluations for result in results]
    assert np.quantile(counts, 0.25) < early
    assert max(counts) < most


def test_a_turning_map_is_solved_whatever_its_factors():
    for a, b in 10 ** np.random.default_rng(0).uniform(-6, 6, (300, 2)):
        result = accel.solve(
            lambda x, a=a, b=b: x + np.array([a * (x[1] - 1), b * (2 - x[0])]), np.zeros(2)
        )
        assert (result.x, result.repels) == (pytest.approx([2, 1], rel=1e-3), False)
        assert result.evaluations <= 60


def test_transport_with_kinks_falls_back_on_plain_steps():
    rod = accel.testing.Example.of("transport", lambda x: np.r_[1.0, x[:-1]], np.zeros(150))
    runs = [judge(accel.Auto(), accel.testing.with_kinks(rod, seed)) for seed in range(8)]
    assert {run.grade for run in runs} == {"right"}
    assert np.mean([run.result.evaluations / run.loop.evaluations for run in runs]) < 1.5


@pytest.mark.parametrize("start", [-5.0, -20.0, -30.0])
def test_a_step_into_a_steep_wall_is_undone(start):
    result = accel.solve(lambda x: x + 0.1 * (1 - np.exp(x)), start)
    assert (result.x, result.evaluations < 30) == (pytest.approx(0, abs=1e-6), True)
    assert result.error < 1e-6


def sinkhorn(blur):
    t = np.linspace(0, 1, 100)
    a, b = (np.exp(-(((t - c) / width) ** 2)) + 1e-5 for c, width in ((0.2, 0.07), (0.6, 0.14)))
    return a / a.sum(), b / b.sum(), np.exp(-((t[:, None] - t) ** 2) / blur)


@pytest.mark.filterwarnings("ignore:This fixed point is not isolated")
@pytest.mark.parametrize("blur", [0.001, 0.002, 0.005])
def test_a_map_that_is_free_of_scale_is_solved_in_logarithms(blur):
    a, b, kernel = sinkhorn(blur)
    u = accel.solve(
        lambda u: a / (kernel @ (b / (kernel @ u))), np.ones(100), max_evaluations=150
    ).x
    assert abs(u * (kernel @ (b / (kernel @ u))) - a).sum() < 1e-6


@pytest.mark.filterwarnings("ignore:This fixed point is not isolated")
@pytest.mark.parametrize("blur", [0.002, 0.005])
def test_both_scalings_of_a_matrix_are_solved_in_logarithms(blur):
    a, b, kernel = sinkhorn(blur)

    def g(both):
        v = b / (kernel @ both[0])
        return np.array([a / (kernel @ v), v])

    u, v = accel.solve(g, np.ones((2, 100)), max_evaluations=300).x
    assert abs(v * (kernel @ u) - b).sum() < 1e-6


@pytest.mark.filterwarnings("ignore:This fixed point is not isolated")
def test_the_plain_iteration_may_grow_by_forty_decades_on_its_way():
    a, b, kernel = sinkhorn(0.001)
    u = accel.solve(
        lambda u: a / (kernel @ (b / (kernel @ u))), np.ones(100),
        accelerator=accel.Picard(), max_evaluations=5000,
    ).x  # fmt: skip
    assert (u.max() > 1e40, abs(u * (kernel @ (b / (kernel @ u))) - a).sum() < 1e-6) == (True, True)


@pytest.mark.parametrize("source", [1e-20, 1e-40, 1e-60])
def test_a_tiny_solution_is_not_taken_for_zero(source):
    assert accel.solve(lambda x: x / 2 + source, 1.0).x == pytest.approx(
        2 * source, rel=1e-6, abs=0
    )


def test_a_small_entry_that_appears_late_is_judged_by_its_own_size():
    def g(x):
        return np.array([x[0] / 2 + 1, 1e-12 * x[0], x[1] + 0.95 * x[2]])

    found = accel.solve(g, np.zeros(3), accelerator=accel.Picard()).x
    assert found == pytest.approx([2, 2e-12, 4e-11], rel=1e-3, abs=0)


@pytest.mark.parametrize("rate", [0.2, 0.3, 0.5])
def test_a_continuum_in_single_precision_is_no_divergence(rate):
    def epidemic(x):
        infected, recovered = rate * x[0] * x[1], 0.1 * x[1]
        return x + np.array([-infected, infected - recovered, recovered], x.dtype)

    with pytest.warns(UserWarning, match="not isolated"):
        assert accel.solve(epidemic, np.array([0.999, 0.001, 0], np.float32)).converged


@pytest.mark.parametrize("rate", [3.1, 3.2, 3.4])
def test_a_map_whose_loop_ends_in_a_cycle_of_two_is_solved_at_once(rate):
    result = accel.solve(lambda x: rate * x * (1 - x), np.array([0.45, 0.5]))
    assert (result.x, result.evaluations < 60) == (pytest.approx(1 - 1 / rate), True)


@pytest.mark.parametrize("gap", [1e-3, 1e-5, 1e-6, 1e-7])
def test_a_fast_map_beside_a_very_slow_one_does_not_stall(gap):
    result = accel.solve(lambda x: [np.cos(x[0]), x[1] + gap * (5 - x[1])], np.ones(2))
    assert (result.x[1], result.evaluations < 40) == (pytest.approx(5, rel=0.02), True)


@pytest.mark.parametrize("factor", [1.01, 1.05, 1.2, 2])
@pytest.mark.parametrize("angle", [0.01, 0.05, 0.1])
def test_the_centre_of_a_growing_spiral_is_found_soon_and_is_isolated(factor, angle):
    with pytest.warns(UserWarning, match="repels"):
        result = accel.solve(
            lambda z: factor * np.exp(1j * angle) * (z - 2) + 2, np.array([1 + 1j])
        )
    assert (result.x, result.evaluations <= 60) == (pytest.approx([2]), True)
    assert (len(result.notices), result.error < 1e-6) == (1, True)


def test_a_shock_may_travel_for_more_than_half_the_budget():
    result = accel.solve(lambda x: x + 0.4 * (np.r_[1, x[:-1]] ** 2 - x**2), np.full(300, 0.2))
    assert result.x == pytest.approx(1)


@pytest.mark.parametrize(("diagonal", "size"), [(0.7, 15), (0.7, 18), (0.8, 13), (0.9, 10)])
def test_a_jordan_block_that_attracts_is_not_said_to_repel(diagonal, size):
    a = diagonal * np.eye(size) + 0.6 * np.eye(size, k=1)
    assert not accel.solve(lambda x: a @ x + 1, np.zeros(size)).repels


@pytest.mark.filterwarnings("ignore:x may be off")
@pytest.mark.parametrize("strategy", [accel.Auto(), accel.Picard()], ids=repr)
def test_a_steady_drift_is_not_taken_for_rounding(strategy):
    result = accel.solve(
        lambda x: x + np.float32(1e-3) * (274 - x), np.full(1, 273, np.float32),
        accelerator=strategy, max_evaluations=10_000,
    )  # fmt: skip
    assert result.x == pytest.approx(274, abs=0.15)


def test_a_flat_stretch_of_one_unknown_is_noticed():
    with pytest.warns(UserWarning, match="not isolated"):
        accel.solve(lambda x: x + 0.1 * np.tanh(np.maximum(1 - x, 0)), -3.0)


@pytest.mark.parametrize("rate", [0.99, 0.999])
def test_verify_in_single_precision_does_not_understate_the_error(rate):
    def g(x):
        return 274 + np.float32(rate) * np.tanh(x - 274)

    with warnings.catch_warnings(action="ignore"):
        result = accel.solve(g, np.full(1, 273, np.float32), verify=True)
    assert result.error > abs(result.x[0] - 274) / 10


@pytest.mark.parametrize("seed", range(6))
def test_noise_is_not_blamed_while_a_slow_mode_still_moves(seed):
    rng, rates = np.random.default_rng(seed), np.array([0.999, 0.5])
    result = accel.solve(
        lambda x: 1 + rates * (x - 1) + 1e-4 * rng.normal(size=2), np.zeros(2),
        raise_on_failure=False,
    )  # fmt: skip
    named = re.search(r"noise of about (\S+),.*x may be off", result.message)
    assert named is None or result.residual < 3.2 * float(named[1])


def test_a_repelling_zero_is_noticed_though_its_residual_is_lost_in_rounding():
    assert grade_in_the_zoo(9, 742) in ("right", "warned")


def assert_raked(seed, size, blur, scale):
    rng = np.random.default_rng(seed)
    kernel = np.exp(-((rng.random(size)[:, None] - rng.random(size)) ** 2) / blur)
    rows, columns = rng.dirichlet(np.full(size, 2), 2)

    def rake(u):
        u = rows / (kernel @ (columns / (u @ kernel)))
        return u / scale(u)

    with warnings.catch_warnings(action="ignore"):
        u = accel.solve(rake, np.ones(size)).x
    table = u[:, None] * kernel * columns / (u @ kernel)
    assert table.sum(axis=1) == pytest.approx(rows, abs=1e-4)


@given(st.integers(0, 999), st.sampled_from([3, 6]), st.sampled_from([0.01, 0.005]))
@example(10, 3, 0.01)
@example(46, 3, 0.005)
def test_a_scaling_that_falls_by_many_decades_is_not_cut_short(seed, size, blur):
    assert_raked(seed, size, blur, np.sum)


@pytest.mark.parametrize(("seed", "size", "blur"), [(35, 3, 0.01), (0, 6, 0.005), (15, 6, 0.005)])
def test_normalized_scalings_are_solved_in_logarithms(seed, size, blur):
    assert_raked(seed, size, blur, lambda u: u[0])


def rivals(x):
    return x * np.exp((np.array([1.1, 0.5]) - np.array([[1, 0.5], [0.9, 1]]) @ x) / 2)


@pytest.mark.parametrize("left", [1e-120, 1e-250, 1e-310, 1e-320, 5e-324])
def test_a_start_may_hold_what_is_left_of_an_extinct_species(left):
    result = accel.solve(rivals, np.array([1, left]))
    assert (result.x[0], result.evaluations < 20) == (pytest.approx(1.1), True)


def test_what_no_norm_can_see_need_not_die_out_further():
    def g(x):
        return np.array([np.cos(x[0]), 0.999 * x[1]])

    assert accel.solve(g, np.array([1, 1e-130])).evaluations < 20


@pytest.mark.parametrize("left", [1e-120, 1e-250])
def test_a_species_that_can_invade_is_not_taken_for_extinct(left):
    with pytest.warns(UserWarning, match="repels"):
        assert accel.solve(rivals, np.array([left, 0.4])).repels


@pytest.mark.parametrize("size", [2, 5, 12])
@pytest.mark.parametrize(("edge", "sign"), [(1, 1), (273.15, 1), (-2, -1), (0, -1), (3, -1)])
def test_a_fixed_point_on_a_bound_is_seen_to_repel(size, edge, sign):
    rates = np.linspace(1.05, 0.4, size)
    bounds = (edge, None) if sign > 0 else (None, edge)
    with pytest.warns(UserWarning, match="repels"):
        result = accel.solve(
            lambda x: edge + sign * rates * np.tanh(sign * (x - edge)),
            np.full(size, float(edge)), bounds=bounds, verify=True,
        )  # fmt: skip
    assert result.repels
