"""Writing files so that a reader finds the old version or the new one, never a part."""

import errno
import glob
import os
import stat
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from accel.system.version import __version__


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yield a scratch path with the same suffix, and rename it to `path` once it is written.

    A symbolic link is followed, and a file that exists keeps its permissions and its owner.
    """
    target = regular_file(path)
    # Each writer has its own, so that two of them cannot mix their bytes.
    scratch = target.with_name(f"{_scratch_prefix(target)}{os.urandom(4).hex()}{path.suffix}")
    try:
        old = target.stat() if target.exists() else None
        scratch.touch(0o666 if old is None else 0o600, exist_ok=False)
        yield scratch
        with scratch.open("rb+") as file:
            os.fsync(file.fileno())
        if old is not None:
            with suppress(AttributeError, OSError):  # Few users may give a file away.
                os.chown(scratch, old.st_uid, old.st_gid)
            with suppress(OSError):  # Some file systems have no modes.
                scratch.chmod(stat.S_IMODE(old.st_mode))
        scratch.replace(target)
    finally:
        scratch.unlink(missing_ok=True)


def regular_file(path: Path) -> Path:
    """Return the file that `path` leads to, or raise OSError if it is a device, pipe or folder."""
    target = Path(os.path.realpath(path))
    if os.path.lexists(target) and not target.is_file():
        raise OSError(errno.EINVAL, "it is not a regular file", str(path))
    return target


def remove_scratch(path: Path) -> None:
    """Remove what writers of this file left behind when they were killed."""
    target = regular_file(path)
    pattern = glob.escape(_scratch_prefix(target)) + "[0-9a-f]" * 8 + glob.escape(path.suffix)
    for stray in target.parent.glob(pattern):
        with suppress(OSError):
            stray.unlink()


def _scratch_prefix(target: Path) -> str:
    return f".{target.stem[:50]}.partial-"


def literal(text: str) -> str:
    """Keep Matplotlib from reading a name as mathematics, or leaving it out of a legend."""
    text = "".join(c if c.isprintable() else "?" for c in text).replace("$", r"\$")
    return f"\u200b{text}" if text.startswith("_") else text


def printable(text: str, keep: str = "") -> str:
    """Spell out control characters, so that a name from a file cannot steer what shows it."""
    return "".join(
        c if c.isprintable() or c in keep else c.encode("unicode_escape").decode() for c in text
    )


def save_figure(figure: Any, path: Path, caption: str = "") -> None:
    """Write a Matplotlib figure atomically. A report shows the `caption` under it."""
    with atomic(path) as scratch:
        render_figure(figure, scratch, caption)


def render_figure(figure: Any, target: Any, caption: str = "") -> None:
    """Write a figure to a path, or as a PNG to an open file."""
    from accel.system.fonts import make_legible

    make_legible(figure)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        metadata = {"Software": f"accel {__version__}"}
        metadata |= {"Description": printable(caption)} if caption else {}
        figure.savefig(target, dpi=120, bbox_inches="tight", metadata=metadata)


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
