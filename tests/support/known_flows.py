"""Flows whose answers are known, on coarse unstructured meshes."""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import integrate, optimize, spatial

import accel_flow
from accel_flow import Bingham, Flow, HerschelBulkley, Mesh, Newtonian, Pressure, Symmetry, Velocity
from accel_flow.meshes.surface import surface_of
from support.processes import ROOT

MUD = Bingham(yield_stress=10.0, viscosity=0.03)
PASTE = HerschelBulkley(yield_stress=10.0, consistency=2.0, flow_index=0.5)


class Known(NamedTuple):
    """A flow, how to read one number off its quantities, and that number's true value."""

    flow: Flow
    read: Callable
    value: float
    rigid_fraction: float | None = None

    def error(self, quantities):
        return abs(self.read(quantities) / self.value - 1)


def outflow(quantities):
    return quantities["flow_rate"]["outlet"]


def scattered(outline, inside, size, seed):
    """Triangulate points on an outline, with shaken ones inside it. `inside(x)` is a depth."""
    rng, low, high = np.random.default_rng(seed), outline.min(axis=0), outline.max(axis=0)
    x, y = np.meshgrid(*(np.arange(a, b + size, size) for a, b in zip(low, high, strict=True)))
    x[::2] += size / 2
    points = np.column_stack([x.ravel(), y.ravel()]) + size * rng.uniform(-0.22, 0.22, (x.size, 2))
    points = np.vstack([outline, points[inside(points) > 0.55 * size]])
    cells = spatial.Delaunay(points).simplices
    corners = points[cells]
    areas = abs(np.linalg.det(corners[:, 1:] - corners[:, :1]))
    return points, cells[(inside(corners.mean(axis=1)) > 0) & (areas > 1e-6 * size**2)]


def named(points, cells, **tests):
    """Give each boundary facet the first name whose test its centre passes."""
    facets, groups = surface_of(Mesh(points, cells)).facets, {}
    for name, test in tests.items():
        chosen = test(points[facets].mean(axis=1))
        groups[name], facets = facets[chosen], facets[~chosen]
    return Mesh(points, cells, groups)


def line(start, end, size):
    count = max(round(np.linalg.norm(np.subtract(end, start)) / size), 1)
    return np.linspace(start, end, count, endpoint=False)


def arc(radius, size, turn=2 * np.pi):
    angles = np.linspace(0, turn, 2 * round(turn * radius / size / 2) + 1)
    points = radius * np.column_stack([np.cos(angles), np.sin(angles).round(14)])
    return points[:-1] if turn == 2 * np.pi else points


def rectangle(length, low, high, across, seed=0):
    size, corners = (high - low) / across, [(0, low), (length, low), (length, high), (0, high)]
    outline = np.vstack([line(corners[i - 1], corners[i], size) for i in range(4)])

    def depth(x):
        return np.minimum(x - (0, low), (length, high) - x).min(axis=1)

    return named(
        *scattered(outline, depth, size, seed),
        inlet=lambda x: x[:, 0] < 1e-9,
        outlet=lambda x: x[:, 0] > length - 1e-9,
    )


def ring(inner, outer, across, seed=0, turn=2 * np.pi):
    size = (outer - inner) / across
    outline = [arc(inner, min(size, inner / 4), turn), arc(outer, size, turn)]
    if turn < 2 * np.pi:
        outline += [line((s * inner, 0), (s * outer, 0), size)[1:] for s in (1, -1)]

    def depth(x):
        radius = np.linalg.norm(x, axis=1)
        radial = np.minimum(radius - inner, outer - radius)
        return radial if turn == 2 * np.pi else np.minimum(radial, x[:, 1])

    return named(
        *scattered(np.vstack(outline), depth, size, seed),
        inner=lambda x: np.linalg.norm(x, axis=1) < inner,
        outer=lambda x: np.linalg.norm(x, axis=1) > outer - size / 4,
    )


def extruded(points, cells, length, layers):
    """Sweep triangles along z. Cutting each prism by its vertices' numbers makes them all fit."""
    a, b, c = np.sort(cells, axis=1).T
    count, pieces = len(points), []
    for low, high in ((k * count, (k + 1) * count) for k in range(layers)):
        pieces += [
            (a + low, b + low, c + low, c + high),
            (a + low, b + low, b + high, c + high),
            (a + low, a + high, b + high, c + high),
        ]
    heights = np.linspace(0, length, layers + 1).repeat(count)
    return named(
        np.column_stack([np.tile(points, (layers + 1, 1)), heights]),
        np.vstack([np.column_stack(piece) for piece in pieces]),
        inlet=lambda x: x[:, 2] < 1e-9,
        outlet=lambda x: x[:, 2] > length - 1e-9,
    )


def shear_rate(fluid, stress):
    excess = max(abs(stress) - fluid.yield_stress, 0)
    if isinstance(fluid, Bingham):
        return np.sign(stress) * excess / fluid.viscosity
    return np.sign(stress) * (excess / fluid.consistency) ** (1 / fluid.flow_index)


