"""The short form of a run's main table, which `run` ends with."""

import polars as pl

from orchestrator.rendering import render
from results_store.tables import table_module

_MOST_ROWS = 200


def headline(name: str, table: pl.DataFrame) -> str:
    table = short_table(name, table)
    more = f"… and {table.height - _MOST_ROWS:,} more rows\n" if table.height > _MOST_ROWS else ""
    return render(table.head(_MOST_ROWS), "table") + more


def short_table(name: str, table: pl.DataFrame) -> pl.DataFrame:
    module = table_module(name)
    if hasattr(module, "headline"):
        table = module.headline(table)
    else:
        # No gap may be silent, however short the table.
        kept = [*module.HEADLINE, "replicates", "failures", "cell_state"]
        first = min(map(table.columns.index, {*kept} & {*table.columns}))
        figures = [each for each in table.columns[first:] if each.removesuffix("_mcse") in kept]
        table = table[[*table.columns[:first], *figures]]
    return _without_spare_keys(table)


def _without_spare_keys(table: pl.DataFrame) -> pl.DataFrame:
    """Leave out the cell's id and the fixed settings of single models, if the rows stay distinct.

    A parameter with two values always stays, or its effect would be put down to another.
    """
    if "cell" not in table.columns or "replicates" not in table.columns:
        return table
    keys = table.columns[: table.columns.index("replicates")]
    spare: list[str] = []
    for key in ["cell", *reversed(keys[1:])]:
        others = [table[each].to_list() for each in keys if each not in [key, *spare]]
        unique = len(set(zip(*others, strict=True))) == table.height or table.height == 1
        values = set(table[key])
        is_setting = None in values and len(values) == 2 and key not in ("estimand", "step")
        if unique and (key == "cell" or is_setting):
            spare.append(key)
    return table[[each for each in table.columns if each not in spare]]
