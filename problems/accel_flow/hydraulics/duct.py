"""The `hydraulics` of one duct: its regime, and the gradient or flow rate to expect there."""

import dataclasses
import functools
import math
from typing import Any, NamedTuple

import numpy as np

import accel
from accel.toolkit import Array
from accel_flow.adaptation.operator import operator_for
from accel_flow.hydraulics import friction
from accel_flow.hydraulics.curve import root
from accel_flow.hydraulics.friction import LAMINAR, SURELY_LAMINAR, Conduit
from accel_flow.hydraulics.notices import UNEQUAL_BORES, on_correlation, on_roughness
from accel_flow.hydraulics.nudges import Nudge, errors_of, nudges
from accel_flow.hydraulics.scatter import scatter
from accel_flow.hydraulics.solved_curve import SolvedCurve
from accel_flow.model.conditions import Rotation, Wall
from accel_flow.model.flow import Flow, is_plain_duct, weight_along
from accel_flow.model.options import Options
from accel_flow.operators import FlowOperator, Snapshot
from accel_flow.results.notices import LIKELY_TURBULENT
from accel_flow.results.quantities import Exact
from accel_flow.results.reynolds import duct_state, unequal_bores

_MOST_SOLVES, _ACCURACY = 20, 1e-2  # Of the further laminar flows
_USUAL_FRICTION = 0.005  # Fanning's factor in turbulent flow
_KEYS = "flow_rate", "pressure_gradient"


class _Found(NamedTuple):
    figures: dict[str, Any]
    errors: dict[str, float]
    uncertainty: dict[str, float]
    notices: list[str]


def operator_in_any_regime(
    flow: Flow, options: Options, start: Snapshot | None = None, exact: Exact | None = None
) -> Any:
    """Return the flow's operator. That of a duct with a density also reports `hydraulics`."""
    applies = flow.duct is not None and flow.density and not options.onset
    more = functools.partial(_add_hydraulics, flow) if applies else None
    operator = operator_for(flow, options, start, exact, more)
    if applies and flow.duct is not None and flow.duct.roughness:
        friction.check_roughness(flow.duct.roughness, operator.stokes.diameter)
    return operator


def _add_hydraulics(given: Flow, operator: FlowOperator, u: Array, figures: dict[str, Any]) -> None:
    flow, notices = operator.flow, figures["notices"]
    speed, stress = duct_state(flow, operator.fields(u))
    walls = (own.condition for own in operator.stokes.patches if isinstance(own.condition, Wall))
    is_plain = is_plain_duct(flow) and len({own.slip for own in walls}) <= 1
    if not is_plain and any(LIKELY_TURBULENT in notice for notice in notices):
        notices.append(
            "No correlation holds for several fluids, a sliding wall, uneven slip or a varying "
            "force."
        )
        return
    found, in_bores = None, unequal_bores(flow, operator.fields(u)) if is_plain else None
    if in_bores is not None and in_bores > SURELY_LAMINAR:
        notices.append(f"{UNEQUAL_BORES.capitalize()}.")
        return
    turns = any(isinstance(own, Rotation) and own.value for own in flow.boundaries.values())
    least = SURELY_LAMINAR / (friction.MOST_EVENING if turns else 1)
    may_be_turbulent = 8 * (flow.density or 0) * speed**2 > least * abs(stress) > 0
    if is_plain and in_bores is None and may_be_turbulent:
        try:
            found = _beyond_laminar(_curve_through(operator, u, given), flow, speed, stress)
        except (ArithmeticError, ValueError, MemoryError, accel.Interrupted) as error:
            notices.append(f"The friction beyond the laminar regime was not found: {error}.")
            return
    if found or not turns:  # Its Reynolds number is another, which also counts a wall's speed.
        notices[:] = [notice for notice in notices if LIKELY_TURBULENT not in notice]
    result = _KEYS[flow.duct.flow_rate is not None] if flow.duct else ""
    laminar = {"regime": LAMINAR, **figures["duct"], "range": [figures["duct"][result]] * 2}
    figures["hydraulics"] = found.figures if found else laminar
    for kind, own in zip(
        ("errors", "uncertainty"), found[1:3] if found else (None, None), strict=True
    ):
        if kind in figures:
            figures[kind]["hydraulics"] = own or dict(figures[kind]["duct"])
    if found:
        notices[:0] = on_correlation(flow.fluid, found.figures["regime"], turns), *found.notices


def _curve_through(operator: FlowOperator, u: Array, given: Flow) -> SolvedCurve:
    """Return a solution's laminar curve. Other points start on its mesh, but choose their own ε."""
    flow, options = operator.flow, operator.options
    accuracy = _ACCURACY if options.accuracy or flow.accuracy else None
    curve = SolvedCurve(
        dataclasses.replace(flow, accuracy=accuracy, epsilon=given.epsilon),
        dataclasses.replace(options, accuracy=None),
    )
    curve.add(operator, u)
    return curve


def _beyond_laminar(curve: SolvedCurve, flow: Flow, speed: float, stress: float) -> _Found | None:
    """Return None if the flow is laminar. The mean `speed` and `stress` are the laminar ones."""
    assert flow.duct is not None
    sign, speed, first = math.copysign(1, speed), abs(speed), curve.conduit(flow.duct.roughness)
    # Under a given gradient, the laminar flow of a thinning fluid can be decades too fast.
    guess = min(speed, math.sqrt(2 * abs(stress) / (_USUAL_FRICTION * (flow.density or 0.0))))

    def solution(nudge: Nudge | None = None, *variant: Any) -> Array:
        """Return the flow rate and the gradient."""
        own = flow if nudge is None else nudge.applied_to(flow)
        assert own.duct is not None
        duct = curve.conduit(own.duct.roughness, nudge)
        return _driven(own, duct, curve.area, guess, sign, variant)

    for _ in range(_MOST_SOLVES):
        if not curve.refine(abs(solution()[0]) / curve.area, flow.duct.roughness):
            break
    else:
        raise ArithmeticError("the laminar flows that it rests on did not settle")
    values, result = solution(), int(flow.duct.flow_rate is not None)
    regime = friction.regime(curve.conduit(flow.duct.roughness), abs(values[0]) / curve.area)
    if regime == LAMINAR:
        return None
    spanned = [float(solution(None, *own)[result]) for (own,) in friction.variants([regime])]
    figures = {"regime": regime, **_named(values), "range": [min(spanned), max(spanned)]}
    errors = _named(errors_of(solution))
    return _Found(figures, errors, _named(scatter(solution, nudges(flow))), [*on_roughness(first)])


def _driven(
    flow: Flow, duct: Conduit, area: float, guess: float, sign: float, variant: tuple[Any, ...]
) -> Array:
    assert flow.duct is not None
    weight, (rate, gradient) = weight_along(flow), (getattr(flow.duct, key) for key in _KEYS)
    if rate is None:
        stress = abs(gradient + weight) * duct.diameter / 4
        speed = root(lambda own: friction.stress_at(duct, own, *variant) - stress, guess)
        return np.array([sign * speed * area, gradient])
    stress = friction.stress_at(duct, abs(rate) / area, *variant)
    return np.array([rate, sign * 4 * stress / duct.diameter - weight])


def _named(values: Array) -> dict[str, float]:
    return {key: float(value) for key, value in zip(_KEYS, values, strict=True)}
