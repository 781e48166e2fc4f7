"""How a column splits the rows into groups, found without a word about the column."""

import numpy as np
import polars as pl

from orchestrator.data_files.cells import MISSING, is_number
from workers.sheet import Grouping

#: In a column with more blanks than this, the cells are comments on single rows.
_MOST_BLANK = 0.2


def group_labels(cells: pl.Series) -> pl.Series | None:
    """A label for each row, or None for ids, measurements and comments."""
    if cells.n_unique() > 2 / 3 * len(cells) + 1:
        return None
    text = cells.fill_null("").str.strip_chars()
    blank = text == ""
    given = text.filter(~blank)
    # A label may stand only on the first row of its group.
    if blank.any() and not blank[0] and given.n_unique() == len(given):
        return text.set(blank, None).forward_fill()
    absent = text.is_in(["", "NA", *MISSING - {"none"}])
    return None if absent.sum() > _MOST_BLANK * len(text) else text


def grouping_of(column: str, text: pl.Series) -> Grouping | None:
    distinct = text.unique(maintain_order=True)
    if len(distinct) < 2:
        return None
    codes = text.cast(pl.Enum(distinct)).to_physical().to_numpy().astype(np.int64)
    labels = distinct.to_list()
    numeric = all(is_number(label) or label.lower() in MISSING for label in labels[:100])
    return Grouping(column, codes, labels, numeric)
