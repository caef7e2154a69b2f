"""Flags and ``key=value`` options, built from a plugin's dataclass of parameters."""

import dataclasses
import enum
import types
from collections.abc import Callable
from pathlib import Path
from typing import Any, Literal, Union, get_args, get_origin, get_type_hints

import click

from accel.cli.registry import Registry
from accel.protocols import Accelerator
from accel.system.options import suggestion

_SCALARS = {int: "a whole number", float: "a number", str: "text", Path: "a path"}
_SWITCHES = (bool, bool | None)
_TRUTH = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}


def parse(text: str, hint: Any) -> Any:
    """Convert text to a value of the annotated type, or raise ValueError."""
    origin, arguments = get_origin(hint), get_args(hint)
    try:
        if origin in (Union, types.UnionType):
            if type(None) in arguments and text.lower() == "none":
                return None
            for option in arguments:
                try:
                    return parse(text, option)
                except ValueError:
                    continue
        elif origin is Literal:
            return {str(value): value for value in arguments}[text]
        elif origin is tuple:
            parts = text.split(",")
            hints = arguments[:1] * len(parts) if arguments[-1] is ... else arguments
            return tuple(parse(part, each) for part, each in zip(parts, hints, strict=True))
        elif hint is bool:
            return _TRUTH[text.lower()]
        elif hint in _SCALARS:
            return hint(text)
        elif isinstance(hint, enum.EnumType):
            return {str(member.value): member for member in hint}[text]  # type: ignore[var-annotated]
    except (KeyError, ValueError):
        pass
    raise ValueError(f'"{text}" is not {_expected(hint) or "settable from the command line"}')


def _choices(hint: Any) -> tuple[Any, ...]:
    if isinstance(hint, enum.EnumType):
        return tuple(member.value for member in hint)  # type: ignore[var-annotated]
    return get_args(hint) if get_origin(hint) is Literal else ()


def _expected(hint: Any) -> str:
    origin, arguments = get_origin(hint), get_args(hint)
    if origin in (Union, types.UnionType):
        return " or ".join(filter(None, map(_expected, arguments)))
    if values := _choices(hint):
        return " or ".join(map(str, values))
    if origin is tuple:
        count = "several" if arguments[-1] is ... else len(arguments)
        return f"{count} values joined by commas, each {_expected(arguments[0])}"
    return "true or false" if hint is bool else _SCALARS.get(hint, "")


class _Annotated(click.ParamType):  # type: ignore[type-arg]
    def __init__(self, hint: Any) -> None:
        self._hint = hint
        self.name = {int: "integer", float: "number", Path: "path"}.get(hint, "value")

    def get_metavar(self, param: click.Parameter, ctx: click.Context) -> str | None:
        choices = _choices(self._hint)
        return f"[{'|'.join(map(str, choices))}]" if choices else None

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        try:
            return parse(value, self._hint) if isinstance(value, str) else value
        except ValueError as error:
            self.fail(str(error), param, ctx)


def settable(parameters: type) -> list[tuple[dataclasses.Field[Any], Any]]:
    """Return the fields that a user can set, with their types; those of a subclass come first."""
    hints = get_type_hints(parameters)
    names = [name for cls in parameters.__mro__ for name in getattr(cls, "__annotations__", {})]
    fields = [field for field in dataclasses.fields(parameters) if field.init]
    return [
        (field, hints[field.name]) for field in sorted(fields, key=lambda f: names.index(f.name))
    ]


def flags(parameters: type) -> list[click.Parameter]:
    """Return a flag for each field. Its value is None or empty unless the user gives it."""
    options: list[click.Parameter] = []
    for field, hint in settable(parameters):
        if field.metadata.get("positional"):
            name, kind = f"field_{field.name}", _Annotated(hint)
            options.append(click.Argument([name], metavar=field.name.upper(), type=kind))
            continue
        flag, text = field.name.replace("_", "-"), field.metadata.get("help", "")
        missing, default = dataclasses.MISSING, field.default
        if default is not missing and default is not None and default != "":
            shown = ",".join(map(str, default)) if isinstance(default, tuple) else default
            text = f"{text}  [default: {shown.value if isinstance(shown, enum.Enum) else shown}]"
        settings: dict[str, Any] = {"help": text}
        if default is missing and field.default_factory is missing:
            settings["required"] = True
        elif hint in _SWITCHES:
            settings["default"] = None
        if hint in _SWITCHES:
            flag = f"{flag}/--no-{flag}"
        elif get_origin(hint) is list:
            settings |= {"multiple": True, "type": _Annotated(get_args(hint)[0])}
        else:
            settings["type"] = _Annotated(hint)
        options.append(click.Option([f"--{flag}", f"field_{field.name}"], **settings))
    return options


def from_flags(parameters: type, values: dict[str, Any]) -> Any:
    """Build the dataclass from the values of its `flags`."""
    given = {}
    for field, hint in settable(parameters):
        value = values[f"field_{field.name}"]
        if value is not None and value != ():
            given[field.name] = list(value) if get_origin(hint) is list else value
    return parameters(**given)


def build(spec: Any, parameters: Any) -> Any:
    """Return the problem or accelerator that a spec makes from its parameters."""
    factory: Callable[[Any], Any] | None = spec.factory
    return parameters if factory is None else factory(parameters)


def accelerator_from(text: str, registry: Registry) -> Accelerator:
    """Build the accelerator that ``NAME[:key=value,...]`` describes."""
    name, _, options = text.partition(":")
    spec = registry.find("accelerator", name.strip())
    hints = {field.name: hint for field, hint in settable(spec.parameters) if _expected(hint)}
    values: dict[str, Any] = {}
    for option in filter(None, options.split(",")):
        key, equals, value = (part.strip() for part in option.partition("="))
        key = key.replace("-", "_")
        if not equals:
            raise ValueError(f'write the options of {name} as key=value, not "{option}"')
        if key not in hints:
            raise ValueError(f'{name} has no option "{key}"; {suggestion(key, hints)}')
        if key in values:
            raise ValueError(f'the option "{key}" of {name} is given twice')
        try:
            values[key] = parse(value, hints[key])
        except ValueError as error:
            raise ValueError(f"{key} of {name}: {error}") from error
    accelerator: Accelerator = build(spec, spec.parameters(**values))
    return accelerator
