import csv
import json
import re

import meshio
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import accel_flow as af
from accel_flow.solvers.linear import SaddlePointSolver
from support.meshes import annulus, channel, quarter_pipe, write_msh

CLEAN = """mesh = "duct.msh"  # déjà vu, 20 °C

[fluid]
law = "herschel-bulkley"
yield_stress = 3.0
consistency = 2.0
flow_index = 1.0

[boundary.inlet]
pressure = 24.0
[boundary.outlet]
pressure = 0.0
[boundary.top]
velocity = [0, 0]
[boundary.bottom]
velocity = [0, "0*x"]
"""
FLUID = af.HerschelBulkley(yield_stress=3, consistency=2, flow_index=1)
CONDITIONS = {
    "inlet": af.Pressure(24),
    "outlet": af.Pressure(0),
    "top": af.Velocity((0, 0)),
    "bottom": af.Velocity((0, "0*x")),
}
EXACT = 5 / 32


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pâte à modeler")
    duct = channel(cells=(2, 8))
    inner = {
        "cut": duct.cells[:1, [0, 2]],
        "walls": np.vstack([duct.groups["top"], duct.groups["bottom"]]),
    }
    write_msh(folder / "duct.msh", af.Mesh(duct.points, duct.cells, duct.groups | inner))
    (folder / "maillé fin").mkdir()
    write_msh(folder / "maillé fin" / "d.msh", duct)
    write_msh(folder / "coarse.msh", channel(cells=(1, 1)))
    write_msh(folder / "tilted.msh", channel(cells=(2, 8), angle=-0.2))
    write_msh(folder / "ring.msh", annulus(rings=2, sectors=24))
    (folder / "cut.msh").write_bytes((folder / "duct.msh").read_bytes()[:-99])
    return folder


def case(folder, text):
    (folder / "case.toml").write_bytes(text.encode() if isinstance(text, str) else text)
    return folder / "case.toml"


SAME = {
    "clean": CLEAN,
    "version": "version = 1\n" + CLEAN,
    "line ends": CLEAN.replace("\n", "\r\n"),
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    **{
        e: CLEAN.encode(e)
        for e in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252", "cp850")
    },
    "upper case": CLEAN.upper().replace("DUCT.MSH", "duct.msh"),
    "separators": CLEAN.replace("yield_stress", "Yield-Stress").replace("l-b", "l B"),
    "numbers": CLEAN.replace(".inlet", ".1").replace(".outlet", '."2"'),
    "default": CLEAN.replace(".top", ".default"),
    "overlap": CLEAN.replace('"0*x"', "0") + "[boundary.walls]\nvelocity = [0, 0]",
    "path": CLEAN.replace("duct.msh", "maillé fin/d.msh"),
    "windows path": CLEAN.replace('"duct.msh"', "'maillé fin\\d.msh'"),
}


@pytest.mark.parametrize("text", SAME.values(), ids=SAME)
def test_a_file_as_people_save_it_gives_the_clean_result(folder, cli, text):
    done = cli("solve flow --json --case", case(folder, text))
    assert done.json["quantities"]["flow_rate"]["outlet"] == pytest.approx(EXACT, rel=1e-4)


