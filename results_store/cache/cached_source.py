"""The `Source` for a stored run. It reads only the rows that no cached partial sum covers."""

import hashlib
import json
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from typing import Any, Protocol

import polars as pl

from results_store import version
from results_store.array_files import read_arrays
from results_store.cache.partial_sums import InputHashes, PartialSum, PartialSums
from results_store.manifest import Manifest
from results_store.parameter_columns import applying
from results_store.parts.catalogue import Selection, narrowed
from results_store.parts.part import DamagedPart, Part
from results_store.parts.ranges import Span
from results_store.parts.scan import Scan
from results_store.storage import Storage, open_storage
from results_store.tables import tables_of
from results_store.tables.source import Build, Source, SourceCell, Summing

#: The least and the most that one job reads, in bytes of memory, and the most parts in one job that
#: computes sums.
_LEAST_BYTES, _MOST_BYTES, _MOST_PARTS = 16 << 20, 2 << 30, 256
#: Opening a part takes about as long as reading this many bytes of rows.
_OPENING_BYTES = 32 << 10
#: What a job returns: the ids of its cells, the rows that it built for them, and its warnings.
Answer = tuple[list[str], pl.DataFrame, list[str]]


@dataclass(frozen=True)
class Job:
    """A computation over some of a run's rows. Any machine that can read the run can do it."""

    location: str
    manifest: Manifest
    selections: list[Selection]
    schema: pl.Schema
    partial_sums: dict[str, list[PartialSum]]
    build: Build
    code_digest: bytes

    def __call__(self) -> Answer | DamagedPart | FileNotFoundError | None:
        """Do the job. An error from a damaged or missing file is returned, not raised.

        Returns None if this machine has a different version of the code that computes tables.
        """
        if self.code_digest != version.code_digest():
            return None
        storage = open_storage(self.location)
        scan = Scan(storage, self.selections, schema=self.schema)
        source = cached_source(storage, self.manifest, scan, PartialSums(kept=self.partial_sums))
        try:
            return [cell.id for cell in source.cells], self.build(source), source.notes
        except (DamagedPart, FileNotFoundError) as problem:
            return problem


class Pool(Protocol):
    def slots(self, nbytes: int) -> int:
        """How many jobs can run at once. 0 if it is quicker to read `nbytes` in this process."""

    def answers(self, jobs: Iterable[Job]) -> Iterator[Answer]:
        """Run the jobs, and yield their answers in any order."""


