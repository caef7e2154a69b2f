"""Writing files so that a reader finds the old version or the new one, never a part."""

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yield a scratch path with the same suffix, and rename it to `path` once it is written."""
    scratch = path.with_name(f".{path.stem}.partial{path.suffix}")
    try:
        yield scratch
        with scratch.open("rb+") as file:
            os.fsync(file.fileno())
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)


def save_figure(figure: Any, path: Path) -> None:
    """Write a Matplotlib figure atomically."""
    with atomic(path) as scratch, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(scratch, dpi=120, bbox_inches="tight", metadata={"Software": None})


def prepare_directory(directory: Path) -> None:
    """Create `directory` if needed, and raise ValueError unless a file can be written in it."""
    import tempfile

    try:
        directory.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=directory, buffering=0) as probe:
            probe.write(b"\0")
    except OSError as error:
        reason = "it is a file" if directory.is_file() else error.strerror
        raise ValueError(f'cannot write in the folder "{directory}": {reason}') from error
