"""``FILE.py:NAME`` and ``package.module:NAME`` as problems, with no packaging."""

import dataclasses
import functools
import importlib
import importlib.util
import os
import sys
import traceback
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from accel.cli.records import plain_data, write_json
from accel.hookspecs import ProblemSpec
from accel.states.layout import Layout
from accel.states.problem import offers
from accel.system.files import atomic
from accel.system.options import suggestion

_MOST_SHOWN = 100

_FILES: set[str] = set()  # Of the user's modules


@dataclasses.dataclass(frozen=True)
class Parameters:
    """The flags of a user's map."""

    x0: str | None = dataclasses.field(
        default=None,
        metadata={
            "help": "The start: a name in the same module, which is called if it is a function, "
            "or numbers joined by commas.  [default: the operator's own, else the name x0]"
        },
    )


def spec_of(target: str) -> ProblemSpec:
    """Return the problem that a target names. Nothing is imported until it is built."""
    summary = "A function g(x), an operator, or a class of operators."
    return ProblemSpec(target, summary, Parameters, lambda given: _Operator(target, given.x0))


def their_traceback(error: BaseException | None) -> str:
    """Return the traceback from the user's first frame on, or nothing if it has none of theirs."""
    if error is None:
        return ""
    frames = error.__traceback__
    while frames is not None and frames.tb_frame.f_code.co_filename not in _FILES:
        frames = frames.tb_next
    if frames is None and not (isinstance(error, SyntaxError) and error.filename in _FILES):
        return ""
    return "".join(traceback.format_exception(type(error), error, frames))


class _Operator:
    """The user's object with a start. Its result is x itself, unless it has its own."""

    def __init__(self, target: str, start: str | None) -> None:
        place, _, name = target.rpartition(":")
        module = _imported(place)
        own = _attribute(module, name, place)
        self._own = own() if isinstance(own, type) else own
        if not callable(self._own):
            raise ValueError(f'"{name}" in {place} is a {type(own).__name__}, and not a map')
        if start is not None or not offers(self._own, "initial_guess"):
            self.initial_guess = functools.partial(_start, module, start, place)
        if not offers(self._own, "quantities"):
            self.quantities = _quantities
        if not offers(self._own, "write"):
            self.write = self._write
        for method in ("state", "restore"):  # `HasState` does not look through `__getattr__`.
            if offers(self._own, method):
                setattr(self, method, getattr(self._own, method))

    def __call__(self, x: Any) -> Any:
        return self._own(x)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self._own, name)

    def _write(self, x: Any, directory: Path) -> list[Path]:
        comm = self._own.space().comm if offers(self._own, "space") else None
        stem = "x" if comm is None else f"x-{comm.rank}"
        if isinstance(x, dict | tuple | list) or dataclasses.is_dataclass(x):
            write_json(path := directory / f"{stem}.json", plain_data(x))
            return [path]
        with atomic(path := directory / f"{stem}.npy") as scratch:
            np.save(scratch, np.asarray(x), allow_pickle=False)
        return [path]


def _quantities(x: Any) -> dict[str, Any]:
    size = Layout(x).size
    return {"x": x} if size <= _MOST_SHOWN else {"unknowns": size}


def _imported(place: str) -> ModuleType:
    """Import a file or a module as Python would run it: with its folder first on the path."""
    is_file = place.endswith(".py")
    if is_file and not os.path.isfile(place):
        raise ValueError(f'there is no file "{place}"')
    if (folder := str(Path(place).resolve().parent if is_file else Path.cwd())) not in sys.path:
        sys.path.insert(0, folder)
    if not is_file:
        try:
            found = importlib.util.find_spec(place)
        except ImportError:
            found = None
        if found is None:
            raise ValueError(f'there is no module "{place}"; a file\'s name must end in .py')
        _FILES.add(str(found.origin))
        return importlib.import_module(place)
    _FILES.add(path := str(Path(place).resolve()))
    spec: Any = importlib.util.spec_from_file_location(f"accel_user_{Path(place).stem}", path)
    sys.modules[spec.name] = module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def _attribute(module: ModuleType, name: str, place: str) -> Any:
    try:
        return functools.reduce(getattr, name.split("."), module)
    except AttributeError:
        names = [own for own in vars(module) if not own.startswith("_")]
        raise ValueError(f'{place} has no "{name}"; {suggestion(name, names)}') from None


def _start(module: ModuleType, text: str | None, place: str) -> Any:
    if text is None and not hasattr(module, "x0"):
        raise ValueError(f"give the start by --x0, as a name in {place} or as numbers")
    try:
        numbers = [float(word) for word in (text or "x0").split(",")]
    except ValueError:
        start = _attribute(module, text or "x0", place)
        return start() if callable(start) else start
    return numbers[0] if len(numbers) == 1 else np.array(numbers)
