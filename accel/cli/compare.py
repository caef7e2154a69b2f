"""``accel compare``: several strategies on one problem."""

import dataclasses
import math
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import click

from accel.cli import run_report, terminal
from accel.cli.parameters import accelerator_from
from accel.cli.problems import Job, ProblemGroup
from accel.cli.records import iteration_residuals, plain_data, quantity_rows, to_json, write_json
from accel.report.content import Picture, Report
from accel.report.page import write_page
from accel.result import Result, Status
from accel.spaces import distance
from accel.states.problem import FlatProblem, offers
from accel.stopping.accuracy import NOT_ISOLATED
from accel.system import signals
from accel.system.mpi import launched_ranks
from accel.system.tables import table
from accel.system.version import __version__

_DEFAULTS = ("picard", "anderson", "auto")
_SURE, _ALIKE = 10, 1e-4  # Times the estimated errors; a share of the way from the start
_FLAGS = [
    click.Option(
        ["-a", "--accelerator", "accelerators"],
        metavar="NAME[:KEY=VALUE,...]",
        multiple=True,
        help=f"A strategy. Repeatable.  [default: {', '.join(_DEFAULTS)}]",
    )
]


def _compare(job: Job, accelerators: tuple[str, ...]) -> int:
    """Run several strategies on one problem, and plot their residuals in --output.

    The exit status is 0 if at least one converged.
    """
    with terminal.refusing_bad_input():
        chosen = {text: accelerator_from(text, job.registry) for text in accelerators or _DEFAULTS}
    records: dict[str, dict[str, Any]] = {}
    ends: dict[str, Result] = {}
    with terminal.stdout_to_stderr() if job.as_json else nullcontext():
        interrupted = False
        try:
            for text, accelerator in chosen.items():
                operator, result, records[text] = job.run(accelerator, text.partition(":")[0])
                if result.converged and not offers(operator, "next_stage"):
                    ends[text] = result
                if result.status is Status.INTERRUPTED:
                    raise KeyboardInterrupt
        except KeyboardInterrupt:
            if not records:
                raise
            interrupted = True
        with signals.held():
            given = {"problem": job.name, "parameters": plain_data(job.parameters)}
            inputs = run_report.content_of(operator, None, given)
    whole: dict[str, Any] = {"version": 1, "accel_version": __version__, "problem": job.name}
    whole |= {
        "runs": list(records.values()),
        "notices": [] if interrupted else _on_ends(operator, ends),
    }
    rows, shared = _rows(records), _shared_settings(operator, records)
    lines = [
        *table(rows),
        *["", "In every run:"] * bool(shared),
        *(f"  {s}" for s in table(shared)),
    ]
    terminal.say(*([to_json(whole)] if job.as_json else [*lines, *whole["notices"]]))
    if job.output is not None and launched_ranks()[0] == 0:
        from accel.system.plots import write_convergence

        data, picture, page = (job.output / f"compare.{kind}" for kind in ("json", "png", "html"))
        with terminal.refusing_bad_input(OSError), signals.held():
            write_json(data, whole)
            histories = {text: iteration_residuals(run) for text, run in records.items()}
            write_convergence(picture, histories, job.name)
            content = _content(inputs, records, shared, whole["notices"], picture)
            write_page(page, content, "NOT FINISHED: interrupted." * interrupted)
        if not job.as_json:
            terminal.say(f"wrote {data}", f"wrote {picture}", f"wrote {page}")
    if interrupted:
        return signals.exit_status()
    return 0 if any(record["converged"] for record in records.values()) else terminal.NOT_CONVERGED


def _on_ends(operator: Any, ends: dict[str, Result]) -> list[str]:
    """Say so if the runs that converged lie further apart than their errors explain."""
    if len(ends) < 2:
        return []
    problem = FlatProblem(operator)
    points = {name: problem.layout.flatten(r.x, "x").copy() for name, r in ends.items()}
    way = max(distance(problem.space, point, problem.x0) for point in points.values())

    def are_alike(one: str, other: str) -> bool:
        errors = [ends[name].error or 0.0 for name in (one, other)]
        # An error near the whole way says that a run may be anywhere, and explains nothing.
        explained = min(_SURE * sum(filter(math.isfinite, errors)), way / _SURE) + _ALIKE * way
        return distance(problem.space, points[one], points[other]) <= explained

    groups: dict[str, list[str]] = {}
    for name in ends:
        groups.setdefault(next((g for g in groups if are_alike(g, name)), name), []).append(name)
    if len(groups) == 1:
        return []
    listed = "; ".join(", ".join(group) for group in groups.values())
    return [f"The strategies end at {len(groups)} different fixed points: {listed}."]


def _content(
    inputs: Report,
    records: dict[str, dict[str, Any]],
    shared: list[tuple[str, str]],
    notices: list[str],
    picture: Path,
) -> Report:
    counts = {text: run["evaluations"] for text, run in records.items() if run["converged"]}
    fewest = min(counts.values(), default=0)
    best = " and ".join(text for text, count in counts.items() if count == fewest)
    results = [
        _rows(records),
        [("in every run", ""), *shared] if shared else "",
        Picture(picture, "The residual at each evaluation of the map."),
    ]
    own = [
        f"{text}: {notice}"
        for text, run in records.items()
        for notice in [*run["notices"], *[run["message"]] * (not run["converged"])]
    ]
    return dataclasses.replace(
        inputs,
        title=f"Strategies compared: {inputs.title}",
        answers=[f"{best} took the fewest evaluations: {fewest}" if best else "None converged"],
        notices=[*notices, *own],
        sections={"Results": results, **inputs.sections},
    )


def _rows(records: dict[str, dict[str, Any]]) -> list[tuple[str, ...]]:
    rows: list[tuple[str, ...]] = [("accelerator", "evaluations", "seconds", "residual", "status")]
    for text, run in records.items():
        residual = "none" if run["residual"] is None else f"{run['residual']:.2e}"
        status = "converged, but the point repels" if run["repels"] else run_report.status_of(run)
        if status == "converged" and NOT_ISOLATED in run["notices"]:
            status = "converged, but the point is not isolated"
        rows.append((text, str(run["evaluations"]), f"{run['seconds']:.3f}", residual, status))
    return rows


def _shared_settings(operator: Any, records: dict[str, dict[str, Any]]) -> list[tuple[str, str]]:
    """Return the words and switches that the problem reported alike in every run."""

    def is_setting(value: Any) -> bool:
        if isinstance(value, dict):
            return bool(value) and all(isinstance(item, bool) for item in value.values())
        return isinstance(value, str)

    runs = [record["quantities"] for record in records.values()]
    alike = {
        name: value
        for name, value in runs[0].items()
        if is_setting(value) and all(run.get(name) == value for run in runs)
    }
    return [(run_report.label_of(operator, key), text) for key, text in quantity_rows(alike)]


compare = ProblemGroup("compare", _compare, _FLAGS)
