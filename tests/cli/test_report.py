"""The summary and the page: of any problem, of a plugin's own making, and in a browser."""

import json
import math
import re
from unittest import mock

import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from matplotlib.font_manager import fontManager
from PIL import Image

from accel.report import rounding
from accel.system.fonts import make_legible
from accel.toolkit import plus_minus
from accel_flow.model.units import Unit
from accel_flow.report.words import in_range
from support.processes import ROOT

EXAMPLES = ROOT / "docs" / "examples"
NAMED = """
axisymmetric = true
[mesh]
shape = "polygon"
points = [[0, 0], [3, 0], [3, 1], [0, 1]]
sides = ["axis", "<img src='http://localhost:9/x'>", "<script>", "in"]
[fluid]
law = "bingham"
yield_stress = 1
viscosity = 1
[boundary]
in.pressure = 12
"<img src='http://localhost:9/x'>".pressure = 0
"<script>".velocity = [0, 0]
"""
PLUGIN = """
import math
from matplotlib.figure import Figure
from accel.toolkit import Picture, Report, plus_minus, save_figure

class Plain:
    def __call__(self, x): return math.cos(x)
    def initial_guess(self): return 1.0
    def quantities(self, x): return {"other": 1, "the_root": x, "notices": ["Mind the gap. " * 9]}
    def results(self): return ["the_root"]
    def write(self, x, folder):
        save_figure(Figure(), folder / "own.png", "A <caption>")
        return [folder / "own.png"]

class Worded(Plain):
    def report_content(self, result, quantities):
        answers = [f"root {plus_minus(result.x, 0.003)}"]
        parts = ["<b>text</b>", [("a", "b"), ("1", "2")], Picture(Figure, "drawn late")]
        return Report(title="Dottie", answers=answers, sections={"More": parts})

class Faulty(Plain):
    def report_content(self, result, quantities): return quantities["missing"]
"""


@pytest.mark.parametrize(
    ("value", "spread", "text"),
    [
        (25.2456, 0.31, "25.2 ± 0.3"),
        (25.2456, 0.14, "25.25 ± 0.14"),
        (9518.4, 72, "9520 ± 70"),
        (-1.1022e-5, 8e-8, "(-1.102 ± 0.008)e-5"),
        (-1e-3, 0.5, "0 ± 0.5"),
        (3, 1.5e11, "(0 ± 1.5)e11"),
        (math.pi, 1e-15, "3.14159 ± 0.00001"),
        (400.0, 0, "400"),
        (853.2, math.inf, "853 ± ?"),
        (math.nan, 1, "unknown"),
    ],
)
def test_a_number_ends_where_its_spread_does(value, spread, text):
    assert plus_minus(value, spread) == text


@given(st.floats(-1e30, 1e30, allow_subnormal=False), st.floats(1e-30, 1e30))
def test_rounding_loses_little_of_a_number_and_of_its_spread(value, spread):
    found = re.fullmatch(r"\(?(\S+) ± ([^)]+)\)?(e.*)?", plus_minus(value, spread))
    number, shown = (float(part + (found[3] or "")) for part in found.groups()[:2])
    assert abs(number - value) <= 0.51 * shown
    assert 0.75 * spread <= shown <= max(1.4 * spread, 1.01e-5 * abs(value))


@pytest.mark.parametrize(
    ("value", "spread", "low", "text", "span"),
    [
        (7.84, 0.57, 7.7, "7.8 ± 0.6", "7.7 to 7.8"),
        (14.5372, 1e-4, 13.17, "14.5", "13.2 to 14.5"),
        (7.84, 0.57, 7.81, "7.8 ± 0.6", "7.81 to 7.84"),
        (2.04, 5, 1.2, "2 ± 5", "1.2 to 2.0"),
    ],
)
def test_a_correlation_has_three_digits_and_keeps_a_spread_that_reaches_them(
    value, spread, low, text, span
):
    assert (rounding.roughly(value, spread), rounding.span((low, value), spread)) == (text, span)
    said = in_range(2 * value, 2 * spread, (2 * low, 2 * value), Unit("bar", 2))
    assert said == f"{text} bar (correlations {span})"


@pytest.fixture
def own(tmp_path):
    (tmp_path / "own.py").write_text(PLUGIN)
    return f"solve {tmp_path}/own.py"


def test_any_problem_gets_its_answer_first_and_its_pictures_on_the_page(
    cli, own, tmp_path, monkeypatch
):
    monkeypatch.setenv("COLUMNS", "50")
    lines = cli(f"{own}:Plain --output", tmp_path).out.splitlines()
    assert lines[0] == "the root 0.739085"
    assert lines[1].startswith("- Mind the gap.")
    assert [len(line) <= 50 for line in lines[1:4]] == [True] * 3
    assert "converged after" in lines[-2]
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "<figcaption>A &lt;caption&gt;</figcaption>" in page
    assert f"accel {own}:Plain --output" in page