@dataclass(frozen=True, kw_only=True)
class CachedSource(Source):
    storage: Storage
    manifest: Manifest
    scan: Scan
    partial_sums: PartialSums
    pool: Pool | None
    #: The cells of which this source has only the first replicates (see `first`). Their sums are
    #: incomplete, so they are not cached.
    cut: frozenset[str] = field(default_factory=frozenset)

    def schema(self) -> pl.Schema:
        return self.scan.schema if len(self.scan.schema) > 2 else pl.Schema()

    def first(self, counts: Mapping[str, int]) -> "CachedSource":
        cut = {cell.id for cell in self.cells if counts.get(cell.id, 0) < cell.attempted}
        return self._of(counts, narrowed(self.scan.selections, counts), self.cut | cut)

    def summed(self, summing: Summing) -> pl.DataFrame:
        hashes = self._hashes()
        found = self.partial_sums.usable(summing.name, wanted := hashes_by_cell(hashes))
        have = {digest for each in found for inputs in each.inputs.values() for digest in inputs}
        lacking = [
            Selection(selection.part, spans, [])
            for selection in self.scan.selections
            if (
                spans := [s for s in selection.wanted if hashes[selection.part.name, s] not in have]
            )
        ]
        if len(found) == 1 and not lacking:
            return found[0].rows

        def frames() -> Iterator[pl.DataFrame]:
            yield from (each.rows for each in found)
            units = [
                ({span.cell for span in selection.wanted}, [selection]) for selection in lacking
            ]
            yield from (rows for _, rows, _ in self._answers(summing.of, units, _MOST_PARTS))

        total = summing.merged(frames())
        self._keep(summing.name, PartialSum(total, wanted))
        return total

    def gather(self, summing: Summing) -> None:
        """Merge the cached partial sums into one, without reading any rows."""
        found = self.partial_sums.usable(summing.name, hashes_by_cell(self._hashes()))
        inputs: dict[str, frozenset[str]] = {}
        for each in found:
            inputs |= {c: inputs.get(c, frozenset()) | own for c, own in each.inputs.items()}
        if found:
            self._keep(summing.name, PartialSum(summing.merged(e.rows for e in found), inputs))

    def by_cell(
        self, name: str, build: Build, family: Callable[[SourceCell], Hashable] | None = None
    ) -> pl.DataFrame:
        families: dict[Hashable, list[SourceCell]] = defaultdict(list)
        for cell in self.cells:
            families[family(cell) if family else cell.id].append(cell)
        wanted = self._keys(families.values())
        found = self.partial_sums.usable(name, wanted)
        have = {cell for each in found for cell in each.inputs}
        ids = [{cell.id for cell in cells} for cells in families.values()]
        lacking = [cells for cells in ids if not have >= cells]
        frames = [each.of(have.difference(*lacking)).rows for each in found]
        selections: dict[str, list[Selection]] = defaultdict(list)
        for selection in self.scan.selections:
            for span in selection.wanted:
                selections[span.cell].append(Selection(selection.part, [span], []))
        units = [
            (cells, [c for cell in sorted(cells) for c in selections[cell]]) for cells in lacking
        ]
        for cells, rows, notes in self._answers(build, units):
            frames.append(rows)
            for note in notes:
                self.note(note)
            # The cache does not store warnings. So do not cache rows that came with a warning, or
            # the next reader would not see it.
            if not notes:
                self._keep(name, PartialSum(rows, {cell: wanted[cell] for cell in cells}))
        if not frames:
            return build(self)
        places = {cell.id: place for place, cell in enumerate(self.cells)}
        place = pl.col("cell").replace_strict(places, return_dtype=pl.Int64)
        return pl.concat(frames, how="vertical_relaxed").sort(place, maintain_order=True)

    def _answers(
        self, build: Build, units: Sequence[tuple[set[str], list[Selection]]], most: int = 0
    ) -> Iterator[Answer]:
        """Call `build` on the units, in this process or as jobs on the pool.

        A unit is a set of cells and the selections that hold their rows. One job always gets a
        whole unit. `most` limits the number of units in a job, and 0 means no limit.
        """
        each = {
            selection.part.name: _replicate_nbytes(selection.part)
            for selection in self.scan.selections
        }
        sizes = [
            int(sum(each[c.part.name] * (s.stop - s.start) for c in selections for s in c.wanted))
            for _, selections in units
        ]
        parts = {selection.part.name for _, selections in units for selection in selections}
        nbytes = sum(sizes) + _OPENING_BYTES * len(parts)
        slots = self.pool.slots(nbytes) if self.pool is not None and any(sizes) else 0
        if self.pool is None or not slots:
            if units:
                source = self._joined(units)
                yield [cell.id for cell in source.cells], build(source), source.notes
            return
        enough = min(max(sum(sizes) / slots / 4, _LEAST_BYTES), _MOST_BYTES)

        def jobs() -> Iterator[Job]:
            first = nbytes = 0
            for last, more in enumerate(sizes, start=1):
                if (nbytes := nbytes + more) >= enough or last in (first + most, len(units)):
                    source = self._joined(units[first:last])
                    yield Job(
                        self.storage.location,
                        source.manifest,
                        source.scan.selections,
                        self.scan.schema,
                        {} if most else self.partial_sums.of({cell.id for cell in source.cells}),
                        build,
                        version.code_digest(),
                    )
                    first, nbytes = last, 0

        yield from self.pool.answers(jobs())

    def _joined(self, units: Sequence[tuple[set[str], list[Selection]]]) -> "CachedSource":
        """One source for all the units, with one selection per part so that each is read once."""
        selections: dict[str, Selection] = {}
        for selection in (selection for _, own in units for selection in own):
            selections.setdefault(
                selection.part.name, Selection(selection.part, [], [])
            ).wanted.extend(selection.wanted)
        for selection in selections.values():
            order = {span[:3]: place for place, span in enumerate(selection.part.spans)}
            selection.wanted.sort(key=lambda span: order.get(span, 0))
        return self._of(
            set().union(*(cells for cells, _ in units)), [*selections.values()], self.cut
        )

    def _of(
        self, cells: Iterable[str], selections: list[Selection], cut: frozenset[str]
    ) -> "CachedSource":
        ids = set(cells)
        manifest = replace(self.manifest, cells=[c for c in self.manifest.cells if c.id in ids])
        return cached_source(
            self.storage, manifest, self.scan.of(selections), self.partial_sums, self.pool, cut
        )

    def _keep(self, name: str, partial_sum: PartialSum) -> None:
        if (whole := partial_sum.of(partial_sum.inputs.keys() - self.cut)).inputs:
            self.partial_sums.put(name, whole)

    def _hashes(self) -> dict[tuple[str, Span], str]:
        return span_hashes(
            self, ((selection.part.name, selection.wanted) for selection in self.scan.selections)
        )

    def _keys(self, families: Iterable[list[SourceCell]]) -> InputHashes:
        """A cache key for each cell: a hash of everything that its family's figures depend on.

        A family is a group of cells whose figures are computed together.
        """
        run, rows = self.manifest, hashes_by_cell(self._hashes())
        asked = {k: v for k, v in run.asked.items() if k not in ("grid", "parameters")}
        shared = _hash(run.identity, run.mcse, asked, run.variants, str(self.scan.schema))
        keys: dict[str, frozenset[str]] = {}
        for cells in families:
            own = [(vars(cell), sorted(rows.get(cell.id, ()))) for cell in cells]
            keys |= dict.fromkeys((cell.id for cell in cells), frozenset([_hash(shared, own)]))
        return keys


