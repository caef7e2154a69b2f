"""``accel sweep``: one run for each value of a parameter, or each combination of several."""

import dataclasses
import functools
import json
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import click

from accel.cli import run_report, terminal
from accel.cli.parameters import accelerator_from
from accel.cli.problems import Job, ProblemGroup
from accel.cli.records import plain_data, to_json, write_json
from accel.cli.sweep_report import Subject, SweepReport
from accel.cli.variation import Grid, Point
from accel.memory.memory import AnyShapeMemory
from accel.protocols import Accelerator
from accel.report.content import Report
from accel.result import Status
from accel.run.checkpoint import describe
from accel.states.problem import offers
from accel.system import signals
from accel.system.mpi import launched_ranks, on_root, world
from accel.system.version import __version__

VERSION = 1

_FLAGS = [
    click.Option(
        ["--vary"],
        metavar="KEY=V1,V2,...|KEY=START:STOP:COUNT",
        required=True,
        multiple=True,
        help="A parameter, or a key of the case file, with its values. Repeat it for every "
        "combination.",
    ),
    click.Option(["--plot"], metavar="QUANTITY", multiple=True, help="What to show. Repeatable."),
    click.Option(["--memory"], is_flag=True, help="Carry what each solve learns to the next."),
    click.Option(
        ["-a", "--accelerator"],
        metavar="NAME[:KEY=VALUE,...]",
        help="The strategy. The default is the problem's own, else auto.",
    ),
]

Record = dict[str, Any]


def _sweep(
    job: Job,
    vary: tuple[str, ...],
    plot: tuple[str, ...],
    accelerator: str | None,
    memory: bool = False,
) -> int:
    """Solve for each value of a parameter, and write a table, a plot and a report in --output.

    With --output, the same command goes on where it stopped. The exit status is 0 if every
    point converged.
    """
    with terminal.refusing_bad_input():
        chosen = None if accelerator is None else accelerator_from(accelerator, job.registry)
        grid = Grid(vary, job.parameters)
    job = dataclasses.replace(job, memory=AnyShapeMemory() if memory else None)
    keys = [variation.key for variation in grid.variations]
    whole: Record = {"version": VERSION, "accel_version": __version__, "problem": job.name}
    whole |= {"vary": keys[0], "varied": keys}
    whole |= {"runs": [], "units": {}}  # The units in which to show the quantities
    saved = _saved(job.output)
    status, earlier, subjects = 0, list[tuple[Any, Any]](), list[Subject]()
    with terminal.stdout_to_stderr():
        try:
            for point in grid.points:
                record = _point(job, grid, point, chosen, saved, earlier, subjects)
                record |= {"value": point[0], "values": dict(zip(keys, point, strict=True))}
                whole["runs"].append(record)
                whole["units"] |= record.pop("units", {})
                if record["status"] == Status.INTERRUPTED:
                    raise KeyboardInterrupt
                if job.output is not None:
                    _write_once(functools.partial(_save, job.output, whole, saved))
        except KeyboardInterrupt:
            status = signals.exit_status()
    runs = whole["runs"]
    if runs and all(run["status"] == "refused" for run in runs):
        raise click.UsageError(runs[0]["message"])
    report = SweepReport(whole, grid, plot, (*subjects, Subject(Report(), "", str))[0])
    terminal.say(*([to_json(whole)] if job.as_json else report.lines()))
    for fault in report.faults:
        terminal.complain(fault, "warning")
    if status:
        kept = "the same command goes on" if job.output else "--output would let it go on"
        terminal.complain(f"interrupted; {kept} from here")
    if (folder := job.output) is not None and runs:
        with terminal.refusing_bad_input(OSError), signals.held():
            _write_once(lambda: _save(folder, whole, saved))
            _write_once(lambda: report.write(folder, bool(status)))
        if not job.as_json:
            kinds = ("json", "csv", "png", "html")
            terminal.say(*(f"wrote {folder / f'sweep.{kind}'}" for kind in kinds))
    return status or (0 if all(run["converged"] for run in runs) else terminal.NOT_CONVERGED)


