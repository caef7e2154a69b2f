"""A state's leaves, laid end to end in one real vector.

A complex array of n entries is treated as a real one of 2n, which is right for every map,
holomorphic or not.
"""

import math
from collections.abc import Iterator
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from accel.spaces import Array, Space, fit_space, weight_of
from accel.states.branches import Branch, Ordered, branch_of
from accel.states.leaves import Leaf, Rectangle, Vec, leaf_of, refusal

_DOUBLE = np.dtype(np.float64)


class ComplexValuesError(ValueError):
    """A real map gave complex values, as ``(-1.0) ** 0.5`` does outside its domain."""


class Layout:
    """The structure, shapes and kinds of an x.

    Attributes:
        size: The length of the flat vector.
        precision: The rounding unit of the coarsest type in x.
        precisions: That of each entry; one number if all are alike.
        complex: Whether any entry is complex.
    """

    def __init__(self, x: Any, name: str = "x0") -> None:
        self._slots: list[_Slot] = []
        self._root = self._node(x, name, "")
        if not self._slots:
            raise TypeError(f"{name} must be made of numbers, and {x!r:.40} holds none")
        slots = self._slots
        self.size = slots[-1].span.stop
        self.complex = any(slot.complex for slot in slots)
        units = [float(np.finfo(slot.leaf.dtype).eps) for slot in slots]
        self.precision = max(units)
        self.precisions: float | Array = self.precision
        if min(units) < self.precision:
            self.precisions = np.repeat(units, [slot.span.stop - slot.span.start for slot in slots])
        self._narrow = [slot for slot in slots if slot.leaf.dtype != slot.wide]
        vectors = [slot.leaf.template for slot in slots if isinstance(slot.leaf, Vec)]
        self._comm = vectors[0].getComm() if vectors else None
        # The shape of an x that g is given as a bare array of doubles, which needs no conversion
        self._bare = slots[0].leaf.shape if self._root is slots[0] and slots[0].is_bare() else None

    def __str__(self) -> str:
        shapes = (f"{s.path} {s.leaf.dtype} of shape {s.leaf.shape}".strip() for s in self._slots)
        return ", ".join(shapes)

    def flatten(self, value: Any, name: str) -> Array:
        """Return `value` as a flat vector, which may share its memory."""
        if type(value) is np.ndarray and value.shape == self._bare and value.dtype is _DOUBLE:
            return value.ravel()
        try:
            pieces = list(self._root.pieces(value, name))
        except (TypeError, ValueError) as error:
            if isinstance(value, tuple) and len(value) > 1 and self._fits(value[0]):
                raise TypeError(
                    f"{name} is a tuple of x and {len(value) - 1} more; it must be x alone, "
                    "as from lambda x: g(x)[0]"
                ) from error
            raise
        return pieces[0] if len(pieces) == 1 else np.concatenate(pieces)

    def spread(self, value: Any, name: str, default: float) -> Array:
        """Return a number for each entry, from a value in x's structure.

        One number may stand for a whole part, and None or a missing key for `default`.
        """
        return np.concatenate(list(self._root.spread(value, name, default)))

    def argument(self, flat: Array) -> Any:
        """Return a new object to hand to user code."""
        if self._bare is not None:
            return flat.copy() if len(self._bare) == 1 else flat.reshape(self._bare).copy()
        return self._root.build(flat, final=False)

    def answer(self, flat: Array) -> Any:
        """Return a new object of x0's own kind."""
        return self._root.build(flat, final=True)

    def representable(self, flat: Array) -> Array:
        """Round to x's own precision, so that a residual belongs to the point that g saw."""
        if not self._narrow:
            return flat
        rounded = flat.copy()
        with np.errstate(over="ignore"):
            for slot in self._narrow:
                rounded[slot.span] = slot.array(flat).astype(slot.wide).ravel().view(np.float64)
        return rounded

    def fit(self, space: Space | None) -> Space:
        """Return `space` as it acts on this layout's flat vectors."""
        if space is not None and not isinstance(space, Space):
            raise TypeError(f"space must be an accel.Space, not {type(space).__name__}")
        root, weight = self._root, None if space is None else weight_of(space)
        shape = root.leaf.shape if isinstance(root, _Slot) else (self.size,)
        if space is not None and self._has_structure(weight):
            diagonal = self.spread(weight, "the weight of the space", 1.0)
            return fit_space(Space(diagonal, comm=space.comm), (self.size,), False, self._comm)
        return fit_space(space, shape, isinstance(root, _Slot) and root.complex, self._comm)

    def locate(self, index: int) -> str:
        """Return how Python would reach an entry of the flat vector, as in ``x['u'][3]``."""
        slot = next(slot for slot in self._slots if index < slot.span.stop)
        entry = (index - slot.span.start) // (2 if slot.complex else 1)
        place = ", ".join(str(i) for i in np.unravel_index(entry, slot.leaf.shape))
        return f"x{slot.path}[{place}]" if place else f"x{slot.path}"

    def collect_garbage(self) -> None:
        """Free dropped distributed vectors, which PETSc does only when all ranks ask."""
        if self._comm is not None and self._comm.size > 1:
            from petsc4py import PETSc

            PETSc.garbage_cleanup(self._comm)

    def _node(self, value: Any, name: str, path: str) -> "_Node":
        if leaf := leaf_of(value, name + path):
            start = self._slots[-1].span.stop if self._slots else 0
            self._slots.append(_Slot(leaf, path, start))
            return self._slots[-1]
        branch = branch_of(value)
        if branch is None:
            raise refusal(value, name + path)
        children: dict[Any, _Node] = {}
        for key, part in (branch.parts(value) or {}).items():
            if branch.is_setting(key, part):
                children[key] = _Setting(part)
            else:
                children[key] = self._node(part, name, path + branch.path(key))
        return _Fork(branch, children)

    def _fits(self, value: Any) -> bool:
        try:
            list(self._root.pieces(value, ""))
        except (TypeError, ValueError):
            return False
        return True

    def _has_structure(self, weight: Any) -> bool:
        """Tell a diagonal in the form of x from a weight that acts on the flat vector."""
        if isinstance(self._root, _Slot):
            labelled = hasattr(weight, "axes") or hasattr(weight, "dims")
            return labelled and len(weight.shape) <= len(self._root.leaf.shape)
        if isinstance(self._root, _Fork) and type(weight) in (list, tuple):
            return isinstance(self._root.branch, Ordered) and len(weight) == len(
                self._root.children
            )
        return branch_of(weight) is not None


