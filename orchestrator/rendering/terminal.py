"""A table laid out for a terminal. However narrow that is, no number is cut."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import groupby, zip_longest

from orchestrator.rendering.readable import Column
from orchestrator.rendering.spans import spanning_rows
from orchestrator.rendering.text_width import folded, padded, text_width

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
    #: Its share of the width of the headers that span it.
    least: int = 1

    @property
    def width(self) -> int:
        return max(self.cell_width, _widest([self.header]), self.least)


def as_terminal(columns: Sequence[Column], width: int) -> str:
    """The table as it is if that fits; otherwise thinned, with wrapped headers, then in panels."""
    strips = [_measured(column) for column in columns]
    rows = len(columns[0].cells)
    if any(column.spans for column in columns):
        return "\n".join(map(_panel, _panels(_spanned(strips), width)))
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


def _spanned(strips: Sequence[_Strip]) -> list[_Strip]:
    """Widened where the headers that span them need the room."""
    strips = list(strips)
    for row in reversed(spanning_rows([strip.column for strip in strips])):
        for text, first, count in row:
            if (lacking := text_width(text) - _span(strips[first : first + count])) > 0:
                strips[first] = replace(strips[first], least=strips[first].width + lacking)
    return strips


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
    # The columns under one spanning header stay together if they can.
    for _, run in groupby(others, lambda strip: strip.column.spans[:1] or id(strip)):
        group = [_narrowed(strip, room) for strip in run]
        for some in [group] if _span(group) <= room else [[strip] for strip in group]:
            if len(panels[-1]) > len(repeated) and _span([*panels[-1], *some]) > width:
                panels.append(list(repeated))
            panels[-1] += some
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
    strips = _spanned(strips)
    headers = [strip.header.split("\n") for strip in strips]
    depth = max(map(len, headers))
    widths = [strip.width for strip in strips]
    head = [
        [padded(line, width, right=s.column.numeric) for line in [""] * (depth - len(own)) + own]
        + ["-" * width]
        for s, own, width in zip(strips, headers, widths, strict=True)
    ]
    lines = [
        _GAP.join(
            _centred(text, _span(strips[at : at + count])) for text, at, count in row
        ).rstrip()
        for row in spanning_rows([strip.column for strip in strips])
    ]
    lines += [_GAP.join(row).rstrip() for row in zip(*head, strict=True)]
    for row in zip(*map(_filled, strips), strict=True):
        line = _GAP.join(row)
        if "\n" not in line:
            lines.append(line.rstrip())
            continue
        for pieces in zip_longest(*(cell.split("\n") for cell in row), fillvalue=""):
            lines.append(_GAP.join(map(padded, map(str.rstrip, pieces), widths)).rstrip())
    return "\n".join(lines) + "\n"


def _centred(text: str, width: int) -> str:
    spare = width - text_width(text)
    if not text or spare < 4:
        return padded(" " * (spare // 2) + text, width)
    return f"{'-' * (spare // 2 - 1)} {text} {'-' * (spare - spare // 2 - 1)}"


def _filled(strip: _Strip) -> list[str]:
    width = strip.width
    if strip.column.numeric:
        return [cell.ljust(strip.cell_width).rjust(width) for cell in strip.cells]
    return [padded(cell, width) for cell in strip.cells]
