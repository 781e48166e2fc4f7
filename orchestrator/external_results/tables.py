"""The tables of replicates that another tool saved."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NoReturn

import polars as pl

from estimators.errors import InputError, suggestion
from orchestrator.external_results.checks import check_replicates
from orchestrator.external_results.columns import (
    as_parameter,
    find_columns,
    fixed_truth,
    read_further,
    read_labels,
    read_numbers,
)
from orchestrator.study.table_keys import check_measures, check_null
from results_store.tables import across_cells, efficiency
from results_store.tables.source import Source, SourceCell
from workers.kind import DataError
from workers.sheet import Sheet, named_columns

log = logging.getLogger("mcstudy")

_GROUP = ("cell", "method", "estimand")
_ROLES = ("estimate", "se", "lower", "upper", "p_value", "truth", "df", "dof")
_BATCH_ROWS = 1_000_000


def summarise(
    sheet: Sheet,
    named: Mapping[str, str | None],
    *,
    by: Sequence[str],
    reference: str | None,
    level: float,
    mcse: str,
    table: str = "efficiency",
    asked: Mapping[str, Any] | None = None,
) -> pl.DataFrame:
    """One of the tables of a study, with a cell for each combination of the columns `by`.

    `named` gives, for each role such as "estimate", the column that the user named, or None.
    `asked` stands for a study's `[tests]` and `[measures]`.
    """
    tables = {each.name: each for each in (*efficiency.TABLES, *across_cells.TABLES)}
    if table not in tables:
        raise InputError(f"--table {table} is unknown. {suggestion(table, tables)}")
    if not 0 < level < 1:
        raise InputError(f"--level {level:g} is not between 0 and 1. For 95%, write 0.95.")
    if not len(sheet):
        raise DataError(f"{sheet.name}: there are no replicates below the header.")
    truth = fixed_truth(named.get("truth"))
    if truth is not None:
        named = {role: name for role, name in named.items() if role != "truth"}
    by = named_columns(sheet, by, "--by")
    columns = find_columns(sheet, named, by)
    scenarios = {name: read_labels(sheet, name, needed=False) for name in by}
    rows = read_numbers(sheet, columns).rename({"df": "dof"}, strict=False)
    rows = rows.with_columns(cell=_first_rows(list(scenarios.values())))
    if truth is not None:
        rows = rows.with_columns(truth=truth)
    for role in ("method", "estimand"):
        labels = read_labels(sheet, columns[role], needed=True) if role in columns else pl.lit("")
        rows = rows.with_columns(labels.alias(role))
    reference = _reference(sheet, rows["method"], reference)
    if table == "joint":
        _check_estimands_paired(sheet, rows, columns)
    rows, paired = _with_replicates(sheet, rows, columns)
    check_replicates(sheet, rows, columns, by, list_unused=table != "measures")
    if table != "tests":
        _note_truth(sheet, rows)
    if table == "measures":
        taken = {*by, *columns.values(), *rows.columns, *_ROLES}
        rows = rows.hstack(read_further(sheet, [n for n in sheet.columns if n not in taken]))
    if not paired and table in ("comparisons", "sensitivity"):
        raise DataError(
            f"{sheet.name}: the table {table} needs the methods' rows paired. Name the column that "
            "numbers the data sets with --replicate."
        )
    firsts = rows["cell"].unique().sort()
    cells_by = pl.DataFrame({k: as_parameter(sheet, k, v, firsts) for k, v in scenarios.items()})
    source = _source(rows, cells_by, level, mcse, reference, asked or {})
    parameters = [cell.parameters for cell in source.cells]
    check_measures(source.asked.get("measures", {}), parameters, "--measure")
    if null := source.asked.get("tests", {}).get("null"):
        check_null(null, parameters, "--null")

    built = tables[table].build(source)
    for note in source.notes:
        log.warning(note)
    if not paired and table == "efficiency":
        unknown = pl.lit(None, pl.Float64)
        built = built.with_columns(relative_efficiency=unknown, relative_efficiency_mcse=unknown)
    unnamed = [role for role in ("method", "estimand") if role not in columns]
    built = built.drop(unnamed, strict=False)
    if "cell" not in built.columns:
        log.warning("%s: the MCSEs assume that no two cells share their data.", sheet.name)
        return built
    places = firsts.search_sorted(built["cell"].cast(firsts.dtype))
    built = built.drop("cell")
    shown = {
        f"parameter_{name}" if name in built.columns else name: column.gather(places)
        for name, column in cells_by.to_dict().items()
    }
    return pl.DataFrame(shown | built.to_dict())


def _first_rows(labels: Sequence[pl.Series]) -> pl.Series | pl.Expr:
    """For each row, the number of the first row with the same labels."""
    if not labels:
        return pl.lit(0, pl.UInt32)
    frame = pl.DataFrame({str(i): column for i, column in enumerate(labels)})
    return frame.with_row_index().select(pl.col("index").min().over(frame.columns)).to_series()


def _reference(sheet: Sheet, methods: pl.Series, named: str | None) -> str:
    known = methods.unique(maintain_order=True).to_list()
    if named is None:
        return known[0]
    if named not in known:
        fix = "Name the column of methods with --method." if known == [""] else None
        raise DataError(
            f"{sheet.name}: --reference {named} is not among the methods. "
            f"{fix or suggestion(named, known)}"
        )
    return named


def _with_replicates(
    sheet: Sheet, rows: pl.DataFrame, columns: Mapping[str, str]
) -> tuple[pl.DataFrame, bool]:
    """The rows with their replicates numbered, and whether those numbers pair the methods."""
    several_methods = rows["method"].n_unique() > 1
    if "replicate" in columns:
        labels = read_labels(sheet, columns["replicate"], needed=True)
        rows = rows.with_columns(replicate=_first_rows([labels]))
        rows = rows.with_columns(pl.col("replicate").rank("dense").over("cell") - 1)
        repeated = ~rows.select(pl.struct(*_GROUP, "replicate").is_first_distinct()).to_series()
        if repeated.any():
            _refuse_repeat(sheet, rows, columns, labels, repeated.arg_true()[0])
        if rows.n_unique(["cell", "replicate"]) < rows.height:
            return rows, True
        # Each row has an id of its own, so a method has not failed where another's id is.
        paired = not several_methods
        note = "no two methods share a replicate, so relative_efficiency is left out"
    else:
        sizes = rows.group_by(_GROUP).len()
        paired = not several_methods or sizes.n_unique(["cell", "len"]) == sizes.n_unique("cell")
        note = "methods are paired by the order of their rows"
        if not paired:
            note = "the methods differ in their numbers of rows, so relative_efficiency is left out"
    if several_methods:
        log.warning("%s: %s. --replicate names the column that pairs them.", sheet.name, note)
    return rows.with_columns(replicate=pl.int_range(pl.len()).over(_GROUP)), paired


def _check_estimands_paired(sheet: Sheet, rows: pl.DataFrame, columns: Mapping[str, str]) -> None:
    """The table joint must know which estimates come from one data set."""
    if "replicate" in columns:
        ids = rows.with_columns(id=read_labels(sheet, columns["replicate"], needed=True))
        if ids.n_unique(["cell", "method", "id"]) < rows.height:
            return
    sizes, fit = rows.group_by(_GROUP).len(), ["cell", "method"]
    if sizes.n_unique(fit) == sizes.height:
        return
    fix = "Name the column that numbers the data sets with --replicate."
    if "replicate" in columns or sizes.n_unique([*fit, "len"]) > sizes.n_unique(fit):
        raise DataError(f"{sheet.name}: the table joint needs the estimands' rows paired. {fix}")
    log.warning("%s: estimands are paired by the order of their rows. %s", sheet.name, fix)


def _refuse_repeat(
    sheet: Sheet, rows: pl.DataFrame, columns: Mapping[str, str], labels: pl.Series, row: int
) -> NoReturn:
    again = rows.row(row, named=True)
    same = pl.all_horizontal(pl.col(name) == again[name] for name in (*_GROUP, "replicate"))
    first = rows.select(same.arg_true().first()).item()
    what = [f"{columns['replicate']} = {labels[row]}"]
    what += [f"{columns[r]} = {again[r]}" for r in ("method", "estimand") if r in columns]
    differing = [
        name
        for name in sheet.columns
        if name not in columns.values() and len(set(sheet.labels(name)[[first, row]])) > 1
    ]
    fix = "Remove one of the two."
    if differing:
        fix = (
            f"They differ in {', '.join(differing)}: "
            "name what tells them apart with --by, --method or --estimand."
        )
    earlier = sheet.place(first).removeprefix(f"{sheet.name}: ")
    raise DataError(f"{sheet.place(row)}: {', '.join(what)} is also on {earlier}. {fix}")


def _note_truth(sheet: Sheet, rows: pl.DataFrame) -> None:
    if "truth" not in rows.columns:
        log.info("%s: bias, mse and coverage need --truth.", sheet.name)
        return
    varies = pl.col("truth").min() < pl.col("truth").max()
    if rows.group_by(_GROUP).agg(varies)["truth"].any():
        log.warning(
            "%s: the truth varies between replicates, and empirical_se includes that spread. "
            "If they belong to different scenarios, tell these apart with --by.",
            sheet.name,
        )


def _grouped(rows: pl.LazyFrame) -> pl.LazyFrame:
    """Brings the rows of each cell, method and estimand together, in the order of the file."""
    numbered = rows.with_row_index("\0row")
    return numbered.sort(pl.col("\0row").min().over(_GROUP), maintain_order=True).drop("\0row")


def _source(
    rows: pl.DataFrame,
    cells_by: pl.DataFrame,
    level: float,
    mcse: str,
    reference: str,
    asked: Mapping[str, Any],
) -> Source:
    order = {name: i for i, name in enumerate(rows["method"].unique(maintain_order=True))}
    found = rows.group_by("cell").agg(pl.col("method").unique(), pl.col("replicate").n_unique())
    values = cells_by.to_dicts() or [{}]
    cells = [
        SourceCell(str(cell), own, tuple(sorted(methods, key=order.__getitem__)), attempted)
        for (cell, methods, attempted), own in zip(found.sort("cell").rows(), values, strict=True)
    ]
    count = 1 + rows.height // _BATCH_ROWS

    def batches() -> Iterator[pl.LazyFrame]:
        for number in range(count):
            yield rows.lazy().filter(pl.col("replicate").hash() % count == number).pipe(_grouped)

    def absent(name: str) -> NoReturn:
        raise KeyError(name)

    return Source(cells, batches, absent, absent, absent, level, mcse, reference, asked)
