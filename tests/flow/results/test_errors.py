"""Each number's error is honest, whether it comes of the mesh or of the shape."""

import dataclasses

import numpy as np
import pytest
from scipy.integrate import cumulative_trapezoid
from scipy.optimize import brentq
from scipy.spatial import ConvexHull, Delaunay

import accel
import accel_flow as af
from accel_flow import Duct, Flow, Mesh, Pressure, Rotation, Symmetry, Velocity
from accel_flow.meshes.rings import Circles
from accel_flow.meshes.splitting import quartered
from accel_flow.results.numbers import flattened
from support import drawn_flows
from support.known_flows import arc, rectangle, ring, scattered
from support.meshes import channel, pipe, quarter_pipe

WATER, WALL, PUSHED = af.Newtonian(viscosity=1), Velocity((0, 0)), Duct(pressure_gradient=1)


def said(found, words):
    return [notice for notice in found["notices"] if words in notice]


@pytest.mark.parametrize("number", [0, 1, 2, 5, 6, 7, 8, 9, 10, 13, 46])
def test_each_number_of_a_drawn_flow_is_within_twice_its_error(number):
    ratios = [*drawn_flows.estimates_over_errors(number, most_unknowns=2500)[1].values()]
    assert min(ratios) >= 0.5
    assert np.median(ratios) < 30


def test_the_errors_are_shaped_like_the_quantities_on_either_engine(engine):
    flow = drawn_flows.drawn(4)[1]
    found, other = (af.solve(flow, engine=own).quantities for own in (engine, "skfem"))
    assert flattened(found["errors"]).keys() == flattened(found).keys()
    assert flattened(found["errors"]) == pytest.approx(flattened(other["errors"]), 0.02, 1e-12)
    assert found["errors"]["duct"]["flow_rate"] == 0 < found["errors"]["torque"]["inner"]


def test_picards_iteration_has_the_errors_of_newtons():
    flow = drawn_flows.drawn(1)[1]
    one, other = (af.solve(flow, iteration=own).quantities for own in ("picard", "newton"))
    assert one["errors"]["duct"] == pytest.approx(other["errors"]["duct"], rel=0.1)


@pytest.mark.parametrize("halvings", [2, 3])
def test_a_stress_that_is_smooth_by_luck_still_has_its_error(halvings):
    mesh = Mesh([(0, 0), (1, 0), (0.5, 0.75**0.5)], [(0, 1, 2)])
    for _ in range(halvings):
        mesh = quartered(mesh)
    found = af.solve(Flow(mesh, WATER, {}, duct=PUSHED)).quantities
    error = abs(found["duct"]["flow_rate"] - 3**0.5 / 320)
    assert error < found["errors"]["duct"]["flow_rate"] < 5 * error


def test_a_branch_that_the_mesh_stalls_is_named():
    points = [(0, 0), (4, 0), (4, 1), (2.2, 1), (2.2, 2), (2, 2), (2, 1), (0, 1)]
    names = ["wall", "out", "wall", "wall", "tap", "wall", "wall", "in"]
    sides = {"in": Pressure(24), "out": Pressure(0), "tap": Pressure(0), "wall": WALL}
    mesh = drawn_flows.unstructured(points, names, 0.2)
    found = af.solve(Flow(mesh, af.Bingham(yield_stress=1, viscosity=1), sides)).quantities
    assert abs(found["flow_rate"]["tap"] - 1.9e-4) < 2 * found["errors"]["flow_rate"]["tap"]
    assert said(found, "Far less certain than the rest: the flow rate through tap")


@pytest.mark.parametrize("size", [0.25, 0.15])
def test_the_facets_of_an_interface_count(size):
    def depth(x):
        return np.minimum(1 - np.hypot(*x.T), np.abs(np.hypot(*x.T) - 0.5) + 1e-9)

    points, cells = scattered(np.vstack([arc(1, size), arc(0.5, size)]), depth, size, 0)
    mesh = Mesh(points, cells, regions={"core": (np.hypot(*points[cells].T) < 0.501).all(axis=0)})
    gel, thin = af.Bingham(yield_stress=5, viscosity=1), af.Newtonian(viscosity=1e-3)
    found = af.solve(Flow(mesh, gel, {}, duct=PUSHED, regions={"core": thin})).quantities
    error = abs(found["duct"]["flow_rate"] / (np.pi * 0.5**4 / 8e-3) - 1)
    assert error / 1.5 < found["estimated_error"] < 3 * error
    assert said(found, "interfaces")


