"""The stress on walls and in files, and what is stuck, against closed forms."""

import csv
import dataclasses
import json

import meshio
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, optimize

import accel_flow as af
from accel_flow import Duct, Flow, Pressure, Rotation, Slip, Symmetry, Velocity
from accel_flow.meshes.chains import chains
from accel_flow.meshes.mesh import straightened
from accel_flow.model.boundary import reported
from accel_flow.model.flow import patches_of
from accel_flow.report.figures import Figures
from accel_flow.results.pictures import drawing
from accel_flow.results.pictures import walls as wall_pictures
from accel_flow.results.pictures.drawing import canvas, stretching
from accel_flow.results.pictures.section import cut
from accel_flow.results.pictures.views import thin_gap
from accel_flow.results.tables import along_walls
from accel_flow.results.vtu import write_vtu
from support import known_flows
from support.drawn_flows import estimates_over_errors, unstructured
from support.meshes import channel, quarter_pipe
from support.processes import ROOT, accel

WATER, GEL = af.Newtonian(viscosity=1), af.Bingham(yield_stress=1, viscosity=1)
MUD = af.HerschelBulkley(yield_stress=1, consistency=0.5, flow_index=0.6)
WALL = Velocity((0, 0))


def is_even(stress, value, rel=5e-3):
    return stress == pytest.approx(dict.fromkeys(("mean", "least", "greatest"), value), rel=rel)


def pipe(fluid, drop=12, wall=WALL):
    sides = {"inlet": Pressure(drop), "outlet": Pressure(0), "default": wall}
    return Flow(known_flows.rectangle(2, 0, 1, 8), fluid, sides, axisymmetric=True)


@pytest.mark.parametrize("fluid", [WATER, GEL, MUD])
@pytest.mark.parametrize("kind", ["duct", "axisymmetric", "slip"])
def test_a_pipes_wall_carries_half_the_gradient_times_the_radius(kind, fluid):
    flow = pipe(fluid, wall=Velocity((0, 0), slip=Slip(friction=3) if kind == "slip" else None))
    if kind == "duct":
        flow = Flow(af.circle(2), fluid, {}, duct=Duct(pressure_gradient=6))
    found = af.solve(flow, accuracy=1e-3).quantities
    (stress,) = found["wall_shear_stress"].values()
    assert is_even(stress, 3)
    assert found["stagnant_fraction"] == 0
    assert found["rigid_fraction"] == pytest.approx((fluid is not WATER) / 9, abs=0.01)


@pytest.mark.parametrize("fluid", [WATER, GEL, MUD])
def test_an_annulus_shares_its_load_where_the_shear_vanishes(fluid, engine):
    def mismatch(neutral):
        def slope(r):
            stress = 5 * (neutral**2 / r - r)
            return np.sign(stress) * (
                abs(stress) if fluid is WATER else known_flows.shear_rate(fluid, abs(stress))
            )

        return integrate.quad(slope, 1, 2, limit=200)[0]

    neutral = optimize.brentq(mismatch, 1, 2)
    flow = Flow(af.annulus(4, 2), fluid, {}, duct=Duct(pressure_gradient=10))
    found = af.solve(flow, accuracy=1e-3, engine=engine).quantities["wall_shear_stress"]
    assert is_even(found["inner"], 5 * (neutral**2 - 1))
    assert is_even(found["outer"], 5 * (2 - neutral**2 / 2))


@pytest.mark.parametrize("fluid", [WATER, GEL])
@pytest.mark.parametrize("frame", ["plane", "axisymmetric"])
def test_a_couette_cells_stress_falls_as_the_square_of_the_radius(frame, fluid):
    walls, mesh = {"inner": Rotation(4), "outer": WALL}, af.annulus(3, 2)
    if frame == "axisymmetric":
        mesh = af.polygon([(0, 1), (1, 1), (1, 1.5), (0, 1.5)], ["inner", "end", "outer", "end"])
        walls["end"] = Symmetry()
    flow = Flow(mesh, fluid, walls, axisymmetric=frame != "plane")
    found = af.solve(flow, accuracy=1e-3).quantities["wall_shear_stress"]
    inner = 2 * (4 + (fluid is GEL) * np.log(1.5)) / (1 - 1.5**-2)  # Reiner and Riwlin's
    assert is_even(found["inner"], inner)
    assert is_even(found["outer"], inner / 1.5**2)


