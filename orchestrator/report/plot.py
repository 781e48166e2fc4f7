"""What a report shows, apart from how it is laid out.

A plot is made of small panels. The page draws each as an image of its own, so that they stand side
by side on a laptop and one above another on a phone. A figure for a paper holds them all.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np
from matplotlib.axes import Axes

from orchestrator.rendering.digest import MOST_PANELS as MOST_PANELS
from orchestrator.rendering.digest import Section

T = TypeVar("T")

#: In inches. At this width a phone shows the lettering at about its natural size.
WIDTH, HEIGHT = 3.3, 2.5


@dataclass(frozen=True)
class Key:
    """An entry in a legend."""

    label: str
    colour: str
    #: One of matplotlib's markers, or "-", "--" or "area".
    shape: str


@dataclass(frozen=True)
class Panel:
    title: str
    #: What the panel shows, for someone who cannot see it.
    alternative: str
    draw: Callable[[Axes], None]
    height: float = HEIGHT
    #: Whether it takes the room of two panels side by side.
    wide: bool = False


@dataclass(frozen=True)
class Plot:
    #: The key in `figures`, and the name of its file.
    name: str
    title: str
    caption: str
    panels: Sequence[Panel]
    legend: Sequence[Key] = ()
    #: What a large study has that the plot lacks.
    left_out: Sequence[str] = ()
    #: Whether the page folds it away.
    minor: bool = False
    #: For panels with like axes: how many stand side by side in a figure, which labels them once.
    abreast: int | None = None
    #: A sentence under the panels of a figure, for what a reader must know without the caption.
    footnote: str = ""
    #: The parameters that each point is a mean over.
    averaged: Sequence[str] = ()

    @property
    def columns(self) -> int:
        count = len(self.panels)
        if self.abreast in (4, 5):
            return self.abreast
        return count if count <= 4 else 3 if count in (5, 6, 9) else 4


@dataclass(frozen=True)
class Findings:
    #: The answer, in a sentence or two.
    answer: Sequence[str] = ()
    details: Sequence[str] = ()
    #: How the answer was judged.
    basis: str = ""
    plots: Sequence[Plot] = field(default_factory=list)
    notes: Sequence[str] = ()
    #: Replicates that deserve a look, each as a sentence and the command that replays it.
    replays: Sequence[tuple[str, str]] = ()
    #: The short tables that answer a large study.
    sections: Sequence[Section] = ()


def abreast_for(panels: int) -> int:
    return 2 if panels == 4 else min(panels, 3)


def evenly(items: Sequence[T], most: int) -> list[T]:
    """At most `most` items, in order and evenly spaced from the first to the last."""
    if len(items) <= most:
        return list(items)
    return [items[at] for at in np.linspace(0, len(items) - 1, most).round().astype(int)]


def shortfall(shown: int, total: int, what: str, how: str = "evenly spaced") -> list[str]:
    """The sentence that says what is left out, if anything is."""
    return [f"Only {shown:,} of {total:,} {what} are shown, {how}."] if shown < total else []
