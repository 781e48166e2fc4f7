"""The option `keep`: an SQL condition that chooses a table's rows."""

import re
from collections.abc import Callable
from itertools import islice, product

import polars as pl

from estimators.arrays import BoolArray
from orchestrator.data_files.data_file import DataFile, counted, shown
from results_store.sql_arithmetic import rewritten

_QUOTED = re.compile(r"""(?<!\w)(?:'[^'\\]*'|"[^"\\]*"|`[^`\\]*`)""")
#: polars opens the files that a subquery names while it parses. Comments, escapes and other kinds
#: of quotation are refused too, since they could hide one from this check.
_MORE_THAN_A_CONDITION = re.compile(
    r"""['"`\\$;#\[]|--|/[*/]|\b(?:\d\w*)?(?:select|from)\b""", re.IGNORECASE
)
_EXAMPLE = "Write a condition on this file's columns, such as: year = 2021 AND site = 'north'"


def kept_rows(data_file: DataFile, readings: Callable[[str], list[pl.Series]]) -> BoolArray:
    """Where the condition holds. `readings` gives a column as numbers if it can be, and as text."""
    condition = data_file.options.keep or ""
    option = data_file.options.spell("keep", shown(condition, 200))
    if _MORE_THAN_A_CONDITION.search(_QUOTED.sub(" ", condition)):
        raise data_file.error(
            f"{option} has a subquery, a comment, a backslash or a stray quote. {_EXAMPLE}"
        )
    try:
        # Without the brackets, a stray last word would pass for an alias.
        expression = pl.sql_expr(f"({rewritten(condition)})")
    except pl.exceptions.PolarsError:
        raise data_file.error(f"{option} is not SQL that can be used. {_EXAMPLE}") from None
    names = list(dict.fromkeys(expression.meta.root_names()))
    holds = None
    # A column of numbers may be compared with text, as in plot = '007'.
    for columns in islice(product(*map(readings, names)), 64 if names else 0):
        table = pl.DataFrame(dict(zip(names, columns, strict=True)))
        try:
            holds = table.with_columns(expression.alias(names[0])).to_series()
            break
        except pl.exceptions.PolarsError:
            continue
    if holds is None or holds.dtype != pl.Boolean:
        raise data_file.error(
            f"{option} is not true or false of each row, or compares text with a number. {_EXAMPLE}"
        )
    if not holds.any():
        raise data_file.error(f"no row meets {option}. Check its values; letter case matters.")
    data_file.note(f"kept {holds.sum():,} of {counted(len(holds), 'row')}.")
    if holds.has_nulls():
        data_file.warn(
            f"left out {counted(holds.null_count(), 'row')} with a missing cell that {option} "
            "needs. To keep such rows, add: OR column IS NULL"
        )
    return holds.fill_null(False).to_numpy()