def test_a_pipe_in_3d_has_the_same_stress():
    sides = {"inlet": Pressure(8), "outlet": Pressure(0), "mirror": Symmetry()}
    mesh = quarter_pipe(4)
    found = af.solve(Flow(mesh, WATER, sides | {"wall": Velocity((0, 0, 0))}), accuracy=1e-2)
    (stress,) = found.quantities["wall_shear_stress"].values()
    assert is_even(stress, 4, rel=0.02)
    assert stress["mean"] == pytest.approx(4, rel=1e-3)


def taper(degrees):
    """Return the errors of the stress in a channel whose top is bent twice by this angle."""
    end = 1 + 0.5 / np.tan(np.radians(degrees))
    points = [(0, 0), (end + 1, 0), (end + 1, 0.5), (end, 0.5), (1, 1), (0, 1)]
    mesh = unstructured(points, ["floor", "out", "top", "top", "top", "in"], 0.2)
    sides = {"in": Pressure(30), "out": Pressure(0), "floor": WALL, "top": WALL}
    found = af.solve(Flow(mesh, WATER, sides)).quantities
    return found["wall_shear_stress"], found["errors"]["wall_shear_stress"]


@pytest.mark.parametrize("degrees", [10, 20, 35])
def test_a_blunt_corner_has_no_greatest_stress_either_and_a_hollow_one_has_none_at_all(degrees):
    stress, errors = taper(degrees)
    assert (errors["top"]["greatest"], errors["floor"]["greatest"] < np.inf) == (np.inf, True)
    assert errors["top"]["least"] >= stress["top"]["least"]
    assert errors["top"]["mean"] < 0.1 * stress["top"]["mean"]


@pytest.mark.parametrize(
    ("height", "end", "is_bounded"),
    [
        (1, Pressure(0), True),
        (1.4, Pressure(0), False),
        (0.6, Pressure(0), False),
        (1, af.Traction((0, 0)), False),
    ],
)
@pytest.mark.parametrize("axisymmetric", [False, True])
def test_a_wall_that_ends_aslant_or_freely_has_no_greatest_stress(
    height, end, is_bounded, axisymmetric
):
    points = [(0, 0), (2, 0), (2, height), (0, 1)]
    sides = {"mirror": Symmetry(), "out": end, "wall": WALL, "in": Pressure(10)}
    coarse, fine = (
        af.solve(
            Flow(unstructured(points, list(sides), size), WATER, sides, axisymmetric=axisymmetric)
        ).quantities
        for size in (0.25, 0.04)
    )
    first, second = (own["wall_shear_stress"]["wall"]["greatest"] for own in (coarse, fine))
    assert (second < 1.05 * first) == is_bounded
    assert (coarse["errors"]["wall_shear_stress"]["wall"]["greatest"] < np.inf) == is_bounded


def test_a_tip_on_a_mirror_has_no_greatest_stress():
    points = [(0, 0), (2, 0), (4, 0.6), (4, 2), (0, 2)]
    sides = {"mirror": Symmetry(), "tip": WALL, "out": Pressure(0), "top": WALL, "in": Pressure(1)}
    errors = af.solve(Flow(af.polygon(points, list(sides)), WATER, sides)).quantities["errors"]
    greatest = {name: own["greatest"] for name, own in errors["wall_shear_stress"].items()}
    assert greatest["top"] < greatest["tip"] == np.inf


@pytest.mark.parametrize(("degrees", "is_bounded"), [(0, True), (25, False)])
def test_a_kink_beside_a_curve_has_no_greatest_stress(degrees, is_bounded):
    angles = np.linspace(0, 0.6, 7) + np.radians(degrees)
    arc = np.c_[
        2 + 2 * (np.sin(angles) - np.sin(angles[0])), 2 * (np.cos(angles) - np.cos(angles[0]))
    ]
    points = [(0, 0), (1, 0), *arc, (4, arc[-1, 1]), (4, 1), (0, 1)]
    names = ["floor"] * 8 + ["rest", "out", "rest", "in"]
    sides = {"in": Pressure(1), "out": Pressure(0), "floor": WALL, "rest": WALL}
    found = af.solve(Flow(unstructured(points, names, 0.3), WATER, sides)).quantities
    assert (found["errors"]["wall_shear_stress"]["floor"]["greatest"] < np.inf) == is_bounded


