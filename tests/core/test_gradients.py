"""Derivatives through a fixed point with JAX and PyTorch, against dense linear algebra."""

import tracemalloc

import numpy as np
import pytest

import accel

pytestmark = [pytest.mark.tensors, pytest.mark.filterwarnings("error::UserWarning")]


@pytest.fixture
def jax():
    import jax

    with jax.enable_x64():
        yield jax


@pytest.fixture
def torch():
    import torch

    return torch


def network(size, radius, seed=0):
    """Return W and b of x = tanh(Wx + b), and the weights c of the loss c·x."""
    rng = np.random.default_rng(seed)
    matrix = rng.normal(size=(size, size))
    matrix += matrix.T * (seed % 2)
    return radius * matrix / np.linalg.norm(matrix, 2), *(rng.normal(size=(2, size)) * [[0.1], [1]])


def dense(matrix, bias):
    """Return x by Newton's method after the plain loop, and dx/db."""
    x = np.zeros_like(bias)
    for _ in range(300):
        x = np.tanh(matrix @ x + bias)
    for _ in range(8):
        slopes = 1 - (value := np.tanh(matrix @ x + bias)) ** 2
        inverse = np.linalg.inv(np.eye(len(x)) - slopes[:, None] * matrix)
        x = x + inverse @ (value - x)
    return x, inverse * slopes


def assert_near(found, expected, share=1e-6):
    assert np.abs(np.asarray(found) - expected).max() <= share * np.abs(expected).max()


NETWORKS = [network(1, 0.9), network(4, 0.99, 1), network(30, 0.999, 3), network(250, 1.0, 2)]


@pytest.mark.parametrize(("matrix", "bias", "weights"), NETWORKS)
def test_jax_differentiates_in_both_modes(jax, matrix, bias, weights):
    def solution(matrix, bias):
        return accel.jax.solve(lambda x, w: jax.numpy.tanh(w @ x + bias), 0 * bias, (matrix,))

    x, by_bias = dense(matrix, bias)
    gradient = jax.grad(lambda *own: weights @ solution(*own), (0, 1))
    for found in (gradient(matrix, bias), jax.jit(gradient)(matrix, bias)):
        assert_near(found[0], np.outer(weights @ by_bias, x))
        assert_near(found[1], weights @ by_bias)
    assert_near(solution(matrix, bias), x)
    assert_near(jax.jvp(solution, (matrix, bias), (0 * matrix, weights))[1], by_bias @ weights)


@pytest.mark.parametrize("has_buffers", [True, False])
def test_jax_batches_solves_and_their_derivatives(jax, monkeypatch, has_buffers):
    if not has_buffers:
        monkeypatch.setattr(accel.jax, "buffer_callback", None)
    matrix, _, weights = network(5, 0.95)
    biases = np.random.default_rng(1).normal(size=(2, 3, 5))

    def solution(bias):
        return accel.jax.solve(lambda x: jax.numpy.tanh(matrix @ x + bias), np.zeros(5))

    expected = np.array([[dense(matrix, bias)[1] for bias in row] for row in biases])
    assert_near(jax.jit(jax.vmap(jax.vmap(jax.jacrev(solution))))(biases), expected)
    summed = jax.grad(lambda own: (jax.vmap(solution)(own) @ weights).sum())
    assert_near(summed(biases[0]), weights @ expected[0])


def test_jax_takes_pytrees_and_gives_second_derivatives(jax):
    def root(a):
        def g(x, given):
            return {"root": (x["root"] + given["a"] / x["root"]) / 2, "both": [x["root"] * 1j]}

        return accel.jax.solve(g, {"root": 1, "both": [0.0]}, ({"a": a, "name": "Heron"},))

    assert jax.jit(root)(4.0) == {"root": pytest.approx(2), "both": [pytest.approx(2j)]}
    assert jax.hessian(lambda a: root(a)["both"][0].imag)(4.0) == pytest.approx(-1 / 32)


def test_two_solves_from_one_start_stay_apart_when_compiled(jax):
    root = jax.jit(lambda a: accel.jax.solve(lambda x: (x + a / x) / 2, 1.0))
    assert jax.jit(lambda a, b: [root(a), root(b)])(4.0, 9.0) == pytest.approx([2, 3])


def test_jax_in_single_precision():
    import jax

    matrix, bias, weights = network(30, 0.9)
    own = [part.astype(np.float32) for part in (matrix, bias, weights)]

    def loss(bias):
        return own[2] @ accel.jax.solve(lambda x: jax.numpy.tanh(own[0] @ x + bias), 0 * bias)

    assert_near(jax.jit(jax.grad(loss))(own[1]), weights @ dense(matrix, bias)[1], 1e-4)


