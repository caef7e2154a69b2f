"""Keeping positive the entries that the plain iteration keeps positive, such as variances."""

import math

import numpy as np

from accel.kernels import passes
from accel.method.interface import Context, Point, Saved
from accel.spaces import Array, Mask
from accel.system.mpi import anywhere, largest

# An entry that would turn negative keeps at most this share of its value.
KEPT = 0.1  # test_entries_that_the_plain_loop_keeps_positive_stay_so


class Positivity(Saved):
    """Watches which entries were not negative at the start, and positive in every value of g."""

    saved = ("positive", "least_total")

    def __init__(self, context: Context) -> None:
        self._space, self._precision, self._active = context.space, context.precision, context.signs
        self.positive: Mask | None = None
        self.least_total = 0.0  # That g may conserve; infinite if it is known to conserve none

    def observe(self, point: Point) -> None:
        """Release the entries that g has not kept positive."""
        if not self._active:
            return
        if self.positive is None:
            # A start at zero says nothing of an entry, unless the map keeps all such from falling.
            zero = point.x == 0
            signed = anywhere(self._space.comm, zero & (point.gx < 0))
            self.positive = point.x > 0 if signed else point.x >= 0
            shifts = all(anywhere(self._space.comm, way) for way in (point.w > 0, point.w < 0))
            self.least_total = self._least_total(point) if shifts else math.inf
        self.positive = passes.positive_among(self.positive, point.gx)

    def shorten(self, point: Point, plain: Array, x: Array) -> float:
        """Move x towards the plain step until it is positive. Return the share of the way kept.

        The whole step is shortened, since clipping entries would change a total that g conserves.
        Entries are clipped only if there is no such total, or if they are lost in its rounding.
        """
        if self.positive is None:
            return 1.0
        least = math.sqrt(self._precision)  # One that would nearly vanish may do so, down to this.
        if not anywhere(self._space.comm, passes.count_below(self.positive, x, least, plain) > 0):
            return 1.0
        low = np.flatnonzero(self.positive & (x < least * plain))
        before, after = plain[low], x[low]
        floors = np.clip(np.abs(after), least * before, KEPT * before)
        self.least_total = max(self.least_total, self._least_total(point))
        negligible = floors - after < self._precision * self.least_total
        cuts = np.where(negligible, 0.0, (floors - after) / (before - after))
        share = 1 - largest(self._space.comm, cuts)
        if share < 1:
            x -= plain
            x *= share
            x += plain
        x[low] = np.maximum(x[low], floors)
        return share

    def _least_total(self, point: Point) -> float:
        """A total that this step shifts holds an entry that falls and one that rises.

        So the least of each bounds it from below, whatever the units of other entries are.
        """
        assert self.positive is not None
        kept, comm = self.positive & (point.gx > 0), self._space.comm
        ends = point.x[kept & (point.w < 0)], point.gx[kept & (point.w > 0)]
        return max(1 / (largest(comm, 1 / sizes) or math.inf) for sizes in ends)

    def keep(self, base: Array, x: Array) -> Array:
        """Return x, but with the entries of `base` where x is not positive and should be."""
        return x if self.positive is None else np.where(self.positive & (x <= 0), base, x)
