"""Leaves `replicates/` holding each wanted replicate once, under one schema, for other tools."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from results_store.column_types import conformed
from results_store.editions import Editions
from results_store.ledger import Claim, Ledger, common_schema
from results_store.listing import REPLICATES, SPARE
from results_store.manifest import Manifest
from results_store.parameter_columns import scalar_types
from results_store.parts import (
    DoneSpan,
    Part,
    parameter_schema,
    read_failures,
    read_rows,
    with_parameters,
    write_part,
)
from results_store.ranges import Span
from results_store.storage import Storage


def set_damaged_aside(storage: Storage, ledger: Ledger) -> None:
    for name in ledger.damaged:
        with suppress(FileNotFoundError):
            storage.write(f"damaged/{name.split('/')[-1]}", storage.read(name))
            storage.delete(name)
    for name in ledger.reports:
        storage.delete(name)
    ledger.damaged, ledger.reports = {}, []


def tidy(storage: Storage, manifest: Manifest, ledger: Ledger) -> None:
    """Rewrite the parts that need it. Each copy is written before its original is deleted.

    Raises `FileNotFoundError` if another driver is ahead: refresh the ledger and call it again.
    """
    targets, editions = {cell.id: cell.target for cell in manifest.cells}, Editions(manifest)
    claims = [_without_lent(each, targets, editions) for each in ledger.claims(targets, editions)]
    layout = _Layout(
        {cell.id: cell.parameters for cell in manifest.cells},
        scalar_types(manifest.cells),
        common_schema(claim.part for claim in claims if claim.wanted),
    )
    schemas = (parameter_schema(layout.types), layout.results)
    for claim in claims:
        part = claim.part
        if part.name.startswith(SPARE):
            in_place = claim.is_all(claim.spare)
        else:
            in_place = claim.is_all(claim.wanted) and (part.parameters, part.results) == schemas
        if not in_place:
            _exchange(storage, ledger, part, _rewrite(storage, manifest, claim, layout))
    for folder in ("", REPLICATES, "failures", "inputs", "tables", "sums"):
        storage.sweep(folder)


def _without_lent(claim: Claim, targets: Mapping[str, int], editions: Editions) -> Claim:
    """Once the current edition has copied every method of an earlier one, that is not needed."""
    spare = []
    for cell, start, stop in claim.spare:
        lent = len(editions.still_right(claim.part, cell))
        if lent and lent == len(editions.of(claim.part, cell)) - 1:
            start = max(start, targets[cell])
        spare += [Span(cell, start, stop)] * (start < stop)
    return Claim(claim.part, claim.wanted, spare)


def keep_only(
    storage: Storage, manifest: Manifest, ledger: Ledger, part: Part, spans: list[Span]
) -> None:
    """Drop a part's other replicates. These wait as spare ones until the run is next tidied."""
    layout = _Layout({}, {}, part.results)
    _exchange(storage, ledger, part, _rewrite(storage, manifest, Claim(part, [], spans), layout))


def _exchange(storage: Storage, ledger: Ledger, part: Part, copies: list[Part]) -> None:
    for copy in copies:
        ledger.add(copy)
    storage.delete(part.name)
    del ledger.parts[part.name]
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


def _rewrite(storage: Storage, manifest: Manifest, claim: Claim, layout: _Layout) -> list[Part]:
    part, written = claim.part, []
    rows, failures = read_rows(storage, part), read_failures(storage, part)
    for folder, spans in ((REPLICATES, claim.wanted), (SPARE, claim.spare)):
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
