"""The safeguards of `Auto`, which reject or shorten a step: line searches and a trust region."""

from typing import ClassVar

from accel.history.least_squares import History
from accel.method.interface import Context, Point, Saved, plain_step
from accel.method.line_search import line_minimum
from accel.spaces import Array, distance

# These constants were chosen on the tuning maps of the benchmark. A test that is named beside one
# fails without its rule.
_LEAST_DAMPING = 1e-8  # test_a_plain_step_out_of_the_domain_is_shortened
_MAX_HALVINGS = 4  # test_the_likelihood_never_falls_and_the_maximum_is_found
# A step to the minimum of a quadratic upper bound of the merit still descends at twice the length.
_MAX_RELAXATION = 2.0

_MAX_JUMP = 10.0  # test_a_step_into_a_steep_wall_is_undone
FIRST_RADIUS, RADIUS_GROWTH = 2.0, 30.0  # test_no_step_leaps_over_a_basin
STANDSTILL = 1e-3  # test_a_turning_map_is_solved_without_going_round
_MILD_DAMPING = 0.1  # test_the_default_is_never_silently_wrong_at_an_isolated_point
# With this many columns, mixing at every third step gains more than mixing at each.
_LONG_HISTORY, _PERIOD = 10, 3  # test_evaluations_stay_low
# A gain this good does not wait for its turn. If it is not met, all but fresh columns go.
_PROMISING, _FRESH = 0.1, 3  # test_evaluations_stay_low

SHORTENED = "shortened the extrapolation to the trust radius"


class Safeguard(Saved):
    """Decides when `Auto` extrapolates, and how far. This one has no objections."""

    saved: ClassVar[tuple[str, ...]] = ("damping", "steps")

    def __init__(self, context: Context) -> None:
        self._context = context
        self.damping, self.steps = 1.0, 0
        self.gain = 1.0  # What the last extrapolation promised
        self.share = 1.0  # Of the extrapolation, that `vet` last kept

    def rejects(self, point: Point, history: History) -> bool:
        """Tell whether to undo the extrapolation that led to `point`."""
        return False

    def observe(self, history: History, extrapolated: bool, events: list[str]) -> None:
        """Learn from the point just added to the history."""
        self.steps += 1

    def damp(self, sigma: float, events: list[str]) -> None:
        """Learn that a plain step went too far, and changed the residual by σ times its length."""

    def excuse(self) -> None:
        """Learn that the run is leaving a saddle, so that a growing residual is no overshoot."""

    def wants_mixing(self, history: History, gain: float) -> bool:
        """Tell whether to extrapolate at this step."""
        self.gain = gain
        return True

    def mixing_damping(self, history: History) -> float:
        """Return the β of an extrapolation."""
        return self.damping

    def vet(self, point: Point, x: Array, history: History, events: list[str]) -> Array | None:
        """Return the point to take for the Anderson point x, or None for a plain step."""
        return x

    def plain(self, point: Point) -> Array:
        """Return the plain step."""
        return plain_step(point, self.damping)

    def setback(self, history: History) -> None:
        """Learn that the last step is being undone."""
        history.keep(1)

    def shorten(self) -> bool:
        """Shorten plain steps, as g failed after one. Tell whether that is still worth trying."""
        self.damping /= 4
        return self.damping > _LEAST_DAMPING


class SlopeGuard(Safeguard):
    """Finds the least merit along the plain step, and from there towards the Anderson point."""

    def observe(self, history: History, extrapolated: bool, events: list[str]) -> None:
        self.steps += 1
        # The start may violate a constraint that every value of g obeys, so it is not used.
        if self.steps == 2:
            history.keep(0)
        if self.steps > 1:
            point = history.newest()
            self.damping = self._search(point.x, point.w, _MAX_RELAXATION) or 1.0

    def vet(self, point: Point, x: Array, history: History, events: list[str]) -> Array | None:
        base = self.plain(point)
        x -= base
        t = self._search(base, x, 1.0)
        if not t:
            history.keep(_FRESH)
            events.append("took a plain step and dropped old columns: the merit rises at once")
            return None
        if t < 1:
            events.append(f"shortened the extrapolation to {t:.2g}: the merit is least there")
        x *= t
        x += base
        return x

    def _search(self, x: Array, direction: Array, longest: float) -> float:
        assert self._context.slope is not None
        return line_minimum(self._context.slope(x, direction), longest)


class MeritGuard(Safeguard):
    """Halves the way from g(x) to the Anderson point until the merit is no worse than at g(x)."""

    def vet(self, point: Point, x: Array, history: History, events: list[str]) -> Array | None:
        merit = self._context.merit
        assert merit is not None
        plain = merit(point.gx)
        allowed = plain + 100 * self._context.precision * abs(plain)
        for halvings in range(_MAX_HALVINGS + 1):
            if merit(x) <= allowed:
                self.share = 2.0**-halvings
                if halvings:
                    events.append(f"halved the extrapolation {halvings} time(s): the merit rose")
                return x
            x += point.gx
            x /= 2
        history.keep(1)
        events.append("took a plain step and dropped old columns: the merit rises")
        return None


class ResidualGuard(Safeguard):
    """Judges by residuals alone: a trust region, and damping of plain steps that overshoot."""

    saved = (*Safeguard.saved, "radius", "length", "gain")

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.radius, self.length = FIRST_RADIUS, 0.0  # Of an extrapolation, in units of ‖w‖

    def rejects(self, point: Point, history: History) -> bool:
        return point.norm > _MAX_JUMP * history.norms[0]

    def observe(self, history: History, extrapolated: bool, events: list[str]) -> None:
        self.steps += 1
        norm = history.norms[0]
        if extrapolated and self.length >= self.radius:
            self.radius *= RADIUS_GROWTH
        if extrapolated and self.gain < _PROMISING and norm > history.norms[1] / 2:
            if history.count > _FRESH:
                events.append("dropped old columns: they promised far more than the step gave")
            history.keep(_FRESH)

    def damp(self, sigma: float, events: list[str]) -> None:
        # test_awkward_maps_converge_and_repel_as_their_derivative_says
        if sigma * self.damping > 2:
            self.damping = max(1 / sigma, _LEAST_DAMPING)
            events.append(f"damped by {self.damping:.2g}: the plain step overshoots")

    def excuse(self) -> None:  # test_damping_is_lifted_while_a_mode_grows
        self.damping = min(1.0, 2 * self.damping)

    def wants_mixing(self, history: History, gain: float) -> bool:
        due = len(history.live) < _LONG_HISTORY or self.steps % _PERIOD == 0
        self.gain = gain
        return due or gain < _PROMISING

    def mixing_damping(self, history: History) -> float:
        # A short history has already taken out the few modes that overshoot.
        mild = self.damping > _MILD_DAMPING and len(history.live) < _LONG_HISTORY
        return 1.0 if mild else self.damping

    def vet(self, point: Point, x: Array, history: History, events: list[str]) -> Array | None:
        length = distance(self._context.space, x, point.gx) / point.norm
        if abs(length - 1) < STANDSTILL:
            onward = self._context.space.norm(x - point.gx + point.w) / point.norm
            if onward < STANDSTILL * self.damping:
                events.append("took a plain step: the extrapolation leads back to the same point")
                return None
        self.length, self.share = min(length, self.radius), 1.0
        if length > self.radius:
            events.append(SHORTENED)
            self.share = self.radius / length
            x -= point.gx
            x *= self.share
            x += point.gx
        return x

    def setback(self, history: History) -> None:
        super().setback(history)
        self.radius = max(self.length / 2, 1.0)
