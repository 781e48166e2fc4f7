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

#: Which parts have every byte checked: none; those that the index lacks; also those whose date has
#: changed since; or all. Of the others, the footer or the index is trusted until they are read.
Check = Literal["footers", "new", "changed", "all"]
#: A run on disk up to this size is always checked whole, and has no index.
SMALL_BYTES, SMALL_PARTS = 64 << 20, 500
_SUSPECT = ".suspect"


@dataclass(frozen=True)
class Selection:
    """The replicates that are counted from one part. What is in neither list is a duplicate."""

    part: Part
    wanted: list[Span]
    spare: list[Span]

    def is_all(self, spans: list[Span]) -> bool:
        return spans == [(span.cell, span.start, span.stop) for span in self.part.spans]


def narrowed(selections: Iterable[Selection], counts: Mapping[str, float]) -> list[Selection]:
    """The selections on the first replicates of these cells."""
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
    #: The files in which readers have reported damage.
    reports: list[str] = field(default_factory=list)
    #: Whether damage has been found since the last refresh.
    has_suspects: bool = False
    #: How each part was listed when it was sound. None for one that has just been written.
    _verified: dict[str, Listed | None] = field(default_factory=dict)
    _has_listed: bool = False
    _index_is_outdated: bool = False

    def add(self, part: Part) -> None:
        """A part that has just been written."""
        # It may have come from another process, with its own copy of the schemas.
        both = pa.schema([*part.parameters, *part.results]).serialize().to_pybytes()
        parameters, results = split_schema(both, tuple(part.parameters.names))
        self.parts[part.name] = replace(part, parameters=parameters, results=results)
        self._verified[part.name], self._index_is_outdated = None, True

    def select(
        self, targets: Mapping[str, int], versions: MethodVersions | None = None
    ) -> Iterator[Selection]:
        """Deal each replicate to one part. Those below their cell's target are wanted.

        Each edition is dealt apart, and all of one that is not current is spare.

        The order is the same for everyone, and a rewritten part comes before its original. A part
        is deleted only in favour of earlier ones, so two drivers cannot delete each other's copy.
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
        """Catch up with storage, or with a `listing` that has just been made of it."""
        # A part that has gone was rewritten by a driver, under a name not yet listed.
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
    """The index would vouch for the part, so a file beside it tells the next run to look."""
    with suppress(StorageError):
        storage.write(_report_of(name), b"")


def parallel_reads(storage: Storage) -> int:
    """How many parts to read at once."""
    return 32 if storage.local_path("") is None else min(os.cpu_count() or 1, 4)


def _is_small(storage: Storage, sizes: list[int]) -> bool:
    is_local = storage.local_path("") is not None
    return is_local and sum(sizes) <= SMALL_BYTES and len(sizes) <= SMALL_PARTS


def _undated(part: Part) -> Listed:
    """For a part that has not been listed yet. A later run will check it."""
    return Listed(Entry(part.size, 0), Entry(part.failures[0] if part.failures else 0, 0))


def _report_of(name: str) -> str:
    return f"damaged/{name.split('/')[-1]}{_SUSPECT}"


def common_schema(parts: Iterable[Part]) -> pa.Schema:
    """The result columns of all the parts, in an order that does not depend on the tasks."""
    schemas = list({id(part.results): part.results for part in parts if part.nbytes}.values())
    if not schemas:
        return pa.schema([("cell", pa.string()), ("replicate", pa.int64())])
    return unified(schemas)
