"""Parts of the grid, written as SQL that `--where` takes."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from estimators.errors import InputError
from results_store.tables.across_cells.grid import Factor, Indices
from results_store.tables.efficiency.sql import expression

EVERYWHERE = "TRUE"


def enclosing(factors: Sequence[Factor], cells: Indices) -> str:
    """The narrowest condition on single parameters that all these cells meet."""
    allowed = [np.zeros(0, bool)]
    for factor in factors:
        seen = np.bincount(factor.codes[cells], minlength=len(factor.levels)) > 0
        numbers = np.flatnonzero(seen[: len(seen) - (factor.levels[-1] is None)])
        if factor.numeric and len(numbers):
            seen[numbers[0] : numbers[-1]] = True
        allowed.append(seen)
    return condition(factors, np.concatenate(allowed))


def condition(factors: Sequence[Factor], levels: NDArray[np.bool_]) -> str:
    """The SQL that is true of just these levels. Those of all factors stand one after another."""
    parts, start = [], 0
    for factor in factors:
        allowed = levels[start : (start := start + len(factor.levels))]
        if not allowed.all():
            kept = [level for level, is_in in zip(factor.levels, allowed, strict=True) if is_in]
            parts.append(_one_of(factor, kept))
    return " AND ".join(parts) or EVERYWHERE


def _one_of(factor: Factor, kept: list[Any]) -> str:
    name = _identifier(factor.name)
    every, values = ([each for each in some if each is not None] for some in (factor.levels, kept))
    if not values:
        return f"{name} IS NULL"
    if len(values) == 1:
        text = f"{name} = {_literal(values[0])}"
    elif not factor.numeric:
        text = f"{name} IN ({', '.join(map(_literal, values))})"
    elif values[0] == every[0]:
        text = f"{name} <= {_literal(values[-1])}"
    elif values[-1] == every[-1]:
        text = f"{name} >= {_literal(values[0])}"
    else:
        text = f"{name} BETWEEN {_literal(values[0])} AND {_literal(values[-1])}"
    return f"({text} OR {name} IS NULL)" if None in kept else text


def _identifier(name: str) -> str:
    """In double quotes, unless SQL reads the bare name as a column."""
    with suppress(InputError, pl.exceptions.PolarsError):
        if name.isidentifier() and expression(f"{name} = 0").meta.root_names() == [name]:
            return name
    return '"' + name.replace('"', '""') + '"'


def _literal(value: Any) -> str:
    if isinstance(value, str):
        return "'" + value.replace("'", "''") + "'"
    if isinstance(value, bool):
        return str(value).upper()
    if not np.isfinite(value):
        return f"CAST('{value}' AS DOUBLE)"
    # Polars reads a number with an exponent only if it has a decimal point too.
    if "e" in repr(value):
        return np.format_float_scientific(value, trim="0")
    return repr(value).removesuffix(".0")
