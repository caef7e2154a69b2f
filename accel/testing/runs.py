"""Short runs of an accelerator, kept whole for the properties to look at."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from accel.protocols import Accelerator
from accel.spaces import Array, Space
from accel.testing.maps import KnownMap

STEPS = 9


@dataclass(frozen=True)
class Trace:
    """Row k of `x` is x_k, and row k of `w` is g(x_k) − x_k."""

    x: Array
    w: Array


def trace(
    accelerator: Accelerator,
    g: Callable[[Array], Array],
    x0: Array,
    space: Space,
    steps: int = STEPS,
) -> Trace:
    """Run a stepper, and stop early once rounding would begin to steer it."""
    stepper, x, w = accelerator.start(space), [x0], [g(x0) - x0]
    while len(x) <= steps and space.norm(w[-1]) > 1e-5 * space.norm(w[0]):
        x.append(np.array(stepper.step(x[-1].copy(), x[-1] + w[-1])))
        w.append(g(x[-1]) - x[-1])
    return Trace(np.array(x), np.array(w))


def trace_of(accelerator: Accelerator, g: KnownMap, steps: int = STEPS) -> Trace:
    """Run a stepper on a known map, from its start and in its space."""
    return trace(accelerator, g, g.initial_guess(), g.space(), steps)


def require(holds: object, message: str) -> None:
    """Raise AssertionError unless `holds`, even under ``python -O``."""
    if not holds:
        raise AssertionError(message)


def require_same(found: Array, expected: Array, message: str, scale: float) -> None:
    """Require two sequences of points to agree, as far as the shorter goes."""
    count = min(len(found), len(expected))
    error = np.abs(found[:count] - expected[:count]).max(axis=1) / scale
    require(error.max() < 1e-6, f"{message}: off by {error.max():.2g} at step {error.argmax()}")
