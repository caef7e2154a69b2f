"""A duct's laminar curve from the solver, with a point wherever the friction needs one."""

import dataclasses
import warnings
from typing import Any

import numpy as np

import accel
from accel.toolkit import Array
from accel_flow.adaptation.operator import operator_for
from accel_flow.hydraulics import friction
from accel_flow.hydraulics.curve import LaminarCurve, root
from accel_flow.hydraulics.curve_point import LEAST_ERROR, CurvePoint, point_of
from accel_flow.hydraulics.friction import SURELY_LAMINAR, Conduit
from accel_flow.hydraulics.near_rest import NearRest
from accel_flow.hydraulics.nudged_points import BETWEEN, nudged_points
from accel_flow.hydraulics.nudges import Nudge
from accel_flow.hydraulics.turning import has_turning_wall, is_slow, without_turning
from accel_flow.meshes.mesh import summary
from accel_flow.model.conditions import Wall
from accel_flow.model.flow import Duct, Flow, slip_of
from accel_flow.model.options import Options
from accel_flow.model.rheology import yield_stress
from accel_flow.model.uncertain import uncertain_in

# In the logarithm of the speed, how near a point must be where the answer rests on the curve's
# slope, where it rests on its value, and where only the regime and the range do
_CLOSE, _NEAR, _ROUGHLY = 0.002, 0.02, 0.4
_PAST = 0.1  # How far beyond a turbulent flow's twin to solve, as the twin moves with each point
_LEAST_POWER = 0.1  # With slip, for a guess far below the slowest point, where the wall may stick
_STRIDE = 2.0  # Of the flow rate
_SURELY_SLOW = 1500.0  # A Reynolds number


