"""How quantities are written: a number, then a product or ratio of words with powers."""

import itertools
import re
import unicodedata
from fractions import Fraction
from typing import NamedTuple

_MAX_LENGTH, _MAX_FACTORS = 60, 6

_QUANTITY = re.compile(
    r"""(?P<sign>[-+]?)
    (?: (?:(?P<whole>\d+)(?:\ +|\ ?[-–]\ ?))?(?P<above>\d+)\ ?[/⁄]\ ?(?P<below>[1-9]\d*)
      | (?P<before>\d*)[ -]?(?P<vulgar>[¼-¾⅐-⅞])
      | (?P<grouped>[1-9]\d{0,2}(?:(?:[ '’]\d{3})+|(?:,\d{3}){2,}|,\d{3}(?=\.\d))(?:\.\d*)?)
      | (?P<decimal>(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?) )
    \ *\*?\ *(?P<unit>(?:[^\W\d]|["'″′”’°%(\#]|/\ *[^\W\d]|\b1\ */\ *[^\W\d]).*)""",
    re.VERBOSE,
)
_POWER = r"[-+]?(?:\d+(?:\.\d+)?|n(?![^\W\d]))"
_TOKEN = re.compile(
    rf"""(?P<ratio>/|\bper\b) | (?P<open>[(\[]) | (?P<close>[)\]])
    | (?:\^|\*\*)\ *(?: (?P<power>{_POWER}) | [({{]\ *(?P<closed>{_POWER}(?:/[1-9]\d*)?)\ *[)}}] )
    | (?<=[^\W\d])(?!1/\d)(?P<attached>-?\d(?![\d.]\d|\d))
    | (?P<number>\d+(?:\.\d+)?)
    | (?P<word>(?:[^\W\d]|°)+(?:(?<=[Hh])2[Oo])?(?:_\w+)?)
    | [ *.·⋅∙•×] | -(?=[^\W\d])""",
    re.VERBOSE | re.IGNORECASE,
)
_RAISED = "⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁺ⁿ"
# Phrases that stand for one word, or for a word with a power
_PHRASES = (
    (r"(?:\"|″|”|''|′′)", " inch "), (r"['′’]", " foot "),
    ("#", " lb "), (r"(?<=/) ?1,000\b", "1000"), (r"\b(mm|cm|m|in|ft) (Hg|H2O)\b", r"\1\2"),
    (r"\bc\.p\b", "cP"), (r"Pasec\b", "Pas"), (r"\bs\.g\b", "SG"),
    (r"\b([rgp])\.([ps])\.([mi])\b", r"\1\2\3"),
    (r"\bu\.s\.", "US "), (r"\b(US|UK|imp|imperial)[ .]+(?=g)", r"\1"),
    (r"\bUS[ .]+(?=bbl|barrel)", "US"),
    (r"\b(metric|short|long) +ton(?:ne)?s?\b", r"\1_ton"),
    (r"(?<![^\W\d])(?:square[ .]+|sq[ .]*)([^\W\d]+)", r" \1^2"), (r" squared\b", "^2"),
    (r"(?<![^\W\d])(?:cubic[ .]+|cu[ .]+|cu(?=ft|in|yd))([^\W\d]+)", r" \1^3"), (r" cubed\b", "^3"),
    (r"\b(lb|pound|kg|kilogram)s?[ -](?:force|f)\b", r"\1_force"),
    (r"(?<![^\W\d])((?:m?Pa)?s|sec)n\b", r"\1^n"),
)  # fmt: skip


class Factor(NamedTuple):
    """A word or a number with its `power`, in a product that is raised to one of `outer`.

    `outer` has two values where it is open how far a slash reaches, as for the s of kg/m s.
    """

    word: str
    power: Fraction
    outer: tuple[Fraction, ...]


def split(text: str) -> tuple[float, str] | None:
    """Return the number and the unit of a text such as "8 1/2 in", or None if it is no such text.

    Raises:
        ValueError: If the number has two meanings. The message goes on from the value's name.
    """
    text = " ".join(text.replace("−", "-").split())
    if (found := _QUANTITY.fullmatch(text)) is None:
        if fault := comma_fault(text):
            raise ValueError(fault)
        return None
    digits = re.sub(r"[ ,'’]", "", found["grouped"] or "")
    number = float(digits or found["decimal"] or found["whole"] or found["before"] or 0)
    if found["above"]:
        number += _fraction(found["above"], found["below"])
    elif found["vulgar"]:
        number += unicodedata.numeric(found["vulgar"])
    return -number if found["sign"] == "-" else number, found["unit"]


