"""The members' iterations side by side, by reverse communication as for the driver.

while len(run.members):
    run.tell(g(run.points()))
"""

import dataclasses
import re
from collections.abc import Mapping

import numpy as np

from accel.batch.careful import CarefulRun
from accel.batch.form import Form, Numbers
from accel.batch.quick import MOST_UNKNOWNS, QuickSteps
from accel.kernels.members import CONVERGED, GOES_ON, IN_DOUBT
from accel.result import BatchResult, Result, Status
from accel.spaces import Array
from accel.stopping.accuracy import UNCHECKED
from accel.stopping.limits import Limits
from accel.system.words import counted

_MOST_NAMED = 10


class Lockstep:
    """`starts` and each of the `bounds` have a row for each member.

    Attributes:
        members: The unfinished ones, in order. It is another array whenever they change.
        rounds: The calls of `tell` so far.
    """

    def __init__(
        self,
        starts: Array,
        form: Form,
        limits: Limits,
        bounds: tuple[Array, Array] | None = None,
    ) -> None:
        self._form, self._limits, self._bounds = form, limits, bounds
        self.rounds, every = 0, np.arange(len(starts))
        self._starts = self._feasible(starts.copy(), every)
        self._evaluations = np.zeros(len(starts), int)
        self._careful: dict[int, CarefulRun] = {}
        self._results: dict[int, Result] = {}  # Of all but those that converged quickly
        self._quick = QuickSteps(self._starts, form, limits) if form.size <= MOST_UNKNOWNS else None
        self.members = self._easy = every
        if not np.isfinite(starts).all():
            is_finite = np.isfinite(starts).all(axis=1)
            for member in every[~is_finite]:
                self._fail(member, starts[member], np.inf, Status.NON_FINITE, "x0 is not finite")
            self.members = self._easy = every[is_finite]
        if self._quick is None:
            self._take_care_of(self._easy)
            self._easy = every[:0]

    def points(self) -> Array:
        """Return a new array, with the point at which each unfinished member wants g."""
        if not self._careful and self._quick is not None:
            every = self._quick.points
            return every.copy() if len(every) == len(self.members) else every.take(self.members, 0)
        points = (self._starts if self._quick is None else self._quick.points)[self.members]
        for place, run in zip(self._places(), self._careful.values(), strict=True):
            points[place] = run.point
        return points

    def tell(self, values: Array, errors: Mapping[int, Exception] | None = None) -> None:
        """Take g at those points. A member for which g raised has NaN, and one of the `errors`."""
        self.rounds += 1
        count, easy_values = len(self._careful), values
        if count:
            easy_values = np.delete(values, places := self._places(), axis=0)
            for place, (member, run) in zip(places, list(self._careful.items()), strict=True):
                run.tell((errors or {}).get(member, values[place]))
                if run.result is not None:
                    self._results[member] = dataclasses.replace(run.result, history=())
                    self._evaluations[member] = self.rounds
                    del self._careful[member]
        if len(self._easy):
            self._tell_the_easy(easy_values)
        if not self._careful:
            self.members = self._easy
        elif len(self._easy) + len(self._careful) < len(self.members):
            self.members = np.sort(np.concatenate([self._easy, list(self._careful)]))

    def result(self, is_single: bool = False) -> BatchResult:
        """Return how each member has ended, with x as rows. A single one is not called a member."""
        count = len(self._starts)
        x, residual = (self._starts, np.zeros(count)) if not self._quick else self._quick.latest()
        x, residual, repels = x.copy(), residual.copy(), np.zeros(count, bool)
        status, converged = np.empty(count, object), np.ones(count, bool)
        status.fill(Status.CONVERGED)
        for member, own in self._results.items():
            x[member], residual[member], repels[member] = own.x, own.residual, own.repels
            status[member], converged[member] = own.status, own.converged
        message, said = _failures(self._results, count), _notices(self._results)
        if is_single and self._results:
            message, said = self._results[0].message, self._results[0].notices
        return BatchResult(
            x=x, converged=converged, status=status, evaluations=self._evaluations,
            residual=residual, repels=repels, message=message, notices=said,
        )  # fmt: skip

    def _tell_the_easy(self, values: Array) -> None:
        quick, easy = self._quick, self._easy
        assert quick is not None
        outcomes = quick.tell(easy, values)
        if self.rounds >= self._limits.max_evaluations:
            outcomes = self._ended(outcomes)
        if worst := outcomes.max():
            self._evaluations[easy] = self.rounds
            self._easy = easy.take(np.flatnonzero(outcomes == GOES_ON))
            if worst == IN_DOUBT:
                self._take_care_of(easy[outcomes == IN_DOUBT])
        if self._bounds is not None or self._form.is_narrow:
            quick.points[self._easy] = self._feasible(quick.points[self._easy], self._easy)

    def _ended(self, outcomes: Numbers) -> Numbers:
        """End all easy members, as the budget is spent. As in `solve`, some go unchecked."""
        assert self._quick is not None
        is_done = (outcomes == GOES_ON) & self._quick.has_arrived(self._easy)
        x, residual = self._quick.latest()
        for member in self._easy[is_done].tolist():
            self._results[member] = Result(
                x=x[member], residual=residual[member], status=Status.CONVERGED,
                message="converged", history=(), notices=(UNCHECKED,),
            )  # fmt: skip
        message = f"not converged in {counted(self.rounds, 'evaluation')}; allow more"
        for member in self._easy[~is_done & (outcomes != CONVERGED)]:
            if residual[member] or self._quick.has_arrived(member):
                self._fail(member, x[member], residual[member], Status.MAX_EVALUATIONS, message)
            else:
                failure = "g returned NaN or infinity at evaluation 1"
                self._fail(member, self._starts[member], np.inf, Status.NON_FINITE, failure)
        return np.full_like(outcomes, CONVERGED)

    def _take_care_of(self, members: Numbers) -> None:
        left = self._limits.max_evaluations - self.rounds
        limits, bounds = dataclasses.replace(self._limits, max_evaluations=left), self._bounds
        for member in members.tolist():
            own = bounds and (bounds[0][member], bounds[1][member])
            self._careful[member] = CarefulRun(self._starts[member], self._form, limits, own)

    def _fail(self, member: int, x: Array, residual: float, status: Status, message: str) -> None:
        self._results[int(member)] = Result(
            x=x, residual=residual, status=status, message=message, history=()
        )

    def _places(self) -> Numbers:
        return np.searchsorted(self.members, list(self._careful))

    def _feasible(self, points: Array, members: Numbers) -> Array:
        if self._bounds is not None:
            points = np.clip(points, self._bounds[0][members], self._bounds[1][members])
        return self._form.rounded(points) if self._form.is_narrow else points


