"""Text files and workbooks as rows of cells, each a number or a text."""

import contextlib
import csv
import io
import itertools
import math
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from accel_flow.text import decode, read_bytes

MAX_BYTES, MAX_UNPACKED, MAX_CELLS = 8 * 2**20, 32 * 2**20, 1_000_000

Cell = float | str

_NUMBER = re.compile(r"[-+]?(?=[.,]?\d)[\d.,]*(?<!,)(?:[eE][-+]?\d+)?")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}(?:([.,])\d{3})(?:\1\d{3})*")
_ONE_NUMBER = re.compile(rf"(?:{_GROUPED.pattern}|[-+]?\d*)(?:[.,]\d*)?(?:[eE][-+]?\d+)?(?<=[\d.])")
_SEPARATORS = ("\t", ";", "|", " ", ",")  # In a tie, a comma is the likelier to be a decimal one.
_SAMPLE_LINES = 2000
_PLAIN = str.maketrans("−－＋．，０１２３４５６７８９", "--+.,0123456789")
# Words that do not end a column's name
_OPENERS = r"(?i:shear|step|normal|dial|strain|taux|vitesse|de|du|apparent|point)"


class Sheet(NamedTuple):
    """Rows of cells. An empty cell is the empty text; a text file's one sheet has no name.

    Attributes:
        hidden: The numbers of the rows that a spreadsheet does not show.
        fault: Why the sheet has no rows, if it could not be read.
    """

    name: str
    rows: list[list[Cell]]
    hidden: set[int]
    fault: str = ""


class Row(NamedTuple):
    """A row, with its number from 1."""

    number: int
    cells: list[Cell]


def cell_at(row: list[Cell], index: int) -> Cell:
    """Return a cell, which is empty beyond the row's end."""
    return row[index] if index < len(row) else ""


def numeric(row: list[Cell]) -> set[int]:
    """Return the indices of a row's numbers."""
    return {index for index, cell in enumerate(row) if isinstance(cell, float)}


def shown(cell: Cell) -> str:
    """Return a cell as text."""
    return " ".join(cell.split()) if isinstance(cell, str) else f"{cell:g}"


def read_sheets(path: Path, decimal: str | None) -> list[Sheet]:
    """Read a file, whose kind is told from its contents."""
    data = read_bytes(path, "flow curve", MAX_BYTES)
    if data.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0")):
        sheets = _workbook(data)
    else:
        sheets = [Sheet("", _limited(_text_rows(decode(data))), set())]
    for at, sheet in enumerate(sheets):
        try:
            sheets[at] = sheet._replace(rows=_with_numbers(sheet.rows, decimal))
        except ValueError as error:
            sheets[at] = sheet._replace(rows=[], fault=str(error))
    return sheets


def _workbook(data: bytes) -> list[Sheet]:
    tables, left = [], MAX_CELLS
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # Of styles and extensions, which are not read
            for name, rows, hidden in _xlsx(data) if data.startswith(b"PK") else _xls(data):
                tables.append(Sheet(name, _limited(rows, left), hidden))
                left -= sum(map(len, tables[-1].rows))
    except _TooLarge:
        raise
    except Exception as error:  # The libraries raise errors of every kind for a damaged file.
        raise ValueError(
            f"it is damaged, has a password, or is no xlsx or xls workbook ({error!s:.80})"
        ) from error
    return tables


class _TooLarge(ValueError):
    pass


def _xlsx(data: bytes) -> Iterator[tuple[str, Iterable[Any], set[int]]]:
    import openpyxl

    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED:
            raise _TooLarge(f"it unpacks to more than the limit of {MAX_UNPACKED // 2**20} MiB")
    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    with contextlib.closing(book):
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # Some programs state them wrongly.
            with sheet._get_source() as source:  # The read-only mode has no other way to them.
                hidden = set(_hidden_rows(source.read()))
            yield sheet.title, sheet.values, hidden


def _hidden_rows(xml: bytes) -> Iterator[int]:
    number = 0
    for tag in re.findall(rb"<(?:\w+:)?row\b[^>]*>", xml):
        stated = re.search(rb"""\sr=["'](\d+)""", tag)
        number = int(stated[1]) if stated else number + 1
        if re.search(rb"""\shidden=["'](1|true)""", tag):
            yield number


def _xls(data: bytes) -> Iterator[tuple[str, Iterable[Any], set[int]]]:
    import xlrd

    book = xlrd.open_workbook(
        file_contents=data, logfile=io.StringIO(), ragged_rows=True, formatting_info=True
    )
    # Dates, errors and truth values would pass for numbers.
    texts = {
        xlrd.XL_CELL_DATE: "#date",
        xlrd.XL_CELL_ERROR: "#error",
        xlrd.XL_CELL_BOOLEAN: "#flag",
    }
    for sheet in book.sheets():
        rows = ([texts.get(cell.ctype, cell.value) for cell in row] for row in sheet.get_rows())
        yield sheet.name, rows, {at + 1 for at, row in sheet.rowinfo_map.items() if row.hidden}


