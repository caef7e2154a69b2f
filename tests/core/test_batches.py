"""Each member of a batch ends where its own solve does."""

import tracemalloc
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import accel
from accel.testing import bistable_maps, contractions
from support.batches import BATCHES

DOTTIE = 0.7390851332151607
NEIGHBOURS = [
    np.cos,
    lambda x: x + 1,
    lambda x: np.nan * x,
    lambda x: np.exp(np.abs(x)),
    lambda x: np.tanh(2 * x),
    lambda x: 3 * x - 1,
    lambda x: np.linalg.inv(np.zeros((2, 2))),
]


def side_by_side(maps, starts, **settings):
    def g(x, own):
        return [one(row.copy()) for one, row in zip(own, x, strict=True)]

    with warnings.catch_warnings(action="ignore"):
        return accel.solve_batch(g, starts, (list(maps),), raise_on_failure=False, **settings)


@given(
    contractions() | bistable_maps(), st.lists(st.sampled_from(NEIGHBOURS), max_size=3), st.data()
)
def test_a_member_ends_where_its_own_solve_does_whatever_its_neighbours(g, neighbours, data):
    x0, place = g.initial_guess(), data.draw(st.integers(0, len(neighbours)))
    maps = [*neighbours[:place], g, *neighbours[place:]]
    run, alone = side_by_side(maps, [x0] * len(maps), max_evaluations=400), side_by_side([g], [x0])
    own = accel.solve(g, x0, space=accel.Space())
    assert run.x[place] == pytest.approx(own.x, abs=1e-5 * np.linalg.norm(own.x - x0))
    assert (run.converged[place], run.repels[place]) == (True, False)
    assert (run.x[place] == alone.x[0]).all()
    assert run.evaluations[place] == alone.evaluations[0]


@pytest.mark.parametrize(("name", "most"), [*zip(BATCHES, (4.5, 6, 15, 12), strict=True)])
def test_the_batches_of_the_benchmark_have_the_plain_loops_answers(name, most):
    g, x0, args = BATCHES[name](60)
    run, x = accel.solve_batch(g, x0, args), x0
    for _ in range(400):
        x = g(x, *args)
    assert run.x == pytest.approx(x, abs=1e-6)
    assert run.residual == pytest.approx(
        np.linalg.norm((g(run.x, *args) - run.x).reshape(60, -1), axis=1), abs=1e-13
    )
    assert run.evaluations.mean() < most


@pytest.mark.parametrize("size", [3, 5])
def test_members_that_start_near_a_saddle_end_in_the_plain_loops_basin(size):
    rng = np.random.default_rng(size)
    weights, biases = rng.normal(size=(300, size, size)), rng.uniform(-0.05, 0.05, (300, size))
    args = 0.8 * (weights + weights.swapaxes(1, 2)) / np.sqrt(2 * size), biases

    def g(x, weights, biases):
        return (x + np.tanh(np.vecdot(weights, x[:, None]) + biases)) / 2

    x = x0 = rng.uniform(-0.3, 0.3, (300, size))
    for _ in range(3000):
        x = g(x, *args)
    assert accel.solve_batch(g, x0, args).x == pytest.approx(x, abs=1e-3)


@pytest.mark.parametrize("count", [2, 5])
def test_each_array_of_a_tuple_numbers_the_members(count):
    def g(x, a):
        return (x[0] + a / x[0]) / 2, (x[1] + 2 * a / x[1]) / 2

    a = np.geomspace(1, 900, count)
    x = accel.solve_batch(g, (np.ones(count), np.ones(count)), (a,)).x
    assert isinstance(x, tuple)
    assert np.array(x) == pytest.approx(np.sqrt([a, 2 * a]))


def test_g_is_called_once_for_all_unfinished_members_and_may_overwrite_x():
    calls, gains = [], np.linspace(0.5, 3, 40)

    def g(x, gain, number):
        calls.append(number.tolist())
        x *= gain
        return np.tanh(x, out=x)

    run = accel.solve_batch(g, x0 := np.full(40, 1e-3), (gains, np.arange(40)))
    assert calls == [
        np.flatnonzero(run.evaluations > k).tolist() for k in range(run.evaluations.max())
    ]
    assert run.x == pytest.approx(
        [accel.solve(lambda x, a=a: np.tanh(a * x), 1e-3).x for a in gains], abs=1e-7
    )
    assert ((run.x > 0.1) == (gains > 1)).all()
    assert (x0 == 1e-3).all()


@pytest.mark.parametrize("size", [1, 3, 9, 201])
def test_each_member_has_the_status_and_the_repulsion_of_its_own_solve(size):
    x0 = np.linspace(0.2, 0.4, size)
    run = side_by_side(NEIGHBOURS, [x0] * len(NEIGHBOURS))
    assert run.converged.tolist() == [True, False, False, False, True, True, False]
    assert run.repels.tolist() == [False] * 5 + [True, False]
    assert [run.status[2], run.status[6]] == [accel.Status.NON_FINITE, accel.Status.FAILED]
    assert "Member 5: This fixed point repels" in run.notices[0]


