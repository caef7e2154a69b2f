"""The lines over a table: what they call it, and the units that they state."""

import re
from dataclasses import dataclass, field

from accel_flow.case.rheometer.columns import folded, role_of
from accel_flow.case.rheometer.sheets import Cell, shown

# From the widest to the narrowest
_LABELS = {
    "test": r"test|name|experiment|data series|versuch|essai",
    "sample": r"sample|substance|probe|echantillon",
    "title": r"result|step|action|curve|ergebnis|resultat",
    "interval": r"interval( and data points)?|segment|abschnitt( und \w+)?|intervalle( et .*)?",
}
_ENDING = r"( ?(name|id|description|title|no\.?|/ sample no))?"


@dataclass
class Titles:
    """What the lines read so far say of the next table.

    Attributes:
        names: By the keys of `_LABELS`.
        units: By the roles of columns, from lines such as "Shear Stress Unit: Pa".
    """

    names: dict[str, str] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)

    def read(self, rows: list[list[Cell]]) -> None:
        """Take in the lines between two tables."""
        new: dict[str, str] = {}
        for row in rows:
            if (pair := label_and_value(row)) is None:
                continue
            label, value = pair
            if (stated := re.fullmatch(r"(.*) units?", label)) and (role := role_of(stated[1])):
                self.units[role] = value
            elif kind := _kind(label):
                new[kind] = f"interval {value}" if kind == "interval" else value.strip(" /")
        if rows and (title := _lone_text(rows[-1])) and "title" not in new:
            pair = label_and_value(rows[-1])
            named = pair is None or _kind(pair[0]) or not re.search("units?$|operator", pair[0])
            if named and (pair is None or not new):
                new["title"] = title
        if (
            new.keys() & {"test", "sample"} or "interval" not in new
        ):  # A result's intervals share its name.
            self.names.pop("title", None)
        self.names.pop("interval", None)
        self.names |= new


def label_and_value(row: list[Cell]) -> tuple[str, str] | None:
    """Return the two parts of a line such as "Test: Paste 1", with the label folded."""
    cells = [shown(cell) for cell in row if cell != ""]
    if len(cells) == 1:
        cells = [part.strip() for part in cells[0].partition(":")[::2] if part.strip()]
    elif cells and not cells[0].endswith(":") and len(cells) > 2:
        return None
    return (folded(cells[0]).rstrip(": "), cells[1]) if len(cells) > 1 else None


def is_label(row: list[Cell]) -> bool:
    """Tell whether a row starts with a label, and so is neither numbers nor names of columns."""
    first = next(cell for cell in row if cell != "")
    pair = label_and_value(row)
    return isinstance(first, str) and bool(pair and (first.endswith(":") or _kind(pair[0])))


def _kind(label: str) -> str | None:
    return next((k for k, own in _LABELS.items() if re.fullmatch(f"({own}){_ENDING}", label)), None)


def _lone_text(row: list[Cell]) -> str:
    texts = [shown(cell) for cell in row if isinstance(cell, str) and cell]
    return texts[0] if len(texts) == 1 and not re.fullmatch(r".*:|\[step\]", texts[0]) else ""
