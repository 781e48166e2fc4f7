"""The short form of a run's main table."""

import polars as pl

from results_store.tables import tables_of


def short_table(kind: str, name: str, table: pl.DataFrame) -> pl.DataFrame:
    shorten = tables_of(kind)[name].headline
    return _without_spare_keys(shorten(table) if shorten else table)


def _without_spare_keys(table: pl.DataFrame) -> pl.DataFrame:
    """Drop the key columns that are not needed to tell the rows apart.

    These are the cell's id, and any parameter that has one value in some rows and is null in the
    rest. A parameter with two or more values always stays. Otherwise a reader would think that
    another parameter caused its effect.
    """
    if "cell" not in table.columns or "replicates" not in table.columns:
        return table
    keys = table.columns[: table.columns.index("replicates")]
    spare: list[str] = []
    for key in ["cell", *reversed(keys[1:])]:
        others = [table[each].to_list() for each in keys if each not in [key, *spare]]
        unique = len(set(zip(*others, strict=True))) == table.height or table.height == 1
        values = set(table[key])
        is_setting = None in values and len(values) == 2 and key != "estimand"
        if unique and (key == "cell" or is_setting):
            spare.append(key)
    return table[[each for each in table.columns if each not in spare]]
