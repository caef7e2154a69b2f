"""Points below the yield stress that the rest of a curve shows: start-up, creep or slip.

No law with a yield stress can meet them. Left in, they drag that stress towards zero, or hand the
fit to Carreau's law, and a line then restarts at no pressure.
"""

import contextlib
import dataclasses
import itertools
import math

import numpy as np
from scipy import special

from accel.toolkit import Array
from accel_flow.case.rheometer.fitting import Fit, mimics_yield, misfit, ranked
from accel_flow.case.rheometer.ramps import means, same_rates
from accel_flow.case.rheometer.survey import Curve
from accel_flow.case.rheometer.unsteady import far_below
from accel_flow.model.rheology import LAWS, Carreau, stresses, yield_stress

_APART, _SPOILT, _SURE = math.log(1.1), 2.0, 4.0  # Of stresses, of rms errors, and in deviations
_CHANCE = 1e-3  # That noise alone puts a point so far under
_LEAST_RATES = 5  # Above the yield stress
_FLAT = 0.2  # The steepest d ln τ / d ln γ̇ at which a curve can be said to level off
_LEAST_RANGE = 10.0  # Of the rates over which it does
_INDICES = np.geomspace(0.1, 2, 60)
_LEAST_ERROR = 2e-3  # No more is asked of a law than this.


def with_fits(
    curve: Curve, name: str | None = None, all_points: bool = False
) -> tuple[Curve, list[Fit]]:
    """Return the curve as it was fitted, with any further notice, and the `ranked` fits."""
    may_yield = not name or "yield_stress" in {own.name for own in dataclasses.fields(LAWS[name])}
    if may_yield and not all_points:
        curve = _above_yield(curve)
    fits = ranked(curve, name)
    return curve.without([], *_on_low_rates(curve, fits[0], name)), fits


def _above_yield(curve: Curve) -> Curve:
    """Return the curve without its lowest rates, if they clearly fall under a yield stress.

    A curve that only bends, as a polymer's or a thickening one does, keeps its points.
    """
    if not (below := _suspects(curve)):
        return curve
    others = curve.without(below)
    try:
        fit, whole = ranked(others)[0], ranked(curve)[0]
    except ValueError:
        return curve
    is_apart = len(below) == 1 or below in far_below(curve.rates)
    lowest, stress = others.rates.min(), yield_stress(fit.law)
    is_polymer = isinstance(whole.law, Carreau) and (
        (not is_apart and whole.rms_error < _SPOILT * fit.rms_error)
        or not (mimics_yield(whole.law) or _spoils(whole, fit, others))
    )
    is_under = _is_under(fit, others, curve.stresses[below].min())
    if is_polymer or not is_under or not (is_apart or _falls_off_a_level(curve, below, fit)):
        return curve
    notice = (
        f"Left out {len(below)} point{'s' * (len(below) > 1)} below {lowest:.3g} 1/s, where the "
        f"stress falls to {curve.stresses[below].min():.3g} Pa though the higher rates show a "
        f"yield stress of {stress:.3g} Pa. That is usual for start-up, creep or slip. If it is "
        "steady flow, give --all-points, or all_points = true in [fluid]."
    )
    return curve.without(below, notice)


def _falls_off_a_level(curve: Curve, below: list[int], fit: Fit) -> bool:
    """Tell whether the points `below` fall from where the others level off, and to no new level."""
    x, y = np.log(curve.rates[below]), np.log(curve.stresses[below])
    lower, rates = x <= max(np.median(x), np.partition(x, 1)[1]), np.delete(curve.rates, below)
    variance, covariance = np.cov(x[lower], y[lower])[0]
    slope = np.diff(np.log(stresses(fit.law, rates.min() * np.exp([0, 0.1]))))[0] / 0.1
    is_wide = rates.max() > _LEAST_RANGE * rates.min()
    return bool(is_wide and slope < _FLAT and covariance >= _FLAT * variance)


