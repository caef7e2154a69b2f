"""Fitting laws to a flow curve, by least squares on the relative error of the stress.

Each law is a sum of terms with positive coefficients, and has at most two parameters inside them.
Those are searched for, and the coefficients follow by linear least squares. For a Fann's
readings all are then adjusted together, through the flow in its gap.
"""

import contextlib
import dataclasses
import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import optimize

from accel.toolkit import Array
from accel_flow.case.rheometer.gap import bob_rates
from accel_flow.case.rheometer.ramps import same_rates
from accel_flow.case.rheometer.survey import Curve
from accel_flow.model.rheology import LAWS, Carreau, Law, parameters_of, stresses

_SEARCH = {"xtol": 1e-12, "ftol": 1e-12, "gtol": 1e-12, "max_nfev": 60}
_LEAST_ERROR = 1e-6  # Below this, the digits of the file decide, and the simpler law should.
_YIELDING_INDEX = 0.1
_UNSEEN_PLATEAU, _BEND = 10.0, 3.0  # Rates, times the relaxation time
_INDICES = np.log(np.geomspace(0.02, 4, 12))
_SCALES = np.log(np.geomspace(1e-7, 1e7, 15))  # About the middle shear rate
_ROOT_SCALES = np.log(np.geomspace(1e-14, 1e7, 22))  # Under a root, 1e-7 is not yet nothing.


class _Form(NamedTuple):
    """Grids for the logarithms of the inner parameters; the terms; and the law's keywords."""

    grids: Sequence[Array]
    terms: Callable[..., list[Array]]
    parameters: Callable[..., tuple[float, ...]]


# Rates come in over their geometric mean r. The parameters are in the order of the law's fields.
_FORMS = {
    "newtonian": _Form((), lambda x: [x], lambda r, a: (a / r,)),
    "bingham": _Form((), lambda x: [x, x**0], lambda r, a, b: (a / r, b)),
    "herschel-bulkley": _Form(
        (_INDICES,), lambda x, n: [x**n, x**0], lambda r, a, b, n: (a / r**n, n, b)
    ),
    "casson": _Form(
        (_ROOT_SCALES,), lambda x, s: [(s**0.5 + x**0.5) ** 2], lambda r, a, s: (a * s, a / r)
    ),
    "power-law": _Form((_INDICES,), lambda x, n: [x**n], lambda r, a, n: (a / r**n, n)),
    "carreau": _Form(
        (_SCALES[::2], _INDICES[::2]),
        lambda x, t, n: [x * np.hypot(1, t * x) ** (n - 1), x],
        lambda r, a, b, t, n: ((a + b) / r, t / r, n, b / r),
    ),
}


@dataclass(frozen=True)
class Fit:
    """A law's name, and the law.

    Attributes:
        scatter: R, where R·Rᵀ is the covariance of the law's fields; NaN if it is unknown.
        rms_error: Of the stress, relative.
        score: The Bayesian information criterion, which weighs that against the parameters. It is
            infinite for a Carreau law whose plateau lies below the rates that were measured.
        rates: The shear rates of the points. In a viscometer's gap they depend on the law.
        nominal: The fit with the nominal rates, if these are not.
    """

    name: str
    law: Law
    scatter: Array
    rms_error: float
    score: float
    rates: Array
    nominal: "Fit | None" = None

    @property
    def uncertainties(self) -> dict[str, float]:
        """Each parameter's standard error."""
        return dict(zip(vars(self.law), np.linalg.norm(self.scatter, axis=1).tolist(), strict=True))

    @property
    def parameters(self) -> dict[str, float]:
        """The keys of [fluid], in SI, with any yield stress first."""
        return parameters_of(self.law)


def ranked(curve: Curve, name: str | None = None) -> list[Fit]:
    """Return the named law's fit or else every law's, the best first, or raise a ValueError."""
    count = len(set(curve.rates))
    least = len(dataclasses.fields(LAWS[name])) if name else 2
    if count < least:
        cause = " ".join(notice for notice in curve.notices if notice.startswith("Left out"))
        raise ValueError(
            f'"{curve.name}" has {count} usable shear rate(s), and needs {least}. {cause}'.strip()
        )
    logs = np.log(curve.rates)
    if count > 1 and np.cov(logs, np.log(curve.stresses))[0, 1] <= 0:
        advice = "" if curve.sure else "; if that column holds viscosities, give it as --viscosity"
        raise ValueError(f'in "{curve.name}" the stress does not rise with the shear rate{advice}')
    fits = []
    for law in [name] if name else _FORMS:
        # With as many parameters as points, any law is exact.
        if name or len(dataclasses.fields(LAWS[law])) < max(count, 3):
            with contextlib.suppress(ValueError), np.errstate(all="ignore"):
                fits.append(_fit(curve, law))
    if not fits:
        raise ValueError(f'the {name or "known"} law does not fit "{curve.name}"')
    return sorted(fits, key=lambda fit: fit.score)


