"""Checks that g sees, in a state that is rebuilt from its numbers, the state that it returned."""

import copy
from collections.abc import Callable
from typing import Any

import numpy as np

from accel.spaces import Array
from accel.states.extras import differing, is_rounded
from accel.states.layout import Layout

# Returns g at a state as a flat vector. It is None where g may not be called for a test.
Trial = Callable[[Any], Array] | None

_SCATTER = 1e3  # Random noise seldom differs so much between two samples.


class Fidelity:
    """Refuses a state that comes back changed, and notes what is reset at every step.

    Attributes:
        notices: One for each time that other extras were found changed.
    """

    def __init__(self, layout: Layout, x0: Any) -> None:
        self._layout, self._reported = layout, set[str]()
        self._at_start = copy.deepcopy(layout.extras(x0)) if not layout.constructed else {}
        self.notices: list[str] = []

    def check(self, value: Any, flat: Array, name: str, trial: Callable[[], Trial]) -> None:
        """Check a state whose numbers are `flat`, or raise a TypeError."""
        layout, ours = self._layout, self._at_start
        if layout.constructed:
            if not np.isfinite(flat).all():
                return
            flat = layout.representable(flat)
            ours = layout.extras(self._rebuilt(flat, name))
        found = differing(layout.extras(value), ours)
        if not (lost := sorted(found.keys() - self._reported)):
            return
        self._reported.update(lost)
        advice = "Make it a part of the state that is a float or an array, or keep it outside"
        matters = None if (g := trial()) is None else self._matters(g, value, flat)
        if matters:
            places = ", ".join(name + path for path in lost[:3])
            raise TypeError(f"accel does not carry {places}, and g depends on it. {advice}")
        if layout.constructed:  # A constructor may make some anew each time, such as an identifier.
            anew = differing(layout.extras(layout.answer(flat)), ours)
            lost = [path for path in lost if path not in anew]
        # What g has changed may come to matter later. What it has left alone cannot.
        meant = [name + path for path in lost if found[path]]
        if meant and (matters is None or name != "x0"):
            self.notices.append(
                f"accel does not carry {', '.join(meant[:3])} from one step to the next. If g "
                f"reads it, another map was solved. {advice}."
            )

    def _rebuilt(self, flat: Array, name: str) -> Any:
        rebuilt = self._layout.answer(flat)
        again = self._layout.flatten(rebuilt, f"{name}, as it is rebuilt,")
        if (index := self._layout.first_difference(again, flat)) is not None:
            raise TypeError(
                f"{name} does not survive being rebuilt from its numbers: "
                f"{self._layout.locate(index)} = {flat[index]:.9g} comes back as "
                f"{again[index]:.9g}. Its constructor must not convert values; do that in a class "
                "method, or outside the class"
            )
        return rebuilt

    def _matters(self, g: Callable[[Any], Array], value: Any, flat: Array) -> bool | None:
        """Tell whether g gives more than its own scatter apart for a state and the rebuilt one."""
        found = []
        # g may drift from call to call, as a warm start does, so the state goes in the middle.
        for make in (self._layout.argument, lambda _: copy.deepcopy(value), self._layout.argument):
            try:
                found.append(g(make(flat)))
            except Exception:  # The state cannot be copied, or is outside g's domain.
                found.append(np.full_like(flat, np.nan))
        one, wanted, other = found
        if not np.isfinite(wanted).all():
            return None
        if not np.isfinite(one).all():
            return True
        if is_rounded(one, wanted, 100 * self._layout.precision):
            return False
        return bool(np.abs(one - wanted).max() > _SCATTER * np.abs(one - other).max())
