"""Rheometers' files, in layouts like those of the instruments, and the laws fitted to them."""

import io
import tomllib
import zipfile

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import accel_flow
from accel_flow.case.rheometer.curves import read_curves
from accel_flow.case.rheometer.fitting import ranked
from accel_flow.case.rheometer.layout import FileLayout
from accel_flow.case.rheometer.survey import Curve
from accel_flow.model.rheology import LAWS, stresses
from support.rheometers import workbook

RATES = np.array([0.1, 0.5, 2.5, 10, 50, 250, 1250])
STRESSES = 8 + 1.5 * RATES**0.6
TRUE = {"yield_stress": 8, "consistency": 1.5, "flow_index": 0.6}
PAIRS = list(zip(RATES.tolist(), STRESSES.tolist(), strict=True))


def rows(form, comma=False):
    lines = [
        form.format(r=r, s=s, v=s / r, kilo=s / 1e3, cp=1e3 * s / r, i=i)
        for i, (r, s) in enumerate(PAIRS, 1)
    ]
    return "\n".join(lines).replace(".", "," if comma else ".") + "\n"


ANTON_PAAR = (
    "Projekt:\tPaste\n\nErgebnis:\tFließkurve 1\n\nAbschnitt und Messpunkte:\t1\t7\n"
    "Abschnittsdaten:\tMesspunkt\tDrehzahl\tScherrate\tSchubspannung\tViskosität\tStatus\n\n"
    "\t\t[1/min]\t[1/s]\t[Pa]\t[mPa·s]\t\n" + rows("\t{i}\t3\t{r}\t{s}\t{cp}\tDy_auto", comma=True)
)
TRIOS = (
    "Filename\tpaste\nGap\t1000.0\t2\n" * 60 + "[step]\nFlow sweep - 1\n"
    "Normal stress\tStress\tShear rate\tViscosity\nPa\tPa\t1/s\tPa.s\n" + rows("-4\t{s}\t{r}\t{v}")
)
TEXTS = {
    "anton paar": ANTON_PAAR.replace("\n", "\r\n").encode("utf-16"),
    "trios": TRIOS.encode(),
    "malvern": ("Time(s);Shear rate(s-¹);Shear stress(Pa)\n" + rows("{i};{r};{s}", True)).encode(
        "cp1252"
    ),
    "french": (
        "Essai du 3 mai\n\nCONTRAINTE [kPa];;Taux de cisaillement (s⁻¹)\n"
        + rows("{kilo};;{r}", True)
    ).encode("utf-8-sig"),
    "viscosity": ("shear_rate,viscosity_cP\n" + rows("{r},{cp}")).encode(),
    "quoted": (
        '"Rate (1/s)","Stress (Pa)"\n' + rows('"{r}"|"{s}"', True).replace("|", ",")
    ).encode(),
    "spaces": ("# shear rate (1/s) shear stress (Pa)\n" + rows("{r} {s}")).encode(),
    "bare": rows("{r}, {s}").encode(),
}


@pytest.fixture
def read(tmp_path):
    def call(data, **layout):
        (tmp_path / "a.csv").write_bytes(data.encode() if isinstance(data, str) else data)
        return read_curves(tmp_path / "a.csv", FileLayout(**layout))

    return call


def assert_true(curve):
    assert (*curve.rates, *curve.stresses) == pytest.approx((*RATES, *STRESSES))


@pytest.mark.parametrize("name", TEXTS)
def test_an_instruments_layout_gives_its_numbers(read, name):
    (curve,) = read(TEXTS[name])
    assert_true(curve)
    assert bool(curve.notices) == (name in ("bare", "viscosity"))


@pytest.mark.parametrize("kind", ["xlsx", "xls"])
def test_a_workbook_has_a_curve_on_each_sheet_that_holds_one(read, kind):
    sheets = {
        "Details": [["tau_0", "mu", "gamma_crit"], [1, 2, 3]],
        "Up": [["Title"], ["Shear rate", "Stress"], ["1/s", "Pa"], *PAIRS],
        "Down": [["Stress (Pa)", "Shear rate (1/s)"], *((2 * s, r) for r, s in PAIRS)],
    }
    assert [curve.name for curve in read(workbook(kind, sheets))] == ["Up", "Down"]
    assert_true(*read(workbook(kind, sheets), curve="up"))