def _point(
    job: Job,
    grid: Grid,
    point: Point,
    accelerator: Accelerator | None,
    saved: dict[str, Record],
    earlier: list[tuple[Any, Any]],
    subjects: list[Subject],
) -> Record:
    """Return a point's record: a saved one, a new one, or one that says why it has none.

    `earlier` keeps the last operator with its solution, and `subjects` what the first one solves.
    """
    try:
        parameters = grid.parameters(point)
        job = dataclasses.replace(job, parameters=parameters, label=grid.label(point))
        operator = job.operator()
        label = functools.partial(run_report.label_of, operator)
        if not subjects:
            given = {"problem": job.name, "parameters": plain_data(parameters)}
            content = run_report.content_of(operator, None, given)
            subjects.append(Subject(content, grid.label(point), label))
        subjects[0] = subjects[0]._replace(label=label)  # Lest the first operator stay in memory
        inputs = parameters.fingerprint() if offers(parameters, "fingerprint") else None
        limits = {key: value for key, value in vars(job.limits).items() if value is not False}
        identity = to_json(
            plain_data([job.name, parameters, limits, describe(accelerator), inputs])
        )
        units = {"units": plain_data(operator.units())} if offers(operator, "units") else {}
        if (known := _known_as(identity, parameters, saved)) is not None:
            earlier.clear()
            return saved[known] | units
        warm = bool(earlier) and offers(operator, "start_from")
        if warm:
            operator.start_from(*earlier[0])
        _, result, record = job.run(accelerator, None, operator=operator)
        if warm and result.status not in (Status.CONVERGED, Status.INTERRUPTED):
            job = dataclasses.replace(job, memory=None)  # It, or the start, may be to blame.
            operator, result, record = job.run(accelerator, None)
    except (click.UsageError, ValueError) as error:
        return {"converged": False, "status": "refused", "message": str(error),
                "evaluations": 0, "quantities": {}}  # fmt: skip
    if result.converged:
        earlier[:] = [(operator, result.x)]
    results = list(operator.results()) if offers(operator, "results") else []
    return record | {"identity": identity, "results": results} | units


def _known_as(identity: str, parameters: Any, saved: Iterable[str]) -> str | None:
    """Return the same point's saved identity, which lacks any parameter that is newer."""
    fields = dataclasses.fields(parameters)
    defaults = {
        f.name: plain_data(f.default) for f in fields if f.default is not dataclasses.MISSING
    }
    ours = json.loads(identity)
    for known in saved:
        name, given, *rest = json.loads(known)
        if [name, defaults | given, *rest] == ours:
            return known
    return None


def _saved(folder: Path | None) -> dict[str, Record]:
    """Return the points that an earlier sweep has finished, by what they were computed from."""
    if folder is None or not (path := folder / "sweep.json").exists():
        return {}
    try:
        whole = json.loads(path.read_text("utf-8"))
        if whole["version"] != VERSION:
            raise ValueError(f"it has format version {whole['version']}")
        runs = [*whole["runs"], *whole.get("other_runs", ())]
        return {run["identity"]: run for run in runs if run["converged"]}
    except (OSError, ValueError, KeyError, TypeError) as error:
        message = f'cannot go on from "{path}" ({error}); remove it, or write to another folder'
        raise click.UsageError(message) from error


def _save(folder: Path, whole: Record, saved: dict[str, Record]) -> None:
    """Finished points that this sweep has not reached, or does not have, are kept too."""
    own = {run.get("identity") for run in whole["runs"]}
    others = [run for identity, run in saved.items() if identity not in own]
    write_json(folder / "sweep.json", whole | {"other_runs": others})


def _write_once(action: Callable[[], object]) -> None:
    if world() is not None or launched_ranks()[0] == 0:
        on_root(world(), action)


sweep = ProblemGroup("sweep", _sweep, _FLAGS)