def test_jax_keeps_away_from_a_saddle(jax):
    def magnet(gain):
        return accel.jax.solve(lambda x: jax.numpy.tanh(gain * x), 1e-3)

    found = jax.jit(jax.vmap(magnet))(np.array([1.1, 1.5, 2.0]))
    assert found.tolist() == pytest.approx([0.5029406, 0.8585596, 0.9575040])


def test_a_solve_that_fails_under_jax_is_not_silent(jax):
    def drifting(step):
        return accel.jax.solve(lambda x: x + step, 0.0, max_evaluations=30)

    with pytest.raises(accel.ConvergenceError, match="not converged"):
        drifting(1.0)
    with pytest.raises(jax.errors.JaxRuntimeError, match="Member 1: not converged"):
        jax.jit(jax.vmap(drifting))(np.array([0.0, 1.0])).block_until_ready()
    with pytest.raises(jax.errors.JaxRuntimeError, match="linear problem for the derivative"):
        jax.grad(drifting)(0.0).block_until_ready()


def test_plain_solve_refuses_a_traced_map_with_advice(jax):
    with pytest.raises(TypeError, match=r"use accel\.jax\.solve"):
        jax.grad(lambda a: accel.solve(lambda x: a * jax.numpy.cos(x), 1.0).x)(1.0)


@pytest.mark.parametrize(("matrix", "bias", "weights"), NETWORKS)
def test_torch_differentiates_a_module_that_g_closes_over(torch, matrix, bias, weights):
    layer = torch.nn.Linear(len(bias), len(bias), bias=False, dtype=torch.float64)
    layer.weight.data, given = torch.tensor(matrix), torch.tensor(bias, requires_grad=True)
    x = accel.torch.solve(lambda x, b: (layer(x) + b).tanh(), 0 * given, (given,))
    (torch.tensor(weights) @ x).backward()
    expected, by_bias = dense(matrix, bias)
    assert_near(x.detach(), expected)
    assert_near(layer.weight.grad, np.outer(weights @ by_bias, expected))
    assert_near(given.grad, weights @ by_bias)


def test_torchs_own_check_passes_for_a_state_in_parts(torch):
    def parts(a, b):
        def g(x):
            return {"c": a * x["v"][0] * 1j + x["c"].conj() / 3, "v": [(b * x["c"].abs()).cos()]}

        x = accel.torch.solve(g, {"v": [torch.zeros(2)], "c": torch.ones(2)}, rtol=1e-13)
        return x["v"][0], x["c"]

    a, b = torch.tensor([[0.5, 0.9], [1.0, 0.3]], dtype=torch.float64, requires_grad=True)
    assert torch.autograd.gradcheck(parts, (a, b))


def test_torch_is_not_silent_on_what_it_cannot_do(torch):
    step = torch.zeros((), dtype=torch.float64, requires_grad=True)
    with pytest.raises(accel.ConvergenceError, match="not converged"):
        accel.torch.solve(lambda x: x + step + 1, 0.0, max_evaluations=30)
    with pytest.raises(accel.ConvergenceError, match="linear problem for the derivative"):
        accel.torch.solve(lambda x: x + step, 0.0).backward()
    with pytest.raises(NotImplementedError, match="first derivatives only"):
        torch.autograd.grad(
            accel.torch.solve(lambda x: (x + step).cos(), 0.0), step, create_graph=True
        )
    assert not accel.torch.solve(torch.cos, 0.0).requires_grad


def test_plain_solves_warn_where_they_drop_a_gradient(torch):
    weight, x0 = torch.ones(2, requires_grad=True), torch.zeros(2)

    def g(x):
        return weight[: len(x)] * x.cos()

    for run in (accel.solve, accel.solve_batch, lambda g, x: accel.Auto().start().step(x, g(x))):
        with pytest.warns(UserWarning, match=r"use accel\.torch\.solve"):
            run(g, x0)
        with torch.no_grad():
            run(g, x0)


def test_the_memory_of_a_gradient_does_not_grow_with_the_iterations(torch):
    size, saved, peaks, calls = 2000, [], [], []
    bias = torch.ones(size, dtype=torch.float64, requires_grad=True)
    for slowest in (0.9, 0.999):
        factors = torch.linspace(0, slowest, size, dtype=torch.float64)
        saved.append(0), calls.append(0)

        def g(x, factors=factors):
            calls[-1] += 1
            return factors * x + bias

        def pack(tensor):
            saved[-1] += 1
            return tensor

        tracemalloc.start()
        with torch.autograd.graph.saved_tensors_hooks(pack, lambda tensor: tensor):
            accel.torch.solve(g, torch.zeros(size)).sum().backward()
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert calls[1] > 5 * calls[0]
    assert saved[0] == saved[1]
    assert peaks[1] - peaks[0] < 8 * size * (calls[1] - calls[0]) / 10


