"""The unknowns of one member, as a row of real numbers."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from accel.spaces import Array

Numbers = NDArray[Any]


class Form:
    """Made of the type and the number of entries of each of a member's arrays.

    Attributes:
        spans: Where each array lies in the row. A complex entry takes two places.
    """

    def __init__(self, arrays: Sequence[tuple[np.dtype[Any], int]]) -> None:
        self._types = [kind for kind, _ in arrays]
        sizes = [count * (2 if kind.kind == "c" else 1) for kind, count in arrays]
        ends = list(itertools.accumulate(sizes))
        self.spans = [slice(end - size, end) for size, end in zip(sizes, ends, strict=True)]
        self._reals = [np.finfo(kind).dtype for kind in self._types]
        units = [float(np.finfo(kind).eps) for kind in self._types]
        self.size, self.precision, self.precisions = ends[-1], max(units), np.repeat(units, sizes)
        self.is_complex = any(kind.kind == "c" for kind in self._types)
        self.is_narrow = any(kind != np.float64 for kind in self._reals)

    def rounded(self, rows: Array) -> Array:
        """Round in place to the members' own precision."""
        with np.errstate(over="ignore"):
            for span, kind in zip(self.spans, self._reals, strict=True):
                rows[..., span] = rows[..., span].astype(kind)
        return rows

    def arrays(self, rows: Array) -> list[Numbers]:
        """Return the flat arrays of a row, or of each row."""
        parts = zip(self.spans, self._reals, self._types, strict=True)
        return [rows[..., span].astype(real, order="C").view(kind) for span, real, kind in parts]

    def rows(self, arrays: Sequence[Numbers]) -> Array:
        """Return the inverse, for arrays with a row for each member."""
        parts = zip(arrays, self._reals, self._types, strict=True)
        reals = [np.ascontiguousarray(array, kind).view(real) for array, real, kind in parts]
        return np.concatenate(reals, axis=1, dtype=float)
