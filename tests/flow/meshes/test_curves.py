"""Round walls are round, and corners stay corners."""

import dataclasses

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import accel_flow
from accel_flow import Flow, Newtonian, Pressure, Symmetry, Velocity
from accel_flow.meshes.creases import creases_of, hinges_of
from accel_flow.meshes.curves import Simplices, bent, edges_of, offsets
from accel_flow.meshes.doubt import doubt_of
from accel_flow.meshes.grids import unit_box
from accel_flow.meshes.smoothing import true_shape
from accel_flow.meshes.surface import surface_of
from support import known_flows
from support.meshes import blocks_of, extruded, msh, pipe, revolved, shaken_pipe


def radii(mesh):
    """Return the distance from the z axis of points all over the boundary's facets."""
    places = np.random.default_rng(0).dirichlet(np.ones(mesh.dim), 5)
    points = Simplices(mesh, surface_of(mesh).facets).points(places)
    return np.hypot(points[..., 0], points[..., 1])


def test_facets_of_circles_are_bent_onto_them():
    found = radii(true_shape(known_flows.ring(0.5, 1, 4), True))
    assert np.minimum(abs(found - 0.5), abs(found - 1)).max() < 1e-5


def test_a_cylinder_keeps_its_flat_ends_and_gains_a_round_wall():
    mesh = true_shape(known_flows.pipe_3d(known_flows.MUD, 2).flow.mesh, True)
    wall = abs(surface_of(mesh).normals[:, 2]) < 0.5
    assert radii(mesh)[wall] == pytest.approx(0.05, rel=1e-4)
    assert abs(mesh.bends.offsets[:, 2]).max() < 1e-6


@pytest.mark.parametrize("cells", [(8, 3), (8, 3, 3)])
def test_a_shallow_kink_between_flat_sides_stays(cells):
    box = unit_box(cells)
    points = box.points.copy()
    points[:, 1] *= 1 + 0.3 * abs(points[:, 0] - 0.5)
    assert true_shape(accel_flow.Mesh(points, box.cells), True).bends is None


def off_the_wall(mesh, distance):
    """Return the mean of a distance over the middles of the wall's edges."""
    edges = edges_of(mesh, surface_of(mesh).facets[abs(surface_of(mesh).normals[:, 0]) < 0.99])
    return abs(distance(*(mesh.points[edges].mean(axis=1) + offsets(mesh, *edges.T)).T)).mean()


def taper(degrees, start=1, end=1.5):
    return lambda x: 0.5 + np.tan(np.radians(degrees)) * (end - np.clip(x, start, end))


@given(st.floats(10, 55), st.integers(3, 5), st.integers(1, 3), st.integers(0, 999))
def test_a_cone_meets_its_pipes_in_ridges(degrees, rings, rows, seed):
    radius = taper(degrees, 1, 1 + rows / 6)
    flat = revolved(shaken_pipe(2.5, 15, rings, seed, keep=(6, 6 + rows)), radius)
    before, after = (
        off_the_wall(mesh, lambda x, y, z: np.hypot(y, z) - radius(x))
        for mesh in (flat, true_shape(flat, True))
    )
    assert after < before / 40


@given(st.floats(0.15, 0.7), st.integers(3, 5), st.integers(0, 999))
def test_a_mitre_keeps_its_ridge_which_fades_out_at_the_sides(slope, rings, seed):
    straight = shaken_pipe(2, 12, rings, seed, keep=[6])
    points = straight.points + np.outer(slope * abs(straight.points[:, 0] - 1), (0, 1, 0))
    flat = accel_flow.Mesh(points, straight.cells)
    before, after = (
        off_the_wall(mesh, lambda x, y, z: np.hypot(y - slope * abs(x - 1), z) - 0.5)
        for mesh in (flat, true_shape(flat, True))
    )
    assert after < before / 15


