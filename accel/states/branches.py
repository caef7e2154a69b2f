"""The containers that a state may be made of: how each is taken apart and put together."""

import copy
import dataclasses
import functools
import re
import sys
from abc import ABC, abstractmethod
from collections import OrderedDict, defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np

from accel.states.extras import Extra, Extras, of_attrs

Parts = dict[Any, Any]

_PLAIN_DICTS = (dict, OrderedDict, defaultdict)


class Branch(ABC):
    """A container like `template`, whose parts have keys."""

    constructed = False  # Whether `build` runs the user's code, which may change the parts

    def __init__(self, template: Any) -> None:
        self.template = template

    @abstractmethod
    def parts(self, value: Any) -> Parts | None:
        """Return the parts of `value`, or None if it is no such container."""

    @abstractmethod
    def build(self, parts: Parts) -> Any:
        """Return a new container with these parts."""

    def path(self, key: Any) -> str:
        """Return how Python would reach a part."""
        return f"[{key!r}]"

    def is_setting(self, key: Any, part: Any) -> bool:
        """Tell whether a part of the start is no unknown, and is only carried along."""
        return part is None or isinstance(part, str | bool) or _is_mask_or_text(part)

    def extras(self, value: Any) -> Extras:
        """Return what `value` holds besides its parts."""
        return {}


class Keyed(Branch):
    """A dict, or a subclass."""

    def __init__(self, template: Any) -> None:
        super().__init__(template)
        self.constructed = isinstance(template, dict) and type(template) not in _PLAIN_DICTS

    def extras(self, value: Any) -> Extras:
        return _attributes(value, ()) if self.constructed and isinstance(value, dict) else {}

    def parts(self, value: Any) -> Parts | None:
        return dict(value) if isinstance(value, Mapping) else None

    def build(self, parts: Parts) -> Any:
        container = copy.copy(self.template)
        if getattr(self.template, "__dict__", None) is self.template:  # Its items are attributes.
            container.__dict__ = container
        for key, part in parts.items():
            container[key] = part
        return container


class Ordered(Branch):
    """A list or a tuple whose items do not form one plain array."""

    def parts(self, value: Any) -> Parts | None:
        listed = isinstance(value, list | tuple) or getattr(value, "ndim", 0) > 0
        return dict(enumerate(value)) if listed else None

    def build(self, parts: Parts) -> Any:
        return type(self.template)(parts.values())


class Named(Ordered):
    """A named tuple."""

    def parts(self, value: Any) -> Parts | None:
        fields = self.template._fields
        if isinstance(value, Mapping):
            return dict(value)
        if hasattr(value, "_asdict"):
            return dict(value._asdict())
        items = super().parts(value)
        if items is None or len(items) != len(fields):
            return None
        return dict(zip(fields, items.values(), strict=True))

    def build(self, parts: Parts) -> Any:
        return self.template._replace(**parts)

    def path(self, key: Any) -> str:
        return f".{key}"


class DataclassBranch(Branch):
    """A dataclass. It is built by its constructor, which so computes its derived fields."""

    constructed = True

    def extras(self, value: Any) -> Extras:
        return _attributes(value, self.parts(value) or {}) if not isinstance(value, Mapping) else {}

    def parts(self, value: Any) -> Parts | None:
        if not dataclasses.is_dataclass(value):
            return dict(value) if isinstance(value, Mapping) else None
        return {f.name: getattr(value, f.name) for f in dataclasses.fields(value) if f.init}

    def build(self, parts: Parts) -> Any:
        return dataclasses.replace(self.template, **parts)

    def path(self, key: Any) -> str:
        return f".{key}"

    def is_setting(self, key: Any, part: Any) -> bool:
        return super().is_setting(key, part) or _is_declared_whole(self.template, key, part)


