"""Solving a flow or a line from Python, and what comes back."""

import dataclasses
import os
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

import accel
from accel.toolkit import Array, on_root, prepare_directory, world
from accel_flow.hydraulics.duct import operator_in_any_regime
from accel_flow.hydraulics.operator import LineOperator
from accel_flow.model.flow import Flow
from accel_flow.model.line import Line
from accel_flow.model.options import Options
from accel_flow.operators import FlowOperator


class Solution:
    """A solved flow. Under MPI, every rank must make the same calls.

    Attributes:
        result: The run's status and history.
    """

    def __init__(self, operator: FlowOperator, result: accel.Result) -> None:
        self._operator, self.result = operator, result

    @cached_property
    def quantities(self) -> dict[str, Any]:
        """Flow rates, forces and the rest, as ``accel solve --json`` reports them."""
        return self._operator.quantities(self.result.x)

    def sample(self, points: Any) -> dict[str, Array]:
        """Return velocity, pressure, shear_rate, viscosity and rigid at points (n, dim).

        A point outside the mesh gets NaN.
        """
        fields, points = self._operator.fields(self.result.x), np.array(points, float)
        if points.ndim != 2 or points.shape[1] != fields.elements.dim:
            raise ValueError(
                f"points must have shape (n, {fields.elements.dim}), not {points.shape}"
            )
        return fields.sample(points)

    def write(self, directory: str | os.PathLike[str]) -> list[Path]:
        """Write the pictures, the VTU file and the CSV files, and return their paths."""
        on_root(self._operator.stokes.comm, lambda: prepare_directory(Path(directory)))
        return self._operator.write(self.result.x, Path(directory))


def operator(flow: Flow, *, start: Solution | None = None, **options: Any) -> FlowOperator:
    """Return a flow's fixed-point operator, for `accel.solve` or a loop of your own.

    Args:
        flow: What to solve.
        start: An earlier solution to start from. Its fluid, loads and mesh may differ.
        **options: `element`, `norm`, `iteration`, `linear_solver`, `engine`, `coarse_start`,
            `reuse_factors`, `accuracy`, `onset`, `hold_weight`, `max_unknowns`,
            `estimate_error` and `petsc_options`, as on the command line. The
            default iteration is "newton".
    """
    if not isinstance(flow, Flow):
        raise TypeError(f"flow must be a Flow, as read_case returns, not {flow!r:.60}")
    if start is not None and not isinstance(start, Solution):
        raise TypeError(f"start must be a Solution, not {type(start).__name__}")
    earlier = None if start is None else start._operator.snapshot(start.result.x)
    mapping: FlowOperator = operator_in_any_regime(flow, Options(**options), earlier)
    return mapping


def solve(flow: Flow, *, start: Solution | None = None, **settings: Any) -> Solution:
    """Solve a flow. `settings` takes the options of `operator` and those of `accel.solve`."""
    names = {option.name for option in dataclasses.fields(Options)} & set(settings)
    mapping = operator(flow, start=start, **{name: settings.pop(name) for name in names})
    return Solution(mapping, accel.solve(mapping, **settings))


class LineSolution:
    """A solved line.

    Attributes:
        quantities: The pump's figures and each section's, as ``accel solve line --json`` has them.
    """

    def __init__(self, operator: LineOperator, result: accel.Result) -> None:
        self._operator, self.result = operator, result
        self.quantities = operator.quantities(result.x)

    def write(self, directory: str | os.PathLike[str]) -> list[Path]:
        """Write the picture of the pressure, and return its path in a list."""
        on_root(world(), lambda: prepare_directory(Path(directory)))
        return self._operator.write(self.result.x, Path(directory))


def solve_line(line: Line, *, start: LineSolution | None = None, **options: Any) -> LineSolution:
    """Solve a line, as `read_line` returns it.

    Args:
        line: What to solve.
        start: An earlier solution, whose laminar flows are kept as far as they hold.
        **options: Those of `operator` for the laminar flows, such as `accuracy` and `engine`.
    """
    if not isinstance(line, Line):
        raise TypeError(f"line must be what read_line returns, not {line!r:.60}")
    mapping = LineOperator(line, Options(**options))
    if start is not None:
        mapping.start_from(start._operator, start.result.x)
    return LineSolution(mapping, accel.solve(mapping))
