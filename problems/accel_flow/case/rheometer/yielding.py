"""Points below the yield stress that the rest of a curve shows: start-up, creep or slip.

No law with a yield stress can meet them. Left in, they drag that stress towards zero, or hand the
fit to Carreau's law, and a line then restarts at no pressure.
"""

import contextlib
import dataclasses
import math

import numpy as np
from scipy import special

from accel.toolkit import Array
from accel_flow.case.rheometer.fitting import YIELDING_INDEX, Fit, misfit, ranked
from accel_flow.case.rheometer.ramps import same_rates
from accel_flow.case.rheometer.survey import Curve
from accel_flow.case.rheometer.unsteady import far_below
from accel_flow.model.rheology import LAWS, Carreau, stresses, yield_stress

_APART, _SPOILT, _SURE = math.log(1.1), 2.0, 4.0  # Of stresses, of rms errors, and in deviations
_CHANCE = 1e-3  # That noise alone puts a point so far under
_LEAST_RATES = 5  # Above the yield stress
_FLAT = 0.2  # The steepest d ln τ / d ln γ̇ at which a curve can be said to level off
_INDICES = np.geomspace(0.1, 2, 60)
_LEAST_ERROR = 2e-3  # No more is asked of a law than this.


def with_fits(curve: Curve, name: str | None = None) -> tuple[Curve, list[Fit]]:
    """Return the curve as it was fitted, with any further notice, and the `ranked` fits."""
    if name is None or "yield_stress" in {own.name for own in dataclasses.fields(LAWS[name])}:
        curve = _above_yield(curve)
    fits = ranked(curve, name)
    return curve.without([], *_on_low_rates(curve, fits[0], name)), fits


def _above_yield(curve: Curve) -> Curve:
    """Return the curve without its lowest rates, if they clearly fall under a yield stress."""
    if not (below := _suspects(curve)):
        return curve
    others = curve.without(below)
    try:
        fit, whole = ranked(others)[0], ranked(curve)[0]
    except ValueError:
        return curve
    if not _is_under(fit, others, curve.stresses[below].min()):
        return curve
    lowest, stress = others.rates.min(), yield_stress(fit.law)
    if isinstance(whole.law, Carreau) and whole.law.flow_index > YIELDING_INDEX:  # As in a polymer
        slope = np.diff(np.log(stresses(fit.law, lowest * np.exp([0, 0.1]))))[0] / 0.1
        if slope > _FLAT or not _spoils(whole, fit, others):
            return curve
    notice = (
        f"Left out {len(below)} point{'s' * (len(below) > 1)} below {lowest:.3g} 1/s, where the "
        f"stress falls to {curve.stresses[below].min():.3g} Pa though the higher rates show a "
        f"yield stress of {stress:.3g} Pa. That is usual for start-up, creep or slip. If it is "
        "steady flow, name the law carreau."
    )
    return curve.without(below, notice)


def _suspects(curve: Curve) -> list[int]:
    """Return the lowest rates that are best left out of Herschel and Bulkley's law, if any.

    The criterion is Akaike's. Each point that is left out, and lies under the law, has a variance
    of its own. Sums from the top give the fits to every number of points at once.
    """
    levels = same_rates(curve.rates)[::-1]
    order = np.hstack(levels)
    counts = np.cumsum([len(level) for level in levels])[_LEAST_RATES - 1 :]
    if len(counts) < 2 or curve.radius_ratio is not None:
        return []
    rates, one = curve.rates[order] / curve.rates.max(), 1 / curve.stresses[order]
    power = rates ** _INDICES[:, None] * one
    a, b, c, d, e = (
        np.cumsum(own + 0 * power, axis=1)[:, counts - 1]
        for own in (one**2, one * power, power**2, one, power)
    )
    with np.errstate(all="ignore"):
        base, factor = (c * d - b * e) / (a * c - b * b), (a * e - b * d) / (a * c - b * b)
        squares = np.nan_to_num(1 - (base * d + factor * e) / counts, nan=np.inf)

    def score(at: int) -> float:
        best, count = squares[:, at].argmin(), counts[at]
        square = max(squares[best, at] * count / (count - 3), _LEAST_ERROR**2)
        law = base[best, at] * one[count:] + factor[best, at] * power[best, count:]
        under: Array = 1 - 1 / law.clip(1e-30)
        if count < len(one) and not (base[best, at] > 0 and (under > 0).all()):
            return math.inf
        own = np.log(np.maximum(under**2, square)).sum() + 2 * len(under)
        return float(count * math.log(square) + own)

    return sorted(order[counts[min(range(len(counts)), key=score)] :].tolist())


def _on_low_rates(curve: Curve, whole: Fit, name: str | None) -> list[str]:
    """Say so if one point, or some far below the others, overrule them. They may be a start-up.

    They do if the `whole` curve's fit suits the others badly, or if it or they lie below the
    yield stress that those show.
    """
    lone = [own for own in [_suspects(curve)] if len(own) == 1]
    for below in [*far_below(curve.rates), *lone]:
        others = curve.without(below)
        with contextlib.suppress(ValueError):
            fit = ranked(others, name)[0]
            expected = stresses(fit.law, curve.rates[below])
            apart = np.abs(np.log(expected / curve.stresses[below]))
            loses_yield = min(curve.stresses[below].min(), yield_stress(whole.law)) < _least_yield(
                fit
            )
            if apart.max() > _APART and (loses_yield or _spoils(whole, fit, others)):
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
