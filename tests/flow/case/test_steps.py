"""Files with several steps, of which only the flow curves are fitted."""

import datetime
import io
import itertools
import re

import numpy as np
import openpyxl
import pytest
import xlwt
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import accel_flow
from accel_flow.case.rheometer.curves import read_contents
from accel_flow.case.rheometer.fitting import ranked
from accel_flow.case.rheometer.layout import FileLayout
from accel_flow.case.rheometer.ramps import at_odds, pieces
from support.rheometers import FLOW, LAYOUTS, OTHER, make_step, text, workbook

RATES = np.geomspace(0.1, 300, 10)
STRESSES = 8 + 5 * RATES**0.4
HEAD = ["Shear rate (1/s)", "Shear stress (Pa)"]
FANN = {600: 62, 300: 42, 200: 33, 100: 24, 6: 9, 3: 7}


def table(*columns):
    return np.column_stack(columns).tolist()


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    def call(data, **layout):
        data = text(data) if isinstance(data, list) else data
        path = tmp_path_factory.getbasetemp() / "test.txt"
        path.write_bytes(data.encode() if isinstance(data, str) else data)
        return read_contents(path, FileLayout(**layout))

    return call


def assert_points(curve, rates=RATES, stresses=STRESSES):
    assert (*curve.rates, *curve.stresses) == pytest.approx((*rates, *stresses), rel=1e-5)


@settings(max_examples=200)
@given(
    st.lists(st.sampled_from([*FLOW, *OTHER]), min_size=1, max_size=6), st.integers(0, 10**6),
    st.sampled_from(list(LAYOUTS)), st.sampled_from(["\t", ";", ",", "xlsx", "xls"]), st.booleans(),
)  # fmt: skip
def test_a_file_of_shuffled_steps_yields_exactly_its_flow_curves(
    read, kinds, seed, layout, form, comma
):
    steps = [make_step(f"Run {'ABCDEF'[at]}", kind, seed + at) for at, kind in enumerate(kinds)]
    rows = LAYOUTS[layout](steps)
    data = workbook(form, {"All": rows}) if "x" in form else text(rows, form, comma and form != ",")
    flows = [step for step in steps if step.kind in FLOW]
    others = [step for step in steps if step.kind in OTHER]
    if not flows:
        with pytest.raises(ValueError, match=OTHER[kinds[0]]):
            read(data)
        return
    curves, left_out = read(data)
    for curve, step in zip(curves, flows, strict=True):
        assert_points(curve, step.columns["rate"], step.columns["stress"])
        assert curve.notices == ()
        assert curve.name == step.name or layout == "haake" or len(steps) == 1
    assert len({curve.name for curve in curves}) == len(curves)
    for sentence, step in zip(left_out, others, strict=True):
        assert OTHER[step.kind] in sentence
        assert step.name in sentence or layout == "haake"


@settings(max_examples=200)
@given(
    st.lists(st.sampled_from(["up", "down", "hold"]), min_size=1, max_size=5), st.integers(5, 40)
)
def test_a_bare_table_is_split_at_its_turns_and_holds(read, ways, count):
    parts, ramp = [], np.geomspace(0.1, 300, count)
    for at, way in enumerate(ways):
        rates = {"up": ramp, "down": ramp[::-1], "hold": np.full(12, 5000.0 * (1 + at))}[way]
        parts.append((way, rates, (1 + 0.1 * at) * (8 + 5 * rates**0.4)))
    ramps = [part for part in parts if part[0] != "hold"]
    assume(ramps)
    curves, left_out = read([HEAD, *(row for _, *own in parts for row in table(*own))])
    for curve, (way, rates, stresses) in zip(curves, ramps, strict=True):
        assert_points(curve, rates, stresses)
        assert way in curve.name or len(ramps) == 1
    assert ["hold" in sentence for sentence in left_out] == [True] * (len(parts) - len(ramps))


