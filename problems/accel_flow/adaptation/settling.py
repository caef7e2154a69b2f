"""Further Newton steps, where the velocity has met its tolerance but the stress has not settled.

A plug's viscosity is the yield stress over ε, so an error in the velocity that the tolerance allows
can be a large one in the stress. The estimate would blame the mesh and ε for it, and a lower ε
makes it larger still.
"""

import dataclasses
import math
import time
from collections.abc import Iterator

import accel
from accel.toolkit import Array
from accel_flow.fem.geometry import contract
from accel_flow.operators import EnergyOperator, FlowOperator
from accel_flow.results.fields import Fields, is_one_body, rests
from accel_flow.solvers.guard import shortened

_MOST_STEPS = 25
_EVENT = "went on: the stress had not settled"


def with_settled_stress(
    operator: FlowOperator, result: accel.Result, accuracy: float
) -> accel.Result:
    """Return the end of a run on one mesh, with the stress in balance to this accuracy."""
    if not (result := operator.next_stage(result)).converged:
        return result
    fields = operator.fields(result.x)
    # The stress of one body may be nothing but rounding.
    if operator.options.iteration != "newton" or rests(fields) or is_one_body(fields):
        return result
    if (least := unbalanced_share(fields)) <= accuracy:
        return result
    best, history = result, list(result.history)
    for u, step in _further_steps(operator, result):
        history.append(step)
        if (
            step.residual <= result.residual
            and (own := unbalanced_share(operator.fields(u))) < least
        ):
            least, best = own, _ended_at(result, u, step.residual)
        if least <= accuracy:
            break
    return operator.next_stage(dataclasses.replace(best, history=tuple(history)))


def _further_steps(
    operator: FlowOperator, result: accel.Result
) -> Iterator[tuple[Array, accel.Step]]:
    """Yield each point as it is evaluated. A new run would make the map forget its stresses."""
    u, space = result.x, operator.space()
    for count in range(result.evaluations + 1, result.evaluations + 1 + _MOST_STEPS):
        start = time.perf_counter()
        try:
            w = operator(u) - u
        except ArithmeticError:  # As in a run, this is how the map fails.
            return
        if not 0 < (residual := space.norm(w)) < math.inf:
            return
        part = 1.0
        if isinstance(operator, EnergyOperator):
            part = shortened(operator.merit_slope(u, w)) or part
        step = accel.Step(evaluation=count, residual=residual, damping=part, events=(_EVENT,))
        yield u, dataclasses.replace(step, seconds=time.perf_counter() - start)
        u = u + part * w


def unbalanced_share(fields: Fields) -> float:
    """Return the stress that is out of balance over the whole, in the root mean square."""
    part, whole = (
        fields.elements.integrate(contract(own, own)) for own in (fields.imbalance, fields.stress)
    )
    return math.sqrt(part / whole) if whole else 0.0


def _ended_at(result: accel.Result, u: Array, residual: float) -> accel.Result:
    error = result.error and result.error * residual / result.residual
    message = f"the residual {residual:.3g} met the tolerance"
    return dataclasses.replace(result, x=u, residual=residual, error=error, message=message)
