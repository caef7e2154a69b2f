"""The scatter of a duct's or a line's figures that the scatter of its data brings."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from accel.toolkit import Array
from accel_flow.hydraulics.nudges import Nudge, nudges
from accel_flow.model.uncertain import covariance_root


def scatter(solution: Callable[[Nudge | None], Array], own: list[Nudge]) -> Array:
    """Return one standard deviation of each number of a solution, linear in these nudges."""
    values = solution(None)
    if not own:
        return np.zeros_like(values)
    slopes = np.array([(solution(nudge) - values) / nudge.step for nudge in own])
    factor = covariance_root([nudge.number for nudge in own if nudge.number is not None])
    return np.asarray(np.linalg.norm(slopes.T @ factor, axis=1))


def nudges_near_rest(whole: Any, margin: Callable[[Nudge | None], float]) -> list[Nudge]:
    """Return one for each uncertain number. `margin` tells how far the drive is past rest.

    Rest is a corner, where a tangent says nothing. So if one deviation reaches across it, the nudge
    goes towards the flow by as much as that reaches past rest, or from rest by all of it.
    """

    def widened(nudge: Nudge) -> Nudge:
        assert nudge.number is not None
        slope, deviation = (margin(nudge) - margin(None)) / nudge.step, nudge.number.deviation
        if abs(margin(None)) >= abs(slope) * deviation:
            return nudge
        width = max(deviation - max(margin(None), 0) / abs(slope), nudge.step)
        wide = nudge._replace(step=math.copysign(width, slope))
        try:
            wide.applied_to(whole)
        except ValueError:  # As for a yield stress below zero
            return nudge._replace(step=math.copysign(abs(nudge.number) / 2, slope))
        return wide

    return [widened(nudge) for nudge in nudges(whole)]
