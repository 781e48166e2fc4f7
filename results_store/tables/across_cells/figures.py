"""The efficiency table as the tables across cells read it: a matrix of cells by methods for each
estimand and measure."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
import polars as pl
from numpy.typing import NDArray

from estimators.arrays import FloatArray
from results_store.manifest import Manifest
from results_store.parameter_columns import as_type, parameter_types
from results_store.tables.across_cells.grid import Factor, factor_of
from results_store.tables.across_cells.shared_estimates import sharing_groups
from results_store.tables.efficiency import efficiency, hypothesis_tests
from results_store.tables.efficiency.critical import alphas_of, default_alpha, null_value
from results_store.tables.source import Source

#: With fewer replicates, an MCSE is itself too rough to judge anything by.
FEWEST = 30
#: The MCSE of a standard deviation s is s·√((κ − 1)/4R), which gives the kurtosis κ.
_KURTOSIS = (
    1 + 4 * pl.col("replicates") * (pl.col("empirical_se_mcse") / pl.col("empirical_se")) ** 2
)
#: That of a gamma distribution with this kurtosis.
_SKEWNESS = ((_KURTOSIS - 3).fill_nan(0).fill_null(0).clip(0) * 2 / 3).sqrt()


@dataclass(frozen=True)
class Measure:
    name: str
    #: "log" is for errors and widths, which are compared by their ratios.
    scale: Literal["linear", "log", "rate"]
    #: Which values are bad: the high, the low, or those far from 0. None if none is.
    bad: Literal["high", "low", "far"] | None
    #: The value that every cell should have.
    target: float | None = None
    #: Its name in the table `comparisons`, if that is another.
    compared_as: str | None = None


@dataclass(frozen=True)
class Figures:
    """Each array has a row for each cell and a column for each method, and NaN for no figure."""

    estimand: str | None
    measure: Measure
    methods: list[str]
    value: FloatArray
    mcse: FloatArray
    replicates: FloatArray
    #: The methods of each distinct estimate, by the first of them.
    sharing: dict[str, list[str]]
    #: For a bias, the likely size of the skewness of the estimates. 0 for other measures.
    skewness: FloatArray

    @cached_property
    def judged(self) -> NDArray[np.bool_]:
        """Where the figure and its MCSE are good enough to draw conclusions from."""
        return np.isfinite(self.value + self.mcse) & (self.trials >= FEWEST)

    @cached_property
    def trials(self) -> FloatArray:
        """How many replicates each figure rests on."""
        return trials_of(self.value, self.mcse) if self.measure.scale == "rate" else self.replicates

    def on_scale(self) -> tuple[FloatArray, FloatArray]:
        """The figures on the measure's scale, and their squared MCSEs there."""
        if self.measure.scale != "log":
            return self.value, self.mcse**2
        positive = np.where(self.value > 0, self.value, np.nan)
        return np.log(positive), (self.mcse / positive) ** 2


def trials_of(rate: FloatArray, mcse: FloatArray) -> FloatArray:
    """How many trials a rate rests on, which only its MCSE tells if some were missing.

    That MCSE is √(p(1 − p)/n), or at 0 and 1 just under √2/(n + 5).
    """
    with np.errstate(all="ignore"):
        return np.rint(
            np.where(rate * (1 - rate) == 0, 2**0.5 / mcse - 5, rate * (1 - rate) / mcse**2)
        )


def has_several_cells(manifest: Manifest) -> bool:
    """The cells of a search are the points that it happened to try, and are not summed up."""
    is_grid = len(manifest.cells) > 1 and "solve" not in manifest.asked
    return is_grid and "efficiency" in manifest.tables


def factors_of(source: Source) -> list[Factor]:
    """The parameters that vary, under the names that they have in the efficiency table."""
    if "parameters" not in source.shared:
        taken, columns = efficiency.build(source).columns, {}
        for name, type_name in parameter_types(source.cells).items():
            values = [as_type(cell.parameters.get(name), type_name) for cell in source.cells]
            columns[f"parameter_{name}" if name in taken else name] = values
        source.shared["parameters"] = pl.DataFrame(columns)
    factors = map(factor_of, source.shared["parameters"])
    return [factor for factor in factors if len(factor.levels) > 1]


