"""``accel solve``: one run, with its summary and its files."""

from contextlib import nullcontext
from pathlib import Path
from typing import Any

import click

from accel.cli import run_report, terminal
from accel.cli.parameters import accelerator_from
from accel.cli.problems import Job, ProblemGroup
from accel.cli.records import iteration_residuals, to_json, write_json
from accel.report.content import Report
from accel.report.page import stamp, write_page
from accel.result import Result, Status
from accel.states.problem import offers
from accel.system import signals
from accel.system.mpi import launched_ranks, world
from accel.system.words import counted

_FILE = click.Path(path_type=Path, dir_okay=False)
_RESULTS = ".png", ".csv", ".vtu"
_FLAGS = [
    click.Option(
        ["-a", "--accelerator"],
        metavar="NAME[:KEY=VALUE,...]",
        help="The strategy. The default is the problem's own, else auto.",
    ),
    click.Option(["--checkpoint"], type=_FILE, help="Save the run here as it goes."),
    click.Option(["--resume"], type=_FILE, help="Go on from this checkpoint."),
    click.Option(["--verbose"], is_flag=True, help="Print every quantity, and not the summary."),
]


def _solve(
    job: Job,
    accelerator: str | None,
    checkpoint: Path | None,
    resume: Path | None,
    verbose: bool = False,
) -> int:
    """Solve a problem."""
    with terminal.refusing_bad_input():
        chosen = None if accelerator is None else accelerator_from(accelerator, job.registry)
    name = None if accelerator is None else accelerator.partition(":")[0]
    written: list[Path] = []
    with terminal.stdout_to_stderr() if job.as_json else nullcontext():
        operator, result, record = job.run(chosen, name, checkpoint=checkpoint, resume=resume)
        with signals.held():
            is_shown = job.output is not None or not (job.as_json or verbose)
            report = run_report.content_of(operator, result, record) if is_shown else Report()
    # Figures first, so that a disk that has filled up does not cost them too.
    if job.as_json:
        terminal.say(to_json(record))
    elif verbose:
        terminal.say(*run_report.full_list(operator, record))
    else:
        terminal.say(*run_report.summary(report, record))
    for notice in result.notices:
        terminal.complain(notice, "warning")
    # On a terminal, the summary has just said it.
    if not result.converged and (job.as_json or verbose or not terminal.is_one_screen()):
        terminal.complain(result.message)
    # A run that was interrupted before it had anything replaces no earlier results.
    is_reused = job.output is not None and (job.output / "result.json").exists()
    if job.output is not None and (result.evaluations or not is_reused):
        with terminal.refusing_bad_input(OSError), terminal.stdout_to_stderr(), signals.held():
            written = _write(job.output, operator, result, record, report)
    if written and verbose and not job.as_json:
        terminal.say(*(f"wrote {path}" for path in written))
    elif written and not job.as_json:
        terminal.say(f"wrote {written[-1]}, and {counted(len(written) - 1, 'more file')}")
    if written and is_reused:
        _warn_of_older_files(written)
    if result.status is Status.INTERRUPTED:
        return signals.exit_status()
    return 0 if result.converged else terminal.NOT_CONVERGED


def _warn_of_older_files(written: list[Path]) -> None:
    """An earlier run's pictures and tables would pass for this one's."""
    folder, own = written[0].parent, {Path(path).name for path in written}
    older = sorted(p.name for p in folder.iterdir() if p.suffix in _RESULTS and p.name not in own)
    if older:
        more = f", and {len(older) - 5} more" * (len(older) > 5)
        names = ", ".join(older[:5])
        terminal.complain(f"not from this run, but still in {folder}: {names}{more}", "warning")


def _write(
    directory: Path, operator: Any, result: Result, record: dict[str, Any], report: Report
) -> list[Path]:
    data, plot = directory / "result.json", directory / "convergence.png"
    has_plot, files = not run_report.is_direct(record), list[Path]()
    if launched_ranks()[0] == 0:
        from accel.system.plots import write_convergence

        write_json(data, record)
        if has_plot:
            histories = {record["accelerator"]["name"]: iteration_residuals(record)}
            write_convergence(plot, histories, record["problem"])
    needed = launched_ranks()[0] == 0 or world() is not None  # Its write() may be collective.
    if (
        needed
        and offers(operator, "write")
        and (result.converged or record["residual"] is not None)
    ):
        files += map(Path, operator.write(result.x, directory) or ())
    path = directory / "report.html"
    if launched_ranks()[0] == 0:
        for file in files if run_report.is_unsolved(report, record) else ():
            if file.is_relative_to(directory) and run_report.is_png(file):
                stamp(file, "NOT A SOLUTION")  # It may be handed on without the page.
        content = run_report.page(report, record, files, plot)
        write_page(path, content, run_report.failure(record))
    return [data, *[plot] * has_plot, *files, path]


solve = ProblemGroup("solve", _solve, _FLAGS)
