"""Checks that g sees, in a state that is rebuilt from its numbers, the state that it returned."""

import copy
from collections.abc import Callable
from typing import Any

import numpy as np

from accel.spaces import Array
from accel.states.extras import changed, is_rounded
from accel.states.layout import Layout

# Returns g at a state as a flat vector. It is None where g may not be called for a test.
Trial = Callable[[Any], Array] | None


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
        if not (lost := sorted(set(changed(layout.extras(value), ours)) - self._reported)):
            return
        self._reported.update(lost)
        places = ", ".join(name + path for path in lost[:3])
        advice = "Make it a part of the state that is a float or an array, or keep it outside"
        if (g := trial()) is not None and self._matters(g, value, flat):
            raise TypeError(f"accel does not carry {places}, and g depends on it. {advice}")
        self.notices.append(
            f"accel does not carry {places} from one step to the next. If g reads it, another map "
            f"was solved. {advice}."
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

    def _matters(self, g: Callable[[Any], Array], value: Any, flat: Array) -> bool:
        rebuilt = self._layout.argument(flat)
        try:
            wanted = g(copy.deepcopy(value))
        except Exception:  # The state cannot be copied, or is outside g's domain.
            return False
        try:
            return not is_rounded(g(rebuilt), wanted, 100 * self._layout.precision)
        except Exception:
            return True
