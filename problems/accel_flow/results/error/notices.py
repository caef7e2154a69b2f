"""Sentences on the errors: which numbers are unsure, why, and what would help."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from accel.toolkit import Array, total
from accel_flow.meshes.mesh import show_point
from accel_flow.meshes.sharing import broadcast
from accel_flow.meshes.surface import surface_of
from accel_flow.model.boundary import DEFAULT, reported
from accel_flow.model.flow import Flow, patches_of
from accel_flow.model.units import shown_unit
from accel_flow.results.error.estimate import Estimate, Estimator
from accel_flow.results.error.rest import Onset
from accel_flow.results.fields import Fields, moves_rigidly
from accel_flow.results.numbers import Key

_NOTABLE_ERROR = 0.02
_FAR_MORE, _LEAST_NAMED = 10.0, 1e-3  # Times the estimated error; and a relative error
_MOST_NAMED = 5
_SAID = {
    "flow_rate": "the flow rate through {}", "mean_pressure": "the mean pressure on {}",
    "force": "the force on {}", "torque": "the torque on {}", "duct": "the duct's {}",
    "wall_shear_stress": "the shear stress on {}",
}  # fmt: skip

DOUBTFUL_SHAPE = (
    "the mesh does not give the curves of its walls well enough, so a finer or a second-order "
    "mesh is needed (or round_walls = false, if its flat sides are meant)"
)


def on_rest(estimate: Estimate | None, onset: Onset | None) -> Iterator[str]:
    """Yield what is known of a material that is at rest on this mesh."""
    too_weak = "the load is too weak to make the material yield"
    if onset is not None and onset.rests:
        factor = f"{onset.factor:.{3 if onset.factor > 1.02 else 4}g}"
        yield f"{too_weak.capitalize()}: it does not flow, and needs {factor} times this load."
    elif onset is not None and onset.flows:
        yield (
            f"On this mesh {too_weak}, but it does flow: {onset.factor:.3g} times this load would "
            "start it. The mesh cannot tell how fast. Give --accuracy 1e-2, or refine the mesh."
        )
    elif estimate is None or estimate.mesh:
        yield (
            f"On this mesh {too_weak}, but it is so near the threshold that the mesh cannot "
            "tell. Give --accuracy 1e-2, or refine the mesh."
        )
    else:
        yield f"{too_weak.capitalize()}, so it does not flow."


def on_unsure_numbers(
    estimator: Estimator,
    errors: Mapping[Key, float],
    answers: Sequence[str],
    accuracy: float | None,
) -> Iterator[str]:
    """Name the numbers that are far less certain than the accuracy or the estimate suggests.

    A flow rate counts against the motion on its own boundary, and one of the `answers` against
    itself, unless it is lost in its error.
    Any other number may be zero by symmetry, and counts against its kind's largest.
    """
    shares: dict[str, float] = {}
    is_rigid = moves_rigidly(estimator.fields)  # Then all but the pressures are zero.
    axes = _on_axis(estimator.fields)
    for key, error in errors.items():
        # The summary has only a wall's mean stress, and the factor at onset has no rival.
        if key[2:] in (("least",), ("greatest",)) or key == ("onset_factor",):
            continue
        if (is_rigid and key[0] != "mean_pressure") or (key[0] != "duct" and key[1] in axes):
            continue
        value, scale = abs(estimator.values[key]), estimator.scale(key)
        if " ".join(map(str, key)) in answers and value > error:
            scale = value
        elif key[0] == "flow_rate" and error > 1e-9 * scale:
            scale = _motion_on(estimator.fields, str(key[1]))
        name = f"probe {key[1] + 1}" if key[0] == "probes" else _SAID[key[0]].format(key[1])
        name = name.replace("_", " ") if key[0] == "duct" else name
        share = error / max(scale, 1e-300)
        shares[name] = max(shares.get(name, 0.0), share)
    least = max(_FAR_MORE * max(estimator.estimate.total, accuracy or _LEAST_NAMED), _LEAST_NAMED)
    unsure = sorted(
        (name for name in shares if shares[name] > min(least, 1)), key=shares.__getitem__
    )
    named = [f"{name} ({_amount(shares[name])})" for name in unsure[::-1][:_MOST_NAMED]]
    if named and estimator.estimate.total < 1:
        more = f", and {len(unsure) - len(named)} more" if len(unsure) > len(named) else ""
        yield f"Far less certain than the rest: {', '.join(named)}{more}."


def _on_axis(fields: Fields) -> list[str]:
    """Return the boundaries that have no area, as they are only the axis."""
    weights, groups = fields.stokes.facets.weights, fields.stokes.boundary.groups
    areas = {name: total(fields.comm, weights[own].sum()) for name, own in groups.items()}
    return [name for name, area in areas.items() if area <= 1e-12 * sum(areas.values())]


def _motion_on(fields: Fields, name: str) -> float:
    """Return the flow rate that a boundary would have, if all motion on it were outwards."""
    facets, chosen = fields.stokes.facets, fields.stokes.boundary.groups[name]
    speeds = np.linalg.norm(facets.velocity(fields.u)[chosen], axis=2)
    return float(total(fields.comm, (speeds * facets.weights[chosen]).sum()))


def _amount(share: float) -> str:
    return "100% or more" if share >= 0.995 else f"about {100 * share:.2g}%"


def on_error(flow: Flow, fields: Fields, estimate: Estimate) -> Iterator[str]:
    """Yield the cause and the cure of a large error."""
    if estimate.total <= _NOTABLE_ERROR:
        return
    amount = _amount(estimate.total)
    if estimate.doubt > max(estimate.mesh, estimate.shape, estimate.epsilon):
        yield f"The results may be off by {amount}, as {DOUBTFUL_SHAPE}."
        return
    if estimate.iteration > max(estimate.mesh, estimate.shape, estimate.epsilon) / 2:
        yield f"The results may be off by {amount}, as the iteration stopped early. Lower --rtol."
        return
    if estimate.epsilon > max(estimate.mesh, estimate.shape):
        cause, cure = "ε is too large", "lower epsilon"
    elif estimate.shape > estimate.mesh:
        cause = "the mesh's flat facets are too coarse for its round walls or interfaces"
        cure = "mesh at second order"
    else:
        errors = fields.elements.on_whole_mesh(estimate.indicator)
        where = broadcast(fields.comm, lambda: _where(flow, errors))
        cause, cure = f"the mesh is too coarse {where}", "refine it there"
    adapt = "Give --accuracy 1e-2" + " with taylor-hood elements" * (
        fields.stokes.element == "mini"
    )
    yield f"The results may be off by {amount}, as {cause}. {adapt}, or {cure}."


def _where(flow: Flow, errors: Array) -> str:
    """Name the worst cell, and the boundary along which most of the error lies, if one does."""
    mesh = flow.mesh
    centre = mesh.points[mesh.cells[errors.argmax()]].mean(axis=0)
    place = f"near {_place(flow, centre, 3)}"
    facets, groups = surface_of(mesh).facets, reported(mesh, patches_of(flow))
    if DEFAULT in groups and DEFAULT not in mesh.groups:  # The mesh's own names say more.
        groups[DEFAULT] = np.setdiff1d(
            groups[DEFAULT], np.hstack([[], *reported(mesh, []).values()])
        )
    shares = {
        name: errors[np.isin(mesh.cells, facets[own.astype(int)]).any(axis=1)].sum()
        for name, own in groups.items()
    }
    name = max(shares, key=shares.__getitem__)
    return (
        f'along boundary "{name}", most of all {place}'
        if shares[name] > errors.sum() / 2
        else place
    )


def _place(flow: Flow, point: Array, digits: int = 6) -> str:
    """Return a point in the user's unit."""
    unit = shown_unit("length", flow.units or {})
    shown = show_point([float(f"{value / unit.size:.{digits}g}") for value in point])
    return shown if flow.units is None else f"{shown} {unit.label}"


def on_jumps(flow: Flow, fields: Fields) -> Iterator[str]:
    """Yield where the forces have no limit."""
    for jump in fields.stokes.boundary.jumps:
        yield (
            f'The velocity jumps at the edge of boundary "{jump.name}", as at '
            f"{_place(flow, jump.points[0])}. The forces and mean pressures of the boundaries that "
            "meet there grow without bound as the mesh is refined, and estimated_error leaves "
            "them out."
        )
