"""The table `dispersion`: the index between samples, the index within them, and their product.

With N a sample's total, P its Σx(x − 1) and q its units, they are mean(N(N − 1))/mean(N)²,
q·mean(P)/mean(N(N − 1)) and q·mean(P)/mean(N)², over all replicates (Morisita 1971, 31 to 34).
A sample whose own index is undefined still counts here. The errors are the delta method's.
"""

import polars as pl

from estimators.sampling.designs import SELF_WEIGHTING, sample_indices
from estimators.sampling.populations import population_of
from results_store.tables.source import Source
from results_store.tables.table import Table

KEYS = ["cell", "method"]
#: Each index is a product of powers of these means.
TERMS = {
    "total": pl.col("total"),
    "possible": pl.col("total") * (pl.col("total") - 1),
    "pairs": pl.col("pairs"),
}
POWERS = {
    "between": {"possible": 1, "total": -2},
    "within": {"pairs": 1, "possible": -1},
    "product": {"pairs": 1, "total": -2},
}


def build(source: Source) -> pl.DataFrame:
    return source.by_cell("dispersion", _build)


def _build(source: Source) -> pl.DataFrame:
    # Two passes, because errors formed from covariances cancel to noise when counts are large.
    means = _sums(source, TERMS).with_columns(pl.col(*TERMS) / pl.col("replicates"))
    squares = _sums(source, {name: _influence(name) ** 2 for name in POWERS}, means)
    table = (
        _theory(source)
        .join(means, on=KEYS, how="left", maintain_order="left")
        .join(squares.drop("replicates"), on=KEYS, how="left", maintain_order="left")
    )
    count = pl.col("replicates").fill_null(0).cast(pl.Int64)
    figures = []
    for name, powers in POWERS.items():
        value = pl.col("units") if "pairs" in powers else pl.lit(1.0)
        for term, power in powers.items():
            value = value * pl.col(term) ** float(power)
        error = value * (pl.col(name) / count / (count - 1)).sqrt()
        columns = {name: value, f"{name}_mcse": error, f"theory_{name}": pl.col(f"theory_{name}")}
        figures += [
            pl.when(each.is_finite()).then(each).alias(as_) for as_, each in columns.items()
        ]
    return table.select(*KEYS, count, (pl.col("attempted") - count).alias("failures"), *figures)


def _influence(name: str) -> pl.Expr:
    """One replicate's effect on the logarithm of an index, to first order."""
    effects = [
        power * (TERMS[term] / pl.col(f"{term}_mean") - 1) for term, power in POWERS[name].items()
    ]
    return effects[0] + effects[1]


def _sums(
    source: Source, values: dict[str, pl.Expr], means: pl.DataFrame | None = None
) -> pl.DataFrame:
    """The sums of `values` by cell and method. They may refer to `means`, as `total_mean`."""
    schema = dict.fromkeys(KEYS, pl.String) | dict.fromkeys(["replicates", *values], pl.Float64)
    sums = pl.DataFrame(schema=schema)
    for batch in source.batches():
        # A part from cells with neither design need not have the columns.
        if "pairs" not in batch.collect_schema():
            continue
        rows = batch.filter(pl.col("estimand") == "dispersion").select(
            pl.col(KEYS).cast(pl.String), "total", "pairs"
        )
        if means is not None:
            rows = rows.join(means.lazy().select(*KEYS, pl.col(*TERMS).name.suffix("_mean")), KEYS)
        more = rows.group_by(KEYS).agg(
            pl.len().cast(pl.Float64).alias("replicates"),
            **{name: value.sum() for name, value in values.items()},
        )
        sums = pl.concat([sums, more.collect()]).group_by(KEYS).sum()
    return sums


def _theory(source: Source) -> pl.DataFrame:
    """A row for each cell and method, with the values for the allocation that was used."""
    rows = []
    for cell in source.cells:
        units = cell.parameters["units"]
        data = {} if "means" in cell.parameters else source.data(cell.id)
        population = population_of(cell.parameters, data)
        for method in cell.methods:
            if method in SELF_WEIGHTING:
                indices = sample_indices(method, population, units)
                rows.append((cell.id, method, cell.attempted, units, *indices))
    schema = (
        dict.fromkeys(KEYS, pl.String)
        | dict.fromkeys(["attempted", "units"], pl.Int64)
        | {f"theory_{name}": pl.Float64 for name in POWERS}
    )
    return pl.DataFrame(rows, schema=schema, orient="row")


TABLE = Table(
    name="dispersion",
    about="Dispersion between and within samples, simulated and in theory",
    build=build,
)
