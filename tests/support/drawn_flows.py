"""Flows drawn at random from families, on coarse meshes, and their answers from far finer ones."""

import dataclasses

import numpy as np

import accel_flow as af
from accel_flow import Duct, Flow, Inflow, Pressure, Rotation, Slip, Symmetry, Velocity
from accel_flow.meshes.mesh import straightened
from accel_flow.meshes.mmg import RemeshError
from accel_flow.meshes.remeshing import remesh, shaped
from accel_flow.meshes.smoothing import true_shape
from accel_flow.meshes.splitting import quartered
from accel_flow.model.rheology import yield_stress
from accel_flow.results.numbers import flattened
from support import known_flows
from support.meshes import channel

WALL = Velocity((0, 0))


def fluid(rng, stress=1.0):
    """Return one of the laws. Half of them have this yield stress."""
    index = rng.uniform(0.4, 0.9)
    return [
        af.Newtonian(viscosity=1),
        af.PowerLaw(consistency=1, flow_index=index),
        af.Bingham(yield_stress=stress, viscosity=1),
        af.HerschelBulkley(yield_stress=stress, consistency=1, flow_index=index),
    ][rng.integers(4)]


def unstructured(points, sides, size):
    flat = af.polygon(points, sides)
    return remesh(flat, np.tile(np.eye(2) / size**2, (len(flat.points), 1, 1)))


def pipe(rng):
    inner = rng.choice([0, rng.uniform(0.3, 2)])
    mesh = known_flows.rectangle(2, inner, inner + 1, rng.integers(4, 9), rng.integers(99))
    inlet = Pressure(4 * rng.uniform(1.4, 4)) if rng.random() < 0.5 else Inflow(rng.uniform(1, 9))
    ends = {"inlet": inlet, "outlet": Pressure(0), "default": WALL}
    return Flow(mesh, fluid(rng), ends, axisymmetric=True)


def box_duct(rng):
    mesh = channel(rng.uniform(1, 3), 1, rng.integers(4, 10, 2))
    return Flow(mesh, fluid(rng), {}, duct=Duct(pressure_gradient=rng.uniform(5, 15)))


def polygon_duct(rng):
    count = rng.integers(3, 8)
    turns = 2 * np.pi * (np.arange(count) + rng.uniform(-0.2, 0.2, count)) / count
    points = rng.uniform(0.6, 1.3, (count, 1)) * np.column_stack([np.cos(turns), np.sin(turns)])
    mesh = unstructured(points, None, rng.uniform(0.15, 0.3))
    return Flow(mesh, fluid(rng), {}, duct=Duct(flow_rate=rng.uniform(0.1, 2)))


def annulus(rng):
    mesh = af.annulus(2, rng.uniform(0.6, 1.5), rng.uniform(0, 0.9))
    return Flow(mesh, fluid(rng), {}, duct=Duct(flow_rate=rng.uniform(0.1, 2)))


def turning_pipe(rng):
    mesh = af.annulus(2, rng.uniform(0.8, 1.4), rng.uniform(0, 0.7))
    density = rng.uniform(5, 40) if rng.random() < 0.6 else None
    walls = {"inner": Rotation(rng.uniform(0.3, 3))}
    return Flow(mesh, fluid(rng), walls, duct=Duct(flow_rate=rng.uniform(0.3, 2)), density=density)


def layers(rng):
    mesh, rows = channel(2, 1, (rng.integers(5, 10), 8)), rng.integers(2, 6)
    lower = mesh.points[mesh.cells, 1].max(axis=1) < rows / 8 + 1e-9
    return Flow(
        dataclasses.replace(mesh, regions={"lower": lower}), fluid(rng), {},
        regions={"lower": af.Newtonian(viscosity=10 ** rng.uniform(-1.3, 1))},
        duct=Duct(pressure_gradient=rng.uniform(5, 12)),
    )  # fmt: skip


