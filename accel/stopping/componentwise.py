"""Judging each unknown by its own size, so that large ones cannot hide small ones in the norm."""

import math
import sys

import numpy as np

from accel.method.interface import Point, Saved
from accel.method.probing import Probing
from accel.spaces import Array, Mask, Space
from accel.states.problem import FlatProblem
from accel.stopping.limits import Limits
from accel.stopping.probes import response, vanishing
from accel.system.mpi import anywhere, largest

_SLACK = 100  # An entry may be this much less converged than the norm.
NOISY_ULPS = 64  # The rounding error of a long sum, in units in the last place
# Evaluations in which an entry may show its size
SEEDING = 4  # test_a_small_entry_that_appears_late_is_judged_by_its_own_size
# Of an entry over its first value, and over the largest entry
_MOST_GROWTH, _TAIL = 1e6, 1e-3  # test_zeros_and_far_tails_cost_at_most_a_few_more_evaluations
_SHRUNK = 1e-2  # test_an_entry_that_has_nearly_died_out_grows_back
# Rounding may hide an entry's noise from one probe.
_MOST_ROUNDS = 4  # test_a_jump_to_a_repelling_zero_is_undone_by_the_plain_iteration
_WIDEST_RANGE = 1e-100  # Of the sizes, as their squares become weights


def entry_shares(limits: Limits, precisions: Array | float) -> Array | float:
    """Return the share of its size within which each entry's residual must be."""
    least = NOISY_ULPS * precisions
    return (max if isinstance(least, float) else np.maximum)(_SLACK * limits.rtol, least)


class ComponentwiseTest(Saved):
    """The size of each entry, by which its residual is judged.

    That is its value, or its first value if it tends to zero. It is more if the other entries'
    errors move it by more. Two kinds of entry have no size of their own, and are left to
    the norm: the far tail of a profile, which appears late or grows a millionfold, and a zero by
    symmetry, which is only the rounding of larger terms.
    """

    saved = ("seeds", "seen", "rounds", "floors")

    def __init__(self, problem: FlatProblem, limits: Limits) -> None:
        self._layout, self._space, self._atol = problem.layout, problem.space, limits.atol
        self._share = entry_shares(limits, problem.layout.precisions)
        self._start = problem.x0
        self.seeds: Array | None = None
        self.seen = self.rounds = 0
        self.floors: Array | None = None  # The least size of each, once some entry has lagged

    def observe(self, point: Point) -> None:
        """Note the first value of each entry that started at zero, until `seen` is `SEEDING`."""
        seeds = self._start if self.seeds is None else self.seeds
        if np.count_nonzero(seeds) == len(seeds):
            self.seeds, self.seen = seeds, SEEDING
        else:
            self.seeds, self.seen = np.where(seeds, seeds, point.gx), self.seen + 1

    def all_settled(self, point: Point) -> bool:
        """Tell cheaply that every entry has converged by its own value, so that none can lag."""
        return not anywhere(self._space.comm, np.abs(point.w) > self._share * np.abs(point.x))

    def lag(self, point: Point) -> Probing[float]:
        """Return the largest ratio of an entry's residual to what it is allowed."""
        floors = self._first_floors(point) if self.floors is None else self.floors
        ratios, are_old = self._ratios(point, floors), self.floors is not None
        if largest(self._space.comm, ratios) > 1 and self.rounds < _MOST_ROUNDS:
            self.rounds += 1
            self.floors = floors
            ratios = yield from self._excuse_zeros(point, floors, ratios > 1)
            if largest(self._space.comm, ratios) > 1:
                ratios = yield from self._excuse_followers(point, floors, ratios > 1)
        if are_old and largest(self._space.comm, ratios) <= 1:
            ratios = yield from self._renew_floors(point, floors)
        return largest(self._space.comm, ratios)

    def describe(self, point: Point) -> str:
        """Name this rank's entry that lags most."""
        assert self.floors is not None
        if self._space.comm is not None:
            return "the residual's norm is small, but some small unknowns have not converged"
        index = int(self._ratios(point, self.floors).argmax())
        return (
            f"the residual's norm is small, but {self._layout.locate(index)} = "
            f"{point.x[index]:.3g} still changes by {point.w[index]:.3g}; "
            "give atol if that is negligible"
        )

    def weights(self, x: Array) -> Array:
        """Return the weights of a norm in which every entry counts alike."""
        assert self.floors is not None
        sizes = np.maximum(np.abs(x), self.floors)
        top = largest(self._space.comm, np.abs(x))
        return np.asarray(np.clip(sizes / top, _WIDEST_RANGE, 1) ** -2.0)

    def _first_floors(self, point: Point) -> Array:
        assert self.seeds is not None
        sizes, seeds = np.abs(point.x), np.abs(self.seeds)
        top = largest(self._space.comm, sizes)
        tail = (sizes >= _MOST_GROWTH * seeds) & (sizes < _TAIL * top)
        return np.where(tail, np.inf, 0.0)

    def _excuse_zeros(self, point: Point, floors: Array, lagging: Mask) -> Probing[Array]:
        """Judge an entry whose limit is zero by its first value."""
        assert self.seeds is not None
        seeds = np.abs(self.seeds)
        # No norm sees an entry beyond the widest range, so nothing brings it nearer to zero.
        is_unseen = np.abs(point.x) < _WIDEST_RANGE * largest(self._space.comm, np.abs(point.x))
        shrunk = lagging & ((np.abs(point.x) < _SHRUNK * seeds) | is_unseen)
        if anywhere(self._space.comm, shrunk):
            zeros = yield from vanishing(point, shrunk, self._layout.precision)
            floors[zeros] = np.where(is_unseen, np.inf, seeds)[zeros]
        return self._ratios(point, floors)

    def _excuse_followers(self, point: Point, floors: Array, lagging: Mask) -> Probing[Array]:
        """Allow each entry the error that the others' errors may cause in it."""
        share = min(float(np.max(self._share)), 1.0)
        moved = yield from response(point, lagging, share, self.rounds)
        np.maximum(floors, moved / share, out=floors)
        floors[moved > math.sqrt(share) * np.maximum(np.abs(point.x), np.abs(point.gx))] = np.inf
        return self._ratios(point, floors)

    def _renew_floors(self, point: Point, floors: Array) -> Probing[Array]:
        """Measure again what the others do to an entry that has shrunk, as that may have too."""
        assert self.seeds is not None
        sizes, share = np.abs(point.x), min(float(np.max(self._share)), 1.0)
        excused = (np.abs(point.w) > self._share * sizes + self._atol) & (sizes < _SHRUNK * floors)
        excused &= (floors < np.inf) & (floors != np.abs(self.seeds))
        if anywhere(self._space.comm, excused):
            anew = (yield from response(point, excused, share, self.rounds)) / share
            has_fallen = excused & (anew > 0) & (anew < _SHRUNK * floors)
            floors[has_fallen] = anew[has_fallen]
        return self._ratios(point, floors)

    def _ratios(self, point: Point, floors: Array) -> Array:
        allowed = np.maximum(np.abs(point.x), floors)
        allowed *= self._share
        allowed += self._atol + sys.float_info.min
        # An entry that g sets to zero has no error but x's, which the norm has judged.
        allowed[point.gx == 0] = np.inf
        with np.errstate(all="ignore"):
            return np.asarray(np.abs(point.w) / allowed)


def within_rounding(point: Point, space: Space, precisions: Array | float) -> bool:
    """Tell whether each entry of the residual is lost in the rounding of its own unknown."""
    return not anywhere(space.comm, np.abs(point.w) > NOISY_ULPS * precisions * np.abs(point.x))
