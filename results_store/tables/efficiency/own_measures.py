"""The table `measures`: the mean of each extra column, and each entry of `[measures]`."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import polars as pl

from estimators.arrays import FloatArray
from results_store.parts.scan import exactly
from results_store.sql_arithmetic import widened
from results_store.tables.efficiency import sql
from results_store.tables.efficiency.batches import KEYS
from results_store.tables.efficiency.covariances import Covariances
from results_store.tables.efficiency.efficiency import cases_of, from_cases
from results_store.tables.efficiency.entries import usable_entries
from results_store.tables.efficiency.jackknife import CASE, aggregates
from results_store.tables.efficiency.outcomes import figure, has_efficiency
from results_store.tables.source import Source
from results_store.tables.table import Table

_STANDARD = {
    *(*KEYS, "replicate", "warnings"),
    *("estimate", "truth", "se", "lower", "upper", "p_value", "theory_se"),
}
#: The table's other columns.
RESERVED = (*KEYS, "replicates", "failures", "cell_state")


def build(source: Source) -> pl.DataFrame:
    # An entry that fails in one cell is left empty in all.
    together = (lambda cell: "all") if source.asked.get("measures") else None
    return from_cases(source, "measures", _build, together)


def _build(source: Source) -> pl.DataFrame:
    cases, asked = cases_of(source), source.asked.get("measures", {})
    tuned = {name for values in source.asked.get("tuning", {}).values() for name in values}
    further = {
        name: dtype
        for name, dtype in source.schema().items()
        if name not in _STANDARD
        and name not in tuned
        and (dtype.is_numeric() or dtype == pl.Boolean)
    }
    figures = {}
    for name, found in _means(source, further).items():
        taken = name in RESERVED or name in asked or name.endswith("_mcse")
        figures[f"{name}_mean" if taken else name] = found
    computed = _entries(source)
    for name in asked.keys() - RESERVED:
        computed.setdefault(name, np.full((2, cases.height), np.nan))
    figures |= {name: computed[name] for name in asked if name in computed}
    columns = [column for name, found in figures.items() for column in figure(name, *found)]
    return cases.select(*KEYS, "replicates", "failures").hstack(columns)


def _numbered(source: Source, names: Sequence[str]) -> Iterator[pl.DataFrame]:
    """These columns of each batch, and each row's `CASE`."""
    numbers = cases_of(source).select(KEYS).with_row_index(CASE)
    for batch in source.batches():
        rows = batch.select(map(exactly, dict.fromkeys([*KEYS, *names]))).collect()
        # Looking up each segment of equal keys is much faster than looking up each row.
        keys = rows.select(KEYS)
        first = keys.select(pl.any_horizontal(pl.all().ne_missing(pl.all().shift()))).to_series()
        segments = keys.filter(first).cast(pl.String)
        found = segments.join(numbers, KEYS, "left", nulls_equal=True, maintain_order="left")
        rows = rows.drop(key for key in KEYS if key not in names)
        yield rows.hstack([found[CASE].gather(first.cum_sum() - 1)])


def _means(source: Source, further: Mapping[str, pl.DataType]) -> dict[str, FloatArray]:
    size, names = cases_of(source).height, list(further)
    if not names:
        return {}
    # One group for each column and case. An infinite value counts as missing.
    total = Covariances.none(size * len(names), 1)
    for rows in _numbered(source, names):
        case = rows.drop_in_place(CASE).to_numpy().astype(np.intp)
        values = rows.cast(pl.Float64).to_numpy(order="fortran").T
        step = max((1 << 21) // len(names), 1)
        for start in range(0, len(case), step):
            some = values[:, start : start + step].ravel()
            groups = (case[start : start + step] + size * np.arange(len(names))[:, None]).ravel()
            finite = np.where(np.isinf(some), np.nan, some)
            total += Covariances.of(groups, len(total.count), [finite])
    is_flag = np.repeat([dtype == pl.Boolean for dtype in further.values()], size)
    mcse, unseen = total.standard_error(1), np.sqrt(2 * (total.count + 2) / (total.count + 4) ** 3)
    found = np.array([total.mean(), np.where(is_flag & (mcse == 0), unseen, mcse)])
    return {name: found[:, at * size : (at + 1) * size] for at, name in enumerate(names)}


def _entries(source: Source) -> dict[str, FloatArray]:
    entries, cases, results = usable_entries(source), cases_of(source), source.schema()
    used = {name for text in entries.values() for name in sql.aggregate(text).meta.root_names()}
    stored = sorted({"replicate", *used.intersection(results)})
    values = {cell.id: cell.parameters for cell in source.cells}
    parameters = [
        pl.Series(name, [values[cell].get(name) for cell in cases["cell"]], strict=False)
        for name in used.difference(results)
    ]

    def batches() -> Iterator[pl.DataFrame]:
        for rows in _numbered(source, stored):
            own = [column.gather(rows[CASE]) for column in parameters]
            yield widened(rows.drop(CASE)).hstack([rows[CASE], *own])

    attempted = (cases["replicates"] + cases["failures"]).to_numpy()

    def computed(some: dict[str, str]) -> dict[str, FloatArray]:
        try:
            return aggregates(batches(), attempted, len(used) + 1, some) if some else {}
        except pl.exceptions.PolarsError as error:
            if len(some) > 1:
                return {k: v for name in some for k, v in computed({name: some[name]}).items()}
            source.note(f"[measures]: {next(iter(some))} is left empty: {sql.problem_in(error)}.")
            return {}

    return computed(entries)


TABLE = Table(
    name="measures",
    about="The mean of each extra column that methods returned, and the study's own measures",
    build=build,
    on_request=has_efficiency,
    stop_names=lambda asked: asked.get("measures", ()),
)