@given(st.floats(0, 0.2), st.floats(0.4, 1), st.integers(2, 5), st.integers(0, 999), st.booleans())
def test_a_smooth_throat_has_no_ridges(depth, width, rings, seed, is_shaken):
    straight = shaken_pipe(3, 18, rings, seed) if is_shaken else pipe(3, 18, rings)
    mesh = revolved(straight, lambda x: 0.5 - depth * np.exp(-(((x - 1.5) / width) ** 2)))
    hinges = hinges_of(surface_of(mesh))
    ends = hinges.of(hinges.skin.facets)[creases_of(mesh.points, hinges).ridges, 0, :2]
    assert set(mesh.points[ends, 0].ravel()) == {0, 3}


@pytest.mark.parametrize("is_arc", [False, True])
@pytest.mark.parametrize("depth", [-0.1, 0.1])
def test_a_band_of_three_facets_is_doubted_as_it_may_be_straight_or_an_arc(depth, is_arc):
    def radius(x):
        arc = 9 / 8 * (1 - ((x - 1.75) / 0.75) ** 2).clip(0)
        return 0.5 + depth * (arc if is_arc else np.interp(x, [1, 1.5, 2, 2.5], [0, 1, 1, 0]))

    shape = true_shape(revolved(pipe(3.5, 7, 3), radius), True)
    doubt = doubt_of(shape, True).of_cells(shape, False)[:, 1].sum()
    lost = np.pi * 3.5 * off_the_wall(shape, lambda x, y, z: np.hypot(y, z) - radius(x))
    assert lost < 2 * doubt
    assert (lost > doubt / 10) == is_arc


@given(st.floats(-2, 3), st.integers(2, 6), st.integers(4, 9), st.sampled_from([0, 20]))
def test_long_and_short_cells_make_and_hide_no_ridges(digits, rings, layers, degrees):
    step = 10**digits
    slope = np.tan(np.radians(degrees)) * (0.02 < step < 1)
    radius = lambda x: 0.5 + slope * np.clip(x - 2 * step, 0, step)  # noqa: E731
    mesh = true_shape(revolved(pipe(layers * step, layers, rings), radius), True)
    assert off_the_wall(mesh, lambda x, y, z: np.hypot(y, z) - radius(x)) < 1e-3 / rings**2


@pytest.mark.parametrize("side", [0.4, 0.8, 1.6])
@pytest.mark.parametrize("layers", [1, 4, 9])
def test_a_fillet_of_two_facets_is_an_arc_in_3d_too(layers, side):
    arc = 0.5 * np.exp(1j * np.pi / 4 * np.arange(3)) + (1 + 1j) * side
    outline = np.outer(1j ** np.arange(4), [*arc, arc[-1] - side]).ravel()
    fan = [(k, (k + 1) % 16, 16) for k in range(16)]
    section = np.c_[np.r_[outline.real, 0], np.r_[outline.imag, 0]]
    mesh = true_shape(extruded(section, np.sort(fan), 2, layers), True)

    def distance(x, y, z):
        return np.hypot((abs(y) - side).clip(0), (abs(z) - side).clip(0)) - 0.5

    assert off_the_wall(mesh, distance) < 1e-3


@pytest.mark.parametrize("sides", [5, 6, 8, 9])
def test_a_polygon_of_under_ten_equal_sides_stays(sides):
    for turn in np.linspace(0, 1, 20):
        corners = np.exp(1j * (turn + 2 * np.pi * np.arange(sides) / sides))
        fan = [(k, (k + 1) % sides, sides) for k in range(sides)]
        mesh = accel_flow.Mesh([*np.c_[corners.real, corners.imag], (0, 0)], fan)
        assert true_shape(mesh, True).bends is None


@pytest.mark.slow
def test_a_conical_die_in_3d_flows_as_its_axisymmetric_twin():
    radius, water = taper(25), Newtonian(viscosity=1)
    sides = {"inlet": Pressure(1), "outlet": Pressure(0)}
    outline = [(0, 0), (2.5, 0), *((x, radius(x)) for x in (2.5, 1.5, 1, 0))]
    section = accel_flow.polygon(outline, ["axis", "outlet", "wall", "wall", "wall", "inlet"])
    twin = Flow(section, water, sides | {"wall": Velocity((0, 0))}, axisymmetric=True)
    expected = accel_flow.solve(twin, accuracy=1e-4).quantities["flow_rate"]["outlet"]
    solid = Flow(revolved(pipe(2.5, 5, 2), radius), water, sides | {"default": Velocity((0, 0, 0))})
    found = accel_flow.solve(solid, accuracy=1e-2).quantities
    assert abs(found["flow_rate"]["outlet"] - expected) < found["errors"]["flow_rate"]["outlet"]
    assert found["errors"]["wall_shear_stress"]["default"]["greatest"] == np.inf


