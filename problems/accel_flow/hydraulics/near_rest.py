"""How slow a laminar flow is worth solving. Near rest, solves cost more and tell less."""

from typing import NamedTuple

from accel_flow.hydraulics.curve import LaminarCurve, pipe_curve, root
from accel_flow.hydraulics.curve_point import LEAST_ERROR, CurvePoint
from accel_flow.model.rheology import Law, yield_stress

_NEAR_ONSET, _MOST_NEAR_ONSET = 20.0, 0.05  # Of the accuracy and of τ: no slower flow is solved.
_MOST_SLOWER = 100.0  # Than the slowest point, if the curve has knees


class NearRest(NamedTuple):
    """For a curve that is solved to this `accuracy`; see `SolvedCurve`."""

    accuracy: float
    is_stirred: bool
    slips: bool

    @property
    def _margin(self) -> float:
        return min(_NEAR_ONSET * self.accuracy, _MOST_NEAR_ONSET)

    def first_speed(self, law: Law, onset: float) -> float:
        """Return the least speed to begin with, by the pipe that has the same onset gradient."""
        if not onset:
            return 0.0
        stress = yield_stress(law)
        pipe, aim = pipe_curve(law, 4 * stress / onset), stress * (1 + self._margin / 2)
        speed = root(lambda own: pipe.at(own)[0] - aim, 1.0)
        return speed / (_MOST_SLOWER if self.is_stirred else 1)

    def speed(
        self, wanted: float, curve: LaminarCurve, slowest: CurvePoint, at_rest: float
    ) -> float:
        """Return the speed that is wanted, or a higher one. `at_rest` is the stress at onset."""
        if self.is_stirred and at_rest:
            is_linear = slowest.stress < at_rest and 1 - slowest.flow_index <= self._margin
            return max(wanted, slowest.speed / (1 if is_linear else _MOST_SLOWER))
        margin = self._margin
        if self.slips:  # There may be a knee below, so the solves go on while their errors allow.
            wanted = max(wanted, slowest.speed / _MOST_SLOWER)
            margin = min(margin, _NEAR_ONSET * max(slowest.error, LEAST_ERROR))
        if slowest.stress <= at_rest * (1 + margin):
            return max(wanted, slowest.speed)
        aim = at_rest * (1 + margin * 0.7)
        if curve.at(wanted)[0] >= aim:
            return wanted
        return root(lambda own: curve.at(own)[0] - aim, slowest.speed)
