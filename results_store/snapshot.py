"""A run at one moment: the parts that it had then, and the tables that follow from them."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property, lru_cache, partial
from typing import Any

import polars as pl

from results_store.array_files import read_arrays
from results_store.editions import Editions
from results_store.ledger import Ledger
from results_store.manifest import CellRecord, Manifest
from results_store.parameter_columns import (
    applying,
    as_type,
    parameter_types,
    scalar_types,
    tuning_columns,
)
from results_store.scanning import Scan, exactly
from results_store.storage import Storage
from results_store.tables import tables_of
from results_store.tables.source import Source, SourceCell

_POLARS_TYPES = {"bool": pl.Boolean, "int": pl.Int64, "float": pl.Float64}
_MOST_WARNINGS = 10


class Snapshot:
    def __init__(self, storage: Storage, manifest: Manifest, ledger: Ledger) -> None:
        self.storage, self.manifest, self.ledger = storage, manifest, ledger
        claims = list(
            ledger.claims({cell.id: cell.target for cell in manifest.cells}, Editions(manifest))
        )
        self._claims = claims
        self._scan = Scan(storage, claims)
        self._warnings = sorted({note for c in claims if c.wanted for note in c.part.notes})
        self._built: dict[str, pl.DataFrame] = {}
        self.attempted: Counter[str] = Counter()
        for claim in claims:
            for cell, start, stop in claim.wanted:
                self.attempted[cell] += stop - start

    def state(self, cell: CellRecord) -> str:
        return cell.verdict if self.attempted[cell.id] >= cell.target else "unfinished"

    @cached_property
    def states(self) -> Counter[str]:
        return Counter(self.state(cell) for cell in self.manifest.cells)

    @cached_property
    def source(self) -> Source:
        cells = {cell.id: cell for cell in self.manifest.cells}
        arrays = lru_cache(maxsize=16)(partial(read_arrays, self.storage))
        return Source(
            cells=[
                SourceCell(
                    cell.id,
                    applying(cell.parameters),
                    tuple(cell.methods),
                    self.attempted[cell.id],
                    cell.verdict == "abandoned",
                )
                for cell in self.manifest.cells
            ],
            batches=self._scan.batches,
            data=lambda id: arrays(cells[id].data),
            prepared=lambda id: arrays(cells[id].prepared),
            table=self.build,
            level=self.manifest.level,
            mcse=self.manifest.mcse,
            reference=self.manifest.reference,
            asked=self.manifest.asked,
            cap=self.manifest.replicates,
            timings=self._timings,
        )

    def _timings(self) -> Iterator[tuple[str, str, Sequence[float]]]:
        for claim in self._claims:
            for cell in {span.cell for span in claim.wanted} & claim.part.origins.keys():
                for method, sums in claim.part.origins[cell].timings.items():
                    yield cell, method, sums

    def build(self, name: str) -> pl.DataFrame:
        """A table as its `build` makes it, without the cells' parameters."""
        if name not in self._built:
            self._built[name] = tables_of(self.manifest.kind)[name].build(self.source)
        return self._built[name]

    def table(self, name: str) -> pl.DataFrame:
        if name == "cells":
            return self._cells()
        if name == "failures":
            return self.failures().sort("cell", "replicate", "method").collect()
        built = _with_tuning(self.build(name), self.manifest.variants)
        cells = self.manifest.cells
        shown = {
            parameter: type_name
            for parameter, type_name in parameter_types(cells).items()
            if type_name != "list" or len({repr(c.parameters.get(parameter)) for c in cells}) > 1
        }
        declared = tables_of(self.manifest.kind)[name]
        if declared.across_cells:
            shown = {
                key: shown[key] for key in declared.across_cells(self.manifest) if key in shown
            }
        left = parameter_frame(cells, shown)
        left = left.rename({name: f"parameter_{name}" for name in shown.keys() & built.columns})
        ordered = declared.ordered
        table = left.join(built, on="cell", maintain_order="right" if ordered else "left_right")
        if declared.across_cells:
            return table.drop("cell")
        states = {cell.id: self.state(cell) for cell in cells}
        return table.with_columns(
            cell_state=pl.col("cell").replace_strict(states, return_dtype=pl.String)
        )

    def replicates(self) -> pl.LazyFrame:
        types = scalar_types(self.manifest.cells)
        rows = self._scan.rows()
        results = rows.collect_schema().names()[2:]
        parameters = parameter_frame(self.manifest.cells, types).lazy()
        joined = rows.join(parameters, on="cell", how="left", maintain_order="left")
        return joined.select("cell", "replicate", *map(exactly, [*types, *results]))

    def failures(self) -> pl.LazyFrame:
        return self._scan.failures()

    @cached_property
    def failed(self) -> dict[str, int]:
        """For each cell that has any, the replicates in which something failed."""
        counts = self.failures().group_by("cell").agg(pl.col("replicate").n_unique())
        return dict(counts.collect().iter_rows())

    def notes(self, running: bool = False) -> list[str]:
        """What a reader of any of the tables must be told."""
        manifest, states = self.manifest, self.states
        notes = [
            f"{name} is damaged and left out: {why}." for name, why in self.ledger.damaged.items()
        ]
        if states["unfinished"] and not running:
            is_open = manifest.stop or "solve" in manifest.asked
            planned = "" if is_open else f" of {sum(c.target for c in manifest.cells):,}"
            notes.append(
                f"This run is unfinished: it holds {self.attempted.total():,}{planned} replicates. "
                "Run the study again to go on."
            )
        of_all = f"of {len(manifest.cells):,} cells"
        if states["capped"]:
            notes.append(
                f"{states['capped']:,} {of_all} reached the cap of {manifest.replicates:,} "
                "replicates before the precision in [stop]; see cell_state."
            )
        if states["abandoned"]:
            notes.append(
                f"{states['abandoned']:,} {of_all} stopped early because their first replicates "
                "all failed; see cell_state."
            )
        if self.failed:
            notes.append(
                f"Something failed in {sum(self.failed.values()):,} of {self.attempted.total():,} "
                "replicates; the table `failures` says what."
            )
        # These quote the run's own text, which must not drive a terminal.
        quoting = [*self._warnings[:_MOST_WARNINGS], *self.source.notes]
        return notes + [note if note.isprintable() else repr(note)[1:-1] for note in quoting]

    def _cells(self) -> pl.DataFrame:
        cells = self.manifest.cells
        return parameter_frame(cells, parameter_types(cells)).hstack(
            [
                pl.Series("replicates", [self.attempted[cell.id] for cell in cells]),
                pl.Series("failures", [self.failed.get(cell.id, 0) for cell in cells]),
                pl.Series("cell_state", [self.state(cell) for cell in cells]),
            ]
        )


def _with_tuning(table: pl.DataFrame, variants: Mapping[str, Mapping[str, Any]]) -> pl.DataFrame:
    """With a column after `method` for each value that is tuned."""
    if not variants or "method" not in table.columns:
        return table
    table, place = table.clone(), table.columns.index("method") + 1
    for name, (type_name, values) in reversed(tuning_columns(variants).items()):
        dtype = _POLARS_TYPES.get(type_name, pl.String)
        column = table["method"].replace_strict(values, default=None, return_dtype=dtype)
        table.insert_column(place, column.alias(f"tuning_{name}" if name in table else name))
    return table


def parameter_frame(cells: Sequence[CellRecord], types: dict[str, str]) -> pl.DataFrame:
    def column(name: str, type_name: str) -> pl.Series:
        values: list[Any] = [as_type(cell.parameters.get(name), type_name) for cell in cells]
        return pl.Series(name, values, dtype=_POLARS_TYPES.get(type_name, pl.String))

    ids = pl.Series("cell", [cell.id for cell in cells])
    return pl.DataFrame([ids, *(column(name, type_name) for name, type_name in types.items())])
