"""The safeguards of `Auto`. Their constants were chosen on the tuning maps of the benchmark."""

import math
from collections.abc import Iterator

from accel.accelerators.base import Context, Point, Saved
from accel.accelerators.history import History
from accel.accelerators.picard import plain_step
from accel.accelerators.search import minimiser
from accel.spaces import Array

_LEAST_DAMPING = 1e-8
P = dict(grow=100, keep=1, radius=3, shrink=2, expand=10, pat=20, patg=1.5, sine=0.01, period=3, pstart=10, sig=0.5, msine=0.01, far=1, mperiod=1, mpstart=10, mkeep=1,prog=.99,tol=1.0,plain=0, mdepth=20, over=1)


class Safeguard(Saved):
    """Decides when `Auto` extrapolates, and how far. This one has no objections."""

    saved: tuple[str, ...] = ("damping", "steps")  # type: ignore[misc]

    def __init__(self, context: Context) -> None:
        self._context = context
        self.damping, self.steps = 1.0, 0
        self.least_sine = P["msine"]

    def rejects(self, point: Point, history: History) -> bool:
        """Tell whether to undo the extrapolation that led to `point`."""
        return False

    def observe(self, history: History, sigma: float | None, extrapolated: bool) -> Iterator[str]:
        """Learn from the point just added to the history."""
        self.steps += 1
        return iter(())

    def wants_mixing(self, history: History) -> bool:
        """Tell whether to extrapolate at this step."""
        return True

    def vet(self, point: Point, x: Array, history: History, events: list[str]) -> Array | None:
        """Return the point to take for the Anderson point x, or None for a plain step."""
        return x

    def plain(self, point: Point) -> Array:
        """Return the plain step."""
        return plain_step(point, self.damping)

    def setback(self, history: History) -> None:
        """Learn that the last step is being undone."""
        history.keep(P["keep"])

    def shorten(self) -> bool:
        """Shorten plain steps, as g failed after one. Tell whether that is still worth trying."""
        self.damping /= 4
        return self.damping > _LEAST_DAMPING


class SlopeGuard(Safeguard):
    """Goes to the least merit on the line from g(x) through the Anderson point."""

    def observe(self, history: History, sigma: float | None, extrapolated: bool) -> Iterator[str]:
        self.steps += 1
        if self.steps == 2:  # The start may violate a constraint that every value of g obeys.
            history.keep(0)
        history.keep(P["mdepth"])
        if P["over"]!=1: self.damping = P["over"] if self.steps>2 else 1
        return iter(())

    def wants_mixing(self, history: History) -> bool:
        return len(history.live) < P["mpstart"] or self.steps % P["mperiod"] == 0

    def vet(self, point: Point, x: Array, history: History, events: list[str]) -> Array | None:
        assert self._context.slope is not None
        direction = x - point.gx
        slope = self._context.slope(point.gx, direction)
        low = 0.0, slope(0.0)
        if not low[1] < 0:
            history.keep(P["mkeep"])
            events.append("took a plain step and kept one column: the merit rises at once")
            return None
        t = 1.0
        while (value := slope(t)) < 0:
            if t >= P["far"]:
                return point.gx + t * direction
            low, t = (t, value), 2 * t
        t = minimiser(slope, low, (t, value))
        if t < 1:
            events.append(f"shortened the extrapolation to {t:.2g}: the merit is least there")
        return point.gx + t * direction


class MeritGuard(Safeguard):
    """Halves the way from g(x) to the Anderson point until the merit is no worse than at g(x)."""

    def vet(self, point: Point, x: Array, history: History, events: list[str]) -> Array | None:
        merit = self._context.merit
        assert merit is not None
        plain = merit(point.gx)
        allowed = plain + 100 * self._context.precision * abs(plain)
        for halvings in range(5):
            if merit(x) <= allowed:
                if halvings:
                    events.append(f"halved the extrapolation {halvings} time(s): the merit rose")
                return x
            x = (x + point.gx) / 2
        history.keep(1)
        events.append("took a plain step and kept one column: the merit rises")
        return None


class ResidualGuard(Safeguard):
    """Judges by residuals alone."""

    saved = (*Safeguard.saved, "radius", "length", "contracting", "best", "waited", "patience")

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.least_sine = P["sine"]
        self.radius, self.length = P["radius"], 0.0  # Of the extrapolation, in units of ‖w‖
        self.contracting = True  # Whether the last plain step kept the residual from growing
        self.best, self.waited, self.patience = math.inf, 0, P["pat"]
        self.pause = 0

    def rejects(self, point: Point, history: History) -> bool:
        return point.norm > P["grow"] * history.norms[0]

    def observe(self, history: History, sigma: float | None, extrapolated: bool) -> Iterator[str]:
        self.steps += 1
        norm = history.norms[0]
        if extrapolated and self.length >= self.radius:
            self.radius *= P["expand"]
        if not extrapolated and len(history.norms) > 1:
            self.contracting = norm <= P["tol"] * history.norms[1]
            if P["sig"] and sigma is not None and sigma * self.damping > 2:
                self.damping = P["sig"] / sigma
                yield f"damped by {self.damping:.2g}: the plain step overshoots"
        self.waited += 1
        if norm < P["prog"] * self.best:
            self.best, self.waited = norm, 0
        if self.waited > self.patience:
            yield f"restarted: no progress in {self.waited} steps"
            history.keep(0)
            self.pause = P["plain"] * self.patience
            self.best, self.waited, self.patience = norm, 0, P["patg"] * self.patience

    def wants_mixing(self, history: History) -> bool:
        self.pause -= 1
        if not self.contracting: return True
        if self.pause >= 0: return False
        return len(history.live) < P["pstart"] or self.steps % P["period"] == 0

    def vet(self, point: Point, x: Array, history: History, events: list[str]) -> Array | None:
        space = self._context.space
        if self.contracting and space.inner(x - point.x, point.w / point.norm) < 0:
            events.append("took a plain step: the extrapolation points backwards")
            return None
        x -= point.gx
        self.length = space.norm(x) / point.norm
        if self.length > self.radius:
            events.append("shortened the extrapolation to the trust radius")
            x *= self.radius / self.length
            self.length = self.radius
        x += point.gx
        return x

    def setback(self, history: History) -> None:
        super().setback(history)
        self.radius = max(self.length / P["shrink"], 1.0)
