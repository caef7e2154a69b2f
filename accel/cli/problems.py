"""What the commands that solve share: a subcommand for each problem, and one timed run."""

import dataclasses
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import click

from accel.cli.parameters import build, flags, from_flags
from accel.cli.records import plain_data
from accel.cli.registry import Registry
from accel.cli.terminal import (
    complain,
    progress,
    refusing_bad_input,
    stdout_to_stderr,
    warn_of_copies,
    writes_files,
)
from accel.cli.user_code import spec_of, their_traceback
from accel.memory.memory import Memory
from accel.protocols import Accelerator
from accel.result import Result, Step
from accel.run.checkpoint import describe
from accel.run.runner import Run
from accel.run.stages import Resume, run_stages
from accel.states.problem import FlatProblem, offers
from accel.stopping.limits import Limits
from accel.system import signals
from accel.system.display import shown_by
from accel.system.files import prepare_directory
from accel.system.mpi import launched_ranks
from accel.system.version import __version__

_FORMAT_VERSION = 1
_CEDED = {"--verify", "--verbose", "--memory"}  # To a problem that has a parameter of that name

SHARED_FLAGS = [
    click.Option(
        ["--rtol"], default=1e-8, show_default=True, help="Relative to the first residual."
    ),
    click.Option(["--atol"], default=0.0, show_default=True, help="Absolute tolerance."),
    click.Option(["--max-evaluations"], default=1000, show_default=True, help="Most calls of g."),
    click.Option(["--verify"], is_flag=True, help="Measure g′ at the answer, for its error."),
    click.Option(
        ["--output"], type=click.Path(path_type=Path), metavar="DIR", help="Write results here."
    ),
    click.Option(["--json", "as_json"], is_flag=True, help="Print one JSON object instead."),
]


@dataclasses.dataclass(frozen=True)
class Job:
    """A problem with its parameters, and the flags that every run has."""

    registry: Registry
    name: str
    parameters: Any
    limits: Limits
    output: Path | None
    as_json: bool
    label: str = ""  # For the progress display
    memory: Memory | None = None

    def operator(self, saved: bool = False) -> Any:
        """Build the problem's operator. A signal waits for that if the run is to leave files."""
        with refusing_bad_input(), signals.at_once(not saved and self.output is None):
            return build(_spec(self.registry, self.name), self.parameters)

    def run(
        self,
        accelerator: Accelerator | None,
        name: str | None,
        checkpoint: Path | None = None,
        resume: Path | None = None,
        operator: Any = None,
    ) -> tuple[Any, Result, dict[str, Any]]:
        """Solve, and return the operator, the result and its JSON record."""
        began = time.perf_counter()
        parameters = plain_data(self.parameters)
        compared = [field.name for field in dataclasses.fields(self.parameters) if field.compare]
        line = f"{self.name}  setting up"
        with progress() as show, shown_by(lambda inner: show(f"{line}  {inner}")):

            def report(step: Step, x: Any) -> None:
                nonlocal line
                gain = "" if step.gain is None else f"  gain {step.gain:.3f}"
                stage = f"  {operator.stage_name()}" if offers(operator, "stage_name") else ""
                line = (
                    f"{self.label or name or self.name}{stage}  evaluation {step.evaluation}  "
                    f"residual {step.residual:.3e}{gain}  {time.perf_counter() - began:.1f} s"
                )
                show(line)

            def start(resume: Resume) -> Run:
                with refusing_bad_input():
                    return Run(
                        FlatProblem(operator), accelerator, self.limits,
                        callback=report, checkpoint=checkpoint, resume=resume, memory=self.memory,
                        label={key: parameters[key] for key in compared} | {"name": self.name},
                    )  # fmt: skip

            show(line)
            operator = self.operator(checkpoint is not None) if operator is None else operator
            warn_of_copies(self.name)
            if checkpoint is not None and not writes_files(operator):
                checkpoint = None
            with refusing_bad_input(ValueError, OSError, MemoryError):
                run, result = run_stages(operator, start, resume)
        if not result.converged:
            click.echo(their_traceback(run.error), err=True, nl=False)
        settings = describe(run.accelerator)
        record = {
            "version": _FORMAT_VERSION,
            "accel_version": __version__,
            "problem": self.name,
            "parameters": parameters,
            "accelerator": settings | {"name": name or self._name_of(run.accelerator)},
            "converged": result.converged,
            "status": result.status,
            "message": result.message,
            "repels": result.repels,
            "notices": result.notices,
            "evaluations": result.evaluations,
            "seconds": time.perf_counter() - began,
            "residual": result.residual,
            "error": result.error,
            "residuals": result.residuals,
            "history": result.history,
            "quantities": _quantities(operator, result),
        }
        return operator, result, plain_data(record)

    def _name_of(self, accelerator: Accelerator) -> str:
        specs = self.registry.specs("accelerator").items()
        names = (name for name, spec in specs if spec.parameters is type(accelerator))
        return next(names, type(accelerator).__name__)


def _spec(registry: Registry, name: str) -> Any:
    return spec_of(name) if ":" in name else registry.find("problem", name)


def _quantities(operator: Any, result: Result) -> Any:
    if not offers(operator, "quantities") or not result.evaluations:
        return {}
    try:
        with signals.held():
            return operator.quantities(result.x)
    except Exception as error:
        # The point of a failed run may be one at which nothing can be computed.
        if result.converged or not isinstance(error, ArithmeticError | ValueError):
            if launched_ranks()[1] > 1:
                raise  # The other ranks may be waiting for this one.
            complain(f"the problem's quantities() raised {error!r}", "warning")
        return {}


class ProblemGroup(click.Group):
    """A command with one subcommand for each registered problem. `action` gets a `Job`."""

    def __init__(self, name: str, action: Callable[..., int], extra: Sequence[click.Option]):
        super().__init__(name, help=action.__doc__, subcommand_metavar="PROBLEM [FLAGS]")
        self._action, self._extra = action, extra

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(ctx.obj.specs("problem"))

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Problems (add --help for the flags of one)"):
            rows = [(name, spec.summary) for name, spec in ctx.obj.specs("problem").items()]
            formatter.write_dl([*rows, ("FILE.py:NAME", "Your own map; or package.module:NAME")])

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command:
        with refusing_bad_input(ValueError, NameError):
            spec = _spec(ctx.obj, cmd_name)
            own, common = flags(spec.parameters), [*self._extra, *SHARED_FLAGS]
            ceded = _CEDED & {name for flag in own for name in flag.opts}
            common = [flag for flag in common if not ceded & set(flag.opts)]
            taken = {name for flag in common for name in flag.opts}
            for name in taken & {name for flag in own for name in flag.opts}:
                raise ValueError(f'problem "{cmd_name}" has a parameter named like the flag {name}')

        def callback(**values: Any) -> int:
            output, verify = values["output"], values.get("verify", False)
            with signals.at_once(False):  # Only the solving may be cut short, never the reporting.
                with refusing_bad_input(), stdout_to_stderr():
                    parameters = from_flags(spec.parameters, values)
                    limits = Limits(
                        values["rtol"], values["atol"], values["max_evaluations"], verify
                    )
                    if output is not None:
                        prepare_directory(output)
                job = Job(ctx.obj, cmd_name, parameters, limits, output, values["as_json"])
                extra = [str(flag.name) for flag in self._extra if flag in common]
                return self._action(job, **{name: values[name] for name in extra})

        return click.Command(cmd_name, params=[*own, *common], callback=callback, help=spec.summary)