@pytest.mark.parametrize(
    "text",
    [
        "7\tMud A\t1\n" + rows("{r}\t{s}", True) + "\n8\tMud B\t1\n" + rows("{r}\t{kilo}", True),
        "sample,rate,stress\n" + rows("Mud A,{r},{s}") + rows("Mud B,{r},{kilo}"),
        "Mud A,,Mud B\nrate,stress,rate,stress\n" + rows("{r},{s},{r},{kilo}"),
        "rate,stress Mud A,stress Mud B\n" + rows("{r},{s},{kilo}"),
    ],
)
def test_several_curves_go_by_their_names(read, text):
    first, second = read(text)
    assert_true(first)
    assert (first.name, second.name, *second.stresses) == pytest.approx(
        ("Mud A", "Mud B", *STRESSES / 1e3)
    )


@pytest.mark.parametrize(
    "text",
    ["RPM,Dial reading\n600,62\n300,42\n3,7", "600;62\n300;42\n3;7", "Mud,θ600,θ300,θ3\nA,62,42,7"],
)
def test_fann_readings_become_rates_and_stresses(read, text):
    (curve,) = read(text)
    assert (*curve.rates, *curve.stresses) == pytest.approx(
        (1021.38, 510.69, 5.1069, 31.682, 21.462, 3.577)
    )
    assert "Fann" in curve.notices[-1]


def test_rows_that_are_left_out_are_named_with_the_reason(read):
    (curve,) = read(
        "n,rate (1/s),stress (Pa)\n0,0,3\n0,5,n/a\n\n0,6,\n" + rows("{i},{r},{s}") + "Mean,4,9"
    )
    assert_true(curve)
    assert [notice.split(":")[0][-2:].strip() for notice in curve.notices] == ["2", "3", "5", "13"]


@pytest.mark.parametrize(
    ("text", "flag", "layout"),
    [
        ("t,a,b\n" + rows("{i},{r},{s}"), "--rate and --stress", {"rate": "A", "stress": "3"}),
        (rows("{i},{r},{s}"), "--rate and --stress", {"rate": "2", "stress": "3"}),
        ("rate,stress (furlong)\n" + rows("{r},{s}"), "--stress-unit", {"stress_unit": "Pa"}),
    ],
)
def test_what_cannot_be_told_names_the_flag_that_settles_it(read, text, flag, layout):
    with pytest.raises(ValueError, match=flag):
        read(text)
    assert_true(*read(text, **layout))


def test_a_comma_that_may_group_thousands_is_not_guessed(read):
    text = "rate;stress\n1,022;38\n511;25\n5;4"
    with pytest.raises(ValueError, match="--decimal"):
        read(text)
    assert [read(text, decimal=mark)[0].rates[0] for mark in ("point", "comma")] == [1022, 1.022]


def test_a_workbook_that_unpacks_to_far_more_is_refused(read):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/worksheets/sheet1.xml", bytes(40 * 2**20))
    with pytest.raises(ValueError, match="unpacks to more than the limit"):
        read(buffer.getvalue())


@settings(max_examples=100)
@given(
    st.sampled_from(["\t", ";", "|", ","]), st.booleans(), st.sampled_from(["\n", "\r\n", "\r"]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]), st.permutations(range(4)),
    st.sampled_from([("Shear Rate", "Shear Stress"), ("SCHERRATE", "SCHUBSPANNUNG"),
                     ("vitesse de cisaillement", "contrainte de cisaillement")]),
    st.booleans(), st.integers(0, 3),
)  # fmt: skip
def test_no_way_of_saving_changes_the_numbers(
    tmp_path_factory, separator, comma, end, encoding, order, names, own_row, preamble
):
    head = [[*names, "T", ""], ["1/s", "Pa", "°C", ""]]
    head = (
        head
        if own_row
        else [[f"{name} [{unit}]" if name else "" for name, unit in zip(*head, strict=True)]]
    )
    table = [
        *head,
        *(
            [f'"{x}"'.replace(".", "," if comma else ".") for x in (r, s, 20.5)] + [""]
            for r, s in PAIRS
        ),
    ]
    lines = ["Mesure d'été", "", "Gap 1.5"][:preamble] + [
        separator.join(row[i] for i in order) for row in table
    ]
    (path := tmp_path_factory.getbasetemp() / "saved.txt").write_bytes(
        end.join(lines).encode(encoding)
    )
    assert_true(*read_curves(path, FileLayout()))


