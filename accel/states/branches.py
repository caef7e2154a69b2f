"""The containers that a state may be made of: how each is taken apart and put together."""

import copy
import dataclasses
import re
import sys
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np

Parts = dict[Any, Any]


class Branch(ABC):
    """A container like `template`, whose parts have keys."""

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
        mask = getattr(part, "dtype", None) == np.dtype(bool)
        return part is None or mask or isinstance(part, str | bool)


class Keyed(Branch):
    """A dict, or a subclass."""

    def parts(self, value: Any) -> Parts | None:
        return dict(value) if isinstance(value, Mapping) else None

    def build(self, parts: Parts) -> Any:
        container = copy.copy(self.template)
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


class Fields(Branch):
    """A dataclass. It is built by its constructor, which so computes its derived fields."""

    def parts(self, value: Any) -> Parts | None:
        if not dataclasses.is_dataclass(value):
            return dict(value) if isinstance(value, Mapping) else None
        return {f.name: getattr(value, f.name) for f in dataclasses.fields(value) if f.init}

    def build(self, parts: Parts) -> Any:
        return dataclasses.replace(self.template, **parts)

    def path(self, key: Any) -> str:
        return f".{key}"

    def is_setting(self, key: Any, part: Any) -> bool:
        declared = self.template.__dataclass_fields__[key].type
        names = set(re.findall(r"\w+", str(declared)))
        whole = "int" in names and names <= {"class", "int", "None", "Optional", "typing"}
        return super().is_setting(key, part) or (whole and type(part) is int)


class Variables(Keyed):
    """An xarray Dataset."""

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
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return Fields(value)
    if type(value) is getattr(sys.modules.get("xarray"), "Dataset", None):
        return Variables(value)
    return None
