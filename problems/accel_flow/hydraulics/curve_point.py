"""What one solved flow tells of a duct's laminar curve."""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from accel.toolkit import Array
from accel_flow.hydraulics.nudges import Nudge
from accel_flow.model.flow import Duct, Flow
from accel_flow.model.uncertain import Uncertain
from accel_flow.results.error.linearization import SHARP
from accel_flow.results.error.uncertainty import LinearResponse, step_for
from accel_flow.results.notices import on_laminar_flow
from accel_flow.results.reynolds import duct_state, unequal_bores

LEAST_ERROR = 1e-6  # That a point can be trusted to

_NUDGE = 1e-4


class CurvePoint(NamedTuple):
    """`error` is τ's relative one, and `slopes` has d ln τ by each uncertain number, in order.

    `in_bores` is the largest Reynolds number in separate bores, if they are unequal.
    """

    speed: float
    stress: float
    flow_index: float
    error: float
    slopes: tuple[float, ...]
    in_bores: float | None
    notices: tuple[str, ...]


def point_of(operator: Any, u: Array, numbers: Sequence[Uncertain]) -> CurvePoint:
    """Return a solution's point. The slopes cost a back-substitution each."""
    flow, fields = operator.flow, operator.fields(u)
    error, state = operator.estimate(u).total, np.array(duct_state(flow, fields))
    response = LinearResponse(operator.linear, fields, SHARP)  # A turbulent loss rests on n′.

    def logarithmic_change(other: Flow) -> Array:
        return np.asarray(np.log(duct_state(other, response(other)) / state))

    if is_pumped := flow.duct.flow_rate is not None:
        drive = {"flow_rate": flow.duct.flow_rate * (1 + _NUDGE)}
    else:  # Near onset, the flow rate changes far more.
        more = _NUDGE**2 * 4 * state[1] / fields.stokes.diameter
        drive = {"pressure_gradient": flow.duct.pressure_gradient + more}
    faster, harder = logarithmic_change(dataclasses.replace(flow, duct=Duct(**drive)))
    index, slopes = float(harder / faster), []
    for number in numbers:
        nudge = Nudge(number, step_for(number))
        faster, harder = logarithmic_change(nudge.applied_to(flow))
        slopes.append((harder - index * faster) / nudge.step)
    error *= 1 if is_pumped else index
    remarks = unequal_bores(flow, fields), tuple(on_laminar_flow(flow, fields))
    speed, stress = np.abs(state)
    return CurvePoint(speed, stress, index, error, tuple(slopes), *remarks)
