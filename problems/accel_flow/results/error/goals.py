"""Each reported number as a linear functional of the solution: the load of its adjoint problem."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from accel.toolkit import Array, total
from accel_flow.fem.discretization import sum_at_nodes
from accel_flow.fem.sampling import Sampler
from accel_flow.fem.stokes import Stokes
from accel_flow.model.conditions import Inflow, Outside, Rotation
from accel_flow.model.frame import padded
from accel_flow.model.turning import axis_of
from accel_flow.results.numbers import Key
from accel_flow.results.wall_stress import WallStress


class Goal(NamedTuple):
    """A number's dependence on the solution. What it leaves out is zero.

    Attributes:
        counts: Whether `estimated_error` covers it.
        velocity: Its derivative by the velocity's coefficients.
        density: The part of that which is an integral over the cells, at the quadrature points.
        pressure: Its derivative by the pressure's coefficients.
        multiplier: The index of the multiplier that it is.
        motion: For a reaction, the virtual motion of the boundary whose work it is.
    """

    key: Key
    counts: bool
    velocity: Array | float = 0.0
    density: Array | float = 0.0
    pressure: Array | float = 0.0
    multiplier: int | None = None
    motion: Array | None = None


def goals(stokes: Stokes, probes: Sampler) -> Iterator[Goal]:
    """Yield the goal of each number that is not given, or zero by construction."""
    elements, loads = stokes.elements, stokes.loads
    if elements.frame.duct:
        along = np.eye(elements.width)[-1:, :, None]
        if loads.unit_loads:
            yield Goal(("duct", "pressure_gradient"), True, multiplier=0)
        else:
            yield Goal(("duct", "flow_rate"), True, elements.load(along), along)
    for name in stokes.boundary.groups:
        if not elements.frame.only:
            yield from _of_the_fluid(stokes, name)
        yield from _reactions(stokes, name)
    for probe, component in np.ndindex(len(probes.inside), elements.width):
        force = np.zeros((len(probes.inside), elements.width))
        force[probe, component] = 1
        key = "probes", probe, 2 if elements.frame.only else component
        yield Goal(key, False, probes.load(force))


def mean_shear(stokes: Stokes, name: str, wall: WallStress) -> Goal:
    """Return the goal of a wall's mean shear stress: the reactions' work along the shear."""
    shares = stokes.boundary.shares[wall.facets][:, None] * wall.directions.swapaxes(1, 2)
    motion = sum_at_nodes(stokes.elements.velocity, stokes.facet_nodes[wall.facets], shares)
    return Goal(("wall_shear_stress", name, "mean"), False, motion=motion.ravel() / wall.area)


def _of_the_fluid(stokes: Stokes, name: str) -> Iterator[Goal]:
    """Yield a boundary's flow rate and mean pressure."""
    facets, loads, chosen = stokes.facets, stokes.loads, stokes.boundary.groups[name]
    inside = np.isin(np.arange(len(facets.cells)), chosen)[:, None]
    for patch in stokes.patches:
        if patch.name == name and isinstance(patch.condition, Inflow):
            if name in loads.inlets:
                index = len(loads.targets) - len(loads.inlets) + loads.inlets.index(name)
                yield Goal(("mean_pressure", name), True, multiplier=index)
            return
    opened = [patch for patch in stokes.patches if isinstance(patch.condition, Outside | Inflow)]
    if total(stokes.comm, sum(np.isin(patch.facets, chosen).sum() for patch in opened)):
        yield Goal(("flow_rate", name), True, facets.load(inside[..., None] * facets.normals))
    weights = np.zeros_like(facets.weights)
    weights[chosen] = facets.mean_weights(chosen)
    mean = facets.sites.pressure_load(weights.ravel())
    if stokes.boundary.closed:
        mean -= stokes.elements.pressure_weights / stokes.elements.volume
    yield Goal(("mean_pressure", name), False, pressure=mean)


def _reactions(stokes: Stokes, name: str) -> Iterator[Goal]:
    """Yield a boundary's forces and torques; see `facet_forces`."""
    elements, frame, chosen = stokes.elements, stokes.elements.frame, stokes.boundary.groups[name]
    nodes, count = stokes.facet_nodes[chosen].ravel(), len(elements.velocity.numbers)
    shares = np.bincount(nodes, stokes.boundary.shares[chosen].ravel(), count).astype(float)
    shares = elements.velocity.collect(shares[:, None])
    own = (patch.condition for patch in stokes.patches if patch.name == name)
    turning = [condition for condition in own if isinstance(condition, Rotation)]

    def goal(key: Key, counts: bool, velocities: Array) -> Goal:
        return Goal(key, counts, motion=(shares * frame.widened(velocities)).ravel())

    for axis in [0] if frame.axisymmetric else [2] if frame.only else range(frame.width):
        yield goal(("force", name, axis), True, np.eye(3)[axis, : 3 if frame.third else frame.dim])
    centre, spin = axis_of(next(iter(turning), Rotation(0.0)))
    arms = padded(elements.nodes.points[: len(shares)])
    if frame.swirl:
        yield goal(("torque", name), bool(turning), np.cross([1, 0, 0], arms))
    elif frame.dim == 3:
        for axis, direction in enumerate(np.eye(3)):
            yield goal(("torque", name, axis), bool(turning), np.cross(direction, arms - centre))
    elif not (frame.only or frame.axisymmetric):
        yield goal(("torque", name), bool(turning), np.cross(spin, arms - centre)[:, : frame.width])
