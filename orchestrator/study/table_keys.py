"""Checks `[tests]`, `[measures]` and `[families]`, for a study and for `summarise`."""

from collections.abc import Mapping, Sequence
from typing import Any

from estimators.errors import InputError, suggestion
from results_store.parameter_columns import as_text, describe
from results_store.tables.efficiency.efficiency import MEASURES
from results_store.tables.efficiency.families import ALL
from results_store.tables.efficiency.hypothesis_tests import is_null
from results_store.tables.efficiency.own_measures import RESERVED
from results_store.tables.efficiency.sql import aggregate

Cells = Sequence[Mapping[str, Any]]


def check_null(null: Mapping[str, Any], cells: Cells, place: str) -> None:
    if null and any(is_null(cell, null) for cell in cells):
        return
    advice = "Name the values at which the null hypothesis holds, and have them in the grid."
    for name, value in null.items():
        values = list({as_text(cell[name]): cell[name] for cell in cells if name in cell}.values())
        if not values:
            known = dict.fromkeys(key for cell in cells for key in cell)
            advice = f"No cell has the parameter {name}. {suggestion(name, known)}"
        elif value not in values:
            advice = f"Give one value of {name}, from {', '.join(map(as_text, values[:10]))}."
    raise InputError(f"{place} ({describe(null)}) matches no cell. {advice}")


def check_measures(entries: Mapping[str, str], cells: Cells, place: str) -> None:
    taken = {*RESERVED, *MEASURES, *(name for cell in cells for name in cell)}
    for name, text in entries.items():
        if name in taken or name.endswith("_mcse"):
            raise InputError(f"{place}: {name} is the name of another column. Rename the measure.")
        if not name.strip() or name == "*" or name.startswith("^"):
            raise InputError(f"{place}: {name!r} cannot name a column. Start with a letter.")
        try:
            aggregate(text)
        except InputError as error:
            raise InputError(f"{place}: {name} = {text!r} {error}") from None


def check_families(families: Mapping[str, Any], place: str) -> None:
    fix = 'List its estimands, as in ["x1", "x2"], or give a pattern, as in "t_*".'
    for name, given in families.items():
        if name == ALL:
            raise InputError(f"{place}: the family {ALL} is always every estimand. Rename yours.")
        if not name.strip():
            raise InputError(f"{place}: a family has no name. Give it one, such as slopes.")
        if not isinstance(given, list | str):
            raise InputError(
                f"{place}: {name} = {as_text(given)} is not a list or a pattern. {fix}"
            )
        entries = given if isinstance(given, list) else [given]
        if not any(str(entry).strip() for entry in entries):
            raise InputError(f"{place}: the family {name} is empty. {fix}")
        for entry in entries:
            if type(entry) not in (str, int, float):
                raise InputError(f"{place}: in {name}, {as_text(entry)} is not a name. {fix}")
