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
    if hasattr(value, "coords"):
        loose = (key for key in value.coords if key not in value.indexes)
        found |= {f".coords[{key!r}]": Extra(value.coords[key].variable, True) for key in loose}
    return found


def changed(theirs: Extras, ours: Extras) -> list[str]:
    """Return those that g has changed or added. Arithmetic drops some, and adds labels."""
    return [
        path
        for path, (value, label) in theirs.items()
        if (not _alike(value, ours[path].value) if path in ours else not label and _is_data(value))
    ]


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
    return (a.dtype.kind == "O" and not a.ndim and _is_data(other)) or bool(np.array_equal(a, b))


def is_rounded(one: Any, other: Any, unit: float) -> bool:
    """Tell whether two arrays differ by no more than some roundings of their largest entry."""
    size = np.abs(other[np.isfinite(other)]).max(initial=0)
    return bool(np.allclose(one, other, rtol=0, atol=100 * unit * size, equal_nan=True))
