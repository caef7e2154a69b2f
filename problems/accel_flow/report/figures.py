"""A flow's quantities as rounded text: its answers, and its tables."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from accel.toolkit import plus_minus
from accel_flow.model.conditions import Rotation
from accel_flow.model.flow import Flow, frame_of
from accel_flow.model.units import Unit, of_quantities, shown_unit
from accel_flow.report.words import BEYOND_SPREAD, given, in_range, label, roughly
from accel_flow.results.numbers import Key, flattened

_UNCHECKED = 1e-3  # The relative spread to round to, where no error was estimated
# Of the largest number of a kind: rounding, and an error that is not worth showing on a zero
_NOTHING, _SLIGHT = 1e-12, 1e-4
_UNSEEN = 1e-5  # Of the largest pressure: less than the last digit that it shows
_HEADS = {
    "flow_rate": "flow rate\nout", "mean_pressure": "mean\npressure", "force": "force",
    "torque": "torque", "wall_shear_stress": "wall shear\nstress",
}  # fmt: skip


class Figures:
    """The tables leave out the `hidden` boundaries."""

    def __init__(self, flow: Flow, quantities: Mapping[str, Any], hidden: Sequence[str]) -> None:
        self._flow, self._frame, self._all = flow, frame_of(flow), quantities
        self._hidden = hidden
        self._values = flattened(quantities)
        self._errors, self._scatter = (
            flattened(quantities.get(kind, {})) for kind in ("errors", "uncertainty")
        )
        self._correlated: Key = ()  # A duct's result, if its flow is not laminar
        if flow.duct and quantities.get("hydraulics", {}).get("regime") not in (None, "laminar"):
            result = "flow_rate" if flow.duct.flow_rate is None else "pressure_gradient"
            self._correlated = "hydraulics", result
            for kind, own in (("errors", self._errors), ("uncertainty", self._scatter)):
                if kind in quantities:
                    own[self._correlated] = quantities[kind]["hydraulics"][result]
        self._units = {} if flow.units is None else of_quantities(flow.units, self._frame)

    def is_lost(self, key: Key) -> bool:
        """Tell whether a number cannot be told from zero."""
        return self._text(key, shown=False) == "0"

    def answer(self, key: Key) -> str:
        """Return a number with its name, its spread and its unit."""
        words, sign = label(" ".join(map(str, key))), 1
        if key[0] == "flow_rate" and self._values[key] < 0:
            words, sign = f"flow rate in through {key[1]}", -1
        if key[0] == "torque" and len(key) == 2:
            words = f"torque on {key[1]}"
        return f"{words} {self._text(key, sign=sign)} {self._unit(key).label}".rstrip()

    def beyond_laminar(self) -> str | None:
        """Return a duct's result by a correlation, if its flow is not laminar."""
        if not (key := self._correlated):
            return None
        found = self._all["hydraulics"]
        text = in_range(found[key[1]], self._spread(key), found["range"], self._unit(key))
        return f"{label(key[1])} {text}, {found['regime']}"

    def above(self, key: Key, ambient: float) -> str:
        """Return by how much a pressure exceeds that of the outlets."""
        unit = self._unit(key)
        text = plus_minus((self._values[key] - ambient) / unit.size, self._spread(key) / unit.size)
        return f"pressure drop from {key[1]} {text} {unit.label}".rstrip()

    def drop_at_onset(self, drop: float) -> str:
        """Return a given pressure drop times the factor at onset."""
        unit, key = self._unit(("mean_pressure",)), ("onset_factor",)
        scale = drop / unit.size
        text = plus_minus(scale * self._values[key], scale * self._spread(key))
        return f"pressure drop at onset {text} {unit.label}".rstrip()

    def on_spread(self, keys: Sequence[Key]) -> str:
        """Return what the ± of a correlation's result, or else of the first key, is made of."""
        if not self._errors:
            return "No error was estimated, so not every digit may be right."
        key, rest = self._correlated or (*keys, ())[0], BEYOND_SPREAD * bool(self._correlated)
        if not (scatter := self._scatter.get(key)):
            return f"± is the estimated numerical error.{rest}"
        size, own = self._unit(key).size, self._errors[key]
        error = "unknown" if own is None else plus_minus(float(f"{own / size:.1g}"), 0)
        return (
            f"± joins the data's standard deviation ({roughly(scatter / size, digits=2)}) and the "
            f"numerical error ({error}).{rest}"
        )

    def boundaries(self, in_full: bool) -> list[list[str]]:
        """Return a row for each boundary. In full it has each ±."""
        names = [name for name in self._all["force"] if name not in self._hidden]
        turns = any(isinstance(own, Rotation) for own in self._flow.boundaries.values())
        columns = dict.fromkeys((key[0], *key[2:]) for key in self._values if key[0] in _HEADS)
        rows = [["boundary"], *([name] for name in names)]
        for kind, *rest in sorted(columns, key=lambda column: [*_HEADS].index(column[0])):
            keys = [(kind, name, *rest) for name in names]
            known = [key for key in keys if key in self._values]
            is_zero = all(self.is_lost(key) or not self._values[key] for key in known)
            if is_zero or rest in (["least"], ["greatest"]) or (kind == "torque" and not turns):
                continue
            axis = (
                f"\n{'about' if kind == 'torque' else 'along'} {'xyz'[rest[0]]}"
                if rest and rest != ["mean"]
                else ""
            )
            unit = self._unit(keys[0]).label
            rows[0].append(_HEADS[kind] + axis + f"\n({unit})" * bool(unit))
            for row, key in zip(rows[1:], keys, strict=True):
                row.append(self._text(key, in_full) if key in self._values else "")
        return rows if len(rows[0]) > 1 else []

    def walls(self) -> list[list[str]]:
        """Return the range of the shear stress on each wall."""
        unit, parts = self._unit(("wall_shear_stress",)).label, ("least", "mean", "greatest")
        head = ["wall", *(f"{part} shear stress" + f"\n({unit})" * bool(unit) for part in parts)]
        rows = [
            [name, *(self._text(("wall_shear_stress", name, part)) for part in parts)]
            for name in self._all["wall_shear_stress"]
            if name not in self._hidden
        ]
        return [head, *rows] if rows else []

    def probes(self) -> Iterator[str]:
        """Yield the velocity at each probe."""
        length = shown_unit("length", self._flow.units or {})
        for number, (point, own) in enumerate(
            zip(self._flow.probes, self._all["probes"], strict=True)
        ):
            keys = [("probes", number, axis) for axis in range(len(own))]
            parts = [self._text(key) for key in (keys[2:] if self._frame.only else keys)]
            place = given(tuple(point), length, self._flow.units is not None)
            velocity = parts[0] if len(parts) == 1 else f"({', '.join(parts)})"
            yield f"velocity at {place}: {velocity} {self._unit(keys[0]).label}".rstrip()

    def _unit(self, key: Key) -> Unit:
        name = " ".join(key) if key[0] in ("duct", "hydraulics") else key[0]
        return self._units.get(name, Unit("", 1.0))

    def _spread(self, key: Key) -> float:
        error = self._errors.get(key, 0.0)
        return math.hypot(math.inf if error is None else error, self._scatter.get(key) or 0.0)

    def _text(self, key: Key, shown: bool = True, sign: int = 1) -> str:
        value, error, size = self._values[key], self._errors.get(key), self._unit(key).size
        if value is None:
            return "unknown"
        kind = key if key[0] == "duct" else key[:1]
        alike = max(abs(own or 0) for at, own in self._values.items() if at[: len(kind)] == kind)
        if key not in self._errors:
            return plus_minus(sign * value / size, _UNCHECKED * alike / size, shown=False)
        if (
            max(abs(value) - _NOTHING * alike, 0) <= (error or 0) <= _SLIGHT * alike
            and error is not None
        ):
            return "0"
        if key[0] == "mean_pressure" and max(abs(value), self._spread(key)) < _UNSEEN * alike:
            return "0"
        return plus_minus(sign * value / size, self._spread(key) / size, shown)
