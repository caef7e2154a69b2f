"""One round of many small, separate iterations, which `batch/quick.py` explains.

Each member has a row of `records`: the numbers named in `_Record`, its last accepted x and w, and
the rows of E and of F, newest first. All are zeros at first.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from accel.kernels import Array, Mask, kernel

GOES_ON, CONVERGED, IN_DOUBT = range(3)
HEAD, RESIDUAL = 10, 1  # The numbers before the vectors in a record, and the place of ‖w‖


class Rules(NamedTuple):
    """The thresholds, in the order in which the compiled twin reads them."""

    atol: float
    rtol: float
    most_first: float  # Lengths of x, that the first residual may count as
    rounding: float  # A residual over the length of x that is rounding,
    noise: float  # and one that is so
    wait: float  # after this many steps with no progress
    nothing: float  # The share of its start at which an entry is zero
    patience: float
    least_sine: float
    first_radius: float
    radius_growth: float
    slow_growth: float  # A lone unknown that grows by less in a step is followed in strides.
    kept: float  # The most that a positive entry keeps if it would turn negative,
    least_kept: float  # and the least. Infinite if signs mean nothing.
    few: float  # Unknowns, for which g′ is measured at the answer
    difference: float  # The relative length of a difference
    squarings: float
    small: float  # The share of its start below which an entry has all but vanished
    lost: float  # A first residual over the length of x, at which x may have run away
    most_error: float  # Over the way from the start
    drift: float  # A residual over the length of x, with which even a start is checked


def record_size(size: int, depth: int) -> int:
    """Return the length of a member's row."""
    return HEAD + 2 * size * (1 + depth)


