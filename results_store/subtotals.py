"""`sums/`: what has been worked out from each cell's rows, so that no row is read twice.

It is a cache. Each entry names its *members*, which are hashes of what it was made from. It is used
only if all of them still hold, so one that is stale, damaged or missing is simply made again.
"""

import threading
from collections.abc import Collection, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial

import polars as pl

from results_store.ledger import readers_of
from results_store.storage import Storage
from results_store.tables import table_cache

FOLDER = "sums"
Members = Mapping[str, frozenset[str]]


@dataclass(frozen=True)
class Subtotal:
    rows: pl.DataFrame
    #: By cell.
    members: Members

    def of(self, cells: Collection[str]) -> "Subtotal":
        members = {cell: each for cell, each in self.members.items() if cell in cells}
        if len(members) == len(self.members):
            return self
        is_kept = pl.col("cell").is_in(list(members))
        return Subtotal(self.rows.filter(is_kept) if members else self.rows.clear(), members)


class Subtotals:
    """By the name of what was worked out. Several threads may use it.

    A `shard` reads none of the files, and writes its own. The next plain run joins them.
    """

    def __init__(
        self,
        storage: Storage | None = None,
        shard: str = "",
        kept: Mapping[str, list[Subtotal]] | None = None,
    ) -> None:
        self._storage, self._shard = storage, shard
        self._kept = dict(kept or {})
        self._files: dict[str, list[str]] = {}
        self._changed: set[str] = set()
        self._lock = threading.RLock()

    def usable(self, name: str, wanted: Members) -> list[Subtotal]:
        """Those that hold nothing but wanted members, and none twice."""
        with self._lock:
            kept = list(self._entries(name))
        offers = [
            (-len(members), number, cell)
            for number, each in enumerate(kept)
            for cell, members in each.members.items()
            if cell in wanted
        ]
        lacking = {cell: set(members) for cell, members in wanted.items()}
        taken: dict[int, set[str]] = {}
        for _, number, cell in sorted(offers):
            if (members := kept[number].members[cell]) <= lacking[cell]:
                lacking[cell] -= members
                taken.setdefault(number, set()).add(cell)
        return [kept[number].of(cells) for number, cells in sorted(taken.items())]

    def add(self, name: str, subtotal: Subtotal) -> None:
        with self._lock:
            self._entries(name).append(subtotal)

    def put(self, name: str, subtotal: Subtotal) -> None:
        """In place of all that is kept for its cells, and of all with other columns."""
        with self._lock:
            others = [
                each.of(each.members.keys() - subtotal.members.keys())
                for each in self._entries(name)
                if each.rows.schema == subtotal.rows.schema
            ]
            self._kept[name] = [*(each for each in others if each.members), subtotal]
            self._changed.add(name)

    def of(self, cells: Collection[str]) -> dict[str, list[Subtotal]]:
        """What is in memory for these cells."""
        with self._lock:
            return {
                name: [some for each in kept if (some := each.of(cells)).members]
                for name, kept in self._kept.items()
            }

    def save(self, cells: Collection[str]) -> None:
        """Write what has been `put`, for the cells that the run still has."""
        assert self._storage is not None
        with self._lock:
            changed, self._changed = {n: list(self._kept[n]) for n in self._changed}, set()
        for name, kept in changed.items():
            frames, members = [], dict[str, list[str]]()
            for each in kept:
                own = each.of({cell for cell in each.members.keys() - members if cell in cells})
                frames.append(own.rows)
                members |= {cell: sorted(hashes) for cell, hashes in own.members.items()}
            file = f"{name}.{self._shard}" if self._shard else name
            table_cache.save(self._storage, file, _stamp(), pl.concat(frames), members, FOLDER)
            for other in {*self._files.pop(name, ())} - {file}:
                self._storage.delete(f"{FOLDER}/{other}.parquet")

    def _entries(self, name: str) -> list[Subtotal]:
        if name not in self._kept:
            self._kept[name] = self._read(name)
        return self._kept[name]

    def _read(self, name: str) -> list[Subtotal]:
        if self._storage is None or self._shard:
            return []
        files = [each.removesuffix(".parquet") for each in self._storage.list(FOLDER)]
        self._files[name] = [file for file in files if file.partition(".")[0] == name]
        load = partial(table_cache.load, self._storage, stamp=_stamp(), folder=FOLDER)
        with ThreadPoolExecutor(readers_of(self._storage)) as pool:
            found = list(pool.map(load, self._files[name]))
        return [
            Subtotal(rows, {cell: frozenset(hashes) for cell, hashes in members.items()})
            for rows, members in filter(None, found)
        ]


def _stamp() -> str:
    return table_cache.builders().hex()
