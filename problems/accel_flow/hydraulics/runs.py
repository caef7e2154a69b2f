"""The friction of one kind of straight section: a pipe's by quadrature, any other's solved."""

import functools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from accel_flow.hydraulics.curve import pipe_curve, pipe_power
from accel_flow.hydraulics.friction import (
    SURELY_LAMINAR,
    TURBULENT,
    Conduit,
    is_past_turning,
    regime,
    shearing_speed,
)
from accel_flow.hydraulics.notices import UNEQUAL_BORES
from accel_flow.hydraulics.nudges import Nudge
from accel_flow.hydraulics.onsets import OnsetGradient, while_still, while_turning
from accel_flow.hydraulics.solved_curve import SolvedCurve
from accel_flow.hydraulics.turning import is_slow, without_turning
from accel_flow.model.conditions import Slip
from accel_flow.model.flow import Flow
from accel_flow.model.line import Line, Straight
from accel_flow.model.options import Options
from accel_flow.model.rheology import yield_stress
from accel_flow.results.notices import on_unmeasured

_FIRST_SPEED = 1.0  # In m/s, where a section is first solved if the flow rate is not yet known


class PipeFriction:
    """Of a round pipe. `line` is as a `nudge` has left it, here and below."""

    turns = False

    def __init__(self, diameter: float, slip: Slip | None) -> None:
        self.area, self._diameter, self._slip = math.pi * diameter**2 / 4, diameter, slip
        self._sticking: Any = functools.cache(lambda law: pipe_curve(law, diameter))

    def conduit(self, line: Line, run: Straight, nudge: Nudge | None) -> Conduit:
        """Return the duct with its fluid."""
        law, slip = line.fluid.fluid, self._nudged_slip(nudge)
        return Conduit(self._sticking(law), self._diameter, run.roughness, line.density, law, slip)

    def onset(self, line: Line, nudge: Nudge | None) -> float:
        """Return the gradient at which the fluid begins to move, while nothing turns."""
        at_wall = slip.yield_stress if (slip := self._nudged_slip(nudge)) else math.inf
        return 4 * min(yield_stress(line.fluid.fluid), at_wall) / self._diameter

    def threshold(self, line: Line, nudge: Nudge | None) -> float:
        """Return the same while any pipe turns."""
        return self.onset(line, nudge)

    def refine(self, line: Line, run: Straight, flow_rate: float | None) -> bool:
        """Solve whatever this flow rate still needs, a step at a time. Tell whether it did."""
        return False

    def check(self, flow_rate: float) -> None:
        """Raise an ArithmeticError if the friction at this flow rate is not known."""

    def notices(self, line: Line, run: Straight, flow_rate: float) -> Iterator[str]:
        """Yield what the laminar flow at this flow rate would say as a duct."""
        if speed := shearing_speed(self.conduit(line, run, None), flow_rate / self.area):
            yield from _on_pipe(line, speed, self._diameter)

    def take_over(self, earlier: Any, has_same_fluid: bool) -> None:
        """Keep what still holds of the same section in another line."""

    def _nudged_slip(self, nudge: Nudge | None) -> Slip | None:
        return nudge.applied_to(self._slip) if nudge and self._slip else self._slip