@pytest.mark.parametrize(("width", "count"), [(4, 38), (3, 28), (2, 20), (1.5, 30)])
def test_no_accuracy_is_claimed_below_the_guess_at_a_wall(width, count):
    turns = np.linspace(0, 2 * np.pi, 2001)
    curve = np.column_stack([width * np.cos(turns), np.sin(turns)])
    along = np.r_[0, np.linalg.norm(np.diff(curve, axis=0), axis=1).cumsum()]
    turns = np.interp(np.arange(count) / count * along[-1], along, turns)
    outline = np.column_stack([width * np.cos(turns), np.sin(turns)])
    points = np.vstack([outline, 0.5 * outline[::2], [(0, 0)]])
    flow = Flow(Mesh(points, Delaunay(points).simplices), WATER, {}, duct=PUSHED)
    solution = af.solve(flow, accuracy=1e-6, raise_on_failure=False)
    found, exact = solution.quantities, np.pi * width**3 / 4 / (width**2 + 1)
    assert "a finer or a second-order mesh is needed" in solution.result.message
    assert abs(found["duct"]["flow_rate"] / exact - 1) < 2 * found["estimated_error"] < 0.03


def test_nor_is_it_in_3d():
    steps = np.arange(40) + 0.5
    height, turn = 1 - steps / 20, np.pi * (1 + 5**0.5) * steps
    ball = np.column_stack([np.cos(turn), np.sin(turn)]) * np.sqrt(1 - height**2)[:, None]
    ball = np.column_stack([ball, height])
    faces = np.sort(ConvexHull(ball).simplices, axis=1)
    prisms = np.vstack([np.hstack([faces, faces + 40]) + 40 * layer for layer in range(2)])
    cells = np.vstack([prisms[:, first : first + 4] for first in range(3)])
    mesh = Mesh(np.vstack([radius * ball for radius in (1, 1.4, 2)]), cells, {"ball": faces})
    flow = Flow(mesh, WATER, {"ball": Rotation(1), "default": Velocity((0, 0, 0))})
    solution = af.solve(flow, accuracy=1e-4, raise_on_failure=False)
    found, exact = solution.quantities, -8 * np.pi / (1 - 1 / 8)
    assert "a finer or a second-order mesh is needed" in solution.result.message
    assert abs(found["torque"]["ball"][2] - exact) < 2 * found["errors"]["torque"]["ball"][2]


def test_a_blind_pocket_that_changes_no_result_is_not_refined():
    points = [(0, 0), (3, 0), (3, 1), (2, 1), (2, 5), (1, 5), (1, 1), (0, 1)]
    mesh = drawn_flows.unstructured(points, ["wall", "out", *["wall"] * 5, "in"], 0.3)
    sides = {"in": Pressure(1), "out": Pressure(0), "wall": WALL}
    solution = af.solve(Flow(mesh, WATER, sides), accuracy=2e-3)
    before, after = (
        own.points[own.cells, 1].mean(axis=1) for own in (mesh, solution._operator.flow.mesh)
    )
    assert (after < 1.5).sum() > 3 * (before < 1.5).sum()
    assert (after > 3).sum() < (before > 3).sum()


def test_a_pipe_that_is_cut_at_its_mirrors_is_rounded_up_to_them():
    sides = {"inlet": Pressure(8), "outlet": Pressure(0), "mirror": Symmetry()}
    flow = Flow(quarter_pipe(4), WATER, sides | {"wall": Velocity((0, 0, 0))})
    found = af.solve(flow, accuracy=1e-2).quantities
    assert 4 * found["flow_rate"]["outlet"] == pytest.approx(np.pi, rel=1e-3)


