"""The table `efficiency`: how well each method estimates each estimand in each cell."""

from collections import Counter
from collections.abc import Callable, Hashable

import polars as pl

from results_store.manifest import ONLY_ESTIMAND
from results_store.tables.efficiency import measures
from results_store.tables.efficiency.batches import KEYS
from results_store.tables.efficiency.critical import alphas_of, null_value
from results_store.tables.efficiency.entries import usable_entries
from results_store.tables.efficiency.estimand_order import in_order, natural_order
from results_store.tables.efficiency.families import note_unknown
from results_store.tables.efficiency.measures import HEAVY_TAILED, PARTIAL_REPLICATES, figures
from results_store.tables.efficiency.sums import TRUTH, group_sums, references_of
from results_store.tables.source import Build, Source, SourceCell
from results_store.tables.table import Table

MEASURES = (
    "mean_estimate",
    "bias",
    "relative_bias",
    "empirical_se",
    "mse",
    "rmse",
    "model_se",
    "relative_error_se",
    "coverage",
    "bias_eliminated_coverage",
    "interval_width",
    "rejection_rate",
    "relative_efficiency",
)
#: In order of preference. Three fit 80 columns beside the keys.
_PREFERRED = (
    *("bias", "rmse", "coverage", "rejection_rate"),
    *("relative_efficiency", "empirical_se", "mean_estimate", "interval_width"),
)
_WITH_THEORY = ("empirical_se", "relative_efficiency")
_WORKING = {
    "covering": measures.covering(),
    "covering_of": measures.covering("_of"),
    "rejecting": measures.rejecting(),
    "rejecting_of": measures.rejecting("_of"),
    "interval_basis": measures.INTERVAL_BASIS,
    "test_basis": measures.TEST_BASIS,
    "is_reference": pl.col("method").eq_missing(pl.col("reference")),
    "lowest": pl.col("lowest"),
    "highest": pl.col("highest"),
}
_ALPHAS = ("alpha", "α", "sig_level", "significance", "significance_level")


def build(source: Source) -> pl.DataFrame:
    # A run ends with this table, and should not end without a word on a measure that is empty.
    usable_entries(source)
    note_unknown(source, cases_of(source))
    _note_alpha(source, cases_of(source))
    _note_unmatched(source, cases_of(source))
    return cases_of(source).drop(*_WORKING)


def from_cases(
    source: Source, name: str, build: Build, family: Callable[[SourceCell], Hashable] | None = None
) -> pl.DataFrame:
    """`Source.by_cell` for a table that rests on the cases. Their sums are made first, and kept."""
    _note_alpha(source, cases_of(source))
    return source.by_cell(name, build, family)


def cases_of(source: Source) -> pl.DataFrame:
    """The table with its working columns. The other tables number their cases by its rows."""
    if "cases" not in source.shared:
        source.shared["cases"] = _cases(source)
    return source.shared["cases"]


def _cases(source: Source) -> pl.DataFrame:
    sums = group_sums(source)
    table = _rows(source, sums, references_of(source)).join(
        sums, KEYS, how="left", nulls_equal=True, maintain_order="left"
    )
    replicates = measures.RESULTS.fill_null(0).cast(pl.Int64)
    columns = {
        "replicates": replicates,
        "failures": pl.col("attempted") - replicates,
        "truth": TRUTH.centre(),
    }
    for name, (value, mcse) in figures(normal=source.mcse == "normal").items():
        # Only a width can be infinite; anywhere else a sum has overflowed.
        defined = value.is_not_nan() if name == "interval_width" else value.is_finite()
        columns[name] = pl.when(defined).then(value)
        columns[f"{name}_mcse"] = pl.when(defined, mcse.is_finite()).then(mcse)
        if name == "empirical_se" and sums["theory_se"].count():
            columns["theory_se"] = pl.col("theory_se")
    columns |= {"heavy_tailed": HEAVY_TAILED, "partial_replicates": PARTIAL_REPLICATES}
    if sums["warnings"].count():
        columns["warnings"] = pl.col("warnings").fill_null(0).cast(pl.Int64)
    has_coverage, basis = columns["coverage"].is_not_null(), measures.TEST_BASIS
    against = pl.lit(f", against {null_value(source.asked):.12g}")
    columns["coverage_basis"] = pl.when(has_coverage).then(measures.INTERVAL_BASIS)
    columns["rejection_basis"] = pl.when(basis == "own").then(basis).otherwise(basis + against)
    return table.select(*KEYS, **columns, **_WORKING)


