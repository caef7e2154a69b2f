"""The nodes of a state's tree: leaves of numbers, settings, and containers."""

import copy
import math
from collections.abc import Iterator
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from accel.spaces import Array
from accel.states.branches import Branch
from accel.states.extras import Extras, of_attrs
from accel.states.gradients import has_gradient
from accel.states.leaves import Leaf, Rectangle, is_same

_DOUBLE = np.dtype(np.float64)


class ComplexValuesError(ValueError):
    """A real map gave complex values, as ``(-1.0) ** 0.5`` does outside its domain."""


class Slot:
    """A leaf and its place in the flat vector."""

    def __init__(self, leaf: Leaf, path: str, start: int) -> None:
        self.leaf, self.path, self.complex = leaf, path, leaf.dtype.kind == "c"
        self.wide = np.dtype(np.complex128 if self.complex else np.float64)
        self.drops_gradients = False  # Whether some value that was read had one
        self.span = slice(start, start + math.prod(leaf.shape) * (2 if self.complex else 1))

    def is_bare(self) -> bool:
        plain = type(self.leaf) is Rectangle or type(self.leaf.template) is np.ndarray
        return plain and self.leaf.dtype == _DOUBLE

    def array(self, flat: Array) -> NDArray[Any]:
        return flat[self.span].view(self.wide).astype(self.leaf.dtype).reshape(self.leaf.shape)

    def are_nan(self, flat: Array) -> NDArray[np.bool_]:
        return np.isnan(flat[self.span].view(self.wide)).repeat(2 if self.complex else 1)

    def build(self, flat: Array, final: bool) -> Any:
        return self.leaf.answer(self.array(flat)) if final else self.leaf.build(self.array(flat))

    def pieces(self, value: Any, name: str) -> Iterator[Array]:
        array = self.leaf.read(value, name)
        self.drops_gradients |= has_gradient(value)
        if array.shape != self.leaf.shape:
            raise self._misshapen(array, name)
        if array.dtype.kind == "c" and not self.complex:
            raise ComplexValuesError(
                f"{name} is complex, but x is real; if that is meant, start from a complex x0"
            )
        yield np.ascontiguousarray(array, self.wide).reshape(-1).view(np.float64)

    def spread(self, value: Any, name: str, default: float) -> Iterator[Array]:
        array = self.leaf.read(default if value is None else value, name)
        if array.dtype.kind == "c":
            raise TypeError(f"{name} must be real")
        try:
            entries = np.broadcast_to(array, self.leaf.shape).astype(float).ravel()
        except ValueError:
            raise self._misshapen(array, name) from None
        yield entries.repeat(2) if self.complex else entries

    def extras(self, value: Any) -> Extras:
        return of_attrs(value) if self.leaf.has_extras else {}

    def _misshapen(self, array: NDArray[Any], name: str) -> ValueError:
        expected = f"x{self.path} has shape {self.leaf.shape}"
        return ValueError(f"{name} has shape {array.shape}, but {expected}")


class Setting:
    """A part that is no unknown, such as a name."""

    def __init__(self, value: Any) -> None:
        self.value = value

    def build(self, flat: Array, final: bool) -> Any:
        # g may write into an array, which must neither change the start nor go unnoticed.
        return copy.deepcopy(self.value) if hasattr(self.value, "__setitem__") else self.value

    def extras(self, value: Any) -> Extras:
        return {}

    def pieces(self, value: Any, name: str) -> Iterator[Array]:
        if not is_same(value, self.value):
            raise TypeError(
                f"{name} is {value!r:.40}, but it was {self.value!r:.40} at the start, which "
                "made it a setting that cannot change. An unknown must start as a float or "
                "an array"
            )
        yield from ()

    def spread(self, value: Any, name: str, default: float) -> Iterator[Array]:
        yield from ()


class Fork:
    """A container and its parts."""

    def __init__(self, branch: Branch, children: "dict[Any, Node]") -> None:
        self.branch, self.children = branch, children

    def build(self, flat: Array, final: bool) -> Any:
        return self.branch.build({k: node.build(flat, final) for k, node in self.children.items()})

    def pieces(self, value: Any, name: str) -> Iterator[Array]:
        parts = self._parts(value, name)
        if len(parts) < len(self.children):
            raise self._mismatch(parts, name)
        for key, node in self.children.items():
            yield from node.pieces(parts[key], name + self.branch.path(key))

    def spread(self, value: Any, name: str, default: float) -> Iterator[Array]:
        uniform = value is None or isinstance(value, Real)
        parts = dict.fromkeys(self.children, value) if uniform else self._parts(value, name)
        if isinstance(value, list | tuple) and len(parts) < len(self.children):
            raise self._mismatch(parts, name)
        for key, node in self.children.items():
            yield from node.spread(parts.get(key), name + self.branch.path(key), default)

    def extras(self, value: Any) -> Extras:
        found, parts = self.branch.extras(value), self._parts(value, "x")
        for key, node in self.children.items():
            path = self.branch.path(key)
            found |= {path + rest: own for rest, own in node.extras(parts[key]).items()}
        return found

    def _parts(self, value: Any, name: str) -> dict[Any, Any]:
        parts = self.branch.parts(value)
        if parts is None:
            kind = type(self.branch.template).__name__
            found = "None" if value is None else f"a {type(value).__name__}"
            raise TypeError(f"{name} is {found}, where x has a {kind} of {list(self.children)}")
        if not parts.keys() <= self.children.keys():
            raise self._mismatch(parts, name)
        return parts

    def _mismatch(self, parts: dict[Any, Any], name: str) -> ValueError:
        return ValueError(f"{name} has the parts {list(parts)}, but x has {list(self.children)}")


Node = Slot | Setting | Fork
