"""Bad input gets a clear error, and a failed run an honest status."""

import math
import pickle

import numpy as np
import pytest

import accel
from support.strategies import EVERY

every = pytest.mark.parametrize("accelerator", EVERY.values(), ids=EVERY)


def never(x):
    raise AssertionError("g was called")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"x0": None}, "give x0"),
        ({"x0": [np.nan, np.nan]}, "x0 has entries that are NaN"),
        ({"x0": [1, np.inf]}, "x0 has entries that are NaN or infinite"),
        ({"x0": np.inf}, "x0 has entries that are NaN or infinite"),
        ({"x0": "one"}, "x0 must be made of numbers"),
        ({"x0": {"name": "a"}}, "holds none"),
        ({"args": 2.0}, "args must be a tuple"),
        ({"merit": 3}, "merit must be callable"),
        ({"recover": "RuntimeError"}, "recover must name exception classes"),
        ({"recover": KeyboardInterrupt}, "recover must name exception classes"),
        ({"x0": np.ma.array([1.0])}, "masked"),
        ({"rtol": -1}, "rtol must be at least 0"),
        ({"atol": np.nan}, "atol must be finite"),
        ({"max_evaluations": 0}, "max_evaluations must be at least 1"),
        ({"max_evaluations": 2.5}, "whole number"),
        ({"accelerator": accel.Anderson}, r"such as accel.Anderson\(\)"),
        ({"accelerator": "anderson"}, r"such as accel.Anderson\(\)"),
        ({"callback": 3}, "callback must be callable"),
        ({"projection": 3}, "projection must be callable"),
        ({"space": np.ones(2)}, "must be an accel.Space"),
        ({"space": accel.Space(np.ones(3))}, r"shape \(3,\)"),
        ({"space": accel.Space([[1, 2], [0, 1]])}, "symmetric"),
        ({"space": accel.Space([[1, -3], [-3, 1]])}, "not positive definite"),
        ({"bounds": (1, 0)}, "lower bound"),
        ({"bounds": (np.zeros(3), None)}, "a bound has shape"),
        ({"bounds": 0}, "pair"),
    ],
)
def test_bad_arguments_are_refused_before_the_first_evaluation(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        accel.solve(never, **{"x0": [1.0, 1.0]} | arguments)


@pytest.mark.parametrize(
    ("kind", "option", "value"),
    [
        *((accel.Anderson, "depth", value) for value in (-1, 2.5, True)),
        *((accel.Anderson, "damping", value) for value in (0, np.nan, "fast")),
        (accel.Anderson, "restart", 0),
        (accel.Anderson, "min_sine", 1.5),
        (accel.Anderson, "min_sigma", -1),
        (accel.Anderson, "max_condition", 0.5),
        (accel.Anderson, "depth_ratio", 2),
        (accel.Anderson, "period", 0),
        (accel.Anderson, "type", 3),
        (accel.Picard, "damping", -1),
        (accel.Auto, "depth", 0),
        (accel.NGMRES, "depth", 0),
        (accel.SQUAREM, "growth", 1),
        (accel.Space, "weight", [1, 0]),
    ],
)
def test_an_invalid_option_is_named(kind, option, value):
    with pytest.raises((TypeError, ValueError), match=option):
        kind(**{option: value})


def test_a_history_too_large_for_memory_is_refused_with_the_estimate():
    with pytest.raises(ValueError, match=r"depth 500000 .* needs about [\d,.]+ GB") as caught:
        accel.solve(
            never, np.zeros(10**6), accelerator=accel.Anderson(500_000), max_evaluations=10**6
        )
    assert isinstance(caught.value, MemoryError)


@pytest.mark.parametrize("after", [0, 3])
@pytest.mark.parametrize(
    ("wrong", "message"),
    [(None, "must also return x"), (np.ones(3), r"shape \(3,\)"), (1.0, "shape")],
)
def test_a_map_that_returns_none_or_changes_shape_is_an_error(after, wrong, message):
    calls = iter(range(99))
    with pytest.raises((TypeError, ValueError), match=message):
        accel.solve(lambda x: np.cos(x) if next(calls) < after else wrong, [0.0, 1.0])


def test_complex_values_for_a_real_start_are_not_cut_to_their_real_part():
    with pytest.raises(ValueError, match="complex x0"):
        accel.solve(lambda x: x / 2 + 1j, [0.0])


def failure(g, x0, **settings):
    with pytest.raises(accel.ConvergenceError) as caught, np.errstate(all="ignore"):
        accel.solve(g, x0, **settings)
    result = caught.value.result
    assert not result.converged
    assert str(pickle.loads(pickle.dumps(caught.value))) == result.message
    return result


def test_each_way_to_fail_has_its_status():
    picard = {"accelerator": accel.Picard()}
    assert failure(lambda x: 3 * x + 1, 0.0, **picard).status == "diverged"
    assert failure(lambda x: -x, 1.0, **picard).status == "stagnated"
    assert failure(np.cos, 1.0, max_evaluations=3).status == "max_evaluations"
    assert failure(np.log, 0.5, **picard).status == "non_finite"
    assert failure(np.log, -1.0).status == "non_finite"
    assert "ValueError at evaluation 2" in failure(math.log, 0.5, **picard).message


@every
@pytest.mark.parametrize(
    "g",
    [
        lambda x: x + 1,
        lambda x: x + 1 + 0.5 * np.sin(x),
        lambda x: x + 1 + x * x,
        lambda x: x + 1 + np.exp(x),
        lambda x: x + 2 + np.tanh(x),
        lambda x: x + 0.1,
    ],
)
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_a_map_with_no_fixed_point_never_converges(accelerator, g, dtype):
    result = failure(g, np.array([0.3, 0.4], dtype), accelerator=accelerator, max_evaluations=250)
    assert np.isfinite(result.x).all()


def test_a_fixed_point_far_beyond_the_first_step_is_still_believed():
    result = accel.solve(lambda x: x + x * (1 - x) / 2, 1e-20, accelerator=accel.Picard())
    assert result.x == pytest.approx(1)


def test_a_failed_run_returns_its_best_point():
    result = failure(
        lambda x: 0.5 * x if x > 0.2 else 99.0, 1.0, max_evaluations=5, accelerator=accel.Picard()
    )
    assert (result.x, result.residual, result.evaluations) == (0.25, 0.125, 5)


def test_a_bug_in_the_map_is_not_swallowed():
    calls = iter(range(99))
    with pytest.raises(KeyError):
        accel.solve(lambda x: np.cos(x) if next(calls) < 3 else {}["bug"], 1.0)


def test_ctrl_c_leaves_the_best_iterate_within_reach():
    seen = []

    def g(x):
        if len(seen) == 4:
            raise KeyboardInterrupt
        seen.append(x)
        return math.cos(x)

    with pytest.raises(KeyboardInterrupt) as caught:
        accel.solve(g, 1.0, raise_on_failure=False)
    result = caught.value.result
    assert (result.status, result.evaluations) == ("interrupted", 4)
    assert result.x == min(seen, key=lambda x: abs(math.cos(x) - x))


def test_a_callback_can_stop_the_run():
    def callback(step, x):
        if step.evaluation == 3:
            raise StopIteration

    result = accel.solve(np.cos, 1.0, callback=callback)
    assert (result.status, result.converged, result.evaluations) == ("stopped", False, 3)


@pytest.mark.parametrize(("kind", "large"), [(np.float32, 1e5), (np.float64, 1e15)])
def test_a_large_unknown_does_not_hide_the_others_in_its_rounding(kind, large):
    result = accel.solve(lambda x: [large, 0.99 * x[1] + 0.01], np.array([large, 0], kind))
    assert result.x[1] == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize("start", [1.0, 2.0, 10.0])
def test_a_residual_that_fades_as_x_runs_away_is_no_fixed_point(start):
    assert accel.solve(lambda x: x + 1 / x, start, raise_on_failure=False).status == "diverged"


def test_bounds_as_a_pair_for_each_unknown_are_refused():
    with pytest.raises(TypeError, match="lower, upper"):
        accel.solve(np.cos, [0.0, 1.0], bounds=[(0, 10), (0, 10)])


def test_a_merit_that_is_no_number_is_named():
    operator = type("Wrong", (), {"__call__": lambda _, x: np.cos(x), "merit": lambda _, x: x})()
    with pytest.raises(TypeError, match="merit"):
        accel.solve(operator, np.zeros(2))
