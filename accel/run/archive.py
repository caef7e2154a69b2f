"""A versioned file of nested arrays and numbers, with one part for each MPI rank.

The file is a ZIP archive, so each member has a checksum. ``header.json`` names the format and its
version. Part r is the member ``r.npz``: its ``tree`` is JSON in which ``{"__array__": name}``
stands for the array of that name. Nothing is pickled.
"""

import io
import json
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from accel.system.files import atomic
from accel.system.mpi import on_root

_DAMAGE = (zipfile.BadZipFile, KeyError, EOFError, ValueError, NotImplementedError, RuntimeError)
_PIECE = 2**28  # An MPI message holds less than 2 GB.


def write_archive(path: Path, header: dict[str, Any], tree: Any, comm: Any) -> None:
    """Write every rank's `tree` atomically. The first rank holds one other's part at a time."""
    private = None if comm is None else comm.Dup()  # The user's messages may be in flight.
    try:
        _write(path, header, tree, private)
    finally:
        if private is not None:
            private.Free()


def _write(path: Path, header: dict[str, Any], tree: Any, comm: Any) -> None:
    size = 1 if comm is None else comm.size
    if size > 1 and comm.rank > 0:
        buffer = io.BytesIO()
        pack(buffer, tree)
        buffer.seek(0)
        while piece := buffer.read(_PIECE):
            comm.ssend(piece, dest=0)
        comm.ssend(b"", dest=0)

    def pieces(rank: int) -> Iterator[bytes]:
        while piece := comm.recv(source=rank):
            yield piece

    def write() -> None:
        others = {rank: pieces(rank) for rank in range(1, size)}
        try:
            with atomic(path) as scratch, zipfile.ZipFile(scratch, "w") as archive:
                archive.writestr("header.json", json.dumps(header | {"parts": size}))
                with archive.open("0.npz", "w", force_zip64=True) as member:
                    pack(member, tree)
                for rank, part in others.items():
                    with archive.open(f"{rank}.npz", "w", force_zip64=True) as member:
                        member.writelines(part)
        finally:
            for part in others.values():  # After a failure, senders must still be released.
                for _ in part:
                    pass

    on_root(comm, write)


def read_header(path: Path, kind: str, version: int) -> dict[str, Any]:
    """Return the header of an archive of this kind, up to this version, or raise ValueError."""
    try:
        with zipfile.ZipFile(path) as archive:
            header = json.loads(archive.read("header.json"))
    except OSError as error:
        raise ValueError(f'cannot read the {kind} "{path}": {error.strerror}') from error
    except _DAMAGE as error:
        raise ValueError(f'"{path}" is truncated, damaged or not an accel {kind}') from error
    if not isinstance(header, dict) or header.get("format") != f"accel {kind}":
        raise ValueError(f'"{path}" is not an accel {kind}')
    if header.get("version") not in range(1, version + 1):
        raise ValueError(
            f'the {kind} "{path}" has format version {header.get("version")}, '
            f"and this accel reads up to version {version}; upgrade accel"
        )
    return header


def read_part(path: Path, kind: str, rank: int) -> Any:
    """Return the tree that `rank` wrote."""
    try:
        with zipfile.ZipFile(path) as archive:
            return unpack(archive.read(f"{rank}.npz"))
    except (OSError, *_DAMAGE) as error:
        raise ValueError(f'the {kind} "{path}" is truncated or damaged') from error


def unpack(data: bytes) -> Any:
    """Return the tree that `pack` wrote."""
    with np.load(io.BytesIO(data), allow_pickle=False) as arrays:
        return json.loads(
            arrays["tree"].tobytes(),
            object_hook=lambda node: arrays[node["__array__"]] if "__array__" in node else node,
        )


def pack(file: Any, tree: Any) -> None:
    """Write one part."""
    arrays: dict[str, Any] = {}

    def reference(value: Any) -> Any:
        if isinstance(value, np.generic):
            return value.item()
        if not isinstance(value, np.ndarray) or value.dtype.hasobject:
            raise TypeError(f"cannot save a {type(value).__name__}: state() must give plain data")
        name = f"array{len(arrays)}"
        arrays[name] = value
        return {"__array__": name}

    text = json.dumps(tree, default=reference)
    np.savez(file, tree=np.frombuffer(text.encode(), np.uint8), **arrays)