def comma_fault(text: str) -> str | None:
    """Say what is wrong with a text that starts with a number with a comma."""
    if found := re.match(r"([-+]?[1-9]\d{0,2}),(\d{3})(?![\d.,])", text):
        whole, decimal = f"{found[1]}{found[2]}", f"{found[1]}.{found[2]}"
        return f'has "{found[0]}", which could be {whole} or {decimal}; write one of those'
    if found := re.match(r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d+)?(?![\d,])", text):
        return f'has "{found[0]}"; write it as {found[0].replace(",", "")}'
    if found := re.match(r"[-+]?[\d.]*\d,\d+", text):
        number = found[0].replace(".", "").replace(",", ".")
        return f"has a decimal comma; write it with a point, as {number}"
    return None


def factors(unit: str, n: float) -> list[Factor]:
    """Return the factors of a unit, in which the power n is `n`, or raise a ValueError."""
    text = re.sub(f"\\^?-?[{_RAISED}]+", lambda up: "^" + up[0].lstrip("^"), unit.replace("−", "-"))
    for pattern, replacement in _PHRASES:
        text = re.sub(pattern, replacement, text, flags=re.IGNORECASE)
    text = unicodedata.normalize("NFKC", text).replace("−", "-").replace("⁄", "/")
    tokens = list(_TOKEN.finditer(text))
    if _ends_in_a_value(tokens):
        raise ValueError(
            f'cannot read the unit "{unit:.60}"; write the whole number before it, as in 8 1/2 in'
        )
    try:
        if len(unit) > _MAX_LENGTH or sum(len(token[0]) for token in tokens) != len(text):
            raise SyntaxError
        stack = [token for token in tokens if token.lastgroup][::-1]
        found = _product(stack, Fraction(repr(float(n))))
        numbers = [own for own in found if own.word[0].isdigit()]
        scaled = any(max(own.outer) > 0 or own.word.endswith(".000") for own in numbers)
        if stack or not 0 < len(found) <= _MAX_FACTORS or scaled:
            raise SyntaxError
    except (SyntaxError, ValueError):
        raise ValueError(f'cannot read the unit "{unit:.60}"') from None
    return found


def _ends_in_a_value(tokens: list[re.Match[str]]) -> bool:
    """Tell whether a number follows the last word and does not divide it, as in 8"1/2 or 30'1."""
    kinds = [token.lastgroup for token in tokens if token.lastgroup in ("word", "number", "ratio")]
    tail = list(itertools.takewhile(lambda kind: kind != "word", reversed(kinds)))
    return "word" in kinds and tail[-1:] == ["number"]


def _fraction(above: str, below: str) -> float:
    value = float(above) / float(below)
    cuts = [at for at in range(1, len(above)) if 0 < float(above[at:]) < float(below)]
    if value > 1 and cuts:  # The space of 8 1/2 is easily lost.
        mixed = f"{above[: cuts[0]]} {above[cuts[0] :]}/{below}"
        raise ValueError(
            f'has "{above}/{below}", which could be {mixed} or {value:g}; write one of those'
        )
    return value


def _product(stack: list[re.Match[str]], n: Fraction) -> list[Factor]:
    """Take factors from the end of `stack`, up to a closing bracket."""
    found: list[Factor] = []
    signs: tuple[int, ...] = (1,)
    while stack and stack[-1].lastgroup != "close":
        token = stack.pop()
        if token.lastgroup == "ratio":
            if not stack or stack[-1].lastgroup in ("ratio", "close"):
                raise SyntaxError
            signs = (-1,)
            continue
        if token.lastgroup == "open":
            own = _product(stack, n)
            if not stack:
                raise SyntaxError
            stack.pop()
            power = _power(stack, n)
            own = [f._replace(outer=tuple(power * outer for outer in f.outer)) for f in own]
        elif token.lastgroup in ("word", "number") and token[0].strip("0."):
            own = [Factor(token[0], _power(stack, n), (Fraction(1),))]
        else:
            raise SyntaxError
        if token.lastgroup == "number" and len(signs) > 1:
            raise SyntaxError  # No dimension could tell on which side of the slash it is.
        found += [
            f._replace(outer=tuple({sign * outer: 0 for sign in signs for outer in f.outer}))
            for f in own
            if f.word != "1"
        ]
        if signs == (-1,) and token.lastgroup != "number":  # A number belongs to the next word.
            signs = (1, -1)
    return found


def _power(stack: list[re.Match[str]], n: Fraction) -> Fraction:
    if not stack or stack[-1].lastgroup not in ("power", "closed", "attached"):
        return Fraction(1)
    token = stack.pop()
    text = token[token.lastgroup or 0].lower()
    power = (-n if text[0] == "-" else n) if text.endswith("n") else Fraction(text)
    if abs(power) > 12:
        raise SyntaxError
    return power
