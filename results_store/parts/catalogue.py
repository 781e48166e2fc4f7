"""Which replicates a run holds, and the one part that each is counted from."""

import os
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Literal

import pyarrow as pa

from results_store.cache.index import NAME as INDEX
from results_store.cache.index import Listed, read_index, write_index
from results_store.parts.listing import SPARE, list_files, list_parts
from results_store.parts.method_versions import MethodVersions
from results_store.parts.part import DamagedPart, Part, failures_of, inspect_part, split_schema
from results_store.parts.ranges import Ranges, Span
from results_store.parts.schemas import unified
from results_store.storage import Storage, StorageError
from results_store.storage.protocol import Entry

#: Which parts are read in full to test their checksums. "footers": none. "new": those that are not
#: in the index. "changed": also those whose date has changed. "all": every part. Any other part is
#: tested later, when its rows are read.
Check = Literal["footers", "new", "changed", "all"]
#: A run on a local disk up to this size has no index, and all its parts are always checked.
SMALL_BYTES, SMALL_PARTS = 64 << 20, 500
_SUSPECT = ".suspect"


@dataclass(frozen=True)
class Selection:
    """The replicates to use from one part.

    `wanted` are counted in the tables. `spare` are stored, but the study does not ask for them now.
    A replicate in neither list is a duplicate of one in another part.
    """

    part: Part
    wanted: list[Span]
    spare: list[Span]

    def is_all(self, spans: list[Span]) -> bool:
        return spans == [(span.cell, span.start, span.stop) for span in self.part.spans]


def narrowed(selections: Iterable[Selection], counts: Mapping[str, float]) -> list[Selection]:
    """Restrict the selections to the cells in `counts`, and to that many replicates of each."""
    found = []
    for selection in selections:
        wanted = [
            Span(cell, start, int(min(stop, counts[cell])))
            for cell, start, stop in selection.wanted
            if start < counts.get(cell, 0)
        ]
        found += [Selection(selection.part, wanted, [])] if wanted else []
    return found