@pytest.mark.parametrize("column", ["Step", "Time (s)", "Note"])
def test_a_staircase_is_one_curve_though_its_stairs_are_numbered_or_timed(read, column):
    rates, stresses = np.repeat(RATES, 8), np.repeat(STRESSES, 8)
    marks = np.arange(80) // 8 if column == "Step" else np.arange(80) % 8
    assert_points(*read([[column, *HEAD], *table(marks, rates, stresses)]).curves, rates, stresses)


def test_a_dense_linear_ramp_has_no_holds(read):
    rates = np.linspace(0.1, 100, 1000)
    up, down = read([HEAD, *table(rates, 9 + rates), *table(rates, 8 + rates)[::-1]]).curves
    assert_points(up, rates, 9 + rates)
    assert_points(down, rates[::-1], 8 + rates[::-1])


@given(st.integers(0, 10**6))
def test_rows_in_no_order_stay_one_curve(read, seed):
    order = np.random.default_rng(seed).permutation(10)
    (curve,) = read([HEAD, *table(RATES[order], STRESSES[order])]).curves
    assert_points(curve, RATES[order], STRESSES[order])


def test_a_ramp_of_the_stress_is_one_curve_without_the_jitter_below_the_yield_stress(read):
    stresses = np.linspace(1, 40, 40)
    jitter = 10 ** np.random.default_rng(0).uniform(-6, -3, 40)
    rates = np.maximum((np.maximum(stresses - 12, 0) / 5) ** 2.5, jitter)
    (curve,) = read([HEAD, *table(rates, stresses)]).curves
    assert_points(curve, rates[stresses > 12], stresses[stresses > 12])
    assert ranked(curve)[0].parameters["yield_stress"] == pytest.approx(12, rel=1e-3)


def test_a_stiff_paste_whose_stress_hardly_rises_is_no_creep(read):
    assert_points(*read([HEAD, *table(RATES, 900 + RATES / 50)]).curves, RATES, 900 + RATES / 50)


@pytest.mark.parametrize("head", [["a", "b"], ["Storage modulus", "Loss modulus"], ["Time", "Gap"]])
@pytest.mark.parametrize("between", [[], [[]], [[], ["Second"]]])
def test_a_table_with_its_own_names_inherits_no_columns(read, head, between):
    other = [*between, head, *table(2 * RATES, 3 * STRESSES)]
    curves, left_out = read([HEAD, *table(RATES, STRESSES), *other])
    assert_points(*curves)
    assert len(left_out) == 1


@pytest.mark.parametrize("first", [False, True])
@pytest.mark.parametrize(
    ("head", "reason"),
    [(["Shear rate (1/s)", "Stress (glugs)"], "glugs"), (["Speed (rpm)", "Stress (Pa)"], "rotor")],
)
def test_a_table_that_cannot_be_read_blocks_no_other(read, head, reason, first):
    tables = [[HEAD, *table(RATES, STRESSES), []], [head, *table(RATES, STRESSES), []]]
    curves, (sentence,) = read(tables[first] + tables[not first])
    assert_points(*curves)
    assert reason in sentence


def test_a_flow_curve_beside_an_oscillation_is_read(read):
    rows = [[*a, "", *b] for a, b in zip(table(RATES, STRESSES), table(RATES, RATES), strict=True)]
    assert_points(*read([[*HEAD, "", "G' (Pa)", "G'' (Pa)"], *rows]).curves)


def test_the_dot_tells_a_shear_rate_from_a_strain(read):
    head = ["SegIndex", "τ in Pa", "ɣ in %", "ɣ\u0307 in 1/s", "η in mPas"]
    rows = table(STRESSES, 7 * RATES, RATES, 1e3 * STRESSES / RATES)
    (curve,) = read([head, *([f"1|{at}", *row] for at, row in enumerate(rows))]).curves
    assert_points(curve)


