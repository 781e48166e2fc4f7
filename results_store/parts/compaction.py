"""Compaction: rewriting parts so that other tools can read `replicates/` directly.

Afterwards that folder holds each wanted replicate exactly once, and all its files have the same
schema.
"""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from results_store.manifest import Manifest
from results_store.parameter_columns import scalar_types, tuning_columns
from results_store.parts.catalogue import Catalogue, Selection, common_schema
from results_store.parts.listing import REPLICATES, SPARE, list_files, list_parts
from results_store.parts.method_versions import MethodVersions
from results_store.parts.part import (
    DoneSpan,
    Part,
    failures_of,
    parameter_schema,
    read_failures,
    read_rows,
    read_warnings,
    with_parameters,
    write_part,
)
from results_store.parts.ranges import Span
from results_store.parts.schemas import conformed, narrowed
from results_store.storage import Storage


def move_damaged_parts(storage: Storage, catalogue: Catalogue) -> None:
    for name in catalogue.damaged:
        with suppress(FileNotFoundError):
            storage.write(f"damaged/{name.split('/')[-1]}", storage.read(name))
            storage.delete(name)
    for name in catalogue.reports:
        storage.delete(name)
    catalogue.damaged, catalogue.reports = {}, []


def drop_failures_without_parts(storage: Storage) -> None:
    """A killed worker may have written a part's failures and not the part itself.

    Other tools would count those failures twice. Call this only while no worker is running.
    """
    files = list_files(storage, "failures")
    for name in files.keys() - set(map(failures_of, list_parts(storage))):
        storage.delete(name)


def compact(storage: Storage, manifest: Manifest, catalogue: Catalogue) -> None:
    """Rewrite the parts that need it. Each copy is written before its original is deleted.

    Raises `FileNotFoundError` if another driver has rewritten a part first. In that case, refresh
    the catalogue and call this function again.
    """
    targets, versions = {cell.id: cell.target for cell in manifest.cells}, MethodVersions(manifest)
    selections = [
        _without_reused(each, targets, versions) for each in catalogue.select(targets, versions)
    ]
    layout = _Layout(
        {cell.id: cell.parameters for cell in manifest.cells},
        scalar_types(manifest.cells),
        _results_schema([each for each in selections if each.wanted], manifest),
    )
    schemas = (parameter_schema(layout.types), layout.results)
    for selection in selections:
        part = selection.part
        if part.name.startswith(SPARE):
            in_place = selection.is_all(selection.spare)
        else:
            in_place = (
                selection.is_all(selection.wanted) and (part.parameters, part.results) == schemas
            )
        if not in_place:
            _exchange(storage, catalogue, part, _rewrite(storage, manifest, selection, layout))
    for folder in ("", REPLICATES, "failures", "inputs", "tables", "sums"):
        storage.sweep(folder)


def _results_schema(selections: list[Selection], manifest: Manifest) -> pa.Schema:
    """The result columns that a fresh run of the study would have."""
    schema = common_schema(selection.part for selection in selections)
    origins = [each.part.origins.get(span.cell) for each in selections for span in each.wanted]
    types = [each.column_types for each in origins if each and each.column_types is not None]
    if len(types) < len(origins):
        return schema
    return narrowed(schema, types, tuning_columns(manifest.variants))


def _without_reused(
    selection: Selection, targets: Mapping[str, int], versions: MethodVersions
) -> Selection:
    """Drop spare replicates whose rows have all been copied into current parts.

    This happens when a method is added: the rows of the unchanged methods are copied.
    """
    spare = []
    for cell, start, stop in selection.spare:
        reused = len(versions.reusable_methods(selection.part, cell))
        if reused and reused == len(versions.of(selection.part, cell)) - 1:
            start = max(start, targets[cell])
        spare += [Span(cell, start, stop)] * (start < stop)
    return Selection(selection.part, selection.wanted, spare)


def keep_only(
    storage: Storage, manifest: Manifest, catalogue: Catalogue, part: Part, spans: list[Span]
) -> None:
    """Keep only `spans` of a part. They are stored as spare until the next compaction."""
    layout = _Layout({}, {}, part.results)
    _exchange(
        storage, catalogue, part, _rewrite(storage, manifest, Selection(part, [], spans), layout)
    )


def _exchange(storage: Storage, catalogue: Catalogue, part: Part, copies: list[Part]) -> None:
    for copy in copies:
        catalogue.add(copy)
    storage.delete(part.name)
    del catalogue.parts[part.name]
    if part.failures:
        storage.delete(part.failures_name)


@dataclass(frozen=True)
class _Layout:
    cells: Mapping[str, Mapping[str, Any]]
    types: Mapping[str, str]
    results: pa.Schema

    def conform(self, rows: pa.Table) -> pa.Table:
        rows = conformed(rows, self.results)
        rows = rows.set_column(0, "cell", rows["cell"].combine_chunks().dictionary_encode())
        return with_parameters(rows, self.cells, self.types)


def _rewrite(
    storage: Storage, manifest: Manifest, selection: Selection, layout: _Layout
) -> list[Part]:
    part, written = selection.part, []
    rows, failures = read_rows(storage, part), read_failures(storage, part)
    warnings = read_warnings(storage, part)
    for folder, spans in ((REPLICATES, selection.wanted), (SPARE, selection.spare)):
        if spans:
            kept = _within(rows, spans)
            written.append(
                write_part(
                    storage,
                    manifest.identity,
                    [_narrowed(part, span) for span in spans],
                    layout.conform(kept) if folder == REPLICATES else kept,
                    list(layout.types) if folder == REPLICATES else [],
                    _within(failures, spans),
                    folder,
                    part.generation + 1,
                    part.revision,
                    part.notes,
                    {cell: part.origins[cell] for cell, _, _ in spans if cell in part.origins},
                    warnings=_within(warnings, spans),
                )
            )
    return written


def _within(rows: pa.Table, spans: list[Span]) -> pa.Table:
    cells = rows["cell"].combine_chunks().dictionary_encode()
    code_of = {id: code for code, id in enumerate(cells.dictionary.to_pylist())}
    codes, replicates = cells.indices.to_numpy(), rows["replicate"].to_numpy()
    keep = np.zeros(rows.num_rows, bool)
    for cell, start, stop in spans:
        keep |= (codes == code_of.get(cell, -1)) & (replicates >= start) & (replicates < stop)
    return rows.filter(pa.array(keep))


def _narrowed(part: Part, narrower: Span) -> DoneSpan:
    cell, start, stop = narrower
    span = next(s for s in part.spans if s.cell == cell and s.start <= start < s.stop)
    first = span.first_success
    return DoneSpan(
        cell,
        start,
        stop,
        span.seconds * (stop - start) / (span.stop - span.start),
        max(first, start) if first is not None and first < stop else None,
    )