def _limited(rows: Iterable[Any], left: int = MAX_CELLS) -> list[list[Cell]]:
    kept = []
    for row in rows:
        if (left := left - len(row) - 1) < 0:
            raise _TooLarge(f"it has more than the limit of {MAX_CELLS:,} cells")
        kept.append([_cell(value) for value in row])
    return kept


def _cell(value: Any) -> Cell:
    if isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < 1e300:
        return float(value)
    return "" if value is None else re.sub("[\u200b\ufeff]", "", str(value)[:300]).strip()


def _text_rows(text: str) -> Iterator[list[str]]:
    lines = text.replace("\0", "").split("\n")

    def rows_of_numbers(separator: str) -> int:
        rows = _split(lines[:_SAMPLE_LINES], separator)
        return sum(_has_numbers(row, separator) for row in rows)

    counts = [rows_of_numbers(separator) for separator in _SEPARATORS]
    # Numbers in a preamble must not tip the choice.
    likely = (count >= 0.7 * max(counts) for count in counts)
    return _split(lines, next(itertools.compress(_SEPARATORS, likely)))


def _has_numbers(row: list[str], separator: str) -> bool:
    numbers = [cell for cell in row if _ONE_NUMBER.fullmatch(_digits(cell) or "")]
    # Spaces also split a name such as "CMC 2 wt 25 C", but then leave the true numbers joined.
    joined = separator == " " and any(
        re.search(r'\d"?,$|,"?[-+.]?\d', c) for c in {*row} - {*numbers}
    )
    return len(numbers) > 1 and not joined


def _split(lines: list[str], separator: str) -> Iterator[list[str]]:
    if separator == " ":
        yield from map(_by_spaces, lines)
        return
    if sum(line.count('"') for line in lines) % 2:  # A lone quote would swallow the rest.
        lines = [line if line.count('"') % 2 == 0 else _without_quotes(line) for line in lines]
    try:
        yield from csv.reader(lines, delimiter=separator, skipinitialspace=True)
    except csv.Error as error:
        raise ValueError(f"it is no table of text ({error})") from error


def _without_quotes(line: str) -> str:
    """A lone one after a digit is a mark for seconds or inches, which makes its cell no number."""
    is_mark = line.count('"') == 1
    return re.sub(r'(?<=\d)"', "″" * is_mark, line).replace('"', "")


def _by_spaces(line: str) -> list[str]:
    """Split at spaces, but not within a name such as "shear rate (1/s)"."""
    line = line.strip().lstrip("#").strip()[:5000]
    if re.search(r"[^\W\d]{2}", line) and "  " in line:
        return re.split(r" {2,}", line)
    line = re.sub(rf"\b({_OPENERS}) +| +(?=[(\[]|de )", lambda found: f"{found[1] or ''}\xa0", line)
    line = re.sub(r"[(\[][^)\]]*", lambda found: found[0].replace(" ", "\xa0"), line)
    return [cell.replace("\xa0", " ") for cell in line.split(" ") if cell]


def _digits(cell: Cell) -> str | None:
    """Return a text that is a number, without the spaces and marks that only dress it."""
    if not isinstance(cell, str):
        return None
    text = cell.strip().lstrip("'").translate(_PLAIN)
    if re.fullmatch(r"[-+]?\d{1,3}(?:[\s'’]\d{3})+(?:[.,]\d*)?", text):
        text = re.sub(r"[\s'’]", "", text)
    return text if _NUMBER.fullmatch(text) else None


def _with_numbers(rows: list[list[Cell]], decimal: str | None) -> list[list[Cell]]:
    """Convert the numbers. One such as 1,234 follows the sheet's other numbers."""
    texts = [[_digits(cell) for cell in row] for row in rows]
    tabular = [t for row in texts if sum(map(bool, row)) > 1 for t in row if t]
    marks = {_mark(text) for text in tabular if not _GROUPED.fullmatch(text)} - {None}
    unsure = next((t for t in tabular if _GROUPED.fullmatch(t) and ("," in t or marks)), None)
    if decimal is None and unsure and len(marks) != 1:
        raise ValueError(
            f'has "{unsure}", which could be {re.sub("[.,]", "", unsure)} or '
            f"{unsure.replace(',', '.')}; give --decimal comma or point, for the decimal mark"
        )
    usual = {"comma": ",", "point": "."}.get(decimal or "") or next(iter(marks), ".") or "."

    def converted(cell: Cell, text: str | None) -> Cell:
        if text is None:
            return cell
        mark = usual if _GROUPED.fullmatch(text) else _mark(text) or usual
        with contextlib.suppress(ValueError):
            other = "." if mark == "," else ","
            if other not in text or _GROUPED.fullmatch(text.partition(mark)[0]):
                number = float(text.replace(other, "").replace(mark, "."))
                return number if math.isfinite(number) else cell
        return cell

    return [list(map(converted, row, own)) for row, own in zip(rows, texts, strict=True)]


def _mark(text: str) -> str | None:
    """Return a number's last point or comma, if it has just one of that kind."""
    marks = re.findall("[.,]", text)
    return str(marks[-1]) if marks and marks.count(marks[-1]) == 1 else None