def slipping_duct(rng):
    slip = Slip(friction=rng.uniform(1, 10), yield_stress=rng.choice([0, rng.uniform(0.5, 2)]))
    mesh = unstructured(
        [(0, 0), (2, 0), (rng.uniform(1, 2), 1), (0, 1)], None, rng.uniform(0.15, 0.3)
    )
    walls = {"wall": Velocity((0, 0), slip=slip)}
    return Flow(mesh, fluid(rng), walls, duct=Duct(pressure_gradient=rng.uniform(6, 12)))


def contraction(rng):
    radius, start = rng.uniform(0.35, 0.7), rng.uniform(0.8, 1.5)
    points = [(0, 0), (3, 0), (3, radius), (1.5, radius), (start, 1), (0, 1)]
    mesh = unstructured(
        points, ["axis", "out", "wall", "wall", "wall", "in"], rng.uniform(0.13, 0.22)
    )
    slip = Slip(friction=rng.uniform(5, 30)) if rng.random() < 0.3 else None
    inlet = Inflow(rng.uniform(0.2, 1)) if rng.random() < 0.5 else Pressure(rng.uniform(25, 60))
    sides = {
        "in": inlet,
        "out": Pressure(0),
        "wall": Velocity((0, 0), slip=slip),
        "axis": Symmetry(),
    }
    return Flow(mesh, fluid(rng), sides, axisymmetric=bool(rng.integers(2)))


def branch(rng):
    width = rng.uniform(0.3, 0.7)
    points = [(0, 0), (3, 0), (3, 1), (1 + width, 1), (1 + width, 2), (1, 2), (1, 1), (0, 1)]
    names = ["wall", "out", "wall", "wall", "tap", "wall", "wall", "in"]
    sides = {
        "in": Pressure(rng.uniform(20, 40)),
        "out": Pressure(0),
        "tap": Pressure(0),
        "wall": WALL,
    }
    return Flow(unstructured(points, names, rng.uniform(0.13, 0.2)), fluid(rng), sides)


def step_with_inertia(rng):
    height = rng.uniform(0.3, 0.6)
    points = [(0, height), (1, height), (1, 0), (5, 0), (5, 1), (0, 1)]
    mesh = unstructured(points, ["wall"] * 3 + ["out", "wall", "in"], rng.uniform(0.13, 0.2))
    inlet = Velocity((f"{4 / (1 - height) ** 2}*(y-{height})*(1-y)", 0))
    sides = {"in": inlet, "out": Pressure(0), "wall": WALL}
    return Flow(mesh, fluid(rng, 0.5), sides, density=rng.uniform(10, 80))


def moving_body(rng):
    mesh = known_flows.ring(1.0, rng.uniform(2, 4), rng.integers(4, 7), rng.integers(99), np.pi)
    sides = {"inner": Velocity((1, 0)), "outer": WALL, "default": Symmetry()}
    density = rng.uniform(1, 10) if rng.random() < 0.3 else None
    axisymmetric = bool(rng.integers(2))
    return Flow(
        true_shape(mesh, True), fluid(rng, 3.0), sides, axisymmetric=axisymmetric, density=density
    )


def journal(rng):
    mesh = af.annulus(2, rng.uniform(0.6, 1.4), rng.uniform(0.1, 0.7))
    return Flow(mesh, fluid(rng), {"inner": Rotation(rng.uniform(0.5, 3)), "outer": WALL})


def spinning_ball(rng):
    mesh = known_flows.ring(1.0, rng.uniform(1.6, 2.5), rng.integers(3, 6), rng.integers(99), np.pi)
    sides = {"inner": Rotation(rng.uniform(0.5, 2)), "outer": WALL}
    return Flow(
        true_shape(mesh, True), fluid(rng), sides, axisymmetric=True, density=rng.uniform(0, 15)
    )