def _fit(curve: Curve, name: str) -> Fit:
    form, middle = _FORMS[name], math.exp(np.log(curve.rates).mean())
    scaled, count = curve.rates / middle, len(curve.rates)

    def solved(logs: Array) -> tuple[Array, Array]:
        terms = np.column_stack(form.terms(scaled, *np.exp(logs))) / curve.stresses[:, None]
        sizes = np.linalg.norm(terms, axis=0)
        coefficients = optimize.nnls(terms / sizes, np.ones(count))[0] / sizes
        return coefficients, terms @ coefficients - 1

    def law_of(values: Array) -> Law:
        """`values` are the coefficients, and then the logarithms."""
        terms = len(values) - len(form.grids)
        own = map(float, form.parameters(middle, *values[:terms], *np.exp(values[terms:])))
        keys = [field.name for field in dataclasses.fields(LAWS[name])]
        law: Law = LAWS[name](**dict(zip(keys, own, strict=True)))
        return law

    low, high = [grid[0] - 0.1 for grid in form.grids], [grid[-1] + 0.5 for grid in form.grids]
    starts = map(np.array, itertools.product(*form.grids))
    logs = min(starts, key=lambda start: float(np.linalg.norm(solved(start)[1])))
    if form.grids:
        logs = optimize.least_squares(
            lambda own: solved(own)[1], logs, bounds=(low, high), **_SEARCH
        ).x
    coefficients = solved(logs)[0]
    values = np.r_[coefficients, logs]
    nominal = _judged(name, law_of(values), dataclasses.replace(curve, radius_ratio=None))
    if curve.radius_ratio is None:
        return nominal
    units = np.r_[np.full_like(coefficients, coefficients.max()), np.ones_like(logs)]
    bounds = [0.0] * len(coefficients) + low, [np.inf] * len(coefficients) + high
    found = optimize.least_squares(
        lambda own: misfit(law_of(own * units), curve), values / units, bounds=bounds, **_SEARCH
    )
    # The search keeps off its bounds, though a coefficient may belong on one.
    values = np.where(found.active_mask < 0, bounds[0], found.x) * units
    return dataclasses.replace(_judged(name, law_of(values), curve), nominal=nominal)


def _rates(law: Law, curve: Curve) -> Array:
    ratio = curve.radius_ratio
    return curve.rates if ratio is None else bob_rates(law, curve.rates, ratio)


def misfit(law: Law, curve: Curve) -> Array:
    """Return the relative error of the law's stress at each point."""
    return stresses(law, _rates(law, curve)) / curve.stresses - 1


def _judged(name: str, law: Law, curve: Curve) -> Fit:
    errors, count = misfit(law, curve), len(curve.rates)
    rms = math.sqrt(errors @ errors / count)
    score = 2 * count * math.log(max(rms, _LEAST_ERROR)) + len(vars(law)) * math.log(max(count, 8))
    if isinstance(law, Carreau) and not _shows_plateau(law, curve.rates):
        score = math.inf
    return Fit(name, law, _scatter(law, curve, errors), rms, score, _rates(law, curve))


def mimics_yield(law: Law) -> bool:
    """Tell whether a law is Carreau's, with a yield stress in all but name."""
    return isinstance(law, Carreau) and law.flow_index <= _YIELDING_INDEX


def _shows_plateau(law: Carreau, rates: Array) -> bool:
    """A law that mimics a yield stress needs more than one rate on its bend to tell it from one."""
    scaled = law.relaxation_time * rates[[level[0] for level in same_rates(rates)[:2]]]
    lowest, second, is_mimic = scaled[0], scaled[-1], mimics_yield(law)
    return bool(lowest <= _UNSEEN_PLATEAU and not (is_mimic and lowest > 1 and second > _BEND))


def _scatter(law: Law, curve: Curve, errors: Array) -> Array:
    parameters, slopes = vars(law), []
    for key, value in parameters.items():
        step = 1e-6 * (value or 1e-3 * (curve.stresses / curve.rates).min())
        slopes.append(
            (misfit(type(law)(**parameters | {key: value + step}), curve) - errors) / step
        )
    jacobian = np.column_stack(slopes)
    sizes = np.linalg.norm(jacobian, axis=0)
    if len(errors) <= len(parameters) or not sizes.all():
        return np.full((len(parameters),) * 2, np.nan)
    points, strengths, axes = np.linalg.svd(jacobian / sizes, full_matrices=False)
    # A small reading is known to its last digit only, however well the law happens to meet it.
    deviation = _deviation(errors, curve.rates, len(parameters))
    deviations = np.maximum(np.full_like(errors, deviation), curve.rounding)
    root = np.linalg.qr(deviations[:, None] * points, mode="r").T
    return np.asarray(axes.T / strengths / sizes[:, None] @ root)


def _deviation(errors: Array, rates: Array, parameters: int) -> float:
    """Return that of one point, or more if the points at one rate share their errors.

    What they share does not average out. The second mean square is that of the lack of fit.
    """
    levels = same_rates(rates)
    square = float(errors @ errors) / (len(errors) - parameters)
    if len(levels) > parameters:
        shared = sum(errors[level].sum() ** 2 / len(level) for level in levels)
        square = max(square, shared / (len(levels) - parameters))
    return math.sqrt(square)
