"""Finding the tables in a sheet: each with its title, its columns and its rows."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Literal

from accel_flow.case.rheometer.columns import FANN_SPEEDS, Column, column, folded, name_and_unit
from accel_flow.case.rheometer.sheets import Cell, Sheet

_NO_VALUE = re.compile(r"n/?a|nan|-?inf\w*|null|none|#.*|err\w*|invalid.*|overload|\W*|[<>].*")
_SUMMARY = re.compile(r"(total|sum|summe|mean|average|avg|mittelwert|moyenne|std|min|max)\b.{0,12}")
_NAMING = re.compile(r"(result|test|sample|name|step|interval|ergebnis|versuch|probe|abschnitt).*")


def _flag(text: str) -> dict[str, str]:
    return {"help": text}


@dataclass(frozen=True, kw_only=True)
class Layout:
    """What the user says of a file, where it cannot be told. A column is a name, or 1, 2, …"""

    curve: str | None = field(default=None, metadata=_flag("The name or number of one curve."))
    rate: str | None = field(default=None, metadata=_flag("The column of shear rates."))
    stress: str | None = field(default=None, metadata=_flag("The column of stresses."))
    viscosity: str | None = field(default=None, metadata=_flag("Or that of viscosities."))
    rate_unit: str | None = field(default=None, metadata=_flag("Such as 1/s, or a Fann's rpm."))
    stress_unit: str | None = field(default=None, metadata=_flag("Such as Pa, or a Fann's dial."))
    viscosity_unit: str | None = field(default=None, metadata=_flag("Such as Pa.s or cP."))
    decimal: Literal["point", "comma"] | None = field(default=None, metadata=_flag("The mark."))

    def chosen(self) -> dict[str, str]:
        """Return the columns that are given, by their roles."""
        given = {"rate": self.rate, "stress": self.stress, "viscosity": self.viscosity}
        return {role: str(name) for role, name in given.items() if name is not None}


@dataclass
class Block:
    """A table. Its rows are numbered from 1, and `above` is the row over its header."""

    title: str
    columns: list[Column]
    named: bool
    above: list[Cell] = field(default_factory=list)
    rows: list[tuple[int, list[Cell]]] = field(default_factory=list)


def is_summary(row: list[Cell]) -> bool:
    """Tell whether a row holds totals or means."""
    return any(isinstance(cell, str) and _SUMMARY.fullmatch(folded(cell)) for cell in row[:2])


def cell_at(row: list[Cell], index: int) -> Cell:
    """Return a cell, which is empty beyond the row's end."""
    return row[index] if index < len(row) else ""


def blocks(sheet: Sheet, layout: Layout, unnamed: list[Column] | None = None) -> list[Block]:
    """Return the tables under headers, or else those that have the `unnamed` columns."""
    found = [Block("", unnamed, named=False)] if unnamed else []
    titles: list[list[Cell]] = []
    after_gap = True
    for number, row in enumerate(sheet.rows, 1):
        if not any(cell != "" for cell in row):
            after_gap = True
            continue
        block = found[-1] if found else None
        if unnamed is None and (columns := _header(row, layout)):
            found.append(Block(_title(titles), columns, True, titles[-1] if titles else []))
            titles = []
        elif block is not None and block.named and not block.rows and _take_units(block, row):
            pass
        elif block is None or _is_title(row, block, after_gap):
            titles.append(row)
        else:
            if titles and block.rows:
                found.append(block := Block("", block.columns, block.named))
            block.title = block.title or _title(titles)
            block.rows.append((number, row))
            titles = []
        after_gap = False
    return [block for block in found if block.rows]


def fann_rows(sheet: Sheet) -> Iterator[Block]:
    """Yield a table for each row of readings under a row of a Fann's speeds."""
    speeds: dict[int, float] = {}
    for number, row in enumerate(sheet.rows, 1):
        own = {index: speed for index, cell in enumerate(row) if (speed := _fann_speed(cell))}
        if not speeds and {600, 300} < set(own.values()):
            speeds = own
        elif any(isinstance(cell_at(row, index), float) for index in speeds):
            names = [cell for i, cell in enumerate(row) if i not in speeds and cell != ""]
            columns = [Column(0, "rpm"), Column(1, "dial")]
            rows = [(number, [speed, cell_at(row, index)]) for index, speed in speeds.items()]
            yield Block(shown(names[0]) if names else "", columns, True, rows=rows)