def buoyant_box(rng):
    mesh = channel(1, 1, (rng.integers(6, 12),) * 2)
    force = (0, f"{rng.uniform(60, 150)}*(x-0.5)+{rng.uniform(0, 30)}*x*y")
    return Flow(mesh, fluid(rng), {"default": WALL}, body_force=force)


FAMILIES = [
    pipe, box_duct, polygon_duct, annulus, turning_pipe, layers, slipping_duct, contraction, branch,
    step_with_inertia, moving_body, journal, spinning_ball, buoyant_box,
]  # fmt: skip


def drawn(number):
    """Return a name, and a flow with two probes."""
    rng, family = np.random.default_rng(number), FAMILIES[number % len(FAMILIES)]
    flow = family(rng)
    corners = flow.mesh.points[rng.choice(flow.mesh.cells, 2)]
    probes = np.vecdot(corners, rng.dirichlet([3, 3, 3], 2)[..., None], axis=1)
    name = f"{family.__name__.replace('_', ' ')} {number}, {type(flow.fluid).__name__}"
    return name, dataclasses.replace(flow, probes=probes.tolist(), round_walls=False)


def on_finer_mesh(flow, accuracy, most_unknowns):
    """Return the quantities on an adapted mesh whose cells have each been cut into 16."""
    solution = af.solve(flow, accuracy=accuracy, max_unknowns=most_unknowns, raise_on_failure=False)
    flat, epsilon = solution._operator._stage.flat, solution.quantities["epsilon"] / 4
    flat = flat or straightened(flow.mesh)
    try:
        meshes = [shaped(flat := quartered(flat), flow.mesh) for _ in range(2)]
    except RemeshError:  # Its thinnest cells fold at a curved wall; the given ones do not.
        flat = straightened(flow.mesh)
        meshes = [shaped(flat := quartered(flat), flow.mesh) for _ in range(3)]
    for mesh in meshes:
        finer = dataclasses.replace(flow, mesh=mesh, epsilon=epsilon)
        solution = af.solve(finer, start=solution, estimate_error=False)
    return solution.quantities


def estimates_over_errors(number, most_unknowns=10_000):
    """Return a drawn flow's name, and each number's estimated over its true error, by its key.

    Errors at the level of rounding or of the creep in a plug are left out, and so is a stress
    that is said to have no bound.
    """
    name, flow = drawn(number)
    given = af.solve(flow).quantities
    accuracy = max(given["estimated_error"] / 100, 1e-7)
    truth = flattened(on_finer_mesh(flow, accuracy, most_unknowns))
    values, errors, ratios = flattened(given), flattened(given["errors"]), {}
    for key, value in values.items():
        size = max(abs(other) for own, other in truth.items() if own[0] == key[0])
        least = 10 * given["epsilon"] if key[0] == "probes" and yield_stress(flow.fluid) else 1e-12
        if (error := abs(value - truth[key])) > max(1e-9 * size, least) and errors[key] < np.inf:
            ratios[key] = errors[key] / error
    return name, ratios


def drilling_annulus(number):
    """Return an annulus of ordinary size and mud, with its pipe still and with it turning."""
    rng = np.random.default_rng([1, number])
    hole = 0.0254 * rng.choice([6.125, 8.5, 9.875, 12.25])
    pipe_size = hole * rng.uniform(0.45, 0.7)
    mud = af.HerschelBulkley(
        yield_stress=rng.uniform(2, 12), consistency=10 ** rng.uniform(-1, 0),
        flow_index=rng.uniform(0.5, 0.8),
    )  # fmt: skip
    still = Flow(
        af.annulus(hole, pipe_size, rng.uniform(0, 0.8)), mud, {}, accuracy=1e-3,
        duct=Duct(flow_rate=rng.uniform(0.3, 1.1) * np.pi / 4 * (hole**2 - pipe_size**2)),
        density=rng.uniform(1050, 1800),
    )  # fmt: skip
    turning = {"inner": Rotation(rng.uniform(40, 150) * np.pi / 30)}
    return still, dataclasses.replace(still, boundaries=turning)
