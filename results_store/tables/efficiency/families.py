"""The families of estimands that `[families]` names."""

from collections.abc import Mapping, Sequence
from fnmatch import fnmatchcase
from typing import Any

import polars as pl

from estimators.errors import suggestion
from results_store.tables.efficiency.estimand_order import as_number
from results_store.tables.source import Source

#: The family that every study has: all the estimands that a method returns.
ALL = "all"


def families_of(asked: Mapping[str, Any]) -> dict[str, list[str]]:
    """The entries of each named family. An entry is an estimand's name or a pattern."""
    return {
        name: [str(entry) for entry in (given if isinstance(given, list) else [given])]
        for name, given in asked.get("families", {}).items()
    }


def members(entries: Sequence[str], estimands: Sequence[str]) -> set[str]:
    """The estimands that the entries name.

    In a pattern, * stands for any text and ? for one character. Brackets have no special meaning,
    since coefficients have names such as C(arm)[T.b]. An exact name is never read as a pattern.
    """
    known = set(estimands)
    found = known.intersection(entries)
    for entry in set(entries) - known:
        if (number := as_number(entry)) is not None:
            found |= {name for name in estimands if as_number(name) == number}
        elif "*" in entry or "?" in entry:
            pattern = entry.replace("[", "[[]")
            found |= {name for name in estimands if fnmatchcase(name, pattern)}
    return found


def returned(cases: pl.DataFrame) -> dict[str, list[str]]:
    """For each cell, the estimands for which some method gave a result."""
    given = cases.filter(pl.col("replicates") > 0).group_by("cell", maintain_order=True)
    return dict(given.agg(pl.col("estimand").drop_nulls().unique(maintain_order=True)).iter_rows())


def note_unknown(source: Source, cases: pl.DataFrame) -> None:
    """Says which entries of `[families]` match nothing that a method returned."""
    if not (families := families_of(source.asked)):
        return
    estimands = [*dict.fromkeys(name for names in returned(cases).values() for name in names)]
    for family, entries in families.items() if estimands else ():
        if unknown := [entry for entry in entries if not members([entry], estimands)]:
            more = f" (and {len(unknown) - 1:,} more)" if unknown[1:] else ""
            result = "leaves it out" if len(unknown) < len(entries) else "has no row for the family"
            source.note(
                f"[families]: {family} names {unknown[0]!r}{more}, which no method returned, so "
                f"the table joint {result}. {suggestion(unknown[0], estimands[:100])} A change to "
                "[families] keeps every replicate."
            )
