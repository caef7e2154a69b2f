"""What a nudge makes of a laminar curve's points, with no further solve."""

import numpy as np

from accel.toolkit import Array
from accel_flow.hydraulics.curve import pipe_curve
from accel_flow.hydraulics.curve_point import CurvePoint
from accel_flow.hydraulics.nudges import Nudge
from accel_flow.model.flow import Flow
from accel_flow.model.rheology import Law, yield_stress
from accel_flow.model.uncertain import uncertain_in

BETWEEN = 0.4  # In the logarithm of the speed, the most between the points on either side


def nudged_points(
    points: list[CurvePoint], flow: Flow, diameter: float, nudge: Nudge | None
) -> tuple[Array, Array, Array]:
    """Return their speeds, stresses and flow indices."""
    speeds, stresses, indices, errors = np.array([point[:4] for point in points]).T
    if nudge is None:
        return speeds, stresses, indices
    law = nudge.applied_to(flow).fluid
    if nudge.of_index:
        indices = indices + _index_errors(law, diameter, speeds, indices, errors)
    elif nudge.number is None:
        stresses = stresses * (1 + errors)
    elif places := [k for k, own in enumerate(uncertain_in(flow)) if own is nudge.number]:
        stresses = stresses * np.exp([point.slopes[places[0]] * nudge.step for point in points])
        indices = indices + _index_changes(flow.fluid, law, diameter, speeds)
    return speeds, stresses, indices


def _index_errors(law: Law, diameter: float, speeds: Array, indices: Array, errors: Array) -> Array:
    """Return the error of n′, which is the slope of τ's, and that of interpolating it.

    τ's error swings with the speed as a yield surface crosses the cells, and is otherwise smooth.
    The factors are from exact pipe flows, and a pipe's curve stands in for the duct's bend.
    """
    swings = np.minimum(20 * errors, np.sqrt(errors) / 4) if yield_stress(law) else errors
    pipe, around = pipe_curve(law, diameter), np.outer(speeds, np.exp([-BETWEEN, 0, BETWEEN]))
    bends = np.abs(np.diff([[pipe.at(own)[1] for own in row] for row in around], 2)[:, 0])
    return np.asarray(np.minimum(swings + bends / 8, indices / 4))


def _index_changes(old: Law, new: Law, diameter: float, speeds: Array) -> Array:
    """Return how n′ changes with the law. A pipe's stands in, as the duct's would take solves."""
    if new is old:
        return np.zeros_like(speeds)
    before, after = pipe_curve(old, diameter), pipe_curve(new, diameter)
    return np.array([after.at(speed)[1] - before.at(speed)[1] for speed in speeds])
