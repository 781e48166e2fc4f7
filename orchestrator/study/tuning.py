"""`[tuning]` and a grid block's own `methods`: which variants of which methods a cell runs."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

from estimators.errors import InputError, suggestion
from orchestrator.study.file import StudyKeys
from orchestrator.study.grid import count_of
from results_store.manifest import function_of
from results_store.parameter_columns import as_text

MOST_VARIANTS = 10_000


def variants_of(keys: StudyKeys) -> dict[str, dict[str, Any]]:
    """The tuning values of each variant, by its name, such as "trimmed(cut=0.1)"."""
    variants: dict[str, dict[str, Any]] = {}
    for method, table in keys.tuning.items():
        place, names = f"[tuning.{method}]", sorted(table)
        if method not in (keys.methods or ()) or "(" in method:
            advice = suggestion(method, keys.methods or ()) or "List the methods at the top."
            raise InputError(f"{place}: {method!r} is not one of methods. {advice}")
        lists = [table[name] if isinstance(table[name], list) else [table[name]] for name in names]
        if not lists or not all(lists):
            raise InputError(
                f"{place} gives no variant. List some values, such as cut = [0.1, 0.2]."
            )
        for name in names:
            if any(name in each for each in (keys.parameters, *keys.grid)):
                raise InputError(f"{place}: {name} is also a parameter. Keep one of the two.")
        if len(variants) + count_of(lists) > MOST_VARIANTS:
            raise InputError(f"{place} passes the limit of {MOST_VARIANTS:,} variants. List fewer.")
        for chosen in itertools.product(*lists):
            values = dict(zip(names, chosen, strict=True))
            name = f"{method}({', '.join(f'{k}={as_text(v)}' for k, v in values.items())})"
            if variants.setdefault(name, values) is not values:
                raise InputError(f"{place} gives {name} twice. Remove one.")
    return variants


def methods_of_block(
    keys: StudyKeys, number: int | None, variants: Mapping[str, object]
) -> tuple[str, ...] | None:
    """The methods that grid block `number` runs, or all methods if `number` is None.

    A method with a `[tuning]` table is replaced by its variants.
    """
    every = [
        each
        for name in keys.methods or ()
        for each in [v for v in variants if function_of(v, variants) == name] or [name]
    ]
    given = keys.grid[number - 1].get("methods") if number and keys.grid else None
    if given is None:
        return tuple(every) or None
    chosen: Sequence[Any] = given if isinstance(given, list) else [given]
    known = [*(keys.methods or ()), *variants]
    for name in chosen or [""]:
        if name not in known:
            advice = suggestion(str(name), known) or "List all the methods at the top."
            raise InputError(f"[[grid]] block {number}: {name!r} is not one of methods. {advice}")
    return tuple(each for each in every if each in chosen or function_of(each, variants) in chosen)