class SolvedFriction:
    """Of any other cross-section, with the same methods."""

    turns = False

    def __init__(self, flow: Flow, options: Options) -> None:
        self._curve, self._options = SolvedCurve(flow, options), options
        self._onsets: tuple[OnsetGradient, OnsetGradient | None] | None = None

    @property
    def area(self) -> float:
        """Of the section, once it has been refined."""
        return self._in_use.area

    @property
    def _in_use(self) -> SolvedCurve:
        return self._curve

    def conduit(self, line: Line, run: Straight, nudge: Nudge | None) -> Conduit:
        """Return the duct with its fluid."""
        return self._curve.conduit(run.roughness, nudge, self._end_of_curve(nudge))

    def onset(self, line: Line, nudge: Nudge | None) -> float:
        """Return the gradient at which the fluid begins to move, while nothing turns."""
        return self._known_onsets()[0].nudged(self._curve.flow, nudge)

    def threshold(self, line: Line, nudge: Nudge | None) -> float:
        """Return the same while any pipe turns. One that stirs has broken the yield stress."""
        gradient = self._end_of_curve(nudge)
        return 0.0 if self._curve.is_stirred else gradient

    def refine(self, line: Line, run: Straight, flow_rate: float | None) -> bool:
        """Solve whatever this flow rate still needs, a step at a time. Tell whether it did."""
        curve, onset = self._curve, self._end_of_curve(None)
        if not curve.area:
            first = flow_rate or _FIRST_SPEED * curve.rough_area()
            curve.solve(max(first, curve.slowest_first(onset)))
            return True
        return bool(flow_rate and curve.refine(flow_rate / curve.area, run.roughness, onset))

    def check(self, flow_rate: float) -> None:
        """Raise an ArithmeticError if the friction at this flow rate is not known."""
        if self._in_use.reynolds_in_bores(flow_rate / self.area) > SURELY_LAMINAR:
            raise ArithmeticError(UNEQUAL_BORES)

    def notices(self, line: Line, run: Straight, flow_rate: float) -> Iterator[str]:
        """Yield what the laminar flow at this flow rate would say as a duct."""
        own = self._in_use.notices(speed := flow_rate / self.area)
        yield from _on_pipe(line, speed, self._in_use.diameter) if own is None else own

    def take_over(self, earlier: Any, has_same_fluid: bool) -> None:
        """Keep what still holds of the same section in another line."""
        if self._curve.take_over(earlier._curve, has_same_fluid):
            self._onsets = earlier._onsets

    def _known_onsets(self) -> tuple[OnsetGradient, OnsetGradient | None]:
        if self._onsets is None:
            flow, options = self._curve.flow, self._options
            turning = while_turning(flow, options) if self.turns else None
            self._onsets = while_still(flow, options), turning
            self._curve.is_stirred = self.turns and turning is None
        return self._onsets

    def _end_of_curve(self, nudge: Nudge | None) -> float:
        still, turning = self._known_onsets()
        return (turning or still).nudged(self._curve.flow, nudge)


class TurningFriction(SolvedFriction):
    """Of a section with a turning pipe.

    Far into turbulence the turning changes nothing, and its laminar flow is dear and may not be
    steady. So the still section's curve stands in until some flow rate needs the other.
    """

    turns = True

    def __init__(self, flow: Flow, options: Options) -> None:
        super().__init__(flow, options)
        self._still = SolvedCurve(without_turning(flow), options)
        self._is_unsteady = False

    @property
    def _in_use(self) -> SolvedCurve:
        return self._curve if self._curve.area else self._still

    def conduit(self, line: Line, run: Straight, nudge: Nudge | None) -> Conduit:
        """Return the duct with its fluid."""
        if self._curve.area:
            return super().conduit(line, run, nudge)
        return self._still.conduit(run.roughness, nudge)

    def refine(self, line: Line, run: Straight, flow_rate: float | None) -> bool:
        """Solve whatever this flow rate still needs, a step at a time. Tell whether it did."""
        still = self._still
        if self._curve.area or (flow_rate is not None and is_slow(still.flow, flow_rate)):
            return super().refine(line, run, flow_rate)
        if not still.area:
            first = flow_rate or _FIRST_SPEED * still.rough_area()
            still.solve(max(first, still.slowest_first(self.onset(line, None))))
            return True
        if flow_rate is None:
            return False
        if still.refine(speed := flow_rate / still.area, run.roughness):
            return True
        if regime(duct := still.conduit(run.roughness), speed) != TURBULENT:
            return super().refine(line, run, flow_rate)
        try:
            is_needless = self._is_unsteady or is_past_turning(duct, speed)
            return not is_needless and super().refine(line, run, flow_rate)
        except ArithmeticError:  # With no steady laminar flow, there is no least loss.
            self._is_unsteady = True
            return False

    def take_over(self, earlier: Any, has_same_fluid: bool) -> None:
        """Keep what still holds of the same section in another line."""
        super().take_over(earlier, has_same_fluid)
        self._is_unsteady = (
            self._still.take_over(earlier._still, has_same_fluid) and earlier._is_unsteady
        )


def friction_of(run: Straight, options: Options) -> PipeFriction | SolvedFriction:
    """Return what knows a section's friction."""
    if run.flow is None:
        return PipeFriction(run.bore or 0.0, run.slip)
    return (TurningFriction if run.turns else SolvedFriction)(run.flow, options)


def _on_pipe(line: Line, speed: float, diameter: float) -> Iterator[str]:
    if line.fluid.measured is not None:
        rates, power = pipe_power(line.fluid.fluid, 8 * speed / diameter)
        yield from on_unmeasured(line.fluid.measured, rates, power, np.sum)
