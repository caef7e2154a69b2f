"""``accel list``: the problems, accelerators and experiments that plugins offer."""

import click

from accel.cli import terminal
from accel.cli.records import to_json
from accel.cli.registry import Registry
from accel.system.tables import table


@click.command("list")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object instead.")
@click.pass_obj
def listing(registry: Registry, as_json: bool) -> None:
    """List the problems, accelerators and experiments of the installed plugins."""
    kinds = {f"{kind}s": registry.specs(kind) for kind in ("problem", "accelerator", "experiment")}
    if as_json:
        entries = {
            kind: [{"name": name, "summary": spec.summary} for name, spec in specs.items()]
            for kind, specs in kinds.items()
        }
        terminal.say(to_json(entries | {"faults": registry.faults}))
        return
    for kind, specs in kinds.items():
        rows = [(name, spec.summary) for name, spec in specs.items()]
        terminal.say(kind.capitalize(), *(f"  {line}" for line in table(rows)))