def duct_flow(fluid, gradient, inner, outer):
    """Return the flow rate of a pipe or a concentric annulus, by quadrature across it."""

    def moment(neutral, power):
        half = fluid.yield_stress / gradient
        edges = np.hypot(half, neutral) + np.array([-half, half])

        def integrand(r):
            return shear_rate(fluid, gradient / 2 * (r - neutral**2 / r)) * r**power

        parts = [(inner, edges[0])] * bool(inner) + [(edges[1], outer)]
        return sum(integrate.quad(integrand, *np.clip(p, inner, outer), epsabs=0)[0] for p in parts)

    neutral = optimize.brentq(moment, inner, outer, args=(0,), xtol=1e-15) if inner else 0
    return np.pi * moment(neutral, 2)


def driven(mesh, fluid, drop, **settings):
    walls = Velocity((0,) * mesh.dim)
    conditions = {"inlet": Pressure(drop), "outlet": Pressure(0), "default": walls}
    return Flow(mesh, fluid, conditions, **settings)


def duct(fluid, load, inner=0.0, across=8, seed=0):
    """An axisymmetric pipe or annulus, at `load` times the threshold."""
    outer, length = inner + 0.05, 0.1
    gradient = load * 2 * fluid.yield_stress / (outer - inner)
    mesh = rectangle(length, inner, outer, across, seed)
    flow = driven(mesh, fluid, gradient * length, axisymmetric=True)
    rigid = None if inner else load**-2
    return Known(flow, outflow, duct_flow(fluid, gradient, inner, outer), rigid)


def pipe_3d(fluid, load, across=4, seed=0):
    radius, size = 0.05, 0.05 / across
    section = scattered(arc(radius, size), lambda x: radius - np.hypot(*x.T), size, seed)
    gradient = load * 2 * fluid.yield_stress / radius
    flow = driven(extruded(*section, 2 * size, 2), fluid, gradient * 2 * size)
    return Known(flow, outflow, duct_flow(fluid, gradient, 0, radius), load**-2)


def couette(yield_radius=0.8, across=5, seed=0):
    """A bob of radius 0.5 that turns in a cup of radius 1; after Reiner and Riwlin."""
    fluid, stress = Bingham(yield_stress=1.0, viscosity=1.0), (yield_radius / 0.5) ** 2
    speed = 0.5 * ((stress - 1) / 2 - np.log(yield_radius / 0.5))
    mesh = ring(0.5, 1.0, across, seed)
    # The force on half of the bob gives its torque.
    bob = mesh.groups["inner"]
    upper = mesh.points[bob].mean(axis=1)[:, 1] > 0
    mesh = dataclasses.replace(mesh, groups={**mesh.groups, "upper": bob[upper]})
    ends = np.ptp(mesh.points[bob[upper], 0])
    turning = Velocity((f"-{2 * speed}*y", f"{2 * speed}*x"))
    flow = Flow(mesh, fluid, {"inner": turning, "outer": Velocity((0, 0))})
    return Known(
        flow, lambda q: q["force"]["upper"][0], stress * ends, (1 - yield_radius**2) / 0.75
    )


def sphere(across=8, seed=0):
    """A sphere that moves inside a resting one of three times its radius."""
    k = 1 / 3
    factor = (1 - k**5) / (1 - 9 * k / 4 + 5 * k**3 / 2 - 9 * k**5 / 4 + k**6)
    conditions = {"inner": Velocity((1, 0)), "outer": Velocity((0, 0)), "default": Symmetry()}
    mesh = ring(1.0, 3.0, across, seed, np.pi)
    flow = Flow(mesh, Newtonian(viscosity=1.0), conditions, axisymmetric=True)
    return Known(flow, lambda q: q["force"]["inner"][0], -6 * np.pi * factor)


def example(name, read, value):
    return Known(accel_flow.read_case(ROOT / "docs" / "examples" / f"{name}.toml"), read, value)


PLANE = {
    **{f"Bingham pipe at {load}": lambda load=load: duct(MUD, load) for load in (1.02, 1.1, 2)},
    **{f"HB pipe at {load}": lambda load=load: duct(PASTE, load, seed=1) for load in (1.1, 2)},
    **{f"Bingham annulus at {x}": lambda x=x: duct(MUD, x, 0.06, 12, 2) for x in (1.1, 2)},
    **{f"HB annulus at {x}": lambda x=x: duct(PASTE, x, 0.06, 12, 3) for x in (1.02, 1.1, 2)},
    "Couette": couette,
    "sphere": sphere,
    # These two have no closed form. Their values are from far finer meshes.
    "cylinder": lambda: example("cylinder", lambda q: q["force"]["cylinder"][0], 164.384),
    "die": lambda: example("die", outflow, 1.102198e-5),
}
SOLID = {
    "3D Bingham pipe at 2": lambda: pipe_3d(MUD, 2),
    "3D HB pipe at 1.3": lambda: pipe_3d(PASTE, 1.3, 5, 1),
}
