"""The refinement to solve next: which mesh, with which ε, and from which start."""

import functools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from accel.toolkit import Array, world
from accel_flow.adaptation.layers import is_layered, relayered
from accel_flow.adaptation.metric import plan
from accel_flow.adaptation.settling import unbalanced_share
from accel_flow.fem.energy import typical_rate
from accel_flow.meshes.mesh import Mesh, straightened, summary
from accel_flow.meshes.mmg import RemeshError
from accel_flow.meshes.remeshing import remesh
from accel_flow.meshes.sharing import held_by_root
from accel_flow.meshes.splitting import quartered
from accel_flow.model.flow import Flow, is_plain_duct, slip_of
from accel_flow.model.limit import PerfectlyPlastic
from accel_flow.model.options import DefaultAccuracy
from accel_flow.operators import FlowOperator
from accel_flow.results.error.notices import DOUBTFUL_SHAPE
from accel_flow.results.fields import Fields
from accel_flow.results.reynolds import duct_state

_AIM = 0.5  # Of the accuracy, so that the last mesh seldom falls just short
_LEAST_SHARE, _MOST_SHARE = 0.08, 0.5  # Of the error, that a new mesh is to leave
_EPSILON_SHARE = 0.1  # Of the accuracy, that the regularization may use
_AHEAD = 1e-2  # Of a mesh's error: about what two more meshes leave
_EPSILON_MARGIN = 1e-2  # Of the usual ε, and of what would use that share
# In cells. Stretching a cell adds error that the plan does not foresee, so meshes must grow. Only
# the first, which may have been wasteful, need not.
_FIRST_GROWTH, _LEAST_GROWTH, _MOST_GROWTH = 0.5, 1.6, 4.0
_LEAST_LEFT = 0.25  # Of the doubt in the shape: no mesh is made for a smaller error.
_MOST_MESHES, _PATIENCE, _MOST_UNDECIDED = 20, 5, 8
_SURELY_TURBULENT, _TURBULENT_ACCURACY = 4270.0, 1e-2  # API's highest Reynolds number
_JUMP, _MOST_UNSETTLED = 10.0, 2
_MOST_FOR_ZONES, _ZONE_SLACK, _SLIGHT_ZONE = 2, 4.0, 0.01
_ATTEMPTS = (1.0, 0.85, 0.7, 0.5, 0.3)  # Powers of the stretching, for a mesh that is invalid


class RefinementStalled(Exception):
    """No further mesh is worth trying. The message completes "…, as"."""


class Stage(NamedTuple):
    """A mesh of the original's polyhedron, or None for the original, and how to solve on it."""

    flat: Mesh | None
    epsilon: float | None
    warm: bool

    def state(self) -> dict[str, Any]:
        """Return the stage as plain data."""
        flat, state = self.flat, self._asdict()
        if flat is not None:  # It has cells on the first rank only.
            state["flat"] = {
                "points": flat.points,
                "cells": flat.cells,
                "groups": dict(flat.groups),
                "regions": dict(flat.regions),
            }
        return state

    @classmethod
    def from_state(cls, state: dict[str, Any], original: Mesh) -> "Stage":
        """Take back what `state` returned."""
        arrays = state["flat"]
        flat = arrays and held_by_root(
            world(), lambda: Mesh(**arrays, aliases=original.aliases, name=original.name)
        )
        return cls(flat, state["epsilon"], state["warm"])


def first_stage(flow: Flow) -> Stage:
    """Return the flow as it was given."""
    return Stage(None, flow.epsilon, warm=False)