def _note_alpha(source: Source, cases: pl.DataFrame) -> None:
    used = alphas_of(source.asked, source.level)
    for name in _ALPHAS if cases["rejection_rate"].count() else ():
        values = [cell.parameters[name] for cell in source.cells if name in cell.parameters]
        are_levels = all(isinstance(each, float) and 0 < each < 0.5 for each in values)
        if are_levels and {*values} - {*used}:
            source.note(
                f"The parameter {name} goes to your functions only. The tables test at "
                f"{', '.join(map(str, used))}. To test at its values, add the lines `[tests]` "
                f"and `alpha = {sorted({*values})}`, and see the table `tests`."
            )


def _note_unmatched(source: Source, cases: pl.DataFrame) -> None:
    """Names a method that seems to estimate what another does, but under another name."""
    rows = cases.drop_nulls("mean_estimate").select("cell", "method", "estimand", "truth")
    if rows["estimand"].n_unique() < 2:
        return
    is_alone = pl.len().over("cell", "estimand") == 1
    apart = rows.with_columns(is_alone=is_alone).filter(
        pl.col("is_alone"), pl.len().over("cell", "method") == 1
    )
    pairs = apart.join(rows, ["cell", "truth"], nulls_equal=True, maintain_order="left_right")
    has_no_name = (pl.col("estimand") == ONLY_ESTIMAND) | (
        pl.col("estimand_right") == ONLY_ESTIMAND
    )
    pairs = pairs.filter(
        pl.col("method") != pl.col("method_right"), has_no_name | pl.col("truth").is_not_null()
    )
    for pair in pairs.head(1).iter_rows(named=True):
        source.note(
            f"{pair['method']} is compared with no other method: its estimand is called "
            f"{pair['estimand']!r}, and {pair['method_right']} has "
            f"{pair['estimand_right']!r}. If they estimate the same thing, give them one name, or "
            "return plain numbers (in R, with unname)."
        )


def _gives_way(table: pl.DataFrame) -> str | None:
    estimates = table["mean_estimate"].count() or table["coverage"].count()
    return "tests" if "own" in table["rejection_basis"] and not estimates else None


def headline(table: pl.DataFrame) -> pl.DataFrame:
    """The finished table with the three figures that say most, and methods side by side."""
    # The estimand that most methods share comes first.
    ranks = {name: rank for rank, (name, _) in enumerate(Counter(table["estimand"]).most_common())}
    order = pl.Series([ranks[name] for name in table["estimand"]], dtype=pl.Int64)
    has_theory = (
        "theory_se" in table.columns and not table["theory_se"].filter(order == 0).has_nulls()
    )
    telling = [name for name in (_WITH_THEORY if has_theory else _PREFERRED) if table[name].count()]
    if "rejection_rate" in telling and "own" not in table["rejection_basis"]:
        telling.remove("rejection_rate")
    if "relative_efficiency" in telling and table["method"].n_unique() == 1:
        telling.remove("relative_efficiency")
    left_out = [name for name in MEASURES if name not in telling[:3]]
    left_out += [f"{name}_mcse" for name in left_out] + ["truth"] + ["theory_se"] * (not has_theory)
    return table.drop(left_out, strict=False).sort(pl.lit(order), maintain_order=True)


def _rows(source: Source, sums: pl.DataFrame, references: dict[str, str]) -> pl.DataFrame:
    """The table's keys in order, with a row also for each method that never gave anything."""
    given: dict[str, dict[str, dict[str | None, float]]] = {}
    for cell_id, method, estimand, appearance in sums.select(*KEYS, "appearance").iter_rows():
        given.setdefault(cell_id, {}).setdefault(method, {})[estimand] = appearance
    rows = []
    for cell in source.cells:
        if not cell.attempted:
            continue
        methods = given.get(cell.id, {})
        names = dict.fromkeys([*cell.methods, *sorted(methods, key=natural_order)])
        estimands = in_order([methods[name] for name in names if name in methods])
        estimands = estimands if source.keeps_order else sorted(estimands, key=natural_order)
        order = {name: rank for rank, name in enumerate([None, *estimands])}
        presumed = estimands if len(estimands) == 1 else [None]
        for method in names:
            for estimand in sorted(methods.get(method, presumed), key=order.__getitem__):
                rows.append((cell.id, method, estimand, references.get(cell.id), cell.attempted))
    schema = dict.fromkeys([*KEYS, "reference"], pl.String) | {"attempted": pl.Int64}
    return pl.DataFrame(rows, schema=schema, orient="row")


TABLE = Table(
    name="efficiency",
    about="Bias, precision, coverage and power of each method",
    build=build,
    glossary={
        "heavy_tailed": "whether one replicate dominates the spread, which puts the MCSE in doubt",
        "partial_replicates": "replicates that lacked a figure that others had",
        "relative_efficiency": "the variance of the reference method over this one's",
        "theory_se": "what theory gives for empirical_se, the standard deviation of the estimates",
    },
    headline=headline,
    measures=MEASURES,
    gives_way=_gives_way,
    companions=("tests", "comparisons", "robust", "measures", "joint"),
)
