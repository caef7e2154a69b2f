"""Numbers, to the digits that their spread supports."""

import math
from decimal import Decimal

_MOST_DIGITS = 6
_PLAIN = range(-3, 7)  # The powers of ten that need no exponent


def plus_minus(value: float, spread: float, shown: bool = True) -> str:
    """Return a text such as "25.2 ± 0.3", or only its value if the spread is not to be `shown`.

    The spread has one digit, or two if the first is 1, and the value ends in the same place. A
    value without a spread is exact, and has at most six digits, as any other has.
    """
    if not math.isfinite(value):
        return "unknown"
    if not spread or not math.isfinite(spread):
        text = _written(Decimal(f"{value + 0.0:.{3 if spread else _MOST_DIGITS}g}"))
        return f"{text} ± ?" if spread and shown else text
    digits = Decimal(f"{abs(spread):.1e}")
    place = digits.adjusted() - (digits.as_tuple().digits[0] == 1)
    if value:
        place = max(place, Decimal(value).adjusted() + 1 - _MOST_DIGITS)
    unit = Decimal(1).scaleb(place)
    number, rounded = Decimal(value).quantize(unit), max(digits.quantize(unit), unit)
    if not shown:
        return (
            _written(number.normalize() if digits < unit / 2 else number)
            if abs(value) > abs(spread)
            else "0"
        )
    power = max(abs(number), rounded).adjusted()
    shift = 0 if power in _PLAIN else -power
    text = f"{number.scaleb(shift) or Decimal(0):f} ± {rounded.scaleb(shift):f}"
    return f"({text})e{power}" if shift else text


def roughly(value: float, spread: float, shown: bool = True, digits: int = 3) -> str:
    """Return a number on which models differ: to a few digits, and with a ± that reaches those."""
    last = 10.0 ** (Decimal(value).adjusted() + 1 - digits) if value else 0.0
    if spread >= last:
        return plus_minus(value, spread, shown)
    return plus_minus(value, 2 * last, shown=False)


def span(ends: tuple[float, float], spread: float) -> str:
    """Return a range beside such a number: to the same digit, unless its ends would then meet."""
    low, high = (roughly(end, min(spread, abs(end) / 2), shown=False) for end in ends)
    return span(ends, 0.0) if low == high and spread else f"{low} to {high}"


def _written(number: Decimal) -> str:
    power = number.adjusted()
    return f"{number:f}" if power in _PLAIN else f"{number.scaleb(-power):f}e{power}"
