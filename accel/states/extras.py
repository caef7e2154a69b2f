"""What a state holds besides its unknowns and its settings: attrs, coordinates, derived fields.

g is always given those of the start, or those that a constructor derives.
"""

from collections.abc import Mapping
from numbers import Number
from typing import Any, NamedTuple

import numpy as np


class Extra(NamedTuple):
    """A value, and whether it only labels the numbers, as a coordinate does."""

    value: Any
    label: bool = False


Extras = dict[str, Extra]  # By how Python would reach each


def of_attrs(value: Any) -> Extras:
    """Return the attrs of a pandas or xarray object, and the latter's coordinates that are data."""
    found = {f".attrs[{key!r}]": Extra(own) for key, own in getattr(value, "attrs", {}).items()}
    if hasattr(type(value), "name"):
        found[".name"] = Extra(value.name, True)
    if hasattr(value, "coords"):
        loose = (key for key in value.coords if key not in value.indexes)
        found |= {f".coords[{key!r}]": Extra(value.coords[key].variable, True) for key in loose}
    return found


def differing(theirs: Extras, ours: Extras) -> dict[str, bool]:
    """Return the extras that differ, and for each whether g is likely to have meant that.

    Arithmetic drops attrs and renames by itself, and brings along the labels of other arrays.
    """
    found = dict.fromkeys(ours.keys() - theirs.keys(), False)
    for path, (value, label) in theirs.items():
        if path not in ours:
            found[path] = not label and _is_data(value)
        elif not _alike(value, ours[path].value):
            found[path] = path.rpartition(".")[2] != "name" or not label
    return found


def _is_data(value: Any) -> bool:
    return isinstance(value, Number | list | tuple | Mapping) or hasattr(value, "shape")


def _alike(one: Any, other: Any) -> bool:
    """Compare to within rounding. Objects that are no data are taken to be alike."""
    if one is other or not any(_is_data(own) or isinstance(own, str) for own in (one, other)):
        return True
    if isinstance(one, Mapping) and isinstance(other, Mapping):
        return one.keys() == other.keys() and all(_alike(one[key], other[key]) for key in one)
    if isinstance(one, list | tuple) and isinstance(other, list | tuple):
        return len(one) == len(other) and all(map(_alike, one, other))
    if hasattr(one, "dims") and set(one.dims) == set(getattr(other, "dims", ())):
        one = one.transpose(*other.dims)
    try:
        a, b = np.asarray(one), np.asarray(other)
    except (TypeError, ValueError, RuntimeError):
        return True
    if a.shape != b.shape:
        return False
    if a.dtype.kind in "fc" and b.dtype.kind in "fc":
        unit = max(np.finfo(own.dtype).eps for own in (a, b))
        return is_rounded(a, b, float(unit) * 100)
    if a.dtype.kind == "O" and not a.ndim and _is_data(other):
        return True
    try:
        return bool(((a == b) | ((a != a) & (b != b))).all())  # Missing values are alike.
    except (TypeError, ValueError):
        return True


def is_rounded(one: Any, other: Any, unit: float) -> bool:
    """Tell whether two arrays differ by no more than some roundings of their largest entry."""
    size = np.abs(other[np.isfinite(other)]).max(initial=0)
    return bool(np.allclose(one, other, rtol=0, atol=100 * unit * size, equal_nan=True))
