"""What the name of a column says: its quantity, its unit, and any name of its curve."""

import re
import unicodedata
from typing import NamedTuple

from accel_flow.case.rheometer.sheets import Cell
from accel_flow.model import units

# A Fann 35 with the usual bob, rotor and spring
RATE_OF_RPM, STRESS_OF_DIAL = 1.7023, 0.511
FANN_SPEEDS = {600, 300, 200, 100, 60, 30, 20, 10, 6, 3, 2, 1}
SI = {"rate": "1/s", "stress": "Pa", "viscosity": "Pa·s"}

# In English, German and French, and as symbols; without accents. The first that matches counts.
_NAMES = (
    ("rate", r"(shear|strain) ?rate|rate( of shear)?|scher(rate|geschwindigkeit|gefalle)"
             r"|(taux|vitesse|gradient) de (cisaillement|vitesse)|gamma ?(dot|punkt|p)?|γ|ɣ|sr"),
    ("stress", r"(shear ?)?stress|(schub|scher)?spannung|contrainte( de cisaillement)?"
               r"|tau|τ|sigma|σ|ss"),
    ("viscosity", r"((apparent|dynamic|shear|dynamische) )?(viscosity|viskosita?e?t|visc)"
                  r"|viscosite( apparente| dynamique)?|eta|η|μ|mu"),
    ("rpm", r"rpm|((rotor|rotational|rotation) )?speed|drehzahl|vitesse( de rotation)?"
            r"|u/min|tr/min"),
    ("dial", r"dial( readings?)?|(fann )?readings?|deflection|ablesung|skalenwert|lecture|theta|θ"),
    ("name", r"(sample|curve|fluid|material|mud)( name| id)?|name|probe|kurve|echantillon|nom"),
)  # fmt: skip
_SYMBOLS = ("gamma", "gamma ", "γ", "tau", "τ", "sigma", "σ", "eta", "η", "mu", "μ", "sr", "ss")
_OTHER = re.compile(
    r"\b(std|sd|dev|error|err|normal\w*|yield|complex\w*|fit\w*|model|amplitude|0|target|set)\b|\*"
)
# Units that are plain in any letter case
_COMMON = {
    "pa": "Pa", "kpa": "kPa", "pas": "Pa·s", "mpas": "mPa·s", "cp": "cP", "cps": "cP", "1/s": "1/s",
    "s-1": "1/s", "1s": "1/s", "/s": "1/s", "pers": "1/s", "1/sec": "1/s", "sec-1": "1/s",
    "n/m2": "Pa", "rpm": "rpm", "u/min": "rpm", "tr/min": "rpm", "1/min": "rpm", "dial": "dial",
    "°": "dial", "deg": "dial", "degrees": "dial", "lbf/100ft2": "lbf/100ft^2",
    "lb/100ft2": "lbf/100ft^2",
}  # fmt: skip


class Column(NamedTuple):
    """A column's place, its role in `_NAMES`, its unit, and what else its name holds."""

    place: int
    role: str
    unit: str = ""
    label: str = ""


def folded(text: str) -> str:
    """Return text without accents, letter case, or its choice of spaces."""
    plain = (c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    return " ".join("".join(plain).casefold().replace("_", " ").replace("−", "-").split())


def column(index: int, cell: Cell) -> Column | None:
    """Recognize a column by its name."""
    if not isinstance(cell, str) or not cell:
        return None
    name, unit = name_and_unit(cell)
    text = folded(name).replace("shear-", "shear ").strip("#:. ")
    for role, pattern in _NAMES:
        if found := re.match(rf"(?:{pattern})(?![^\W\d])", text):
            rest = text[found.end() :].strip(" ,:-")
            if _OTHER.search(rest) or (role == "name" and rest):
                return None
            # The rest may be a unit or a symbol, as in "stress in kPa" and "stress τ".
            own = unicodedata.normalize("NFKC", name).replace("_", " ").strip()[-len(rest) :]
            own = re.sub(r"^(/|in\b|en\b)\s*", "", own) if rest else ""
            if not unit and own and _is_unit(own, role):
                unit, own = own, ""
            if len(own) > 2 and found[0] in _SYMBOLS:  # As in tau_crit
                return None
            return Column(index, role, unit, "" if re.fullmatch(pattern, rest) else own)
    return None


def name_and_unit(text: str) -> tuple[str, str]:
    """Split a name from the unit that follows it in brackets."""
    found = re.fullmatch(r"(.*?)\s*[(\[{](.*)[)\]}]\s*(.*)", text, re.DOTALL)
    return (f"{found[1]} {found[3]}".strip(), found[2].strip()) if found else (text, "")


def spelt(unit: str) -> str:
    """Return the usual spelling of a unit."""
    return _COMMON.get(re.sub(r"[\s.·⋅*^]", "", folded(unit)), unit)


def size(unit: str, role: str) -> float:
    """Return a unit's size in SI, or raise a ValueError."""
    unit = spelt(unit)
    if (role, unit) in (("rate", "rpm"), ("stress", "dial")):
        return RATE_OF_RPM if unit == "rpm" else STRESS_OF_DIAL
    if unit in ("MPA", "mpa"):
        raise ValueError(f'"{unit}" could be mPa or MPa')
    return 1.0 if unit == SI[role] else units.size(unit, SI[role])


def _is_unit(text: str, role: str) -> bool:
    try:
        return role in SI and len(text) > 1 and size(text, role) > 0
    except ValueError as error:
        return "could be" in str(error)