@pytest.mark.parametrize("fluid", [WATER, af.Bingham(yield_stress=0.5, viscosity=1)])
@pytest.mark.parametrize(("inlet", "outlet"), [(8, 0), (0, -8), (108, 100)])
def test_a_wall_bears_the_load_that_flat_facets_cut_off_an_opening(fluid, inlet, outlet):
    sides = {"inlet": Pressure(inlet), "outlet": Pressure(outlet), "default": Velocity((0, 0, 0))}
    found = af.solve(Flow(pipe(1, 2, 3), fluid, sides)).quantities
    errors = found["errors"]
    assert 1 < errors["force"]["default"][0] / abs(found["force"]["default"][0] - 2 * np.pi) < 3
    stress, error = (own["wall_shear_stress"]["default"]["mean"] for own in (found, errors))
    assert abs(stress - 2) < error


def test_the_mean_pressure_on_the_axis_survives_rounding_in_its_radius():
    mesh = rectangle(2, 0, 1, 4)
    mesh.points[mesh.points[:, 0] < 0.5, 1] += 1e-17
    sides = {"inlet": Pressure(8), "outlet": Pressure(0), "default": WALL}
    found = af.solve(Flow(mesh, WATER, sides, axisymmetric=True)).quantities
    assert found["mean_pressure"]["axis"] == pytest.approx(4)


def test_a_notice_calls_a_wall_what_the_mesh_does():
    mesh = drawn_flows.unstructured([(0, 0), (2, 0), (2, 1), (1, 1), (1, 2), (0, 2)], None, 0.4)
    assert said(af.solve(Flow(mesh, WATER, {}, duct=PUSHED)).quantities, 'boundary "wall"')


def test_discs_that_squeeze_get_no_hint_to_swap_their_axes():
    sides = {"inlet": Symmetry(), "outlet": Velocity((-1, 0)), "top": af.Traction((0, 0))}
    flow = Flow(channel(0.1, 1, (3, 12)), WATER, sides, axisymmetric=True)
    assert not said(af.solve(flow).quantities, "swap")


@pytest.mark.parametrize(("share", "warned"), [(0.9, False), (1.1, True)])
@pytest.mark.parametrize("frame", ["plane", "duct", "axisymmetric"])
def test_taylor_vortices_are_announced_from_their_onset(frame, share, warned):
    # For radii of 1 and 2, Ω·a·d/ν is 68.2 at onset (Chandrasekhar, 1961).
    walls, settings = {"inner": Rotation(1), "outer": WALL}, {"density": 68.2 * share}
    mesh = af.annulus(4, 2)
    if frame == "axisymmetric":
        mesh = af.polygon([(0, 1), (0.3, 1), (0.3, 2), (0, 2)], ["inner", "end", "outer", "end"])
        walls["default"], settings["axisymmetric"] = Symmetry(), True
    duct = PUSHED if frame == "duct" else None
    found = af.solve(Flow(mesh, WATER, walls, duct=duct, **settings)).quantities
    assert bool(said(found, 'Taylor number of boundary "inner"')) == warned


@pytest.mark.parametrize("speeds", [(0, 1), (1, 0.3)])
def test_a_turning_cup_makes_no_vortices(speeds):
    walls = dict(zip(("inner", "outer"), map(Rotation, speeds), strict=True))
    flow = Flow(ring(1, 2, 5), WATER, walls)
    assert not said(af.solve(dataclasses.replace(flow, density=100)).quantities, "Taylor")


@pytest.mark.parametrize("height", [0.7, -0.2])
def test_the_end_of_a_moving_wall_counts_in_the_flow_rate(height):
    mesh = af.name_boundaries(af.circle(2), {"belt": f"y > {height}"})
    flow = Flow(mesh, WATER, {"belt": Velocity((0, 0, 1))}, duct=Duct(pressure_gradient=0))
    found = af.solve(flow, accuracy=1e-3).quantities
    assert found["duct"]["flow_rate"] == pytest.approx(np.arccos(height), rel=1e-3)


