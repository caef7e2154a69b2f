"""A report as one HTML file, which needs no network and no script."""

import base64
import datetime
import io
import re
import shlex
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any

from accel.report.content import Part, Picture, Report
from accel.system.files import atomic, printable, render_figure
from accel.system.version import __version__

_HALF_PAGE = 800  # In pixels, the widest picture that can stand beside another
_BANNER = 32  # Its height in pixels
_COMMAND = ContextVar("command", default="")
_NUMBER = re.compile(r"[-+(\d.]\S*( ± \S+)?%?|unknown|none|")


@contextmanager
def made_by(words: Sequence[str]) -> Iterator[None]:
    """Let the pages that are written meanwhile name this command."""
    token = _COMMAND.set(shlex.join(words))
    try:
        yield
    finally:
        _COMMAND.reset(token)


def write_page(path: Path, report: Report, failure: str = "") -> None:
    """Write a report atomically. A `failure` stands above all else."""
    import jinja2  # Only a page needs it.

    environment = jinja2.Environment(
        autoescape=True, trim_blocks=True, lstrip_blocks=True, undefined=jinja2.StrictUndefined,
        finalize=lambda value: printable(value, keep="\n") if type(value) is str else value,
    )  # fmt: skip
    template = environment.from_string(Path(__file__).with_suffix(".html").read_text("utf-8"))
    sections = {
        heading: [_shown(part) for part in parts if part]
        for heading, parts in report.sections.items()
        if any(parts)
    }
    text = template.render(
        report=report, sections=sections, failure=failure, version=__version__,
        command=_COMMAND.get(), date=datetime.date.today().isoformat(),
    )  # fmt: skip
    with atomic(path) as scratch:
        scratch.write_text(text, encoding="utf-8")


def stamp(path: Path, warning: str) -> None:
    """Put a red banner above the picture in a PNG file."""
    from matplotlib.font_manager import findfont
    from PIL import Image, ImageDraw, ImageFont, PngImagePlugin

    with Image.open(path) as picture:
        whole = Image.new("RGBA", (picture.width, picture.height + _BANNER), "#b00020")
        whole.paste(picture, (0, _BANNER))
        notes = PngImagePlugin.PngInfo()
        for key, text in picture.info.items():
            if isinstance(key, str) and isinstance(text, str):
                notes.add_text(key, text)
    font = ImageFont.truetype(findfont("DejaVu Sans"), _BANNER // 2)
    ImageDraw.Draw(whole).text((whole.width / 2, _BANNER / 2), warning, "white", font, "mm")
    with atomic(path) as scratch:
        whole.save(scratch, pnginfo=notes)


def _shown(part: Part) -> dict[str, Any]:
    if isinstance(part, str):
        return {"kind": "text", "text": part}
    if isinstance(part, Picture):
        return _picture(part)
    head, *rows = part
    numeric = [all(_NUMBER.fullmatch(row[at]) for row in rows) for at in range(len(head))]
    return {"kind": "table", "head": head, "rows": rows, "numeric": numeric}


def _picture(picture: Picture) -> dict[str, Any]:
    from PIL import Image  # It comes with Matplotlib.

    source, caption = picture.source, picture.caption
    if callable(source):
        render_figure(source(), file := io.BytesIO())
    else:
        file = io.BytesIO(Path(source).read_bytes())
    with Image.open(file) as image:
        width = image.width
        caption = caption or image.info.get("Description") or getattr(source, "stem", "")
    return {
        "kind": "picture",
        "data": base64.b64encode(file.getvalue()),
        "caption": str(caption),
        "wide": width > _HALF_PAGE,
    }
