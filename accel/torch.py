"""Fixed points that PyTorch's autograd can differentiate."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import torch

from accel.derivatives.solving import FORWARD, LINEAR, limits_for, linear_limits, solved
from accel.states.branches import branch_of
from accel.states.gradients import has_gradient
from accel.states.leaves import numbers
from accel.stopping.limits import Limits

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
    """Return the x with ``g(x, *args) == x``, with a gradient for all that g depends on.

    That includes the parameters of a module that g closes over. No step of the iteration is kept
    for the backward pass, which solves a linear problem. Only first derivatives are given.

    Args:
        operator: The map g, which must give the same value each time.
        x0: The start: a tensor on the CPU, or dicts, lists and tuples of those.
        args: Passed to g after x.
        rtol: Relative to the first residual, of either pass. By default 1e-10, or 1e-5 in single
            precision.
        atol: The absolute tolerance of the forward pass.
        max_evaluations: The most calls of g, in either pass.

    Raises:
        accel.ConvergenceError: A pass did not converge.
    """
    if not isinstance(args, tuple):
        raise TypeError(f"args must be a tuple, as in args=(a,), not {type(args).__name__}")

    def g(leaves: Sequence[Any]) -> list[Any]:
        value = _leaves(operator(_rebuilt(x0, iter(leaves)), *args), x0)
        if (shapes := [own.shape for own in value]) != (wanted := [own.shape for own in leaves]):
            raise ValueError(f"g(x) has the shapes {shapes}, but x has {wanted}")
        return value

    start = [_as_unknown(leaf).detach() for leaf in _leaves(x0, x0)]
    # This call has gradients on, as g may cache what it derives from its parameters.
    types = [value.dtype for value in g([leaf.clone() for leaf in start])]
    start = [x.to(torch.promote_types(x.dtype, kind)) for x, kind in zip(start, types, strict=True)]
    precision = max(torch.finfo(leaf.dtype).eps for leaf in start)
    limits = limits_for(precision, rtol, atol, max_evaluations)
    with torch.no_grad():
        x = solved(g, start, limits, FORWARD)
    values = g([leaf.clone() for leaf in x])
    if any(map(has_gradient, values)):
        x = _Implicit.apply(_Adjoint(g, x, linear_limits(limits)), *values)
    return _rebuilt(x0, iter(x))


class _Adjoint:
    """The graph of one evaluation at the fixed point `x`, and the linear problem on it."""

    def __init__(self, g: Callable[[list[Any]], list[Any]], x: list[Any], limits: Limits) -> None:
        self.x, self._limits = [leaf.requires_grad_() for leaf in x], limits
        self._values = g([leaf.clone() for leaf in self.x])

    def __call__(self, given: Sequence[Any]) -> list[Any]:
        """Return the u with u = g′ᵀu + `given`."""
        if not all(np.isfinite(numbers(leaf, "the gradient")).all() for leaf in given):
            return [leaf * math.nan for leaf in given]  # As any other operation would pass it on
        given = [leaf.detach().resolve_conj() for leaf in given]
        live = [place for place, value in enumerate(self._values) if value.requires_grad]

        def g(u: list[Any]) -> list[Any]:
            pulled = torch.autograd.grad(
                [self._values[place] for place in live], self.x, [u[place] for place in live],
                retain_graph=True, materialize_grads=True,
            )  # fmt: skip
            return [own + more for own, more in zip(given, pulled, strict=True)]

        return list(solved(g, given, self._limits, LINEAR)) if live else given


class _Implicit(torch.autograd.Function):  # type: ignore[misc]
    """Has the value x, and hands g(x) the gradient that makes it the fixed point's."""

    @staticmethod
    def forward(context: Any, adjoint: _Adjoint, *values: Any) -> tuple[Any, ...]:
        context.adjoint = adjoint
        return tuple(leaf.detach().clone() for leaf in adjoint.x)

    @staticmethod
    def backward(context: Any, *given: Any) -> tuple[Any, ...]:
        if torch.is_grad_enabled():
            raise NotImplementedError(
                "accel.torch.solve gives first derivatives only, so create_graph must be off"
            )
        return None, *context.adjoint(given)

    @staticmethod
    def jvp(context: Any, *tangents: Any) -> None:
        raise NotImplementedError("accel.torch.solve has no forward mode; use accel.sensitivity")


def _as_unknown(leaf: Any) -> Any:
    return (
        leaf
        if leaf.is_floating_point() or leaf.is_complex()
        else leaf.to(torch.get_default_dtype())
    )


def _as_tensor(value: Any) -> Any:
    """`torch.as_tensor` alone would read a list of tensors as numbers, and lose their gradients."""
    if isinstance(value, list | tuple) and value:
        return torch.stack([_as_tensor(entry) for entry in value])
    return torch.as_tensor(value)


def _leaves(value: Any, template: Any) -> list[Any]:
    """Return the tensors of a value in the order of the template's."""
    if (branch := branch_of(template)) is None:
        return [_as_tensor(value)]
    parts, wanted = branch.parts(value), branch.parts(template) or {}
    if parts is None or parts.keys() != wanted.keys():
        raise ValueError(f"g(x) must have the parts of x, {list(wanted)}, but is {value!r:.60}")
    return [leaf for key, part in wanted.items() for leaf in _leaves(parts[key], part)]


def _rebuilt(template: Any, leaves: Iterator[Any]) -> Any:
    if (branch := branch_of(template)) is None:
        return next(leaves)
    parts = (branch.parts(template) or {}).items()
    return branch.build({key: _rebuilt(part, leaves) for key, part in parts})