class _Record:
    """Some members' rows, by name. `save` writes them back."""

    def __init__(self, records: Array, members: NDArray[np.intp], size: int) -> None:
        self._records, self.members, self.rows = records, members, records[members]
        (self.first, self.norm, self.radius, self.reach, self.level, self.waited, self.slope,
         self.grows, self.has_decayed, self.probe) = self.rows[:, :HEAD].T  # fmt: skip
        vectors = self.rows[:, HEAD:].reshape(len(members), (records.shape[1] - HEAD) // size, size)
        self.x, self.w = vectors[:, 0], vectors[:, 1]
        self.steps, self.changes = np.split(vectors[:, 2:], 2, axis=1)

    def save(self) -> None:
        self._records[self.members] = self.rows


@kernel
def stride(
    records: Array, points: Array, starts: Array, members: NDArray[np.intp], values: Array,
    shares: Array, numbers: Array,
) -> NDArray[np.int8]:  # fmt: skip
    """Take g at the members' `points`, put their next points there, and return how each fares.

    An entry's residual must be within its `shares` of its size. `numbers` are the `Rules`.
    """
    rules, size = Rules(*numbers), points.shape[1]
    x, outcomes = points[members], np.zeros(len(members), np.int8)
    w = values - x
    norm, old = _norms(w), _Record(records, members, size)
    is_sound = np.isfinite(norm) & ((norm > 1e-140) | ~w.any(axis=1))
    is_probe = old.probe > 0
    has_met = is_sound & ~is_probe & _meets(old, x, w, starts[members], shares, rules)
    is_undone = ~is_probe & ~has_met & (old.reach > 0) & ~(norm <= old.norm * (1 + 3 * old.grows))
    goes_on = is_sound & ~(is_probe | has_met | is_undone)
    outcomes[:] = IN_DOUBT
    groups = (is_probe, _probed), (has_met, _arrived), (is_undone, _undone), (goes_on, _stepped)
    for chosen, handle in groups:
        if chosen.any():
            own = _Record(records, members[chosen], size)
            points[own.members], outcomes[chosen] = handle(
                own, x[chosen], values[chosen], starts[own.members], rules
            )
            own.save()
    return outcomes


def _norms(rows: Array) -> Array:
    return np.asarray(np.sqrt(np.vecdot(rows, rows)))


def _meets(own: _Record, x: Array, w: Array, start: Array, shares: Array, rules: Rules) -> Mask:
    norm, length = _norms(w), _norms(x)
    first = np.minimum(np.where(own.first > 0, own.first, norm), rules.most_first * length)
    rounding = np.where(own.waited >= rules.wait, rules.noise, rules.rounding) * length
    is_zero = np.maximum(np.abs(x), np.abs(w)) <= rules.nothing * np.abs(start)
    is_settled = (np.abs(w) <= shares * np.abs(x) + rules.atol) | (w == -x) | is_zero
    is_small = norm <= np.maximum(rules.atol + rules.rtol * first, rounding)
    return np.asarray((is_small | is_zero.all(axis=1)) & is_settled.all(axis=1))


def _arrived(own: _Record, x: Array, gx: Array, start: Array, rules: Rules) -> tuple[Array, Any]:
    """Begin to measure g′, or for more unknowns look for what would call for that."""
    step, change = (x - own.x)[:, 0], (gx - x - own.w)[:, 0]
    own.x[:], own.w[:], own.norm[:] = x, gx - x, _norms(gx - x)
    is_checked = (own.first > 0) | ((own.norm > 0) & (own.norm <= rules.drift * _norms(x)))
    if x.shape[1] <= rules.few:
        # Of a single unknown the last step has shown the slope, unless g is flat from here on.
        is_shown = (x.shape[1] == 1) & (own.norm > 0) & (change * step < -rules.small * step * step)
        is_shown &= np.abs(change) > rules.noise * np.abs(x[:, 0])
        own.probe[:] = is_checked & ~is_shown
        return _next_probe(own, start, rules), np.where(own.probe, GOES_ON, CONVERGED)
    has_vanished = (np.abs(x) < rules.small * np.abs(start)).any(axis=1)
    grown = np.where(np.abs(x) > 100 * np.abs(start), x, 0)
    error = np.maximum(own.norm - 100 * rules.atol * own.slope, rules.rounding * _norms(x))
    is_far = error > rules.most_error * own.slope * _norms(x - start)
    is_odd = has_vanished | is_far | (own.grows > 0) | (rules.lost * _norms(grown) > own.first)
    return x, np.where(is_checked & is_odd, IN_DOUBT, CONVERGED)


def _units(x: Array, start: Array, rules: Rules) -> Array:
    units = np.maximum(np.abs(x), rules.small * np.abs(start))
    spare = rules.small * units.max(axis=1, keepdims=True)
    return np.where(units > 0, units, np.where(spare > 0, spare, 1.0))


def _next_probe(own: _Record, start: Array, rules: Rules) -> Array:
    """Return x with entry `probe` − 1 moved away from zero, or x itself if there is none."""
    is_moved = np.arange(1, start.shape[1] + 1) == own.probe[:, None]
    outward = np.where(own.x < 0, -rules.difference, rules.difference)
    return np.asarray(own.x + is_moved * outward * _units(own.x, start, rules))


def _probed(own: _Record, x: Array, gx: Array, start: Array, rules: Rules) -> tuple[Array, Any]:
    """Enter a column of g′. After the last, some power of g′ must be a contraction."""
    (count, size), units = x.shape, _units(own.x, start, rules)
    place = np.arange(count), own.probe.astype(int) - 1
    own.changes[place] = (gx - own.x - own.w) / units * (units / (x - own.x))[place][:, None]
    own.probe += 1
    last = np.flatnonzero(own.probe > size)
    outcomes, power = np.where(own.probe > size, IN_DOUBT, GOES_ON), own.changes[last]
    if size == 1:  # It has no other direction in which to leave.
        power = np.where(np.isfinite(power) & (power < 0), 0, power)
    for _ in range(int(rules.squarings) + 1):
        contracts = np.abs(power).sum(axis=2).max(axis=1) < 0.5
        outcomes[last[contracts]] = CONVERGED
        last, power = last[~contracts], power[~contracts] @ power[~contracts]
    return _next_probe(own, start, rules), outcomes


def _undone(own: _Record, x: Array, gx: Array, start: Array, rules: Rules) -> tuple[Array, Any]:
    """Go back, and take a plain step."""
    own.radius[:], own.reach[:] = np.maximum(own.reach / rules.radius_growth, 1), 0
    own.steps[:] = own.changes[:] = 0
    own.waited += 1
    return own.x + own.w, np.where(
        (own.waited > rules.patience) | (own.grows > 0), IN_DOUBT, GOES_ON
    )


def _stepped(own: _Record, x: Array, gx: Array, start: Array, rules: Rules) -> tuple[Array, Any]:
    """Accept the point, and take Anderson's step, or one along the path if a mode grows."""
    _accept(own, x, gx - x, rules)
    basis, images = _orthonormal(own.steps, own.changes, rules.least_sine)
    ritz = np.nan_to_num(basis @ images.swapaxes(1, 2))
    rates = (ritz[:, 0] if ritz.shape[1] == 1 else np.linalg.eigvals(ritz)).real
    rate, is_alone = np.maximum(rates.max(axis=1), 0), x.shape[1] == 1
    own.grows[:] = grows = rate > 0
    if is_alone:  # Growth after decay shows humps, and a root between two may be missed.
        own.waited[(own.has_decayed > 0) & grows] = np.inf
    own.has_decayed[~grows & (own.slope < np.inf)] = 1
    # An implicit Euler step, for the time in which the mode doubles
    shifted = own.changes - 2 * rate[:, None, None] * own.steps
    basis, values = _orthonormal(shifted, own.steps + own.changes, rules.least_sine)
    step = -(np.vecdot(basis, own.w[:, None])[:, None] @ values)[:, 0]
    length = _norms(step) / own.norm
    # Among several modes it would distort the race between them, and end in another basin.
    is_plain = (rate > rules.slow_growth * is_alone) | ~np.isfinite(length)
    step[is_plain], length[is_plain] = 0, 0
    share = np.minimum(own.radius / length, 1)
    step *= share[:, None]
    is_low = (x > 0) & (gx > 0) & (gx + step < rules.least_kept * gx) & (rules.least_kept < 1)
    floors = np.clip(np.abs(gx + step), rules.least_kept * gx, rules.kept * gx)
    cut = np.where(is_low, (floors - gx) / step, 1).min(axis=1)
    own.reach[:] = np.minimum(length, own.radius) * cut
    return gx + cut[:, None] * step, np.where(own.waited > rules.patience, IN_DOUBT, GOES_ON)


def _accept(own: _Record, x: Array, w: Array, rules: Rules) -> None:
    norm, is_first = _norms(w), own.first == 0
    for rows, new, old in ((own.steps, x, own.x), (own.changes, w, own.w)):
        rows[:, 1:] = rows[:, :-1].copy()
        rows[:, 0] = np.where(is_first[:, None], 0, new - old)
    slope = np.fmin(own.slope, _norms(own.changes[:, 0]) / _norms(own.steps[:, 0]))
    is_cut = own.reach >= own.radius
    own.radius *= np.where(is_cut, rules.radius_growth, 1)
    own.radius[is_first], own.first[is_first] = rules.first_radius, norm[is_first]
    is_met = own.level <= rules.atol + rules.rtol * own.first  # Then only small entries lag.
    has_halved = is_first | ((norm <= own.level / 2) & ~is_met)
    own.level[has_halved] = norm[has_halved]
    own.waited[:] = np.where(
        has_halved, 0, own.waited + np.where((own.grows > 0) | is_cut, 0.25, 1)
    )
    own.x[:], own.w[:], own.norm[:], own.slope[:] = x, w, norm, np.where(is_first, np.inf, slope)


def _orthonormal(rows: Array, others: Array, least_sine: float) -> tuple[Array, Array]:
    """Gram–Schmidt on each member's rows, and the same sums of `others`. A narrow row gives 0."""
    rows, others, least = rows.copy(), others.copy(), least_sine * _norms(rows)
    for j in range(rows.shape[1]):
        length = _norms(rows[:, j])
        scale = np.where(length > least[:, j], 1 / length, 0)[:, None]
        rows[:, j] *= scale
        others[:, j] *= scale
        overlaps = np.vecdot(rows[:, j + 1 :], rows[:, j, None])[..., None]
        rows[:, j + 1 :] -= overlaps * rows[:, j, None]
        others[:, j + 1 :] -= overlaps * others[:, j, None]
    return rows, others
