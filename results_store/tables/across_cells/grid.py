"""The cells of a study as combinations of the levels of its parameters."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

Indices = NDArray[np.intp]


@dataclass(frozen=True)
class Factor:
    """A column of a table, such as a parameter, with a number for each of its values."""

    name: str
    #: Numbers in rising order, or other values in the order of the rows. None comes last.
    levels: list[Any]
    #: Each row's place in `levels`.
    codes: Indices
    numeric: bool

    @property
    def is_scale(self) -> bool:
        """Whether every row has an amount. Beyond 2⁵³, whole numbers are more likely labels."""
        return self.numeric and all(each is not None and abs(each) < 2**53 for each in self.levels)


def factor_of(column: pl.Series) -> Factor:
    # Unnamed, since polars would read a name such as `^x$` as a pattern.
    values, numeric = column.alias(""), column.dtype.is_numeric()
    if values.dtype.is_nested():
        values = pl.Series([None if each is None else str(each) for each in values.to_list()])
    levels = values.drop_nulls().unique(maintain_order=True)
    levels = levels.sort() if numeric else levels
    codes = np.full(len(values), len(levels), np.intp)
    if len(levels):
        order = levels.arg_sort()
        known = values.is_not_null().to_numpy()
        places = levels.gather(order).cast(_sortable(levels))
        found = places.search_sorted(values.drop_nulls().cast(places.dtype))
        codes[known] = order.to_numpy()[found.to_numpy()]
    return Factor(column.name, levels.to_list() + [None] * values.has_nulls(), codes, numeric)


def _sortable(values: pl.Series) -> Any:
    return pl.UInt8 if values.dtype == pl.Boolean else values.dtype


def combined(factors: Sequence[Factor], rows: int) -> tuple[Indices, int]:
    """A number for each row's combination of levels, and how many combinations there are."""
    codes, count = np.zeros(rows, np.intp), min(rows, 1)
    for factor in factors:
        found, codes = np.unique(codes * len(factor.levels) + factor.codes, return_inverse=True)
        count = len(found)
    return codes, count


def independent(factors: Sequence[Factor], kept: Sequence[Factor] = ()) -> list[Factor]:
    """The factors that tell rows apart, without those that follow from the others or from `kept`.

    Later factors go first, and before them those that only some rows have.
    """
    needed = [factor for factor in factors if len(factor.levels) > 1]
    if not needed:
        return []
    rows = len(needed[0].codes)
    wanted = combined([*kept, *needed], rows)[1]
    for factor in sorted(needed, key=lambda each: each.levels[-1] is None)[::-1]:
        rest = [each for each in needed if each is not factor]
        could = math.prod(len(each.levels) for each in [*kept, *rest]) >= wanted
        if could and combined([*kept, *rest], rows)[1] == wanted:
            needed = rest
    return needed


def full_cross(factors: Sequence[Factor], rows: Indices) -> Indices:
    """Of these rows, a large part in which every level meets every other, with an axis for each
    factor. The levels that have fewest of their combinations are left out until that holds."""
    rows = rows[np.unique(combined(factors, len(factors[0].codes))[0][rows], return_index=True)[1]]
    while True:
        counts = [np.bincount(factor.codes[rows]) for factor in factors]
        shape = [int(np.count_nonzero(each)) for each in counts]
        if math.prod(shape) == len(rows):
            return rows.reshape(shape)
        several = [at for at, size in enumerate(shape) if size > 1]
        fewest = {at: counts[at][counts[at] > 0].min() for at in several}
        at = min(several, key=lambda at: (fewest[at] * shape[at], fewest[at]))
        dropped = np.flatnonzero(counts[at] == fewest[at])[-(shape[at] // 2) :]
        rows = rows[~np.isin(factors[at].codes[rows], dropped)]


def described(factors: Sequence[Factor], row: int) -> str:
    """Such as "n = 20, df = 3"."""
    values: Mapping[str, Any] = {each.name: each.levels[each.codes[row]] for each in factors}
    return ", ".join(f"{name} = {level_text(v)}" for name, v in values.items() if v is not None)


def level_text(value: Any) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:.12g}" if isinstance(value, float) else str(value)