@pytest.mark.parametrize("ratio", [0.8, 0.936, 0.97, 0.99])
def test_a_narrow_couette_cell_meets_the_accuracy(ratio):
    flow = Flow(af.annulus(2, 2 * ratio), WATER, {"inner": Rotation(1), "outer": WALL})
    found = af.solve(flow, accuracy=1e-3).quantities
    assert found["torque"]["outer"] == pytest.approx(4 * np.pi / (ratio**-2 - 1), rel=1e-3)


def test_a_fluid_that_spins_with_its_cup_has_no_large_error():
    flow = Flow(af.annulus(2, 1), WATER, {"default": Rotation(1)}, density=1)
    assert af.solve(flow).quantities["estimated_error"] < 1e-3


@pytest.mark.parametrize("rate", [1, -4])
def test_a_density_does_not_spoil_a_couette_flow_along_a_duct(rate, engine):
    inner, outer, viscosity, density = 0.0635, 0.0835, 0.01, 1000
    flow = Flow(
        af.annulus(2 * outer, 2 * inner), af.Newtonian(viscosity=viscosity),
        {"inner": Rotation(rate)}, duct=Duct(flow_rate=1e-5), density=density,
    )  # fmt: skip
    found = af.solve(flow, accuracy=1e-3, engine=engine).quantities
    assert found["unknowns"] < 5000
    strength = rate / (inner**-2 - outer**-2)
    assert found["torque"]["outer"] == pytest.approx(4 * np.pi * viscosity * strength, rel=1e-3)
    radii = np.linspace(inner, outer, 2001)
    speeds = strength * (1 / radii - radii / outer**2)
    pressures = density * cumulative_trapezoid(speeds**2 / radii, radii, initial=0)
    pressures -= np.trapezoid(pressures * radii, radii) / np.trapezoid(radii, radii)
    for wall, exact in (("inner", pressures[0]), ("outer", pressures[-1])):
        assert (
            abs(found["mean_pressure"][wall] - exact) < 2 * found["errors"]["mean_pressure"][wall]
        )
        assert found["mean_pressure"][wall] == pytest.approx(exact, rel=2e-3)


@pytest.mark.parametrize("frame", ["plane", "axisymmetric"])
def test_a_fast_rigid_spin_stirs_nothing(frame):
    mesh = af.circle(2) if frame == "plane" else rectangle(1, 0, 1, 4)
    flow = Flow(
        mesh, WATER, {"default": Rotation(200)}, density=1, axisymmetric=frame != "plane",
        probes=[(0.3, 0.4)], accuracy=1e-3,
    )  # fmt: skip
    exact = (-80, 60) if frame == "plane" else (0, 0, 80)
    assert af.solve(flow).quantities["probes"][0] == pytest.approx(exact, abs=0.01)


@pytest.mark.parametrize("stress", [10, 1e3])
def test_a_stiff_layer_is_as_good_as_a_wall(stress):
    mesh = channel(2, 1, (6, 4))
    mesh = dataclasses.replace(mesh, regions={"top": mesh.points[mesh.cells, 1].mean(axis=1) > 0.5})
    sides = {"inlet": Pressure(2), "outlet": Pressure(0), "default": WALL}
    flow = Flow(mesh, WATER, sides, regions={"top": af.Bingham(yield_stress=stress, viscosity=1)})
    found = af.solve(flow, accuracy=1e-3, max_unknowns=20_000).quantities
    assert found["flow_rate"]["outlet"] == pytest.approx(1 / 96, rel=1e-3)


@pytest.mark.parametrize("slip", [None, af.Slip(friction=10)])
def test_a_fast_spin_does_not_put_a_circles_shape_in_doubt(slip):
    fluid = (
        af.Newtonian(viscosity=0.1) if slip is None else af.Bingham(yield_stress=5, viscosity=0.1)
    )
    flow = Flow(af.circle(0.2), fluid, {"wall": Rotation(100, slip=slip)}, density=1000)
    found = af.solve(flow, accuracy=1e-3).quantities
    wrong = found["mean_pressure"]["wall"] - 1000 * 100**2 * 0.1**2 / 4
    assert abs(wrong) <= found["errors"]["mean_pressure"]["wall"] < 250


