"""The commands that plugins offer."""

from typing import Any

import click

from accel.cli import terminal
from accel.cli.parameters import flags, from_flags
from accel.hookspecs import CommandSpec


class Commands(click.Group):
    """The core's own commands, and then those of the plugins."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return sorted({*self.commands, *ctx.obj.specs("command")})

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name in self.commands:
            return self.commands[cmd_name]
        spec = ctx.obj.specs("command").get(cmd_name)
        return None if spec is None else _command(cmd_name, spec)


def _command(name: str, spec: CommandSpec) -> click.Command:
    def callback(**values: Any) -> int:
        with terminal.refusing_bad_input(ValueError, OSError), terminal.stdout_to_stderr():
            lines = list(spec.run(from_flags(spec.parameters, values)))
        terminal.say(*lines)
        return 0

    return click.Command(name, params=flags(spec.parameters), callback=callback, help=spec.summary)
