"""A paragraph to adapt for the methods section of a paper. All of it comes from the run."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl

from estimators.arrays import FloatArray
from orchestrator.report.contents import Contents
from orchestrator.report.evidence import Evidence, distinct, identity, value_text
from orchestrator.report.wording import counted, listing, name
from results_store.tables import tables_of

_MOST_LISTED = 12
#: The measures of the efficiency table that papers usually give.
_USUAL = {
    "bias": "bias",
    "empirical_se": "the empirical standard error",
    "rmse": "the root-mean-square error",
    "coverage": "coverage",
    "interval_width": "interval width",
    "rejection_rate": "the rejection rate",
}


def methods_text(contents: Contents) -> str:
    """Empty while the run has no replicate."""
    if not contents.replicates:
        return ""
    evidence, (main, table) = contents.evidence, next(iter(contents.tables.items()))
    sentences = [
        *_design(evidence),
        *_compared(table),
        _replicates(contents),
        *_measures(evidence, main, table),
        _failures(contents, table),
        _software(evidence),
    ]
    return " ".join(sentences)


def _listed(items: Sequence[str]) -> str:
    return listing(items, _MOST_LISTED)


def _design(evidence: Evidence) -> list[str]:
    cells, factors, sentences = list(evidence.parameters.values()), evidence.varying, []
    if factors:
        is_full = math.prod(distinct(cells, [key]) for key in factors) == len(cells)
        which = "all the" if is_full else "some of the"
        what = "values" if len(factors) == 1 else f"{which} combinations"
        described = [
            f"{name(key)} ({_levels([cell.get(key) for cell in cells])})" for key in factors
        ]
        sentences.append(
            f"We simulated {counted(len(cells), 'scenario')}: {'the ' * (len(factors) == 1)}{what} "
            f"of {listing(described, len(described))}."
        )
    asked = evidence.manifest.asked
    written = {
        key for block in (asked.get("parameters", {}), *asked.get("grid", ())) for key in block
    }
    fixed = [
        f"{name(key)} = {value_text(value)}"
        for key, value in cells[0].items()
        if key in written and key not in factors and distinct(cells, [key]) == 1
    ]
    return sentences + [f"We fixed {_listed(fixed)}."] * bool(fixed)


def _levels(values: list[Any]) -> str:
    levels = list({identity(value): value for value in values if value is not None}.values())
    if all(type(value) in (int, float) for value in levels):
        levels.sort()
        if len(levels) > _MOST_LISTED:
            return (
                f"{len(levels):,} values from {value_text(levels[0])} to {value_text(levels[-1])}"
            )
    return _listed([value_text(value) for value in levels])


def _compared(table: pl.DataFrame) -> list[str]:
    def named(key: str) -> list[str]:
        values = table.get_column(key, default=pl.Series()).drop_nulls().unique(maintain_order=True)
        return [name(str(value)) for value in values]

    methods, estimands, sentences = named("method"), named("estimand"), []
    if len(methods) > 1:
        sentences.append(
            f"We compared {len(methods):,} methods ({_listed(methods)}) on the same data sets."
        )
    elif methods:
        sentences.append(f"We studied the method {methods[0]}.")
    if len(estimands) > 1:
        sentences.append(f"The {len(estimands):,} estimands were {_listed(estimands)}.")
    elif estimands and estimands != ["value"]:
        sentences.append(f"The estimand was {estimands[0]}.")
    elif "truth" in table and len(truths := table["truth"].drop_nulls().unique()) == 1:
        sentences.append(f"The estimand had a true value of {truths[0]:.6g}.")
    return sentences


def _replicates(contents: Contents) -> str:
    counts = [cell.attempted for cell in contents.evidence.source.cells]
    span = " to ".join(f"{each:,}" for each in sorted({min(counts), max(counts)}))
    text = f"We generated {span} data sets{' for each scenario' * (len(counts) > 1)}"
    if stop := contents.evidence.manifest.stop:
        targets = [f"{value:g} for {name(key)}" for key, value in stop.items()]
        text += f", aiming at a Monte Carlo standard error of {_listed(targets)}"
    return text + ("." if contents.finished else "; the run is not finished.")


def _measures(evidence: Evidence, main: str, table: pl.DataFrame) -> list[str]:
    declared = tables_of(evidence.manifest.kind)[main].measures
    given = [m for m in declared if f"{m}_mcse" in table and table[f"{m}_mcse"].count()]
    if main == "efficiency":
        is_tested = "own" in table["rejection_basis"] or "tests" in evidence.manifest.asked
        given = [m for m in given if m in _USUAL and (m != "rejection_rate" or is_tested)]
    if not given:
        return []
    words = {m: _USUAL.get(m, m.replace("_", " ")) for m in given}
    largest = [f"{_rounded_up(table[f'{m}_mcse'].to_numpy())} for {words[m]}" for m in given]
    sentences = [f"We measured {_listed(list(words.values()))}."]
    if "coverage" in given:
        sentences.append(f"The intervals had a nominal level of {evidence.level}.")
    if "rejection_rate" in given:
        alphas = table["alpha"].unique() if main == "tests" else [1 - evidence.manifest.level]
        sentences.append(
            f"The tests were at α = {_listed([f'{each:g}' for each in sorted(alphas)])}."
        )
    return [*sentences, f"No Monte Carlo standard error was above {_listed(largest)}."]


def _rounded_up(errors: FloatArray) -> str:
    """The largest, to two digits."""
    largest = float(np.nanmax(errors))
    unit = 10.0 ** (math.floor(math.log10(largest)) - 1) if 0 < largest < math.inf else 0
    return f"{math.ceil(round(largest / unit, 9)) * unit if unit else largest:.2g}"


def _failures(contents: Contents, table: pl.DataFrame) -> str:
    failed = int(contents.tables["cells"]["failures"].sum())
    missing = "failures" in table and table["failures"].sum()
    if not failed and not missing:
        return "There were no failures."
    text = "Some results were missing"
    if failed:
        text = f"Something failed in {failed:,} of the {contents.replicates:,} data sets"
    if missing and "method" in table:
        rows = table.filter(pl.col("failures") > 0).drop_nulls("method")
        share = 100 * pl.col("failures") / (pl.col("failures") + pl.col("replicates"))
        worst = rows.group_by("method", maintain_order=True).agg(share.max()).iter_rows()
        shares = [f"{each:.3g}% for {name(method)}" for method, each in worst]
        text += f"; the highest rate in any scenario was {_listed(shares)}"
    return (
        f"{text}. Failed data sets were not replaced, and each figure rests on the data sets for "
        "which its method gave a result."
    )


def _software(evidence: Evidence) -> str:
    found: dict[str, dict[str, None]] = {}
    for setting in evidence.manifest.versions:
        for library, number in setting.items():
            found.setdefault(library, {})[number] = None
    found.pop("processor", None)
    names = [f"{library} {' and '.join(numbers)}" for library, numbers in found.items()]
    seed = f"the seed {evidence.manifest.seed}"
    return f"We used {listing(names, len(names))}, with {seed}." if names else f"We used {seed}."
