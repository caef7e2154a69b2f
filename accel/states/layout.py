"""A state's leaves, laid end to end in one real vector.

A complex array of n entries is treated as a real one of 2n, which is right for every map,
holomorphic or not.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from accel.spaces import Array, Space, fit_space, weight_of
from accel.states.branches import Ordered, branch_of
from accel.states.extras import Extras, is_rounded
from accel.states.leaves import Leaf, Vec, leaf_of, refusal
from accel.states.nodes import Fork, Node, Setting, Slot

_DOUBLE, _NUMBERS = np.dtype(np.float64), (float, np.float64)
_EUCLIDEAN = Space()


class Layout:
    """The structure, shapes and kinds of an x.

    Attributes:
        size: The length of the flat vector.
        precision: The rounding unit of the coarsest type in x.
        precisions: That of each entry; one number if all are alike.
        complex: Whether any entry is complex.
        constructed: Whether building an x runs the user's code.
        has_extras: Whether an x can hold more than its numbers and settings.
        gaps: The entries that are NaN in every x, such as land in a sea, if any. The flat vector
            has 0 there.
    """

    def __init__(self, x: Any, name: str = "x0") -> None:
        self.slots: list[Slot] = []
        self.constructed = self.has_extras = False
        self.gaps: NDArray[np.intp] | None = None
        self._root = self._node(x, name, "")
        if not self.slots:
            raise TypeError(f"{name} must be made of numbers, and {x!r:.40} holds none")
        slots = self.slots
        self.size = slots[-1].span.stop
        self.complex = any(slot.complex for slot in slots)
        units = [slot.leaf.precision for slot in slots]
        self.precision = max(units)
        self.precisions: float | Array = self.precision
        if min(units) < self.precision:
            self.precisions = np.repeat(units, [slot.span.stop - slot.span.start for slot in slots])
        self._narrow = [slot for slot in slots if slot.leaf.dtype != slot.wide]
        vectors = [slot.leaf.template for slot in slots if isinstance(slot.leaf, Vec)]
        self._comm = vectors[0].getComm() if vectors else None
        # The shape of an x that g is given as a bare array of doubles, which needs no conversion
        self._bare = slots[0].leaf.shape if self._root is slots[0] and slots[0].is_bare() else None
        self._number = type(x) if type(x) in _NUMBERS else None  # Likewise, of a lone number

    def __str__(self) -> str:
        shapes = (f"{s.path} {s.leaf.dtype} of shape {s.leaf.shape}".strip() for s in self.slots)
        return ", ".join(shapes)

    def start(self, x: Any, name: str, shared: bool) -> Array:
        """Flatten the first x, whose NaN become the `gaps`. Only a `shared` x may be all gaps."""
        flat = self._numbers(x, name)
        if np.count_nonzero(np.isnan(flat)) and (
            not (missing := self._are_nan(flat)).all() or shared
        ):
            self.gaps = np.flatnonzero(missing)
        return self.closed(flat)

    def flatten(self, value: Any, name: str) -> Array:
        """Return `value` as a flat vector, which may share its memory."""
        flat = self._numbers(value, name)
        if self.gaps is None:
            return flat
        if (filled := ~self._are_nan(flat)[self.gaps]).any():
            raise ValueError(
                f"x0 has entries that are NaN, and {name} has a value for one, "
                f"{self.locate(self.gaps[filled][0])}. Start that from a number, or keep it NaN"
            )
        return self.closed(flat)

    @property
    def drops_gradients(self) -> bool:
        """Whether some value that has been flattened had a derivative."""
        return any(slot.drops_gradients for slot in self.slots)

    @property
    def holds_any_vector(self) -> bool:
        """Whether no vector is changed by `closed` or by `representable`."""
        return self.gaps is None and not self._narrow

    def closed(self, flat: Array, value: float = 0.0) -> Array:
        """Return a flat vector with `value` in the gaps."""
        if self.gaps is not None:
            flat = flat.copy()
            flat[self.gaps] = value
        return flat

    def extras(self, value: Any) -> Extras:
        """Return what an x holds besides its numbers and settings."""
        return self._root.extras(value)

    def first_difference(self, one: Array, other: Array) -> int | None:
        """Return an entry in which two flat vectors differ by more than rounding, if any."""
        for slot in self.slots:
            a, b = one[slot.span], other[slot.span]
            if not is_rounded(a, b, self.precision):
                return slot.span.start + int(np.argmax(np.abs(a - b)))
        return None

    def _are_nan(self, flat: Array) -> NDArray[np.bool_]:
        return np.concatenate([slot.are_nan(flat) for slot in self.slots])

    def _numbers(self, value: Any, name: str) -> Array:
        if type(value) is np.ndarray and value.shape == self._bare and value.dtype is _DOUBLE:
            return value.ravel()
        if self._number is not None and type(value) in _NUMBERS:
            return np.array((value,))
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
        return self.closed(np.concatenate(list(self._root.spread(value, name, default))), default)

    def argument(self, flat: Array) -> Any:
        """Return a new object to hand to user code."""
        if self.gaps is not None:
            flat = self.closed(flat, np.nan)
        if self._number is not None:
            return self._number(flat.item())
        if self._bare is not None:
            return flat.copy() if len(self._bare) == 1 else flat.reshape(self._bare).copy()
        return self._root.build(flat, final=False)

    def answer(self, flat: Array) -> Any:
        """Return a new object of x0's own kind."""
        if self._number is not None:
            return self.argument(flat)
        return self._root.build(self.closed(flat, np.nan), final=True)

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
        if space is None and self._comm is None:
            return _EUCLIDEAN
        root, weight = self._root, None if space is None else weight_of(space)
        shape = root.leaf.shape if isinstance(root, Slot) else (self.size,)
        if space is not None and _has_structure(root, weight):
            diagonal = self.spread(weight, "the weight of the space", 1.0)
            return fit_space(Space(diagonal, comm=space.comm), (self.size,), False, self._comm)
        return fit_space(space, shape, isinstance(root, Slot) and root.complex, self._comm)

    def locate(self, index: int) -> str:
        """Return how Python would reach an entry of the flat vector, as in ``x['u'][3]``."""
        slot = next(slot for slot in self.slots if index < slot.span.stop)
        entry = (index - slot.span.start) // (2 if slot.complex else 1)
        place = ", ".join(str(i) for i in np.unravel_index(entry, slot.leaf.shape))
        return f"x{slot.path}[{place}]" if place else f"x{slot.path}"

    def collect_garbage(self) -> None:
        """Free dropped distributed vectors, which PETSc does only when all ranks ask."""
        if self._comm is not None and self._comm.size > 1:
            from petsc4py import PETSc

            PETSc.garbage_cleanup(self._comm)

    def _leaf_of(self, value: Any, name: str) -> Leaf | None:
        return leaf_of(value, name)

    def _node(self, value: Any, name: str, path: str) -> "Node":
        if leaf := self._leaf_of(value, name + path):
            self.has_extras |= leaf.has_extras
            start = self.slots[-1].span.stop if self.slots else 0
            self.slots.append(Slot(leaf, path, start))
            return self.slots[-1]
        branch = branch_of(value)
        if branch is None:
            raise refusal(value, name + path)
        self.constructed |= branch.constructed
        self.has_extras |= branch.constructed
        children: dict[Any, Node] = {}
        for key, part in (branch.parts(value) or {}).items():
            if branch.is_setting(key, part):
                children[key] = Setting(part)
            else:
                children[key] = self._node(part, name, path + branch.path(key))
        return Fork(branch, children)

    def _fits(self, value: Any) -> bool:
        try:
            list(self._root.pieces(value, ""))
        except (TypeError, ValueError):
            return False
        return True


def _has_structure(root: Node, weight: Any) -> bool:
    """Tell a diagonal in the form of x from a weight that acts on the flat vector."""
    if isinstance(root, Slot):
        labelled = hasattr(weight, "axes") or hasattr(weight, "dims")
        return labelled and len(weight.shape) <= len(root.leaf.shape)
    if isinstance(root, Fork) and type(weight) in (list, tuple):
        return isinstance(root.branch, Ordered) and len(weight) == len(root.children)
    return branch_of(weight) is not None