def test_a_fold_is_announced_and_a_gradient_that_is_not_finite_is_passed_on(jax, torch):
    with pytest.warns(UserWarning, match="at a fold there is none"):
        jax.grad(lambda a: accel.jax.solve(lambda x: x * x + a, 0.0))(0.25).block_until_ready()
    a = torch.tensor(0.25, dtype=torch.float64, requires_grad=True)
    with pytest.warns(UserWarning, match="at a fold there is none"):
        accel.torch.solve(lambda x: x * x + a, 0.0)
    (np.inf * accel.torch.solve(lambda x: x / 2 + a, 0.0)).backward()
    found = jax.grad(lambda a: np.inf * accel.jax.solve(lambda x: x / 2 + a, 0.0))(1.0)
    assert np.isnan([a.grad.item(), found]).all()


def test_weights_that_torch_derives_and_caches_get_their_gradients(torch):
    layer = torch.nn.utils.parametrizations.weight_norm(torch.nn.Linear(3, 3, dtype=torch.float64))

    def g(x):
        return layer(x).tanh() / 2

    def gradients(x):
        return torch.cat(
            [own.ravel() for own in torch.autograd.grad(x.sum(), [*layer.parameters()])]
        )

    x = x0 = torch.zeros(3, dtype=torch.float64)
    for _ in range(100):
        x = g(x)
    with torch.nn.utils.parametrize.cached():
        assert_near(gradients(accel.torch.solve(g, x0)), gradients(x).numpy())


def test_a_singular_member_of_torchs_spoils_no_other_and_its_transforms_are_refused(torch):
    def g(x, matrix):
        return torch.linalg.solve(matrix, x.cos())

    matrices = torch.tensor([[[1.0]], [[0.0]]])
    run = accel.solve_batch(g, torch.zeros(2, 1), (matrices,), raise_on_failure=False)
    assert run.status.tolist() == ["converged", "failed"]
    with pytest.raises(TypeError, match=r"under torch\.func or vmap"):
        torch.vmap(lambda a: accel.torch.solve(lambda x: a * x.cos(), 0.0))(torch.ones(2))


@pytest.mark.parametrize("shape", [(), (3,)])
def test_a_compiled_loop_may_depend_on_no_traced_value(jax, shape):
    start = jax.numpy.ones(shape)
    scaled = jax.jit(lambda a: a * accel.jax.solve(jax.numpy.cos, start))
    assert np.asarray(scaled(2.0)) == pytest.approx(2 * 0.7390851332151607)
    slope = jax.grad(lambda a: accel.jax.solve(lambda x: x / 2 + a, start).sum())
    assert jax.jit(slope)(1.0) == pytest.approx(2 * start.size)


def test_a_map_with_a_while_loop_has_a_forward_derivative(jax):
    def g(x, a):
        return jax.lax.while_loop(lambda s: s[0] < 2, lambda s: (s[0] + 1, s[1] / 2 + a), (0, x))[1]

    assert jax.jvp(lambda a: accel.jax.solve(g, 0.0, (a,)), (1.0,), (1.0,))[1] == pytest.approx(2)
    with pytest.raises(TypeError, match="backwards mode"):
        jax.grad(lambda a: accel.jax.solve(g, 0.0, (a,)))(1.0)
    with pytest.raises(TypeError, match=r"bfloat16.*float32"):
        accel.jax.solve(jax.numpy.cos, jax.numpy.bfloat16(0))


def test_a_list_of_tensors_keeps_its_gradients_or_says_that_it_does_not(torch):
    a, start = torch.tensor(1.0, requires_grad=True), torch.zeros(2)

    def g(x):
        return [x[0] / 2 + a, x[1] / 2 + a]

    accel.torch.solve(g, start).sum().backward()
    assert a.grad.item() == pytest.approx(4)
    with pytest.warns(UserWarning, match="will carry none"):
        assert accel.solve(g, start).x.tolist() == pytest.approx([2, 2])
    with pytest.warns(UserWarning, match="will carry none"):
        accel.sensitivity(lambda x, b: x / 2 + a * b, start + 2, (1.0,), (1.0,))
