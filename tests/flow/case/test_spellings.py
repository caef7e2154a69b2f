"""Generated spellings of units, against sizes that come from the units' definitions."""

import math
import re

import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from accel_flow.model import units
from accel_flow.model.unit_syntax import split

INCH, FOOT, POUND, GRAVITY = 0.0254, 0.3048, 0.45359237, 9.80665
GALLON, N = 231 * INCH**3, 0.55

# Each kind of word: the sizes that it comes in, with their spellings
LENGTH = {
    1: "m meter metres", 1e-2: "cm centimetre", 1e-3: "mm millimeters", INCH: "in inch inches",
    FOOT: "ft foot feet", 3 * FOOT: "yd yards",
}  # fmt: skip
TIME = {1: "s sec second secs", 60: "min minute mins", 3600: "h hr hour", 86400: "d day days"}
MASS = {1: "kg kilogram kgs", 1e-3: "g grams", POUND: "lb lbs lbm pound", 1e3: "t tonne"}
FORCE = {
    1: "N newton", 1e3: "kN", 1e-5: "dyn dynes", POUND * GRAVITY: "lbf lb lbs pound",
    GRAVITY: "kgf kg",
}  # fmt: skip
STRESS = {
    1: "Pa pascal", 1e-3: "mPa", 1e3: "kPa KPa", 1e6: "MPa", 1e5: "bar Bar bars", 100: "mbar hPa",
    POUND * GRAVITY / INCH**2: "psi PSI psig", POUND * GRAVITY / FOOT**2: "psf",
}  # fmt: skip
VOLUME = {
    1e-3: "L l liter litres", 1e-6: "mL ml cc", GALLON: "gal gallon gallons USgal",
    42 * GALLON: "bbl bbls barrel barrels BBL", 42e3 * GALLON: "kbbl kilobarrels",
    27 * FOOT**3: "cy CY",
}  # fmt: skip
ANGLE = {2 * math.pi: "r rev revs turn revolutions U tr", 1: "rad radians", math.pi / 180: "deg °"}
TURNS = {time / (2 * math.pi): words for time, words in TIME.items() if time > 1}

FORMS = [
    ("m", [(LENGTH, 1)]), ("m/s", [(LENGTH, 1), (TIME, -1)]), ("Pa", [(STRESS, 1)]),
    ("Pa", [(FORCE, 1), (LENGTH, -2)]), ("Pa/m", [(STRESS, 1), (LENGTH, -1)]),
    ("m³/s", [(VOLUME, 1), (TIME, -1)]), ("m³/s", [(LENGTH, 3), (TIME, -1)]),
    ("kg/m³", [(MASS, 1), (VOLUME, -1)]), ("kg/m³", [(MASS, 1), (LENGTH, -3)]),
    ("Pa·s", [(STRESS, 1), (TIME, 1)]), ("Pa·s", [(MASS, 1), (LENGTH, -1), (TIME, -1)]),
    ("Pa·s", [(FORCE, 1), (TIME, 1), (LENGTH, -2)]), ("1/s", [(TIME, -1)]),
    ("Pa·s^n", [(FORCE, 1), (TIME, N), (LENGTH, -2)]), ("Pa·s^n", [(STRESS, 1), (TIME, N)]),
    ("rad/s", [(ANGLE, 1), (TIME, -1)]), ("rad/s", [(TURNS, -1)]),
]  # fmt: skip


def raised(draw, word, power):
    if power == 1:
        return word
    if power == N:
        return word + draw(st.sampled_from(["^n", "ⁿ", "**n", "^(n)", f"^{N}"]))
    high = str(power).translate(str.maketrans("-123", "⁻¹²³"))
    forms = [word + end for end in (f"^{power}", f"**{power}", str(power), high, f"^({power})")]
    named = {2: [f"sq {word}", f"square {word}"], 3: [f"cu {word}", f"cubic {word}"]}
    return draw(st.sampled_from(forms + named.get(power, [])))


@st.composite
def spellings(draw):
    """Draw a unit's text, its SI unit and its size."""
    si, form = draw(st.sampled_from(FORMS))
    times = draw(st.sampled_from([" ", "*", "·", ".", "-", " * "]))
    slash, size, above, below = draw(st.booleans()), 1, [], []
    for kind, power in form:
        own = draw(st.sampled_from(list(kind)))
        word, size = draw(st.sampled_from(kind[own].split())), size * own**power
        if power < 0 and slash:
            below.append(raised(draw, word, -power))
        else:
            above.append(raised(draw, word, power))
    if not below:
        return times.join(above), si, size
    scale = draw(st.sampled_from([1, 1, 100, 1000])) if form[-1][0] is LENGTH else 1
    number = "" if scale == 1 else f"{scale}{draw(st.sampled_from(['', ' ']))}"
    ways = [times.join(below), "/".join(below)]
    under = draw(st.sampled_from([number + way for way in ways] + [f"({number}{ways[0]})"]))
    over = draw(st.sampled_from(["/", " / ", " per "]))
    return f"{times.join(above) or 1}{over}{under}", si, size / scale


@settings(max_examples=1500)
@given(spellings())
def test_every_spelling_of_a_unit_gives_its_size(spelling):
    text, si, size = spelling
    assert units.size(text, si, N) == pytest.approx(size, rel=1e-12), text


@settings(max_examples=600)
@given(spellings(), st.sampled_from([str.upper, str.lower, str.title]))
def test_in_another_letter_case_it_agrees_or_is_refused(spelling, recased):
    text, si, size = spelling
    assume(not (si.startswith("Pa·s") and "MPa" in text))  # A careless mpa·s is taken for mPa·s.
    try:
        found = units.size(recased(text), si, N)
    except ValueError:
        return
    assert found == pytest.approx(size, rel=1e-12), recased(text)


