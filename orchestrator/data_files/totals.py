"""Finds rows of totals and other summaries. A label alone is not proof: the sums must agree."""

import re

import numpy as np
import polars as pl

from estimators.arrays import BoolArray, FloatArray, IntArray
from orchestrator.data_files.cells import is_number, is_word
from orchestrator.data_files.data_file import counted, shown
from orchestrator.data_files.grid import HEAD, Grid, is_blank
from orchestrator.data_files.numbers import parse

_TOTAL = r"(?:grand |sub-?)?totals?|totale|totaal|summe|gesamt|insgesamt|итого|[合総小]\s*計|総数"
TOTAL = rf"(?i)^(?:{_TOTAL})[:.]?$"
#: Labels that a record could have too.
_MAYBE_TOTAL = rf"(?i)^\s*(?:(?:.* )?(?:{_TOTAL})(?:[ (].*)?|sum|suma|somme|all|σ|計|全体)[:.]?\s*$"
_MEAN = r"mean|average|avg|mittelwert|moyenne|media|平均"
_SPREAD = r"s\.?[de]|std|st(?:d|andard)?\.? ?(?:dev|err)\w*|var|variance"
_TALLY = r"n|count|sample size|(?:species )?richness|(?:number of|no\.? of|frequency\b).*"
_SUMMARY = rf"(?i)^(?:(?:{_MEAN})(?:\.? .*)?|median|{_SPREAD}|min|max|{_TALLY})[:.]?$"
#: The label of a totals row stands in one of the first columns.
_LABEL_COLUMNS = 4
_ENDS = 5000
_MOST_CLOSING = 12


# A sum that overflows agrees with no total, which is the right answer.
@np.errstate(over="ignore", invalid="ignore")
def without_totals(grid: Grid) -> Grid:
    head = grid.head()[:40]
    numeric = [
        sum(map(is_number, cells)) > sum(map(is_word, cells)) for cells in zip(*head, strict=True)
    ]
    if len(grid) < 2 or not any(numeric):
        return grid
    grid = _without_sums(_without_summaries(grid, numeric), numeric)
    _warn_of_closing_row(grid, numeric)
    return grid


def _without_sums(grid: Grid, numeric: list[bool]) -> Grid:
    rows, columns = _labelled(grid)
    if rows.tolist() == [len(grid) - 2] and sum(map(bool, grid.rows(rows[0], 1)[0])) == 1:
        values = _values(grid, numeric)
        if _agrees(values[-1], np.nansum(values[:-2], axis=0)):  # The label heads its figures.
            grid.data_file.note("left out 1 row of totals.", grid.lines[-1])
            return grid.between(0, len(grid) - 2)
    if len(rows):
        return _without_labelled(grid, numeric, rows, columns)
    shorter = _without_unnumbered(grid, numeric)
    return shorter if len(shorter) < len(grid) else _without_unlabelled(grid)


def _values(grid: Grid, numeric: list[bool]) -> FloatArray:
    columns = [cells for cells, yes in zip(grid.cells, numeric, strict=True) if yes]
    return np.column_stack([parse(grid, cells.name, strict=False).values for cells in columns])


def _labelled(grid: Grid) -> tuple[IntArray, IntArray]:
    """The rows with a label such as "Total", and the column of each label."""
    first = grid.cells[:, :_LABEL_COLUMNS]
    columns = np.zeros(0, dtype=np.int64)
    # A long table with totals in it has one near an end.
    for at, cells in reversed(list(enumerate(first))):
        if len(cells) > 2 * _ENDS and not _is_labelled(cells[:_ENDS].append(cells[-_ENDS:])).any():
            continue
        if not len(columns):
            columns = np.full(len(grid), -1)
        columns[_is_labelled(cells)] = at
    rows = np.flatnonzero(columns >= 0)
    return rows, columns[rows]


def _is_labelled(cells: pl.Series) -> BoolArray:
    return cells.str.contains(_MAYBE_TOTAL).fill_null(False).to_numpy()


def _agrees(stated: FloatArray, computed: FloatArray) -> BoolArray:
    """Row by row, whether half of the stated figures are the computed ones."""
    # A sheet adds its cells in full, and shows both them and the sum rounded.
    whole = (stated == np.round(stated)) & (computed == np.round(computed))
    close = np.isclose(stated, computed, rtol=np.where(whole, 1e-12, 5e-3), atol=0)
    telling = ~np.isnan(stated) & ((stated != 0) | (computed != 0))
    agreeing = (close & telling).sum(axis=-1)
    return close.any(axis=-1) & (2 * agreeing >= telling.sum(axis=-1))


