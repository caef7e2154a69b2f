"""``accel fit``: from a rheometer's file to a [fluid] table."""

import json
import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import accel
from accel.toolkit import Picture, Report, atomic, prepare_directory, suggestion, table, write_page
from accel_flow.case.rheometer.layout import FileLayout
from accel_flow.case.toml_table import folded
from accel_flow.model.rheology import LAWS, UNITS
from accel_flow.report.words import law_name, parameter

if TYPE_CHECKING:
    from accel_flow.case.rheometer.fitting import Fit
    from accel_flow.case.rheometer.survey import Curve

VERSION = 1
_POOR = 0.1
_UNSEEN = "last, as its plateau lies below the measured rates"
_GAP = "The fit allows for the flow in the Fann's gap. For API's values, give --nominal-rates."


@dataclass(frozen=True, kw_only=True)
class FitCommand(FileLayout):
    """The command's arguments."""

    file: Path = field(metadata={"positional": True})
    law: str | None = field(default=None, metadata={"help": "By default, all are ranked."})
    output: Path | None = field(
        default=None, metadata={"help": "Write fit.html, fit.png and fit.json in this folder."}
    )
    json: bool = field(default=False, metadata={"help": "Print one JSON object instead."})


def run(command: FitCommand) -> list[str]:
    """Fit every curve of the file, and return the lines to print."""
    from accel_flow.case.rheometer.curves import read_contents
    from accel_flow.case.rheometer.yielding import with_fits

    law = command.law and next((n for n in LAWS if folded(n) == folded(command.law)), None)
    if command.law and not law:
        raise ValueError(f'unknown law "{command.law}"; {suggestion(command.law, LAWS)}')
    if command.output is not None:
        prepare_directory(command.output)
    fitted, faults = [], []
    contents = read_contents(command.file, command)
    for curve in contents.curves:
        try:
            fitted.append(with_fits(curve, law, command.all_points))
        except ValueError as error:
            faults.append(str(error))
    if not fitted:
        raise ValueError(f"{command.file.name}: {faults[0]}")
    faults += contents.left_out
    curves = [_record(curve, fits) for curve, fits in fitted]
    versions = {"version": VERSION, "accel_version": accel.__version__}
    text = json.dumps(versions | {"curves": curves, "left_out": faults}, allow_nan=False)
    lines = list(_report(*fitted[0]) if len(fitted) == 1 else _overview(fitted))
    lines += [f"Not fitted: {fault}" for fault in faults]
    if command.output is not None:
        from accel_flow.results.pictures.flow_curves import write_flow_curves

        with atomic(command.output / "fit.json") as scratch:
            scratch.write_text(text + "\n", encoding="utf-8")
        write_flow_curves(command.output / "fit.png", fitted)
        content = _content(command.file.name, fitted, faults, command.output / "fit.png")
        write_page(command.output / "fit.html", content)
        lines += [f"wrote {command.output / name}" for name in ("fit.json", "fit.png", "fit.html")]
    return [text] if command.json else lines


def _record(curve: "Curve", fits: list["Fit"]) -> dict[str, Any]:
    best = fits[0]
    return {
        "name": curve.name,
        "points": len(curve.rates),
        "law": best.name,
        "parameters": best.parameters,
        "rms_error": best.rms_error,
        "uncertainties": {
            k: v if math.isfinite(v) else None for k, v in best.uncertainties.items()
        },
        "shear_rates": [curve.rates.min(), curve.rates.max()],
        "ranking": [
            {"law": f.name, "parameters": f.parameters, "rms_error": f.rms_error} for f in fits
        ],
        "notices": _notices(curve, best),
    } | ({} if best.nominal is None else {"nominal_parameters": best.nominal.parameters})


def _notices(curve: "Curve", best: "Fit") -> list[str]:
    poor = f"The fit is poor, with errors of {best.rms_error:.0%}; look at it, by --output."
    return [
        *curve.notices,
        *[_GAP] * (best.nominal is not None),
        *[poor] * (best.rms_error > _POOR),
    ]


