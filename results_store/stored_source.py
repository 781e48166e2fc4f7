"""A run as the source of its tables. It reads only the rows for which no subtotal is kept."""

import hashlib
import json
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from typing import Any, Protocol

import polars as pl

from results_store.array_files import read_arrays
from results_store.ledger import Claim, narrowed
from results_store.manifest import Manifest
from results_store.parameter_columns import applying
from results_store.parts import DamagedPart, Part
from results_store.ranges import Span
from results_store.scanning import Scan
from results_store.storage import Storage, open_storage
from results_store.subtotals import Members, Subtotal, Subtotals
from results_store.tables import table_cache, tables_of
from results_store.tables.source import Build, Source, SourceCell, Summing

#: What a job reads, by its size in memory, and the most parts that it adds up.
_LEAST_BYTES, _MOST_BYTES, _MOST_PARTS = 16 << 20, 2 << 30, 256
#: The cells of a job, its rows for them, and its notes.
Answer = tuple[list[str], pl.DataFrame, list[str]]


@dataclass(frozen=True)
class Job:
    """Work on some of a run's rows, which any machine that sees the run can do."""

    location: str
    manifest: Manifest
    claims: list[Claim]
    schema: pl.Schema
    subtotals: dict[str, list[Subtotal]]
    build: Build
    builders: bytes

    def __call__(self) -> Answer | DamagedPart | FileNotFoundError | None:
        """A fault in the run's files is returned. None if this machine has other formulas."""
        if self.builders != table_cache.builders():
            return None
        storage = open_storage(self.location)
        scan = Scan(storage, self.claims, schema=self.schema)
        source = stored_source(storage, self.manifest, scan, Subtotals(kept=self.subtotals))
        try:
            return [cell.id for cell in source.cells], self.build(source), source.notes
        except (DamagedPart, FileNotFoundError) as problem:
            return problem


class Pool(Protocol):
    def slots(self, weight: int) -> int:
        """How many jobs can run at once. 0 if rows of this weight are better read here."""

    def answers(self, jobs: Iterable[Job]) -> Iterator[Answer]:
        """In any order."""


@dataclass(frozen=True, kw_only=True)
class StoredSource(Source):
    storage: Storage
    manifest: Manifest
    scan: Scan
    subtotals: Subtotals
    pool: Pool | None
    #: The cells of which it has fewer replicates than the run. Nothing is kept for them.
    cut: frozenset[str] = field(default_factory=frozenset)

    def schema(self) -> pl.Schema:
        return self.scan.schema if len(self.scan.schema) > 2 else pl.Schema()

    def first(self, counts: Mapping[str, int]) -> "StoredSource":
        cut = {cell.id for cell in self.cells if counts.get(cell.id, 0) < cell.attempted}
        return self._of(counts, narrowed(self.scan.claims, counts), self.cut | cut)

    def summed(self, summing: Summing) -> pl.DataFrame:
        hashes = self._hashes()
        found = self.subtotals.usable(summing.name, wanted := members_by_cell(hashes))
        have = {member for each in found for members in each.members.values() for member in members}
        lacking = [
            Claim(claim.part, spans, [])
            for claim in self.scan.claims
            if (spans := [s for s in claim.wanted if hashes[claim.part.name, s] not in have])
        ]
        if len(found) == 1 and not lacking:
            return found[0].rows

        def frames() -> Iterator[pl.DataFrame]:
            yield from (each.rows for each in found)
            units = [({span.cell for span in claim.wanted}, [claim]) for claim in lacking]
            yield from (rows for _, rows, _ in self._answers(summing.of, units, _MOST_PARTS))

        total = summing.merged(frames())
        self._keep(summing.name, Subtotal(total, wanted))
        return total

    def gather(self, summing: Summing) -> None:
        """Merge the subtotals that are there, and read no row."""
        found = self.subtotals.usable(summing.name, members_by_cell(self._hashes()))
        members: dict[str, frozenset[str]] = {}
        for each in found:
            members |= {c: members.get(c, frozenset()) | own for c, own in each.members.items()}
        if found:
            self._keep(summing.name, Subtotal(summing.merged(e.rows for e in found), members))

    def by_cell(
        self, name: str, build: Build, family: Callable[[SourceCell], Hashable] | None = None
    ) -> pl.DataFrame:
        families: dict[Hashable, list[SourceCell]] = defaultdict(list)
        for cell in self.cells:
            families[family(cell) if family else cell.id].append(cell)
        wanted = self._keys(families.values())
        found = self.subtotals.usable(name, wanted)
        have = {cell for each in found for cell in each.members}
        ids = [{cell.id for cell in cells} for cells in families.values()]
        lacking = [cells for cells in ids if not have >= cells]
        frames = [each.of(have.difference(*lacking)).rows for each in found]
        claims: dict[str, list[Claim]] = defaultdict(list)
        for claim in self.scan.claims:
            for span in claim.wanted:
                claims[span.cell].append(Claim(claim.part, [span], []))
        units = [(cells, [c for cell in sorted(cells) for c in claims[cell]]) for cells in lacking]
        for cells, rows, notes in self._answers(build, units):
            frames.append(rows)
            for note in notes:
                self.note(note)
            # A note would be lost if its rows were used again.
            if not notes:
                self._keep(name, Subtotal(rows, {cell: wanted[cell] for cell in cells}))
        if not frames:
            return build(self)
        places = {cell.id: place for place, cell in enumerate(self.cells)}
        place = pl.col("cell").replace_strict(places, return_dtype=pl.Int64)
        return pl.concat(frames, how="vertical_relaxed").sort(place, maintain_order=True)

    def _answers(
        self, build: Build, units: Sequence[tuple[set[str], list[Claim]]], most: int = 0
    ) -> Iterator[Answer]:
        """`build` for the units, which are cells with claims on them. No job splits a unit."""
        each = {claim.part.name: _replicate_weight(claim.part) for claim in self.scan.claims}
        weights = [
            int(sum(each[c.part.name] * (s.stop - s.start) for c in claims for s in c.wanted))
            for _, claims in units
        ]
        slots = self.pool.slots(sum(weights)) if self.pool and any(weights) else 0
        if self.pool is None or not slots:
            if units:
                source = self._joined(units)
                yield [cell.id for cell in source.cells], build(source), source.notes
            return
        enough = min(max(sum(weights) / slots / 4, _LEAST_BYTES), _MOST_BYTES)

        def jobs() -> Iterator[Job]:
            first = weight = 0
            for last, more in enumerate(weights, start=1):
                if (weight := weight + more) >= enough or last in (first + most, len(units)):
                    source = self._joined(units[first:last])
                    yield Job(
                        self.storage.location,
                        source.manifest,
                        source.scan.claims,
                        self.scan.schema,
                        {} if most else self.subtotals.of({cell.id for cell in source.cells}),
                        build,
                        table_cache.builders(),
                    )
                    first, weight = last, 0

        yield from self.pool.answers(jobs())

    def _joined(self, units: Sequence[tuple[set[str], list[Claim]]]) -> "StoredSource":
        """Each part has one claim again, so that it is read once."""
        claims: dict[str, Claim] = {}
        for claim in (claim for _, own in units for claim in own):
            claims.setdefault(claim.part.name, Claim(claim.part, [], [])).wanted.extend(
                claim.wanted
            )
        for claim in claims.values():
            order = {span[:3]: place for place, span in enumerate(claim.part.spans)}
            claim.wanted.sort(key=lambda span: order.get(span, 0))
        return self._of(set().union(*(cells for cells, _ in units)), [*claims.values()], self.cut)

    def _of(self, cells: Iterable[str], claims: list[Claim], cut: frozenset[str]) -> "StoredSource":
        ids = set(cells)
        manifest = replace(self.manifest, cells=[c for c in self.manifest.cells if c.id in ids])
        return stored_source(
            self.storage, manifest, self.scan.of(claims), self.subtotals, self.pool, cut
        )

    def _keep(self, name: str, subtotal: Subtotal) -> None:
        if (whole := subtotal.of(subtotal.members.keys() - self.cut)).members:
            self.subtotals.put(name, whole)

    def _hashes(self) -> dict[tuple[str, Span], str]:
        return hashes_of(self, ((claim.part.name, claim.wanted) for claim in self.scan.claims))

    def _keys(self, families: Iterable[list[SourceCell]]) -> Members:
        """One member for each cell: a hash of all that its family's figures can depend on."""
        run, rows = self.manifest, members_by_cell(self._hashes())
        asked = {k: v for k, v in run.asked.items() if k not in ("grid", "parameters")}
        shared = _hash(run.identity, run.mcse, asked, run.variants, str(self.scan.schema))
        keys: dict[str, frozenset[str]] = {}
        for cells in families:
            own = [(vars(cell), sorted(rows.get(cell.id, ()))) for cell in cells]
            keys |= dict.fromkeys((cell.id for cell in cells), frozenset([_hash(shared, own)]))
        return keys