@pytest.mark.parametrize(
    "name", ["CMC 2 wt 25 C 40 um", '"Paste 20 C, 40 um, 35 wt%"', "Gel 20 40"]
)
def test_numbers_in_a_samples_name_are_no_columns(read, name):
    rows = [["Sample", *HEAD], *([name, *row] for row in table(RATES, STRESSES))]
    quoted = [[f'"{str(cell).strip(chr(34))}"' for cell in row] for row in rows]
    for own in (rows, quoted):
        (curve,) = read(text(own, ",")).curves
        assert_points(curve)
        assert curve.name == name.strip('"')


def test_a_name_that_is_typed_in_several_ways_is_one_name(read):
    names = ["Pâte", "PÂTE", "pate.", *["Pâte"] * 7]
    rows = [[name, *row] for name, row in zip(names, table(RATES, STRESSES), strict=True)]
    curves, left_out = read([["Step", *HEAD], ["", "-", "-"], *rows, ["Total", 509, 239]])
    assert_points(*curves)
    assert (curves[0].name, left_out) == ("Pâte", [])


@pytest.mark.parametrize(
    "head", ["Rate (rev/min)", "Rate (min-1)", "Rate [1/min]", "Speed (r/min)", "Rate", "RPM"]
)
def test_a_fanns_speeds_are_turns_however_they_are_called(read, head):
    (curve,) = read([[head, "Dial reading"], *FANN.items()]).curves
    assert_points(curve, 1.7023 * np.array([*FANN]), 0.511 * np.array([*FANN.values()]))


def test_the_notice_names_only_the_constants_that_were_used(read):
    (curve,) = read([["Shear rate (1/s)", "Dial"], *table(RATES, STRESSES / 0.511)]).curves
    assert_points(curve)
    assert "rpm" not in curve.notices[0]


def test_stresses_that_contradict_the_viscosities_get_a_notice(read):
    head = ["Shear rate (1/s)", "Stress", "Viscosity (cP)"]
    (curve,) = read([head, *table(RATES, 10 * STRESSES, 1e3 * STRESSES / RATES)]).curves
    assert "0.1 times the stress over the shear rate" in curve.notices[-1]


@pytest.mark.parametrize("kind", ["xlsx", "xls"])
def test_a_date_is_no_number_and_a_hidden_row_is_left_out(read, kind):
    rows = [HEAD, *table(RATES, STRESSES), [400, datetime.datetime(2024, 5, 3)], [500, 1e4]]
    if kind == "xlsx":
        sheet = (book := openpyxl.Workbook()).active
        for row in rows:
            sheet.append(row)
        sheet.row_dimensions[13].hidden = True
    else:
        sheet = (book := xlwt.Workbook()).add_sheet("A")
        for i, j, value in ((i, j, v) for i, row in enumerate(rows) for j, v in enumerate(row)):
            dated = isinstance(value, datetime.date)
            sheet.write(i, j, value, xlwt.easyxf(num_format_str="d-mmm" if dated else "General"))
        sheet.row(12).hidden = True
    book.save(buffer := io.BytesIO())
    (curve,) = read(buffer.getvalue()).curves
    assert_points(curve)
    assert curve.notices == (
        "Left out row 12: a cell is not a number.", "Left out row 13: it is hidden.",
    )  # fmt: skip


@pytest.mark.parametrize(
    "head", ["G’", "G´´", "G1", "Module de stockage", "Pulsation", "Phasenwinkel", "ω in rad/s"]
)
def test_a_column_of_oscillation_is_known_however_it_is_typed(read, head):
    rows = [[*HEAD, head], *table(RATES, STRESSES, RATES)]
    with pytest.raises(ValueError, match="oscillation"):
        read(rows)
    (curve,) = read(rows, rate="1", stress="2").curves
    assert "seems that it is oscillation" in curve.notices[0]


@pytest.mark.parametrize(
    ("title", "kind"),
    [("Stress relaxation - 1", "transient"), ("Stress growth", "transient"), ("Creep - 2", "creep"),
     ("Amplitudentest", "oscillation"), ("Peak hold - 1", "hold")],
)  # fmt: skip
def test_an_instruments_title_tells_what_a_step_is(read, title, kind):
    with pytest.raises(ValueError, match=kind):
        read([[title], HEAD, *table(RATES, STRESSES)])