def test_the_error_names_the_members_that_failed_and_carries_the_rest():
    x0, shifts = np.ones(30), np.zeros(30)
    x0[2], shifts[10:] = np.nan, np.inf
    with pytest.raises(
        accel.ConvergenceError, match=r"21 of 30 .* 2, 10, 11, .* and 11 more"
    ) as caught:
        accel.solve_batch(lambda x, shift: np.cos(x) + shift, x0, (shifts,))
    run = caught.value.result
    assert run.x[run.converged] == pytest.approx([DOTTIE] * 9)
    assert (run.status == "non_finite").sum() == 21


@pytest.mark.parametrize("budget", [1, 2, 5, 7])
def test_the_budget_holds_for_each_member(budget):
    run = side_by_side(NEIGHBOURS[:5], np.ones((5, 2)), max_evaluations=budget)
    assert run.evaluations.max() == budget
    assert (run.converged[0], run.status[2]) == (budget > 5, "non_finite")
    assert run.residual[0] == pytest.approx(np.linalg.norm(np.cos(run.x[0]) - run.x[0]))


def test_no_member_runs_away_or_hides_a_small_entry():
    maps = [
        lambda x: x + np.exp(-x),
        lambda x: [np.cos(x[0]), 0.999 * x[1] + 1e-23],
        lambda x: x / 2,
    ]
    run = side_by_side(maps, np.array([[1, 1], [1, 1e-22], [1, 1]]))
    assert not run.converged[0] or run.notices
    assert run.x[1] == pytest.approx([DOTTIE, 1e-20], rel=1e-3, abs=0)
    assert (run.converged[2], np.abs(run.x[2]).max() < 1e-8) == (True, True)


def test_g_sees_no_point_outside_each_members_bounds():
    def g(x, upper):
        assert ((x >= 0) & (x <= upper)).all()
        return np.minimum(0.9 * x + 1, upper)

    upper = np.linspace(1, 20, 20)[:, None]
    run = accel.solve_batch(g, np.full((20, 2), -1), (upper,), bounds=(0, upper))
    assert run.x == pytest.approx(np.minimum(upper, [10, 10]))


def test_states_and_arguments_keep_their_kinds():
    table = pd.DataFrame({"gain": np.linspace(0.1, 0.9, 9)}, index=list("abcdefghi"))
    x0 = {"s": pd.Series(0.0, table.index), "z": np.zeros((9, 2), np.complex64), "name": "n"}

    def g(x, table, more):
        assert (x["z"].dtype, x["s"].index.equals(table.index)) == (np.complex64, True)
        return x | {
            "s": (table["gain"] * np.cos(x["s"]))[::-1],
            "z": x["z"] / 2 + more["c"][:, None],
        }

    x = accel.solve_batch(g, x0, (table, {"c": 1j * np.arange(9)}), rtol=1e-6).x
    assert x["s"].to_dict() == pytest.approx((table["gain"] * np.cos(x["s"])).to_dict(), rel=1e-4)
    assert x["z"][:, 1] == pytest.approx(2j * np.arange(9), rel=1e-5)
    assert accel.solve_batch(np.multiply, [1, 2], ([0.5, 0.25],), atol=1e-9).x == pytest.approx(
        [0, 0]
    )
    assert accel.solve_batch(np.cos, np.zeros((0, 3))).x.shape == (0, 3)


GAINS = np.linspace(0, 1, 5)


@pytest.mark.parametrize(
    ("g", "x0", "args", "said"),
    [
        (np.cos, 1.0, (), "first axis of x0 must number the members"),
        (np.cos, {"a": np.ones(2), "b": np.ones(3)}, (), "first axis of x0"),
        (np.multiply, np.ones(5), (0.5,), r"args\[0\] has no axis.*by closure"),
        (np.multiply, np.ones(5), (np.ones(4),), "has 4 entries, but there are 5 members"),
        (lambda x: GAINS * np.cos(x), np.ones(5), (), "unfinished members only"),
        (lambda x: x.sum(), np.ones(5), (), r"g\(x\) has shape \(\)"),
    ],
)
def test_what_is_no_batch_is_refused(g, x0, args, said):
    with pytest.raises(ValueError, match=said):
        accel.solve_batch(g, x0, args)


def test_memory_is_linear_in_the_members():
    def peak(count):
        tracemalloc.start()
        accel.solve_batch(np.cos, np.linspace(0, 1, 3 * count).reshape(count, 3))
        found = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return found

    assert peak(4000) < 4.2 * peak(1000)
