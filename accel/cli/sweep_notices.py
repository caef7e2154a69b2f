"""The notices of a sweep's points, each said once."""

import re
from collections.abc import Iterable, Sequence

_NUMBER = re.compile(r'"[^"]*"|(?<![\w.])(-?\d+(?:,\d{3})*(?:\.\d+)?(?:e[-+]?\d+)?)(?!\w)')
_LEAST_ALIKE = 3


def joined(notices: Sequence[Iterable[str]], places: Sequence[str]) -> list[str]:
    """Return the `notices` of each point, with the `places` at which they hold, unless at all."""
    points: dict[str, list[int]] = {}
    for index, own in enumerate(notices):
        for notice in own:
            points.setdefault(notice, []).append(index)
    alike: dict[str, list[str]] = {}
    for notice in points:
        words = _NUMBER.sub(lambda found: "#" if found[1] else found[0], notice)
        alike.setdefault(words, []).append(notice)
    lines = []
    for group in alike.values():
        spanned = _spanned(group)
        for text, own in [(spanned, group)] if spanned else [(one, [one]) for one in group]:
            at = sorted({index for notice in own for index in points[notice]})
            where = ", ".join(places[index] for index in at)
            lines.append(text if len(at) == len(places) else f"At {where}: {text}")
    return lines


def _spanned(notices: list[str]) -> str | None:
    """Return one sentence with a range, for several that differ in a single number."""
    numbers = [[found for found in _NUMBER.finditer(notice) if found[1]] for notice in notices]
    differing = [own for own in zip(*numbers, strict=False) if len({found[1] for found in own}) > 1]
    if len(notices) < _LEAST_ALIKE or len(differing) != 1:
        return None
    low, *_, high = sorted(differing[0], key=lambda found: float(found[1].replace(",", "")))
    return f"{low.string[: low.end()]} to {high.string[high.start() :]}"
