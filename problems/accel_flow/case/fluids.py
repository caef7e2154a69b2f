"""A case file's [fluid] and [region.NAME] tables."""

import dataclasses
import itertools
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from accel.toolkit import check_number
from accel_flow.case.numbers import Numbers, certain
from accel_flow.case.rheometer.layout import FileLayout
from accel_flow.case.toml_table import TOP, Table
from accel_flow.model.flow import Measured, Region
from accel_flow.model.rheology import LAWS, UNITS, Law
from accel_flow.model.uncertain import correlated
from accel_flow.model.viscosity import REGULARIZATIONS
from accel_flow.text import find_file

if TYPE_CHECKING:  # The readers are slow to import, and most cases need none.
    from accel_flow.case.rheometer.survey import Curve

SETTINGS = ("regularization", "epsilon", "body_force", "density")
_FLAGS = "nominal_rates", "all_points"  # They stand beside `data`, and not in it.
_MOST_LEFT_OUT = 5


def read_fluid(table: Table, numbers: Numbers, folder: Path) -> Region:
    """Return the fluid that a table describes."""
    settings: dict[str, Any] = {}
    if "data" in table or "fann" in table:
        law, settings["measured"] = _fitted(table, folder)
        numbers.shown = numbers.shown or {}  # The fit is in SI.
    else:
        law = _law(table, numbers)
    if "regularization" in table:
        settings["regularization"] = table.keyword("regularization", REGULARIZATIONS)
    for key, si in {"epsilon": "1/s", "density": "kg/m³"}.items():
        if key in table:
            settings[key] = numbers.number(table, key, si, "density" * (key == "density"))
    certain(settings.get("epsilon", 0.0), f"epsilon in {table.where}")
    if "body_force" in table:
        settings["body_force"] = numbers.vector(table, "body_force", "N/m³")
    return Region(law, **settings)


def _fitted(table: Table, folder: Path) -> tuple[Law, Measured]:
    from accel_flow.case.rheometer.yielding import with_fits

    if given := [key for key in table if key in UNITS or (key == "fann" and "data" in table)]:
        raise ValueError(f"{table.where} is fitted to measurements, so it takes no {given[0]}")
    table.allow(["law", "data", "fann", "curve", *_FLAGS, *SETTINGS], TOP)
    flags = {key: table.flag(key) for key in _FLAGS}
    if "data" in table:
        curve = _from_file(table, folder, flags)
    else:
        curve = _from_readings(table.table("fann"), flags["nominal_rates"])
    name = table.keyword("law", LAWS) if "law" in table else None
    curve, (best, *_) = with_fits(curve, name, flags["all_points"])
    notices = [f"{curve.name}: {notice}" for notice in curve.notices]
    if "law" not in table:
        notices.append(f"No law is named for {curve.name}, and {best.name} fits it best.")
    rates = float(best.rates.min()), float(best.rates.max())
    nominal = None if best.nominal is None else best.nominal.law
    law, parameters = best.law, vars(best.law)
    if np.isfinite(best.scatter).all():
        values = correlated([*parameters.values()], best.scatter)
        law = type(law)(**dict(zip(parameters, values, strict=True)))
    else:
        notices.append(f"The fit to {curve.name} has too few points to tell how uncertain it is.")
    points = tuple(zip(best.rates.tolist(), curve.stresses.tolist(), strict=True))
    return law, Measured(curve.name, rates, best.rms_error, tuple(notices), nominal, points)