def test_the_facets_of_a_round_wall_are_no_corners():
    ring = straightened(af.annulus(2, 1, 0.3))
    flow = Flow(ring, WATER, {}, duct=Duct(flow_rate=1))
    assert [
        af.solve(own).quantities["errors"]["wall_shear_stress"]["inner"]["greatest"] < np.inf
        for own in (flow, dataclasses.replace(flow, round_walls=False))
    ] == [True, False]


@pytest.mark.parametrize("number", [36, 5062])
def test_the_least_stress_allows_for_a_change_of_sign_beside_a_corner(number):
    _, ratios = estimates_over_errors(number, most_unknowns=3000)
    assert ratios["wall_shear_stress", "wall", "least"] >= 1


def test_an_inlet_is_no_wall_and_a_sharp_corner_has_no_greatest_stress():
    points = [(0, 0), (2, 0), (2, 0.5), (1, 0.5), (1, 1), (0, 1)]
    mesh = af.polygon(points, ["floor", "out", "step", "step", "step", "in"])
    sides = {"in": Velocity(("y*(1-y)", 0)), "out": Pressure(0), "floor": WALL, "step": WALL}
    errors = af.solve(Flow(mesh, WATER, sides)).quantities["errors"]["wall_shear_stress"]
    assert {name: own["greatest"] < np.inf for name, own in errors.items()} == {
        "floor": True,
        "step": False,
    }


def test_a_square_ducts_corners_are_stuck_and_its_plug_is_not(tmp_path):
    flow = Flow(af.rectangle(2, 2), GEL, {}, duct=Duct(pressure_gradient=2.5))
    solution = af.solve(flow, accuracy=1e-3)
    solution.write(tmp_path)
    piece = meshio.read(tmp_path / "flow.vtu")
    distances = np.linalg.norm(piece.points[piece.cells[0].data].mean(axis=1), axis=1)
    (rigid,), (stagnant,) = piece.cell_data["rigid"], piece.cell_data["stagnant"]
    assert (rigid[distances < 0.6].min(), stagnant[distances < 1].max()) == pytest.approx((1, 0))
    assert stagnant[distances > 1.35].min() == pytest.approx(1)
    assert stagnant[distances > 1] == pytest.approx(rigid[distances > 1], abs=0.3)
    assert 0.005 < solution.quantities["stagnant_fraction"] < 0.04


def test_a_slow_plug_is_not_stuck_but_a_stalled_one_is():
    def stuck(width):
        points = [
            (0, 0),
            (8, 0),
            (8, 4),
            (0, 4),
            (0, 5),
            (8, 5),
            (8, 5 + width),
            (-1, 5 + width),
            (-1, 0),
        ]
        names = ["wall", "out", "wall", "wall", "wall", "out", "wall", "in", "wall"]
        sides = {"in": Pressure(40), "out": Pressure(0), "wall": WALL}
        solution = af.solve(Flow(af.polygon(points, names), GEL, sides), accuracy=1e-2)
        fields = solution._operator.fields(solution.result.x)
        found = fields.sample(np.array([(4, 5 + width / 2)]), in_full=True)
        return found["rigid"][0], found["stagnant"][0]

    assert [stuck(0.3), stuck(0.7)] == [(1, 1), (1, 0)]


def test_material_at_rest_is_all_stagnant():
    assert af.solve(pipe(GEL, drop=2), estimate_error=False).quantities[
        "stagnant_fraction"
    ] == pytest.approx(1)


@pytest.mark.parametrize("frame", ["plane", "axisymmetric", "swirl", "duct"])
def test_the_vtu_file_has_the_stress_tensor_in_paraviews_order(frame, tmp_path):
    mesh = channel(1, 1, (4, 4))
    flow = Flow(mesh, WATER, {"default": Velocity(("x+3*y", "-y"))})
    expected = (2, -2, 0, 3, 0, 0)  # xx, yy, zz, xy, yz, xz
    if frame == "axisymmetric":
        mesh = af.polygon([(0, 1), (1, 1), (1, 2), (0, 2)])
        flow = Flow(mesh, WATER, {"wall": Velocity(("2*x", "-y"))}, axisymmetric=True)
        expected = (4, -2, -2, 0, 0, 0)
    elif frame == "swirl":
        mesh = af.polygon([(0, 1), (1, 1), (1, 1.01), (0, 1.01)], ["bob", "end", "cup", "end"])
        walls = {"bob": Rotation(0.0), "cup": Rotation(0.01 / 1.005), "end": Symmetry()}
        flow, expected = Flow(mesh, WATER, walls, axisymmetric=True), (0, 0, 0, 0, 1, 0)
    elif frame == "duct":
        sides = {"default": Velocity((0, 0, "2*x+5*y"))}
        flow, expected = (
            Flow(mesh, WATER, sides, duct=Duct(pressure_gradient=0)),
            (0, 0, 0, 0, 5, 2),
        )
    solution = af.solve(flow, estimate_error=False)
    data = meshio.read(
        write_vtu(solution._operator.fields(solution.result.x), None, tmp_path)
    ).cell_data
    magnitude = np.sqrt(np.square(expected) @ (0.5, 0.5, 0.5, 1, 1, 1))
    assert np.abs(data["stress"][0] - expected).max() < 0.02
    assert data["stress_magnitude"][0] == pytest.approx(magnitude, abs=0.02)


