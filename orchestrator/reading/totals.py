"""Finds rows of totals and other summaries. A label alone is not proof: the sums must agree."""

import re

import numpy as np

from estimators.arrays import BoolArray, FloatArray, IntArray
from orchestrator.reading.cells import is_number, is_word
from orchestrator.reading.grid import Grid, is_blank
from orchestrator.reading.numbers import rough_numbers
from orchestrator.reading.source import counted, shown

_TOTAL = r"(?:grand |sub-?)?totals?|totale|totaal|summe|gesamt|insgesamt|итого|[合総小]\s*計|総数"
TOTAL = rf"(?i)^(?:{_TOTAL})[:.]?$"
#: Labels that a record could have too.
_MAYBE_TOTAL = rf"(?i)^\s*(?:(?:.* )?(?:{_TOTAL})(?:[ (].*)?|sum|suma|somme|all|σ|計|全体)[:.]?\s*$"
_MEAN = r"mean|average|avg|mittelwert|moyenne|media|平均"
_SUMMARY = rf"(?i)^(?:{_MEAN}|median|sd|se|stdev|std|var|variance|min|max|n|count)[:.]?$"
#: The label of a totals row stands in one of the first columns.
_LABEL_COLUMNS = 4


def without_totals(grid: Grid) -> Grid:
    head = grid.head()
    numeric = [
        sum(map(is_number, cells)) > sum(map(is_word, cells)) for cells in zip(*head, strict=True)
    ]
    if len(grid) < 2 or not any(numeric):
        return grid
    grid = _without_summaries(grid, numeric)
    rows, columns = _labelled(grid)
    if len(rows):
        return _without_labelled(grid, numeric, rows, columns)
    return _without_unlabelled(grid, numeric, head)


def _values(grid: Grid, numeric: list[bool]) -> FloatArray:
    columns = [cells for cells, yes in zip(grid.cells, numeric, strict=True) if yes]
    return np.column_stack([rough_numbers(grid, cells.name) for cells in columns])


def _labelled(grid: Grid) -> tuple[IntArray, IntArray]:
    """The rows with a label such as "Total", and the column of each label."""
    found: dict[int, int] = {}
    for at, cells in enumerate(grid.cells.get_columns()[:_LABEL_COLUMNS]):
        # Numbers sort before letters, so most cells are never searched.
        ends_in_digit = cells.min() is None or (cells.max() or "") < "A"  # type: ignore[operator]
        if ends_in_digit and len(grid) > 10_000:
            continue
        words = cells.unique() if 4 * cells.head(1000).n_unique() < 1000 else cells
        if len(labels := words.filter(words.str.contains(_MAYBE_TOTAL))):
            found = dict.fromkeys(cells.is_in(labels.implode()).arg_true(), at) | found
    rows = sorted(found)
    return np.array(rows, dtype=np.int64), np.array([found[at] for at in rows], dtype=np.int64)


def _agrees(stated: FloatArray, computed: FloatArray, rounded: bool = True) -> BoolArray:
    """Row by row, whether half of the stated figures are the computed ones."""
    # A sheet adds its cells in full, and shows both them and the sum rounded.
    whole = (stated == np.round(stated)) & (computed == np.round(computed))
    close = np.isclose(stated, computed, rtol=np.where(whole | (not rounded), 1e-12, 5e-3), atol=0)
    telling = ~np.isnan(stated) & ((stated != 0) | (computed != 0))
    agreeing = (close & telling).sum(axis=-1)
    return (agreeing > 0) & (2 * agreeing >= telling.sum(axis=-1))