def test_a_plugin_fills_the_page(cli, own, tmp_path):
    assert cli(f"{own}:Worded --output", tmp_path).out.startswith("root 0.739 ± 0.003\n- Mind")
    page = (tmp_path / "report.html").read_text("utf-8")
    assert re.findall("<h[12]>(.*)</h", page) == [
        "Dottie",
        "Notices",
        "Pictures",
        "More",
        "Convergence",
    ]
    assert "&lt;b&gt;text" in page
    assert page.count("<img") == 3


def test_a_fault_in_a_plugins_wording_costs_no_result(cli, own, tmp_path):
    done = cli(f"{own}:Faulty --output", tmp_path)
    assert (done.status, done.out.splitlines()[0]) == (0, "the root 0.739085")
    assert "report_content() raised KeyError('missing')" in done.err


def test_verbose_lists_every_quantity_after_the_solvers_line(cli):
    words = "solve bingham-cavity --cells 4"
    head, *rows = cli(f"{words} --verbose").out.splitlines()
    assert head.startswith("bingham-cavity with auto: converged")
    quantities = cli(f"{words} --json").json["quantities"]
    assert {row.split()[0] for row in rows} == {k for k, v in quantities.items() if v != []}


def test_a_flow_that_was_not_solved_shows_no_number_as_a_result(cli, tmp_path):
    done = cli("solve flow --max-evaluations 2 --output", tmp_path, "--case", EXAMPLES / "mud.toml")
    page = (tmp_path / "report.html").read_text("utf-8")
    assert done.out.startswith("NOT FINISHED: not converged in 2")
    assert 'class="failure">NOT FINISHED' in page
    assert "which is not a solution" in page
    assert "psi/1000 ft</p>" not in page
    assert "psi" not in done.out
    assert "<td>out of evaluations</td>" in page
    assert "<td>best residual</td>" in page
    for name, is_marked in ("flow", True), ("wall-shear-stress", True), ("convergence", False):
        with Image.open(tmp_path / f"{name}.png") as picture:
            assert (picture.getpixel((0, 0))[:3] == (176, 0, 32)) == is_marked
    assert "<figcaption>The speed.</figcaption>" in page


def test_a_loose_tolerance_widens_the_answers_spread(cli, tmp_path):
    (case := tmp_path / "case.toml").write_text(NAMED)
    done = cli("solve flow --iteration picard -a picard --rtol 3e-3 --case", case)
    assert "so a lower --rtol is needed" in done.err
    line = next(line for line in done.out.splitlines() if line.startswith("flow rate"))
    value, spread = map(float, line.split()[-3::2])
    assert abs(value - math.pi / 2 * (1 - 2 / 3 + 1 / 48)) < 2 * spread


def test_an_ambient_pressure_adds_nothing_to_the_errors(cli, tmp_path):
    found = []
    for ambient in 0, 1e9:
        (case := tmp_path / "case.toml").write_text(
            NAMED.replace(".pressure = 0", f".pressure = {ambient}")
        )
        done = cli("solve flow --json --rtol 1e-11 --set boundary.in.inflow=1 --case", case)
        errors = json.loads(done.out)["quantities"]["errors"]
        found.append([errors["mean_pressure"]["in"], errors["force"]["in"][0]])
    assert found[1] == pytest.approx(found[0], rel=0.5)


@pytest.mark.parametrize(
    ("flags", "opening"),
    [
        (["--set", "in.inflow=1"], r"pressure drop from in 15\.\d+ ± "),
        (
            ["--onset", "--set", "in.pressure=1000000012"],
            r"onset.*\npressure drop at onset [56]\.\d+ ± ",
        ),
        (
            ["--set", "in.pressure=1000000005"],
            "no flow: the material does not yield\nonset factor 1.2",
        ),
        (
            ["--set", "in.pressure=1000000005", "--set", "yield_stress=1 ± 0.2"],
            "no flow with these",
        ),
    ],
)
def test_the_answer_is_not_lost_in_an_ambient_pressure(cli, tmp_path, flags, opening):
    (case := tmp_path / "case.toml").write_text(NAMED.replace(".pressure = 0", ".pressure = 1e9"))
    flags = [flag.replace("in.", "boundary.in.") for flag in flags]
    assert re.match(opening, cli("solve flow --accuracy 0.01 --case", case, *flags).out)


