"""The gradient at which a section's fluid begins to move along it."""

import dataclasses
import math
from typing import Any, NamedTuple

import numpy as np

from accel_flow.adaptation.operator import operator_for
from accel_flow.fem.energy import strains
from accel_flow.fem.geometry import contract
from accel_flow.hydraulics.nudges import Nudge, nudges
from accel_flow.hydraulics.solved_curve import SolvedCurve, solved
from accel_flow.model.conditions import Rotation, Velocity
from accel_flow.model.flow import Duct, Flow, slip_of
from accel_flow.model.options import Options
from accel_flow.model.rheology import yield_stress

_SLOWER_SPEEDS = 1e-3, 1e-5, 1e-7  # Of the turning wall's
_LEAST_POWER = 0.3  # Of the speed, with which the stress falls to the onset if the plug shears


class OnsetGradient(NamedTuple):
    """With its error, and its slope by each uncertain number of the flow."""

    gradient: float
    error: float
    slopes: list[float]

    def nudged(self, flow: Flow, nudge: Nudge | None) -> float:
        """Return the gradient, or what a nudge makes of it."""
        if nudge is None or nudge.number is None:
            return self.gradient + self.error * (nudge == Nudge(None))
        pairs = zip(nudges(flow), self.slopes, strict=True)
        return self.gradient + sum(
            slope * nudge.step for own, slope in pairs if own.number is nudge.number
        )


def while_still(flow: Flow, options: Options) -> OnsetGradient:
    """Return that while nothing turns."""
    at_once = OnsetGradient(0.0, 0.0, [0.0] * len(nudges(flow)))
    if not (stress := yield_stress(flow.fluid)):
        return at_once
    slip = next(own.slip for own in flow.boundaries.values() if isinstance(own, Velocity))
    if slip is not None and not slip.yield_stress:  # The plug slides under any load.
        return at_once
    still = dataclasses.replace(
        flow, boundaries={"default": Velocity((0.0, 0.0), slip=slip)},
        duct=Duct(pressure_gradient=stress), accuracy=None,
    )  # fmt: skip
    operator = operator_for(still, dataclasses.replace(options, onset=True, estimate_error=True))
    result = solved(operator)
    if not operator.has_solved:
        raise ArithmeticError(f"its onset was not found: {result.message}")
    fields, error = operator.fields(result.x), operator.estimate(result.x).total
    gradient = operator.quantities(result.x)["duct"]["pressure_gradient"]
    # The gradient is of the first degree in the two yield stresses, so each has its share of it.
    at_wall = slip.yield_stress if slip is not None and slip.yield_stress < stress else None
    share = 0.0 if at_wall is None else _wall_share(fields)
    shares = (getattr(flow.fluid, "yield_stress", None), 1 - share), (at_wall, share)
    slopes = [
        sum(gradient * part / number for number, part in shares if number is own.number and number)
        for own in nudges(flow)
    ]
    return OnsetGradient(gradient, error * gradient, slopes)


def while_turning(flow: Flow, options: Options) -> OnsetGradient | None:
    """Return that beside a pipe that slips round in a gel, or None if the pipe stirs the fluid.

    No limit problem has it, so it is the end of the laminar curve.
    """
    slip = slip_of(flow)
    if slip is None or not 0 < slip.yield_stress < yield_stress(flow.fluid):
        return None
    if _is_stirred(flow, options):
        return None
    curve = SolvedCurve(flow, options)
    spin = max(abs(own.value) for own in flow.boundaries.values() if isinstance(own, Rotation))
    power = min(slip.exponent, _LEAST_POWER)
    for share in _SLOWER_SPEEDS:
        curve.solve(share * spin * curve.rough_area() ** 1.5)
        point = curve.slowest
        if (left := point.flow_index / power) < curve.accuracy:
            break
    gradient = 4 * point.stress * (1 - point.flow_index / slip.exponent) / curve.diameter
    slopes = [gradient * slope for slope in point.slopes]
    return OnsetGradient(gradient, (point.error + left) * gradient, slopes)


def _is_stirred(flow: Flow, options: Options) -> bool:
    """Tell whether the turning pipe alone moves the fluid by more than ε lets it creep."""
    alone = dataclasses.replace(flow, duct=Duct(pressure_gradient=0.0), accuracy=None)
    operator = operator_for(alone, dataclasses.replace(options, accuracy=None))
    if not (result := solved(operator)).converged:
        return True
    fields = operator.fields(result.x)
    creep = fields.materials.epsilon * fields.stokes.diameter
    return not math.isclose(fields.rigid_fraction, 1) or fields.speed > creep


def _wall_share(fields: Any) -> float:
    """Return the share of the work at onset that is done against the walls' friction."""
    works = [
        place.integrate(laws.tau_s * np.sqrt(contract(strain, strain)))
        for place, laws, strain in strains(fields.stokes, fields.materials, fields.u)
    ]
    return float(sum(works[1:]) / sum(works))
