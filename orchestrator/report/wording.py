"""Users' names and the tables' figures, made fit for a sentence or a label."""

import unicodedata
from collections.abc import Mapping, Sequence
from typing import Any

from rich.cells import cell_len

from orchestrator.rendering.rounding import with_mcse

_LONGEST_NAME = 48


def printable(text: str) -> str:
    """With escapes for the codes that XML forbids or that reorder the text around them."""
    if text.isprintable():
        return text
    return "".join(
        mark
        if mark.isprintable() or mark in "\n\u200c\u200d" or unicodedata.category(mark) == "Zs"
        else ascii(mark)[1:-1]
        for mark in text
    )


def name(text: str, longest: int = _LONGEST_NAME) -> str:
    """One short line. Long names tend to differ at one end or the other, so the middle goes."""
    text = printable(" ".join(text.split("\n")))
    half = longest // 2
    return text if len(text) <= longest else f"{text[:half]}…{text[1 - half :]}"


def wrapped(text: str, width: int) -> str:
    """Lines of about `width` small letters, broken after a space or an underscore if possible."""
    lines, line = [], ""
    for mark in text:
        if _width(line + mark) > width and mark != " ":
            cut = line.rfind(", ") + 1 or max(line.rfind(" "), line.rfind("_")) + 1 or len(line)
            lines.append(line[:cut].rstrip())
            line = line[cut:].lstrip()
        line += mark
    return "\n".join([*lines, line])


def _width(text: str) -> float:
    """A capital is half as wide again as a small letter."""
    return cell_len(text) + sum(map(str.isupper, text)) / 2


def quoted(text: str) -> str:
    return f"“{name(text)}”"


def listing(items: Sequence[str], most: int = 4) -> str:
    """`a, b and c`, or `a, b, c and 7 more`."""
    if len(items) > most:
        items = [*items[: most - 1], f"{len(items) - most + 1:,} more"]
    return f"{', '.join(items[:-1])} and {items[-1]}" if len(items) > 1 else "".join(items)


def counted(count: int, noun: str, plural: str | None = None) -> str:
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def figure(row: Mapping[str, Any], column: str) -> str:
    """`0.943 (MCSE 0.007)`"""
    return with_mcse(row[column], row.get(f"{column}_mcse")).replace(" (", " (MCSE ")
