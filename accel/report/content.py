"""The content of a summary and of a page. All text is plain, and is shown as it is written."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any


@dataclass(frozen=True)
class Picture:
    """A picture on a page.

    Attributes:
        source: A PNG file, or a function that returns a Matplotlib figure when one is needed.
        caption: By default, the one that `save_figure` gave the file, or else its name.
    """

    source: Path | Callable[[], Any]
    caption: str = ""


Rows = Sequence[Sequence[str]]  # A table. Its first row is its head, and may have line breaks.
Part = str | Rows | Picture  # A string is a paragraph.


@dataclass(frozen=True, kw_only=True)
class Report:
    """What there is to say of a run. The core adds the notices, the pictures and the convergence.

    Attributes:
        title: Of the page.
        answers: A line for each number that was asked for. They open the summary and the page.
        notices: What the reader should know of them. By default, the quantity `notices`.
        summary: Paragraphs and tables for the terminal.
        sections: The parts of the page, under their headings. A part is a paragraph, a `Picture`,
            or a table as rows of strings with the head first.
    """

    title: str = ""
    answers: Sequence[str] = ()
    notices: Sequence[str] | None = None
    summary: Sequence[str | Rows] = ()
    sections: Mapping[str, Sequence[Part]] = field(default_factory=dict)
