"""A sweep's columns as a CSV file that a spreadsheet reads as it was meant."""

import csv
import io
import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from accel.system.files import atomic


class CsvColumn(NamedTuple):
    """A heading, and a cell for each run. Unless they are words, cells are numbers or None."""

    heading: str
    cells: Sequence[Any]
    is_words: bool = False


def write_csv(path: Path, columns: Sequence[CsvColumn]) -> None:
    """Write all but those that repeat an earlier column, as a quantity may a varied key."""
    kept: list[CsvColumn] = []
    for column in columns:
        if not any(_repeats(column, earlier) for earlier in kept):
            kept.append(column)
    listed = (
        [_as_text(own.heading), *(map(_as_text, own.cells) if own.is_words else own.cells)]
        for own in kept
    )
    csv.writer(text := io.StringIO()).writerows(zip(*listed, strict=True))
    # Without a byte-order mark, Excel reads UTF-8 in the system's own code page.
    encoding = "ascii" if text.getvalue().isascii() else "utf-8-sig"
    with atomic(path) as scratch:
        scratch.write_bytes(text.getvalue().encode(encoding, "replace"))


def _repeats(column: CsvColumn, earlier: CsvColumn) -> bool:
    if column.heading != earlier.heading or column.is_words or earlier.is_words:
        return False
    return all(
        cell is None or (other is not None and math.isclose(float(cell), float(other)))
        for cell, other in zip(column.cells, earlier.cells, strict=True)
    )


def _as_text(cell: str) -> str:
    """Mark a name that a spreadsheet would take for a formula, a number or a date."""
    return f"'{cell}" if re.match(r"\s*[-=+@]|[\d\s/.,:%eE+-]*\d%?$", cell) else cell
