"""The arguments of g along a line, a + t·da, in parts of like scale."""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from accel.spaces import Array
from accel.states.branches import branch_of
from accel.states.layout import Layout
from accel.states.leaves import leaf_of
from accel.system.mpi import largest

SMALL = 1e-3  # Of the largest entry, as the size of one that is zero
_ALIKE = 1e3  # Relative changes within this factor can share one step of a finite difference.


class Direction(NamedTuple):
    """Some of the changes.

    Attributes:
        at: Returns the arguments after t times these changes.
        time: The t that would alter some argument by its own size.
        longer: The same, if no argument were smaller than 1.
    """

    at: Callable[[float], tuple[Any, ...]]
    time: float
    longer: float


def sizes_for(sizes: Array, comm: Any) -> Array:
    """Return the sizes, with a guess in the place of each zero."""
    return np.where(sizes > 0, sizes, SMALL * largest(comm, sizes) or 1.0)


def reach(rates: Array, comm: Any) -> float:
    """Return the time in which the largest of these relative rates makes a change of 1."""
    most = largest(comm, np.abs(rates))
    return 1 / most if most else math.inf


class Changes:
    """The arrays that change, laid end to end. All other arguments stay the objects they are."""

    def __init__(self, args: tuple[Any, ...], changes: tuple[Any, ...]) -> None:
        if not (isinstance(args, tuple) and isinstance(changes, tuple)) or len(args) != len(
            changes
        ):
            raise TypeError("args and changes must be tuples of one length; None is no change")
        self._values, self._rates = [np.zeros(0)], [np.zeros(0)]
        self.precision = 0.0
        pairs = enumerate(zip(args, changes, strict=True))
        self._builders = [self._builder(*pair, f"[{place}]") for place, pair in pairs]

    def directions(self, comm: Any) -> Iterator[Direction]:
        """Yield lines whose changes add up to the whole. One step cannot suit all scales."""
        values, rates = np.concatenate(self._values), np.concatenate(self._rates)
        sizes = np.concatenate([sizes_for(np.abs(own), comm) for own in self._values])
        while (time := reach(rates / sizes, comm)) < math.inf:
            own = np.where(np.abs(rates / sizes) * time * _ALIKE >= 1, rates, 0.0)

            def at(t: float, own: Array = own) -> tuple[Any, ...]:
                return tuple(build(values + t * own) for build in self._builders)

            yield Direction(at, time, reach(own / np.maximum(sizes, 1), comm))
            rates = rates - own

    def _builder(self, argument: Any, change: Any, path: str) -> Callable[[Array], Any]:
        """Take note of what changes in an argument, and return what makes it of all the values."""
        if change is None:
            return lambda _: argument
        if leaf_of(argument, f"args{path}") is None and (branch := branch_of(argument)):
            parts, given = branch.parts(argument) or {}, branch.parts(change)
            if given is None or not given.keys() <= parts.keys():
                raise ValueError(f"changes{path} may have the parts {list(parts)}, and no others")
            builders = {
                key: self._builder(
                    part,
                    None if branch.is_setting(key, part) else given.get(key),
                    path + branch.path(key),
                )
                for key, part in parts.items()
            }
            return lambda flat: branch.build({key: own(flat) for key, own in builders.items()})
        layout, name = Layout(argument, f"args{path}"), f"changes{path}"
        value = layout.start(argument, f"args{path}", shared=False)
        rate = layout.flatten(change, name) if layout.complex else layout.spread(change, name, 0.0)
        if not np.isfinite(rate).all():
            raise ValueError(f"{name} has entries that are NaN or infinite")
        if not rate.any():
            return lambda _: argument
        start, self.precision = sum(map(len, self._values)), max(self.precision, layout.precision)
        self._values.append(value.copy())
        self._rates.append(rate.copy())
        return lambda flat: layout.argument(flat[start : start + layout.size])
