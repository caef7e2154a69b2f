"""Checking that an operator, and each capability that it offers, keeps its contract."""

import itertools
import math
from typing import Any

import numpy as np

from accel.protocols import FixedPointOperator
from accel.spaces import Array
from accel.states.problem import FlatProblem, offers
from accel.testing.runs import require


def check_operator(operator: FixedPointOperator, x0: Any = None) -> None:
    """Check an operator along its first few plain steps from `x0`, or from its own start.

    It must give finite values of x's shape, and the same value for the same point. If it has
    them: a plain step must not raise its merit, its slope and its derivative must match
    differences, its projection must leave feasible points alone, and its space must be symmetric.

    Raises:
        AssertionError: A check failed.
    """
    problem = FlatProblem(operator, x0)
    points = [problem.feasible(problem.x0)]
    for _ in range(4):
        points.append(problem.feasible(_value(problem, points[-1])))
    norm, precision = problem.space.norm, problem.layout.precision
    # The start need not satisfy the constraints that values of g do, so it is left out.
    x, direction = points[1], points[2] - points[1]
    again = problem.feasible(_value(problem, x))
    require(
        norm(again - points[2]) <= math.sqrt(precision) * norm(points[2]),
        "g gave two values for one point, so it depends on earlier calls",
    )
    forth, back = problem.space.inner(x, direction), problem.space.inner(direction, x)
    tolerance = math.sqrt(precision) * norm(x) * norm(direction)
    require(abs(forth - back) <= tolerance, "the weight of its space is not symmetric")
    require(
        all(norm(problem.feasible(p) - p) <= 100 * precision * norm(p) for p in points),
        "project moved a point that it had returned",
    )
    if offers(operator, "merit"):
        _check_merit(problem, points[1:])
    if offers(operator, "derivative") and norm(direction):
        _check_derivative(problem, x, direction)


def _value(problem: FlatProblem, x: Array) -> Array:
    try:
        value = problem.evaluate(x)
    except (TypeError, ValueError) as error:
        value = error
    if isinstance(value, Exception):
        raise AssertionError(f"g failed: {value}") from value
    require(math.isfinite(problem.space.norm(value)), "g gave values that are not finite")
    return value.copy()


def _check_merit(problem: FlatProblem, points: list[Array]) -> None:
    operator, argument = problem.operator, problem.layout.argument
    merits = [float(operator.merit(argument(point))) for point in points]
    noise = 1e3 * problem.layout.precision * max(map(abs, merits))
    for before, after in itertools.pairwise(merits):
        require(after <= before + noise, f"a plain step raised the merit from {before} to {after}")
    if offers(operator, "merit_slope"):
        slope = operator.merit_slope(argument(points[0]), argument(points[1] - points[0]))
        nodes, weights = np.polynomial.legendre.leggauss(40)
        integral = weights / 2 @ [slope(float(t + 1) / 2) for t in nodes]
        fall = merits[1] - merits[0]
        require(
            abs(integral - fall) <= 1e-2 * abs(fall) + noise,
            f"merit_slope integrates to {integral:.6g}, but the merit changes by {fall:.6g}",
        )


def _check_derivative(problem: FlatProblem, x: Array, direction: Array) -> None:
    """The remainder of the linearization must shrink with the square of the step."""
    layout, norm = problem.layout, problem.space.norm
    product = problem.operator.derivative(layout.argument(x), layout.argument(direction))
    slope, base = layout.flatten(product, "the derivative").copy(), _value(problem, x)
    steps = (1e-2, 1e-3, 1e-4)
    errors = [norm(_value(problem, x + t * direction) - base - t * slope) for t in steps]
    noise = 1e4 * layout.precision * norm(base)
    require(
        errors[-1] <= max(errors[-2] / 50, noise),
        f"derivative fails Taylor's test: the remainders {errors} are not of second order",
    )