@dataclass
class Catalogue:
    parts: dict[str, Part] = field(default_factory=dict)
    #: What is wrong with each part that cannot be used.
    damaged: dict[str, str] = field(default_factory=dict)
    #: The parts whose every byte this process has checked.
    checked: set[str] = field(default_factory=set)
    #: The marker files that `report_damage` has written, one for each suspect part.
    reports: list[str] = field(default_factory=list)
    #: Whether damage has been found since the last refresh.
    has_suspects: bool = False
    #: The size and date of each part when it passed its check. None for a part that has just been
    #: written and not yet listed.
    _verified: dict[str, Listed | None] = field(default_factory=dict)
    _has_listed: bool = False
    _index_is_outdated: bool = False

    def add(self, part: Part) -> None:
        """Record a part that has just been written."""
        # A part from another process has its own copies of the schemas. Replace them with the
        # shared objects, since other code groups parts by the `id` of their schemas.
        both = pa.schema([*part.parameters, *part.results]).serialize().to_pybytes()
        parameters, results = split_schema(both, tuple(part.parameters.names))
        self.parts[part.name] = replace(part, parameters=parameters, results=results)
        self._verified[part.name], self._index_is_outdated = None, True

    def select(
        self, targets: Mapping[str, int], versions: MethodVersions | None = None
    ) -> Iterator[Selection]:
        """Choose one part for each replicate, so that no replicate is counted twice.

        A replicate is wanted if its index is below its cell's target, and spare otherwise.
        Replicates from outdated versions of the methods are always spare, and their duplicates are
        found separately for each set of versions.

        Every process takes the parts in the same order, with a rewritten part before its original.
        A part is deleted only if earlier parts hold its replicates. So two drivers can never delete
        each other's copy.
        """
        seen: dict[object, Ranges] = defaultdict(Ranges)
        for part in sorted(self.parts.values(), key=lambda part: (-part.generation, part.name)):
            wanted, spare = [], []
            for span in part.spans:
                target, key = targets.get(span.cell, 0), (span.cell, "")
                if versions and not versions.is_current(part, span.cell):
                    target, key = 0, (span.cell, str(sorted(versions.of(part, span.cell).items())))
                for start, stop in seen[key].gaps(span.start, span.stop):
                    if start < target:
                        wanted.append(Span(span.cell, start, min(stop, target)))
                    if stop > target:
                        spare.append(Span(span.cell, max(start, target), stop))
                seen[key].add(span.start, span.stop)
            yield Selection(part, wanted, spare)

    def refresh(
        self,
        storage: Storage,
        identity: str,
        check: Check = "new",
        listing: Mapping[str, Entry] | None = None,
    ) -> "Catalogue":
        """Update the catalogue from storage. Pass `listing` if the parts were just listed."""
        # If a listed part has disappeared, a driver has rewritten it under a new name. List the
        # parts again.
        while not self._update(storage, identity, check, listing or list_parts(storage)):
            listing = None
        for name in self.damaged if check == "all" and storage.exists(INDEX) else ():
            report_damage(storage, name)
        self.has_suspects = False
        return self

    def mark_suspect(self, storage: Storage, name: str) -> None:
        """Have the part checked by the next refresh, here and in every other process."""
        self._verified.pop(name, None)
        self.checked.discard(name)
        self.has_suspects = True
        report_damage(storage, name)

    def save(self, storage: Storage, identity: str) -> None:
        """Write the index, if there is anything to add to it."""
        if self._index_is_outdated and not _is_small(
            storage, [part.size for part in self.parts.values()]
        ):
            sound = [part for name, part in self.parts.items() if name in self._verified]
            write_index(
                storage, identity, ((p, self._verified[p.name] or _undated(p)) for p in sound)
            )
            self._index_is_outdated = False

    def _update(
        self, storage: Storage, identity: str, check: Check, listing: Mapping[str, Entry]
    ) -> bool:
        check = "all" if _is_small(storage, [each.size for each in listing.values()]) else check
        if check != "all" and not self._has_listed:
            for part, listed in read_index(storage, identity):
                self.parts[part.name], self._verified[part.name] = part, listed
        self._has_listed = True
        self.parts = {name: part for name, part in self.parts.items() if name in listing}
        self.reports = [f"damaged/{n}" for n in storage.list("damaged") if n.endswith(_SUSPECT)]
        failures = list_files(storage, "failures", f"{SPARE}/failures")
        now = {
            name: Listed(entry, failures.get(failures_of(name), Entry(0, 0)))
            for name, entry in listing.items()
        }
        reported = set(self.reports)

        def is_thorough(name: str) -> bool:
            return check != "footers" or name in self.parts or _report_of(name) in reported

        def inspect(name: str) -> Part | DamagedPart | None:
            try:
                return inspect_part(storage, name, listing[name].size, identity, is_thorough(name))
            except DamagedPart as damage:
                return damage
            except FileNotFoundError:
                return None

        due = [
            name
            for name in listing
            if not self._is_known(name, now[name], check) or _report_of(name) in reported
        ]
        with ThreadPoolExecutor(parallel_reads(storage)) as pool:
            found = dict(zip(due, pool.map(inspect, due), strict=True))
        for name, each in found.items():
            if isinstance(each, Part):
                if is_thorough(name):
                    self._verified[name], self._index_is_outdated = now[name], True
                    self.checked.add(name)
                self.parts[name] = each
            else:
                self.parts.pop(name, None)
                self._verified.pop(name, None)
                self.checked.discard(name)
        self.damaged = {n: str(each) for n, each in found.items() if isinstance(each, DamagedPart)}
        return None not in found.values()

    def _is_known(self, name: str, now: Listed, check: Check) -> bool:
        if (part := self.parts.get(name)) is None:
            return False
        if name not in self._verified:
            return check == "footers"
        if (then := self._verified[name]) is None:
            self._verified[name], self._index_is_outdated = now, True
            return now.sizes == _undated(part).sizes
        return then == now if check in ("changed", "all") else then.sizes == now.sizes


def report_damage(storage: Storage, name: str) -> None:
    """Write a marker file in `damaged/`, so that the next reader checks this part in full.

    Without the marker, the reader would trust the index, which says that the part is good.
    """
    with suppress(StorageError):
        storage.write(_report_of(name), b"")


def parallel_reads(storage: Storage) -> int:
    """How many parts to read at once."""
    return 32 if storage.local_path("") is None else min(os.cpu_count() or 1, 4)


def _is_small(storage: Storage, sizes: list[int]) -> bool:
    is_local = storage.local_path("") is not None
    return is_local and sum(sizes) <= SMALL_BYTES and len(sizes) <= SMALL_PARTS


def _undated(part: Part) -> Listed:
    """An index entry for a part whose date is not known yet. A later run will check the part."""
    return Listed(Entry(part.size, 0), Entry(part.failures[0] if part.failures else 0, 0))


def _report_of(name: str) -> str:
    return f"damaged/{name.split('/')[-1]}{_SUSPECT}"


def common_schema(parts: Iterable[Part]) -> pa.Schema:
    """The result columns of all the parts, in an order that does not depend on the tasks."""
    schemas = list({id(part.results): part.results for part in parts if part.nbytes}.values())
    if not schemas:
        return pa.schema([("cell", pa.string()), ("replicate", pa.int64())])
    return unified(schemas)