class Pytree(Branch):
    """A class that is registered with JAX, which takes it apart and puts it together."""

    constructed = True

    def __init__(self, template: Any) -> None:
        super().__init__(template)
        self._structure = self._opened(template)[1]

    def parts(self, value: Any) -> Parts | None:
        if type(value) is not type(self.template):
            return dict(value) if isinstance(value, Mapping) else None
        parts, structure = self._opened(value)
        if structure != self._structure:
            raise TypeError(
                f"the static data of a {type(value).__name__} cannot change, but "
                f"{self._structure!s:.100} became {structure!s:.100}"
            )
        return parts

    def build(self, parts: Parts) -> Any:
        return self._structure.unflatten(parts.values())

    def path(self, key: Any) -> str:
        return f".{key}" if isinstance(key, str) else f"[{key}]"

    def is_setting(self, key: Any, part: Any) -> bool:
        function = callable(part) and not _is_pytree(part)  # Such as a layer's activation
        whole = _is_declared_whole(self.template, key, part)
        # JAX's libraries keep indices and random keys beside their weights.
        counts = hasattr(part, "dtype") and re.match("u?int|key", str(part.dtype)) is not None
        return function or whole or counts or super().is_setting(key, part)

    def extras(self, value: Any) -> Extras:
        if isinstance(value, Mapping):
            return {}
        parts = list(self._opened(value)[0].values())
        found = _attributes(value, ()).items()
        return {path: own for path, own in found if not any(own.value is part for part in parts)}

    @staticmethod
    def _opened(value: Any) -> tuple[Parts, Any]:
        trees = sys.modules["jax"].tree_util
        pairs, structure = trees.tree_flatten_with_path(value, lambda part: part is not value)
        keys = (getattr(path[0], "name", at) for at, (path, _) in enumerate(pairs))
        return {key: part for key, (_, part) in zip(keys, pairs, strict=True)}, structure


class Variables(Keyed):
    """An xarray Dataset."""

    def extras(self, value: Any) -> Extras:
        return of_attrs(value)

    def build(self, parts: Parts) -> Any:
        return self.template.copy(data={key: part.data for key, part in parts.items()})


def branch_of(value: Any) -> Branch | None:
    """Return the container that `value` is, or None if it is none that we know."""
    if isinstance(value, dict):
        return Keyed(value)
    if isinstance(value, tuple) and hasattr(value, "_fields"):
        return Named(value)
    if type(value) in (list, tuple):
        return Ordered(value)
    if type(value) is getattr(sys.modules.get("xarray"), "Dataset", None):
        return Variables(value)
    if _is_pytree(value):
        return Pytree(value)
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return DataclassBranch(value)
    return None


def _is_pytree(value: Any) -> bool:
    trees = getattr(sys.modules.get("jax"), "tree_util", None)
    return trees is not None and value is not None and not trees.all_leaves([value])


def _is_mask_or_text(part: Any) -> bool:
    """Tell whether an array holds truth values, text, categories or dates."""
    kind = getattr(getattr(part, "dtype", None), "kind", None)
    if kind == "O" and str(part.dtype) == "object":
        return any(isinstance(item, str) for item in np.ravel(part))
    return kind in ("b", "U", "S", "T", "M", "O")


def _is_declared_whole(owner: Any, key: Any, part: Any) -> bool:
    field = getattr(owner, "__dataclass_fields__", {}).get(key)
    names = set(re.findall(r"\w+", str(field and field.type)))
    whole = "int" in names and names <= {"class", "int", "None", "Optional", "typing"}
    return whole and type(part) is int


def _attributes(value: Any, parts: Any) -> Extras:
    """Return an object's attributes that are neither among `parts` nor cached properties."""
    names = [*getattr(value, "__dict__", ()), *getattr(value, "__dataclass_fields__", ())]
    return {
        f".{name}": Extra(getattr(value, name))
        for name in names
        if name not in parts
        and not isinstance(getattr(type(value), name, None), functools.cached_property)
        and hasattr(value, name)
    }