@settings(max_examples=200)
@given(st.sampled_from(list(TEXTS.values())), st.integers(0, 9999), st.binary(max_size=5))
def test_a_damaged_file_gives_positive_numbers_or_a_value_error(
    tmp_path_factory, data, place, junk
):
    place %= len(data)
    (path := tmp_path_factory.getbasetemp() / "damaged.txt").write_bytes(
        data[:place] + junk + data[place + 3 :]
    )
    try:
        assert all((curve.stresses > 0).all() for curve in read_curves(path, FileLayout()))
    except ValueError as error:
        assert "damaged.txt" in str(error)  # noqa: PT017


@pytest.mark.parametrize(
    ("name", "parameters"),
    [
        ("newtonian", {"viscosity": 2e-3}),
        ("bingham", {"yield_stress": 900, "viscosity": 40}),
        ("herschel-bulkley", TRUE),
        ("casson", {"yield_stress": 4e-3, "viscosity": 3e-3}),
        ("power-law", {"consistency": 3, "flow_index": 1.4}),
        ("carreau", {"zero_shear_viscosity": 50, "relaxation_time": 0.8, "flow_index": 0.3,
                     "infinite_shear_viscosity": 0.02}),
    ],
)  # fmt: skip
def test_each_law_is_found_again_and_ranks_first(name, parameters):
    best = ranked(Curve("", RATES, stresses(LAWS[name](**parameters), RATES)))[0]
    assert (best.name, best.parameters) == (name, pytest.approx(parameters, rel=1e-4))


@pytest.mark.parametrize("name", ["bingham", "casson"])
def test_a_fluid_with_no_yield_stress_is_fitted_with_none(name):
    fit = ranked(Curve("", RATES, 3 * RATES), name)[0]
    assert fit.parameters == pytest.approx({"yield_stress": 0, "viscosity": 3}, rel=1e-5, abs=1e-9)


def test_the_uncertainties_are_the_spread_of_fits_to_noisy_data():
    rng, rates = np.random.default_rng(0), np.geomspace(0.1, 1e3, 20)
    noisy = (8 + 1.5 * rates**0.6) * (1 + 0.02 * rng.standard_normal((60, 20)))
    fits = [ranked(Curve("", rates, values), "herschel-bulkley")[0] for values in noisy]
    for key in TRUE:
        stated = np.mean([fit.uncertainties[key] for fit in fits])
        assert np.std([fit.parameters[key] for fit in fits]) == pytest.approx(stated, rel=0.3)


def test_the_command_prints_a_table_to_paste_and_draws(cli, refused, tmp_path):
    (path := tmp_path / "a.txt").write_bytes(TEXTS["trios"])
    printed = cli("fit", path).out
    table = tomllib.loads(printed[printed.index("[fluid]") :])["fluid"]
    assert table == pytest.approx(TRUE | {"law": "herschel-bulkley"})
    record = cli("fit --json --law Bingham --output", tmp_path, path).json
    assert (record["version"], record["curves"][0]["name"], record["curves"][0]["points"]) == (
        1,
        "Flow sweep - 1",
        7,
    )
    assert (tmp_path / "fit.png").stat().st_size
    path.write_text(rows("{r},{v}"))
    assert "--viscosity" in refused("fit", path)


@pytest.mark.parametrize(("flow_rate", "beyond"), [(1e-3, False), (10.0, True)])
def test_a_case_fits_its_data_and_says_when_the_flow_is_beyond_them(tmp_path, flow_rate, beyond):
    (tmp_path / "a.csv").write_bytes(TEXTS["malvern"])
    (tmp_path / "case.toml").write_text(
        f'mesh = {{ shape = "circle", diameter = 0.1 }}\nduct.flow_rate = {flow_rate}\n'
        'fluid.data = "a.csv"'
    )
    flow = accel_flow.read_case(tmp_path / "case.toml")
    assert vars(flow.fluid) == pytest.approx(TRUE)
    notices = accel_flow.solve(flow, accuracy=0.1).quantities["notices"]
    assert any("outside" in notice for notice in notices) == beyond