def test_an_iteration_that_stops_early_is_named_as_the_cause():
    flow = Flow(
        af.circle(2), af.Bingham(yield_stress=0.25, viscosity=1), {"wall": WALL}, duct=PUSHED
    )
    found = af.solve(flow, rtol=0.1, iteration="picard", accelerator=accel.Picard()).quantities
    exact = np.pi / 8 * (1 - 4 / 3 * 0.5 + 0.5**4 / 3)
    assert 0.02 < abs(found["duct"]["flow_rate"] / exact - 1) < 2 * found["estimated_error"]
    assert said(found, "Lower --rtol")


@pytest.mark.parametrize(("sectors", "friction"), [(12, 0.1), (48, 0.1), (24, 1)])
def test_flat_facets_count_in_the_friction_of_a_turning_wall(sectors, friction):
    walls = {"inner": Rotation(1, slip=af.Slip(friction=friction)), "outer": WALL}
    found = af.solve(Flow(faceted_ring(sectors), WATER, walls)).quantities
    wrong = abs(found["torque"]["inner"] + 4 * np.pi / (0.75 + 2 / friction))
    assert wrong / 2 < found["errors"]["torque"]["inner"] < 10 * wrong


@pytest.mark.parametrize("spin", [0.01, 1])
def test_curved_facets_count_in_the_friction_of_a_wall_that_slides_past_a_plug(spin):
    walls = {"inner": Rotation(spin, slip=af.Slip(friction=0.1)), "outer": WALL}
    gel = af.Bingham(yield_stress=1, viscosity=1)
    found = af.solve(Flow(af.annulus(4, 2), gel, walls), accuracy=1e-3).quantities
    wrong = abs(found["torque"]["inner"] + 2 * np.pi * 0.1 * spin)
    assert wrong < found["errors"]["torque"]["inner"] < 10 * wrong
    assert not said(found, "regularization")


@pytest.mark.parametrize("wall", [WALL, Velocity((1, 0))])
def test_flat_facets_count_in_the_buoyancy_of_a_fluid_that_is_not_strained(wall):
    flow = Flow(faceted_ring(12), WATER, {"default": wall}, body_force=(0, -100))
    found = af.solve(flow).quantities
    wrong = abs(found["force"]["inner"][1] - 100 * np.pi)
    assert found["errors"]["force"]["inner"][1] == pytest.approx(wrong, rel=0.2)
    assert said(found, "flat facets are too coarse")


def faceted_ring(sectors):
    mesh = Circles(2, 1, 0).mesh(np.linspace(0, 1, sectors + 1))
    return Mesh(mesh.points, mesh.cells, mesh.groups)


def buckingham(radius, gradient, viscosity):
    """The flow rate of a pipe, for a yield stress of 1."""
    plug = min(2 / (gradient * radius), 1)
    return np.pi * gradient * radius**4 / (8 * viscosity) * (1 - 4 * plug / 3 + plug**4 / 3)


@pytest.mark.parametrize(("gradient", "viscosity"), [(2.06, 0.01), (2.03, 0.1), (2.1, 1)])
def test_a_layer_between_a_slipping_plug_and_its_wall_is_not_missed(gradient, viscosity):
    flow = Flow(
        af.circle(2), af.Bingham(yield_stress=1, viscosity=viscosity),
        {"wall": Velocity((0, 0), slip=af.Slip(friction=1, yield_stress=0.5))},
        duct=Duct(pressure_gradient=gradient),
    )  # fmt: skip
    found = af.solve(flow).quantities
    exact = buckingham(1, gradient, viscosity) + np.pi * (gradient / 2 - 0.5)
    wrong = abs(found["duct"]["flow_rate"] - exact)
    assert wrong / 2 < found["errors"]["duct"]["flow_rate"] < 10 * wrong


