"""`--over`: a table's figures, averaged over some parameters with equal weights."""

from collections.abc import Sequence
from itertools import takewhile

import numpy as np
import polars as pl
from numpy.typing import NDArray

from estimators.errors import InputError, suggestion
from orchestrator.rendering.selection import CAVEATS, COUNTS, keys
from results_store.tables.across_cells.grid import Indices, combined, factor_of, independent

#: Keys whose rows come from the same data. A table's parameters stand left of them.
_WITHIN_A_CELL = ("method", "estimand", "family", "measure", "other", "alpha")
_ADDED_UP = (*COUNTS, "partial_replicates", "warnings")


def labels_of(frame: pl.DataFrame) -> list[str]:
    """The columns that say which row this is. In the answer to a query they may be real numbers."""
    if "replicates" in frame.columns:
        return keys(frame)
    present = set(frame.columns)
    return list(takewhile(lambda name: f"{name}_mcse" not in present, frame.columns))


def parameters_of(frame: pl.DataFrame) -> list[str]:
    """The keys that tell cells apart."""
    names = [name for name in labels_of(frame) if name != "cell"]
    if "cell" not in frame.columns:
        # A parameter may be called alpha, and then stands left of the method.
        left = names[: names.index("method")] if "method" in names else []
        return [n for n in names if n not in _WITHIN_A_CELL or (n == "alpha" and n in left)]
    leading = takewhile(lambda name: name not in _WITHIN_A_CELL[:2], names)
    cell = factor_of(frame.get_column("cell"))
    return [
        name
        for name in leading
        if combined([cell, factor_of(frame.get_column(name))], frame.height)[1] <= len(cell.levels)
    ]


def chosen_parameters(frame: pl.DataFrame, over: Sequence[str]) -> list[str]:
    """Checks the names given to `--over`, and spells out `all`."""
    if not over:
        raise InputError("--over needs the names of parameters, or the word all.")
    parameters, labels = parameters_of(frame), labels_of(frame)
    if not any(f"{name}_mcse" in frame.columns for name in frame.columns) or not parameters:
        raise InputError(
            "--over needs a table with parameters and Monte Carlo errors. Leave it out."
        )
    if list(over) == ["all"] and "all" not in parameters:
        return parameters
    for name in over:
        if name in labels and name not in (*parameters, "cell"):
            raise InputError(
                f"--over {name}: these rows share their data, so the MCSE of their mean is not "
                "known here. The table `joint` has figures across estimands, and `comparisons` "
                f"across methods. Choose from: {', '.join(parameters)}."
            )
        if name not in parameters:
            advice = suggestion(name, [*parameters, "all"])
            raise InputError(f"--over: the table has no parameter {name!r}. {advice}")
    return list(dict.fromkeys(over))


