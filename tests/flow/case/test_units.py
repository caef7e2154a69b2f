"""Units in a case file, and keys that are set from the command line."""

import math

import numpy as np
import pytest

import accel_flow
from accel_flow.model import units
from support.meshes import channel, write_msh
from support.processes import ROOT

INCH, POUND, GALLON = 0.0254, 0.45359237 * 9.80665, 231 * 0.0254**3
DRILL = ROOT / "docs/examples/drill.toml"


@pytest.mark.parametrize(
    ("unit", "si", "size"),
    [
        ("bar", "Pa", 1e5), ("PSI", "Pa", POUND / INCH**2), ("N/mm2", "Pa", 1e6),
        ("lbf/100ft^2", "Pa", POUND / 100 / 0.3048**2),
        ("lb/100 ft²", "Pa", POUND / 100 / 0.3048**2),
        ("gal/min", "m³/s", GALLON / 60), ("gpm", "m³/s", GALLON / 60), ("m3/h", "m³/s", 1 / 3600),
        ("bbl/min", "m³/s", 42 * GALLON / 60), ("cP", "Pa·s", 1e-3), ("mPa.s", "Pa·s", 1e-3),
        ("rpm", "rad/s", math.pi / 30), ("Hz", "rad/s", 2 * math.pi),
        ("1/min", "rad/s", math.pi / 30),
        ("s⁻¹", "1/s", 1), ("psi/1000 ft", "Pa/m", POUND / INCH**2 / 304.8),
        ("g/cm^3", "kg/m³", 1000), ("ppg", "kg/m³", 0.45359237 / GALLON),
        ("lbf s^n/100ft^2", "Pa·s^n", POUND / 100 / 0.3048**2), ("mPa*s^0.55", "Pa·s^n", 1e-3),
    ],
)  # fmt: skip
def test_a_unit_has_its_size(unit, si, size):
    assert units.size(unit, si, 0.55) == pytest.approx(size, rel=1e-12)


def test_an_annulus_in_oilfield_units_gives_the_answer_of_si(cli):
    si = {
        "outer_diameter": 8.5 * INCH, "inner_diameter": 5 * INCH, "flow_rate": 400 * GALLON / 60,
        "yield_stress": 0.15 * POUND / 0.3048**2, "viscosity": 0.025, "rotation": 2 * math.pi,
    }  # fmt: skip
    words = "solve flow --json --accuracy 5e-3 --case"
    field = cli(words, DRILL).json["quantities"]
    metric = cli(words, DRILL, *(f"--set={key}={value!r}" for key, value in si.items())).json
    for key in ("duct", "torque"):
        assert field[key] == pytest.approx(metric["quantities"][key], rel=1e-8)