@settings(max_examples=300)
@given(spellings(), st.sampled_from(sorted({si for si, _ in FORMS})))
def test_a_unit_of_another_quantity_is_refused(spelling, other):
    text, si, _ = spelling
    alike = [{"1/s", "rad/s"}, {"kg/m³", "Pa/m"}]  # A density may stand for its weight.
    if other != si and {si, other} not in alike:
        with pytest.raises(ValueError, match="is not a unit like"):
            units.size(text, other, N)


@pytest.mark.parametrize(
    ("si", "size", "texts"),
    [
        ("rad/s", math.pi / 30, "rpm|RPM|r.p.m.|min^-1|min-1|min⁻¹|1/min|/min|r/min|U/min"),
        ("rad/s", 2 * math.pi, "Hz|rev/s|rps|cps"), ("Pa", 1e-3, "mPa|Pa/1000"),
        ("m", 1, "m|m1"),
        ("m³/s", 42 * GALLON / 86400, "bbl/d|bbls/d|barrel/day|barrels/day|bpd|BPD|B/D"),
        ("m³/s", GALLON / 60, "gpm|GPM|USgpm|US gal/min|U.S. gallons per minute"),
        ("m³/s", 1 / 3600, "CMH|m3/h"), ("m³/s", 1000 / 86400, "MLD"),
        ("W", 550 * FOOT * POUND * GRAVITY, "HHP|hp"),
        ("m³/s", 1000 * FOOT**3, "kcf/s|kft3/s"),
        ("Pa", POUND * GRAVITY / 100 / FOOT**2, "lbf/hft2|lbf/(100 ft^2)|lbs/100 sq. ft|LB/100FT2"),
        ("Pa", 1e5, "barg|bara|bar(g)|bar abs|BAR"), ("Pa", 1e4 * GRAVITY, "kg/cm2|kgf/cm²|at"),
        ("Pa·s", 1e-3, "cP|cp|CPS|mPas|mPa-s|MPAS|mpa.s|centipoise"),
        ("Pa·s", 1, "Pas|Pa-s|Ns/m2|kg/ms|kg/m.s"), ("Pa·s^n", 1, "Pas^n|Pa.sn|Pa-s^n"),
        ("kg/m³", 1000, "SG|sg|s.g.|t/m3|MT/m3|g/cc"), ("kg/m³", POUND / FOOT**3, "pcf|lb/cu ft"),
    ],
)  # fmt: skip
def test_the_words_of_the_trade_give_the_very_same_number(si, size, texts):
    (found,) = {units.size(text, si, N) for text in texts.split("|")}
    assert found == pytest.approx(size, rel=1e-12)


@pytest.mark.parametrize(
    ("text", "si"),
    [("ton/m3", "kg/m³"), ("tons/m2", "Pa"), ("kton/m3", "kg/m³"), ("Mbbl/d", "m³/s"),
     ("mbbl/d", "m³/s"), ("Mgal/d", "m³/s"), ("mcf/d", "m³/s"), ("ML/MIN", "m³/s"), ("MPA", "Pa"),
     ("mpa", "Pa"), ("Mm", "m"), ("gr/cc", "kg/m³"),
     ("psi/Mft", "Pa/m")],
)  # fmt: skip
def test_a_unit_with_two_meanings_is_refused_and_each_advice_leads_to_one(text, si):
    with pytest.raises(units.TwoMeanings) as refusal:
        units.size(text, si)
    named = re.findall(rf"(\S+) {re.escape(si)} \(with (\w+)\)", str(refusal.value))
    assert len(named) == 2
    for size, word in named:
        advised = text.replace("Mft", word) if "Mft" in text else re.sub(r"^\w+", word, text)
        assert units.size(advised, si) == pytest.approx(float(size), rel=1e-5)


@given(st.integers(0, 40), st.integers(1, 31), st.sampled_from([" ", "-", " - "]), st.booleans())
def test_a_mixed_fraction_has_its_value(whole, above, between, negative):
    text = f"{'-' * negative}{whole}{between}{above}/32 in"
    assert split(text) == ((-1) ** negative * (whole + above / 32), "in")


@given(
    st.sampled_from(['"', "'", " in", " ft", "m", " Pa.s"]),
    st.sampled_from(["", " "]),
    st.sampled_from(["1/2", "1/4", "5/8", "1/16", "11", "(1/2)", " 1"]),
)
def test_a_part_of_the_value_behind_its_unit_is_no_factor(unit, gap, part):
    number, rest = split(f"8{unit}{gap}{part}")
    assert number == 8
    # The 5 of in5/8 is a power, like the 3 of m3/h.
    with pytest.raises(ValueError, match=r"write the whole number before it|5/8. is not a unit"):
        units.size(rest, "Pa·s" if "Pa" in unit else "m")


@given(st.integers(1000, 10**10), st.sampled_from(", '"))
def test_grouped_digits_are_read_or_refused_with_both_meanings(number, mark):
    text = f"{number:,} psi".replace(",", mark)
    if mark == "," and number < 10**6:
        with pytest.raises(ValueError, match=f"could be {number} or {number / 1000:.3f}"):
            split(text)
    else:
        assert split(text) == (number, "psi")


@settings(max_examples=300)
@given(st.text('mskgPa/^*()-.12 0n²⁻"', max_size=14))
def test_any_text_gives_a_size_or_a_value_error(text):
    try:
        assert 0 < units.size(text, "Pa·s^n", N) < math.inf
    except ValueError as error:
        assert "unit" in str(error) or "could be" in str(error)  # noqa: PT017
