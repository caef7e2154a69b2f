"""The hooks that a plugin implements, and the descriptions that they return.

A plugin is a module named in the entry-point group ``accel``. Its hooks should be light: leave
heavy imports to the factories, so that ``accel list`` stays quick.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pluggy

from accel.protocols import Accelerator, FixedPointOperator

hookspec = pluggy.HookspecMarker("accel")
hookimpl = pluggy.HookimplMarker("accel")


@dataclass(frozen=True)
class ProblemSpec:
    """A problem for ``accel solve``.

    Attributes:
        name: Its name on the command line.
        summary: One line about it.
        parameters: A dataclass, whose fields become flags. ``metadata={"help": ...}`` gives a
            field its help. Raise ValueError in ``__post_init__`` to refuse a value.
        factory: Makes the operator from an instance of `parameters`. The operator needs an
            ``initial_guess()``. If None, the instance itself is the operator.
    """

    name: str
    summary: str
    parameters: type
    factory: Callable[[Any], FixedPointOperator] | None = None


@dataclass(frozen=True)
class AcceleratorSpec:
    """A strategy for ``-a NAME:key=value``, with the attributes of a `ProblemSpec`."""

    name: str
    summary: str
    parameters: type
    factory: Callable[[Any], Accelerator] | None = None


@dataclass(frozen=True)
class ExperimentSpec:
    """An experiment for ``accel reproduce``.

    Attributes:
        name: Its name on the command line.
        summary: One line about it.
        run: Called as ``run(directory, quick, progress)``, where ``progress(text)`` shows a line
            while it works. It writes its files and returns the lines of its report.
    """

    name: str
    summary: str
    run: Callable[[Path, bool, Callable[[str], None]], Sequence[str]]


@dataclass(frozen=True)
class CommandSpec:
    """A command, ``accel NAME``.

    Attributes:
        name: Its name. The core's own commands cannot be replaced.
        summary: One line about it.
        parameters: A dataclass, as for a `ProblemSpec`. ``metadata={"positional": True}`` makes a
            field an argument instead of a flag.
        run: Called with an instance of `parameters`, it returns the lines to print. It raises
            ValueError to refuse its input.
    """

    name: str
    summary: str
    parameters: type
    run: Callable[[Any], Iterable[str]]


@hookspec
def accel_commands() -> Iterable[CommandSpec]:
    """Return the plugin's commands."""
    raise NotImplementedError


@hookspec
def accel_problems() -> Iterable[ProblemSpec]:
    """Return the plugin's problems."""
    raise NotImplementedError


@hookspec
def accel_accelerators() -> Iterable[AcceleratorSpec]:
    """Return the plugin's accelerators."""
    raise NotImplementedError


@hookspec
def accel_experiments() -> Iterable[ExperimentSpec]:
    """Return the plugin's experiments."""
    raise NotImplementedError