def figures_of(source: Source) -> Iterator[Figures]:
    """For each estimand and each measure that has any figure."""
    table, alpha = _with_size_and_power(source, efficiency.build(source))
    compared_as = "rejection_rate" if alpha == default_alpha(source.level) else None
    measures = (
        Measure("mean_estimate", "linear", None),
        Measure("bias", "linear", "far", 0),
        Measure("empirical_se", "log", "high"),
        Measure("rmse", "log", "high"),
        Measure("coverage", "rate", "low", source.level),
        Measure("interval_width", "log", "high"),
        Measure("size", "rate", "high", alpha, compared_as),
        Measure("power", "rate", "low", None, compared_as),
        Measure("adjusted_power", "linear", "low"),
        Measure("rejection_rate", "rate", None),
    )
    ids = [cell.id for cell in source.cells]
    place = pl.col("cell").replace_strict(ids, range(len(ids)), return_dtype=pl.Int64)
    table = table.drop_nulls("estimand").with_columns(place=place)
    for rows in table.partition_by("estimand"):
        sharing = sharing_groups(rows)
        for measure in measures:
            # With a truth, the bias says the same.
            spare = measure.name == "mean_estimate" and rows["bias"].count()
            if measure.name in rows.columns and rows[measure.name].count() and not spare:
                yield _figures(rows, measure, len(ids), sharing)


def _figures(
    rows: pl.DataFrame, measure: Measure, cells: int, sharing: dict[str, list[str]]
) -> Figures:
    having = set(rows.drop_nulls(measure.name)["method"].unique())
    methods = [each for each in rows["method"].unique(maintain_order=True) if each in having]
    rows = rows.filter(pl.col("method").is_in(methods))
    if measure.name in ("size", "power", "adjusted_power"):
        rows = rows.filter(pl.col("is_null") == (measure.name == "size"))
    column = rows["method"].replace_strict(methods, range(len(methods)), return_dtype=pl.Int64)
    rows = rows.with_columns(skewness=_SKEWNESS if measure.name == "bias" else 0.0)
    names = measure.name, f"{measure.name}_mcse", "replicates", "skewness"
    arrays = np.full((len(names), cells, len(methods)), np.nan)
    arrays[:, rows["place"].to_numpy(), column.to_numpy()] = rows[names].to_numpy().T
    value, mcse, replicates, skewness = arrays
    return Figures(
        rows["estimand"][0], measure, methods, value, mcse, replicates, sharing, skewness
    )


def holds_null(source: Source) -> pl.Expr:
    """Whether the null hypothesis is true in a row of the efficiency table. Null if unknown."""
    if null := source.asked.get("tests", {}).get("null"):
        nulls = [c.id for c in source.cells if hypothesis_tests.is_null(c.parameters, null)]
        return pl.col("cell").is_in(nulls)
    return pl.col("truth") == null_value(source.asked)


def _with_size_and_power(source: Source, table: pl.DataFrame) -> tuple[pl.DataFrame, float]:
    """Splits the rejection rate by whether the null hypothesis is true, where that is known.

    The rates are those at the α of the study's level, unless `[tests]` lists only others.
    """
    alpha, alphas = default_alpha(source.level), alphas_of(source.asked, source.level)
    null = source.asked.get("tests", {}).get("null")
    if null or alpha not in alphas:
        alpha, keys = alpha if alpha in alphas else alphas[0], ["cell", "method", "estimand"]
        tests = hypothesis_tests.build(source).filter(alpha=alpha)
        tests = tests.select(*keys, "^(rejection_rate|adjusted_power).*$")
        table = table.drop("rejection_rate", "rejection_rate_mcse")
        table = table.join(tests, keys, how="left", maintain_order="left")
    is_null = holds_null(source)
    parts = {"size": is_null, "power": ~is_null, "rejection_rate": is_null.is_null()}
    columns = {
        name + end: pl.when(part).then(f"rejection_rate{end}")
        for name, part in parts.items()
        for end in ("", "_mcse")
    }
    return table.with_columns(is_null=is_null, **columns), alpha


def note_left_out(source: Source, what: str, left_out: list[tuple[Figures, int, int]]) -> None:
    """One line for all the figures that use only some cells: how many they use, and of how many."""
    if left_out:
        figures, used, total = min(left_out, key=lambda each: each[1] / each[2])
        source.note(
            f"{what} At worst that leaves {used:,} of {total:,} cells, for {figures.measure.name} "
            f"of the estimand {figures.estimand}."
        )
