"""One run as a summary for the terminal, and as the content of a page."""

import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from accel.cli import terminal
from accel.cli.records import quantity_rows
from accel.report.content import Part, Picture, Report, Rows
from accel.result import Result
from accel.states.problem import offers
from accel.system.files import printable
from accel.system.mpi import launched_ranks
from accel.system.tables import table
from accel.system.words import counted

Record = Mapping[str, Any]

_CONVERGENCE = "Convergence"
_STATUSES = {"max_evaluations": "out of evaluations", "non_finite": "not finite"}


def content_of(operator: Any, result: Result | None, record: Record) -> Report:
    """Return what a problem says of a run, or what can be said for it. Every rank calls this."""
    quantities = {} if result is None else record["quantities"]
    own = _own_content(operator, result, quantities) or _from_quantities(
        operator, record, quantities
    )
    notices = quantities.get("notices") if isinstance(quantities, dict) else None
    notices = [str(notice) for notice in notices] if isinstance(notices, list) else []
    return dataclasses.replace(
        own,
        title=own.title or record["problem"],
        notices=notices if own.notices is None else own.notices,
    )


def summary(report: Report, record: Record) -> list[str]:
    """Return the lines to print: the answers, the notices, the tables, and the solver's line."""
    lines = terminal.wrapped(failure(record))
    for answer in report.answers:
        lines += terminal.wrapped(answer)
    for notice in report.notices or ():
        lines += terminal.wrapped(notice, "- ")
    for part in filter(None, report.summary):
        lines += terminal.wrapped(part) if isinstance(part, str) else ["", *_aligned(part), ""]
    if lines and not lines[0]:
        del lines[0]
    return [*lines, solver_line(record)]


def full_list(operator: Any, record: Record) -> list[str]:
    """Return the solver's line, and every quantity under its key."""
    rows = list(quantity_rows(record["quantities"], _units(operator)))
    return [solver_line(record, in_full=True), *(f"  {line}" for line in table(rows))]


def solver_line(record: Record, in_full: bool = False) -> str:
    """Return how a run ended. The error of the iteration is left to the problem's own answers."""
    if is_direct(record) and not in_full:
        return f"{record['problem']}: solved in {record['seconds']:.2f} s"
    status = record["status"] if in_full else status_of(record)
    outcome = "converged" if record["converged"] else f"NOT converged ({status})"
    line = (
        f"{record['problem']} with {record['accelerator']['name']}: {outcome} after "
        f"{counted(record['evaluations'], 'evaluation')} in {record['seconds']:.2f} s"
    )
    if in_full or "errors" not in record["quantities"]:
        line += f", residual {_small(record['residual'], '.2e')}"
        line += "" if record["error"] is None else f", iteration error {record['error']:.0e}"
    return line


def is_direct(record: Record) -> bool:
    """Tell whether the map gave its fixed point at once, so that nothing was iterated."""
    return bool(record["converged"] and record["residual"] == 0 and record["evaluations"] <= 2)


def status_of(record: Record) -> str:
    """Return a run's status in words."""
    return str(_STATUSES.get(record["status"], record["status"]))


def failure(record: Record) -> str:
    """Return the sentence that must come before all else, if a run did not converge."""
    return "" if record["converged"] else f"NOT FINISHED: {record['message'].rstrip('.')}."


def is_unsolved(report: Report, record: Record) -> bool:
    """Tell whether a run stopped short, with no answer from an earlier stage either."""
    return not (record["converged"] or report.answers)