@pytest.mark.parametrize(
    ("words", "name", "said"),
    [
        ("compare bratu --cells 8 -a picard -a auto", "compare", "auto took the fewest"),
        (f"fit {EXAMPLES}/fann.csv", "fit", "<p>yield stress 3.6 ± 0.3 Pa</p>"),
        (
            f"sweep flow --case {EXAMPLES}/slip.toml --accuracy 0.1 --vary fluid.viscosity=5,10",
            "sweep",
            "Flow rate against viscosity.",
        ),
    ],
    ids=["compare", "fit", "sweep"],
)
def test_the_other_commands_write_the_same_page(cli, tmp_path, words, name, said):
    assert cli(f"{words} --output", tmp_path).status == 0
    page = (tmp_path / f"{name}.html").read_text("utf-8")
    assert said in page
    assert f"<code>accel {words} --output" in page
    assert ("<td>mesh.width</td>" in page) == (name == "sweep")


@pytest.mark.browser
def test_reports_show_their_answer_and_pictures_in_a_browser_with_no_network(cli, browse, tmp_path):
    (named := tmp_path / "named.toml").write_text(NAMED)
    cases = {
        "mud": (EXAMPLES / "mud.toml", "pressure gradient 25.", 7),
        "named": (named, "flow rate out through <img src=", 7),
        "restart": (EXAMPLES / "restart.toml", "no flow", 5),
    }
    for name, (case, answer, count) in cases.items():
        done = cli("solve flow --accuracy 0.02 --case", case, "--output", folder := tmp_path / name)
        page, requests = browse(folder / "report.html")
        assert page.inner_text(".answers p") == done.out.splitlines()[0]
        assert done.out.startswith(answer)
        widths = page.eval_on_selector_all("img", "all => all.map(one => one.naturalWidth)")
        assert len(widths) == count > len(list(folder.glob("*.png")))
        assert min(widths) > 300
        assert [url for url in requests if not url.startswith("data:")] == [page.url]
        assert page.locator("script").count() == 0
        assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
        assert ("<script>" in page.locator("td").all_inner_texts()) == (name == "named")
    assert (
        "<script>"
        in json.loads((tmp_path / "named/result.json").read_text())["quantities"]["force"]
    )


LINE = """
flow_rate = "40 m^3/h"
fluid = {law = "bingham", yield_stress = "12 ± 2 Pa", viscosity = "20 cP", density = 1400}
section = [
    {name = "valve", loss = 4, diameter = "80 mm"},
    {shape = "circle", diameter = "65 mm", length = 30, rise = 30},
    {shape = "circle", diameter = "125 mm", length = 800},
]
units = {pressure = "bar"}
"""


def cells_of(page):
    return re.findall("<t[dh][^>]*>(.*?)</t[dh]>", page.read_text("utf-8"), re.S)


def test_a_line_has_both_spreads_and_nothing_of_an_iteration(cli, tmp_path):
    (case := tmp_path / "line.toml").write_text(LINE, "utf-8")
    lines = cli("solve line --output", tmp_path, "--case", case).out.splitlines()
    assert re.fullmatch(r"pump pressure 9\.\d ± 0\.6 bar \(correlations \S+ to \S+\)", lines[0])
    assert re.fullmatch(r"power \d+00 ± 600 W", lines[1])
    assert "0.137" in cells_of(page := tmp_path / "report.html")
    assert not re.search("Convergence|equivalent", page.read_text("utf-8"))
    assert not (tmp_path / "convergence.png").exists()
    out = cli("solve line --verbose --accuracy 0.07 --output", tmp_path, "--case", case).out
    assert "after 1 evaluation in" in out
    assert (cells := cells_of(page))[cells.index("accuracy") + 1] == "0.07"


def test_a_line_that_does_not_flow_is_at_rest(cli, tmp_path):
    (case := tmp_path / "line.toml").write_text(LINE, "utf-8")
    out = cli("solve line --set pump_pressure=5e5 --case", case).out
    assert re.search(r"^valve +at rest +0 +5\.00$", out, re.M)
    assert "laminar" not in out


def test_a_sweep_rounds_what_it_shows_and_not_what_it_stores(cli, tmp_path):
    (case := tmp_path / "line.toml").write_text(LINE.replace("12 ± 2", "5"))
    cli("sweep line --output", tmp_path, "--case", case, "--vary", "flow_rate=10:90:4 m^3/h")
    page, cells = (tmp_path / "sweep.html").read_text("utf-8"), cells_of(tmp_path / "sweep.html")
    assert re.fullmatch(r"\d\.\d\d", cells[cells.index("36.6667") + 1])
    assert "± is the estimated numerical error. The range" in page
    assert "36.66666" not in page
    assert "36.6666666667," in (tmp_path / "sweep.csv").read_text("utf-8")


