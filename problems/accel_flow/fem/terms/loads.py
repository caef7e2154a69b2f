"""The loads on a flow: those that are given, and those whose size is a result.

A given flow rate is a constraint, whose multiplier is the pressure that drives it. At onset, the
constraint is that the given loads do unit work, and its multiplier is the factor on them.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from accel.toolkit import Array, anywhere, together, total
from accel_flow.fem.domain import Domain
from accel_flow.fem.terms.term import Iterate, Response, Term
from accel_flow.model.conditions import Inflow, Outside, vector_at
from accel_flow.model.flow import Flow, regions_of


class Load(NamedTuple):
    """A body force f, (f, v) for each basis function v, a traction, and all as one vector."""

    density: Array
    body: Array
    traction: Array
    total: Array


class Loads(Term):
    """The `fixed` load, and the `unit_loads` that the unknown multipliers scale.

    Attributes:
        targets: The work that each unit load must do on the velocity.
        inlets: The boundaries whose pressures are the last multipliers.
        has_load_factor: Whether the one multiplier is the factor on the given loads.
    """

    name, has_energy = "loads", True

    def __init__(self, flow: Flow, domain: Domain) -> None:
        super().__init__(flow, domain)
        elements, facets, boundary = domain.elements, domain.facets, domain.boundary
        self._none = np.zeros((1, elements.width, 1)), np.zeros_like(facets.normals)
        traction = together(
            elements.comm, lambda: facets.prescribed(boundary.patches, boundary.ambient)
        )
        weight, driving = self._body_force(flow), self._none[0]
        self.unit_loads, targets = list[Load](), list[float]()
        if flow.duct is not None:
            along = np.eye(elements.width)[-1:, :, None]
            driving = (flow.duct.pressure_gradient or 0.0) * along
            if flow.duct.flow_rate is not None:
                self.unit_loads, targets = [self._load(along, self._none[1])], [flow.duct.flow_rate]
        inflows = [(p, p.condition) for p in boundary.patches if isinstance(p.condition, Inflow)]
        if not any(isinstance(patch.condition, Outside) for patch in boundary.patches):
            inflows = inflows[:-1]  # The last passes what is left, and its pressure is zero.
        for patch, inflow in inflows:
            push = self._none[1].copy()
            push[patch.facets] = -facets.normals[patch.facets]
            self.unit_loads.append(self._load(self._none[0], push))
            targets.append(inflow.value)
        self.inlets = [patch.name for patch, _ in inflows]
        self.fixed = self._load(weight + driving, traction)
        self.has_load_factor = flow.constitutive.needs_load_factor and not (
            domain.moving or any(targets)
        )
        if self.has_load_factor:
            held = weight if flow.constitutive.holds_weight else self._none[0]
            scaled = self._load(weight - held + driving, traction)
            if flow.constitutive.holds_weight and not anywhere(domain.comm, scaled.total):
                raise ValueError("the flow has no load but its weight, so hold_weight leaves none")
            self.unit_loads, targets = [scaled, *self.unit_loads], [1.0, *targets]
            self.fixed = self._load(held, self._none[1])
        self.targets = np.array(targets, float)

    def response(self, at: Iterate) -> Response:
        return Response(outer=-self.at(at.multipliers).total)

    def energy(self, at: Iterate) -> float:
        return -float(total(self.elements.comm, self.fixed.total @ at.u))

    def energy_slope(self, at: Iterate, w: Array, strain: Array) -> Callable[[float], float]:
        # The multipliers do no work on an admissible w, but cancel that on its rounding error.
        work = float(total(self.elements.comm, self.at(at.multipliers).total @ w))
        return lambda t: -work

    def factor(self, multipliers: Array) -> float:
        """Return the factor on the given loads."""
        return float(multipliers[0]) if self.has_load_factor else 1.0

    def check_start(self, is_balanced: bool) -> None:
        """Refuse to scale loads to unit work if pressure alone balances them."""
        if self.has_load_factor and is_balanced:
            raise ValueError(
                "pressure alone balances the loads, so no factor on them moves the fluid"
            )

    def at(self, multipliers: Array) -> Load:
        """Return the whole load."""
        load = self.fixed
        for multiplier, unit in zip(multipliers, self.unit_loads, strict=True):
            load = Load(
                *(whole + multiplier * part for whole, part in zip(load, unit, strict=True))
            )
        return load

    def work(self, u: Array) -> Array:
        """Return the work of each unit load on a velocity."""
        return np.asarray(
            total(self.elements.comm, np.array([unit.total @ u for unit in self.unit_loads]))
        )

    def _load(self, density: Array, traction: Array) -> Load:
        body = self.elements.load(density)
        return Load(density, body, traction, body + self.facets.load(traction))

    def _body_force(self, flow: Flow) -> Array:
        elements, forces = self.elements, [region.body_force for region in regions_of(flow)]
        if all(force is None for force in forces):
            return self._none[0]
        points = elements.points().reshape(*elements.weights.shape, elements.dim)
        values = np.zeros((*elements.weights.shape, elements.width))

        def evaluate() -> None:
            for region, force in enumerate(forces):
                if force is not None:
                    cells = elements.regions == region
                    own = points[cells].reshape(-1, elements.dim)
                    found = vector_at(force, own, "the body force", elements.frame)
                    values[cells] = found.reshape(values[cells].shape)

        together(elements.comm, evaluate)
        return values.swapaxes(1, 2)
