from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import accel
from accel.history.least_squares import History
from accel.method.interface import Context, Point
from accel.testing import contractions, inner_products, linear_maps
from accel_classic import HEquation
from support import suite


def history_of(g, accelerator, x0=None, steps=12):
    limits = {"rtol": 1e-6, "max_evaluations": steps, "raise_on_failure": False}
    return accel.solve(g, x0, accelerator=accelerator, **limits).history


def test_the_h_equation_takes_toth_and_kelleys_counts():
    runs = [accel.solve(HEquation(), accelerator=accel.Anderson(m), atol=1e-8) for m in range(1, 7)]
    assert [run.evaluations for run in runs] == [11, 10, 10, 11, 12, 12]


def test_an_ill_conditioned_history_gives_toth_and_kelleys_residuals():
    def g(u):
        first = np.cos((u[0] + u[1]) / 2)
        return np.array([first, first + 1e-8 * np.sin(u[0] ** 2)])

    residuals = accel.solve(g, [1, 1], accelerator=accel.Anderson(2), rtol=1e-10).residuals
    expected = [6.50111e-1, 4.48661e-1, 2.61480e-2, 7.25389e-2, 1.53107e-4, 1.18512e-5, 1.82476e-8]
    assert residuals[:7] == pytest.approx(expected, rel=5e-5)
    assert len(residuals) == 8


def pushed(residuals, depth, space):
    size = residuals.shape[1]
    history = History(depth, Context(space=space, size=size, precision=np.finfo(float).eps))
    for w in residuals:
        history.push(Point(np.zeros(size), w, w, space.norm(w)))
        history.drop_narrow()
        yield history


@given(inner_products(40), st.integers(0, 999), st.sampled_from([1e1, 1e4, 1e7, 1e10]))
def test_the_least_squares_has_the_accuracy_of_qr_as_the_window_slides(product, seed, condition):
    rng, depth = np.random.default_rng(seed), 5
    directions = np.linalg.qr(rng.normal(size=(40, 6))).Q * np.geomspace(1, 1 / condition, 6)
    residuals = rng.normal(size=(30, 6)) @ directions.T
    for k, history in enumerate(pushed(residuals, depth, product.space)):
        if k >= depth:
            f = np.diff(residuals[k - depth : k + 1], axis=0)[::-1].T
            best = np.linalg.lstsq(product.root @ f, product.root @ residuals[k], rcond=1e-16)[0]
            ours = history.fit().gamma
            left, least = (product.norm(residuals[k] - f @ gamma) for gamma in (ours, best))
            # Normal equations would leave 1e-8 here.
            assert left <= 1.001 * least + 1e-12 * (1 + np.linalg.norm(best))


@given(inner_products(8), st.integers(0, 999))
def test_the_gain_is_between_0_and_1_and_a_further_column_never_raises_it(product, seed):
    residuals = np.random.default_rng(seed).normal(size=(10, 8))
    gains = [list(pushed(residuals, m, product.space))[-1].fit().gain for m in range(9)]
    assert gains[0] == 1
    assert min(gains) >= 0
    assert np.diff(gains).max() <= 1e-10


@given(inner_products(12), st.integers(0, 999), st.floats(0.1, 0.9))
def test_after_the_filter_every_sine_is_at_least_min_sine(product, seed, least):
    residuals = np.random.default_rng(seed).normal(size=(14, 12)) * np.geomspace(1, 1e-2, 12)
    for k, history in enumerate(pushed(residuals, 6, product.space)):
        history.drop_narrow(least)
        if k:
            f = product.root @ np.diff(residuals[: k + 1], axis=0)[::-1][history.live].T
            sines = abs(np.linalg.qr(f).R.diagonal()) / np.linalg.norm(f, axis=0)
            assert history.live[0] == 0
            assert sines.min() >= least - 1e-9


@given(contractions(), st.sampled_from([accel.Picard(), accel.Anderson(3), accel.Auto()]))
def test_a_contraction_has_sigma_of_at_least_one_minus_its_constant(g, accelerator):
    sigmas = [step.sigma for step in history_of(g, accelerator) if step.sigma is not None]
    assert 1 - g.lipschitz - 1e-6 <= min(sigmas) <= max(sigmas) <= 1 + g.lipschitz + 1e-6


@given(linear_maps(), st.floats(0.2, 1))
def test_the_recorded_gain_bounds_the_next_residual(g, beta):
    steps = history_of(g, accel.Anderson(4, beta))
    for step, following in pairwise(steps[1:]):
        bound = step.gain * (1 - beta + beta * g.lipschitz) * step.residual
        assert following.residual <= bound + 1e-9 * steps[0].residual