def _without_labelled(grid: Grid, numeric: list[bool], rows: IntArray, columns: IntArray) -> Grid:
    marked = grid.cells[rows]
    labels = marked.to_series(int(columns[0]))
    for at in np.unique(columns):
        labels = marked.to_series(int(at)).zip_with(pl.Series(columns == at), labels)
    labels = labels.str.strip_chars()
    # One of the things measured may be a total: a simulation's estimand, say.
    recurring = len(rows) > 1 and labels.n_unique() == 1 and not numeric[columns[0]]
    if recurring and 2 * len(rows) >= len(grid):
        return grid
    values = _values(grid, numeric)
    stated = values[rows]
    values[rows] = 0
    # A total is of the rows since the last one, of those up to the next, or of all.
    parts = np.add.reduceat(np.nan_to_num(values), np.r_[0, rows], axis=0)
    adds_up = _agrees(stated, parts[:-1]) | _agrees(stated, parts[1:])
    adds_up |= _agrees(stated, parts.sum(axis=0))
    sure = labels.str.contains(TOTAL).to_numpy()
    # No record has a word where the others have a number.
    dropped = adds_up | (sure & np.array(numeric)[columns])
    data_file, lines = grid.data_file, grid.lines[rows]
    if recurring and 2 * adds_up.sum() <= len(rows):
        return grid
    if recurring and labels[0].islower() and not any(is_blank(cells).any() for cells in marked):
        data_file.warn(
            f'the rows labelled "{shown(labels[0])}" are sums of others, and are read as records. '
            "Delete them if they are not.",
            lines[0],
        )
        return grid
    if (doubtful := sure & ~dropped).any() and (dropped.any() or doubtful.sum() == 1):
        at = int(doubtful.argmax())
        raise data_file.error(
            f'the row is labelled "{shown(labels[at])}", but is not the sum of the others. Delete '
            "it if it is a total, or give it another label if it is a record.",
            lines[at],
        )
    if dropped.any():
        data_file.note(f"left out {counted(dropped.sum(), 'row')} of totals.", lines[dropped][0])
    return grid.without(rows[dropped])


def _without_summaries(grid: Grid, numeric: list[bool]) -> Grid:
    """Leaves out a closing block of rows such as Mean, SD and n."""
    labels = _closing_labels(grid)
    totals = [at for at, (_, label) in labels.items() if re.match(_MAYBE_TOTAL, label)]
    labels = {at: each for at, each in labels.items() if at not in totals}
    if not (known := [at for at, (_, label) in labels.items() if re.match(_SUMMARY, label)]):
        return grid
    block = _around_mean(_values(grid, numeric), labels, known, totals)
    # Among other names, such as NE and NW, the labels N and SE are those of records.
    is_clear = len(known) == len(labels) or any(len(labels[at][1]) > 2 for at in known)
    if not block and is_clear and any(numeric[labels[at][0]] for at in known):
        block = known
    if not block:
        return grid
    names = ", ".join(f'"{shown(labels[at][1])}"' for at in block)
    say = grid.data_file.note if {*block} <= {*known} else grid.data_file.warn
    say(f"left out {counted(len(block), 'summary row')}: {names}.", grid.lines[block[0]])
    return grid.without(block)


def _warn_of_closing_row(grid: Grid, numeric: list[bool]) -> None:
    """Its label may name a summary, or a record such as a plot called Control."""
    labels = _closing_labels(grid)
    known = [at for at, (_, label) in labels.items() if re.match(_SUMMARY, label)]
    doubtful = [at for at in known if len(labels[at][1]) > 2 and at + len(known) > max(labels)]
    # An id such as 20a belongs with the numbers.
    words = [at for at, (k, label) in labels.items() if numeric[k] and not re.search(r"\d", label)]
    doubtful += [at for at in words[:1] if _is_numbered(grid, labels[at][0], at)]
    if not doubtful and labels and len(grid) <= _ENDS and _is_sum_of_many(_values(grid, numeric)):
        doubtful = [max(labels)]
    for at in doubtful[:1]:
        text = f'the row "{shown(labels[at][1])}" is read as a record.'
        grid.data_file.warn(f"{text} Delete it if it sums up the others.", grid.lines[at])


def _is_sum_of_many(values: FloatArray) -> bool:
    """Whether the last row is the sum of so many figures that it can hardly be chance."""
    above, stated = np.nan_to_num(values[:-1]), ~np.isnan(values[-1])
    is_sum = np.allclose(values[-1, stated], above.sum(axis=0)[stated], rtol=1e-9, atol=0)
    return bool(is_sum and np.count_nonzero(above[:, stated]) >= 5)