def unnamed_columns(sheet: Sheet, layout: Layout) -> list[Column]:
    """Return the columns of a sheet with no names that are known, or raise a ValueError."""
    numeric = [[i for i, cell in enumerate(row) if isinstance(cell, float)] for row in sheet.rows]
    tabular = [tuple(indices) for indices in numeric if len(indices) > 1]
    if not tabular:
        return []
    if (chosen := layout.chosen()) and all(
        name.isdecimal() and int(name) for name in chosen.values()
    ):
        return [Column(int(name) - 1, role) for role, name in chosen.items()]
    usual = max(dict.fromkeys(tabular), key=tabular.count)
    above = next((r for r in sheet.rows[: numeric.index(list(usual))][::-1] if any(r)), [])
    names = [cell_at(above, index) for index in usual]
    headed = all(isinstance(name, str) and name for name in names)
    if chosen or len(usual) != 2 or (headed and list(map(folded, map(str, names))) != ["x", "y"]):
        has = ", ".join(f'"{name}"' for name in names) if headed else f"{len(usual)} with no names"
        raise ValueError(
            f"cannot tell which columns hold the shear rate and the stress, of {has:.200}; "
            "give --rate and --stress, as names or as 1, 2, …"
        )
    return [Column(usual[0], "rate"), Column(usual[1], "stress")]


def shown(cell: Cell) -> str:
    """Return a cell as text."""
    return " ".join(cell.split()) if isinstance(cell, str) else f"{cell:g}"


def _header(row: list[Cell], layout: Layout) -> list[Column]:
    columns = [found for index, cell in enumerate(row) if (found := column(index, cell))]
    for role, name in layout.chosen().items():
        spellings = [
            {str(index + 1), folded(cell), folded(name_and_unit(cell)[0])}
            if isinstance(cell, str) and cell else set()
            for index, cell in enumerate(row)
        ]  # fmt: skip
        index = next((i for i, own in enumerate(spellings) if folded(name) in own), None)
        if index is None:
            return []
        unit = next(
            (c.unit for c in columns if c.place == index), name_and_unit(str(row[index]))[1]
        )
        rivals = ("rate", "rpm") if role == "rate" else ("stress", "viscosity", "dial")
        columns = [c for c in columns if c.role not in rivals and c.place != index]
        columns.append(Column(index, role, unit))
    roles = {found.role for found in columns}
    is_header = roles & {"rate", "rpm"} and roles & {"stress", "viscosity", "dial"}
    return columns if is_header else []


def _take_units(block: Block, row: list[Cell]) -> bool:
    cells = [cell_at(row, own.place) for own in block.columns if own.role != "name"]
    if any(isinstance(cell, float) for cell in cells) or sum(cell != "" for cell in cells) < 2:
        return False
    if all(_NO_VALUE.fullmatch(folded(str(cell))) for cell in cells):
        return False
    units = (str(cell_at(row, own.place)).strip("[]() ") for own in block.columns)
    block.columns = [
        c._replace(unit=c.unit or u) for c, u in zip(block.columns, units, strict=True)
    ]
    return True


def _is_title(row: list[Cell], block: Block, after_gap: bool) -> bool:
    cells = [cell_at(row, own.place) for own in block.columns if own.role != "name"]
    numbers = sum(isinstance(cell, float) for cell in cells)
    words = [c for c in row if isinstance(c, str) and not _NO_VALUE.fullmatch(folded(c))]
    if numbers > 1 or not words or is_summary(row):
        return False
    if numbers:  # A title may stand between numbers, but then after a gap.
        return (after_gap or not block.rows) and any(word in cells for word in words)
    return after_gap or not isinstance(next(cell for cell in row if cell != ""), float)


def _title(rows: list[list[Cell]]) -> str:
    """Return a name from the rows over a table: a lone text just above, or a labelled one."""
    texts = [[shown(cell) for cell in row if isinstance(cell, str) and cell] for row in rows]
    if texts and len(texts[-1]) == 1 and not texts[-1][0].endswith(":"):
        return texts[-1][0]
    for row in rows[::-1]:
        cells = [shown(cell) for cell in row if cell != ""]
        if len(cells) > 1 and _NAMING.fullmatch(folded(cells[0])) and cells[1] in row:
            return cells[1]
    return ""


def _fann_speed(cell: Cell) -> float:
    found = re.fullmatch(r"(?:θ|theta|r|n|rpm|fann)? ?(\d+) ?(?:rpm)?", folded(shown(cell)))
    return float(found[1]) if found and int(found[1]) in FANN_SPEEDS else 0.0
