"""Telling that a value of g has a derivative, which the iteration would drop."""

import sys
from typing import Any

DROPPED = (
    "g(x) depends on tensors that require gradients, and x will carry none of those. To "
    "differentiate through the solution, use accel.torch.solve. If no gradient is wanted, solve "
    "inside torch.no_grad()."
)
TRACED = (
    "is being traced by JAX, and accel works on numbers. Under jax.jit, grad, jvp or vmap, use "
    "accel.jax.solve"
)


def has_gradient(value: Any) -> bool:
    """Tell whether a value has a PyTorch tensor with a derivative, in either mode."""
    torch = sys.modules.get("torch")
    if torch is not None and type(value) in (list, tuple):
        return any(map(has_gradient, value))
    if torch is None or not isinstance(value, torch.Tensor):
        return False
    return value.requires_grad or torch.autograd.forward_ad.unpack_dual(value).tangent is not None