def next_stage(
    stage: Stage,
    operator: FlowOperator,
    u: Array,
    accuracy: float,
    errors: list[float],
    given: Flow,
) -> Iterator[Stage]:
    """Yield the stage to follow the one that `operator` has solved, and then some in reserve."""
    fields, error = operator.fields(u), operator.estimate(u)
    if error.iteration > accuracy and len(errors) > _MOST_UNSETTLED:
        if operator.options.iteration == "newton" and unbalanced_share(fields) > accuracy:
            raise RefinementStalled("the stress in the rigid zones does not settle so finely")
        raise RefinementStalled("the iteration stops too early, so a lower --rtol is needed")
    _check_progress(errors)
    if (
        error.doubt > accuracy - (least := _LEAST_LEFT * error.doubt)
        and error.total <= error.doubt + least
    ):
        raise RefinementStalled(DOUBTFUL_SHAPE)
    met, accuracy = error.total <= accuracy, max(accuracy - error.doubt, least)
    elements, epsilon = fields.elements, fields.materials.epsilon
    may_lower = operator.flow.constitutive.lowers_epsilon
    # A coarse mesh may blame ε however low it is, and rounding would then fill the plugs.
    allowed = _EPSILON_SHARE * max(accuracy, _AHEAD * min(error.mesh, 1))
    if error.epsilon > allowed and may_lower:
        epsilon *= max(allowed / error.epsilon / 2, 1e-2)
    elif may_lower and given.epsilon is None:
        # A mesh that hardly let the material move leaves an ε at which rounding fills the plugs.
        usual = given.constitutive.epsilon_share * typical_rate(operator.stokes, u, fields.square)
        room = _EPSILON_SHARE * accuracy / max(error.epsilon, 1e-300)
        epsilon = max(epsilon, _EPSILON_MARGIN * min(usual, room * epsilon))
    # A flow that is hardly resolved may be far too slow to start from.
    warm = fields.yields and error.mesh < 1
    following = Stage(stage.flat, epsilon if fields.yields else stage.epsilon, warm)
    if error.mesh <= _AIM * accuracy < error.epsilon and may_lower:
        yield following
        return

    flat = stage.flat or straightened(operator.flow.mesh)
    count = summary(flat).cells
    per_cell = operator.stokes.unknowns / count
    limit = operator.options.max_unknowns
    if operator.stokes.unknowns > 0.7 * limit:
        raise RefinementStalled(f"a finer mesh would pass max_unknowns = {limit:,}")
    share = float(np.clip(_AIM * accuracy / (error.mesh or 1), _LEAST_SHARE, _MOST_SHARE))
    most = min(_MOST_GROWTH * count, 0.8 * limit / per_cell)
    growth = _FIRST_GROWTH if stage.flat is None and not met else _LEAST_GROWTH
    cells = min(growth * count, most), most
    strain = elements.on_whole_mesh(fields.smooth_strain)
    corners = elements.on_whole_mesh(elements.corners)
    cell_errors = elements.on_whole_mesh(error.indicator)
    if met:  # This mesh is for the edges of the rigid zones.
        edges = elements.on_whole_mesh(np.ptp(fields.rigid, axis=1) * elements.weights.sum(axis=1))
        cell_errors = cell_errors / (cell_errors.sum() or 1) + edges / (edges.sum() or 1)

    goes_round = stage.flat is None and warm and not (met or elements.frame.only)

    def make(boldness: float) -> Mesh:
        if goes_round and boldness == 1 and is_layered(given.mesh):
            return relayered(given.mesh, cell_errors, _AIM * accuracy / error.mesh, most)
        # The engine may number a cell's vertices in another order.
        whole = operator.flow.mesh
        order = (whole.points[whole.cells][:, :, None] == corners[:, None]).all(axis=3).argmax(2)
        field = np.take_along_axis(strain, order[:, None], 2)
        metric = plan(flat, cell_errors, field, share, cells, boldness)
        mesh = remesh(flat, metric)
        if len(mesh.cells) > 0.85 * cells[0]:
            return mesh
        # The plan's count is rough where sizes change fast.
        return remesh(flat, metric * (cells[0] / len(mesh.cells)) ** (2 / flat.dim))

    failure = None
    for boldness in _ATTEMPTS:
        try:
            mesh = held_by_root(elements.comm, functools.partial(make, boldness))
        except RemeshError as error_:
            failure = error_
            continue
        if summary(mesh).cells * per_cell > 1.1 * limit:
            raise RefinementStalled(f"a finer mesh would pass max_unknowns = {limit:,}")
        yield following._replace(flat=mesh)
    if failure is not None:
        raise failure
    # Mmg may place points badly in a cusp, whatever the metric. Splitting keeps the cells' shapes.
    if flat.dim == 2 and not met and _MOST_GROWTH * count * per_cell <= limit:
        yield following._replace(flat=held_by_root(elements.comm, lambda: quartered(flat)))


def accuracy_for(accuracy: float, flow: Flow, fields: Fields) -> float:
    """Return the accuracy to reach. A turbulent duct's correlation cannot use the default one."""
    if not (isinstance(accuracy, DefaultAccuracy) and flow.density and is_plain_duct(flow)):
        return accuracy
    if isinstance(flow.constitutive, PerfectlyPlastic) or slip_of(flow):
        return accuracy
    speed, stress = duct_state(flow, fields)
    is_turbulent = 8 * flow.density * speed**2 > _SURELY_TURBULENT * abs(stress)
    return _TURBULENT_ACCURACY if is_turbulent else accuracy


def zones_have_settled(errors: list[float], fractions: list[float], accuracy: float) -> bool:
    """Tell whether to stop, given each mesh's error and rigid fraction, the last error being met.

    The edges of rigid zones converge later than flow rates, so they get a few more meshes.
    """
    is_trivial = min(fractions[-1], 1 - fractions[-1]) <= min(10 * accuracy, _SLIGHT_ZONE)
    if is_trivial or sum(error <= accuracy for error in errors) > _MOST_FOR_ZONES:
        return True
    return len(fractions) > 1 and abs(fractions[-1] - fractions[-2]) <= _ZONE_SLACK * accuracy


def _check_progress(errors: list[float]) -> None:
    known = [error for error in errors if error < 1]
    # Where a finer mesh lets more of the material yield, the error jumps, and progress starts anew.
    jumps = [k for k in range(1, len(known)) if known[k] > _JUMP * known[k - 1]]
    known = known[max(jumps, default=0) :]
    if not known and len(errors) >= _MOST_UNDECIDED:
        raise RefinementStalled(
            f"{len(errors)} meshes could not resolve a flow so near the threshold"
        )
    stalled = len(known) > _PATIENCE and min(known[-_PATIENCE:]) > 0.7 * min(known[:-_PATIENCE])
    if len(errors) >= _MOST_MESHES or stalled:
        raise RefinementStalled("finer meshes have stopped lowering the error")
