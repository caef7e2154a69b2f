"""Finding what the installed plugins offer, and what is wrong with those that fail."""

import dataclasses
import re
from collections import defaultdict
from collections.abc import Iterable
from importlib.metadata import EntryPoint, entry_points
from typing import Any

import pluggy

from accel import hookspecs
from accel.hookspecs import AcceleratorSpec, CommandSpec, ExperimentSpec, ProblemSpec
from accel.system.options import suggestion

_KINDS = {
    "problem": ProblemSpec,
    "accelerator": AcceleratorSpec,
    "experiment": ExperimentSpec,
    "command": CommandSpec,
}
_OWN_COMMANDS = ("list", "solve", "compare", "sweep", "reproduce")
_HOOKS = [f"accel_{kind}s" for kind in _KINDS]


class Registry:
    """The offers of a set of plugins, by default those installed.

    Each plugin is loaded by itself, so one fault costs one line in `faults` and no other plugin.
    A name that two plugins claim belongs to neither: each is reached as ``plugin/name``.
    """

    def __init__(self, points: Iterable[EntryPoint] | None = None) -> None:
        self.faults: list[str] = []
        self._claims: dict[str, dict[str, list[tuple[str, Any]]]] = {
            kind: defaultdict(list) for kind in _KINDS
        }
        seen: dict[str, EntryPoint] = {}
        for point in sorted(entry_points(group="accel") if points is None else points, key=str):
            plugin = point.name
            if plugin in seen:
                self.faults.append(
                    f'the plugin name "{plugin}" is claimed by both {seen[plugin].value} '
                    f'and {point.value}; the second is called "{point.value}" here'
                )
                plugin = point.value
            seen[plugin] = point
            self._load(plugin, point)
        for kind, claims in self._claims.items():
            self.faults += [_clash(kind, name, c) for name, c in claims.items() if len(c) > 1]

    def specs(self, kind: str) -> dict[str, Any]:
        """Return the problems, accelerators or experiments by name, in alphabetical order."""
        return {
            name if len(claims) == 1 else f"{plugin}/{name}": spec
            for name, claims in sorted(self._claims[kind].items())
            for plugin, spec in claims
        }

    def find(self, kind: str, name: str) -> Any:
        """Return one spec, or raise a ValueError that lists those there are."""
        specs = self.specs(kind)
        if name in specs:
            return specs[name]
        if name in self._claims[kind]:
            raise ValueError(_clash(kind, name, self._claims[kind][name]))
        raise ValueError(f'unknown {kind} "{name}"; {suggestion(name, specs)}')

    def _load(self, plugin: str, point: EntryPoint) -> None:
        manager = pluggy.PluginManager("accel")
        manager.add_hookspecs(hookspecs)
        try:
            module = point.load()
            manager.register(module, plugin)
        except (Exception, SystemExit) as error:
            self.faults.append(f'plugin "{plugin}" failed to load: {_line(error)}')
            return
        callers = manager.get_hookcallers(module) or ()
        marked = {caller.name for caller in callers}
        optional = {c.name for c in callers if all(i.optionalhook for i in c.get_hookimpls())}
        for name in sorted(marked - optional - set(_HOOKS)):
            self.faults.append(
                f'plugin "{plugin}" has an unknown hook "{name}"; {suggestion(name, _HOOKS)}'
            )
        for kind, hook in zip(_KINDS, _HOOKS, strict=True):
            if hook not in marked and hasattr(module, hook):
                self.faults.append(f'plugin "{plugin}": {hook} lacks the @accel.hookimpl marker')
            try:
                specs = [spec for offer in getattr(manager.hook, hook)() for spec in offer]
                for spec in specs:
                    _check(spec, _KINDS[kind])
            except (Exception, SystemExit) as error:
                self.faults.append(f'plugin "{plugin}" failed in {hook}: {_line(error)}')
                continue
            for spec in specs:
                self._claims[kind][spec.name].append((plugin, spec))


def _check(spec: Any, expected: type) -> None:
    if type(spec) is not expected:
        raise TypeError(f"it must return accel.{expected.__name__} objects, not {spec!r:.60}")
    fields = vars(spec)
    if not re.fullmatch(r"\w[\w.-]*", fields["name"]):
        raise ValueError(f"the name {fields['name']!r} may hold only letters, digits, . _ and -")
    if expected is CommandSpec and fields["name"] in _OWN_COMMANDS:
        raise ValueError(f"the command {fields['name']!r} is accel's own")
    if "parameters" in fields and not (
        isinstance(fields["parameters"], type) and dataclasses.is_dataclass(fields["parameters"])
    ):
        raise TypeError(f"the parameters of {fields['name']!r} must be a dataclass")


def _clash(kind: str, name: str, claims: list[tuple[str, Any]]) -> str:
    plugins = " and ".join(f'"{plugin}"' for plugin, _ in claims)
    names = " or ".join(f"{plugin}/{name}" for plugin, _ in claims)
    return f'the {kind} "{name}" is claimed by the plugins {plugins}; ask for {names}'


def _line(error: BaseException) -> str:
    return " ".join(f"{type(error).__name__}: {error}".split())
