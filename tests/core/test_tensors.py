"""JAX arrays and PyTorch tensors as states. Run these with ``pytest -m tensors``."""

import numpy as np
import pytest

import accel

pytestmark = pytest.mark.tensors

DOTTIE = 0.7390851332151607


@pytest.mark.parametrize("start", [[0.0, 1.0], [0, 1]])
def test_jax_code_gets_jax_arrays(start):
    import jax
    import jax.numpy as jnp

    g = jax.jit(lambda x: {"u": x["u"].at[0].set(x["u"][1]).at[1].set(jnp.cos(x["u"][0]))})
    x = accel.solve(g, {"u": jnp.array(start)}).x["u"]
    assert (isinstance(x, jax.Array), x.dtype) == (True, jnp.float32)
    assert np.asarray(x) == pytest.approx(DOTTIE, rel=1e-5)
    assert accel.solve(lambda x: x.at[:].set(jnp.cos(x)), jnp.zeros(2)).converged


def test_a_registered_pytree_goes_through_jaxs_own_functions():
    import jax
    import jax.numpy as jnp

    @jax.tree_util.register_pytree_node_class
    class Angles:
        def __init__(self, degrees, rate):
            self.radians, self.rate = jnp.radians(degrees), rate

        def tree_flatten(self):
            return (self.radians,), self.rate

        @classmethod
        def tree_unflatten(cls, rate, children):
            own = object.__new__(cls)
            own.radians, own.rate = children[0], rate
            return own

    def g(x):
        return {"a": jax.tree.map(jnp.cos, x["a"])}

    x = accel.solve(jax.jit(g), {"a": Angles(jnp.array([10.0, 20.0]), 0.5)}).x["a"]
    assert (x.rate, np.asarray(x.radians)) == (0.5, pytest.approx(DOTTIE, rel=1e-5))
    with pytest.raises(TypeError, match="static data"):
        accel.solve(lambda x: Angles(x.radians, x.rate + 1), Angles(jnp.ones(1), 0.5))


def test_a_network_of_equinox_is_a_state():
    import equinox
    import jax

    def g(model):
        arrays, rest = equinox.partition(model, equinox.is_array)
        return equinox.combine(jax.tree.map(jax.numpy.cos, arrays), rest)

    result = accel.solve(g, equinox.nn.MLP(2, 1, 3, 1, key=jax.random.key(0)))
    expected = DOTTIE * 3 * (DOTTIE * 2 + DOTTIE) + DOTTIE
    assert float(result.x(jax.numpy.ones(2))[0]) == pytest.approx(expected, rel=1e-4)
    assert result.notices == ()


def test_indices_and_random_keys_in_a_pytree_are_carried():
    import equinox
    import jax
    import jax.numpy as jnp

    class Model(equinox.Module):
        weights: jax.Array
        order: jax.Array
        key: jax.Array

    def g(x):
        return Model(jnp.cos(x.weights[x.order]), x.order, x.key)

    x = accel.solve(jax.jit(g), Model(jnp.zeros(2), jnp.array([1, 0]), jax.random.key(0))).x
    assert np.asarray(x.weights) == pytest.approx(DOTTIE, rel=1e-5)


def test_a_traced_array_is_refused():
    import jax

    with pytest.raises(TypeError, match=r"use accel\.jax\.solve"):
        jax.jit(lambda x: accel.solve(lambda y: y, x).x)(1.0)


def test_torch_code_gets_tensors_and_may_return_ones_with_gradients():
    import torch

    weight = torch.ones(2, dtype=torch.float64, requires_grad=True)
    x0 = torch.zeros(2, dtype=torch.float64), torch.zeros(2)
    with pytest.warns(UserWarning, match="require gradients"):
        x = accel.solve(lambda x: (weight * x[0].cos(), x[1].cos_()), x0, bounds=(x0, 1)).x
    assert [part.dtype for part in x] == [torch.float64, torch.float32]
    assert torch.cat(x).tolist() == pytest.approx([DOTTIE] * 4, rel=1e-6)
    assert not x0[1].any()


def test_a_tensor_that_cannot_be_handed_back_is_refused():
    import torch

    with pytest.raises(TypeError, match=r"x0\.detach\(\)"):
        accel.solve(torch.cos, torch.ones(2, requires_grad=True))
    with pytest.raises(TypeError, match="float32 or float64"):
        accel.solve(torch.cos, torch.ones(2, dtype=torch.bfloat16))
