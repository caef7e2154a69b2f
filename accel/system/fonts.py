"""Fonts for users' names in pictures. Matplotlib's own lacks Chinese, among other scripts."""

import functools
from typing import Any

from matplotlib import font_manager
from matplotlib.text import Text


def make_legible(figure: Any) -> None:
    """Give each text the installed fonts that it needs, and spell out what none of them has."""
    for text in figure.findobj(Text):
        if (words := text.get_text()).isascii():
            continue
        own = font_manager.findfont(text.get_fontproperties())
        lacking = {c: _family_with(c) for c in words if c.isprintable() and not _has(own, c)}
        if lacking:
            text.set_fontfamily([*text.get_fontfamily(), *filter(None, set(lacking.values()))])
            text.set_text("".join(c if lacking.get(c, c) else f"‹U+{ord(c):04X}›" for c in words))


def _has(font: str, character: str) -> bool:
    return bool(font_manager.get_font(font).get_char_index(ord(character)))


@functools.cache
def _family_with(character: str) -> str | None:
    for entry in font_manager.fontManager.ttflist:
        is_plain = entry.style == "normal" and entry.weight == 400
        try:
            # "Last Resort" has a box for every character.
            if is_plain and "Last Resort" not in entry.name and _has(entry.fname, character):
                return entry.name
        except (OSError, RuntimeError):  # It has been removed since Matplotlib listed it.
            continue
    return None
