"""The scatter of the quantities that the scatter of the data brings, to first order."""

import dataclasses
from collections.abc import Callable, Mapping

import numpy as np

from accel_flow.fem.regularization import regularized
from accel_flow.fem.stokes import Stokes
from accel_flow.model.flow import Flow
from accel_flow.model.uncertain import Uncertain, covariance_root, uncertain_in, varied
from accel_flow.results.error.linearization import ROUGH, Linearization
from accel_flow.results.fields import Fields
from accel_flow.results.numbers import Key
from accel_flow.solvers.linear import SaddlePointSolver

_STEP = 1e-4  # Of a number's size or its deviation, whichever is less
_ROUNDING = 1e-9


def uncertainties(
    linear: SaddlePointSolver,
    flow: Flow,
    fields: Fields,
    read: Callable[[Flow, Fields], Mapping[Key, float]],
) -> dict[Key, float]:
    """Return one standard deviation of each number that `read` gives of a solution.

    Each uncertain number of the flow costs one back-substitution.
    """
    numbers, values, slopes = uncertain_in(flow), read(flow, fields), []
    response = LinearResponse(linear, fields)
    for number in numbers:
        other = varied(flow, number, number + (step := step_for(number)))
        moved = read(other, response(other))
        slopes.append([(moved[key] - value) / step for key, value in values.items()])
    deviations = np.linalg.norm(np.transpose(slopes) @ covariance_root(numbers), axis=1)
    deviations[deviations < _ROUNDING * np.abs([*values.values()])] = 0
    return dict(zip(values, deviations.tolist(), strict=True))


def step_for(number: Uncertain) -> float:
    """Return a change of a number that is small enough for a linear step."""
    step = _STEP * min(number.deviation, abs(number) or np.inf)
    return float(max(step, _STEP**2 * abs(number)))


class LinearResponse:
    """Gives the solution of a flow that is only a little changed, by one linear step."""

    def __init__(self, linear: SaddlePointSolver, fields: Fields, slack: float = ROUGH) -> None:
        self._linearization, self._fields = Linearization(linear, fields, False, slack), fields

    def __call__(self, flow: Flow) -> Fields:
        return _changed(self._linearization, self._fields, flow)


def _changed(linearization: Linearization, fields: Fields, flow: Flow) -> Fields:
    old, at = fields.stokes, fields.iterate
    new = Stokes(flow, old.elements.engine, old.element)
    laws = regularized(flow, new, at.materials.epsilon)
    before, after = old.response(at), new.response(dataclasses.replace(at, materials=laws))
    rhs = new.residual(at.strain, after, fields.gauge) - old.residual(
        at.strain, before, fields.gauge
    )
    motion = new.rest - old.rest
    works = new.loads.targets - old.loads.targets
    works -= new.loads.work(at.u + motion) - old.loads.work(at.u)
    change = linearization.solve(rhs, motion, works)
    return dataclasses.replace(
        fields, stokes=new, materials=laws, u=at.u + change.u, gauge=fields.gauge + change.p,
        strain=at.strain + change.strain, multipliers=at.multipliers + change.multipliers,
        stress=fields.stress + (after.stress - before.stress) + change.stress,
        inner=fields.inner + (after.inner - before.inner) + change.inner,
    )  # fmt: skip