def stored_source(
    storage: Storage,
    manifest: Manifest,
    scan: Scan,
    subtotals: Subtotals,
    pool: Pool | None = None,
    cut: frozenset[str] = frozenset(),
) -> StoredSource:
    cells, attempted = {cell.id: cell for cell in manifest.cells}, Counter[str]()
    for cell, start, stop in (span for claim in scan.claims for span in claim.wanted):
        attempted[cell] += stop - start
    arrays = lru_cache(maxsize=16)(partial(read_arrays, storage))
    built: dict[str, pl.DataFrame] = {}

    def table(name: str) -> pl.DataFrame:
        if name not in built:
            built[name] = tables_of(manifest.kind)[name].build(source)
        return built[name]

    def timings() -> Iterator[tuple[str, str, Sequence[float]]]:
        for claim in scan.claims:
            for cell in {span.cell for span in claim.wanted} & claim.part.origins.keys():
                for method, sums in claim.part.origins[cell].timings.items():
                    yield cell, method, sums

    source = StoredSource(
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
        storage=storage,
        manifest=manifest,
        scan=scan,
        subtotals=subtotals,
        pool=pool,
        cut=cut,
    )
    return source


def hashes_of(
    source: Source, parts: Iterable[tuple[str, Iterable[Span]]]
) -> dict[tuple[str, Span], str]:
    """The member that stands for each span of each part, in the sums of a `Summing`."""
    against = source.asked.get("tests", {}).get("against")
    shared = _hash(table_cache.builders().hex(), source.level, source.reference, against)
    recipes = {cell.id: _hash(shared, cell.methods) for cell in source.cells}
    return {
        (name, span): hashlib.sha256(f"{recipes[span.cell]}{name}{(*span,)}".encode()).hexdigest()[
            :16
        ]
        for name, spans in parts
        for span in spans
    }


def members_by_cell(hashes: Mapping[tuple[str, Span], str]) -> Members:
    members = defaultdict(list)
    for (_, span), member in hashes.items():
        members[span.cell].append(member)
    return {cell: frozenset(each) for cell, each in members.items()}


def _replicate_weight(part: Part) -> float:
    return part.weight / max(sum(span.stop - span.start for span in part.spans), 1)


def _hash(*values: Any) -> str:
    return hashlib.sha256(json.dumps(values, sort_keys=True).encode()).hexdigest()[:32]