def averaged(
    frame: pl.DataFrame, over: Sequence[str], shown: Sequence[str] | None = None
) -> tuple[pl.DataFrame, list[str]]:
    """The table with `cells` in place of the parameters `over`, and notes on what it leaves out.

    Cells are independent, so a mean of K of them has the MCSE √(Σ mcse²)/K. `shown` names the
    figures that the notes should cover, if not all.
    """
    over, parameters, labels = (
        chosen_parameters(frame, over),
        parameters_of(frame),
        labels_of(frame),
    )
    kept = [name for name in labels if name not in (*over, "cell")]
    factors = {name: factor_of(frame.get_column(name)) for name in [*kept, *over]}

    def numbered(names: Sequence[str]) -> Indices:
        return combined([factors[name] for name in names], frame.height)[0]

    # A parameter that follows from the others adds nothing to a row's place.
    fixed = [factors[name] for name in kept if name in parameters]
    needed = [each.name for each in independent([factors[name] for name in over], fixed)]
    group, place = numbered(kept), numbered(needed)
    if len(np.unique(group * frame.height + place)) < frame.height:
        raise InputError(
            f"--over: several rows have the same {', '.join([*kept, *over])}. Put every parameter "
            "left of the figures."
        )
    # Methods and levels are compared with each other. Different estimands need not be.
    apart = [name for name in kept if name in ("estimand", "family", "measure", "alpha")]
    figures = [name for name in frame.columns if f"{name}_mcse" in frame.columns]
    given = np.any([frame.get_column(name).is_not_null().to_numpy() for name in figures], axis=0)
    shared = _shared(group, place, numbered([n for n in apart if n not in parameters]), given)
    stuck = any(factors[n].levels[1:] and not independent([factors[n]], fixed) for n in over)
    if stuck or (given.any() and not shared.any()):
        free = [each.name for each in independent(fixed, [factors[name] for name in over])]
        tied = [each.name for each in fixed if len(each.levels) > 1 and each.name not in free]
        raise InputError(
            f"--over: no value of {', '.join(over)} occurs with all the other keys, so the means "
            "could not be compared. Choose a part of the grid with --where"
            + (f", or name {', '.join(tied)} too." if tied else ".")
        )
    notes = []
    if lost := int((given & ~shared).sum()):
        notes.append(
            f"The means leave out {lost:,} of {given.sum():,} rows, and keep the values of "
            f"{', '.join(over)} that every method and level has."
        )
    if "cell" not in frame.columns:
        notes.append("The MCSEs of the means assume that no two cells share their data.")
    # A method that never gave a result keeps its row, with its failures.
    used = shared | ~np.isin(group, group[given])
    columns = [name for name in frame.columns if name not in (*over, "cell")]
    means, gaps = _means(frame.filter(used), group[used], columns, kept)
    if gaps := [name for name in gaps if not shown or name in shown]:
        notes.append(f"A mean of {', '.join(gaps)} is left empty if one of its cells lacks it.")
    return means, notes


def _shared(
    group: Indices, place: Indices, family: Indices, given: NDArray[np.bool_]
) -> NDArray[np.bool_]:
    """The rows with figures whose `place` every `group` of their `family` has."""
    rows = pl.DataFrame({"group": group, "place": place, "family": family, "given": given})
    groups = pl.col("group").filter("given").n_unique().over("family")
    having = pl.col("given").sum().over("family", "place")
    return rows.select(pl.col("given") & (having == groups)).to_series().to_numpy()


def _means(
    frame: pl.DataFrame, group: Indices, columns: Sequence[str], kept: Sequence[str]
) -> tuple[pl.DataFrame, list[str]]:
    """The means, and the names of the figures that are empty because some cell lacks them."""
    # By number, since polars would read a name such as `^x$` as a pattern.
    rows = pl.DataFrame({str(at): frame.get_column(name) for at, name in enumerate(columns)})
    means = [
        _mean(pl.col(str(at)), name, rows.dtypes[at], name in kept)
        for at, name in enumerate(columns)
    ]
    groups = rows.with_columns(group=group).group_by("group", maintain_order=True)
    figures = [at for at, name in enumerate(columns) if f"{name}_mcse" in columns]
    some = [pl.col(str(at)).is_not_null().any().alias(f"some {at}") for at in figures]
    found = groups.agg(*means, *some, cells=pl.len().cast(pl.Int64))
    gaps = [columns[at] for at in figures if (found[f"some {at}"] & found[str(at)].is_null()).any()]
    names = ["parameter_cells" if name == "cells" else name for name in columns]
    series = [found[str(at)].alias(name) for at, name in enumerate(names)]
    counts = [at for at, name in enumerate(names) if name in (*kept, *COUNTS, "parameter_cells")]
    series.insert(max(counts, default=-1) + 1, found["cells"])
    return pl.DataFrame(series), gaps


def _mean(column: pl.Expr, name: str, dtype: pl.DataType, is_key: bool) -> pl.Expr:
    if is_key:
        return column.first()
    if name in _ADDED_UP and dtype.is_integer():
        return column.sum()
    if dtype.is_numeric():
        mean = (column**2).sum().sqrt() / pl.len() if name.endswith("_mcse") else column.mean()
        return pl.when(column.null_count() == 0).then(mean)
    if name in CAVEATS:
        return column.filter(column.ne(CAVEATS[name])).first().fill_null(CAVEATS[name])
    return pl.when(column.drop_nulls().n_unique() == 1).then(column.drop_nulls().first())