class _Slot:
    """A leaf and its place in the flat vector."""

    def __init__(self, leaf: Leaf, path: str, start: int) -> None:
        self.leaf, self.path, self.complex = leaf, path, leaf.dtype.kind == "c"
        self.wide = np.dtype(np.complex128 if self.complex else np.float64)
        self.span = slice(start, start + math.prod(leaf.shape) * (2 if self.complex else 1))

    def is_bare(self) -> bool:
        plain = type(self.leaf) is Rectangle or type(self.leaf.template) is np.ndarray
        return plain and self.leaf.dtype == _DOUBLE

    def array(self, flat: Array) -> NDArray[Any]:
        return flat[self.span].view(self.wide).astype(self.leaf.dtype).reshape(self.leaf.shape)

    def build(self, flat: Array, final: bool) -> Any:
        return self.leaf.answer(self.array(flat)) if final else self.leaf.build(self.array(flat))

    def pieces(self, value: Any, name: str) -> Iterator[Array]:
        array = self.leaf.read(value, name)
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

    def _misshapen(self, array: NDArray[Any], name: str) -> ValueError:
        expected = f"x{self.path} has shape {self.leaf.shape}"
        return ValueError(f"{name} has shape {array.shape}, but {expected}")


class _Setting:
    """A part that is no unknown, such as a name."""

    def __init__(self, value: Any) -> None:
        self.value = value

    def build(self, flat: Array, final: bool) -> Any:
        return self.value

    def pieces(self, value: Any, name: str) -> Iterator[Array]:
        if value is not self.value and not np.array_equal(value, self.value):
            raise TypeError(
                f"{name} is {value!r:.40}, but it was {self.value!r:.40} at the start, which "
                "made it a setting that cannot change. An unknown must start as a float or "
                "an array"
            )
        yield from ()

    def spread(self, value: Any, name: str, default: float) -> Iterator[Array]:
        yield from ()


class _Fork:
    """A container and its parts."""

    def __init__(self, branch: Branch, children: "dict[Any, _Node]") -> None:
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


_Node = _Slot | _Setting | _Fork
