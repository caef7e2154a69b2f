"""What the name of a column says: its quantity, its unit, and any name of its curve."""

import itertools
import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

from accel_flow.model import units

SI = {"rate": "1/s", "stress": "Pa", "viscosity": "Pa·s", "rpm": "rad/s"}
RATES, VALUES = ("rate", "rpm"), ("stress", "viscosity", "dial")
DIAL_UNITS = ("dial", "°", "deg", "degrees")

_KIND = r"((apparent|effective|wall|corrected|true|average|avg\.?|mean) )?"
# In English, German and French, and as symbols; without accents. The first that matches counts.
_NAMES = (
    ("oscillation", r"g ?(['\"*]|prime|double|[12]\b)|\|?(g|eta|η)\*"
                    r"|(storage|loss|elastic|viscous) modul\w*"
                    r"|shear modulus (elastic|viscous|complex)|(speicher|verlust)(modul|faktor)"
                    r"|module (de conservation|de stockage|de perte|elastique|visqueux)"
                    r"|tan ?(delta|δ)?|ω|omega|pulsation|phasenwinkel"
                    r"|(angular |kreis)?frequen(cy|z|ce)|phase( shift)? angle|loss factor"
                    r"|complex\w*|komplex\w*|oscillat\w*|.*waveform"),
    ("time", r"(?!.*(durat|dwell|dauer))(((step|interval|elapsed|test|total) )?time|e\.t"
             r"|(abschnitts)?zeit|temps|t seg|(meas\. )?p(oin)?ts?|messp(unkt|kt))"),
    ("step", r"(action|step|segment|interval|phase|ramp)( (name|no|number|index))?|seg(index)?"
             r"|abschnitt|schritt|etape|intervalle|direction"),
    ("rate", rf"{_KIND}(shear|strain|s\.?) ?rate|rate( of shear)?|geschwindigkeitsgefalle"
             r"|scher(rate|geschwindigkeit|gefalle)"
             r"|(taux|vitesse|gradient) de (cisaillement|vitesse)|gamma ?(dot|punkt|p)?|γ|sr|gp"),
    ("stress", rf"({_KIND}shear ?|s\.? ?)?stress|(schub|scher)?spannung"
               r"|contrainte( de cisaillement)?|tau|τ|sigma|σ|ss"),
    ("viscosity", rf"{_KIND}((dynamic|shear|dynamische) )?(viscosity|viskosita?e?t|visc)"
                  r"|viscosite( apparente| dynamique)?|eta|η|μ|mu"),
    ("rpm", r"rpm|((rotor|rotational|rotation) )?speed|drehzahl|vitesse( de rotation)?"
            r"|u/min|tr/min"),
    ("dial", r"dial( readings?)?|(fann )?readings?|deflection|ablesung|skalenwert|lecture|theta|θ"),
    ("name", r"(sample|curve|fluid|material|mud)( name| id| description)?|name|probe|kurve"
             r"|echantillon|nom"),
    ("unit", r"units?|einheit|unite"),
    ("temperature", r"(sample )?temp(erature?)?"),
    ("strain", r"(shear )?strain|(scher)?deformation|(creep |shear )?compliance|nachgiebigkeit"),
)  # fmt: skip
_SYMBOLS = ("gamma", "γ", "tau", "τ", "sigma", "σ", "eta", "η", "mu", "μ", "sr", "ss", "gp")
_OTHER = re.compile(
    r"\b(std|sd|dev|error|err|normal\w*|yield|complex\w*|fit\w*|model|amplitude|0|target|set)\b|\*"
)
_MOST_WORDS = 6
_FACTOR = re.compile(r"10 ?(\^|\*\*|[⁻¹²³])|\b[x×*] ?10+\b|\b1e-?\d")
_BRACKETS = re.compile(r"[(\[{<]((?:[^()\[\]{}<>]|\([^()]*\))*)[)\]}>]")
_BEFORE_UNIT = re.compile(r"(.*?)(?: in | en | / )(.+)", re.DOTALL)


class Column(NamedTuple):
    """A column of a table.

    Attributes:
        place: Its index in a row.
        role: One of `_NAMES`, or "" for a column that is not known.
        label: What else its name holds.
        weak: Whether any other column with this role is more likely to be meant.
    """

    place: int
    role: str
    unit: str = ""
    label: str = ""
    name: str = ""
    weak: bool = False