def _from_file(table: Table, folder: Path, flags: dict[str, Any]) -> "Curve":
    """`data` is a file's name, or a table with `file` and the flags of ``accel fit``."""
    from accel_flow.case.rheometer.curves import read_contents

    layout: dict[str, Any] = {"curve": str(table.get("curve"))} if "curve" in table else {}
    if isinstance(table.get("data"), dict):
        keys = [field.name for field in dataclasses.fields(FileLayout) if field.name not in flags]
        data = table.table("data")
        data.allow(["file", *keys], TOP)
        layout |= {key: str(data.get(key)) for key in keys if key in data}
        name = data.text("file")
    else:
        name = table.text("data")
    try:
        curves, left_out = read_contents(find_file(folder, name), FileLayout(**layout | flags))
    except ValueError as error:
        hint = '; such flags go in data = { file = "…", rate = "…" }' if " --" in str(error) else ""
        raise ValueError(f"{error}{hint}") from error
    names = ", ".join(f'"{curve.name}"' for curve in curves[:5])
    if len({curve.source for curve in curves}) > 1:
        raise ValueError(f'{name} has {len(curves)} curves, such as {names}; choose by curve = "…"')
    curve = curves[0] if len(curves) == 1 else _pooled(curves, name, names)
    notices = [f"Not fitted: {reason}." for reason in left_out[:_MOST_LEFT_OUT]]
    return dataclasses.replace(curve, notices=(*curve.notices, *notices))


def _pooled(ramps: list["Curve"], name: str, names: str) -> "Curve":
    """Return the ramps of one table as one curve, with a notice of how far apart they are."""
    rates, stresses = np.hstack([r.rates for r in ramps]), np.hstack([r.stresses for r in ramps])
    rounding = np.hstack([np.broadcast_to(r.rounding, r.rates.shape) for r in ramps])
    apart = [ratio for pair in itertools.permutations(ramps, 2) for ratio in _apart(*pair)]
    how = f"differ by up to {max(apart):.0%}" if apart else "have no range of rates in common"
    notice = (
        f"Its {len(ramps)} ramps {how}, and were fitted together. "
        f'To fit one of {names}, set curve = "…".'
    )
    notices = dict.fromkeys([notice, *(own for ramp in ramps for own in ramp.notices)])
    return dataclasses.replace(
        ramps[0], name=name, rates=rates, stresses=stresses, notices=(*notices,), rounding=rounding
    )


def _apart(one: "Curve", other: "Curve") -> list[float]:
    """Return how far each point of a ramp lies from another ramp, if they overlap."""
    if min(one.rates.max(), other.rates.max()) <= max(one.rates.min(), other.rates.min()):
        return []
    order = np.argsort(other.rates)
    logs = np.log(other.rates[order]), np.log(other.stresses[order])
    along = np.interp(np.log(one.rates), *logs, left=np.nan, right=np.nan)
    return [*np.expm1(np.abs(np.log(one.stresses) - along)[np.isfinite(along)])]


def _from_readings(table: Table, nominal_rates: bool) -> "Curve":
    from accel_flow.case.rheometer.curves import of_fann

    readings = {}
    for speed in table:
        if not speed.isdecimal():
            raise ValueError(f'{table.where} gives readings by rpm, as in 600 = 62, not "{speed}"')
        check_number(f"the reading at {speed} rpm", table.get(speed), least=0)
        readings[float(speed)] = float(table.get(speed))
    return of_fann(readings, nominal_rates)


def _law(table: Table, numbers: Numbers) -> Law:
    if "nominal_rates" in table:
        raise ValueError(f"nominal_rates in {table.where} goes with a Fann's readings only")
    if "law" not in table:
        table.allow(["law", "data", "fann", *SETTINGS, *UNITS], TOP)
    name = table.keyword("law", LAWS)
    fields = dataclasses.fields(LAWS[name])
    table.allow([*(field.name for field in fields), "law", *SETTINGS], TOP)
    for field in fields:
        if field.name not in table and field.default is dataclasses.MISSING:
            raise ValueError(
                f'"{field.name}" is missing from {table.where}; the {name} law needs it'
            )
    index = numbers.number(table, "flow_index") if "flow_index" in table else 1.0
    given = [field.name for field in fields if field.name in table]
    kinds = {key: "stress" if key == "yield_stress" else "" for key in given}
    law: Law = LAWS[name](
        **{key: numbers.number(table, key, UNITS[key], kinds[key], index) for key in given}
    )
    return law
