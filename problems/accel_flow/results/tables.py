"""A flow's profiles as CSV files."""

import csv
import functools
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from accel.toolkit import atomic, on_root
from accel_flow.model.flow import Flow
from accel_flow.results.fields import Fields
from accel_flow.text import file_name


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Write a table atomically. NaN and None become empty cells."""
    with atomic(path) as scratch, scratch.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(header)
        writer.writerows([None if cell != cell else cell for cell in row] for row in rows)


def write_profiles(flow: Flow, fields: Fields, directory: Path) -> list[Path]:
    """Write a file for each profile. A name goes into the file's name only, made harmless."""
    paths: list[Path] = []
    axes, frame = "xyz"[: flow.mesh.dim], fields.elements.frame
    parts = ["x", "y", "theta" if frame.swirl else "z"][: 3 if frame.third else frame.dim]
    for name, profile in flow.profiles.items():
        stem = "profile-" + re.sub(r"[^\w-]+", "_", name)[:50]
        while any(path.stem.casefold() == file_name(stem).casefold() for path in paths):
            stem += f"-{len(paths) + 1}"
        paths.append(directory / file_name(f"{stem}.csv"))
        points = np.linspace(profile.start, profile.end, profile.points)
        values = fields.sample(points)
        distance = np.linalg.norm(points - points[0], axis=1)
        table = np.column_stack([distance, points, *values.values()])
        header = ["distance", *axes, *(f"velocity_{part}" for part in parts), *list(values)[1:]]
        on_root(fields.comm, functools.partial(write_csv, paths[-1], header, table.tolist()))
    return paths
