"""Reading users' files: within a size limit, and in whatever encoding they were saved."""

import codecs
import os
import unicodedata
from pathlib import Path

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path, what: str, limit: int) -> bytes:
    """Return a file's contents, or raise a ValueError that names it."""
    try:
        with path.open("rb") as file:
            size = path.stat().st_size
            data = b"" if size > limit else file.read(size or limit + 1)
    except OSError as error:
        raise ValueError(f'cannot read the {what} "{path}": {error.strerror}') from error
    if max(size, len(data)) > limit:
        raise ValueError(f'the {what} "{path}" is larger than the limit of {limit // 2**20} MiB')
    return data


def file_name(name: str) -> str:
    """Return a name that the system takes: spelt in UTF-8, where its own encoding falls short."""
    try:
        os.fsencode(name)
    except UnicodeEncodeError:
        return os.fsdecode(name.encode())
    return name


def find_file(folder: Path, name: str) -> Path:
    """Find a file that a case names, also if it was written on Windows, or its accents on a Mac."""
    forward = name.replace("\\", "/")
    spellings = [name, *(unicodedata.normalize(form, forward) for form in ("NFC", "NFD"))]
    paths = [folder / file_name(spelling) for spelling in spellings]
    return next(filter(os.path.exists, paths), paths[0])


def decode(data: bytes) -> str:
    """Return text with Unix line ends. What is neither marked nor UTF-8 is read as Windows-1252."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise ValueError(
                f"it starts as {encoding.upper()} text, but is cut or damaged"
            ) from None
        text = data.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
