"""A flow's profiles, and the stress along its walls, as CSV files."""

import csv
import functools
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import numpy as np

from accel.toolkit import Array, atomic, on_root
from accel_flow.meshes.chains import chains
from accel_flow.meshes.sharing import gathered
from accel_flow.model.flow import Flow
from accel_flow.results.fields import Fields
from accel_flow.results.wall_stress import wall_stresses
from accel_flow.text import file_name

_WALL_HEADER = ("distance", "x", "y", "wall_shear_stress", "piece")


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Write a table atomically. NaN and None become empty cells."""
    with atomic(path) as scratch, scratch.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(header)
        writer.writerows([None if cell != cell else cell for cell in row] for row in rows)


def write_profiles(flow: Flow, fields: Fields, directory: Path) -> list[Path]:
    """Write a file for each profile."""
    paths: list[Path] = []
    axes, frame = "xyz"[: flow.mesh.dim], fields.elements.frame
    parts = ["x", "y", "theta" if frame.swirl else "z"][: 3 if frame.third else frame.dim]
    for name, profile in flow.profiles.items():
        paths.append(_free_path(directory, "profile", name, paths))
        points = np.linspace(profile.start, profile.end, profile.points)
        values = fields.sample(points)
        distance = np.linalg.norm(points - points[0], axis=1)
        table = np.column_stack([distance, points, *values.values()])
        header = ["distance", *axes, *(f"velocity_{part}" for part in parts), *list(values)[1:]]
        on_root(fields.comm, functools.partial(write_csv, paths[-1], header, table.tolist()))
    return paths


def along_walls(fields: Fields) -> dict[str, Array]:
    """Return the rows of each wall's file in 2D, on the first rank. A wall may be in pieces."""
    elements, tables = fields.elements, {}
    for name, wall in wall_stresses(fields).items() if elements.dim == 2 else ():
        points = elements.nodes.points[elements.nodes.vertices[wall.vertices]]
        own = points, wall.values, fields.stokes.facets.plane_weights[wall.facets].sum(axis=1)
        points, values, lengths = (gathered(fields.comm, part) for part in own)
        rows, start = [np.zeros((0, len(_WALL_HEADER)))], 0.0
        for number, (facets, ends) in enumerate(chains(points), 1):
            distances = start + np.r_[0, lengths[facets[1:]].cumsum()]
            columns = distances, points[facets, ends], values[facets, ends], [number] * len(ends)
            rows.append(np.column_stack(columns))
            start = distances[-1]
        tables[name] = np.vstack(rows)
    return tables


def write_walls(fields: Fields, tables: Mapping[str, Array], directory: Path) -> list[Path]:
    """Write a file for each of `along_walls`."""
    paths: list[Path] = []
    for name, table in tables.items():
        paths.append(_free_path(directory, "wall", name, paths))
        rows = [[*row[:-1], int(row[-1])] for row in table.tolist()]
        on_root(fields.comm, functools.partial(write_csv, paths[-1], _WALL_HEADER, rows))
    return paths


def _free_path(directory: Path, kind: str, name: str, taken: Sequence[Path]) -> Path:
    """A name goes into the file's name only, made harmless."""
    stem = f"{kind}-" + re.sub(r"[^\w-]+", "_", name)[:50]
    while any(path.stem.casefold() == file_name(stem).casefold() for path in taken):
        stem += f"-{len(taken) + 1}"
    return directory / file_name(f"{stem}.csv")