def folded(text: str) -> str:
    """Return text without accents, letter case, or its choice of spaces."""
    plain = (c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    return " ".join("".join(plain).casefold().replace("_", " ").replace("−", "-").split())


def role_of(name: str) -> str:
    """Return the role that a name has, before its unit is looked at."""
    return _recognized(name)[0]


def column(place: int, name: str, below: Sequence[str] = (), near: Sequence[str] = ()) -> Column:
    """Recognize a column by its name, and by the texts between that and its numbers.

    Texts that are only `near` it count if it has no unit, and they are one.
    """
    role, rest, symbol = _recognized(name)
    bracketed = [text.strip() for text in _BRACKETS.findall(name)]
    below = [_bare(text) for text in below if text]
    stated = [*below, *bracketed[::-1]]
    short = _BEFORE_UNIT.fullmatch(name)
    role = role or _by_unit(short[1] if short else _BRACKETS.sub("", name), short, stated)
    if role not in SI and role != "dial":
        return Column(place, role, stated[0] if stated else "", name=name)
    # The rest may be a unit or a symbol, as in "stress in kPa" and "stress τ".
    if short and (not rest or not stated) and not _BRACKETS.fullmatch(short[2]):
        rest = "" if rest.startswith(("in ", "en ", "/")) else rest.removesuffix(short[2])[:-3]
        stated.append(short[2].strip())
    elif not any(fits(text, role) for text in stated):
        rest = _without_unit(rest, role, stated)
    stated = stated or [text for text in map(_bare, near) if fits(text, role)]
    fitting = [text for text in stated if fits(text, role)]
    unit = (fitting or below[-1:] or stated or [""])[0]
    others = [text for text in stated if text not in fitting and text != unit]
    label = " ".join([rest.strip(" ,:-") if not role_of(rest) else "", *others]).strip()
    if _FACTOR.search(label) or (not unit and "/" in label and re.search(r"[^\W\d]", label)):
        unit, label = f"{label} {unit}".strip(), ""  # It is refused, and never passed over.
    if _OTHER.search(folded(label)) or (symbol and len(rest) > 2 and not role_of(rest)):
        return Column(place, "", name=name)  # As tau_crit and "stress, fitted"
    if symbol and unit and not fitting:  # As γ in %, which is the strain
        return Column(place, "strain" if role == "rate" else "", unit, name=name)
    undotted = role == "rate" and folded(_plain(name)).split()[0] in ("gamma", "γ") and not unit
    return Column(place, role, unit, label, name, undotted or label.lower() in ("step", "raw"))


def fits(unit: str, role: str) -> bool:
    """Tell whether a column with this role can have this unit."""
    if role in ("stress", "dial") and folded(unit) in DIAL_UNITS:
        return True
    kinds = {"rate": ("1/s", "rad/s"), "dial": ("Pa",)}.get(role) or (SI[role],)
    return bool(unit) and any(units.is_like(spelt(unit), kind) for kind in kinds)


def spelt(unit: str) -> str:
    """Restore a unit whose signs a program has dropped from a name, as in shear_rate_1_s."""
    return re.sub(r"^1[ _]?(?=[a-zA-Z])", "1/", unit).replace("_", " ")


def _plain(name: str) -> str:
    """Spell out the dot that tells a shear rate from a strain."""
    name = re.sub("[ɣɤ𝛾]", "γ", re.sub("[’‘´`′]", "'", re.sub("[”“″]", '"', name)))
    name = re.sub("^(Ω|Ω|Omega)", "rotor ", name)  # The capital is a speed, and no frequency.
    return re.sub("γ ?[\u0307˙·.'’]|˙γ|\\\\dot\\W*gamma\\W*", "gammadot ", name)


def _recognized(name: str) -> tuple[str, str, bool]:
    """Return a role, what follows it outside brackets, and whether the name is only a symbol."""
    outside = " ".join(_BRACKETS.sub(" ", _plain(name)).replace("_", " ").split()).strip("#:. ")
    whole = folded(re.sub(r"[()\[\]]", " ", _plain(name)))
    for role, pattern in _NAMES:
        text = whole if role == "oscillation" else folded(outside).replace("shear-", "shear ")
        if found := re.match(rf"(?:{pattern})(?![^\W\d])", text):
            rest = text[found.end() :].strip(" ,:-.")
            if role in ("name", "step", "unit") and rest:
                continue
            rest = unicodedata.normalize("NFKC", outside)[-len(rest) :] if rest else ""
            return role, rest, found[0].strip() in _SYMBOLS
    return "", "", False


def _by_unit(symbol: str, short: re.Match[str] | None, stated: list[str]) -> str:
    """Tell a single letter by its unit. HAAKE's Greek letters often come out as other signs."""
    symbol, unit = symbol.strip(), short[2] if short else "".join(stated[:1])
    if symbol in ("t", "T"):
        return "temperature" if re.search("[°CKF]", unit or symbol.replace("T", "K")) else "time"
    if symbol == "f" and unit == "Hz":
        return "oscillation"
    if symbol == "J":
        return "strain"
    if symbol == "D" and units.is_like(unit, "1/s"):
        return "rate"
    if re.fullmatch(r"f|[^A-Za-z\dΑ-ω]{1,2}", symbol) and short:
        kinds = ("rate", "stress", "viscosity")
        return next((role for role in kinds if units.is_like(unit, SI[role])), "")
    return ""


def _without_unit(rest: str, role: str, stated: list[str]) -> str:
    """Move the longest run of words in `rest` that is a unit to `stated`."""
    words = rest.lstrip("/ ").split()[:_MOST_WORDS]
    spans = itertools.combinations(range(len(words) + 1), 2)
    for start, end in sorted(spans, key=lambda span: span[0] - span[1]):
        own = words[start:end]
        # A name such as stress_dyn_cm2 has lost its slash.
        for unit in (" ".join(own), f"{own[0]}/{' '.join(own[1:])}"):
            if (len(unit) > 1 or words == ["P"]) and not role_of(unit) and fits(unit, role):
                stated.append(unit)
                return " ".join(words[:start] + words[end:])
    if rest.lower() == "rpm" or (rest == "/s" and role == "rate"):
        stated.append(rest)
        return ""
    return rest


def _bare(text: str) -> str:
    found = _BRACKETS.fullmatch(text.strip())
    return (found[1] if found else text).strip()