@given(contractions())
def test_depth_zero_is_the_plain_iteration(g):
    plain, ours = (history_of(g, a) for a in (accel.Picard(), accel.Anderson(0)))
    assert [(s.residual, s.sigma) for s in ours] == [(s.residual, s.sigma) for s in plain]


@given(contractions())
def test_a_sigma_violation_gives_the_plain_step_and_an_empty_history(g):
    steps = history_of(g, accel.Anderson(5, min_sigma=1.0))
    for before, step in pairwise(steps[:-1]):
        violated = step.sigma < 1.0
        assert (step.depth == 0) == violated == ("σ" in "".join(step.events))
        assert step.depth <= before.depth + 1


def depths(accelerator, count=9):
    g, x0 = suite.jacobi()
    return [step.depth for step in history_of(g, accelerator, x0)][:count]


def test_restart_and_period_shape_the_depths():
    assert depths(accel.Anderson(2)) == [0, 1, 2, 2, 2, 2, 2, 2, 2]
    assert depths(accel.Anderson(restart=4)) == [0, 1, 2, 3, 0, 1, 2, 3, 0]
    assert depths(accel.Anderson(period=3)) == [0, 0, 2, 0, 0, 5, 0, 0, 8]


def test_a_damping_function_gets_the_step_and_the_first_step_is_undamped():
    steps = history_of(HEquation(), accel.Anderson(damping=lambda k: 1 / k))
    assert [step.damping for step in steps[:4]] == [1, 1 / 2, 1 / 3, 1 / 4]
    with pytest.raises(ValueError, match=r"damping\(2\) must be greater than 0"):
        accel.solve(HEquation(), accelerator=accel.Anderson(damping=lambda k: -1))


def test_adaptive_damping_tends_to_the_step_that_solves_a_line():
    steps = history_of(lambda x: 0.5 * x + 1, accel.Anderson(0, "adaptive"), 0.0)
    assert [step.damping for step in steps[1:4]] == pytest.approx([1.5, 1.75, 1.875])
    assert steps[-1].residual < 0.5 ** len(steps) / 100


def test_type_one_makes_the_mixed_residual_orthogonal_to_the_steps():
    g, x = suite.linear(np.linspace(-0.5, 0.9, 12))
    stepper, xs, ws = accel.Anderson(3, type=1).start(), [], []
    for k in range(7):
        xs.append(x), ws.append(g(x) - x)
        e, f = (np.diff(v[-4:], axis=0).T for v in (xs, ws))
        expected = g(x) - (e + f) @ np.linalg.solve(e.T @ f, e.T @ ws[-1]) if k else g(x)
        x = stepper.step(x, g(x))
        assert x == pytest.approx(expected, rel=1e-8)


def test_the_condition_limit_and_the_depth_ratio_hold_at_every_step():
    problem = HEquation(64)
    for limited in (accel.Anderson(max_condition=100), accel.Anderson(depth_ratio=1e-2)):
        ws = []
        run = accel.solve(
            problem, accelerator=limited, callback=lambda _, x, ws=ws: ws.append(problem(x) - x)
        )
        assert any("old column" in event for step in run.history for event in step.events)
        for k, step in enumerate(run.history):
            f = np.diff(ws[k - step.depth : k + 1], axis=0).T
            if step.depth > 1 and limited.max_condition:
                assert np.linalg.cond(f / np.linalg.norm(f, axis=0)) <= 100
            elif step.depth > 1:
                assert max(run.residuals[k - step.depth : k - 1]) <= 100 * step.residual


def test_ngmres_on_a_linear_map_ends_within_one_cycle_for_each_eigenvalue():
    g, x0 = suite.linear(np.repeat([-0.5, 0.3, 0.9, 0.99], 5))
    assert accel.solve(g, x0, accelerator=accel.NGMRES()).evaluations == 2 * 4 + 1


def test_squarem_solves_a_line_once_its_step_may_be_long_enough():
    assert accel.solve(lambda x: 0.7 * x + 3, 0.0, accelerator=accel.SQUAREM()).evaluations == 6


@pytest.mark.parametrize("scale", [1.0, 1e-150])
def test_a_vector_of_many_tiles_takes_the_steps_of_the_short_one_that_it_repeats(scale):
    def history(copies):
        rates = np.tile(np.linspace(0.1, 0.9, 7), copies)
        result = accel.solve(
            lambda x: rates * x + scale, 0 * rates, accelerator=accel.Anderson(2), rtol=1e-4
        )
        return np.array([(step.gain, step.sigma) for step in result.history[1:-1]])

    assert history(6000) == pytest.approx(history(1), rel=1e-6)