def wall(*points):
    """Return a fan of triangles from above, whose lower side runs through these points."""
    count = len(points)
    return accel_flow.Mesh([*points, (0, 9)], [(i, i + 1, count) for i in range(count - 1)])


@pytest.mark.parametrize("turn", [1, np.pi / 2])
@pytest.mark.parametrize("facets", [2, 3, 5])
def test_a_fillet_between_flat_sides_is_an_arc(facets, turn):
    angles = np.linspace(0, turn, facets + 1)
    arc = np.c_[np.sin(angles), 1 - np.cos(angles)]
    onward = arc[-1] + np.outer([0.4, 0.8], [np.cos(turn), np.sin(turn)])
    mesh = true_shape(wall((-0.8, 0), (-0.4, 0), *arc, *onward), True)
    middles = mesh.points[mesh.bends.edges].mean(axis=1) + mesh.bends.offsets
    assert np.linalg.norm(middles - (0, 1), axis=1) == pytest.approx([1] * facets)


def test_a_rib_with_straight_sides_is_not_rounded():
    rib = wall((-4, 0), (-3, 0), (-2, 0), (-1, 0.5), (1, 0.5), (2, 0), (3, 0), (4, 0))
    assert true_shape(rib, True).bends is None


def test_a_cell_too_thin_for_its_curve_is_curved_less():
    mesh = accel_flow.Mesh([[0, 0], [1, 0], [0.5, 0.1]], [[0, 1, 2]])
    curved, flattened = bent(mesh, np.array([[0, 1]]), np.array([[0, 0.2]]))
    assert (flattened, 0 < curved.bends.offsets[0, 1] < 0.05) == (1, True)


@pytest.mark.parametrize("dim", [2, 3])
def test_a_second_order_file_is_solved_on_its_curved_cells(dim, engine, tmp_path):
    known = known_flows.sphere() if dim == 2 else known_flows.pipe_3d(known_flows.MUD, 3, across=3)
    shape = true_shape(known.flow.mesh, True)
    pairs = np.array([(0, 1), (1, 2), (2, 0), (3, 0), (3, 2), (3, 1)][: 3 * (dim - 1)])  # Gmsh's
    edges = edges_of(shape, shape.cells)
    number = {tuple(edge): len(shape.points) + i for i, edge in enumerate(edges)}
    middles = [[number[tuple(sorted(edge))] for edge in cell[pairs]] for cell in shape.cells]
    points = np.vstack([shape.points, shape.points[edges].mean(axis=1) + offsets(shape, *edges.T)])
    blocks, names = blocks_of(shape)
    blocks[-1] = dim, np.c_[shape.cells, middles], [1]
    (tmp_path / "m.msh").write_bytes(msh(points, blocks, names))
    mesh = accel_flow.read_mesh(tmp_path / "m.msh")
    straight, curved = (
        known.error(
            accel_flow.solve(dataclasses.replace(known.flow, mesh=m), engine=engine).quantities
        )
        for m in (known.flow.mesh, mesh)
    )
    assert curved < straight / 8


def test_curved_cells_turn_rigidly_and_are_sampled_up_to_the_wall():
    mesh = true_shape(known_flows.ring(0.5, 1, 3), True)
    flow = Flow(mesh, Newtonian(viscosity=1), {"inner": Velocity(("-y", "x")), "outer": Symmetry()})
    angles = np.linspace(0, 6, 50)
    points = np.c_[np.cos(angles), np.sin(angles)]
    found = accel_flow.solve(flow).sample(points)
    assert found["velocity"] == pytest.approx(points[:, ::-1] * (-1, 1), abs=1e-7)
    assert found["shear_rate"].max() < 1e-6
