"""A case file's [fluid] and [region.NAME] tables."""

import dataclasses
from pathlib import Path
from typing import Any

from accel_flow.case.numbers import Numbers
from accel_flow.case.toml_table import TOP, Table
from accel_flow.model.flow import Region
from accel_flow.model.rheology import LAWS, UNITS, Law
from accel_flow.model.viscosity import REGULARIZATIONS

SETTINGS = ("regularization", "epsilon", "body_force", "density")


def read_fluid(table: Table, numbers: Numbers, folder: Path) -> Region:
    """Return the fluid that a table describes."""
    settings: dict[str, Any] = {}
    law = _law(table, numbers)
    if "regularization" in table:
        settings["regularization"] = table.keyword("regularization", REGULARIZATIONS)
    for key, si in {"epsilon": "1/s", "density": "kg/m³"}.items():
        if key in table:
            settings[key] = numbers.number(table, key, si)
    if "body_force" in table:
        settings["body_force"] = numbers.vector(table, "body_force", "N/m³")
    return Region(law, **settings)


def _law(table: Table, numbers: Numbers) -> Law:
    if "law" not in table:
        table.allow(["law", *SETTINGS, *UNITS], TOP)
    name = table.keyword("law", LAWS)
    fields = dataclasses.fields(LAWS[name])
    table.allow([*(field.name for field in fields), "law", *SETTINGS], TOP)
    for field in fields:
        if field.name not in table and field.default is dataclasses.MISSING:
            raise ValueError(
                f'"{field.name}" is missing from {table.where}; the {name} law needs it'
            )
    index = numbers.number(table, "flow_index") if "flow_index" in table else 1.0
    given = [field.name for field in fields if field.name in table]
    law: Law = LAWS[name](**{key: numbers.number(table, key, UNITS[key], n=index) for key in given})
    return law
