"""A duct's laminar curve from the solver, with a point wherever the friction needs one."""

import dataclasses
import warnings
from typing import Any, NamedTuple

import numpy as np

import accel
from accel.toolkit import Array
from accel_flow.adaptation.operator import operator_for
from accel_flow.hydraulics import friction
from accel_flow.hydraulics.curve import LaminarCurve, pipe_curve
from accel_flow.hydraulics.friction import Conduit
from accel_flow.meshes.mesh import summary
from accel_flow.model.flow import Duct, Flow
from accel_flow.model.options import Options
from accel_flow.model.rheology import Law
from accel_flow.model.uncertain import Uncertain, uncertain_in, varied
from accel_flow.results.error.uncertainty import LinearResponse, step_for
from accel_flow.results.notices import on_laminar_flow
from accel_flow.results.reynolds import duct_state, unequal_bores

# In the logarithm of the speed, how near a point must be where the answer rests on the curve, and
# where only the regime and the range do
_NEAR, _ROUGHLY = 0.02, 0.4
_BETWEEN = 0.4  # Or else the most between the points on either side
_NUDGE = 1e-4


class Nudge(NamedTuple):
    """A small change: of one uncertain `number` by `step`, or with None of each τ by its error."""

    number: Uncertain | None
    step: float = 0.0

    def applied_to(self, whole: Any) -> Any:
        """Return a flow, a line or a part of one, with the number changed."""
        return whole if self.number is None else varied(whole, self.number, self.number + self.step)


def nudges(whole: Any) -> list[Nudge]:
    """Return one for each uncertain number."""
    return [Nudge(number, step_for(number)) for number in uncertain_in(whole)]


class _Point(NamedTuple):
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


