"""`--where`: the rows of a table that meet an SQL condition."""

import logging

import polars as pl

from estimators.errors import InputError, suggestion
from results_store.sql_arithmetic import widened
from results_store.tables.efficiency.sql import expression, problem_in


def filtered(frame: pl.DataFrame, condition: str) -> pl.DataFrame:
    try:
        wanted = expression(condition)
        for name in {*wanted.meta.root_names()} - {*frame.columns}:
            known = [each for each in frame.columns if not each.endswith("_mcse")]
            raise InputError(
                f"names {name!r}, which is no column of the table. {suggestion(name, known)} "
                "Text goes in 'single quotes'."
            )
        if widened(frame.clear()).select(wanted).dtypes != [pl.Boolean]:
            raise InputError('is not a condition. Write one such as "n = 20 AND df > 3".')
        kept = frame.filter(widened(frame).with_columns(holds=wanted)["holds"])
    except InputError as error:
        raise InputError(f"--where {condition!r} {error}") from None
    except pl.exceptions.PolarsError as error:
        raise InputError(f"--where {condition!r} cannot be applied: {problem_in(error)}.") from None
    if frame.height and not kept.height:
        logging.getLogger("mcstudy").warning(f"No row meets --where {condition!r}.")
    return kept
