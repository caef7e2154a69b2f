"""Properties that every accelerator should have."""

import io
import math
from collections.abc import Callable

import numpy as np

from accel.method.interface import Context, Method, Point
from accel.method.strategy import method_of
from accel.protocols import Accelerator
from accel.run.api import solve
from accel.run.archive import pack, unpack
from accel.spaces import Array, Space
from accel.states.layout import Layout
from accel.testing.maps import KnownMap, orthogonal
from accel.testing.runs import STEPS, require, require_same, trace, trace_of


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


def resumes(accelerator: Accelerator, g: KnownMap) -> None:
    """A run that is saved and restored before every step takes the steps of one that is not."""
    whole = _method(accelerator, g)
    if not whole.can_be_saved:
        return
    x, broken = g.initial_guess(), _method(accelerator, g)
    for _ in range(STEPS):
        file = io.BytesIO()
        pack(file, broken.state())
        broken = _method(accelerator, g)
        broken.restore(unpack(file.getvalue()))
        expected, found = (method.advance(_point(g, x)).x.copy() for method in (whole, broken))
        scale = g.product.norm(x - g.solution) + 1e-6
        require_same(found[None], expected[None], "state() leaves something out", scale)
        x = expected


def steps_back(accelerator: Accelerator, g: KnownMap) -> None:
    """If it offers to step back from a point where g fails, it goes elsewhere, and converges."""
    if type(_method(accelerator, g)).retreat is Method.retreat:
        return
    tried = stepped_back = 0
    for failing in (2, 3, 5, 6, 9):
        holed = _Holed(g, failing)
        result = solve(
            holed, g.x0, space=g.space(), accelerator=accelerator, rtol=1e-9,
            merit=_distance(g),            max_evaluations=2000, raise_on_failure=False,
        )  # fmt: skip
        tried += holed.hole is not None
        if result.evaluations > failing:
            stepped_back += 1
            require(result.converged, f"after g failed once: {result.message}")
    require(stepped_back or not tried, "retreat() never offered another point")


class _Holed:
    """A map that is not defined at the point of its evaluation `failing`."""

    def __init__(self, g: KnownMap, failing: int) -> None:
        self._g, self._left = g, failing
        self.hole: Array | None = None

    def __call__(self, x: Array) -> Array:
        self._left -= 1
        # The solution itself stays, or there would be none.
        if self._left == 0 and self._g.product.norm(x - self._g.solution) > 1e-6:
            self.hole = x.copy()
        if self.hole is not None and (x == self.hole).all():
            return x * math.nan
        return x + (self._g(x) - x) / 3  # Slower than g, so that extrapolating is worth while


def _method(accelerator: Accelerator, g: KnownMap) -> Method:
    space = Layout(g.x0).fit(g.space())
    precision = float(np.finfo(float).eps)
    context = Context(space=space, size=len(g.x0), precision=precision, merit=_distance(g))
    return method_of(accelerator, context)


def _distance(g: KnownMap) -> Callable[[Array], float]:
    """Return a merit function: a plain step of a contraction comes nearer to the solution."""
    return lambda x: g.product.norm(x - g.solution)


def _point(g: KnownMap, x: Array) -> Point:
    gx = g(x)
    return Point(x.copy(), gx, gx - x, g.product.norm(gx - x))
