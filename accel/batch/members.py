"""The user's map on some of the members: x and the arguments are sliced along their first axis."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from accel.batch.form import Form, Numbers
from accel.spaces import Array
from accel.states.branches import branch_of
from accel.states.layout import Layout
from accel.states.leaves import Leaf
from accel.states.nodes import ComplexValuesError
from accel.states.problem import domain_errors, flat_bounds

_SHARED = "Data that all members share goes into g by closure, and the rest through args"


class _BatchLayout(Layout):
    """A tuple of like arrays is not stacked, as the first axis of each numbers the members."""

    def _leaf_of(self, value: Any, name: str) -> Leaf | None:
        has_parts = type(value) is tuple and all(getattr(part, "ndim", 0) for part in value)
        return None if has_parts else super()._leaf_of(value, name)


class BatchMap:
    """g as a function of rows.

    Attributes:
        starts: x0, with a row for each member.
    """

    def __init__(self, g: Callable[..., Any], x0: Any, args: tuple[Any, ...], recover: Any) -> None:
        self._domain_errors = domain_errors(recover)
        if not callable(g):
            raise TypeError(f"the operator must be callable, not {type(g).__name__}")
        if not isinstance(args, tuple):
            raise TypeError(f"args must be a tuple, as in args=(a,), not {type(args).__name__}")
        self._g = g
        self._layout: Layout = _BatchLayout(x0)
        leaves = [slot.leaf for slot in self._layout.slots]
        counts = {leaf.shape[:1] for leaf in leaves}
        if len(counts) > 1 or not all(counts) or (not self._layout.size and counts != {(0,)}):
            raise ValueError(
                f"the first axis of x0 must number the members, but it is {self._layout}"
            )
        self.count = leaves[0].shape[0]
        self.form = Form([(leaf.dtype, math.prod(leaf.shape[1:])) for leaf in leaves])
        self.starts = self._rows(self._layout, self._layout.flatten(x0, "x0"))
        self._x0, self._args = self._layout.argument(self._flat(self.starts)), _as_arrays(args)
        for number, argument in enumerate(self._args):
            for length in _lengths(argument):
                if length != self.count:
                    has = "no axis" if length is None else f"{length} entries"
                    raise ValueError(
                        f"args[{number}] has {has}, but there are {self.count} members. {_SHARED}"
                    )
        self._is_bare = type(self._x0) is np.ndarray and self._x0.dtype == np.float64
        self._chosen: tuple[Numbers, tuple[Any, ...], Layout] | None = None
        self.drops_gradients = False

    def bounds(self, given: Any) -> tuple[Array, Array]:
        """Return the two sides, with a row for each member."""
        layout = self._layout
        lower, upper = (
            self._rows(layout, side) if side.ndim else np.broadcast_to(side, self.starts.shape)
            for side in flat_bounds(given, layout)
        )
        return lower, upper

    def answer(self, rows: Array) -> Any:
        """Return an object of x0's own kind."""
        return self._layout.answer(self._flat(rows))

    def __call__(
        self, members: Numbers, points: Callable[[], Array]
    ) -> tuple[Array, dict[int, Exception]]:
        """Return g at these members' points, and the errors that it raised for any of them.

        `points` makes a new array, which g may overwrite. If g raises, the members that are to
        blame are found by halving.
        """
        try:
            return self._values(members, points()), {}
        except _Raised as raised:
            error = raised.error
        rows, half = points(), len(members) // 2
        if not half:
            return np.full_like(rows, np.nan), {int(members[0]): error}
        one, errors = self(members[:half], rows[:half].copy)
        one = one.copy()  # g may reuse its buffer.
        other, more = self(members[half:], rows[half:].copy)
        return np.vstack([one, other]), errors | more

    def _values(self, members: Numbers, points: Array) -> Array:
        if self._chosen is None or self._chosen[0] is not members:
            is_all = len(members) == self.count
            args = self._args if is_all else tuple(_taken(arg, members, True) for arg in self._args)
            layout = (
                self._layout
                if is_all or self._is_bare
                else _BatchLayout(_taken(self._x0, members, False))
            )
            self._chosen = members, args, layout
        _, args, layout = self._chosen
        shape = (len(members), *self._x0.shape[1:]) if self._is_bare else None
        x = points.reshape(shape) if shape else layout.argument(self._flat(points))
        try:
            value = self._g(x, *args)
        except self._domain_errors as error:
            raise _Raised(error) from None
        if type(value) is np.ndarray and value.shape == shape and value.dtype == np.float64:
            return value.reshape(points.shape)
        layout = _BatchLayout(x) if shape else layout
        try:
            return self._rows(layout, layout.flatten(value, "g(x)"))
        except ComplexValuesError as error:
            raise _Raised(error) from None
        except ValueError as error:
            hint = f". g is given the unfinished members only. {_SHARED}"
            raise ValueError(f"{error}{hint * (len(members) < self.count)}") from None
        finally:
            self.drops_gradients |= layout.drops_gradients

    def _rows(self, layout: Layout, flat: Array) -> Array:
        count, spans = layout.slots[0].leaf.shape[0], self.form.spans
        parts = zip(layout.slots, spans, strict=True)
        return np.hstack([flat[slot.span].reshape(count, s.stop - s.start) for slot, s in parts])

    def _flat(self, rows: Array) -> Array:
        return np.concatenate([rows[:, span].ravel() for span in self.form.spans])


class _Raised(Exception):
    """g is not defined at some member's point."""

    def __init__(self, error: Exception) -> None:
        self.error = error


def _as_arrays(args: tuple[Any, ...]) -> tuple[Any, ...]:
    """A list of numbers is meant as an array, as it is in x0."""

    def converted(argument: Any) -> Any:
        try:
            array = np.asarray(argument) if type(argument) in (list, range) else None
        except (ValueError, TypeError, RuntimeError):
            array = None
        return array if array is not None and array.dtype.kind in "biufc" else argument

    return tuple(map(converted, args))


def _lengths(value: Any) -> Iterator[int | None]:
    if type(value) is list or getattr(value, "ndim", 0) > 0:
        yield value.shape[0] if hasattr(value, "shape") else len(value)
    elif branch := branch_of(value):
        for part in (branch.parts(value) or {}).values():
            yield from _lengths(part)
    else:
        yield None


def _taken(value: Any, members: Numbers, lists_members: bool) -> Any:
    """Return some members of an array, or of each in a container. A list may be either."""
    if lists_members and type(value) is list:
        return [value[member] for member in members.tolist()]
    if type(value) is np.ndarray and value.ndim:
        return value.take(members, axis=0)
    if getattr(value, "ndim", 0):
        return value.iloc[members] if hasattr(value, "iloc") else value[members]
    if branch := branch_of(value):
        parts = (branch.parts(value) or {}).items()
        return branch.build({key: _taken(part, members, lists_members) for key, part in parts})
    return value
