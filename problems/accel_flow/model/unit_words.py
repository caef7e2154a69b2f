"""Every meaning that a word of a unit can have: the trade's, pint's, and those in another case.

pint is imported only when a word is met.
"""

import contextlib
import functools
import re
from collections.abc import Iterator
from fractions import Fraction
from typing import Any, NamedTuple

Dimension = dict[str, Fraction]  # The powers of the base units, among which is the radian

_GALLONS, _BARRELS = "gallon", "oil_barrel"
# Words of the trade, in any letter case, with their meanings in pint's words. These replace
# pint's own meanings: its barrel has 31.5 gallons, its ton is short, and its mt is a millitonne.
_TRADE = {
    r"(us)?(bbls?|barrels?)|stb": [_BARRELS], r"b[owl]?pd": [f"{_BARRELS}/day"],
    "bph": [f"{_BARRELS}/hour"], "bpm": [f"{_BARRELS}/minute"],
    r"(us)?gal(lon)?s?": [_GALLONS], r"(us)?gpm": [f"{_GALLONS}/minute"],
    r"(us)?gph": [f"{_GALLONS}/hour"], r"(us)?gpd": [f"{_GALLONS}/day"],
    "mgd": [f"mega{_GALLONS}/day"], r"(uk|i|imp|imperial)gal(lon)?s?": ["imperial_gallon"],
    r"(uk|i|imp)gpm": ["imperial_gallon/minute"],
    "lps": ["liter/second"], "lpm": ["liter/minute"], "lph": ["liter/hour"],
    "mld": ["megaliter/day"], "cmh": ["stere/hour"], "hhp": ["horsepower"],
    r"cft?": ["cubic_foot"], "cfs": ["cubic_foot/second"], "cfm": ["cubic_foot/minute"],
    "cy": ["cubic_yard"], r"cbm|cum": ["stere"],
    "fpm": ["foot/minute"], r"mils?": ["thou"], "hft": ["100 foot"],
    r"psi[gad]?": ["psi"], r"bar[ga]?": ["bar"], "kpa[ga]": ["kPa"],
    "psf": ["force_pound/square_foot"], "pptf": ["psi/kilofoot"],
    "ppg": [f"pound/{_GALLONS}"], "pcf": ["pound/cubic_foot"], "sg": ["kilogram/liter"],
    r"(lb|pound)(s?f|_force)": ["force_pound"], r"(kg|kilogram)_force": ["force_kilogram"],
    r"tons?": ["tonne", "short_ton"], "mt": ["tonne"],
    r"r|revs?|u|tr": ["turn"], r"rpm|upm": ["turn/minute"], "rph": ["turn/hour"],
    "°": ["degree"], "cps": ["cP", "hertz"], "cpm": ["turn/minute"], "lbm": ["pound"],
    "kgs": ["kg"], "pers": ["hertz"], "gr": ["gram", "grain"], "gms?": ["gram"], "ltrs?": ["liter"],
    "kp": ["force_kilogram"],
    # Two symbols with nothing between them. A power belongs to the last.
    "pas": ["Pa second"], "kpas": ["kPa second"], "dpas": ["dPa second"], "[uμ]pas": ["uPa second"],
    "ns": ["newton second"], "mns": ["mN second"], "nmm": ["newton mm"],
    "nsm": ["newton second meter"], "kgm": ["kilogram meter"], "gcm": ["gram cm"],
}  # fmt: skip
_ALSO = {
    "ms": "meter second", "Nm": "newton meter", "B": _BARRELS, "b": _BARRELS, "D": "dyne",
    "mn": "minute",
}  # fmt: skip
# Symbols that are known in the wrong letter case too. Written like this, they have one meaning.
_SYMBOLS = """m mm cm dm km µm in ft yd s sec min h hr d g mg Mg kg t lb lbs oz N mN kN MN daN kgf
    gf dyn Pa mPa hPa kPa MPa GPa mbar atm ksi mmHg P cP L l mL ml cc Hz rad deg rps fps"""
_MILLIPASCAL_SECOND = r"(?!MPa)(?i:mpa)"  # Nobody who means MPa·s is careless with it.
_THOUSANDS = r"(k|mm?)(bbls?|b[ow]?pd|gal|gpm|gpd|cf|ft|lbs?|lbf|psi)"
_PREFIXED = r"(k|kilo|mega|milli|centi|deci|deca|hecto|giga|[cdhGT])(barrels?|bbls?|tons?)"