def cached_source(
    storage: Storage,
    manifest: Manifest,
    scan: Scan,
    partial_sums: PartialSums,
    pool: Pool | None = None,
    cut: frozenset[str] = frozenset(),
) -> CachedSource:
    cells, attempted = {cell.id: cell for cell in manifest.cells}, Counter[str]()
    for cell, start, stop in (span for selection in scan.selections for span in selection.wanted):
        attempted[cell] += stop - start
    arrays = lru_cache(maxsize=16)(partial(read_arrays, storage))
    built: dict[str, pl.DataFrame] = {}

    def table(name: str) -> pl.DataFrame:
        if name not in built:
            built[name] = tables_of(manifest.kind)[name].build(source)
        return built[name]

    def timings() -> Iterator[tuple[str, str, Sequence[float]]]:
        for selection in scan.selections:
            for cell in {span.cell for span in selection.wanted} & selection.part.origins.keys():
                for method, sums in selection.part.origins[cell].timings.items():
                    yield cell, method, sums

    source = CachedSource(
        cells=[
            SourceCell(
                id, applying(c.parameters), (*c.methods,), attempted[id], c.verdict == "abandoned"
            )
            for id, c in cells.items()
        ],
        batches=scan.batches,
        data=lambda id: arrays(cells[id].data),
        prepared=lambda id: arrays(cells[id].prepared),
        table=table,
        level=manifest.level,
        mcse=manifest.mcse,
        reference=manifest.reference,
        asked=manifest.asked,
        cap=manifest.replicates,
        timings=timings,
        keeps_order=manifest.code is not None,
        warnings=scan.warnings,
        storage=storage,
        manifest=manifest,
        scan=scan,
        partial_sums=partial_sums,
        pool=pool,
        cut=cut,
    )
    return source


def span_hashes(
    source: Source, parts: Iterable[tuple[str, Iterable[Span]]]
) -> dict[tuple[str, Span], str]:
    """A hash for each span of each part. A cached partial sum lists the hashes that it covers."""
    against = source.asked.get("tests", {}).get("against")
    shared = _hash(version.code_digest().hex(), source.level, source.reference, against)
    recipes = {cell.id: _hash(shared, cell.methods) for cell in source.cells}
    return {
        (name, span): hashlib.sha256(f"{recipes[span.cell]}{name}{(*span,)}".encode()).hexdigest()[
            :16
        ]
        for name, spans in parts
        for span in spans
    }


def hashes_by_cell(hashes: Mapping[tuple[str, Span], str]) -> InputHashes:
    inputs = defaultdict(list)
    for (_, span), digest in hashes.items():
        inputs[span.cell].append(digest)
    return {cell: frozenset(each) for cell, each in inputs.items()}


def _replicate_nbytes(part: Part) -> float:
    return part.nbytes / max(sum(span.stop - span.start for span in part.spans), 1)


def _hash(*values: Any) -> str:
    return hashlib.sha256(json.dumps(values, sort_keys=True).encode()).hexdigest()[:32]
