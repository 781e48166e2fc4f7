"""`sums/`: a cache of the sums computed from each cell's rows, so that no row is read twice.

Each entry lists its *inputs*: the hashes of the data and settings that it was computed from. An
entry is used only if all its inputs are still current. An outdated, damaged or missing entry is
computed again.
"""

import threading
from collections import defaultdict
from collections.abc import Collection, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial

import polars as pl

from results_store import version
from results_store.cache import table_cache
from results_store.parts.catalogue import parallel_reads
from results_store.storage import Storage

FOLDER = "sums"
InputHashes = Mapping[str, frozenset[str]]


@dataclass(frozen=True)
class PartialSum:
    rows: pl.DataFrame
    #: The hashes of the inputs, by cell id.
    inputs: InputHashes

    def of(self, cells: Collection[str]) -> "PartialSum":
        inputs = {cell: each for cell, each in self.inputs.items() if cell in cells}
        if len(inputs) == len(self.inputs):
            return self
        is_kept = pl.col("cell").is_in(list(inputs))
        return PartialSum(self.rows.filter(is_kept) if inputs else self.rows.clear(), inputs)


class PartialSums:
    """A run's cached partial sums, by the name of the computation. Safe to use from threads.

    With `shard`, no file is read and the sums are written to files of that shard's own. The next
    run without shards merges those files.
    """

    def __init__(
        self,
        storage: Storage | None = None,
        shard: str = "",
        kept: Mapping[str, list[PartialSum]] | None = None,
    ) -> None:
        self._storage, self._shard = storage, shard
        self._kept = dict(kept or {})
        #: The sums of single tasks, until `put` stores a sum that includes them.
        self._added: dict[str, list[PartialSum]] = defaultdict(list)
        self._files: dict[str, list[str]] = {}
        self._changed: set[str] = set()
        self._lock = threading.RLock()

    def usable(self, name: str, wanted: InputHashes) -> list[PartialSum]:
        """The partial sums whose inputs are all in `wanted`. No two of them share an input."""
        with self._lock:
            kept = [*self._entries(name), *self._added[name]]
        offers = [
            (-len(inputs), number, cell)
            for number, each in enumerate(kept)
            for cell, inputs in each.inputs.items()
            if cell in wanted
        ]
        lacking = {cell: set(inputs) for cell, inputs in wanted.items()}
        taken: dict[int, set[str]] = {}
        for _, number, cell in sorted(offers):
            if (inputs := kept[number].inputs[cell]) <= lacking[cell]:
                lacking[cell] -= inputs
                taken.setdefault(number, set()).add(cell)
        return [kept[number].of(cells) for number, cells in sorted(taken.items())]

    def add(self, name: str, partial_sum: PartialSum) -> None:
        with self._lock:
            self._added[name].append(partial_sum)

    def put(self, name: str, partial_sum: PartialSum) -> None:
        """Store a partial sum. It replaces older ones for its cells, and any with other columns."""
        with self._lock:
            others = [
                each.of(each.inputs.keys() - partial_sum.inputs.keys())
                for each in self._entries(name)
                if each.rows.schema == partial_sum.rows.schema
            ]
            self._kept[name] = [*(each for each in others if each.inputs), partial_sum]
            self._changed.add(name)
            # A task that worked ahead has inputs that no sum includes yet.
            new = partial_sum.inputs
            added = [
                each.of({c for c, own in each.inputs.items() if own.isdisjoint(new.get(c, ()))})
                for each in self._added[name]
            ]
            self._added[name] = [each for each in added if each.inputs]

    def of(self, cells: Collection[str]) -> dict[str, list[PartialSum]]:
        """The partial sums for these cells that are already in memory. No file is read."""
        with self._lock:
            return {
                name: [
                    some
                    for each in (*self._kept.get(name, ()), *self._added[name])
                    if (some := each.of(cells)).inputs
                ]
                for name in {*self._kept, *self._added}
            }

    def save(self, cells: Collection[str]) -> None:
        """Write the sums that `put` has changed, leaving out any cell that is not in `cells`."""
        assert self._storage is not None
        with self._lock:
            changed, self._changed = {n: list(self._kept[n]) for n in self._changed}, set()
        for name, kept in changed.items():
            frames, inputs = [], dict[str, list[str]]()
            for each in kept:
                own = each.of({cell for cell in each.inputs.keys() - inputs if cell in cells})
                frames.append(own.rows)
                inputs |= {cell: sorted(hashes) for cell, hashes in own.inputs.items()}
            file = f"{name}.{self._shard}" if self._shard else name
            table_cache.save(self._storage, file, _cache_key(), pl.concat(frames), inputs, FOLDER)
            for other in {*self._files.pop(name, ())} - {file}:
                self._storage.delete(f"{FOLDER}/{other}.parquet")

    def _entries(self, name: str) -> list[PartialSum]:
        if name not in self._kept:
            self._kept[name] = self._read(name)
        return self._kept[name]

    def _read(self, name: str) -> list[PartialSum]:
        if self._storage is None or self._shard:
            return []
        files = [each.removesuffix(".parquet") for each in self._storage.list(FOLDER)]
        self._files[name] = [file for file in files if file.partition(".")[0] == name]
        load = partial(table_cache.load, self._storage, key=_cache_key(), folder=FOLDER)
        with ThreadPoolExecutor(parallel_reads(self._storage)) as pool:
            found = list(pool.map(load, self._files[name]))
        return [
            PartialSum(rows, {cell: frozenset(hashes) for cell, hashes in inputs.items()})
            for rows, inputs in filter(None, found)
        ]


def _cache_key() -> str:
    return version.code_digest().hex()
