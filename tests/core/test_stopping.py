"""No wrong point passes the stopping test, and noise ends a run early."""

import re

import numpy as np
import pytest

import accel
from support import suite

three = pytest.mark.parametrize(
    "accelerator", [accel.Auto(), accel.Anderson(), accel.Picard()], ids=repr
)


@pytest.mark.parametrize("accelerator", [accel.Auto(), accel.Picard()], ids=repr)
@pytest.mark.parametrize(
    ("g", "x0", "right"),
    [
        (lambda x: np.exp(-x), -20.0, 0.5671433),
        (lambda x: (x + 2 / x) / 2, 1e-9, 2**0.5),
        (lambda x: x - (x**3 + x - 10) / (3 * x * x + 1), 1e9, 2),
        (lambda x: x - (x**3 + x - 10) / (3 * x * x + 1), 1e30, 2),
    ],
)
def test_a_huge_first_residual_does_not_loosen_the_test(accelerator, g, x0, right):
    assert accel.solve(g, x0, accelerator=accelerator).x == pytest.approx(right)


@three
@pytest.mark.parametrize("start", [0.0, 1.0])
@pytest.mark.parametrize(("large", "small"), [(1e5, 1e-5), (1e12, 1e-12)])
def test_a_small_unknown_converges_beside_a_large_one(accelerator, start, large, small):
    x = accel.solve(
        lambda x: [0.3, 0.9] * x + [large, small], np.full(2, start), accelerator=accelerator
    ).x
    assert x == pytest.approx([large / 0.7, 10 * small], rel=2e-5, abs=0)


@three
def test_coupled_unknowns_in_any_units_all_converge(accelerator):
    (g, x0), units = suite.network(1, 30, 0.8), 10 ** np.random.default_rng(0).uniform(-9, 9, 30)
    x = accel.solve(lambda x: units * g(x / units), x0, accelerator=accelerator).x
    assert x / units == pytest.approx(accel.solve(g, x0).x, abs=1e-5)


def slow_beside_a_large_one(x):
    rates = np.linspace(0.5, 0.995, 30)
    return np.r_[0.37 * x[0] + 1e13 * np.pi + np.sin(x[1]), rates * x[1:] + 1e-9]


def test_slow_small_unknowns_are_accelerated_in_a_norm_that_sees_them(tmp_path):
    def g(x):  # The large one jitters in its last place, as a long sum would.
        return slow_beside_a_large_one(x) + np.eye(31)[0] * 0.02 * np.sin(1e12 * x[5])

    result = accel.solve(g, np.zeros(31))
    assert result.x[1:] == pytest.approx(1e-9 / (1 - np.linspace(0.5, 0.995, 30)), rel=1e-3)
    assert result.evaluations < 200
    path, stop = tmp_path / "run.ckpt", result.evaluations - 6
    accel.solve(g, np.zeros(31), checkpoint=path, max_evaluations=stop, raise_on_failure=False)
    assert accel.solve(g, np.zeros(31), resume=path).residuals == result.residuals


@three
def test_rounding_in_a_huge_constant_does_not_override_the_tolerance(accelerator):
    result = accel.solve(
        lambda x: np.r_[1e17, np.cos(x[1:]) * [1, 0.5]], np.array([1e17, 0, 0]),
        rtol=0, atol=1e-10, accelerator=accelerator,
    )  # fmt: skip
    assert result.residual <= 1e-10


@three
@pytest.mark.parametrize(
    ("factors", "shift", "x0"),
    [
        ([1, 1], [0, 1], np.float32([3e5, 0])),
        ([0.3, 1], [2e5, 1], np.float32([0, 0])),
        ([0.5, 1], [1e9, 1], np.zeros(2)),
    ],
)
def test_an_unknown_that_drifts_beside_a_large_one_is_no_fixed_point(
    accelerator, factors, shift, x0
):
    with pytest.raises(accel.ConvergenceError):
        accel.solve(lambda x: factors * x + shift, x0, accelerator=accelerator, max_evaluations=99)


def test_the_unknown_that_lags_is_named():
    with pytest.raises(accel.ConvergenceError, match=r"x\['b'\]\[1\] = .* still changes by 1"):
        accel.solve(
            lambda x: {"a": x["a"] / 2 + 1e9, "b": x["b"] + [0, 1]},
            {"a": 0.0, "b": np.zeros(2)},
            max_evaluations=30,
        )


@three
@pytest.mark.parametrize("source", ["point", "odd", "fading"])
def test_zeros_and_far_tails_cost_at_most_a_few_more_evaluations(accelerator, source):
    t = np.linspace(-30, 30, 601)
    f = {"point": abs(t) < 0.05, "odd": np.sin(t * np.pi / 30), "fading": np.exp(-abs(t))}[source]

    def evaluations(**settings):
        return accel.solve(
            lambda u: (np.roll(u, 1) + np.roll(u, -1) + f) / 2.2, 0 * t,
            accelerator=accelerator, **settings,
        ).evaluations  # fmt: skip

    assert evaluations() <= evaluations(space=accel.Space(1)) + 3


