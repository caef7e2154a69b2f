"""A sweep as a table, a plot, and a page that holds both."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from accel.cli.records import SPREADS, unit_of
from accel.cli.run_report import status_of
from accel.cli.sweep_columns import Columns, name_beside
from accel.cli.sweep_csv import CsvColumn, write_csv
from accel.cli.sweep_notices import joined
from accel.cli.sweep_plot import Panel, sweep_figure
from accel.cli.terminal import wrapped
from accel.cli.variation import Grid
from accel.report.content import Part, Picture, Report
from accel.report.page import write_page
from accel.report.rounding import plus_minus, roughly, span
from accel.system.files import literal, save_figure
from accel.system.tables import table

_MOST_PLOTS = 3
_SCATTER = "uncertainty {}"


class Subject(NamedTuple):
    """What a sweep solves: the problem's inputs at one point, and its words for a name."""

    inputs: Report
    point: str
    label: Callable[[str], str]


class SweepReport:
    """`wanted` names the quantities to show. By default the problem, or else change, picks them.

    Attributes:
        faults: What the user should know of the points and of `wanted`.
    """

    def __init__(
        self, whole: Mapping[str, Any], grid: Grid, wanted: Sequence[str], subject: Subject
    ):
        self._runs, self._units, self._grid = whole["runs"], whole["units"], grid
        self._points = grid.points[: len(self._runs)]
        self._subject = subject
        columns = Columns([run["quantities"] if run["converged"] else {} for run in self._runs])
        self._columns, self._words, self._names = columns, columns.words, columns.names
        self._results = dict.fromkeys(name for run in self._runs for name in run.get("results", ()))
        self.faults = [
            f"at {self._place(index)}: {run['message']}"
            for index, run in enumerate(self._runs)
            if not run["converged"]
        ]
        self.faults += [columns.fault(n) for n in wanted if self._names and not columns.meant(n)]
        self._shown = [*filter(None, map(columns.meant, wanted))] or self._telling()
        self._plotted = self._shown or ["evaluations"]

    def lines(self) -> list[str]:
        """Return the table and the notices, as text."""
        return [*table(self._rows()), *(line for n in self._notices() for line in wrapped(n, "- "))]

    def write(self, folder: Path, interrupted: bool) -> None:
        """Write sweep.csv, which has every number, and the plot and the page."""
        write_csv(folder / "sweep.csv", list(self._every_column()))
        self._plot(folder / "sweep.png")
        failed = sum(not run["converged"] for run in self._runs)
        stopped = f"NOT FINISHED: no result at {failed} of {len(self._runs)} points." * bool(failed)
        stopped = "NOT FINISHED: the sweep was interrupted." if interrupted else stopped
        write_page(folder / "sweep.html", self._content(folder / "sweep.png"), stopped)

    def _every_column(self) -> Iterator[CsvColumn]:
        indices = range(len(self._runs))
        for place, own in enumerate(self._grid.variations):
            cells = [self._cells(index)[place] for index in indices]
            yield CsvColumn(_with_unit(own.key, own.unit), cells, is_words=not own.numbers)
        yield CsvColumn("status", [run["status"] for run in self._runs], is_words=True)
        yield CsvColumn("evaluations", [run["evaluations"] for run in self._runs])
        for name in self._names:
            yield CsvColumn(self._label(name), [self._value(index, name) for index in indices])
        for name in dict.fromkeys(name for words in self._words for name in words):
            yield CsvColumn(name, [words.get(name, "") for words in self._words], is_words=True)

    def _telling(self) -> list[str]:
        """Return the results that the problem names, or else the first numbers that change."""
        named = self._results
        changing = [name for name in self._names if self._columns.change(name) > 1e-9]
        chosen = [n for n in named if n in changing] or [n for n in named if n in self._names]
        return (chosen or changing or self._names)[:_MOST_PLOTS]

    def _label(self, name: str) -> str:
        return _with_unit(name, unit_of(name, self._units)[0])

    def _value(self, index: int, name: str) -> float | None:
        value = self._columns.numbers[index].get(name)
        return None if value is None else value / unit_of(name, self._units)[1]

    def _range(self, index: int, name: str) -> tuple[float, float] | None:
        """Return the `range` beside a run's first result, which other models of it span."""
        beside = name_beside(name, "range")
        low, value, high = (self._value(index, n) for n in (f"{beside} 0", name, f"{beside} 1"))
        if low is None or value is None or high is None or not low <= value <= high:
            return None
        is_first = name in self._runs[index].get("results", ())[:1]
        return (low, high) if is_first and low < high else None

    def _spread(self, index: int, name: str) -> float:
        return math.hypot(*(self._value(index, f"{kind} {name}") or 0.0 for kind in SPREADS))

    def _cells(self, index: int, in_full: bool = True) -> list[str]:
        pairs = zip(self._grid.variations, self._points[index], strict=True)
        return [
            f"{own.numbers[value]:.{12 if in_full else own.digits[value]}g}"
            if own.numbers
            else value
            for own, value in pairs
        ]

    def _values(self, index: int) -> list[str]:
        pairs = zip(self._grid.variations, self._points[index], strict=True)
        return [own.shown(value) for own, value in pairs]

    def _place(self, index: int) -> str:
        point = self._values(index)
        return point[0] if len(point) == 1 else f"({', '.join(point)})"

    def _notices(self) -> list[str]:
        notices = []
        for run in self._runs:
            own = run["quantities"].get("notices", ()) if run["converged"] else ()
            notices.append(map(str, [*run.get("notices", ()), *own]))
        return joined(notices, [self._place(index) for index in range(len(notices))])

    def _plot(self, path: Path) -> None:
        first, indices = self._grid.variations[0], range(len(self._runs))
        values = [point[0] for point in self._points]
        x = np.array([first.numbers[v] if first.numbers else literal(v) for v in values])
        curves: dict[str, list[int]] = {}
        for index in np.argsort(x, kind="stable") if first.numbers else indices:
            label = self._grid.label(self._points[index], 1, self._subject.label)
            curves.setdefault(label, []).append(int(index))
        panels = [
            Panel(
                self._in_words(name),
                np.array([self._value(index, name) for index in indices], float),
                np.array([self._value(index, _SCATTER.format(name)) for index in indices], float),
                [self._range(index, name) for index in indices],
            )
            for name in self._plotted
        ]
        failed = np.array([not run["converged"] for run in self._runs])
        save_figure(sweep_figure(x, self._axis_labels()[0], curves, panels, failed), path)

    def _content(self, plot: Path) -> Report:
        inputs, variations = self._subject.inputs, self._grid.variations
        varied = " and ".join(self._subject.label(own.key) for own in variations)
        values = [(own.key, ", ".join(map(own.shown, own.values))) for own in variations]
        done = sum(run["converged"] for run in self._runs)
        caption = f"{', '.join(map(self._subject.label, self._plotted))} against {varied}."
        sections: dict[str, Sequence[Part]] = {
            "Results": [
                Picture(plot, caption[0].upper() + caption[1:]),
                self._rows(),
                self._on_spread(),
            ],
            "What was solved": [
                f"{done} of {len(self._grid.points)} points converged. They differ only in the "
                f"values of this table. What follows it describes the point {self._subject.point}.",
                [("varied", "values"), *values],
            ],
        }
        return Report(
            title=f"{inputs.title}: varying {varied}",
            notices=[*self._notices(), *self.faults],
            sections=sections | dict(inputs.sections),
        )

    def _rows(self) -> list[tuple[str, ...]]:
        """Return the table in words, with each number's error and uncertainty together.

        If any point has a range, all are rounded as it is, so that a column reads alike. Another
        quantity that changes little, as a density does, keeps a digit more.
        """
        indices, columns = range(len(self._runs)), []
        is_rough = any(self._range(index, name) for index in indices for name in self._results)
        flat = {name for name in self._shown if self._columns.change(name) < 0.2} - {*self._results}

        def cell(index: int, name: str) -> str:
            if (value := self._value(index, name)) is None:
                return ""
            if not is_rough:
                return plus_minus(value, self._spread(index, name))
            return roughly(value, self._spread(index, name), digits=4 if name in flat else 3)

        def beside(index: int, name: str) -> str:
            ends = self._range(index, name)
            return span(ends, self._spread(index, name)) if ends else ""

        for name in self._shown:
            columns.append([self._in_words(name), *(cell(index, name) for index in indices)])
            if any(spans := [beside(index, name) for index in indices]):
                columns.append(["range", *spans])
        for name in dict.fromkeys(name_beside(name, "regime") for name in self._shown):
            if len(set(regimes := [words.get(name, "") for words in self._words]) - {""}) > 1:
                columns.append([self._subject.label(name), *regimes])
        columns.append(["status", *map(status_of, self._runs)])
        places = [self._axis_labels(), *(self._cells(index, in_full=False) for index in indices)]
        return [(*place, *rest) for place, *rest in zip(places, *columns, strict=True)]

    def _on_spread(self) -> str:
        """Return what the table's ± and range mean, if it has them."""
        cells = [(index, name) for index in range(len(self._runs)) for name in self._shown]
        words = []
        if any(self._value(index, _SCATTER.format(name)) for index, name in cells):
            words.append("± joins the data's standard deviation and the numerical error.")
        elif any(self._spread(*cell) for cell in cells):
            words.append("± is the estimated numerical error.")
        if any(self._range(*cell) for cell in cells):
            words.append("The range says how far the correlations differ, and no ± includes it.")
        return " ".join(words)

    def _in_words(self, name: str) -> str:
        return _with_unit(self._subject.label(name), unit_of(name, self._units)[0])

    def _axis_labels(self) -> list[str]:
        return [_with_unit(self._subject.label(v.key), v.unit) for v in self._grid.variations]


def _with_unit(name: str, unit: str) -> str:
    return f"{name} ({unit})" if unit else name