class SolvedCurve:
    """The laminar flows of one cross-section. The `flow` has any drive.

    Attributes:
        area, diameter: Of the section, once a flow has been solved.
        is_stirred: Whether a turning wall moves the fluid, so that τ falls to 0 with the speed.
        slip: That of every wall, if any.

    An `onset` is the gradient at which the fluid begins to move, or would if it were not stirred.
    """

    def __init__(self, flow: Flow, options: Options) -> None:
        self.flow = dataclasses.replace(flow, duct=Duct(flow_rate=1.0), probes=(), profiles={})
        self._options = dataclasses.replace(options, estimate_error=True)
        self._numbers = uncertain_in(self.flow)
        self._points: list[CurvePoint] = []
        self._last: tuple[Any, Array] | None = None
        self.area = self.diameter = 0.0
        self.is_stirred = has_turning_wall(flow)
        self.slip = slip_of(flow)
        self._sticking: SolvedCurve | None = None  # Without the slip, once turbulence is possible
        self._still: SolvedCurve | None = None  # Likewise, without the turning
        self._unsteady = np.inf  # The speed from which no turning flow is looked for
        # The curve bends sharply where a plug gives way while the fluid already moves.
        self._has_knees = bool(self.slip or (self.is_stirred and yield_stress(flow.fluid)))
        self.accuracy = options.accuracy or flow.accuracy or 1.0

    @property
    def slowest(self) -> CurvePoint:
        """Of the points that have been solved."""
        return min(self._points, key=lambda point: point.speed)

    def rough_area(self) -> float:
        """Return the area of the section's bounding box, for a first flow rate."""
        whole = summary(self.flow.mesh)
        return float(np.prod(whole.high - whole.low))

    def slowest_first(self, onset: float) -> float:
        """Return the least flow rate to begin with."""
        return self._near_rest().first_speed(self.flow.fluid, onset) * self.rough_area()

    def take_over(self, earlier: "SolvedCurve", has_same_fluid: bool) -> bool:
        """Start from the mesh of the same section. Tell whether its points still hold too."""
        self._last = earlier._last
        if holds := has_same_fluid and self._numbers == earlier._numbers:
            self._points, self.is_stirred = [*earlier._points], earlier.is_stirred
            if earlier._sticking is not None:
                self._sticking = self._simpler(_without_slip(self.flow), earlier._sticking)
            if earlier._still is not None:
                self._still = self._simpler(without_turning(self.flow), earlier._still)
            self.area, self.diameter = earlier.area, earlier.diameter
            self._unsteady = earlier._unsteady
        return holds

    def add(self, operator: Any, u: Array) -> None:
        """Take a solution's point."""
        fields = operator.fields(u)
        self.area, self.diameter = fields.elements.volume, fields.stokes.diameter
        if not fields.stokes.sliding:  # A default condition may cover no wall.
            self.slip = None
        self._points.append(point_of(operator, u, self._numbers))
        self._last = operator, u

    def solve(self, flow_rate: float) -> None:
        """Add the point of this flow rate, or raise an ArithmeticError.

        Beside a turning wall, Newton's iteration finds a fast flow only from one nearly as fast.
        """
        known = self._points[-1].speed * self.area if self._points else 0.0
        is_far = has_turning_wall(self.flow) and flow_rate > _STRIDE * known * (1 + _ROUGHLY)
        if is_far and not is_slow(self.flow, flow_rate):
            self.solve(flow_rate / _STRIDE)
        flow = dataclasses.replace(self.flow, duct=Duct(flow_rate=flow_rate))
        for earlier in dict.fromkeys([self._last is not None, False]):  # A start may be to blame.
            operator = operator_for(flow, self._options, drive_only=True)
            if earlier and self._last is not None:
                operator.start_from(*self._last)
            if (result := solved(operator)).converged:
                return self.add(operator, result.x)
        raise ArithmeticError(f"a laminar flow was not solved: {result.message}")

    def refine(self, speed: float, roughness: float, onset: float = 0.0) -> bool:
        """Solve at one more point if the friction at this speed needs it. Tell whether it did."""
        duct, turns = self._own_conduit(roughness, None, onset), has_turning_wall(self.flow)
        fastest = friction.as_if_still(duct) if turns else duct
        if self._sticking or (self.slip and friction.reynolds(fastest, speed) > SURELY_LAMINAR):
            if self._refine_sticking(speed, roughness, onset):
                return True
            if friction.regime(self.conduit(roughness, None, onset), speed) == friction.TURBULENT:
                return False
        share = 0.0 if self.slip else friction.turbulence(duct, speed)
        if turns and not self.slip and friction.turbulence(fastest, speed) > 0:
            if self._refine_still(speed, roughness, share > 0):
                return True
            if friction.is_past_turning(still := duct.for_correlations(), speed):
                return False
            if friction.turbulence(still, speed) >= 1:
                return self._meet_if_steady(speed)
        twin = friction.laminar_twin(duct.for_correlations(), speed) if share > 0 else speed
        speed = self._near_rest().speed(speed, duct.curve, self.slowest, onset * self.diameter / 4)
        if self._has_knees and share <= 0:
            return self._meet([(speed, min(self.accuracy, _NEAR), 0.0)], 0.0)
        is_far_past = share > 3 and twin > 2 * speed
        # A point's error leaves its speed as unsure as this, so no nearer one would tell more.
        own = self._nearest(speed)
        near = np.clip(own.error / max(own.flow_index, LEAST_ERROR), _NEAR, _ROUGHLY)
        needs = [(speed, _ROUGHLY if is_far_past else _CLOSE if 0 < share < 1 else near, 0.0)]
        needs += [(twin, _CLOSE, _PAST)] if twin > speed and not self._still else []
        return self._meet(needs)

    def _meet(self, needs: list[tuple[float, float, float]], widest: float = BETWEEN) -> bool:
        """Solve for the first speed that has no point within its gap, and tell if one had none."""
        for wanted, gap, past in needs:
            gaps = np.log([point.speed / wanted for point in self._points])
            around = gaps[gaps > 0].min(initial=np.inf) - gaps[gaps < 0].max(initial=-np.inf)
            if abs(nearest := min(gaps, key=abs)) > gap and around > widest:
                aim = wanted * np.exp(-past * np.sign(nearest))
                self.solve(min(aim, 30 * max(point.speed for point in self._points)) * self.area)
                return True
        return False

    def _meet_if_steady(self, speed: float) -> bool:
        """A turbulent flow needs the laminar one only as a least loss, if there is a steady one."""
        try:
            return speed < self._unsteady and self._meet([(speed, _NEAR, 0.0)])
        except ArithmeticError:
            self._unsteady = speed / np.exp(_ROUGHLY)
            return False

    def conduit(self, roughness: float, nudge: Nudge | None = None, onset: float = 0.0) -> Conduit:
        """Return the duct, or what a nudge makes of it."""
        own = self._own_conduit(roughness, nudge, onset)
        if self._sticking is None:
            return own._replace(density=0.0) if self.slip else own
        slip = self.slip if nudge is None else nudge.applied_to(self.slip)
        return self._sticking.conduit(roughness, nudge)._replace(slip=slip, solved=own.curve)

    def _refine_sticking(self, speed: float, roughness: float, onset: float) -> bool:
        """Refine the curve without slip, but not at speeds that are laminar in any case."""
        if self._sticking is None:
            (sticking := self._simpler(_without_slip(self.flow))).solve(speed * self.area)
            self._sticking = sticking
            return True
        duct = self.conduit(roughness, None, onset)
        if not duct.density:
            return False
        least = root(lambda own: friction.reynolds(duct, own) - _SURELY_SLOW, speed)
        return self._sticking.refine(max(friction.shearing_speed(duct, speed), least), roughness)

    def _refine_still(self, speed: float, roughness: float, needs_twin: bool) -> bool:
        """Refine the curve without turning. With inertia, a twin as fast may not be steady."""
        if self._still is None:
            (still := self._simpler(without_turning(self.flow))).solve(speed * self.area)
            self._still = still
            return True
        duct = self._still.conduit(roughness)
        is_near_transition = -0.5 < friction.turbulence(duct, speed) < 1.5
        needs = [(speed, _CLOSE if is_near_transition else _ROUGHLY, 0.0)]
        twins = [(friction.laminar_twin(duct, speed), _CLOSE, _PAST)] if needs_twin else []
        return self._still._meet(needs + twins)

    def _simpler(self, flow: Flow, earlier: "SolvedCurve | None" = None) -> "SolvedCurve":
        curve = SolvedCurve(flow, self._options)
        if earlier is not None:
            curve.take_over(earlier, has_same_fluid=True)
        return curve

    def _own_conduit(self, roughness: float, nudge: Nudge | None, onset: float) -> Conduit:
        speeds, stresses, indices = nudged_points(self._points, self.flow, self.diameter, nudge)
        flow = self.flow if nudge is None else nudge.applied_to(self.flow)
        at_rest = None if self.is_stirred and onset else onset * self.diameter / 4
        powers = (_LEAST_POWER, max(self.slip.exponent, 1.0)) if self.slip else (0.0, 1.0)
        curve = LaminarCurve(speeds, stresses, indices, at_rest, powers=powers)
        # With no inertia the friction stays laminar, which is all that is known of unequal bores.
        density = flow.density if self._points[0].in_bores is None else None
        still = self._still.conduit(roughness, nudge).curve if self._still else None
        return Conduit(curve, self.diameter, roughness, density or 0.0, flow.fluid, still=still)

    def notices(self, speed: float) -> tuple[str, ...] | None:
        """Return what a laminar flow near this speed had to say, or None if none was solved."""
        point = self._nearest(speed)
        return point.notices if abs(np.log(point.speed / speed)) <= _ROUGHLY else None

    def reynolds_in_bores(self, speed: float) -> float:
        """Return the largest Reynolds number in unequal bores, or 0 if there are none."""
        point = self._nearest(speed)
        return float((point.in_bores or 0.0) * (speed / point.speed) ** (2 - point.flow_index))

    def _near_rest(self) -> NearRest:
        return NearRest(self.accuracy, self.is_stirred, self.slip is not None)

    def _nearest(self, speed: float) -> CurvePoint:
        return min(self._points, key=lambda point: abs(np.log(point.speed / speed)))


def solved(operator: Any) -> accel.Result:
    """Return how a solve ends. What it would warn of is no part of the answer."""
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        return accel.solve(operator, max_evaluations=300, raise_on_failure=False)


def _without_slip(flow: Flow) -> Flow:
    walls = {
        name: dataclasses.replace(own, slip=None) if isinstance(own, Wall) else own
        for name, own in flow.boundaries.items()
    }
    return dataclasses.replace(flow, boundaries=walls)
