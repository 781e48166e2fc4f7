"""Codes that stand for a missing value, such as 999: those the user names, and those suspected."""

import contextlib
from dataclasses import replace

import numpy as np
import polars as pl

from estimators.arrays import BoolArray, FloatArray
from orchestrator.data_files.grid import Grid
from orchestrator.data_files.numbers import parse, plain

# A lone 9 is too often a real count.
_NINES = [float("9" * whole + "." + "9" * part) for whole in range(1, 13) for part in range(4)][1:]
#: The ends of the types that rasters are stored in.
_RASTERS = [255, 32767, -32767, -32768, 65535, 2**31 - 1, 1 - 2**31, -(2**31), 2**32 - 1]
_USUAL = np.array([*_NINES, -9, *(-nines for nines in _NINES), *_RASTERS])
#: From here up stand the fill values of real-valued rasters, which programs round as they please.
_HUGE = 1e20


def without_codes(grid: Grid) -> Grid:
    """Writes NA in each cell that holds one of the option `na_values`, as a number or as text."""
    if not (codes := grid.data_file.options.codes):
        return grid
    texts, numbers = plain(pl.Series(codes)).to_list(), []
    for text in texts:
        with contextlib.suppress(ValueError):
            numbers.append(float(text.replace(",", ".")))
    cells, stored = [], [] if grid.stored is None else grid.stored.get_columns()
    hits = {}
    for column in grid.cells:
        found = plain(column).is_in(texts).fill_null(False).to_numpy()
        values = parse(grid, column.name, strict=False).values
        for code in numbers:
            found = found | np.isclose(values, code, rtol=1e-2 * (abs(code) >= _HUGE), atol=0)
        hits[column.name] = pl.Series(found)
        cells.append(column.set(hits[column.name], "NA"))
    if not any(found.any() for found in hits.values()):
        grid.data_file.note(f"no cell holds {' or '.join(map(repr, codes))}.")
    stored = [column.set(hits[column.name], None) for column in stored]
    return replace(grid, cells=pl.DataFrame(cells), stored=pl.DataFrame(stored) if stored else None)


def suspected_codes(values: FloatArray) -> BoolArray | None:
    """Where a usual code stands further from the other values than they do from each other."""
    # No cell holds an infinity. One stands for a word that the caller allows, such as edge.
    values = np.where(np.isinf(values), np.nan, values)
    ends = np.array([np.fmin.reduce(values), np.fmax.reduce(values)])
    if not _is_usual(ends).any():
        return None
    usual = _is_usual(values)
    rest = values[~usual & ~np.isnan(values)]
    if len(rest) < 3:
        return None
    low, high = rest.min(), rest.max()
    # 99 among shares of 100% is no code, but -99 among heights of 0 to 3000 is.
    above = values > max(2 * high - low, 1.5 * high)
    below = values < min(2 * low - high, low - abs(low) * 0.9)
    far = usual & (above | below | ((values <= -99) & (low >= 0)))
    return far if far.any() else None


def _is_usual(values: FloatArray) -> BoolArray:
    return np.isin(values, _USUAL) | (abs(values) >= _HUGE)