def _without_labelled(grid: Grid, numeric: list[bool], rows: IntArray, columns: IntArray) -> Grid:
    values = _values(grid, numeric)
    stated = values[rows]
    values[rows] = 0
    # A total is of the rows since the last one, of those up to the next, or of all.
    parts = np.add.reduceat(np.nan_to_num(values), np.r_[0, rows], axis=0)
    adds_up = _agrees(stated, parts[:-1]) | _agrees(stated, parts[1:])
    adds_up |= _agrees(stated, parts.sum(axis=0))
    marked = grid.cells[rows].rows()
    labels = [row[at].strip() for row, at in zip(marked, columns, strict=True)]
    sure = np.array([re.match(TOTAL, label) is not None for label in labels])
    # No record has a word where the others have a number.
    dropped = adds_up | (sure & np.array(numeric)[columns])
    source, lines = grid.source, grid.lines[rows]
    if len(rows) > 1 and len(set(labels)) == 1 and not numeric[columns[0]]:
        # One of the things measured may be a total: a simulation's estimand, say.
        if labels[0].islower() and all(all(row) for row in marked) and adds_up.all():
            source.warn(
                f'the rows labelled "{shown(labels[0])}" are sums of others, and are read as '
                "records. Delete them if they are not.",
                lines[0],
            )
            return grid
        if 2 * adds_up.sum() <= len(rows):
            return grid
    if (doubtful := sure & ~dropped).any() and (dropped.any() or doubtful.sum() == 1):
        at = int(doubtful.argmax())
        raise source.error(
            f'the row is labelled "{shown(labels[at])}", but is not the sum of the others. Delete '
            "it if it is a total, or give it another label if it is a record.",
            lines[at],
        )
    if dropped.any():
        source.note(f"left out {counted(dropped.sum(), 'row')} of totals.", lines[dropped][0])
    return grid.without(rows[dropped])


def _without_summaries(grid: Grid, numeric: list[bool]) -> Grid:
    """Leaves out a closing block of rows such as Mean, SD and n."""
    block: dict[int, tuple[int, str]] = {}
    end = len(grid)
    while end > 2 and len(grid) - end < 12:
        row = grid.rows(end - 1, 1)[0]
        column, label = next(((at, cell) for at, cell in enumerate(row) if cell), (0, ""))
        if re.match(_SUMMARY, label) and (grid.cells.to_series(column) == label).sum() == 1:
            block[end - 1] = (column, label)
        elif not re.match(_MAYBE_TOTAL, label):
            break
        end -= 1
    if not block:
        return grid
    values = _values(grid, numeric)
    records = values[:end]
    means = np.nansum(records, axis=0) / np.maximum((~np.isnan(records)).sum(axis=0), 1)
    line, label = grid.lines[min(block)], block[min(block)][1]
    for at, (column, text) in block.items():
        if numeric[column] or (re.match(_MEAN, text.lower()) and _agrees(values[at], means)):
            grid.source.note(f'left out {counted(len(block), "summary row")}: "{label}".', line)
            return grid.without(sorted(block))
    if len(label) > 2:
        grid.source.warn(f'the row "{label}" is read as a record. Delete it if it is not.', line)
    return grid


def _without_unlabelled(grid: Grid, numeric: list[bool], head: list[list[str]]) -> Grid:
    """Leaves out a last row that is the sum of the others, if that cannot be chance."""
    last = grid.rows(len(grid) - 1, 1)[0]
    if len(grid) < 4 or any(map(is_word, last)):
        return grid
    terms = []
    for cells, cell in zip(grid.cells, last, strict=True):
        if not is_number(cell):
            continue
        if cell.isdecimal() and _exceeded(int(cell[:18]), head[:-1], int(cells.name)):
            return grid
        values = rough_numbers(grid, cells.name)
        if not np.isclose(values[-1], np.nansum(values[:-1]), rtol=1e-9, atol=0):
            return grid
        terms.append(np.count_nonzero(np.nan_to_num(values[:-1])))
    gaps = [cells for cells, cell in zip(grid.cells, last, strict=True) if not cell]
    keyless = not last[0] and not is_blank(gaps[0].head(-1)).any()
    line = grid.lines[-1]
    if (keyless and sum(terms) >= 3) or sum(count >= 5 for count in terms) >= 2:
        grid.source.warn("left out the last row, which is the sum of the others.", line)
        return grid.between(0, len(grid) - 1)
    if sum(terms) >= 5:
        grid.source.warn(
            "the last row is the sum of the others, and is read as a record. Delete it if it is "
            "a total.",
            line,
        )
    return grid


def _exceeded(total: int, head: list[list[str]], column: int) -> bool:
    """Whether a long column's first counts already pass `total`, which spares reading the rest."""
    cells = [row[column] for row in head]
    return all(cell.isdecimal() for cell in cells) and sum(int(cell[:18]) for cell in cells) > total