def test_a_bore_just_above_its_own_onset_is_not_left_stuck():
    one, other = af.circle(2), af.circle(1.9)
    count = len(one.points)
    mesh = Mesh(
        np.vstack([one.points, other.points + np.array([3, 0])]),
        np.vstack([one.cells, other.cells + count]),
    )
    flow = Flow(mesh, af.Bingham(yield_stress=1, viscosity=1), {}, duct=Duct(pressure_gradient=2.2))
    found = af.solve(flow, accuracy=1e-2).quantities
    exact = buckingham(1, 2.2, 1) + buckingham(0.95, 2.2, 1)
    assert found["duct"]["flow_rate"] == pytest.approx(exact, rel=1e-2)


@pytest.mark.parametrize("sides", [8, 12, 24])
def test_the_onset_of_a_blunt_polygon_counts_its_dead_corners(sides):
    turns = 2 * np.pi * np.arange(sides) / sides
    mesh = af.polygon(np.column_stack([np.cos(turns), np.sin(turns)]))
    flow = Flow(mesh, af.Bingham(yield_stress=1, viscosity=1), {}, duct=PUSHED)
    found = af.solve(flow, onset=True, accuracy=0.03).quantities
    perimeter, area = 2 * sides * np.sin(np.pi / sides), sides / 2 * np.sin(2 * np.pi / sides)
    cheeger = (perimeter + np.sqrt(4 * np.pi * area)) / (2 * area)
    assert 0 < found["onset_factor"] - cheeger < found["errors"]["onset_factor"]


@pytest.mark.parametrize(("at_wall", "speed"), [(1.015, 1e-6), (1.04, 1e-5), (1.005, 1e-9)])
@pytest.mark.parametrize("exponent", [1, 2])
def test_a_plug_that_slides_slowly_does_not_hide_that_it_would_shear(at_wall, speed, exponent):
    slip = af.Slip(yield_stress=at_wall, friction=0.1, exponent=exponent)
    walls = {"default": Velocity((0, 0), slip=slip)}
    fluid, duct = af.Bingham(yield_stress=1, viscosity=1), Duct(flow_rate=np.pi * speed)
    found = af.solve(Flow(af.circle(2), fluid, walls, duct=duct)).quantities
    # By Buckingham's formula, the wall holds and a thin layer shears.
    wall = brentq(lambda own: own / 4 * (1 - 4 / (3 * own) + own**-4 / 3) - speed, 1, at_wall)
    missed = abs(found["duct"]["pressure_gradient"] - 2 * wall)
    assert missed < 2 * found["errors"]["duct"]["pressure_gradient"]


def layered_channel(core, sleeve, gradient):
    """Return half a channel whose outer quarter is another Bingham fluid, and its flow rate."""
    mesh = channel(1, 1, (4, 8))
    mesh = dataclasses.replace(mesh, regions={"out": mesh.points[mesh.cells, 1].mean(1) > 0.75})
    sides = {"inlet": Pressure(gradient), "outlet": Pressure(0), "bottom": Symmetry(), "top": WALL}
    exact = 0
    for law, low, high in ((core, 0, 0.75), (sleeve, 0.75, 1)):
        ends = np.clip([law.yield_stress / gradient, high], low, high)
        exact += np.diff(gradient * ends**3 / 3 - law.yield_stress * ends**2 / 2)[0] / law.viscosity
    return Flow(mesh, core, sides, regions={"out": sleeve}), exact


@pytest.mark.parametrize("accuracy", [None, 1e-3])
@pytest.mark.parametrize("over", [1.005, 1.02])
@pytest.mark.parametrize("viscosity", [1e-2, 1e-4])
def test_a_plug_does_not_hide_a_thin_layer_at_an_interface(over, viscosity, accuracy):
    core = af.Bingham(yield_stress=0.75 / over, viscosity=viscosity)
    flow, exact = layered_channel(core, af.Bingham(yield_stress=0.1, viscosity=1), 1)
    found = af.solve(flow, accuracy=accuracy).quantities
    missed = abs(found["flow_rate"]["outlet"] - exact)
    assert missed < 2 * found["errors"]["flow_rate"]["outlet"]
    assert missed < 2 * (accuracy or found["estimated_error"]) * exact