def page(report: Report, record: Record, files: Sequence[Path], convergence: Path) -> Report:
    """Return a problem's content, with the pictures among its files and with the convergence."""
    pictures: list[Part] = [Picture(path) for path in files if is_png(Path(path))]
    if pictures and is_unsolved(report, record):
        pictures.insert(0, "These show where the run stopped, which is not a solution.")
    sections: dict[str, Sequence[Part]] = {"Results": [], "Pictures": [], **report.sections}
    sections["Pictures"] = [*sections["Pictures"], *pictures]
    own = sections.pop(_CONVERGENCE, [])
    settings = {k: v for k, v in record["accelerator"].items() if k != "name" and v not in ([], {})}
    run = [
        ("The solver", ""),
        ("strategy", record["accelerator"]["name"]),
        *((key.replace("_", " "), text) for key, text in quantity_rows(_given(settings))),
        ("status", status_of(record)),
        ("evaluations", str(record["evaluations"])),
        ("residual" if record["converged"] else "best residual", _small(record["residual"], ".2g")),
        ("error of the iteration", _small(record["error"], ".0e")),
        ("seconds", f"{record['seconds']:.2f}"),
    ]
    plot = [Picture(convergence, "The residual at each evaluation of the map.")]
    sections[_CONVERGENCE] = (
        own if is_direct(record) else [*own, run, *plot * (record["evaluations"] > 1)]
    )
    notices = [*(report.notices or ()), *record["notices"]]
    return dataclasses.replace(report, notices=notices, sections=sections)


def _own_content(operator: Any, result: Result | None, quantities: Any) -> Report | None:
    """A fault in a plugin's wording must not cost the results of a run."""
    if not offers(operator, "report_content"):
        return None
    try:
        report = operator.report_content(result, quantities)
        if not isinstance(report, Report):
            raise TypeError(f"it must return a Report, not {report!r:.60}")
    except Exception as error:
        if launched_ranks()[1] > 1:
            raise  # The other ranks may be waiting for this one.
        terminal.complain(f"the problem's report_content() raised {error!r}", "warning")
        return None
    return report


def _from_quantities(operator: Any, record: Record, quantities: Any) -> Report:
    """Any `results` are the answers, and the other quantities make the table."""
    shown = {key: value for key, value in quantities.items() if not _is_notices(key, value)}
    rows = list(quantity_rows(shown, _units(operator)))
    named = operator.results() if record.get("converged") and offers(operator, "results") else ()
    answers = [f"{label_of(operator, key)} {text}" for key, text in rows if key in named]
    given = list(quantity_rows(_given(record["parameters"])))
    last = [] if record.get("converged") else ["The run stopped at this point, which is no answer."]
    results: list[str | Rows] = [*last, [("quantity", "value"), *rows]] if rows else []
    sections: dict[str, Sequence[Part]] = {
        "Results": results,
        "The problem": [[("parameter", "value"), *given]] * bool(given),
    }
    return Report(
        answers=answers,
        summary=results,
        sections={heading: parts for heading, parts in sections.items() if parts},
    )


def label_of(operator: Any, name: str) -> str:
    """Return the name of a quantity or of a parameter in words."""
    if offers(operator, "quantity_label"):
        return str(operator.quantity_label(name))
    return name.lstrip("-").replace("_", " ")


def is_png(path: Path) -> bool:
    """Tell whether a file is a picture that a page can show."""
    if path.suffix.lower() != ".png" or not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(4) == b"\x89PNG"


def _is_notices(key: str, value: Any) -> bool:
    return key == "notices" and isinstance(value, list)


def _given(settings: Record) -> dict[str, Any]:
    return {key: value for key, value in settings.items() if value is not None}


def _units(operator: Any) -> Any:
    return operator.units() if offers(operator, "units") else None


def _small(number: float | None, form: str) -> str:
    return "none" if number is None else format(number, form)


def _aligned(rows: Rows) -> Iterator[str]:
    """A head's cells are broken where they have line breaks, and stand on their last line."""
    heads = [cell.split("\n") for cell in rows[0]]
    depth = max(map(len, heads))
    lines = zip(*([""] * (depth - len(head)) + head for head in heads), strict=True)
    yield from table([[printable(cell) for cell in row] for row in (*lines, *rows[1:])])
