"""Iterations whose loop is elsewhere, as in a compiled JAX program, which calls in at each step."""

import dataclasses
import itertools
from collections.abc import Sequence

import numpy as np

from accel.batch.form import Form, Numbers
from accel.batch.lockstep import Lockstep
from accel.derivatives.solving import Task
from accel.result import ConvergenceError
from accel.spaces import Array
from accel.stopping.limits import Limits

BEGIN, DONE = -1, 0
_TICKETS = itertools.count()


class Host:
    """The runs of one traced solve. A ticket names a run, as several may be under way."""

    def __init__(self, form: Form, limits: Limits, task: Task) -> None:
        self._form, self._limits, self._task = form, limits, task
        self._runs: dict[int, tuple[Lockstep, Array]] = {}

    def step(
        self, tickets: Numbers, x: Sequence[Numbers], values: Sequence[Numbers]
    ) -> tuple[int, list[Numbers]]:
        """Take g at x, and return the ticket with the next points, or `DONE` with the answers.

        `tickets` has the axes of any batch, with the same number for each member. Members that
        have ended stay where they last were.
        """
        if not (count := tickets.size):
            return DONE, list(x)
        if (ticket := tickets.item(0)) == BEGIN:
            ticket, starts = next(_TICKETS) % 2**30 + 1, self._rows(x, count)
            run = Lockstep(starts, self._form, self._limits)
            self._runs[ticket] = run, starts
        run, points = self._runs.pop(ticket)
        rows = self._rows(values, count)
        run.tell(rows if len(run.members) == count else rows[run.members])
        if len(run.members):
            points[run.members] = run.points()
            self._runs[ticket] = run, points
            return ticket, self._form.arrays(points)
        result = run.result(is_single=not tickets.ndim)
        if not result.converged.all():
            message = self._task.opening + result.message
            raise ConvergenceError(dataclasses.replace(result, message=message))
        self._task.warn(result.notices)
        return DONE, self._form.arrays(result.x)

    def _rows(self, arrays: Sequence[Numbers], count: int) -> Array:
        return self._form.rows([np.asarray(array).reshape(count, -1) for array in arrays])
