"""Checks of numeric options, whose errors name the option and its range."""

import math
from collections.abc import Collection
from numbers import Integral, Real


def check_integer(name: str, value: object, least: int) -> None:
    """Raise unless `value` is a whole number of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, (int, Integral)):
        raise TypeError(f"{name} must be a whole number, not {value!r}")
    if int(value) < least:
        raise ValueError(f"{name} must be at least {least}, not {value}")


def check_number(
    name: str,
    value: object,
    *,
    above: float | None = None,
    least: float | None = None,
    below: float | None = None,
    most: float | None = None,
) -> None:
    """Raise unless `value` is a finite real number within the given bounds."""
    if isinstance(value, bool) or not isinstance(value, (float, Real)):
        raise TypeError(f"{name} must be a number, not {value!r}")
    number = float(value)
    if not math.isfinite(number):
        raise ValueError(f"{name} must be finite, not {number}")
    if above is not None and number <= above:
        raise ValueError(f"{name} must be greater than {above:g}, not {number:g}")
    if least is not None and number < least:
        raise ValueError(f"{name} must be at least {least:g}, not {number:g}")
    if below is not None and number >= below:
        raise ValueError(f"{name} must be less than {below:g}, not {number:g}")
    if most is not None and number > most:
        raise ValueError(f"{name} must be at most {most:g}, not {number:g}")


def check_choice(name: str, value: object, choices: Collection[object]) -> None:
    """Raise unless `value` is one of `choices`."""
    if value not in tuple(choices):
        raise ValueError(f"{name} must be one of {', '.join(map(str, choices))}, not {value!r}")


def suggestion(name: str, known: Collection[str]) -> str:
    """Return the end of a message about an unknown name: the nearest one, and all there are."""
    import difflib

    nearest = difflib.get_close_matches(name, list(known), n=1)
    hint = f'did you mean "{nearest[0]}"? Known' if nearest else "known"
    return f"{hint}: {', '.join(known) or 'none'}"