HOLE = """
accuracy = 1e-3
mesh = {shape = "circle", diameter = "12.25 in"}
duct = {flow_rate = "3000 gal/min"}
fluid = {fann = {600 = 60, 300 = 40, 200 = 32, 100 = 23, 6 = 9, 3 = 8}, density = 1200}
units = {stress = "lbf/100ft^2"}
"""


def test_a_turbulent_duct_has_its_own_spread_and_the_users_units(cli, tmp_path):
    (case := tmp_path / "hole.toml").write_text(HOLE)
    out = cli("solve flow --accuracy 0.1 --output", tmp_path, "--case", case).out
    found = json.loads((tmp_path / "result.json").read_text("utf-8"))["quantities"]
    scatter = found["uncertainty"]["hydraulics"]["pressure_gradient"]
    assert re.match(r"pressure gradient \S+ ± \S+ Pa/m \(correlations ", out)
    assert float(re.search(r"deviation \((.*?)\)", out)[1]) == float(f"{scatter:.2g}")
    assert "yield stress 6.4 ± 0.3 lbf/100ft^2" in out
    cells = cells_of(page := tmp_path / "report.html")
    assert {"6.4 ± 0.3 lbf/100ft^2", "6.804 lbf/100ft^2"} <= set(cells)
    assert cells[cells.index("accuracy") + 1] == "0.1"
    assert "measures 12.25 × 12.25 in" in page.read_text("utf-8")


def test_a_duct_with_no_flow_rate_is_not_said_to_have_a_weak_load(cli):
    out = cli("solve flow --set flow_rate=0 --case", EXAMPLES / "mud.toml").out
    assert "The flow rate is zero, so the material is at rest" in out
    assert "too weak" not in out


def test_neither_the_axis_nor_a_total_of_other_rows_gets_a_row(cli, tmp_path):
    text = NAMED.replace('"<script>".velocity', "default.velocity")
    (case := tmp_path / "case.toml").write_text(text)
    out = cli("solve flow --accuracy 0.1 --case", case).out
    assert re.search("^<script> ", out, re.M)
    assert not re.search("axis|default", out)


BELT = """
mesh_unit = "mm"
mesh = {shape = "rectangle", width = 4, height = 1}
fluid = {law = "newtonian", viscosity = "1 Pa s"}
units = {length = "mm"}
[boundary]
bottom.velocity = [0, 0]
"""


def test_a_flow_that_a_wall_drags_leads_with_the_drag(cli, tmp_path):
    ends = "left.pressure = 0\nright.pressure = 0\ntop.velocity = [1, 0]"
    (case := tmp_path / "case.toml").write_text(BELT + ends)
    assert cli("solve flow --case", case).out.startswith("force on top along x -4.0")


def test_a_notice_gives_a_place_in_the_users_unit(cli, tmp_path):
    sides = "left.velocity = [0, 0]\nright.velocity = [0, 0]\ntop.velocity = [1, 0]"
    (case := tmp_path / "case.toml").write_text(BELT + sides)
    notices = cli("solve flow --accuracy 0.5 --json --case", case).json["quantities"]["notices"]
    assert "2, 0.5) mm" in " ".join(notices)


def test_a_free_surface_is_not_named_for_the_flow_that_it_does_not_have(cli, tmp_path):
    rest = 'left.pressure = "0.5 - y"\nright.pressure = "0.5 - y"\ntop.traction = [0, 0]'
    film = BELT.replace('"newtonian",', '"bingham", yield_stress = 0.5, body_force = [1, -1],')
    (case := tmp_path / "case.toml").write_text(film.replace('"mm"', '"m"') + rest)
    found = cli("solve flow --accuracy 1e-2 --json --case", case).json["quantities"]
    assert found["errors"]["flow_rate"]["top"] > abs(found["flow_rate"]["top"])
    assert not found["notices"]


def test_what_an_earlier_run_left_in_the_folder_is_kept_and_named(cli, tmp_path):
    assert not cli("solve h-equation --output", tmp_path).err
    (old := tmp_path / "flow.png").write_bytes(b"")
    assert "not from this run" in (err := cli("solve h-equation --output", tmp_path).err)
    assert err.rstrip().endswith(": flow.png")
    assert old.exists()


def test_a_picture_finds_a_font_for_each_letter_or_spells_it_out():
    # Only Matplotlib's fonts for mathematics have the first, and none has the second.
    text = (figure := Figure()).text(0, 0, "é \U0001d49c \U00013000")
    with mock.patch.object(
        fontManager, "ttflist", [f for f in fontManager.ttflist if "mpl-data" in f.fname]
    ):
        make_legible(figure)
    assert text.get_text() == "é \U0001d49c ‹U+13000›"
    assert len(text.get_fontfamily()) == 2
