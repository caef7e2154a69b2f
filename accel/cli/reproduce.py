"""``accel reproduce``: one of the experiments that plugins offer."""

from pathlib import Path

import click

from accel.cli import terminal
from accel.cli.registry import Registry
from accel.result import ConvergenceError
from accel.system.files import prepare_directory


@click.command()
@click.argument("name")
@click.option("--quick", is_flag=True, help="Run a smaller version, in under a minute.")
@click.option(
    "--output",
    type=click.Path(path_type=Path),
    default="out",
    metavar="DIR",
    show_default=True,
    help="Write results here.",
)
@click.pass_obj
def reproduce(registry: Registry, name: str, quick: bool, output: Path) -> int:
    """Run the experiment NAME; see `accel list`.

    Each finished run is saved, so the same command goes on where it stopped.
    """
    with terminal.refusing_bad_input():
        spec = registry.find("experiment", name)
        prepare_directory(output)
    try:
        with terminal.refusing_bad_input(ValueError, OSError), terminal.progress() as show:
            lines = spec.run(output, quick, show)
    except ConvergenceError as error:
        terminal.complain(str(error))
        return terminal.NOT_CONVERGED
    terminal.say(*lines)
    return 0