@pytest.mark.parametrize("accuracy", [None, 1e-3])
@pytest.mark.parametrize("over", [1.015, 1.03, 1.05])
@pytest.mark.parametrize("rows", [2, 4])
def test_a_thin_layer_counts_for_the_gradient_and_for_a_probe_in_it(rows, over, accuracy):
    mesh, edge = channel(1, 1, (4, rows + 1)), 0.95
    points = mesh.points.copy()
    points[:, 1] = np.interp(points[:, 1], [0, rows / (rows + 1), 1], [0, edge, 1])
    layer = points[mesh.cells, 1].mean(axis=1) > edge
    mesh = dataclasses.replace(mesh, points=points, regions={"out": layer})
    core = af.Bingham(yield_stress=(plug := edge / over), viscosity=10)
    exact = (1 - edge**3) / 3 + ((edge**3 - plug**3) / 3 - plug * (edge**2 - plug**2) / 2) / 10
    sides = {"inlet": Symmetry(), "outlet": Symmetry(), "bottom": Symmetry(), "top": WALL}
    duct, y = Duct(flow_rate=exact), 0.99 * edge
    flow = Flow(mesh, core, sides, duct=duct, regions={"out": WATER}, probes=[(0.43, y)])
    found = af.solve(flow, accuracy=accuracy).quantities
    missed = abs(found["duct"]["pressure_gradient"] - 1)
    assert missed < 2 * found["errors"]["duct"]["pressure_gradient"]
    speed = (1 - edge**2) / 2 + ((edge - plug) ** 2 - (y - plug) ** 2) / 20
    assert abs(found["probes"][0][2] - speed) < 2 * found["errors"]["probes"][0][2]


@pytest.mark.parametrize("depth", [1e-3, 4e-3])
def test_a_plug_does_not_hide_a_thin_layer_along_the_edges_of_its_cells(depth):
    fluid = af.Bingham(yield_stress=0.875 - depth, viscosity=1)
    flow, exact = layered_channel(fluid, fluid, 1)
    found = af.solve(flow).quantities
    assert abs(found["flow_rate"]["outlet"] - exact) < 2 * found["errors"]["flow_rate"]["outlet"]


@pytest.mark.parametrize(("facets", "over"), [(14, 1.01), (19, 1.005)])
def test_a_coarse_round_core_does_not_hide_its_thin_layer(facets, over):
    rings = (0, 1), (0.3, 7), (0.6, facets), (1, 23)
    places = np.hstack([radius * np.exp(2j * np.pi * np.arange(n) / n) for radius, n in rings])
    points = np.column_stack([places.real, places.imag])
    cells = Delaunay(points).simplices
    mesh = Mesh(points, cells, regions={"core": (np.hypot(*points[cells].T) < 0.601).all(axis=0)})
    core = af.Bingham(yield_stress=(plug := 0.6 / over), viscosity=1e-3)
    flow = Flow(mesh, WATER, {}, duct=Duct(pressure_gradient=2), regions={"core": core})
    found = af.solve(flow, accuracy=1e-2).quantities
    layer = (0.6**4 - plug**4) / 4 - plug * (0.6**3 - plug**3) / 3
    exact = np.pi * ((1 - 0.6**4) / 4 + layer / core.viscosity)
    assert abs(found["duct"]["flow_rate"] - exact) < 2 * found["errors"]["duct"]["flow_rate"]


def test_a_stirred_annulus_is_refined_in_layers():
    index, walls = 0.15, {"inner": Rotation(1), "outer": WALL}
    flow = Flow(af.annulus(4, 2), af.PowerLaw(consistency=1, flow_index=index), walls)
    found = af.solve(flow, accuracy=1e-3).quantities
    assert len(found["meshes"]["unknowns"]) == 2
    exact = 2 * np.pi * (2 / index / (1 - 2 ** (-2 / index))) ** index
    assert found["torque"]["outer"] == pytest.approx(exact, rel=1e-3)
