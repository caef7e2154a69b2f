"""Naming the steps of a file so that they can be told apart, and finding one by its name."""

from collections import Counter
from collections.abc import Sequence

from accel_flow.case.rheometer.columns import folded

# What may name a step, in the order in which the parts are written
_PARTS = ("sheet", "test", "sample", "title", "name", "temperature", "step", "label", "interval")

Names = dict[str, str]


def named(own: Sequence[Names], others: Sequence[Names], stem: str) -> list[str]:
    """Name each of `own` by the parts in which they differ, or else differ from the `others`."""
    telling = _differing(own)
    if not set(telling) - {"interval"}:
        telling = [*(part for part in _differing([*own, *others]) if part != "interval"), *telling]
    # A sheet's name says nothing more if titles tell its tables apart, nor they if it does.
    for part, rival in (("title", "sheet"), ("sheet", "title"), ("sample", "test")):
        fewer = [kept for kept in telling if kept != part]
        if rival in telling and _count(own, fewer) == _count(own, telling):
            telling = fewer
    found = []
    for names in own:
        parts = [names[part] for part in telling if part in names]
        if not set(telling) & set(names) - {"interval"}:
            usual = (
                names.get(part) for part in ("name", "step", "sheet", "title", "test", "sample")
            )
            parts.insert(0, next(filter(None, usual), stem))
        found.append(" ".join(dict.fromkeys(parts)))
    return found


def numbered(names: Sequence[str]) -> list[str]:
    """Number the names that occur more than once."""
    totals, seen, found = Counter(names), Counter[str](), []
    for name in names:
        seen[name] += 1
        found.append(f"{name} ({seen[name]})" if totals[name] > 1 else name)
    return found


def matches(wanted: str, names: Sequence[str], parts: Sequence[Sequence[str]]) -> list[int]:
    """Return the indices with this name, or else with a part like this."""
    text, everyone = folded(wanted), range(len(names))
    return (
        [at for at in everyone if folded(names[at]) == text]
        or [at for at in everyone if text in map(folded, parts[at])]
        or [at for at in everyone if text in folded(names[at])]
    )


def _differing(steps: Sequence[Names]) -> list[str]:
    return [part for part in _PARTS if _count(steps, [part]) > 1]


def _count(steps: Sequence[Names], parts: list[str]) -> int:
    return len({tuple(map(names.get, parts)) for names in steps})
