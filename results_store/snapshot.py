"""A run at one moment: the parts that it had then, and the tables that follow from them."""

import logging
from collections import Counter
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import polars as pl

from results_store.cache.cached_source import Pool, cached_source
from results_store.cache.partial_sums import PartialSums
from results_store.manifest import CellRecord, Manifest
from results_store.parameter_columns import as_type, parameter_types, scalar_types, tuning_columns
from results_store.parts.catalogue import Catalogue
from results_store.parts.lazy_frame import lazy_replicates
from results_store.parts.method_versions import MethodVersions
from results_store.parts.part import DamagedPart
from results_store.parts.scan import Scan
from results_store.storage import Storage
from results_store.tables import tables_of

_POLARS_TYPES = {"bool": pl.Boolean, "int": pl.Int64, "float": pl.Float64}
_MOST_WARNINGS = 10


class Snapshot:
    def __init__(
        self,
        storage: Storage,
        manifest: Manifest,
        catalogue: Catalogue,
        partial_sums: PartialSums | None = None,
        pool: Pool | None = None,
    ) -> None:
        self.storage, self.manifest, self.catalogue = storage, manifest, catalogue
        selections = catalogue.select(
            {cell.id: cell.target for cell in manifest.cells}, MethodVersions(manifest)
        )
        self._scan = scan = Scan(storage, list(selections), catalogue.checked)
        self._warnings = sorted(
            {note for selection in scan.selections for note in selection.part.notes}
        )
        self.source = cached_source(
            storage, manifest, scan, partial_sums or PartialSums(storage), pool
        )
        self.attempted = Counter({cell.id: cell.attempted for cell in self.source.cells})

    def state(self, cell: CellRecord) -> str:
        return cell.verdict if self.attempted[cell.id] >= cell.target else "unfinished"

    @cached_property
    def states(self) -> Counter[str]:
        return Counter(self.state(cell) for cell in self.manifest.cells)

    def build(self, name: str) -> pl.DataFrame:
        """A table as its `build` makes it, without the cells' parameters."""
        return self.source.table(name)

    def table(self, name: str) -> pl.DataFrame:
        if name == "cells":
            return self._cells()
        if name == "failures":
            return self.failures().sort("cell", "replicate", "method").collect()
        built = _with_tuning(self.build(name), self.manifest.variants)
        if "cell" not in built.columns:
            return built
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
        def on_damage(damage: DamagedPart) -> None:
            self.catalogue.mark_suspect(self.storage, damage.name)
            logging.getLogger("mcstudy").warning(_left_out(damage.name, str(damage)))

        cells = self.manifest.cells
        return lazy_replicates(self._scan, parameter_frame(cells, scalar_types(cells)), on_damage)

    def failures(self) -> pl.LazyFrame:
        return self._scan.failures()

    @cached_property
    def failed(self) -> dict[str, int]:
        """The number of replicates with a failure, by cell. Cells with none are left out."""
        failed, others = Counter[str](), []
        for selection in self._scan.selections:
            part = selection.part
            if part.revision and part.failed is not None:
                whole = {(span.cell, span.start, span.stop) for span in part.spans}
                cells = {span.cell for span in selection.wanted}
                if {span for span in whole if span[0] in cells} == {*selection.wanted}:
                    failed.update({c: count for c, count in part.failed.items() if c in cells})
                    continue
            others.append(selection)
        counts = (
            self._scan.of(others).failures().group_by("cell").agg(pl.col("replicate").n_unique())
        )
        return dict(failed + Counter(dict(counts.collect().iter_rows())))

    def notes(self, running: bool = False) -> list[str]:
        """The warnings to show with any table of this run."""
        manifest, states = self.manifest, self.states
        notes = [_left_out(*each) for each in self.catalogue.damaged.items()]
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
        # These notes quote text from the run's files. Escape control characters in them, which a
        # terminal would obey.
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


def _left_out(name: str, why: str) -> str:
    return f"{name} is damaged and left out: {why}."


def _with_tuning(table: pl.DataFrame, variants: Mapping[str, Mapping[str, Any]]) -> pl.DataFrame:
    """Insert one column for each tuning parameter, after the column `method`."""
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
