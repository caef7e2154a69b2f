"""The change of a fixed point, from nothing but g."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import accel
from accel_classic import HEquation

DOTTIE = 0.7390851332151607

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@given(
    st.integers(0, 2**32), st.integers(1, 30), st.sampled_from([0.5, 0.999, 3]), st.integers(0, 8)
)
def test_it_agrees_with_dense_algebra_at_any_scale(seed, size, radius, decades):
    rng = np.random.default_rng(seed)
    matrix = rng.normal(size=(size, size))
    matrix *= radius / np.linalg.norm(matrix, 2)
    units, spans = 10 ** rng.uniform(-decades, decades, (2, size))
    z, change = rng.uniform(-0.5, 0.5, size) * (rng.random(size) < 0.8), rng.normal(size=size)

    def g(x, bias):
        return units * np.tanh(matrix @ (x / units) + bias / spans)

    slopes, bias = 1 - z**2, spans * (np.arctanh(z) - matrix @ z)
    expected = np.linalg.solve(np.eye(size) - slopes[:, None] * matrix, slopes * change)
    found = accel.sensitivity(g, units * z, (bias,), (spans * change,)) / units
    assert np.linalg.norm(found - expected) < 1e-6 * np.linalg.norm(expected)


@pytest.mark.parametrize(
    ("g", "x", "a", "expected"),
    [
        (lambda x, a: (x + a / x) / 2, 1e-6, 1e-12, 5e5),
        (lambda x, a: x / 2 + np.sin(a), 2 * np.sin(1e6), 1e6, 2 * np.cos(1e6)),
        (lambda x, a: x / 2 + np.sin(1e9 * a) + 1, 2.0, 0.0, 2e9),
        (lambda x, a: x / 2 + np.sin(1e-9 * a) + 1, 2.0, 0, 2e-9),
        (lambda x, a: x / 2 + np.sin(a + 1) - np.sin(1), 0.0, 1e-17, 2 * np.cos(1)),
        (lambda x, a: np.sin(x + 1) - np.sin(1) + a, 1e-17, 0.0, 1 / (1 - np.cos(1))),
        (lambda x, a: 1e-5 * np.sqrt(x) + a, 1e-10, 0.0, 2),
        (lambda x, a: x / 2 + max(a - 5, 0) + 1, 2.0, 1.0, 0),
        (lambda x, a: 1e6 + a * np.cos(x - 1e6), 1e6 + DOTTIE, 1.0, DOTTIE / (1 + np.sin(DOTTIE))),
        (lambda x, a: a * x * (1 - x), 1e-12, 0.8, 0),
        (lambda x, a: x + 1e-6 * (a**2 - x), 4.0, 2.0, 4),
    ],
)
def test_a_number_need_not_have_its_natural_size(g, x, a, expected):
    assert accel.sensitivity(g, x, (a,), (1,)) == pytest.approx(expected, rel=1e-7, abs=0)


@pytest.mark.parametrize("a", [1e-3, 1e-6, 1e-9, 1e-11, 1e-15, 1e-40])
def test_a_tiny_argument_also_moves_the_entries_that_are_large(a):
    def g(x, a):
        return x / 2 + np.array([1 + a, a, 1 + x[1], 1])

    found = accel.sensitivity(g, np.array([2 + 2 * a, 2 * a, 2 + 4 * a, 2]), (a,), (1,))
    assert found == pytest.approx([2, 2, 4, 0], rel=1e-5)


def test_the_mean_of_h_changes_as_its_closed_form_does():
    def g(h, points, omega):
        return HEquation(points, omega)(h)

    root, h = np.sqrt(1 - 0.99), accel.solve(g, np.ones(50), args=(50, 0.99), rtol=1e-12).x
    found = accel.sensitivity(g, h, (50, 0.99), (None, 1)).mean()
    assert found == pytest.approx(1 / (root * (1 + root) ** 2), rel=1e-7)


def test_states_and_arguments_may_have_parts():
    def g(x, given):
        return {"u": len(range(given["a"])) * x["v"] * 1j, "v": x["v"] / 2 + given["b"]}

    x, args = {"u": 6j, "v": 2.0}, ({"a": 3, "b": 1.0, "name": "n"},)
    assert accel.sensitivity(g, x, args, ({"b": 1},)) == pytest.approx({"u": 6j, "v": 2})
    assert accel.sensitivity(g, x, args, (None,)) == {"u": 0, "v": 0}


@pytest.mark.parametrize(
    ("g", "x", "kind", "said"),
    [
        (lambda x, a: x - x * x + a, 0.0, accel.ConvergenceError, "linear problem"),
        (lambda x, a: x * x + 0.25 + a, 0.49996, UserWarning, "nearly singular"),
        (lambda x, a: round(np.cos(x) + a, 3), 0.739, UserWarning, "noisy"),
        (lambda x, a: x / 2 + abs(a) + 1, 2.0, UserWarning, "kink"),
        (lambda x, a: max(x, 0) / 2 + a, 0.0, UserWarning, "kink"),
        (lambda x, a: np.cos(x + a), 0.5, ValueError, "no fixed point"),
        (lambda x, a: x / 2 + np.sqrt(a), 0.0, ValueError, "not defined on both sides"),
    ],
)
def test_where_there_is_no_derivative_it_says_so(g, x, kind, said):
    with pytest.raises(kind, match=said):
        accel.sensitivity(g, x, (0.0,), (1.0,), max_evaluations=200)


@pytest.mark.parametrize("tiny", [1e-6, 1e-12])
def test_a_tiny_argument_does_not_hide_the_others(tiny):
    def g(x, p):
        return np.array([p[0] * np.cos(x[0]), x[1] / 2 + p[1]])

    found = accel.sensitivity(g, np.array([DOTTIE, 2 * tiny]), (np.array([1, tiny]),), ([1, 1],))
    assert found == pytest.approx([DOTTIE / (1 + np.sin(DOTTIE)), 2], rel=1e-7)


@pytest.mark.parametrize("rtol", [1e-8, 1e-12])
def test_an_entry_that_only_tends_to_zero_counts_as_zero(rtol):
    def rivals(x, food):
        return x * np.exp((food * np.array([1.1, 0.5]) - np.array([[1, 0.5], [0.9, 1]]) @ x) / 2)

    x = accel.solve(rivals, np.full(2, 0.5), args=(1.0,), rtol=rtol).x
    assert x[1] > 0
    assert accel.sensitivity(rivals, x, (1.0,), (1.0,)) == pytest.approx([1.1, 0], abs=1e-6)
