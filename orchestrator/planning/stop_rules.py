"""Decides when a cell has enough replicates.

Each rule looks at a fixed number of a cell's first replicates. So no verdict depends on the number
of workers or on timing.
"""

from collections.abc import Mapping

import polars as pl

from orchestrator.planning.scheduler import CellState
from results_store.manifest import CellRecord, Verdict
from results_store.snapshot import Snapshot
from results_store.tables import stop_measures, tables_of

FIRST_COUNT = 500


def first_target(cap: int) -> int:
    return min(FIRST_COUNT, cap)


def next_step(target: int, cap: int, precise: bool) -> tuple[int, Verdict]:
    if precise:
        return target, "complete"
    if target >= cap:
        return cap, "capped"
    return next_checkpoint(target, cap), "unfinished"


def next_checkpoint(count: int, cap: int) -> int:
    return min(count + max(count // 2, 1), cap)


def trial_count(cell: CellRecord, cap: int) -> int:
    """A cell is abandoned if this many of its first replicates all end in errors.

    One error can fail a whole block of a vectorised cell, so such a cell gets three blocks.
    """
    return min(20 if cell.divisible else max(20, 3 * cell.block), cap)


def is_broken(cell: CellState, cap: int) -> bool:
    count = trial_count(cell.record, cap)
    if cell.first_success is not None and cell.first_success < count:
        return False
    return cell.done.count_below(count) == count


def judged_rows(snapshot: Snapshot, name: str) -> pl.DataFrame:
    """The table `name`, followed by the rows of its companion tables that `[stop]` also judges."""
    manifest, tables = snapshot.manifest, tables_of(snapshot.manifest.kind)
    frames = [tables[name].judged(snapshot.build(name))]
    for other, measures in stop_measures(manifest.kind, name, manifest.asked).items():
        if other != name and (named := manifest.stop.keys() & measures):
            built = tables[other].judged(snapshot.build(other))
            frames.append(built[["cell", *named, *(f"{each}_mcse" for each in named)]])
    return pl.concat(frames, how="diagonal")


def precise_cells(table: pl.DataFrame, limits: Mapping[str, float]) -> set[str]:
    """The cells in which every named measure has an MCSE within its limit.

    Rows that lack a measure, as `coverage` for a method with no interval, are passed over. A cell
    that has none of the measures is never precise.
    """
    named = [name for name in limits if name in table.columns]
    if not named:
        return set()
    floor = pl.lit(0.0)
    if "mean_estimate" in table.columns:
        # Estimates that are all 0 or all 1 may indicate a rare event that has not occurred yet.
        # Their MCSE of 0 is replaced by that of Agresti and Coull.
        unseen = (pl.col("empirical_se") == 0) & pl.col("mean_estimate").is_in([0.0, 1.0])
        floor = pl.when(unseen).then(2**0.5 / (pl.col("replicates") + 4)).otherwise(0.0)
    # The small margin makes the verdict independent of rounding, and so of the order in which parts
    # were summed.
    within = [
        pl.col(name).is_null() | (pl.col(f"{name}_mcse") + floor <= limits[name] * (1 + 1e-9))
        for name in named
    ]
    cells = table.group_by("cell").agg(
        within=pl.all_horizontal(each.fill_null(False) for each in within).all(),
        measured=pl.any_horizontal(pl.col(name).is_not_null() for name in named).any(),
    )
    return set(cells.filter("within", "measured")["cell"])


def shortfalls(table: pl.DataFrame, limits: Mapping[str, float]) -> dict[str, float]:
    """For each cell, about how many times its present replicates it needs to be precise.

    This is only a forecast. It assumes that an MCSE falls with the square root of the count.
    """
    ratios = [pl.col(f"{name}_mcse") / limits[name] for name in limits if name in table.columns]
    if not ratios:
        return {}
    worst = pl.max_horizontal(each.fill_nan(None) for each in ratios).max() ** 2
    return dict(table.group_by("cell").agg(worst.alias("times")).drop_nulls().iter_rows())