def _is_numbered(grid: Grid, column: int, row: int) -> bool:
    """Whether the column numbers the records above this row, and the row has other cells."""
    ids = parse(grid, grid.cells.columns[column], strict=False).values[:row]
    ids = ids[~np.isnan(ids)]
    is_rising = (np.diff(ids) >= 0).all() and (ids % 1 == 0).all()
    return bool(is_rising) and len(np.unique(ids)) > 2 and sum(map(bool, grid.rows(row, 1)[0])) > 1


def _around_mean(
    values: FloatArray, labels: dict[int, tuple[int, str]], known: list[int], totals: list[int]
) -> list[int]:
    """The rows from a run of known labels to the end, if that run holds the mean of those above."""
    for at in (at for at in known if re.match(_MEAN, labels[at][1].lower())):
        first = at
        while first - 1 in (*known, *totals):
            first -= 1
        for start in range(first, at + 1):
            records = values[:start]
            means = np.nansum(records, axis=0) / np.maximum((~np.isnan(records)).sum(axis=0), 1)
            if _agrees(values[at], means):
                return [row for row in labels if row >= start and labels[row][0] == labels[at][0]]
    return []


def _closing_labels(grid: Grid) -> dict[int, tuple[int, str]]:
    """The last rows that begin with a label of their own, each with that label and its column."""
    labels = {}
    for at in reversed(range(max(len(grid) - _MOST_CLOSING, 2), len(grid))):
        column, label = next(
            ((k, cell) for k, cell in enumerate(grid.rows(at, 1)[0]) if cell), (0, "")
        )
        is_unique = is_word(label) and (grid.cells.to_series(column) == label).sum() == 1
        if not (is_unique or re.match(_MAYBE_TOTAL, label)):
            break
        labels[at] = (column, label)
    return dict(sorted(labels.items()))


def _without_unnumbered(grid: Grid, numeric: list[bool]) -> Grid:
    """Leaves out the rows that a column of serial numbers skips, if all are sums or means."""
    if len(grid) > 2 * _ENDS or sum(numeric) < 2:
        return grid
    serials = parse(grid, grid.cells.columns[numeric.index(True)], strict=False).values
    rows, records = np.flatnonzero(np.isnan(serials)), ~np.isnan(serials)
    if not 0 < len(rows) <= len(grid) / 3 or (np.diff(serials[records]) == 1).mean() < 0.6:
        return grid
    figures = _values(grid, numeric)[:, 1:]
    # A block is the records since the last such row.
    blocks = np.cumsum(records & ~np.r_[False, records[:-1]])
    for row in rows:
        fits = False
        for chosen in (records & (blocks == blocks[row]), records):
            sums = np.nansum(figures[chosen], axis=0)
            means = sums / np.maximum((~np.isnan(figures[chosen])).sum(axis=0), 1)
            agrees = _agrees(figures[row], sums) or _agrees(figures[row], means)
            fits |= bool(chosen.sum() > 1 and agrees)
        if not fits:
            return grid
    grid.data_file.warn(
        f"left out {counted(len(rows), 'row')} with no number, as sums or means of the others.",
        grid.lines[rows[0]],
    )
    return grid.without(rows)


def _without_unlabelled(grid: Grid) -> Grid:
    """Leaves out a last row that is the sum of the others, if that cannot be chance."""
    last = grid.rows(len(grid) - 1, 1)[0]
    if len(grid) < 4 or any(map(is_word, last)):
        return grid
    # A long table is not read in full when its last rows alone add up to more than the last.
    ends = grid.between(len(grid) - min(len(grid), HEAD), len(grid))
    for key in ends.cells.columns[:_LABEL_COLUMNS] if len(grid) > _ENDS else ():
        values = parse(ends, key, strict=False).values
        if (values >= 0).all() and values[-1] < values[:-1].sum():
            return grid
    terms = []
    for cells, cell in zip(grid.cells, last, strict=True):
        if not is_number(cell):
            continue
        values = parse(grid, cells.name, strict=False).values
        if not np.isclose(values[-1], np.nansum(values[:-1]), rtol=1e-9, atol=0):
            return grid
        terms.append(np.count_nonzero(np.nan_to_num(values[:-1])))
    gaps = [cells for cells, cell in zip(grid.cells, last, strict=True) if not cell]
    keyless = not last[0] and not is_blank(gaps[0].head(-1)).any()
    line = grid.lines[-1]
    apart = line > grid.lines[-2] + 1
    if (keyless and sum(terms) >= 3) or sum(count >= 5 for count in terms) + apart >= 2:
        grid.data_file.warn("left out the last row, which is the sum of the others.", line)
        return grid.between(0, len(grid) - 1)
    if sum(terms) >= (3 if apart else 5):
        grid.data_file.warn(
            "the last row is the sum of the others, and is read as a record. Delete it if it is "
            "a total.",
            line,
        )
    return grid