def test_the_mesh_unit_scales_every_bare_coordinate_and_the_summary_is_labelled(cli, tmp_path):
    write_msh(tmp_path / "a.msh", channel(20, 10))
    (case := tmp_path / "case.toml").write_text("""
mesh = "a.msh"
mesh_unit = "mm"
probes = [[10, 5], ["1 cm", "2.5 mm"]]
fluid = { law = "newtonian", viscosity = "1000 cP" }
boundary.inlet.velocity = ["y*(10-y)/25", 0]
boundary.exit = { where = "x == 20", pressure = "1 bar" }
boundary.default.velocity = [0, 0]
""")
    found = cli("solve flow --json --probe 20,5 --case", case).json["quantities"]
    assert [probe[0] for probe in found["probes"]] == pytest.approx([1, 0.75, 1])
    assert found["mean_pressure"]["inlet"] == pytest.approx(1e5 + 1600)
    assert "1.016 bar" in cli("solve flow --verbose --case", case, "--output", tmp_path).out


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("fluid.viscosity=3 bar", r'viscosity in \[fluid\]: "bar" is not a unit like Pa·s'),
        ("fluid.viscosity=3 cSt", "multiply a kinematic viscosity by the density"),
        ("duct.flow_rate=1,500 L/min", "could be 1500 or 1.500"),
        ("outer_diameter=81/2 in", "could be 8 1/2 or 40.5"),
        ("fluid.density=1.2 ton/m3", "1000 kg/m³ .* 907.185 kg/m³ .* write tonne or short_ton"),
        ("duct.flow_rate=1 Mbbl/d", "write kbbl or MMbbl"),
        ("rotation=2 1/s", "write rev/s or rad/s"),
        ("duct.flow_rate=3 glugs", r'flow_rate in \[duct\]: unknown unit "glugs"'),
        ("duct.flow_rate=3,5 L/s", "decimal comma"),
        ("duct.flow_rate=3 m^9^9^9", "cannot read the unit"),
        ("eccentricity=3 mm", "takes no unit"),
        ("mesh_unit=kg", "mesh_unit"),
        ("fluid.viscosty=1", 'did you mean "viscosity"'),
        ("fluid.law.x=1", "not a table"),
        ("fluid", "KEY=VALUE"),
        ("region.core.density=1", r'"law" is missing from \[region.core\]'),
    ],
)
def test_a_bad_value_names_its_key(setting, message):
    with pytest.raises(ValueError, match=message):
        accel_flow.read_case(DRILL, overrides=[setting])


@pytest.mark.parametrize(
    "text", ["8 1/2 in", '8-1/2"', '8.5"', "8½ in", "8 ½″", "8.5 in.", "8 4/8 inch", "215.9 MM"]
)
def test_inches_are_read_as_engineers_write_them(text):
    points = accel_flow.read_case(DRILL, overrides=[f"outer_diameter={text}"]).mesh.points
    assert 2 * np.hypot(*points.T).max() == pytest.approx(8.5 * INCH)


def test_a_sign_for_pounds_on_the_command_line_is_no_comment():
    fluid = accel_flow.read_case(DRILL, overrides=["yield_stress=15 #/100ft2"]).fluid
    assert fluid.yield_stress == pytest.approx(0.15 * POUND / 0.3048**2)


def test_a_bare_number_with_a_comma_gets_both_readings(tmp_path):
    (tmp_path / "case.toml").write_text("[duct]\npressure_gradient = 3,000")
    with pytest.raises(ValueError, match=r"line 2 .* could be 3000 or 3\.000"):
        accel_flow.read_case(tmp_path / "case.toml")


def test_gauge_and_absolute_pressures_are_not_mixed(tmp_path):
    write_msh(tmp_path / "a.msh", channel(20, 10))
    (case := tmp_path / "case.toml").write_text("""
mesh = "a.msh"
fluid = { law = "newtonian", viscosity = 1 }
boundary.inlet.pressure = "3 bar(g)"
boundary.exit = { where = "x == 20", pressure = "0 psig" }
boundary.default.velocity = [0, 0]
""")
    assert accel_flow.read_case(case).boundaries["inlet"].value == 3e5
    with pytest.raises(ValueError, match=r"gauge pressure, and .* an absolute one"):
        accel_flow.read_case(case, overrides=["boundary.exit.pressure=14.7 psia"])


def test_a_region_that_is_left_with_no_fluid_is_named(tmp_path):
    mesh = (ROOT / "docs/examples/layer.msh").as_posix()
    layer = 'region.layer = { law = "newtonian", viscosity = 1 }'
    (tmp_path / "case.toml").write_text(f'mesh = "{mesh}"\nduct.flow_rate = 1\n{layer}')
    with pytest.raises(ValueError, match='no fluid is given for region "concrete"'):
        accel_flow.read_case(tmp_path / "case.toml")


def test_a_mud_whose_density_lacks_its_unit_gets_a_notice():
    flow = accel_flow.read_case(DRILL, overrides=["fluid.density=10", "accuracy=0.1"])
    assert any('"10 ppg"' in notice for notice in accel_flow.solve(flow).quantities["notices"])
