"""A table laid out for a terminal. However narrow that is, no number is cut."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import zip_longest

from orchestrator.rendering.glyphs import folded, padded, text_width
from orchestrator.rendering.readable import Column

_GAP = "  "
_MISSING = "-"
#: Text is not folded narrower than this.
_NARROWEST = 12


@dataclass(frozen=True)
class _Strip:
    """A column, measured. Line feeds in its header and cells are line breaks."""

    column: Column
    header: str
    cells: list[str]
    cell_width: int

    @property
    def width(self) -> int:
        return max(self.cell_width, _widest([self.header]), 1)


def as_terminal(columns: Sequence[Column], width: int) -> str:
    """The table as it is if that fits; otherwise thinned, with wrapped headers, then in panels."""
    strips = [_measured(column) for column in columns]
    rows = len(columns[0].cells)
    if _span(strips) <= width:
        return _panel(strips)
    if rows:
        strips = [s for s in strips if s.column.cells.count(None) < rows] or strips
    if rows == 1 and _span([_wrapped(strip) for strip in strips]) > width:
        return _record(strips, width)
    caption = ""
    if rows > 1 and not all(map(_is_constant, strips)):
        caption = _caption([strip for strip in strips if _is_constant(strip)], width)
        strips = [strip for strip in strips if not _is_constant(strip)]
    if _span(strips) > width:
        strips = [_wrapped(strip) for strip in strips]
    return caption + "\n".join(_panel(panel) for panel in _panels(strips, width))


def _measured(column: Column) -> _Strip:
    cells = [_MISSING if cell is None else cell for cell in column.cells]
    if column.numeric and cells:
        # Line up the decimal points.
        wholes = [len(cell.partition(" ")[0].partition(".")[0]) for cell in cells]
        if (most := max(wholes)) > min(wholes):
            cells = [" " * (most - whole) + cell for whole, cell in zip(wholes, cells, strict=True)]
    return _Strip(column, column.header, cells, _widest(cells))


def _widest(texts: Sequence[str]) -> int:
    joined = "".join(texts)
    if joined.isascii() and "\n" not in joined:
        return max(map(len, texts), default=0)
    return max(text_width(line) for text in set(texts) for line in text.split("\n"))


def _span(strips: Sequence[_Strip]) -> int:
    return sum(strip.width + len(_GAP) for strip in strips) - len(_GAP)


def _is_constant(strip: _Strip) -> bool:
    return strip.column.cells.count(strip.column.cells[0]) == len(strip.cells)


def _caption(strips: Sequence[_Strip], width: int) -> str:
    """One "name = value" for each strip, broken between them where it can be."""
    lines: list[str] = []
    for position, strip in enumerate(strips, 1):
        item = f"{strip.header} = {strip.column.cells[0]}" + "," * (position < len(strips))
        if lines and "\n" not in item and text_width(f"{lines[-1]} {item}") <= width:
            lines[-1] += f" {item}"
        else:
            lines += [item] if strip.column.numeric else folded(item, width)
    return "\n".join(lines) + "\n\n" if lines else ""


def _record(strips: Sequence[_Strip], width: int) -> str:
    """A single row, written downwards."""
    margin = max(text_width(strip.header) for strip in strips)
    room = max(width - margin - len(_GAP), _NARROWEST)
    lines = []
    for strip in strips:
        value = strip.cells if strip.column.numeric else folded(strip.cells[0], room)
        for name, line in zip_longest([strip.header], value, fillvalue=""):
            lines.append(padded(name, margin) + _GAP + line)
    return "\n".join(lines) + "\n"


def _wrapped(strip: _Strip) -> _Strip:
    """The header broken after underscores and spaces, to the width of the cells if possible."""
    words = re.split(r"(?<=[_ ])", strip.header)
    room = max(strip.cell_width, _widest(words))
    lines = [words[0]]
    for word in words[1:]:
        if text_width(lines[-1] + word) <= room:
            lines[-1] += word
        else:
            lines.append(word)
    return replace(strip, header="\n".join(line.rstrip() for line in lines))


def _narrowed(strip: _Strip, room: int) -> _Strip:
    room = max(room, _NARROWEST)
    if strip.width <= room:
        return strip
    strip = replace(strip, header="\n".join(folded(strip.header, room)))
    if strip.column.numeric:
        return strip
    texts = {cell: "\n".join(folded(cell, room)) for cell in set(strip.cells)}
    cells = [texts[cell] for cell in strip.cells]
    return replace(strip, cells=cells, cell_width=_widest(cells))


def _panels(strips: Sequence[_Strip], width: int) -> list[list[_Strip]]:
    """Groups of strips that fit the width, each led by what identifies the rows."""
    if _span(strips) <= width:
        return [list(strips)]
    repeated = _repeated(strips, width)
    others = [strip for strip in strips if all(strip is not each for each in repeated)]
    room = width - _span(repeated) - len(_GAP)
    panels = [list(repeated)]
    for strip in (_narrowed(strip, room) for strip in others):
        if len(panels[-1]) > len(repeated) and _span([*panels[-1], strip]) > width:
            panels.append(list(repeated))
        panels[-1].append(strip)
    # Keys that are not repeated go back to their own places.
    places = {id(strip.column): place for place, strip in enumerate(strips)}
    panels[0].sort(key=lambda strip: places.get(id(strip.column), -1))
    return panels


def _repeated(strips: Sequence[_Strip], width: int) -> list[_Strip]:
    """The keys, or the keys but for the cell's id, or where neither leaves room, row numbers."""
    rows = len(strips[0].cells)
    keys = [strip for strip in strips if strip.column.key]
    named = [strip for strip in keys if strip.column.header != "cell"]
    named_suffice = len(set(zip(*(strip.cells for strip in named), strict=True))) == rows
    if named_suffice and _span(keys) > width // 3:
        keys = named
    figures = [strip.width for strip in strips if strip.column.numeric]
    if keys and _span(keys) + len(_GAP) + max(*figures, width // 3, _NARROWEST) <= width:
        return keys
    return [_measured(Column("#", [str(row + 1) for row in range(rows)], True, True))]


def _panel(strips: Sequence[_Strip]) -> str:
    headers = [strip.header.split("\n") for strip in strips]
    depth = max(map(len, headers))
    widths = [strip.width for strip in strips]
    head = [
        [padded(line, width, right=s.column.numeric) for line in [""] * (depth - len(own)) + own]
        + ["-" * width]
        for s, own, width in zip(strips, headers, widths, strict=True)
    ]
    lines = [_GAP.join(row).rstrip() for row in zip(*head, strict=True)]
    for row in zip(*map(_filled, strips), strict=True):
        line = _GAP.join(row)
        if "\n" not in line:
            lines.append(line.rstrip())
            continue
        for pieces in zip_longest(*(cell.split("\n") for cell in row), fillvalue=""):
            lines.append(_GAP.join(map(padded, map(str.rstrip, pieces), widths)).rstrip())
    return "\n".join(lines) + "\n"


def _filled(strip: _Strip) -> list[str]:
    width = strip.width
    if strip.column.numeric:
        return [cell.ljust(strip.cell_width).rjust(width) for cell in strip.cells]
    return [padded(cell, width) for cell in strip.cells]
