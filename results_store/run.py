"""Reading a run: its tables, its replicates and SQL over both."""

import html
import logging
import os
import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import TYPE_CHECKING, TypeVar

import polars as pl

from estimators.errors import InputError, suggestion
from results_store.listing import list_parts
from results_store.manifest import Manifest, decode, read_encoded, read_manifest
from results_store.storage import Storage, StorageError, open_storage
from results_store.tables import OF_EVERY_RUN, table_cache, table_names, tables_of

if TYPE_CHECKING:
    from results_store.ledger import Ledger
    from results_store.snapshot import Snapshot

T = TypeVar("T")
log = logging.getLogger("mcstudy")
_NOTEBOOK_ROWS = 60


def open_run(path: str | os.PathLike[str]) -> "Run":
    """Open a run in a folder or at `s3://BUCKET/PREFIX`, finished or not."""
    storage = open_storage(path)
    read_manifest(storage)
    return Run(storage)


class Run:
    """A study's results. Each call sees the replicates that are finished by then, each once.

    That a run is unfinished, or has failures or damaged parts, is logged as a warning.
    """

    def __init__(
        self, storage: Storage, ledger: "Ledger | None" = None, told: Iterable[str] = ()
    ) -> None:
        self._storage = storage
        self._ledger = ledger
        self._last: tuple[str, Snapshot] | None = None
        self._told = set(told)

    def __repr__(self) -> str:
        return f"open_run({self.path!r})"

    def _repr_html_(self) -> str:
        """What a notebook shows: the main table, under the run's place."""
        with pl.Config(
            tbl_rows=_NOTEBOOK_ROWS,
            tbl_cols=-1,
            fmt_str_lengths=80,
            tbl_hide_column_data_types=True,
        ):
            table = main_table(self)._repr_html_()
        return f"<p><code>{html.escape(repr(self))}</code></p>{table}"

    @property
    def path(self) -> str:
        return self._storage.location

    @property
    def tables(self) -> list[str]:
        """The names that `table` takes, the main table first."""
        return table_names(read_manifest(self._storage))

    @property
    def finished(self) -> bool:
        return not self._snapshot().states["unfinished"]

    def table(self, name: str) -> pl.DataFrame:
        listed = name in (*read_manifest(self._storage).tables, *OF_EVERY_RUN)
        if not listed and name not in (names := self.tables):
            raise InputError(f"{self.path} has no table {name!r}. {suggestion(name, names)}")
        stamp = table_cache.stamp(read_encoded(self._storage), list_parts(self._storage))
        if (found := table_cache.load(self._storage, name, stamp)) is None:
            found = self._from_snapshot(lambda snapshot: (snapshot.table(name), snapshot.notes()))
            # Tables of unfinished runs are not kept, where other tools would take them for final.
            if self._last and not self._last[1].states["unfinished"] and name != "failures":
                with suppress(StorageError):
                    table_cache.save(self._storage, name, self._last[0], *found)
        self._tell(found[1])
        return found[0]

    def replicates(self) -> pl.LazyFrame:
        """Every row of results, with its cell's scalar parameters, in no set order."""
        self._tell(self._from_snapshot(lambda snapshot: snapshot.notes()))
        return self._snapshot().replicates()

    def query(self, sql: str) -> pl.DataFrame:
        """The answer to SQL over `replicates`, `failures` and every table."""
        names = ["replicates", *self.tables]

        def frame(name: str, snapshot: "Snapshot") -> pl.LazyFrame:
            if name in ("replicates", "failures"):
                self._tell(snapshot.notes())
                return snapshot.replicates() if name == "replicates" else snapshot.failures()
            return self.table(name).lazy()

        def answer(snapshot: "Snapshot") -> pl.DataFrame:
            # A table takes time to build, so only those that the query mentions are.
            used = {name: frame(name, snapshot) for name in names if re.search(rf"\b{name}\b", sql)}
            try:
                return pl.SQLContext(used).execute(sql).collect()
            except pl.exceptions.PolarsError as error:
                problem = str(error).split("\n\nResolved plan")[0].strip()
                raise InputError(
                    f"The query cannot be run: {problem}\nThe tables are {', '.join(names)}."
                ) from None

        return self._from_snapshot(answer)

    def _snapshot(self) -> "Snapshot":
        # Imported late: a cached table needs neither pyarrow nor numpy.
        from results_store.ledger import Ledger
        from results_store.snapshot import Snapshot

        encoded, parts = read_encoded(self._storage), list_parts(self._storage)
        stamp = table_cache.stamp(encoded, parts)
        if self._last is None or self._last[0] != stamp:
            manifest = decode(encoded, self.path)
            # A part that has been checked is not read again, unless the run is another by now.
            if self._ledger is None or (
                self._last and self._last[1].manifest.identity != manifest.identity
            ):
                self._ledger = Ledger()
            self._ledger.refresh(self._storage, manifest.identity)
            self._last = stamp, Snapshot(self._storage, manifest, self._ledger)
        return self._last[1]

    def _from_snapshot(self, read: Callable[["Snapshot"], T]) -> T:
        """Read, and start again if a driver rewrites the parts meanwhile."""
        while True:
            snapshot = self._snapshot()
            try:
                return read(snapshot)
            except (FileNotFoundError, InputError) as error:
                if self._snapshot() is snapshot:
                    raise InputError(str(error)) from None

    def _tell(self, notes: Iterable[str]) -> None:
        for note in notes:
            if note not in self._told:
                self._told.add(note)
                log.warning(note)


def manifest_of(run: Run) -> Manifest:
    return read_manifest(run._storage)


def main_name(run: Run) -> str:
    """The table that a run ends by printing: its first, unless that gives way to another."""
    manifest = manifest_of(run)
    first = tables_of(manifest.kind)[manifest.tables[0]]
    return (first.gives_way and first.gives_way(run.table(first.name))) or first.name


def main_table(run: Run) -> pl.DataFrame:
    """The short form of the run's main table."""
    from results_store.tables.headline import short_table

    name = main_name(run)
    return short_table(manifest_of(run).kind, name, run.table(name))


def read_snapshot(run: Run, read: Callable[["Snapshot"], T]) -> T:
    """For the product's own readers: `read` sees one state of the run, and its notes are logged."""
    result, notes = run._from_snapshot(lambda snapshot: (read(snapshot), snapshot.notes()))
    run._tell(notes)
    return result
