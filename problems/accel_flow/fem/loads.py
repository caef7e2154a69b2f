"""The loads on a flow: those that are given, and those whose size is a result.

A given flow rate is a constraint, whose multiplier is the pressure that drives it. At onset, the
constraint is that the given loads do unit work, and its multiplier is the factor on them.
"""

from typing import NamedTuple

import numpy as np

from accel.toolkit import Array, together
from accel_flow.fem.borders import Border
from accel_flow.fem.discretization import Discretization
from accel_flow.fem.facets import Facets
from accel_flow.model.conditions import Inflow, Outside, vector_at
from accel_flow.model.flow import Flow, regions_of


class Load(NamedTuple):
    """(f, v) for each basis function v, the traction on the facets, and both as one vector."""

    body: Array
    traction: Array
    total: Array


class Loads:
    """The `fixed` load, and the `units` that the unknown drives multiply.

    Attributes:
        targets: The work that each of the units must do on the velocity.
        inlets: The boundaries whose pressures are the last drives.
        factored: Whether the one drive is the factor on the given loads.
    """

    def __init__(
        self, flow: Flow, space: Discretization, facets: Facets, border: Border, moving: bool
    ) -> None:
        self._space, self._facets = space, facets
        self._none = np.zeros(space.width * space.velocity.owned), np.zeros_like(facets.normals)
        traction = together(space.comm, lambda: facets.prescribed(border.patches, border.ambient))
        body = self._body_force(flow)
        self.units, targets = list[Load](), list[float]()
        if flow.duct is not None:
            along = space.load(
                np.ones_like(space.weights)[:, None] * np.eye(space.width)[-1, :, None]
            )
            body = body + (flow.duct.pressure_gradient or 0.0) * along
            if flow.duct.flow_rate is not None:
                self.units, targets = [self._load(along, self._none[1])], [flow.duct.flow_rate]
        inflows = [(p, p.condition) for p in border.patches if isinstance(p.condition, Inflow)]
        if not any(isinstance(patch.condition, Outside) for patch in border.patches):
            inflows = inflows[:-1]  # The last passes what is left, and its pressure is zero.
        for patch, inflow in inflows:
            push = self._none[1].copy()
            push[patch.facets] = -facets.normals[patch.facets]
            self.units.append(self._load(self._none[0], push))
            targets.append(inflow.value)
        self.inlets = [patch.name for patch, _ in inflows]
        self.fixed = self._load(body, traction)
        self.factored = flow.limit and not moving and not any(targets)
        if self.factored:
            self.units, targets = [self.fixed, *self.units], [1.0, *targets]
            self.fixed = self._load(*self._none)
        self.targets = np.array(targets, float)

    def at(self, drives: Array) -> Load:
        """Return the whole load."""
        load = self.fixed
        for drive, unit in zip(drives, self.units, strict=True):
            load = Load(*(whole + drive * part for whole, part in zip(load, unit, strict=True)))
        return load

    def work(self, u: Array) -> Array:
        """Return the work of each of the units on a velocity."""
        return np.asarray(self._space.total(np.array([unit.total @ u for unit in self.units])))

    def _load(self, body: Array, traction: Array) -> Load:
        return Load(body, traction, body + self._facets.load(traction))

    def _body_force(self, flow: Flow) -> Array:
        space, forces = self._space, [region.body_force for region in regions_of(flow)]
        if all(force is None for force in forces):
            return self._none[0]
        points = space.points().reshape(*space.weights.shape, space.dim)
        values = np.zeros((*space.weights.shape, space.width))

        def evaluate() -> None:
            for region, force in enumerate(forces):
                if force is not None:
                    cells = space.regions == region
                    own = points[cells].reshape(-1, space.dim)
                    found = vector_at(force, own, "the body force", space.frame)
                    values[cells] = found.reshape(values[cells].shape)

        together(space.comm, evaluate)
        return space.load(values.swapaxes(1, 2))
