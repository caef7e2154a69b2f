"""The figures that a flow reports."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from accel.toolkit import Array, total
from accel_flow.fem.geometry import contract
from accel_flow.fem.sampling import Sampler
from accel_flow.fem.stokes import Stokes
from accel_flow.meshes.mesh import show_point, summary
from accel_flow.model.conditions import Inflow, Outside, Rotation, Velocity
from accel_flow.model.flow import Flow, densities_of
from accel_flow.model.turning import axis_of
from accel_flow.results.fields import Fields, stagnant
from accel_flow.results.forces import Forces, facet_forces, torque
from accel_flow.results.reynolds import reynolds
from accel_flow.results.wall_stress import extremes, wall_stresses


@dataclass(frozen=True)
class Exact:
    """A known solution, as functions of coordinates of shape (dim, n)."""

    gradient: Callable[[Array], Array]  # [i, j, n] = ∂uᵢ/∂xⱼ
    pressure: Callable[[Array], Array] | None = None


def main_results(flow: Flow, stokes: Stokes) -> list[str]:
    """Return the names of the numbers that answer a flow's question."""
    names, patches = [], stokes.patches
    if flow.duct is not None:
        names.append("duct flow_rate" if flow.duct.flow_rate is None else "duct pressure_gradient")
    outside = [patch.name for patch in patches if isinstance(patch.condition, Outside)]
    names += [f"mean_pressure {name}" for name in stokes.loads.inlets]
    names += [f"flow_rate {name}" for name in outside[1:]]
    for patch in patches:
        if isinstance(patch.condition, Rotation):
            axis = f" {np.abs(axis_of(patch.condition)[1]).argmax()}" if flow.mesh.dim == 3 else ""
            names.append(f"torque {patch.name}{axis}")
    walls = [patch.name for patch in patches if isinstance(patch.condition, Velocity)]
    if not names and outside:
        names = [f"mean_pressure {name}" for name in walls[:1]]
    probes = [f"probes {index} 0" for index in range(len(flow.probes))]
    return names or [*probes, "rigid_fraction", *(f"force {name} 0" for name in walls[:1])]


class Quantities:
    """Computes a flow's quantities. Building it checks the probes and profiles."""

    def __init__(self, flow: Flow, stokes: Stokes, exact: Exact | None) -> None:
        self.flow, self._stokes, self._elements, self._exact = flow, stokes, stokes.elements, exact
        points = np.array(flow.probes, float).reshape(-1, flow.mesh.dim)
        self.probes = Sampler(self._elements, points)
        if not self.probes.inside.all():
            low, high = map(show_point, summary(flow.mesh)[:2])
            raise ValueError(
                f"the probe {show_point(points[~self.probes.inside][0])} is outside "
                f"{flow.mesh.name}, which reaches from {low} to {high}"
            )
        for name, profile in flow.profiles.items():
            line = np.linspace(profile.start, profile.end, profile.points)
            if not Sampler(self._elements, line).inside.any():
                raise ValueError(f'the profile "{name}" is outside {flow.mesh.name}')

    def __call__(self, fields: Fields) -> dict[str, Any]:
        """Return the figures, the same on every rank."""
        u = fields.actual_velocity
        figures = {
            "epsilon": fields.materials.epsilon,
            "yields": fields.yields,
            "rigid_fraction": fields.rigid_fraction,
            "stagnant_fraction": self._elements.mean(stagnant(fields)),
            "probes": self._elements.frame.whole(
                self.probes(lambda sites: sites.velocity(u))
            ).tolist(),
            **self._boundaries(fields, u),
            "wall_shear_stress": {
                name: {"mean": wall.mean} | {k: v for k, (v, _) in extremes(wall, fields).items()}
                for name, wall in wall_stresses(fields).items()
            },
            **self._errors(fields),
        }
        if (duct := self.flow.duct) is not None:
            gradient = duct.pressure_gradient or 0.0
            figures["duct"] = {
                "flow_rate": self._elements.integrate(self._elements.values(u)[:, -1]),
                "pressure_gradient": gradient
                if duct.flow_rate is None
                else float(fields.multipliers[-1]),
            }
        if (measured := self.flow.measured) is not None:
            figures["fitted"] = vars(self.flow.fluid) | {"rms_error": measured.rms_error}
            if measured.nominal is not None:
                figures["fitted_nominal"] = dict(vars(measured.nominal))
        if self.flow.density is not None:
            figures["reynolds"] = reynolds(fields, densities_of(self.flow))
        return figures

    def _boundaries(self, fields: Fields, u: Array) -> dict[str, Any]:
        stokes, facets = self._stokes, self._stokes.facets
        summed = functools.partial(total, stokes.comm)
        velocity, frame = facets.velocity(u), self._elements.frame
        flux = facets.weights * np.vecdot(velocity, facets.normals)
        pressure = facets.sites.pressure(fields.p).reshape(facets.weights.shape)
        noise = 1e-13 * summed(np.vdot(facets.weights, np.linalg.norm(velocity, axis=2)))
        forces, conditions = facet_forces(fields), {p.name: p.condition for p in stokes.patches}
        figures: dict[str, Any] = {"flow_rate": {}, "mean_pressure": {}, "force": {}, "torque": {}}
        for name, chosen in stokes.boundary.groups.items():
            rate = float(summed(flux[chosen].sum()))
            figures["flow_rate"][name] = rate if abs(rate) > noise else 0.0
            mean = summed(np.vdot(facets.mean_weights(chosen), pressure[chosen]))
            figures["mean_pressure"][name] = float(mean)
            resultant = Forces(*(summed(part[chosen].sum(axis=0)) for part in forces))
            figures["force"][name] = frame.whole(resultant.force)[
                : 3 if frame.duct else frame.dim
            ].tolist()
            figures["torque"][name] = torque(resultant, conditions.get(name), frame)
        # In a plug the fluid's own pressure is not the normal stress, which is what a pump gives.
        inflows = [name for name, given in conditions.items() if isinstance(given, Inflow)]
        multipliers = dict(
            zip(stokes.loads.inlets[::-1], fields.multipliers[::-1].tolist(), strict=False)
        )
        figures["mean_pressure"] |= {n: multipliers.get(n, 0.0) + fields.ambient for n in inflows}
        return figures

    def _errors(self, fields: Fields) -> dict[str, float]:
        elements, exact = self._elements, self._exact
        if exact is None:
            return {}
        points, shape = elements.points().T, elements.weights.shape
        strain = np.tensordot(elements.mandel, exact.gradient(points), 2).reshape(-1, *shape)
        error = strain.swapaxes(0, 1) - elements.strain(fields.u)
        errors = {"error_h1": math.sqrt(elements.integrate(contract(error, error)))}
        if exact.pressure is not None:
            error = exact.pressure(points).reshape(shape) - elements.pressures(fields.p)
            errors["error_pressure_l2"] = math.sqrt(elements.integrate(error**2))
        return errors