class Measure(NamedTuple):
    """A size in base units."""

    size: Fraction | float
    dimension: Dimension

    def times(self, other: "Measure", power: Fraction | int = 1) -> "Measure":
        """Return the product with a power of another."""
        dimension = dict(self.dimension)
        for base, own in other.dimension.items():
            dimension[base] = dimension.get(base, Fraction(0)) + power * own
        return Measure(self.size * other.size**power, {b: p for b, p in dimension.items() if p})


ONE = Measure(Fraction(1), {})


class Meaning(NamedTuple):
    """A meaning, with a `name` that has no other. A written power belongs to `last` alone."""

    name: str
    last: Measure
    rest: Measure = ONE

    def raised(self, power: Fraction) -> Measure:
        """Return the measure with a power. kft-3 is one for each 1000 ft³, but kgm-3 is kg/m³."""
        under = power < 0 and not self.rest.dimension
        return ONE.times(self.rest, -1 if under else 1).times(self.last, power)


@functools.cache
def meanings(word: str, viscous: bool = False) -> list[Meaning]:
    """Return what a word can mean, in a unit of viscosity or in another. It may be nothing."""
    if word[0].isdigit():
        return [Meaning(word, Measure(Fraction(word), {}))]
    found = list(_plain_meanings(word, viscous))
    gravity = measure("standard_gravity")
    return found + [  # A mass may stand for its weight, as in kg/cm² and lb/100 ft².
        own._replace(last=own.last.times(gravity))
        for own in found
        if own.last.dimension == {"gram": 1} and word.lower() != "lbm"
    ]


@functools.cache
def measure(name: str) -> Measure:
    """Return the measure of pint's unit, or of the ratio of two. Raise a KeyError for others."""
    above, ratio, below = name.partition("/")
    if ratio:
        return measure(above).times(measure(below), -1)
    if name.isdecimal():
        return Measure(Fraction(name), {})
    try:
        size, root = _registry().get_root_units(_registry().Unit(_registry().get_name(name)))
        powers = dict(_registry().Quantity(1, root).unit_items())
    except Exception as error:  # pint raises errors of every kind.
        raise KeyError(name) from error
    if size is None or not size > 0:  # Degrees Celsius have no size, and a few constants a sign.
        raise KeyError(name)
    return Measure(size, {base: Fraction(power) for base, power in powers.items()})


def _plain_meanings(word: str, viscous: bool) -> Iterator[Meaning]:
    lower = word.lower()
    if viscous and re.fullmatch(f"{_MILLIPASCAL_SECOND}[sS]?", word):
        word = "mPa" + lower[3:]
    if re.fullmatch("[mM]Pa[sag]", word):
        yield _meaning(f"{word[:3]} second" if word[3] == "s" else word[:3])
    elif trade := next((t for pattern, t in _TRADE.items() if re.fullmatch(pattern, lower)), None):
        yield from map(_meaning, trade)
    elif found := re.fullmatch(_THOUSANDS, lower):
        yield from _thousands(word[: len(found[1])], found[2])
    elif found := re.fullmatch(_PREFIXED, word[0] + lower[1:]) or re.fullmatch(_PREFIXED, lower):
        prefix = measure(f"{found[1]}gram").times(measure("gram"), -1)
        for own in _plain_meanings(found[2], viscous):
            yield Meaning(found[1] + own.name, own.last, prefix)
    else:
        symbols = [symbol for symbol in _SYMBOLS.split() if symbol.casefold() == word.casefold()]
        names = [word] if word in symbols else [*symbols, word, *([lower] * (len(word) > 3))]
        for name in [*names, *([_ALSO[word]] if word in _ALSO else [])]:
            with contextlib.suppress(KeyError):
                own = _meaning(name)
                # In "write mm or megameter", the doubtful word itself would not do.
                yield own._replace(name=_registry().get_name(name)) if name == word else own


def _thousands(prefix: str, word: str) -> Iterator[Meaning]:
    """In the oilfield, M is the Roman thousand and MM a million. In SI, M is a million."""
    si = Fraction(10**6) if prefix == "M" else Fraction(1, 1000)
    sizes = {"k": [Fraction(1000)], "mm": [Fraction(10**6)], "m": [Fraction(1000), si]}
    names = {1000: "k", 10**6: "MM"}
    for size in sizes[prefix.lower()]:
        for own in _plain_meanings(word, False):
            name = f"{names[int(size)]}{word}" if size > 1 else f"milli{own.name}"
            yield Meaning(name, own.last, Measure(size, {}))


def _meaning(name: str) -> Meaning:
    *others, last = map(measure, name.split())
    return Meaning(name, last, functools.reduce(Measure.times, others, ONE))


@functools.cache
def _registry() -> Any:
    """Sizes are exact fractions, so that equal units give the very same number."""
    import pint

    return pint.UnitRegistry(non_int_type=Fraction)