class SolvedCurve:
    """The laminar flows of one cross-section. The `flow` has any drive.

    Attributes:
        area, diameter: Of the section, once a flow has been solved.
    """

    def __init__(self, flow: Flow, options: Options) -> None:
        self.flow = dataclasses.replace(flow, duct=Duct(flow_rate=1.0), probes=(), profiles={})
        self._options = dataclasses.replace(options, estimate_error=True)
        self._numbers = uncertain_in(self.flow)
        self._points: list[_Point] = []
        self._last: tuple[Any, Array] | None = None
        self.area = self.diameter = 0.0

    def rough_area(self) -> float:
        """Return the area of the section's bounding box, for a first flow rate."""
        whole = summary(self.flow.mesh)
        return float(np.prod(whole.high - whole.low))

    def take_over(self, earlier: "SolvedCurve", has_same_fluid: bool) -> bool:
        """Start from the mesh of the same section. Tell whether its points still hold too."""
        self._last = earlier._last
        if holds := has_same_fluid and self._numbers == earlier._numbers:
            self._points = [*earlier._points]
            self.area, self.diameter = earlier.area, earlier.diameter
        return holds

    def add(self, operator: Any, u: Array) -> None:
        """Take a solution's point. The slopes cost a back-substitution each."""
        flow, fields = operator.flow, operator.fields(u)
        self.area, self.diameter = fields.elements.volume, fields.stokes.diameter
        state, response = (
            np.array(duct_state(flow, fields)),
            LinearResponse(operator.linear, fields),
        )

        def logarithmic_change(other: Flow) -> Array:
            return np.asarray(np.log(duct_state(other, response(other)) / state))

        if is_pumped := flow.duct.flow_rate is not None:
            drive = {"flow_rate": flow.duct.flow_rate * (1 + _NUDGE)}
        else:  # Near onset, the flow rate changes far more.
            more = _NUDGE**2 * 4 * state[1] / self.diameter
            drive = {"pressure_gradient": flow.duct.pressure_gradient + more}
        faster, harder = logarithmic_change(dataclasses.replace(flow, duct=Duct(**drive)))
        index, slopes = float(harder / faster), []
        for number in self._numbers:
            nudge = Nudge(number, step_for(number))
            faster, harder = logarithmic_change(nudge.applied_to(flow))
            slopes.append((harder - index * faster) / nudge.step)
        error = operator.estimate(u).total * (1 if is_pumped else index)
        remarks = unequal_bores(flow, fields), tuple(on_laminar_flow(flow, fields))
        speed, stress = np.abs(state)
        self._points.append(_Point(speed, stress, index, error, tuple(slopes), *remarks))
        self._last = operator, u

    def solve(self, flow_rate: float) -> None:
        """Add the point of this flow rate, or raise an ArithmeticError."""
        flow = dataclasses.replace(self.flow, duct=Duct(flow_rate=flow_rate))
        for earlier in dict.fromkeys([self._last is not None, False]):  # A start may be to blame.
            operator = operator_for(flow, self._options)
            if earlier and self._last is not None:
                operator.start_from(*self._last)
            if (result := solved(operator)).converged:
                return self.add(operator, result.x)
        raise ArithmeticError(f"a laminar flow was not solved: {result.message}")

    def refine(self, speed: float, roughness: float) -> bool:
        """Solve at one more point if the friction at this speed needs it. Tell whether it did."""
        duct = self.conduit(roughness)
        share = friction.turbulence(duct, speed)
        twin = friction.laminar_twin(duct, speed) if share > 0 else speed
        is_far_past = share > 3 and twin > 2 * speed
        for wanted, gap in ((speed, _ROUGHLY if is_far_past else _NEAR), (twin, _NEAR)):
            gaps = np.log([point.speed / wanted for point in self._points])
            around = gaps[gaps > 0].min(initial=np.inf) - gaps[gaps < 0].max(initial=-np.inf)
            if np.abs(gaps).min() > gap and around > _BETWEEN:
                self.solve(min(wanted, 30 * max(point.speed for point in self._points)) * self.area)
                return True
        return False

    def conduit(self, roughness: float, nudge: Nudge | None = None) -> Conduit:
        """Return the duct, or what a nudge makes of it."""
        speeds, stresses, indices, errors = np.array([point[:4] for point in self._points]).T
        flow = self.flow if nudge is None else nudge.applied_to(self.flow)
        places = [k for k, own in enumerate(self._numbers) if nudge and own is nudge.number]
        if nudge and nudge.number is None:
            stresses = stresses * (1 + errors)
        elif nudge and places:
            stresses = stresses * np.exp([p.slopes[places[0]] * nudge.step for p in self._points])
            indices = indices + _index_changes(self.flow.fluid, flow.fluid, self.diameter, speeds)
        curve = LaminarCurve(speeds, stresses, indices)
        # With no inertia the friction stays laminar, which is all that is known of unequal bores.
        density = flow.density if self._points[0].in_bores is None else None
        return Conduit(curve, self.diameter, roughness, density or 0.0, flow.fluid)

    def notices(self, speed: float) -> tuple[str, ...]:
        """Return what the laminar flow nearest to this speed had to say."""
        return self._nearest(speed).notices

    def reynolds_in_bores(self, speed: float) -> float:
        """Return the largest Reynolds number in unequal bores, or 0 if there are none."""
        point = self._nearest(speed)
        return float((point.in_bores or 0.0) * (speed / point.speed) ** (2 - point.flow_index))

    def _nearest(self, speed: float) -> _Point:
        return min(self._points, key=lambda point: abs(np.log(point.speed / speed)))


def solved(operator: Any) -> accel.Result:
    """Return how a solve ends. What it would warn of is no part of the answer."""
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        return accel.solve(operator, max_evaluations=300, raise_on_failure=False)


def _index_changes(old: Law, new: Law, diameter: float, speeds: Array) -> Array:
    """Return how n′ changes with the law. A pipe's stands in, as the duct's would take solves."""
    if new is old:
        return np.zeros_like(speeds)
    before, after = pipe_curve(old, diameter), pipe_curve(new, diameter)
    return np.array([after.at(speed)[1] - before.at(speed)[1] for speed in speeds])
