"""Running an experiment's solves so that each is done only once, and writing its files."""

import contextlib
import dataclasses
import json
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import accel
from accel.toolkit import atomic, launched_ranks, save_figure
from accel_flow.operators import FlowOperator
from accel_flow.results.tables import write_csv

VERSION = 1

Extra = Callable[[FlowOperator, Any], dict[str, Any]]


class Study:
    """One experiment in its folder. Finished runs are kept as JSON in ``runs/``."""

    def __init__(self, name: str, directory: Path, quick: bool, progress: Callable[[str], None]):
        self.quick, self.written = quick, list[Path]()
        self._name, self._directory, self._progress = name, directory, progress
        self._root, self._count = launched_ranks()[0] == 0, 0
        self.total = 0

    def run(
        self, problem: Any, depth: int | None, extra: Extra | None = None, **limits: Any
    ) -> dict[str, Any]:
        """Return the record of a solve with Anderson's `depth`, or the problem's own strategy."""
        self._count += 1
        cells = "x".join(map(str, np.atleast_1d(problem.cells)))
        label = f"{type(problem).__name__} {cells} tau={problem.tau_s:g} eps={problem.epsilon:g}"
        label += "" if depth is None else f" depth={depth}"
        path = self._directory / "runs" / f"{self._name}_{label.replace(' ', '_')}.json"
        with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
            record: dict[str, Any] = json.loads(path.read_text(encoding="utf-8"))
            if record["version"] == VERSION and record["limits"] == limits:
                return record

        def show(step: accel.Step, x: Any) -> None:
            self._progress(
                f"run {self._count} of {self.total}: {label}  "
                f"evaluation {step.evaluation}  residual {step.residual:.2e}"
            )

        began, operator = time.perf_counter(), problem.operator()
        strategy = None if depth is None else accel.Anderson(depth)
        result = accel.solve(
            operator, accelerator=strategy, callback=show, raise_on_failure=depth is None, **limits
        )
        record = {
            "version": VERSION,
            "accel_version": accel.__version__,
            "limits": limits,
            "converged": result.converged,
            "status": str(result.status),
            "evaluations": result.evaluations,
            "seconds": time.perf_counter() - began,
            "history": [dataclasses.asdict(step) for step in result.history],
            "quantities": operator.quantities(result.x),
            **({} if extra is None else extra(operator, result.x)),
        }
        if self._root:
            path.parent.mkdir(exist_ok=True)
            with atomic(path) as scratch:
                scratch.write_text(json.dumps(record), encoding="utf-8")
        return record

    def table(
        self, header: Sequence[str], rows: Iterable[Sequence[object]], part: str = ""
    ) -> None:
        """Write a CSV file."""
        if self._root:
            write_csv(self._path(part, "csv"), header, rows)

    def picture(self, figure: Figure, part: str = "") -> None:
        """Write a PNG file."""
        if self._root:
            save_figure(figure, self._path(part, "png"))

    def _path(self, part: str, suffix: str) -> Path:
        words = [self._name, part, "quick" if self.quick else ""]
        self.written.append(self._directory / f"{'-'.join(filter(None, words))}.{suffix}")
        return self.written[-1]


def count(record: dict[str, Any]) -> str:
    """Format a run's evaluations, marking one that did not converge."""
    return f"{'' if record['converged'] else '>'}{record['evaluations']}"


def panels(rows: int, columns: int, **sharing: Any) -> tuple[Figure, Any]:
    """Return a figure with a two-dimensional array of axes."""
    figure = Figure(figsize=(3.9 * columns + 0.4, 3.4 * rows), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **sharing)