@pytest.mark.parametrize(
    ("title", "head", "values"),
    [
        ("Mud A (after oscillation)", "Ω in 1/min", RATES), ("Laos bentonite", "Gap", RATES),
        ("Creep sample", "Time (s)", [60] * 5 + [30] * 5), ("A", "Meas. Pt. Duration", 1 / RATES),
        ("A", "Time (s)", [3, 5, 9, 2, 4, 8, 1, 2, 3, 4]), ("A", "T (°F)", 150 - 4 * np.arange(10)),
        ("A", "Temperature", [25] * 4 + [0] + [25] * 5),
    ],
)  # fmt: skip
def test_a_flow_curve_stays_whole_beside_what_only_looks_like_another_test(
    read, title, head, values
):
    assert_points(*read([[title], [*HEAD, head], *table(RATES, STRESSES, values)]).curves)


def test_isotherms_are_named_by_their_temperature_in_any_order_of_the_rows(read):
    rows = sorted(row for t in (20, 40) for row in table(RATES, 20 / t * STRESSES, [t] * 10))
    hot, cold = read([[*HEAD, "T (°C)"], *rows]).curves
    assert_points(cold)
    assert (hot.name, cold.name) == ("40 °C", "20 °C")


def test_titled_numbers_share_a_header_only_if_they_are_a_run_of_its_table(read):
    first, gels = table(RATES, STRESSES), [[], ["Gels"], [10, 4], [600, 9], [1800, 12]]
    curves, (sentence,) = read([HEAD, *first, [], ["Again"], *first, *gels])
    assert (len(curves), sentence.startswith('"Gels" has no known columns')) == (2, True)


@pytest.mark.parametrize(
    ("head", "size"),
    [([["rate_1_s", "shear_stress_dyn_cm2"]], 0.1), ([["D [1/s]", "Stress #/100ft2"]], 0.4788026),
     ([["Wall shear rate (1/s)", "Stress <kPa>"]], 1e3), ([["Rate 1/s", "Stress D/cm²"]], 0.1),
     ([["Rate 1/s", "Stress kPa run 1"]], 1e3), ([["1/s", "kPa"], ["Rate", "Stress"]], 1e3)],
)  # fmt: skip
def test_a_unit_is_found_wherever_a_header_has_it(read, head, size):
    (curve,) = read([*head, *table(RATES, STRESSES / size)]).curves
    assert_points(curve)
    assert curve.notices == ()


def test_a_factor_in_a_header_is_not_passed_over(read):
    with pytest.raises(ValueError, match="--stress-unit"):
        read([[HEAD[0], "Shear stress x 10^3 (Pa)"], *table(RATES, STRESSES)])


def test_a_column_that_is_named_beside_a_fanns_speeds_has_its_readings(read):
    rows = [["RPM", "Mud A", "Mud B"], *([rpm, dial, 1] for rpm, dial in FANN.items())]
    (curve,) = read(rows, rate="RPM", stress="Mud A").curves
    assert curve.stresses[0] == pytest.approx(62 * 0.511)


def test_a_number_never_picks_another_curve_than_may_be_meant(read):
    kinds = ("hold", "up", "down", "up")
    steps = [make_step(f"Run {'ABCD'[at]}", kind, at) for at, kind in enumerate(kinds)]
    assert read(LAYOUTS["haake"](steps), curve="2").curves[0].name == "test segment 2"
    with pytest.raises(ValueError, match='could be "Run C" or "Run B"'):
        read(LAYOUTS["trios"](steps), curve="2")
    assert [own.name for own in read(LAYOUTS["trios"](steps[:2]), curve="2").curves] == ["Run B"]