def _failures(results: Mapping[int, Result], count: int) -> str:
    """Name the members that have failed in each way, with the message of the first."""
    kinds: dict[Status, list[int]] = {}
    for member in sorted(own for own in results if not results[own].converged):
        kinds.setdefault(results[member].status, []).append(member)
    if not kinds:
        return "every member converged"
    reasons = (
        f"{_named(own)}{'. The first' * (len(own) > 1)}: {results[own[0]].message}"
        for own in kinds.values()
    )
    failed = sum(map(len, kinds.values()))
    return f"{failed:,} of {count:,} members did not converge. {'. '.join(reasons)}"


def _notices(results: Mapping[int, Result]) -> tuple[str, ...]:
    """Notices that differ only in their figures are given once."""
    kinds: dict[str, tuple[str, list[int]]] = {}
    for member in sorted(results):
        for notice in results[member].notices:
            kinds.setdefault(re.sub(r"[-+.\d]", "", notice), (notice, []))[1].append(member)
    return tuple(f"{_named(own)}: {notice}" for notice, own in kinds.values())


def _named(members: list[int]) -> str:
    more = f" and {len(members) - _MOST_NAMED:,} more" * (len(members) > _MOST_NAMED)
    return f"Member{'s' * (len(members) > 1)} {', '.join(map(str, members[:_MOST_NAMED]))}{more}"