def rows_of(path):
    with path.open(newline="") as file:
        return np.array([[float(cell) for cell in row.values()] for row in csv.DictReader(file)])


def test_the_files_have_the_stress_along_each_piece_of_a_wall(tmp_path):
    sides = {"inlet": Pressure(4), "outlet": Pressure(0), "default": WALL}
    af.solve(Flow(known_flows.rectangle(2, 0, 1, 4), WATER, sides)).write(tmp_path)
    distance, x, y, stress, piece = rows_of(tmp_path / "wall-default.csv").T
    assert stress == pytest.approx(1)
    assert (y, distance) == (pytest.approx(piece - 1), pytest.approx(x + 2 * (piece - 1)))
    nodes = meshio.read(tmp_path / "flow.vtu")
    assert nodes.point_data["wall_shear_stress"] == pytest.approx(
        1.0 * (nodes.points[:, 1] % 1 == 0)
    )


@pytest.mark.ranks
def test_two_ranks_write_the_same_report(cli, tmp_path):
    folders = tmp_path / "one", tmp_path / "two"
    words = "solve flow --accuracy 0.5 --case", ROOT / "docs/examples/mud.toml", "--output"
    cli(*words, folders[0])
    accel(*words, folders[1], ranks=2)
    one, two = (json.loads((own / "result.json").read_text())["quantities"] for own in folders)
    assert two["wall_shear_stress"]["inner"] == pytest.approx(one["wall_shear_stress"]["inner"])
    first, second = (rows_of(own / "wall-outer.csv") for own in folders)
    assert second == pytest.approx(first, rel=1e-5, abs=1e-12)
    assert [(own / "report.html").read_text("utf-8").count("<img") for own in folders] == [7, 7]
    pieces = [meshio.read(path) for path in folders[1].glob("flow-*.vtu")]
    assert max(piece.point_data["wall_shear_stress"].max() for piece in pieces) == pytest.approx(
        one["wall_shear_stress"]["inner"]["greatest"]
    )


@given(st.integers(0, 10**6), st.booleans())
def test_a_chain_does_not_depend_on_the_order_of_its_segments(seed, closed):
    rng = np.random.default_rng(seed)
    turns = np.exp(2j * np.pi * np.arange(13) / 12)[: 13 if closed else 6]
    points = np.column_stack([turns.real, turns.imag])
    segments = rng.permutation(np.stack([points[:-1], points[1:]], axis=1))
    segments = np.where(rng.random((len(segments), 1, 1)) < 0.5, segments, segments[:, ::-1])
    ((chosen, ends),) = chains(segments)
    assert segments[chosen, ends] == pytest.approx(points if closed else points[::-1])


@pytest.mark.parametrize("eccentricity", [0, 0.6, 1])
@pytest.mark.parametrize(("inner", "unrolled"), [(0.6, False), (0.8, True), (0.98, True)])
def test_only_a_thin_gap_is_unrolled(inner, unrolled, eccentricity):
    mesh = af.annulus(2, 2 * inner, eccentricity)
    view = thin_gap(mesh.points[np.vstack([*mesh.groups.values()]).ravel()] + 5)
    assert bool(view) == unrolled
    if unrolled:
        assert (*view.centre, view.radius) == pytest.approx(
            (5 + eccentricity * (1 - inner), 5, inner)
        )