def test_asking_for_a_step_that_is_no_flow_curve_says_what_it_is(read):
    rows = LAYOUTS["trios"]([make_step("Flow", "up", 0), make_step("Rest", "creep", 0)])
    with pytest.raises(ValueError, match='"Rest" is creep'):
        read(rows, curve="rest")
    assert [curve.name for curve in read(rows, curve="flow").curves] == ["Flow"]


def test_a_case_pools_the_ramps_of_one_step_only_with_a_notice(tmp_path):
    loop = [HEAD, *table(RATES, 1.2 * STRESSES), *table(RATES, STRESSES)[::-1]]
    (tmp_path / "loop.csv").write_text(text(loop))
    (case := tmp_path / "case.toml").write_text(
        'mesh = { shape = "circle", diameter = 0.1 }\nduct.flow_rate = 1e-3\n'
        'fluid = { law = "herschel-bulkley", data = "loop.csv" }'
    )
    notices = accel_flow.solve(accel_flow.read_case(case), accuracy=0.1).quantities["notices"]
    advised = re.search(r'differ by up to 20%.*"(loop down)"', " ".join(notices))[1]
    fluid = accel_flow.read_case(case, overrides=[f"fluid.curve={advised}"]).fluid
    assert fluid.yield_stress == pytest.approx(8, rel=1e-4)


@pytest.mark.parametrize("spacing", [np.linspace, np.geomspace])
@pytest.mark.parametrize("lowest", [0.001, 0.05, 0.3])
def test_a_ramp_of_any_density_has_no_hold_but_those_that_were_made(spacing, lowest):
    def ways(*parts):
        return [piece.way for piece in pieces(*[np.concatenate(parts)] * 2)]

    for count in range(5, 200):
        up = spacing(lowest, 1, count)
        assert ways(up) == ways(up.repeat(3)) == ["up"]
        assert ways(up, up[::-1]) == ways(up, up[-2::-1]) == ["up", "down"]
        for hold in (np.ones(20), np.ones(60)):
            assert ways(up, hold, up[::-1]) == ["up", "hold", "down"]
            assert ways(hold, up[::-1]) == ["hold", "down"]


@pytest.mark.parametrize("held", [2, 3, 5, 12])
@pytest.mark.parametrize("noise", [0, 0.005])
def test_a_pre_shear_is_left_out_or_named_and_takes_no_part_of_the_ramp(read, held, noise):
    rng = np.random.default_rng(held)
    for count, start in itertools.product((30, 50, 100, 300), (20, 100)):
        rates = np.r_[np.full(held, start), np.linspace(100, 100 / count, count)]
        stresses = (10 + 0.2 * rates) * np.where(np.arange(len(rates)) < held, 1.5, 1)
        rates *= 1 + noise * rng.standard_normal(len(rates))
        (curve,) = read([HEAD, *table(rates, stresses)]).curves
        is_fitted = curve.stresses[0] == pytest.approx(stresses[0])
        assert any("rows of a pre-shear" in own for own in curve.notices) == is_fitted
        if held > 2 and not noise:
            # A first point at the hold's own rate cannot be told from it.
            assert count - (start == 100) <= len(curve.rates) <= count
            assert curve.stresses == pytest.approx(10 + 0.2 * curve.rates)


@pytest.mark.parametrize("noise", [0, 0.01, 0.05])
def test_noise_in_the_stress_is_not_taken_for_a_pre_shear(noise):
    rng = np.random.default_rng(0)
    for count, spacing in itertools.product((10, 100, 2000), (np.linspace, np.geomspace)):
        for repeats in (1, 3):
            rates = spacing(1, 300, count).repeat(repeats)
            assert not at_odds(rates, (8 + rates**1.8) * rng.lognormal(0, noise, len(rates)))


@pytest.mark.parametrize("count", [5, 8, 19])
def test_stairs_that_settle_on_their_rates_are_one_curve(count):
    settling = 1 + 0.02 * np.cos(np.arange(60)) * (np.arange(60) < 12)
    rates = np.outer(np.geomspace(80, 0.1, count), settling).ravel()
    assert [piece.way for piece in pieces(rates, rates)] == ["down"]
