"""The kinds of array that a state may hold: how each is read, and how it is built again.

No library is imported here. A value can only be a library's if the user has imported it.
"""

import copy
import functools
import sys
from typing import Any

import numpy as np
from numpy.typing import NDArray

from accel.states.gradients import TRACED, has_gradient

_PLAIN = (int, float, complex, np.generic, np.ndarray)


class Leaf:
    """A number or a NumPy array, and the base of the other kinds. `template` is the start's."""

    has_extras = False  # Whether it has attrs

    def __init__(self, template: Any, name: str) -> None:
        self.template = template
        self.check(name)
        array = self.read(template, name)
        self.shape = array.shape
        self.dtype = array.dtype if array.dtype.kind in "fc" else self.promoted()
        self.precision = _precision(self.dtype)
        if self.precision < sys.float_info.epsilon:
            raise TypeError(f"{name} is {self.dtype}, but accel works in double precision at most")

    def check(self, name: str) -> None:
        """Raise unless `build` can give back all that the template has."""
        has_more = getattr(self.template, "__dict__", None)
        if has_more and not isinstance(self.template, np.matrix | np.memmap | np.ma.MaskedArray):
            raise refusal(self.template, name)

    def promoted(self) -> np.dtype[Any]:
        """Return the type that stands in for whole numbers."""
        return np.dtype(np.float64)

    def read(self, value: Any, name: str) -> NDArray[Any]:
        """Return the numbers of a value of this kind, in the template's order."""
        return numbers(value, name)

    def build(self, array: NDArray[Any]) -> Any:
        """Return what g is given, from a new array of the right shape and type."""
        kind = type(self.template)
        if issubclass(kind, np.ndarray):
            return array if kind in (np.ndarray, np.memmap) else array.view(kind)
        return array[()] if issubclass(kind, np.generic) else array.item()

    def answer(self, array: NDArray[Any]) -> Any:
        """Return what the result holds."""
        return self.build(array)


class Rectangle(Leaf):
    """Nested lists or tuples that form one array. g is given that array."""

    def build(self, array: NDArray[Any]) -> Any:
        return array

    def answer(self, array: NDArray[Any]) -> Any:
        return _nested_like(self.template, array)


class Vec(Leaf):
    """This rank's part of a PETSc vector."""

    def check(self, name: str) -> None:
        pass

    def build(self, array: NDArray[Any]) -> Any:
        vec = self.template.duplicate()
        vec.array_w[:] = array
        return vec


class PandasLeaf(Leaf):
    """A pandas Series or DataFrame. Values are matched to it by label.

    Columns that hold no numbers, such as text, are carried along.
    """

    has_extras = True

    def check(self, name: str) -> None:
        template = self.template
        types = list(template.dtypes) if template.ndim == 2 else [template.dtype]
        numeric = [kind.kind in "iufc" for kind in types]
        self._numbers, self._carried = template, None
        if template.ndim == 2 and any(numeric) and not all(numeric) and template.columns.is_unique:
            self._numbers = template.loc[:, numeric]
            self._carried = template.drop(columns=self._numbers.columns)
            hidden = self._carried.infer_objects().dtypes
            numeric = [kind.kind not in "iufc" for kind in hidden]  # Numbers kept as objects
        if not all(numeric):
            raise TypeError(
                f"{name} holds values that are not typed as numbers; move labels to its index, "
                "and convert the rest with .astype(float)"
            )

    def read(self, value: Any, name: str) -> NDArray[Any]:
        if not _is(value, "pandas", "Series", "DataFrame"):
            return numbers(value, name)
        if self._carried is not None and value.ndim == 2:
            value = self._without_carried(value, name)
        # As in pandas' own arithmetic, a Series stands for a DataFrame's columns.
        for axis in range(-min(value.ndim, self._numbers.ndim), 0):
            order = _order(value.axes[axis], self._numbers.axes[axis], name)
            value = value.take(order, axis=value.ndim + axis)
        if any(map(_is_nullable, value.dtypes if value.ndim == 2 else [value.dtype])):
            value = value.astype(float)
        return numbers(value, name)

    def build(self, array: NDArray[Any]) -> Any:
        template, own = self.template, self._numbers
        table = type(template)(array, *(axis.copy() for axis in own.axes))
        if template.ndim == 1:
            table = table.astype("Float64") if _is_nullable(own.dtype) else table
            table.name = template.name
        elif nullable := [key for key, kind in own.dtypes.items() if _is_nullable(kind)]:
            table = table.astype(dict.fromkeys(nullable, "Float64"))
        if self._carried is not None:
            table = sys.modules["pandas"].concat([table, self._carried.copy()], axis=1)
            table = table.reindex(columns=template.columns)
        table.attrs = copy.deepcopy(template.attrs)
        return table

    def _without_carried(self, table: Any, name: str) -> Any:
        assert self._carried is not None
        rows = _order(table.index, self._carried.index, name)
        keys = [key for key in self._carried if key in table]
        for key in keys:
            if not is_same(table[key].take(rows), self._carried[key]):
                raise TypeError(
                    f"{name} has changed the column {key!r}, which holds no numbers and so is "
                    "only carried along. An unknown must start as a column of floats"
                )
        return table.drop(columns=keys)