def _report(curve: "Curve", fits: list["Fit"]) -> Iterator[str]:
    best, rates = fits[0], curve.rates
    yield f"{curve.name}: {len(rates)} points, from {rates.min():.3g} to {rates.max():.3g} 1/s"
    yield from (f"  {notice}" for notice in _notices(curve, best))
    yield ""
    ranking = [(f.name, f"{f.rms_error:.2%}", _UNSEEN if f.score == math.inf else "") for f in fits]
    yield from table([("law", "rms error", ""), *ranking])
    yield from ("", "[fluid]", f'law = "{best.name}"')
    rows = []
    for key, value in best.parameters.items():
        error = best.uncertainties[key]
        spread = f"± {error:.2g}" if math.isfinite(error) else "± ?"
        nominal = "" if best.nominal is None else f"API: {best.nominal.parameters[key]:.5g}"
        rows.append((f"{key} = {value:.5g}", f"# {spread} {UNITS[key]}".rstrip(), nominal))
    yield from table(rows)


def _overview(fitted: list[tuple["Curve", list["Fit"]]]) -> Iterator[str]:
    rows = [("curve", "points", "law", "rms error", "parameters, in SI")]
    notices: dict[str, list[str]] = {}
    for curve, (best, *_) in fitted:
        values = ", ".join(f"{key} {value:.4g}" for key, value in best.parameters.items())
        rows.append((curve.name, str(len(curve.rates)), best.name, f"{best.rms_error:.2%}", values))
        for notice in _notices(curve, best):
            notices.setdefault(notice, []).append(curve.name)
    yield from table(rows)
    yield ""
    for notice, names in notices.items():
        yield notice if len(names) == len(fitted) else f"{', '.join(names)}: {notice}"
    yield "Give --curve NAME for one curve's uncertainties and its [fluid] table."


def _content(
    file: str, fitted: list[tuple["Curve", list["Fit"]]], faults: list[str], picture: Path
) -> Report:
    def described(fit: "Fit") -> list[str]:
        spreads = fit.uncertainties
        return [parameter(key, value, spreads[key]) for key, value in fit.parameters.items()]

    rows: list[tuple[str, ...]] = [("curve", "points", "law", "rms error", "parameters")]
    for curve, fits in fitted:
        for fit in fits if len(fitted) == 1 else fits[:1]:
            own = law_name(fit.law), f"{fit.rms_error:.2%}", ", ".join(described(fit))
            own = (*own[:2], _UNSEEN) if fit.score == math.inf and fit is not fits[0] else own
            rows.append((curve.name, str(len(curve.rates)), *own))
    results: list[Any] = ["± is one standard deviation. A curve's best law comes first.", rows]
    answers = [f"{len(fitted)} curves were fitted"]
    if len(fitted) == 1:
        curve, (best, *_) = fitted[0]
        answers = [
            f"{law_name(best.law)}, with an rms error of {best.rms_error:.1%}",
            *described(best),
        ]
        if best.nominal is not None:
            nominal = (parameter(key, value) for key, value in best.nominal.parameters.items())
            results.append(f"By API's nominal rates: {', '.join(nominal)}.")
        points = zip(best.rates, curve.stresses, strict=True)
        data = [
            ("shear rate (1/s)", "shear stress (Pa)"),
            *((f"{r:.4g}", f"{s:.4g}") for r, s in points),
        ]
    notices = [f"{c.name}: {notice}" for c, fits in fitted for notice in _notices(c, fits[0])]
    return Report(
        title=f"Flow curves fitted to {file}",
        answers=answers,
        notices=[*notices, *(f"Not fitted: {fault}" for fault in faults)],
        sections={
            "Results": [Picture(picture), *results],
            "The points": [data] if len(fitted) == 1 else [],
        },
    )