CLOSED = CLEAN.replace("pressure = 24.0", 'velocity = ["y*(1-y)", 0]').replace(
    "pressure = 0.0", "velocity = [0, 0]"
)
RING = (
    CLEAN[: CLEAN.index("[boundary")].replace("duct", "ring")
    + "[boundary.default]\nsymmetry = true"
)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN.replace("yield_stress", "yeild_stress"), 'did you mean "yield_stress"'),
        (CLEAN.replace("law =", "lw ="), 'did you mean "law"'),
        (CLEAN.replace("[fluid]", "[fluids]"), 'did you mean "fluid"'),
        (CLEAN.replace("bulkley", "buckley"), 'did you mean "herschel-bulkley"'),
        (CLEAN.replace("consistency", "viscosity"), 'unknown key "viscosity" in [fluid]'),
        (CLEAN.replace("flow_index = 1.0", ""), '"flow_index" is missing'),
        (CLEAN.replace("flow_index", "FLOW_INDEX = 2\nflow_index"), "twice"),
        (CLEAN.replace("3.0", "3,5"), "line 5 (yield_stress = 3,5): it has a decimal comma"),
        (CLEAN.replace("3.0", '"3,5"'), "decimal comma"),
        (CLEAN.replace("24.0", '"24,5"'), "decimal comma"),
        (CLEAN.replace("[0, 0]", "[0,5, 0]"), "decimal comma"),
        (CLEAN.replace("3.0", "3 Pa"), "its unit in quotes"),
        (CLEAN.replace("3.0", "-3.0"), "yield_stress must be at least 0"),
        (CLEAN.replace("3.0", "nan"), "must be finite"),
        (CLEAN.replace("24.0", "inf"), "must be finite"),
        (CLEAN.replace("24.0", "true"), "numbers or formulas"),
        (CLEAN.replace("0*x", "1/y"), "no finite value"),
        (CLEAN.replace("pressure = 0.0", "pressure = 0\nsymmetry = true"), "exactly one"),
        (CLEAN + "axisymmetric = true", "belongs at the top"),
        ("axisymmetric = true\n" + CLEAN, "runs along the axis"),
        ("axisymmetric = true\n" + CLEAN.replace("duct", "tilted"), "y is the radius"),
        (CLEAN.replace(".inlet", ".inflow"), "inlet, outlet, bottom, top"),
        (CLEAN[: CLEAN.index("[boundary.bottom]")], 'no condition (in "bottom"'),
        (CLEAN + "[boundary.cut]\nsymmetry = true", "inside duct.msh"),
        (CLEAN + "[boundary.walls]\nsymmetry = true", "share facets"),
        (CLOSED, "net inflow of 0.1667"),
        (re.sub(r"velocity = .*", "symmetry = true", CLEAN), "free to slide along x"),
        (RING, "free to rotate"),
        (CLOSED.replace("y*(1-y)", "0").replace("duct", "coarse"), "too coarse"),
        (CLEAN.replace("duct", "cut"), "truncated"),
        (CLEAN.replace("duct", "absent"), "No such file"),
        ("probes = [[5, 5]]\n" + CLEAN, "outside"),
        (CLEAN + "[profile.p]\nstart = [5, 5]\nend = [6, 6]", "outside"),
        (CLEAN + "[profile.p]\nstart = [0, 0]\nend = [1, 1]\npoints = 1e9", "whole number"),
        ("version = 2\n" + CLEAN, "version 2"),
        ("", '"fluid" is missing'),
        (CLEAN + "#" * 2**20, "limit of 1 MiB"),
        ("a = " + "[" * 9999, "nested"),
        ("a." * 99999 + "a = 1", "nested"),
    ],
    ids=lambda value: value if len(value) < 50 else "case",
)
def test_a_bad_case_gets_one_line_before_any_solve(folder, refused, monkeypatch, text, message):
    monkeypatch.delattr(SaddlePointSolver, "solve")
    assert message in refused("solve flow --case", case(folder, text))


@settings(max_examples=60)
@given(st.data())
def test_letter_case_spacing_and_encoding_never_change_the_case(folder, data):
    def respelt(match):
        spelling = data.draw(st.sampled_from([str.upper, str.title, str]))
        return data.draw(st.sampled_from(["", " ", "\t"])) + spelling(match[0])

    text = re.sub(r"^\[?[a-z_]+", respelt, CLEAN, flags=re.MULTILINE)
    text = text.replace("\n", data.draw(st.sampled_from(["\n", "\r\n", " \n\n"])))
    flow = af.read_case(
        case(folder, text.encode(data.draw(st.sampled_from(["utf-16", "latin-1"]))))
    )
    assert (flow.fluid, flow.boundaries) == (FLUID, CONDITIONS)


values = st.recursive(
    st.integers() | st.booleans() | st.floats(-9, 9) | st.text("xy,1. ", max_size=4),
    lambda inner: st.lists(inner, max_size=3),
    max_leaves=5,
).map(json.dumps)


@settings(max_examples=300)
@given(st.integers(0, 99), values | st.text(max_size=8) | st.just("{a = 1}"))
def test_any_value_gives_a_flow_or_an_error_that_names_the_file(folder, place, value):
    extras = (
        "axisymmetric = false\nprobes = []\n",
        "[profile.p]\nstart = [0, 0]\nend = [1, 1]\npoints = 3",
    )
    lines = (extras[0] + CLEAN + extras[1]).splitlines()
    settable = [index for index, line in enumerate(lines) if "=" in line]
    index = settable[place % len(settable)]
    lines[index] = f"{lines[index].partition('=')[0]}= {value}"
    try:
        assert af.read_case(case(folder, "\n".join(lines))).mesh.dim == 2
    except ValueError as error:
        assert str(error).startswith("case.toml: ")  # noqa: PT017


