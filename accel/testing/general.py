"""Properties that every accelerator should have."""

import numpy as np

from accel.api import solve
from accel.protocols import Accelerator
from accel.spaces import Array, Space
from accel.testing.maps import KnownMap, orthogonal
from accel.testing.runs import require, require_same, trace, trace_of


def converges(accelerator: Accelerator, g: KnownMap) -> None:
    """It finds the fixed point of a contraction."""
    result = solve(
        g, accelerator=accelerator, rtol=1e-9, max_evaluations=2000, raise_on_failure=False
    )
    require(result.converged, f"on a contraction: {result.message}")
    error = g.product.norm(result.x - g.solution) / g.product.norm(g.x0 - g.solution)
    require(error < 1e-6, f"it converged to a point that is off by {error:.2g}")


def rests_at_the_solution(accelerator: Accelerator, g: KnownMap) -> None:
    """A zero residual, even a repeated one, gives no step."""
    stepper = accelerator.start(g.space())
    points = np.array([stepper.step(g.solution.copy(), g.solution.copy()) for _ in range(6)])
    require_same(points, np.tile(g.solution, (6, 1)), "it left the fixed point", 1.0)


def owns_its_state(accelerator: Accelerator, g: KnownMap) -> None:
    """Runs share nothing, and a stepper neither changes nor keeps its caller's arrays."""
    expected = trace_of(accelerator, g).x
    stepper, other = accelerator.start(g.space()), accelerator.start(g.space())
    x, gx, points = g.initial_guess(), g.initial_guess(), [g.initial_guess()]
    for _ in expected[1:]:
        x[:], gx[:] = points[-1], g(points[-1])
        points.append(np.array(stepper.step(x, gx)))
        unchanged = np.array_equal(x, points[-2]) and np.array_equal(gx, g(points[-2]))
        require(unchanged, "step changed its arguments")
        other.step(2 * x, g(2 * x))
    message = "the iterates changed when buffers were reused and a second run was under way"
    require_same(np.array(points), expected, message, 1.0)


def is_invariant(accelerator: Accelerator, g: KnownMap) -> None:
    """A shift, a scaling or an isometry of the problem does just that to the iterates."""
    size, root, rng = len(g.x0), g.product.root, np.random.default_rng(0)
    expected = trace_of(accelerator, g, steps=6).x
    changes = {
        "a shift": (np.eye(size), rng.normal(size=size), g.space()),
        "a scaling": (1e-9 * np.eye(size), np.zeros(size), g.space()),
        "an isometry into Euclidean space": (orthogonal(rng, size) @ root, np.zeros(size), Space()),
    }
    for name, (matrix, shift, space) in changes.items():

        def changed(y: Array, matrix: Array = matrix, shift: Array = shift) -> Array:
            return matrix @ g(np.asarray(np.linalg.solve(matrix, y - shift), float)) + shift

        found = trace(accelerator, changed, matrix @ g.x0 + shift, space, steps=6).x
        found = np.asarray(np.linalg.solve(matrix, (found - shift).T), float).T
        require_same(found, expected, f"the iterates changed under {name}", np.abs(expected).max())
