"""What one rank knows of the boundary. The first works it out for the whole, and scatters it."""

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np

from accel.toolkit import Array
from accel_flow.fem.constraints import Constraints
from accel_flow.fem.velocities import Jump
from accel_flow.meshes.mesh import Indices, Mesh, Part, extent
from accel_flow.meshes.sharing import part_of, places, scattered
from accel_flow.meshes.surface import surface_of
from accel_flow.model.boundary import DEFAULT, Patch, assign, reported
from accel_flow.model.conditions import (
    Inflow,
    Outside,
    Pressure,
    Rotation,
    Symmetry,
    Traction,
    Velocity,
)
from accel_flow.model.flow import Flow, conditions_of, frame_of
from accel_flow.model.turning import is_round

_GRIP = {Velocity: 4, Rotation: 4, Symmetry: 2, Pressure: 1, Inflow: 1, Traction: 0}
_SLIDING_GRIP = 3
_VANE = (
    'Boundary "{}" turns and is not round, so this is the flow at the moment when it lies as in '
    "the mesh."
)


@dataclass(frozen=True)
class BoundaryData:
    """The boundary of a `Part`. Facets are indices into the part's surface.

    Attributes:
        patches: Every condition, with those of its facets that are here.
        groups: The same for the boundaries that results name.
        disputed: Those of each group's facets that split a node's reaction with facets outside it.
        keys: The names of the surface's nodes, sorted.
        of_facets: Each facet's nodes, as indices into `keys`.
        shares: Each facet's share of the reaction at each of its nodes.
        free: The projector at each node.
        values: The prescribed velocity at each node.
        nodal: The same, before inlets make up the flux that they lose to walls.
        closed: Whether no boundary sets the level of the pressure.
        ambient: The part that all pressure conditions have in common, which drives nothing.
        vanes: The walls that turn and are not round.
    """

    patches: list[Patch]
    groups: dict[str, Indices]
    disputed: dict[str, Indices]
    keys: Indices
    of_facets: Indices
    shares: Array
    free: Array
    values: Array
    nodal: Array
    closed: bool
    ambient: float
    jumps: list[Jump]
    vanes: list[str]
    notices: list[str]


def whole_boundary(flow: Flow, mesh: Mesh, quadratic: bool) -> BoundaryData:
    """Return the boundary of a whole mesh, or raise a ValueError that says what is amiss."""
    patches = assign(mesh, conditions_of(flow), frame_of(flow))
    held = Constraints(mesh, patches, quadratic, frame_of(flow))
    groups, given = reported(mesh, patches), held.velocities
    named = [own for name, own in groups.items() if name != DEFAULT]
    if DEFAULT not in map(str.lower, map(str, flow.boundaries)) and DEFAULT not in mesh.groups:
        # A duct's walls go by the mesh's own names, where it has them.
        rest = np.setdiff1d(groups.pop(DEFAULT, np.zeros(0, int)), np.hstack([[], *named]))
        groups |= {DEFAULT: rest} if len(rest) else {}
    shares = _shares(mesh, patches, held.of_facets, flow.axisymmetric)
    disputed = {name: _disputed(own, held.of_facets, shares) for name, own in groups.items()}
    turning = [] if flow.axisymmetric else [(p, p.condition) for p in patches]
    vanes = [
        patch.name
        for patch, condition in turning
        if isinstance(condition, Rotation) and not is_round(condition, mesh, patch.facets)
    ]
    return BoundaryData(
        patches, groups, disputed, held.keys, held.of_facets, shares, held.free, given.values,
        given.nodal, held.closed, _ambient_pressure(mesh, patches), given.jumps,
        vanes, [*given.notices, *map(_VANE.format, vanes)],
    )  # fmt: skip


def scatter_boundary(
    comm: Any, flow: Flow, mesh: Mesh, whole: Any, cells: Indices
) -> tuple[Part, BoundaryData]:
    """Return this rank's cells with their boundary. Only the root needs `mesh` and `whole`."""
    # A condition may hold a function, which cannot be sent. Its place in this list is.
    conditions = list(conditions_of(flow).values())
    numbers = {id(condition): number for number, condition in enumerate(conditions)}

    def answer(chosen: Indices) -> tuple[Part, BoundaryData, list[tuple[str, Any, Indices]]]:
        part, points, facets = part_of(mesh, chosen)
        boundary = _cut(whole, places(points, len(mesh.points)), facets)
        sent = [
            (p.name, numbers.get(id(p.condition), p.condition), p.facets) for p in boundary.patches
        ]
        return part, dataclasses.replace(boundary, patches=[]), sent

    part, boundary, sent = scattered(comm, cells, answer)
    patches = [
        Patch(name, conditions[own] if isinstance(own, int) else own, facets, frame_of(flow))
        for name, own, facets in sent
    ]
    return part, dataclasses.replace(boundary, patches=patches)


def _cut(whole: BoundaryData, points: Indices, facets: Indices) -> BoundaryData:
    """`points` has the part's index of each of the mesh's points, or −1."""
    ends = points[np.array(np.divmod(whole.keys, len(points)))]
    nodes = np.flatnonzero((ends >= 0).all(axis=0))
    position = places(facets, len(whole.of_facets))

    def here(members: Indices) -> Indices:
        return np.asarray(position[members][position[members] >= 0])

    return dataclasses.replace(
        whole,
        patches=[dataclasses.replace(patch, facets=here(patch.facets)) for patch in whole.patches],
        groups={name: here(members) for name, members in whole.groups.items()},
        disputed={name: here(members) for name, members in whole.disputed.items()},
        keys=ends[0, nodes] * (points.max() + 1) + ends[1, nodes],
        of_facets=places(nodes, len(whole.keys))[whole.of_facets[facets]],
        shares=whole.shares[facets],
        free=whole.free[nodes],
        values=whole.values[nodes],
        nodal=whole.nodal[nodes],
    )


def _ambient_pressure(mesh: Mesh, patches: list[Patch]) -> float:
    opened = [patch for patch in patches if isinstance(patch.condition, Outside)]
    if not opened or any(isinstance(patch.condition, Traction) for patch in opened):
        return 0.0
    centres = mesh.points[surface_of(mesh).facets].mean(axis=1)
    values = np.concatenate([patch.values(centres[patch.facets]) for patch in opened])
    return float(np.clip(0, values.min(), values.max()))


def _shares(mesh: Mesh, patches: list[Patch], nodes: Indices, axisymmetric: bool) -> Array:
    """A node's reaction goes to the facets whose condition holds it most firmly, by their areas."""
    surface = surface_of(mesh)
    grip, firmest = np.zeros(len(nodes)), np.zeros(nodes.max() + 1)
    for patch in patches:
        grip[patch.facets] = _SLIDING_GRIP if patch.slip else _GRIP[type(patch.condition)]
    if axisymmetric:  # The axis has no area to push with.
        grip[mesh.points[surface.facets, 1].max(axis=1) <= 1e-10 * extent(mesh)] = -1
    np.maximum.at(firmest, nodes, grip[:, None])
    claims = surface.areas[:, None] * (grip[:, None] == firmest[nodes])
    totals = np.bincount(nodes.ravel(), claims.ravel())[nodes]
    return np.asarray(np.divide(claims, totals, out=np.zeros_like(claims), where=totals > 0))


def _disputed(members: Indices, of_facets: Indices, all_shares: Array) -> Indices:
    nodes, shares = of_facets[members], all_shares[members]
    held = np.bincount(nodes.ravel(), shares.ravel())[nodes]
    return members[((shares > 0) & (held < 1 - 1e-9)).any(axis=1)]