class Labelled(Leaf):
    """An xarray DataArray. Values are matched to it by the names of dimensions and by label."""

    has_extras = True

    def check(self, name: str) -> None:
        if not isinstance(self.template.data, np.ndarray):
            raise TypeError(
                f"{name} wraps a {type(self.template.data).__name__}; give it with .as_numpy()"
            )

    def read(self, value: Any, name: str) -> NDArray[Any]:
        template = self.template
        if not _is(value, "xarray", "DataArray"):
            return numbers(value, name)
        if not set(value.dims) <= set(template.dims):
            raise ValueError(f"{name} has dimensions {value.dims}, but x has {template.dims}")
        for dim in set(value.dims) & set(value.indexes) & set(template.indexes):
            value = value.isel({dim: _order(value.indexes[dim], template.indexes[dim], name)})
        return numbers(value.variable.set_dims(template.dims).values, name)

    def build(self, array: NDArray[Any]) -> Any:
        return self.template.copy(data=array)


class Jax(Leaf):
    """A JAX array."""

    def check(self, name: str) -> None:
        if _is(self.template, "jax.core", "Tracer"):
            raise TypeError(f"{name} {TRACED}")
        if {device.platform for device in self.template.devices()} != {"cpu"}:
            raise TypeError(f"{name} is not on the CPU; move it there with jax.device_put")

    def promoted(self) -> np.dtype[Any]:
        return np.dtype(str(sys.modules["jax"].numpy.result_type(float)))

    def build(self, array: NDArray[Any]) -> Any:
        return sys.modules["jax"].device_put(array, self.template.sharding)


class Tensor(Leaf):
    """A PyTorch tensor."""

    def check(self, name: str) -> None:
        if self.template.requires_grad:
            raise TypeError(
                f"{name} requires gradients, which do not pass through here; give {name}.detach(), "
                "or use accel.torch.solve"
            )
        if self.template.device.type != "cpu":
            raise TypeError(f"{name} is on {self.template.device}; give {name}.cpu()")

    def promoted(self) -> np.dtype[Any]:
        return np.dtype(str(sys.modules["torch"].zeros(0).numpy().dtype))

    def build(self, array: NDArray[Any]) -> Any:
        return sys.modules["torch"].from_numpy(array)


def leaf_of(value: Any, name: str) -> Leaf | None:
    """Return the leaf that `value` is, or None if it is no array that we know."""
    if isinstance(value, _PLAIN):
        return Leaf(value, name)
    if _is_rectangle(value):
        return Rectangle(value, name)
    if hasattr(type(value), "array_r"):
        return Vec(value, name)
    if _is(value, "jax", "Array") or _is(value, "jax.core", "Tracer"):
        return Jax(value, name)
    # A subclass may hold more than these know how to build.
    for kind, module, names in (
        (PandasLeaf, "pandas", ("Series", "DataFrame")),
        (Labelled, "xarray", ("DataArray",)),
        (Tensor, "torch", ("Tensor",)),
        (Tensor, "torch.nn", ("Parameter",)),
    ):
        if type(value) in _classes(module, names):
            return kind(value, name)
    return None