def test_a_solution_at_zero_costs_one_more_evaluation():
    assert accel.solve(lambda x: x / 2, 1.0, accelerator=accel.Picard()).evaluations == 28 + 1


@three
@pytest.mark.parametrize("size", [1, 50])
@pytest.mark.parametrize("level", [1e-6, 1e-4])
def test_a_noisy_map_stops_early_and_its_noise_is_named(accelerator, size, level):
    rng, rates = np.random.default_rng(1), np.linspace(0.8, 0, size)

    def g(x):
        return rates * np.tanh(x) + 1 + level * rng.normal(size=size)

    result = accel.solve(g, np.zeros(size), accelerator=accelerator, raise_on_failure=False)
    assert (result.status, result.evaluations < 90) == ("stagnated", True)
    found, advice = re.search(r"noise of about (\S+),.*atol=(\S+),", result.message).groups()
    assert 0.2 < float(found) / (level * size**0.5) < 3
    assert accel.solve(g, np.zeros(size), accelerator=accelerator, atol=float(advice)).converged


def test_a_map_that_rounds_to_single_precision_stops_early():
    g, x0 = suite.non_contractive()
    result = accel.solve(lambda x: g(x).astype(np.float32), x0, rtol=1e-10, raise_on_failure=False)
    assert (result.converged, "single precision" in result.message) == (True, True)
    assert result.x == pytest.approx(accel.solve(g, x0).x, abs=1e-4)
    assert result.evaluations < 200


@pytest.mark.parametrize("blur", [0.0017, 0.0019, 0.002])
@pytest.mark.filterwarnings("ignore")
def test_a_deterministic_map_is_not_called_noisy(blur):
    t = np.linspace(0, 1, 100)
    a, b = (np.exp(-(((t - m) / s) ** 2)) + 1e-5 for m, s in ((0.2, 0.07), (0.6, 0.14)))
    a, b, kernel = a / a.sum(), b / b.sum(), np.exp(-((t[:, None] - t) ** 2) / blur)
    result = accel.solve(
        lambda u: a / (kernel @ (b / (kernel @ u))), 1 + 0 * t, raise_on_failure=False
    )
    assert "noise" not in result.message
    miss = np.abs(result.x * (kernel @ (b / (kernel @ result.x))) - a).sum()
    assert miss < 1e-6 or result.notices or not result.converged


@pytest.mark.parametrize("factor", [0.999, 0.9995, 0.9999])
@pytest.mark.filterwarnings("ignore:x may be off")
def test_a_slow_map_in_single_precision_is_not_said_to_run_away(factor):
    x = accel.solve(lambda x: factor * x + 1, np.zeros(3, np.float32), max_evaluations=9000).x
    assert x == pytest.approx(1 / (1 - factor), rel=1e-2)


def test_a_map_with_memory_does_not_remember_the_checks():
    class Counting:
        calls = 0

        def __call__(self, x):
            self.calls += 1
            return x / 2

        def state(self):
            return {"calls": self.calls}

        def restore(self, state):
            self.calls = state["calls"]

    result = accel.solve(g := Counting(), 1.0, accelerator=accel.Picard())
    assert result.history[-1].events == ("checked the stopping test", "looked near zero")
    assert g.calls == result.evaluations - 1


@pytest.mark.parametrize("size", [60, 500])
def test_the_rounding_of_single_precision_is_no_noise(size):
    rng = np.random.default_rng(0)
    a = np.float32(rng.normal(size=(size, size)) * 0.8 / size**0.5)
    solution = np.float32(rng.normal(size=size) * (rng.random(size) < 0.5))
    x = accel.solve(lambda x: a @ x + (solution - a @ solution), 0 * solution).x
    assert x == pytest.approx(solution, abs=1e-4)


def test_a_failure_from_zero_names_the_tolerance_that_was_asked_for():
    with pytest.raises(accel.ConvergenceError, match="the tolerance 1e-08"):
        accel.solve(lambda x: x + 1, 0.0, max_evaluations=5)


def test_a_zero_that_g_computes_from_larger_terms_is_found_to_their_rounding():
    def g(x):  # Like many such maps it is erratic there, and not defined at zero itself.
        return 0.9 * x + 1e-16 * np.sin(1e3 * np.log(np.abs(x[::-1]))) / (np.abs(x) > 1e-50)

    with np.errstate(all="ignore"):
        result = accel.solve(g, np.array([1.0, -2, 3]))
    assert (np.abs(result.x).max() < 1e-13, result.evaluations < 200) == (True, True)
