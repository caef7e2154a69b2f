"""Whether a fixed point repels: from the history's Ritz values, or by Arnoldi's method (1951)."""

import math

import numpy as np

from accel.history.least_squares import History
from accel.history.ritz import Mode, RitzModel
from accel.method.interface import Point
from accel.method.probing import Probing
from accel.spaces import Array, moved_norm

# A last step that cuts the residual by _EXACT, from _FAR of its peak, shows the map to be linear.
_EXACT, _FAR = 1e-6, 1e-3
_SURE = 20  # A Ritz value over its misfit. Less can mislead where g′ is far from symmetric.
_NEARLY_NORMAL = 2  # The condition of an eigenvalue
_PROBE_POWER = 0.45  # A probe's length over x's is the precision to this power.
_PROBE_ERROR = 30  # In a probed eigenvalue, as a multiple of that share


def unstable_by_history(history: History, point: Point) -> bool:
    """Tell whether the steps that led to the fixed point `point` prove that it repels.

    A column describes the map at the solution only as far as the map is linear. So its relative
    error is taken to be its residual's share of the run's largest.
    """
    if history.x is None or not history.depth:
        return False
    history.push(point)
    peak, before = history.highest, history.norms[1]
    bend = 0 if before > _FAR * peak and point.norm <= _EXACT * before else 1
    ritz, live = RitzModel(history), list(range(history.count))
    ritz.rebuild()
    if ritz.contracts(live):
        return False
    norms = np.array(history.norms)
    errors = bend * np.maximum(norms[1:], norms[:-1]) / peak * ritz.lengths
    rounding = rounding_of(history, point)
    for count in range(1, len(live) + 1):
        projection = ritz.project(live[:count])
        if projection is None:
            continue
        mode = projection.leading(rounding)
        slope = np.abs(projection.matrix).max()
        margin = mode.value.real - mode.rounding - slope * float(np.abs(mode.weights) @ errors)
        # The Ritz values of a symmetric map lie within its spectrum, however poor their vectors.
        skew = np.abs(projection.matrix - projection.matrix.T).max()
        symmetric = len(projection.matrix) > 2 and margin > _SURE * skew
        if symmetric or (margin > 0 and margin > _SURE * misfit_of(history, mode)):
            return True
    return False


def unstable_by_arnoldi(
    history: History, point: Point, direction: Array, size: float, rounding: float, thorough: bool
) -> Probing[bool | None]:
    """Measure g′ at the fixed point by Arnoldi's method, starting along `direction`.

    This reuses the history's memory. `size` is a typical length of x, and `rounding` its error.
    Unless `thorough`, the search ends once `direction` is explained by decaying modes. None means
    that no probe was made.
    """
    space, share = history.space, history.precision**_PROBE_POWER
    history.reset()
    ritz, grows = RitzModel(history), None
    ritz.push(point)
    if thorough:  # The way that the run left may be that of growth which passes.
        random = np.random.default_rng(0).normal(size=len(direction))
        direction = direction / (space.norm(direction) or 1) + 0.3 * random / space.norm(random)
    for _ in range(history.depth):
        length = space.norm(direction)
        if not length > 0:
            break
        found = yield history.newest().x + direction * (share * size / length)
        if found is None:
            break
        ritz.push(found)
        projection = ritz.project(list(range(history.count)))
        if projection is None:
            break
        mode = projection.leading(rounding)
        noise = mode.rounding + _PROBE_ERROR * share * np.abs(projection.matrix).max()
        rate, misfit = mode.value.real, misfit_of(history, mode)
        if not thorough and rate + misfit <= noise:
            return False
        # Far from symmetry, a small error moves an eigenvalue a long way, but not their sum.
        sensitivity = projection.sensitivity(mode.value)
        doubt = noise if thorough and sensitivity < _NEARLY_NORMAL else noise + misfit
        grows = bool(rate > sensitivity * doubt or np.trace(projection.matrix) > noise + misfit)
        if grows and history.count > 2 and rate > _SURE * sensitivity * misfit:
            break
        direction = history.residual_change(np.eye(history.count)[0] / ritz.lengths[0])
        for _ in range(2):
            along = projection.weights(history.overlaps(direction)[0])
            direction -= history.iterate_change(along)
        if space.norm(direction) <= noise:
            break
    return grows


def rounding_of(history: History, point: Point) -> float:
    """Return the rounding error of a point, in the entries that the history's steps have moved."""
    way = history.iterate_change(np.ones(history.count)) if history.count else point.w
    return history.precision * moved_norm(history.space, point.x, way)


def misfit_of(history: History, mode: Mode) -> float:
    """Return ‖Jv − λv‖ for the mode's unit vector v."""
    parts = []
    for part in (np.real, np.imag):
        miss = history.residual_change(part(mode.weights))
        miss -= history.iterate_change(part(mode.value * mode.weights))
        parts.append(history.space.norm(miss))
    return math.hypot(*parts)