def numbers(value: Any, name: str) -> NDArray[Any]:
    """Return any array's numbers, which may share its memory."""
    if type(value) is not np.ndarray and not isinstance(value, float | int):
        value = _unwrapped(value, name)
    try:
        array = np.asarray(value)
    except ValueError as error:
        raise ValueError(f"{name} is not a rectangular array of numbers") from error
    if array.dtype.kind not in "biufc":
        raise TypeError(f"{name} must be made of numbers, not {type(value).__name__} {value!r:.40}")
    return array


def is_same(one: Any, other: Any) -> bool:
    """Compare two settings, in which missing values are equal."""
    if _is(other, "pandas", "Series") and _is(one, "pandas", "Series"):
        return bool(one.astype(object).equals(other.astype(object)))
    if _is(other, "xarray", "DataArray") and _is(one, "xarray", "DataArray"):
        return bool(one.variable.broadcast_equals(other.variable))
    if _is(other, "jax", "Array") and _is(one, "jax", "Array"):  # NumPy cannot hold a random key.
        return one.shape == other.shape and bool((one == other).all())
    return one is other or np.array_equal(one, other)


def refusal(value: Any, name: str) -> TypeError:
    """Return the error for a value that g could not be given as it is."""
    return TypeError(
        f"{name} must be made of numbers, and accel cannot rebuild a {type(value).__name__} from "
        "them. Start from its numbers as a NumPy array, and rebuild it inside g"
    )


def _unwrapped(value: Any, name: str) -> Any:
    if value is None:
        raise TypeError(f"{name} is None; a function that works in place must also return x")
    if type(value).__name__ == "MaskedArray":
        raise TypeError(f"{name} is a masked array, whose mask would be lost; pass a plain array")
    if _is(value, "jax.core", "Tracer"):
        raise TypeError(f"{name} {TRACED}")
    if type(value) in (list, tuple) and has_gradient(value):
        return [_unwrapped(entry, name) for entry in value]
    if _is(value, "torch", "Tensor"):
        try:
            return value.numpy(force=True)
        except TypeError as error:
            raise TypeError(f"{name} must be a dense tensor of float32 or float64") from error
        except RuntimeError as error:
            raise TypeError(
                f"{name} is under torch.func or vmap, which accel cannot see into"
            ) from error
    return value.array_r if hasattr(type(value), "array_r") else value


@functools.cache
def _precision(kind: np.dtype[Any]) -> float:
    return float(np.finfo(kind).eps)


def _is_nullable(kind: Any) -> bool:
    return not isinstance(kind, np.dtype) and kind.kind in "iuf"


def _classes(module: str, names: tuple[str, ...]) -> tuple[type, ...]:
    found = (getattr(sys.modules.get(module), name, None) for name in names)
    return tuple(kind for kind in found if kind is not None)


def _is(value: Any, module: str, *names: str) -> bool:
    return isinstance(value, _classes(module, names))


def _order(found: Any, wanted: Any, name: str) -> NDArray[np.intp]:
    """Return where each of the labels `wanted` stands among those `found`."""
    if found.equals(wanted):
        return np.arange(len(wanted))
    if found.is_unique and wanted.is_unique and len(found) == len(wanted):
        order: NDArray[np.intp] = found.get_indexer(wanted)
        if (order >= 0).all():
            return order
    raise ValueError(f"{name} has the labels {list(found)!r:.80}, but x has {list(wanted)!r:.80}")


def _is_rectangle(value: Any) -> bool:
    if not _is_nested_plainly(value):
        return False
    try:
        return np.asarray(value).dtype.kind in "biufc"
    except ValueError:
        return False


def _is_nested_plainly(value: Any) -> bool:
    if type(value) in (list, tuple, range):
        return all(map(_is_nested_plainly, value))
    return type(value) is np.ndarray or isinstance(value, int | float | complex | np.generic)


def _nested_like(template: Any, array: NDArray[Any]) -> Any:
    if isinstance(template, list | tuple):
        return type(template)(map(_nested_like, template, array))
    return np.array(array) if isinstance(template, np.ndarray | range) else array.item()