def _suspects(curve: Curve) -> list[int]:
    """Return the lowest rates that are best left out of Herschel and Bulkley's law, if any.

    The criterion is Akaike's, with one point for each rate. Each that is left out, and lies under
    the law, has a variance of its own.
    """
    levels = same_rates(curve.rates)[::-1]
    if len(levels) <= _LEAST_RATES or curve.radius_ratio is not None:
        return []
    rates, values = means(curve.rates, levels), means(curve.stresses, levels)
    powers = (rates / rates.max()) ** _INDICES[:, None]
    yields, factors, squares = _fits_from_the_top(powers, values)

    def score(count: int) -> float:
        best = squares[:, count - 1].argmin(), count - 1
        variance = max(squares[best] / (count - 3), _LEAST_ERROR**2)
        law = yields[best] + factors[best] * powers[best[0], count:]
        if len(law) and (yields[best] <= 0 or (law <= values[count:]).any()):
            return math.inf
        own = np.maximum((1 - values[count:] / law) ** 2, variance)
        return float(count * math.log(variance) + (np.log(own) + 2).sum())

    count = min(range(len(levels), _LEAST_RATES - 1, -1), key=score)
    return sorted(itertools.chain(*levels[count:]))


def _fits_from_the_top(powers: Array, values: Array) -> tuple[Array, Array, Array]:
    """Fit a + b·power to the first one, two, … values, for each row of `powers`.

    Return a, b and the sum of the squared relative errors, by the normal equations.
    """
    u, v = np.broadcast_arrays(1 / values, powers / values)
    su, sv, uu, uv, vv = np.cumsum([u, v, u * u, u * v, v * v], axis=2)
    with np.errstate(all="ignore"):
        a, b = np.array([vv * su - uv * sv, uu * sv - uv * su]) / (uu * vv - uv**2)
        squares = np.arange(1, len(values) + 1) - a * su - b * sv
    return a, b, np.nan_to_num(squares, nan=np.inf, neginf=np.inf)


def _on_low_rates(curve: Curve, whole: Fit, name: str | None) -> list[str]:
    """Say so if one point, or some far below the others, overrule them. They may be a start-up.

    They do if the `whole` curve's fit suits the others badly, or hides their yield stress.
    """
    gaps = list(far_below(curve.rates))
    lone = _suspects(curve) if isinstance(whole.law, Carreau) else []
    for below in gaps + [lone] * (len(lone) == 1):
        others = curve.without(below)
        with contextlib.suppress(ValueError):
            fit = ranked(others, name)[0]
            expected = stresses(fit.law, curve.rates[below])
            apart = np.abs(np.log(expected / curve.stresses[below]))
            is_under = below in gaps and curve.stresses[below].min() < _least_yield(fit)
            overrule = is_under or mimics_yield(whole.law) or _spoils(whole, fit, others)
            if apart.max() > _APART and overrule:
                at = int(apart.argmax())
                rate, stress = curve.rates[below[at]], curve.stresses[below[at]]
                return [
                    f"The fit hangs on the rates below {others.rates.min():.3g} 1/s. At "
                    f"{rate:.3g} 1/s the stress is {stress:.3g} Pa, where the higher rates suggest "
                    f"{expected[at]:.3g} Pa. If the sample was at rest or starting up, take out "
                    "those rows."
                ]
    return []


def _is_under(fit: Fit, others: Curve, stress: float) -> bool:
    """Tell whether a stress is surely under the yield stress of the `others`, by Student's test."""
    freedom = len(others.rates) - len(vars(fit.law))
    own, scatter = yield_stress(fit.law), fit.rms_error * math.sqrt(len(others.rates) / freedom)
    least = max(_APART, -special.stdtrit(freedom, _CHANCE) * scatter)
    return bool(stress < _least_yield(fit) and math.log(own / stress) > least)


def _least_yield(fit: Fit) -> float:
    return yield_stress(fit.law) - _SURE * fit.uncertainties.get("yield_stress", 0.0)


def _spoils(whole: Fit, own: Fit, others: Curve) -> bool:
    """Tell whether the whole curve's fit suits the `others` far less than their `own`."""
    return bool(np.std(misfit(whole.law, others)) > _SPOILT * own.rms_error)
