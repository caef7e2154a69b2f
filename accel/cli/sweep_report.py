"""A sweep as a table, a plot, and a page that holds both."""

import base64
import csv
import html
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from accel.cli.records import unit_of
from accel.cli.variation import Variation
from accel.files import atomic, literal, save_figure
from accel.options import suggestion
from accel.tables import table

_MOST_PLOTS, _MOST_ENTRIES = 3, 20
_ERROR = "estimated_error"
_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; max-width: 52rem; margin: 2rem auto; padding: 0 1rem }
img { max-width: 100% } div { overflow-x: auto } table { border-collapse: collapse }
th, td { padding: .25rem .8rem; text-align: right; border-bottom: 1px solid #ccc }
td { font-variant-numeric: tabular-nums } .failed { color: #b00020 }
"""


class Report:
    """`wanted` names the quantities to show. By default the problem, or else change, picks them.

    Attributes:
        faults: What the user should know of the points and of `wanted`.
    """

    def __init__(self, whole: Mapping[str, Any], variation: Variation, wanted: Sequence[str]):
        self._runs, self._units, self._variation = whole["runs"], whole["units"], variation
        self._title = f"{whole['problem']}: varying {variation.key}"
        self._numbers = [
            dict(_numbers(r["quantities"])) if r["converged"] else {} for r in self._runs
        ]
        self._names = list(dict.fromkeys(name for numbers in self._numbers for name in numbers))
        self.faults = [f"at {r['value']}: {r['message']}" for r in self._runs if not r["converged"]]
        wanted = [name.replace(".", " ") for name in wanted]
        for name in wanted:
            if self._names and name not in self._names:
                self.faults.append(
                    f'there is no quantity "{name}"; {suggestion(name, self._names)}'
                )
        self._shown = [name for name in wanted if name in self._names] or self._telling()
        unit = f" ({variation.unit})" if variation.unit else ""
        self._heading = variation.key + unit

    def lines(self) -> list[str]:
        """Return the table and the notices, as text."""
        return [*table(self._rows()), *self._notices()]

    def write(self, folder: Path) -> None:
        """Write sweep.csv, which has every number, and the plot and the page."""
        with (
            atomic(folder / "sweep.csv") as path,
            path.open("w", newline="", encoding="utf-8") as file,
        ):
            rows = csv.writer(file)
            rows.writerow([self._heading, "status", "evaluations", *map(self._label, self._names)])
            for index, run in enumerate(self._runs):
                numbers = (self._value(index, name) for name in self._names)
                rows.writerow([self._x(index), run["status"], run["evaluations"], *numbers])
        self._plot(folder / "sweep.png")
        with atomic(folder / "sweep.html") as path:
            path.write_text(self._page((folder / "sweep.png").read_bytes()), encoding="utf-8")

    def _telling(self) -> list[str]:
        """Return the results that the problem names, or else the first numbers that change."""
        named = dict.fromkeys(name for run in self._runs for name in run.get("results", ()))
        columns = {
            name: [own[name] for own in self._numbers if name in own] for name in self._names
        }
        changing = [name for name, own in columns.items() if np.ptp(own) > 1e-9 * np.abs(own).max()]
        chosen = [name for name in named if name in changing] or [n for n in named if n in columns]
        return (chosen or changing or self._names)[:_MOST_PLOTS]

    def _label(self, name: str) -> str:
        label = unit_of(name, self._units)[0]
        return f"{name} ({label})" if label else name

    def _value(self, index: int, name: str) -> float | None:
        value = self._numbers[index].get(name)
        return None if value is None else value / unit_of(name, self._units)[1]

    def _x(self, index: int) -> str:
        numbers = self._variation.numbers
        return f"{numbers[index]:.12g}" if numbers else self._variation.values[index]

    def _rows(self) -> list[tuple[str, ...]]:
        names = list(dict.fromkeys([*self._shown, *(n for n in self._names if n == _ERROR)]))
        rows = [(self._heading, *map(self._label, names), "status")]
        for index, run in enumerate(self._runs):
            values = (
                (self._value(index, name), ".1e" if name == _ERROR else ".6g") for name in names
            )
            texts = ("" if value is None else format(value, form) for value, form in values)
            rows.append((self._x(index), *texts, run["status"]))
        return rows

    def _notices(self) -> list[str]:
        places: dict[str, list[str]] = {}
        for index, run in enumerate(self._runs):
            for notice in [*run.get("notices", ()), *run["quantities"].get("notices", ())]:
                places.setdefault(str(notice), []).append(self._variation.values[index])
        every = len(self._runs)
        return [n if len(at) == every else f"At {', '.join(at)}: {n}" for n, at in places.items()]

    def _plot(self, path: Path) -> None:
        from matplotlib.figure import Figure

        names, count = self._shown or ["evaluations"], len(self._runs)
        numbers = self._variation.numbers
        x: Any = np.array(numbers if numbers else list(map(literal, self._variation.values)))[
            :count
        ]
        order = np.argsort(x, kind="stable") if numbers else np.arange(count)
        failed = np.array([not run["converged"] for run in self._runs])
        figure = Figure(figsize=(6.8, 1.6 + 2.6 * len(names)), layout="constrained")
        panels = figure.subplots(len(names), sharex=True, squeeze=False)[:, 0]
        for axes, name in zip(panels, names, strict=True):
            y = np.array([self._value(index, name) for index in range(count)], float)
            axes.plot(x[order], y[order], "o-" if numbers else "o", markersize=4)
            if failed.any():
                style = {"color": "tab:red", "transform": axes.get_xaxis_transform()}
                axes.plot(x[failed], [0.04] * failed.sum(), "x", label="no result", **style)
                axes.legend()
            if numbers and 0 < 50 * x.min() < x.max() and np.median(x) < 0.2 * x.max():
                axes.set_xscale("log")
            axes.set_ylabel(literal(self._label(name)))
            axes.grid(alpha=0.3)
        panels[-1].set_xlabel(literal(self._heading))
        save_figure(figure, path)

    def _page(self, picture: bytes) -> str:
        def cells(tag: str, row: Sequence[str]) -> str:
            return "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in row)

        head, *rows = self._rows()
        body = "".join(
            f"<tr{'' if run['converged'] else ' class=failed'}>{cells('td', row)}</tr>\n"
            for run, row in zip(self._runs, rows, strict=True)
        )
        notes, title = [*self._notices(), *self.faults], html.escape(self._title)
        return (
            '<!doctype html>\n<html lang="en"><meta charset="utf-8">\n'
            '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
            f"<title>{title}</title>\n<style>{_STYLE}</style>\n<h1>{title}</h1>\n"
            '<img alt="A plot of the table below" '
            f'src="data:image/png;base64,{base64.b64encode(picture).decode()}">\n'
            f"<div><table>\n<tr>{cells('th', head)}</tr>\n{body}</table></div>\n"
            + (f"<h2>Notices</h2>\n<ul>{cells('li', notes)}</ul>\n" if notes else "")
            + "</html>\n"
        )


def _numbers(value: Any, name: str = "") -> Iterator[tuple[str, float]]:
    """Yield each number in nested quantities, under its keys and indices joined by spaces."""
    if isinstance(value, dict) or (isinstance(value, list) and len(value) <= _MOST_ENTRIES):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _numbers(item, f"{name} {key}".strip())
    elif isinstance(value, int | float) and not isinstance(value, bool):
        yield name, value
