import math
import warnings
from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import accel
from accel_classic import PoissonMixture
from support import suite

# About a quarter above what is measured, as rounding moves long runs.
MOST = {
    "H-equation ω=0.99": 12, "H-equation ω=1": 30, "Bratu λ=3": 7, "Bratu λ=6.8": 15,
    "Poisson mixture EM": 20, "PageRank": 130, "proximal-gradient lasso": 880,
    "value iteration": 260, "self-consistent field": 14, "non-contractive": 95,
    "obstacle (non-smooth)": 65, "Jacobi": 180, "logistic regression": 150,
    "cavity τ_s=2 ε=0.0001": 50, "cavity τ_s=5 ε=1e-08": 88,
}  # fmt: skip


@pytest.mark.parametrize("name", MOST)
def test_evaluations_stay_low(name):
    assert accel.solve(*suite.TUNING[name]()).evaluations <= MOST[name]


def raises_overflow():
    raise OverflowError


@pytest.mark.parametrize(
    "outside",
    [lambda: math.nan, lambda: math.inf, lambda: math.sqrt(-1), lambda: 1j, raises_overflow],
)
def test_a_failure_at_an_extrapolated_point_is_stepped_back_from(outside):
    def g(x):  # Concave, so secants from the left overshoot the solution, which is near the edge.
        return outside() if x > 1.05 else x + 0.2 * (1 - x**3)

    result = accel.solve(g, 0.0)
    assert result.x == pytest.approx(1)
    assert "stepped back: g failed" in [event for step in result.history for event in step.events]
    assert not accel.solve(g, 0.0, accelerator=accel.Anderson(), raise_on_failure=False).converged


def test_a_plain_step_out_of_the_domain_is_shortened():
    assert accel.solve(lambda x: x - 5 * math.log(x), 2.0).x == pytest.approx(1)


@pytest.mark.parametrize("start", [(0.3, 1, 2.5), (0.9, 5, 0.2), (0.1, 8, 9), (0.5, 0.1, 0.2)])
def test_the_likelihood_never_falls_and_the_maximum_is_found(start):
    mixture, merits = PoissonMixture(start=start), []
    result = accel.solve(mixture, callback=lambda _, x: merits.append(mixture.merit(x)))
    assert np.diff(merits).max() <= 1e-9
    assert sorted(result.x[1:]) == pytest.approx([1.2560951, 2.6634044], abs=1e-4)


@given(st.floats(0.05, 2.5), st.floats(-3, 3), st.floats(-4, 4), st.sampled_from([np.sin, np.tanh]))
def test_the_shortcut_for_one_unknown_takes_the_steps_of_the_whole_method(gain, shift, x0, bend):
    def run():
        def g(x):
            return gain * bend(x) + shift

        with warnings.catch_warnings(action="ignore"):
            return accel.solve(g, x0, rtol=1e-6, max_evaluations=25, raise_on_failure=False)

    short = run()
    with mock.patch("accel.accelerators.auto.strategy.SecantShortcut", lambda make, _: make()):
        whole = run()
    first = whole.residuals[0]
    assert short.residuals[:8] == pytest.approx(whole.residuals[:8], rel=1e-6, abs=1e-9 * first)
    assert [step.events for step in short.history[:3]] == [
        step.events for step in whole.history[:3]
    ]
    assert (short.status, short.repels) == (whole.status, whole.repels)
