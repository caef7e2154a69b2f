"""Saving a run as it goes, and making sure that a saved run belongs to the problem at hand."""

import dataclasses
import time
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from accel.method.interface import Point
from accel.protocols import Accelerator
from accel.run.archive import read_header, read_part, write_archive
from accel.run.migrations import VERSION, for_corrected_map, upgraded
from accel.spaces import Array
from accel.states.problem import FlatProblem, offers
from accel.system import signals
from accel.system.files import prepare_directory, regular_file, remove_scratch
from accel.system.mpi import on_root, together
from accel.system.version import __version__

# Every evaluation is saved while a save is quick. Slow saves are spaced to a tenth of the time.
_QUICK_SECONDS, _SPACING = 0.05, 10


class Checkpoints:
    """The checkpoints of one run. `label` names the problem, where the caller knows it."""

    def __init__(
        self,
        target: Path | None,
        problem: FlatProblem,
        accelerator: Accelerator,
        label: dict[str, Any] | None,
        has_memory: bool,
    ) -> None:
        self._target, self._space, self._comm = target, problem.space, problem.space.comm
        self._operator, self._precision = problem.operator, problem.layout.precision
        self._due = 0.0
        self._expected: tuple[Path, Array] | None = None
        self._identity = {
            "problem": label,
            "accelerator": describe(accelerator),
            "memory=": "given" if has_memory else "left out",
            "x": str(problem.layout),
            "start's checksum": f"{zlib.crc32(problem.x0.data):08x}",
            "norm of a test vector": f"{self._space.norm(np.cos(np.arange(len(problem.x0)))):.4g}",
        }
        if target is not None:
            on_root(self._comm, lambda: _check_target(target))

    def save(self, point: Point, state: Callable[[], dict[str, Any]], final: bool) -> None:
        """Save the run if a save is due."""
        if self._target is None:
            return
        began = time.perf_counter()
        due = final or began >= self._due
        signals.hold(self, True)  # Until the work so far is on the disk
        if not (due if self._comm is None else self._comm.bcast(due)):
            return
        self._write(self._target, point.w, state())
        signals.hold(self, False)
        took = time.perf_counter() - began
        self._due = began + (_SPACING * took if took > _QUICK_SECONDS else 0)

    def save_start(self, state: dict[str, Any]) -> None:
        """Save a run that was interrupted in its first evaluation, but never over earlier work."""
        if (target := self._target) is None:
            return
        vacant = not (target.exists() and target.stat().st_size)
        if vacant if self._comm is None else self._comm.bcast(vacant):
            self._write(target, None if self._expected is None else self._expected[1], state)

    def _write(self, target: Path, residual: Array | None, state: dict[str, Any]) -> None:
        tree = {"identity": self._identity, "residual": residual, "run": state}
        header = {"format": "accel checkpoint", "version": VERSION, "accel_version": __version__}
        write_archive(target, header, tree, self._comm)

    def load(self, path: Path) -> dict[str, Any]:
        """Return the state of the run saved in `path`, or raise ValueError."""
        tree = _read(path, self._comm, self._operator)
        together(self._comm, lambda: self._check_identity(path, tree["identity"]))
        self._expected = None if tree["residual"] is None else (path, tree["residual"])
        return dict(tree["run"])

    def verify(self, point: Point | None) -> None:
        """Check that the first evaluation after a resume gave what it gave before.

        This tells two maps apart even when nothing else about their runs differs.
        """
        if self._expected is None:
            return
        (path, w), self._expected = self._expected, None
        norm = self._space.norm
        # On another machine, a parameter that was fitted agrees to only half the digits.
        if point is None or not (
            norm(point.w - w) <= 1e-6 * norm(w) + max(1e4 * self._precision, 1e-8) * norm(point.x)
        ):
            raise ValueError(
                f'the checkpoint "{path}" is from another problem: '
                "at the saved point, this map does not give the saved value"
            )

    def _check_identity(self, path: Path, saved: dict[str, Any]) -> None:
        for key, ours in self._identity.items():
            theirs = saved.get(key)
            if ours is not None and theirs is not None and (why := _difference(theirs, ours)):
                raise ValueError(f'the checkpoint "{path}" is from another run: its {key} {why}')


def operator_state(path: Path, comm: Any, operator: Any) -> dict[str, Any] | None:
    """Return what the operator of a saved run remembered."""
    state: dict[str, Any] | None = _read(path, comm, operator)["run"]["operator"]
    return state


def _read(path: Path, comm: Any, operator: Any) -> Any:
    """Return this rank's part of a checkpoint, with the operator's state in today's form too."""
    tree = together(comm, lambda: _own_part(path, comm))
    run = tree["run"]
    if run["operator"] is None or not offers(operator, "upgrade_state"):
        return tree
    run["operator"], is_same_map = operator.upgrade_state(run["operator"])
    return tree if is_same_map else for_corrected_map(tree)


def _own_part(path: Path, comm: Any) -> Any:
    rank, size = (0, 1) if comm is None else (comm.rank, comm.size)
    header = read_header(path, "checkpoint", VERSION)
    if (parts := header.get("parts")) != size:
        raise ValueError(f'the checkpoint "{path}" needs {parts} MPI rank(s), not {size}')
    return upgraded(read_part(path, "checkpoint", rank), header["version"])


def describe(accelerator: Any) -> dict[str, Any]:
    """Return an accelerator's class and settings as plain data."""
    settings: dict[str, Any] = {"name": type(accelerator).__name__}
    if dataclasses.is_dataclass(accelerator):
        for field in dataclasses.fields(accelerator):
            settings[field.name] = _plain(getattr(accelerator, field.name))
    return settings


def _plain(value: Any) -> Any:
    if isinstance(value, tuple) and value and all(map(callable, value)):
        return [getattr(part, "__name__", type(part).__name__) for part in value]
    value = value.item() if isinstance(value, np.generic) else value
    return value if value is None or isinstance(value, int | float | str) else type(value).__name__


def _difference(theirs: Any, ours: Any) -> str | None:
    if not isinstance(theirs, dict):
        return None if theirs == ours else f"is {theirs}, not {ours}"
    # Only the saved settings are compared, so that an option added later refuses no old file.
    changed = (f"has {k}={v}, not {ours.get(k)}" for k, v in theirs.items() if ours.get(k) != v)
    return _difference(theirs["name"], ours["name"]) or next(changed, None)


def _check_target(path: Path) -> None:
    if path.is_dir():
        raise ValueError(f'the checkpoint "{path}" is a folder; give a file name')
    try:
        prepare_directory(regular_file(path).parent)
    except OSError as error:
        raise ValueError(f'cannot write the checkpoint "{path}": {error.strerror}') from error
    if path.exists() and path.stat().st_size:
        try:
            read_header(path, "checkpoint", VERSION)
        except ValueError as error:
            raise ValueError(f"{error}; remove it, or save the run under another name") from None
    remove_scratch(path)
