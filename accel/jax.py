"""Fixed points that JAX can differentiate, compile and batch.

g runs inside the compiled program, in a while loop. Each step calls back for accel's next point,
so the strategy is the same as everywhere, and the callback itself never calls JAX.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from accel.batch.form import Form
from accel.derivatives.hosted import BEGIN, DONE, Host
from accel.derivatives.solving import FORWARD, LINEAR, Task, limits_for, linear_limits, solved
from accel.stopping.limits import Limits

try:
    from jax.experimental.buffer_callback import buffer_callback
except ImportError:
    buffer_callback = None

__all__ = ["solve"]


def solve(
    operator: Callable[..., Any],
    x0: Any,
    args: tuple[Any, ...] = (),
    *,
    rtol: float | None = None,
    atol: float = 0.0,
    max_evaluations: int = 1000,
) -> Any:
    """Return the x with ``g(x, *args) == x``, with derivatives for all that g depends on.

    It works under ``grad``, ``jvp``, ``jit`` and ``vmap``, where each member has its own history.
    No step of the iteration is kept for a derivative, which solves a linear problem.

    Args:
        operator: The map g, which JAX must be able to trace.
        x0: The start: a pytree of arrays.
        args: Passed to g after x.
        rtol: Relative to the first residual, also for a derivative. By default 1e-10, or 1e-5 in
            single precision.
        atol: The absolute tolerance for x.
        max_evaluations: The most calls of g, for x and again for a derivative.

    Raises:
        accel.ConvergenceError: A solve did not converge. Under a transformation, JAX raises its
            own runtime error with that message, at the latest when the result is read.
    """
    if not isinstance(args, tuple):
        raise TypeError(f"args must be a tuple, as in args=(a,), not {type(args).__name__}")
    start, structure = jax.tree.flatten(x0)

    def g(leaves: list[Any]) -> list[Any]:
        values, found = jax.tree.flatten(operator(structure.unflatten(leaves), *args))
        shapes, wanted = ([jnp.shape(leaf) for leaf in own] for own in (values, leaves))
        if (found, shapes) != (structure, wanted):
            raise ValueError(
                f"g(x) is {found} with shapes {shapes}, but x is {structure} with {wanted}"
            )
        return [jnp.asarray(v, jnp.result_type(v, x)) for v, x in zip(values, leaves, strict=True)]

    if not start:
        raise TypeError(f"x0 must be made of numbers, and {x0!r:.40} holds none")
    start = [jnp.asarray(leaf) * 1.0 for leaf in start]
    first = g(start)
    start = [leaf.astype(value.dtype) for leaf, value in zip(start, first, strict=True)]
    if narrow := [leaf.dtype for leaf in start if not np.issubdtype(leaf.dtype, np.inexact)]:
        raise TypeError(f"x is of type {narrow[0]}, which is too coarse; give x0 in float32")
    form = Form([(np.dtype(leaf.dtype), leaf.size) for leaf in start])
    limits = limits_for(form.precision, rtol, atol, max_evaluations)
    if any(isinstance(leaf, jax.core.Tracer) for leaf in (*start, *first)):
        return structure.unflatten(_implicit(g, start, form, limits))
    return structure.unflatten(solved(g, start, limits, FORWARD))


def _implicit(g: Callable[[Any], Any], start: list[Any], form: Form, limits: Limits) -> Any:
    # The linear problem is on one real vector, as JAX cannot transpose one with a constant part.
    real = max((jnp.finfo(leaf.dtype) for leaf in start), key=lambda own: own.eps).dtype
    flat, exact = Form([(real, form.size)]), linear_limits(limits)

    def packed(leaves: list[Any]) -> Any:
        parts = ([own.real, own.imag] if jnp.iscomplexobj(own) else [own] for own in leaves)
        return jnp.concatenate([part.ravel().astype(real) for own in parts for part in own])

    def unpacked(vector: Any) -> list[Any]:
        leaves = []
        for like, span in zip(start, form.spans, strict=True):
            part = vector[span]
            part = jax.lax.complex(*jnp.split(part, 2)) if jnp.iscomplexobj(like) else part
            leaves.append(part.reshape(like.shape).astype(like.dtype))
        return leaves

    def inverse(slope: Callable[[Any], Any], b: Any) -> Any:
        is_finite = jnp.isfinite(b).all()  # If not, it is passed on, as by any other operation.
        b = jnp.where(is_finite, b, 0)
        (v,) = _looped(lambda v: [v[0] + slope(v[0]) - b], [-b], flat, exact, LINEAR)
        return jnp.where(is_finite, v, jnp.nan)

    def tangent(slope: Callable[[Any], Any], b: list[Any]) -> list[Any]:
        def product(v: Any) -> Any:
            return packed(slope(unpacked(v)))

        try:
            return unpacked(jax.lax.custom_linear_solve(product, packed(b), inverse, inverse))
        except ValueError:  # JAX cannot transpose a while loop in g, which leaves forward mode.
            return unpacked(jax.lax.custom_linear_solve(product, packed(b), inverse))

    return jax.lax.custom_root(
        lambda x: jax.tree.map(jnp.subtract, g(x), x),
        start,
        lambda _, x: _looped(g, x, form, limits, FORWARD),
        tangent,
    )


def _looped(
    g: Callable[[Any], Any], start: list[Any], form: Form, limits: Limits, task: Task
) -> Any:
    """A run begins inside the loop, where the compiler cannot merge it with one like it."""
    host = Host(form, limits, task)

    def step(state: tuple[Any, list[Any]]) -> Any:
        ticket, x = state
        # If the call were the body's last operation, XLA would abort or hang on a constant start.
        return jax.lax.optimization_barrier(_called_back(host, ticket, x, g(x)))

    return jax.lax.while_loop(lambda state: state[0] != DONE, step, (jnp.int32(BEGIN), start))[1]


def _called_back(host: Host, ticket: Any, x: list[Any], values: list[Any]) -> Any:
    shapes = jax.tree.map(lambda own: jax.ShapeDtypeStruct(own.shape, own.dtype), (ticket, x))

    def in_place(context: Any, out: Any, tickets: Any, x: Any, values: Any) -> None:
        ticket, following = host.step(np.asarray(tickets), x, values)
        np.asarray(out[0])[...] = ticket
        for buffer, array in zip(out[1], following, strict=True):
            np.asarray(buffer).reshape(-1)[:] = np.asarray(array).reshape(-1)

    def by_value(tickets: Any, x: Any, values: Any) -> Any:
        out = np.empty_like(tickets), [np.empty(own.shape, own.dtype) for own in x]
        in_place(None, out, tickets, x, values)
        return out

    if buffer_callback is not None and jax.default_backend() == "cpu":  # A tenth of the time
        return buffer_callback(in_place, shapes, vmap_method="broadcast_all")(ticket, x, values)
    return jax.pure_callback(by_value, shapes, ticket, x, values, vmap_method="broadcast_all")