def test_a_picture_is_framed_on_what_yields_and_says_if_it_is_stretched():
    mesh = known_flows.ring(1.0, 12, 8, turn=np.pi)
    sides = {"inner": Velocity((0.01, 0)), "outer": WALL, "default": Symmetry()}
    solution = af.solve(Flow(mesh, GEL, sides, axisymmetric=True), accuracy=0.05)
    section = cut(solution._operator.fields(solution.result.x), pixels=2000)
    assert "only the part that yields" in section.title
    assert 2 < section.axes[0][-1] < 6
    assert [stretching(canvas(width, 1)[1]) for width in (3, 60)] == [
        "",
        "heights stretched 10 times",
    ]


@pytest.mark.parametrize("rates", [(0, 300), (100, 101)])
def test_a_large_centrifugal_pressure_does_not_pass_for_shear(rates):
    mesh = af.polygon([(0, 1), (2, 1), (2, 2), (0, 2)], ["inner", "end", "outer", "end"])
    walls = {"inner": Rotation(rates[0]), "outer": Rotation(rates[1]), "end": Symmetry()}
    found = af.solve(
        Flow(mesh, WATER, walls, axisymmetric=True, density=8), accuracy=1e-3
    ).quantities
    inner = 8 / 3 * (rates[1] - rates[0])
    for name, exact in (("inner", inner), ("outer", inner / 4)):
        error = abs(found["wall_shear_stress"][name]["mean"] - exact)
        assert error < min(0.02 * exact, 2 * found["errors"]["wall_shear_stress"][name]["mean"])


def test_a_rigid_spin_has_honest_pressures_and_is_all_one_plug():
    mesh = af.polygon([(0, 0), (2, 0), (2, 1), (0, 1)], ["axis", "top", "wall", "floor"])
    walls = {"wall": Rotation(30), "floor": Rotation(30), "top": Symmetry()}
    found = af.solve(Flow(mesh, GEL, walls, axisymmetric=True, density=1)).quantities
    for name, exact in (("top", 0), ("wall", 225)):
        assert (
            abs(found["mean_pressure"][name] - exact) <= 2 * found["errors"]["mean_pressure"][name]
        )
    stress, error = (own["wall_shear_stress"]["wall"]["mean"] for own in (found, found["errors"]))
    assert stress <= error
    assert (found["rigid_fraction"], found["stagnant_fraction"]) == pytest.approx((1, 0), abs=1e-3)


def test_a_cup_that_turns_with_its_plug_has_a_sure_stress():
    flow = Flow(af.annulus(10, 2), GEL, {"outer": Rotation(0.02), "inner": WALL})
    found = (solution := af.solve(flow, accuracy=1e-2)).quantities
    stress, error = (own["wall_shear_stress"]["outer"]["mean"] for own in (found, found["errors"]))
    assert stress == pytest.approx(abs(found["torque"]["inner"]) / (2 * np.pi * 25), rel=5e-3)
    assert error < 0.1 * stress
    # Its pressure and its forces are only noise.
    assert "pressure" not in cut(solution._operator.fields(solution.result.x), pixels=4000).layers
    head = Figures(flow, found, []).boundaries(in_full=True)[0]
    assert head == ["boundary", "torque", "wall shear\nstress"]


def test_a_pressure_below_the_last_digit_of_the_greatest_is_zero():
    found = {"force": {"in": [], "out": []}, "mean_pressure": {"in": 0.24, "out": -3.3e-7}}
    found["errors"] = {"mean_pressure": {"in": 1e-7, "out": 1.3e-7}}
    assert Figures(pipe(GEL), found, []).boundaries(in_full=True)[2] == ["out", "0"]


def test_the_pictures_share_their_hatching_and_the_colours_of_the_walls(monkeypatch):
    figures, solution = [], af.solve(flow := pipe(GEL))
    for module in drawing, wall_pictures:
        monkeypatch.setattr(module, "save_figure", lambda figure, *_: figures.append(figure))
    section = cut(fields := solution._operator.fields(solution.result.x), pixels=4000)
    drawing.write_layer(section, section.layers["shear-rate"], None)
    wall_pictures.write_wall_stress(flow, along_walls(fields), section, None)
    (rates, stress), groups = figures, reported(flow.mesh, patches_of(flow))
    assert [key.get_hatch() for key in rates.legends[0].legend_handles] == ["///"]
    low, high = rates.axes[1].get_ylim()
    assert sum(low <= tick <= high for tick in rates.axes[1].get_yticks()) >= 3
    keys = wall_pictures.boundaries(flow, groups).legends[0].legend_handles
    assert stress.axes[0].lines[0].get_color() == keys[[*groups].index("default")].get_color()
