"""The ``accel`` command."""

import sys
from collections.abc import Sequence

try:
    import click
except ModuleNotFoundError:  # As after an install of the core alone
    raise SystemExit(
        "accel: the command needs all dependencies; run pip install . in a clone"
    ) from None

import accel
from accel import kernels
from accel.cli import process
from accel.cli.compare import compare
from accel.cli.listing import listing
from accel.cli.offered import Commands
from accel.cli.registry import Registry
from accel.cli.reproduce import reproduce
from accel.cli.solve import solve
from accel.cli.sweep import sweep
from accel.cli.terminal import BAD_INPUT, abort_others, complain, stdout_to_stderr
from accel.cli.user_code import their_traceback
from accel.report.page import made_by
from accel.system import signals

_KERNEL = kernels.DESCRIPTION.replace("%", "%%")


@click.group(cls=Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(accel.__version__, message=f"accel %(version)s\n{_KERNEL}")
def command() -> None:
    """Make fixed-point iterations converge fast, and solve yield-stress flow with them.

    Exit status: 0 converged, 1 did not converge, 2 bad input, 130 Ctrl-C, 143 SIGTERM.
    """


for _subcommand in (listing, solve, compare, sweep, reproduce):
    command.add_command(_subcommand)


def run(arguments: Sequence[str] | None = None) -> int:
    """Run the command and return its exit status."""
    words = sys.argv[1:] if arguments is None else arguments
    with signals.caught(then_end=False), made_by(["accel", *words]):
        try:
            status = _run(arguments)
        except KeyboardInterrupt:
            return _interrupted()
        return signals.exit_status() if signals.received() else status


def _interrupted() -> int:
    complain("interrupted")
    abort_others(signals.exit_status())
    return signals.exit_status()


def _run(arguments: Sequence[str] | None) -> int:
    with stdout_to_stderr():  # A plugin may print as it is imported.
        registry = Registry()
    for fault in registry.faults:
        complain(fault, "warning")
    try:
        return int(command.main(arguments, "accel", standalone_mode=False, obj=registry) or 0)
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        return BAD_INPUT
    except click.ClickException as error:
        if theirs := their_traceback(error.__cause__):
            click.echo(theirs, err=True, nl=False)
            return 1
        complain(error.format_message())
        return error.exit_code
    except click.Abort:
        return _interrupted()
    except Exception as error:
        if signals.interrupts(error):
            return _interrupted()
        abort_others(1)
        if theirs := their_traceback(error):
            click.echo(theirs, err=True, nl=False)
            return 1
        raise


def main() -> None:
    """Run the command as a program."""
    process.prepare()
    sys.exit(run())
