"""What the PETSc solvers share: options, matrices from coordinates, and checked solves."""

import itertools
import shlex
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
from petsc4py import PETSc

from accel.toolkit import Array
from accel_flow.engines.backend import LinearSolveError, Nodes

_SERIAL_NUMBERS = itertools.count()
_REFUSALS = (56, 62, 63, 73, 75, 86, 92)  # Error codes for what is wrong or unsupported
_REASONS = {v: k for k, v in vars(PETSc.KSP.ConvergedReason).items() if k.startswith("DIVERGED")}


class Settings:
    """One solver's PETSc options: ours, overridden by the user's, under a private prefix."""

    def __init__(self, text: str) -> None:
        self.prefix = f"accel{next(_SERIAL_NUMBERS)}_"
        self._user: dict[str, Any] = {}
        self._used: set[str] = set()
        name = None
        for word in shlex.split(text):
            if word.startswith("-") and word[1:2].isalpha():
                name = word[1:]
                self._user[name] = None
            elif name is not None and self._user[name] is None:
                self._user[name] = word
            else:
                raise ValueError(f'PETSc options look like "-name value", but one has "{word}"')

    def overrides(self, name: str) -> bool:
        """Tell whether the user set an option."""
        return name in self._user

    def unused(self) -> list[str]:
        """Return the user's options that PETSc has not read."""
        return [name for name in self._user if name not in self._used]

    @contextmanager
    def applied(self, defaults: Mapping[str, Any]) -> Iterator[None]:
        """Hold the options in PETSc's database, and turn PETSc's errors into ours."""
        database, options = PETSc.Options(self.prefix), {**defaults, **self._user}
        for name, value in options.items():
            database[name] = value
        try:
            yield
        except PETSc.Error as error:
            lines = [line.split("] ", 1)[-1] for line in str(error).splitlines()[1:]]
            cause = " ".join(line for line in lines if "() at " not in line) or str(error)
            if self._user and (error.ierr in _REFUSALS or "Unknown option" in cause):
                raise ValueError(f"PETSc refused the options: {cause}") from error
            raise LinearSolveError(f"PETSc failed: {cause}") from error
        finally:
            used = PETSc.Options().used  # It ignores a database's prefix.
            self._used |= {name for name in self._user if used(self.prefix + name)}
            for name in options:
                del database[name]


def unknowns(nodes: Nodes, width: int) -> Any:
    """Return the number among all ranks of each local unknown, `width` to a node."""
    return (width * nodes.numbers[:, None] + np.arange(width)).ravel().astype(PETSc.IntType)


def matrix(rows: Any, columns: Any, owned: tuple[int, int], blocks: tuple[int, int]) -> Any:
    """Return a matrix that `fill` fills, summing the entries at equal coordinates."""
    result = PETSc.Mat().create(PETSc.COMM_WORLD)
    result.setSizes(((owned[0], None), (owned[1], None)), bsize=blocks)
    result.setType("aij")
    result.setPreallocationCOO(rows.astype(PETSc.IntType), columns.astype(PETSc.IntType))
    return result


class BlockMatrix:
    """A large matrix with a square block for each pair of nodes, filled from this rank's share.

    Under MPI, a `matrix` keeps several indices for each entry, and needs more still to be set up.
    """

    def __init__(self, nodes: Nodes, starts: Any, columns: Any, width: int) -> None:
        self._numbers = nodes.numbers.astype(PETSc.IntType)
        self._starts, self._columns = starts.astype(PETSc.IntType), self._numbers[columns]
        # Ranks may share an entry, and the owner of a ghost row is not known here. So some rows
        # get more room than they need.
        rows = np.arange(len(starts) - 1).repeat(np.diff(starts))
        own_row, own_column = rows < nodes.owned, columns < nodes.owned
        counts = [
            np.bincount(rows, ~own_row | side, len(starts) - 1)
            for side in (own_column, ~own_column)
        ]
        inner, outer = nodes.collect(np.column_stack(counts)).T
        total = PETSc.COMM_WORLD.tompi4py().allreduce(nodes.owned)
        room = np.minimum(inner, nodes.owned), np.minimum(outer, total - nodes.owned)
        self.matrix = PETSc.Mat().create(PETSc.COMM_WORLD)
        self.matrix.setSizes(((width * nodes.owned, None),) * 2, bsize=width)
        self.matrix.setType("aij")
        self.matrix.setPreallocationNNZ(
            [(width * n).repeat(width).astype(PETSc.IntType) for n in room]
        )

    def fill(self, blocks: Array) -> None:
        """Give the matrix new values."""
        if self.matrix.assembled:
            self.matrix.zeroEntries()
        add = PETSc.InsertMode.ADD_VALUES
        self.matrix.setValuesBlockedIJV(self._starts, self._columns, blocks, add, self._numbers)
        self.matrix.assemble()


def fill(target: Any, values: Array) -> None:
    """Give a `matrix` new values."""
    target.setValuesCOO(values, PETSc.InsertMode.INSERT_VALUES)


def checked_solve(ksp: Any, rhs: Array) -> Array:
    """Solve, and raise if PETSc did not succeed: by itself it would say nothing."""
    b, x = (PETSc.Vec().createMPI((len(rhs), None), comm=ksp.comm) for _ in range(2))
    b.array_w[:] = rhs
    ksp.solve(b, x)
    solution = np.array(x.array_r)
    b.destroy()
    x.destroy()
    if (reason := ksp.getConvergedReason()) < 0:
        raise LinearSolveError(
            f"PETSc's {ksp.getType()} ended with {_REASONS.get(reason, reason)} "
            f"after {ksp.getIterationNumber()} iterations"
        )
    return solution
