"""Which replicates a run holds, and the one part that each is counted from."""

import os
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field

import pyarrow as pa

from results_store.column_types import unified
from results_store.editions import Editions
from results_store.listing import list_parts
from results_store.parts import DamagedPart, Part, inspect_part
from results_store.ranges import Ranges, Span
from results_store.storage import Storage

#: A run on disk up to this size is checked whole, even where only footers are asked for.
_SMALL_BYTES = 64 << 20


@dataclass(frozen=True)
class Claim:
    """The replicates that are counted from one part. What is in neither list is a duplicate."""

    part: Part
    wanted: list[Span]
    spare: list[Span]

    def is_all(self, spans: list[Span]) -> bool:
        return spans == [(span.cell, span.start, span.stop) for span in self.part.spans]


@dataclass
class Ledger:
    parts: dict[str, Part] = field(default_factory=dict)
    #: What is wrong with each part that cannot be used.
    damaged: dict[str, str] = field(default_factory=dict)

    def claims(
        self, targets: Mapping[str, int], editions: Editions | None = None
    ) -> Iterator[Claim]:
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
                if editions and not editions.is_current(part, span.cell):
                    target, key = 0, (span.cell, str(sorted(editions.of(part, span.cell).items())))
                for start, stop in seen[key].gaps(span.start, span.stop):
                    if start < target:
                        wanted.append(Span(span.cell, start, min(stop, target)))
                    if stop > target:
                        spare.append(Span(span.cell, max(start, target), stop))
                seen[key].add(span.start, span.stop)
            yield Claim(part, wanted, spare)

    def refresh(self, storage: Storage, identity: str, thorough: bool = True) -> "Ledger":
        """Catch up with storage, reading only the parts that are new."""

        def inspect(name: str) -> Part | DamagedPart | None:
            try:
                return inspect_part(storage, name, sizes[name], identity, thorough or is_small)
            except DamagedPart as damage:
                return damage
            except FileNotFoundError:
                return None

        is_local = storage.local_path("") is not None
        threads = min(os.cpu_count() or 1, 4) if is_local else 16
        settled = False
        while not settled:
            sizes = list_parts(storage)
            is_small = is_local and sum(sizes.values()) <= _SMALL_BYTES
            self.parts = {name: part for name, part in self.parts.items() if name in sizes}
            new = [name for name in sizes if name not in self.parts]
            with ThreadPoolExecutor(threads) as pool:
                found = dict(zip(new, pool.map(inspect, new), strict=True))
            self.parts |= {name: each for name, each in found.items() if isinstance(each, Part)}
            self.damaged = {n: str(e) for n, e in found.items() if isinstance(e, DamagedPart)}
            # A part that has gone was rewritten by a driver, under a name not yet listed.
            settled = None not in found.values()
        return self


def common_schema(parts: Iterable[Part]) -> pa.Schema:
    """The result columns of all the parts, in an order that does not depend on the tasks."""
    schemas = list({id(part.results): part.results for part in parts if part.weight}.values())
    if not schemas:
        return pa.schema([("cell", pa.string()), ("replicate", pa.int64())])
    return unified(schemas)