@pytest.mark.dolfinx
def test_the_engines_agree_on_a_case_file(folder, cli):
    path = case(folder, CLEAN.replace("index = 1.0", "index = 0.5").replace("duct", "tilted"))
    first, second = (
        cli(f"solve flow --json --engine {e} --case", path).json for e in ("dolfinx", "skfem")
    )
    assert first["quantities"]["flow_rate"] == pytest.approx(
        second["quantities"]["flow_rate"], rel=1e-8
    )


def test_the_files_hold_the_exact_profile(folder, cli, tmp_path, engine):
    text = CLEAN + "[profile.across]\nstart = [1, 0]\nend = [1, 1.25]\npoints = 11"
    assert (
        cli(f"solve flow --engine {engine} --output", tmp_path, "--case", case(folder, text)).status
        == 0
    )

    def exact(y):
        return 3 * (0.25**2 - np.maximum(abs(y - 0.5) - 0.25, 0) ** 2)

    rows = list(csv.DictReader((tmp_path / "profile-across.csv").read_text().splitlines()))
    assert [float(r["velocity_x"]) for r in rows[:9]] == pytest.approx(
        exact(np.arange(9) / 8), abs=1e-4
    )
    assert [rows[i]["rigid"] for i in (1, 4, 10)] == ["0.0", "1.0", ""]
    assert float(rows[0]["shear_rate"]) == pytest.approx(1.5, rel=1e-3)
    assert float(rows[0]["viscosity"]) == pytest.approx(6 / 1.5, rel=1e-3)

    grid = meshio.vtu.read(tmp_path / "flow.vtu")
    assert grid.point_data["velocity"][:, 0] == pytest.approx(exact(grid.points[:, 1]), abs=1e-4)
    assert grid.point_data["pressure"] == pytest.approx(24 - 12 * grid.points[:, 0], abs=0.05)
    heights = grid.points[grid.cells_dict["triangle6"], 1].mean(axis=1)
    assert np.array_equal(grid.cell_data["rigid"][0] > 0.5, abs(heights - 0.5) < 0.25)


def test_quadratic_tetrahedra_are_written_in_vtks_order(tmp_path, engine):
    conditions = {
        "inlet": af.Pressure(9),
        "outlet": af.Pressure(0),
        "default": af.Velocity((0, 0, 0)),
    }
    af.solve(af.Flow(quarter_pipe(3), af.Newtonian(viscosity=1), conditions), engine=engine).write(
        tmp_path
    )
    grid = meshio.vtu.read(tmp_path / "flow.vtu")
    nodes = grid.points[grid.cells_dict["tetra10"]]
    assert nodes[:, 4:] == pytest.approx(
        (nodes[:, [0, 1, 0, 0, 1, 2]] + nodes[:, [1, 2, 2, 3, 3, 3]]) / 2
    )
    assert (np.linalg.det(nodes[:, 1:4] - nodes[:, :1]) > 0).all()


def test_names_from_files_stay_plain_text(tmp_path, cli):
    name, duct = "[bold]<a&b>$^$=1\x1b[2J", channel(cells=(2, 4))
    groups = {name if key == "top" else key: facets for key, facets in duct.groups.items()}
    write_msh(tmp_path / "duct.msh", af.Mesh(duct.points, duct.cells, groups))
    text = CLEAN.replace(".top", f".{json.dumps(name)}")
    text += "".join(f'[profile."{n}"]\nstart = [1, 0]\nend = [1, 1]\n' for n in ("../x", "=/x"))
    done = cli("solve flow --output", tmp_path / "out", "--case", case(tmp_path, text))
    assert "[bold]<a&b>$^$=1\\x1b[2J" in done.out
    assert "\x1b" not in done.out
    assert len(list((tmp_path / "out").glob("profile-*.csv"))) == 2
    assert name in json.loads((tmp_path / "out" / "result.json").read_text())["quantities"]["force"]
