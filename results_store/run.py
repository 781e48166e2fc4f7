"""Reading a run: its tables, its replicates and SQL over both."""

import html
import logging
import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

import polars as pl

from estimators.errors import InputError, suggestion
from results_store.cache import table_cache
from results_store.manifest import Manifest, decode, read_encoded, read_manifest
from results_store.parts.listing import list_parts
from results_store.parts.retry import read_with_retry
from results_store.polars_names import run_sql
from results_store.sql_arithmetic import rewritten, widened
from results_store.storage import Storage, StorageError, open_storage
from results_store.tables import OF_EVERY_RUN, main_of, table_names

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from results_store.cache.cached_source import Pool
    from results_store.cache.partial_sums import PartialSums
    from results_store.parts.catalogue import Catalogue, Check
    from results_store.snapshot import Snapshot

T = TypeVar("T")
log = logging.getLogger("mcstudy")
_NOTEBOOK_ROWS = 60
INCONSISTENT_READS = "reads differently each time. Check the disk or the network."


def open_run(path: str | os.PathLike[str]) -> "Run":
    """Open a run, finished or not.

    Parameters
    ----------
    path : path or str
        The run's folder, or ``s3://BUCKET/PREFIX``.

    Returns
    -------
    Run
        Its tables and replicates.

    Raises
    ------
    InputError
        If there is no run at `path`, or a later release wrote it.

    Examples
    --------
    >>> import mcstudy
    >>> study = {"kind": "sampling", "seed": 1, "replicates": 100}
    >>> study["parameters"] = {"means": [1, 4], "units": 20}
    >>> run = mcstudy.run(study, "runs/designs", serial=True)
    >>> mcstudy.open_run("runs/designs").finished
    True
    """
    storage = open_storage(path)
    read_manifest(storage)
    return Run(storage)


class Run:
    """A study's results, as `run` and `open_run` return them.

    Each call sees the replicates that are finished by then, and counts each of them once. If the
    run is unfinished, or has failures or damaged parts, a warning says so.

    Attributes
    ----------
    path : str
        The run's folder or address.
    tables : list of str
        The names that `table` takes, with the main table first.
    finished : bool
        Whether every cell has all the replicates that it is to have.

    Examples
    --------
    >>> import mcstudy
    >>> study = {"kind": "sampling", "seed": 1, "replicates": 100}
    >>> study["parameters"] = {"means": [1, 4], "units": 20}
    >>> run = mcstudy.run(study, "runs/designs", serial=True)
    >>> run.tables[0], run.finished
    ('efficiency', True)
    """

    def __init__(
        self,
        storage: Storage,
        catalogue: "Catalogue | None" = None,
        told: Iterable[str] = (),
        partial_sums: "PartialSums | None" = None,
    ) -> None:
        self._storage = storage
        self._catalogue, self._partial_sums = catalogue, partial_sums
        self._pool: Pool | None = None
        self._last: tuple[str, Snapshot] | None = None
        self._told = set(told)
        #: By cache key. A cached table brings its notes with it, so no snapshot has them.
        self._table_notes: dict[str, dict[str, None]] = {}

    def __repr__(self) -> str:
        return f"open_run({self.path!r})"

    def __reduce__(self) -> tuple[Callable[[str], "Run"], tuple[str]]:
        return open_run, (self.path,)

    def _repr_html_(self) -> str:
        """What a notebook shows: the run's path, and its main table."""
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
        """Give one of the run's tables.

        Parameters
        ----------
        name : str
            One of `tables`.

        Returns
        -------
        polars.DataFrame
            Each figure is followed by its Monte Carlo standard error, whose name ends in ``_mcse``.

        Examples
        --------
        >>> import mcstudy
        >>> study = {"kind": "sampling", "seed": 1, "replicates": 100}
        >>> study["parameters"] = {"means": [1, 4], "units": 20}
        >>> run = mcstudy.run(study, "runs/designs", serial=True)
        >>> run.table("cells")["units", "replicates", "failures"].rows()
        [(20, 100, 0)]
        """
        encoded = read_encoded(self._storage)
        manifest = decode(encoded, self.path)
        if name not in (*manifest.tables, *OF_EVERY_RUN) and name not in table_names(manifest):
            advice = suggestion(name, table_names(manifest))
            raise InputError(f"{self.path} has no table {name!r}. {advice}")
        key = table_cache.cache_key(encoded, list_parts(self._storage))
        if (found := table_cache.load(self._storage, name, key)) is None:
            found = self._from_snapshot(lambda snapshot: (snapshot.table(name), snapshot.notes()))
            # Do not save the tables of an unfinished run: other tools would read them as final.
            if self._last and not self._last[1].states["unfinished"] and name != "failures":
                key, snapshot = self._last
                with suppress(StorageError):
                    table_cache.save(self._storage, name, key, *found)
                    snapshot.source.partial_sums.save(snapshot.attempted)
                    snapshot.catalogue.save(self._storage, snapshot.manifest.identity)
        self._tell(found[1])
        self._table_notes.setdefault(key, {}).update(dict.fromkeys(found[1]))
        return found[0]

    def replicates(self) -> pl.LazyFrame:
        """Give every row of results, with its cell's scalar parameters.

        Returns
        -------
        polars.LazyFrame
            The rows are in no set order. Filter them before ``collect()``, so that only the files
            that are needed are read.

        Examples
        --------
        >>> import mcstudy
        >>> study = {"kind": "sampling", "seed": 1, "replicates": 100}
        >>> study["parameters"] = {"means": [1, 4], "units": 20}
        >>> run = mcstudy.run(study, "runs/designs", serial=True)
        >>> run.replicates().collect()["replicate"].n_unique()
        100
        """
        self._tell(self._from_snapshot(lambda snapshot: snapshot.notes()))
        return self._snapshot().replicates()

    def query(self, sql: str) -> pl.DataFrame:
        """Answer SQL over ``replicates``, ``failures`` and every table.

        Parameters
        ----------
        sql : str
            A SELECT statement, in the dialect of polars.

        Returns
        -------
        polars.DataFrame
            The answer.

        Raises
        ------
        InputError
            If the statement cannot be run.

        Examples
        --------
        >>> import mcstudy
        >>> study = {"kind": "sampling", "seed": 1, "replicates": 100}
        >>> study["parameters"] = {"means": [1, 4], "units": 20}
        >>> run = mcstudy.run(study, "runs/designs", serial=True)
        >>> run.query("SELECT max(replicate) FROM replicates").item()
        99
        """

        def frame(name: str, snapshot: "Snapshot") -> pl.LazyFrame:
            if name in ("replicates", "failures"):
                self._tell(snapshot.notes())
                return snapshot.replicates() if name == "replicates" else snapshot.failures()
            return self.table(name).lazy()

        def answer(snapshot: "Snapshot") -> pl.DataFrame:
            def mentioned(*names: str) -> dict[str, pl.LazyFrame]:
                return {
                    name: widened(frame(name, snapshot))
                    for name in names
                    if re.search(rf"\b{name}\b", sql)
                }

            # Listing the tables takes time, so first try the query with `replicates` alone.
            used = mentioned("replicates")
            try:
                run_sql(rewritten(sql), used).collect_schema()
            except pl.exceptions.PolarsError:
                used |= mentioned(*self.tables)
            try:
                return run_sql(rewritten(sql), used).collect()
            except pl.exceptions.PolarsError as error:
                problem = str(error)
                try:  # Prefer a message that quotes the query as the user wrote it.
                    run_sql(sql, used).collect_schema()
                except pl.exceptions.PolarsError as own:
                    problem = str(own)
                problem = problem.split("\n\nResolved plan")[0].strip()
                raise InputError(
                    f"The query cannot be run: {problem}\n"
                    f"The tables are replicates, {', '.join(self.tables)}."
                ) from None

        return self._from_snapshot(answer)

    def plot(
        self,
        name: str,
        *,
        table: str | None = None,
        x: str | None = None,
        colour: str | None = None,
        panels: str | Sequence[str] = (),
        over: str | Sequence[str] = (),
        where: str | None = None,
        rename: Mapping[str, str] | None = None,
        out: str | os.PathLike[str] | None = None,
    ) -> "Figure":
        """Draw one measure of any table, or one named plot of the report.

        Whatever you do not name is chosen as in the report.

        Parameters
        ----------
        name : str
            A measure such as ``"rmse"``, or a named plot such as ``"p_values"``.
        table : str, optional
            The table that has the measure.
        x, colour : str, optional
            The keys along the axis and in colours. The colours are the methods by default.
        panels : str or list of str, optional
            One key, or two for the rows and the columns of a grid.
        over : str or list of str, optional
            The parameters to average over, or ``"all"``.
        where : str, optional
            An SQL condition that the rows must meet.
        rename : dict of str to str, optional
            Other words for names in the labels.
        out : path, optional
            Also write the figure to this ``.pdf``, ``.svg`` or ``.png`` file.

        Returns
        -------
        matplotlib.figure.Figure
            It shows in a notebook, and its `savefig` writes a file that is ready for a journal.

        Raises
        ------
        InputError
            If a name is unknown or has two roles, or the plot would need too many panels.

        Examples
        --------
        >>> import mcstudy
        >>> study = {"kind": "sampling", "seed": 1, "replicates": 100}
        >>> study |= {"parameters": {"means": [1, 4]}, "grid": [{"units": [10, 20]}]}
        >>> run = mcstudy.run(study, "runs/sizes", serial=True)
        >>> figure = run.plot("rmse", x="units", where="estimand = 'mean'")
        >>> figure.axes[0].get_ylabel()
        'RMSE'
        >>> figure.savefig("rmse.pdf")
        """

        def listed(names: str | Sequence[str]) -> list[str]:
            parts = names.split(",") if isinstance(names, str) else names
            return [each.strip() for each in parts if each.strip()]

        # Drawing belongs to the layer above. It is found by name, so nothing here depends on it.
        drawing = import_module("orchestrator.report.on_request")
        roles = drawing.Roles(x, colour, listed(panels), listed(over))
        pairs = [f"{old}={new}" for old, new in (rename or {}).items()]
        file = None if out is None else Path(out).expanduser()
        return drawing.plot_of(self, name, table, roles, where, pairs, file)

    def _snapshot(self, check: "Check" = "new") -> "Snapshot":
        # Imported late: a cached table needs neither pyarrow nor numpy.
        from results_store.cache.partial_sums import PartialSums
        from results_store.parts.catalogue import Catalogue
        from results_store.snapshot import Snapshot

        storage = self._storage
        encoded, parts = read_encoded(storage), list_parts(storage)
        key = table_cache.cache_key(encoded, parts)
        if self._last is None or self._last[0] != key or self._last[1].catalogue.has_suspects:
            manifest = decode(encoded, self.path)
            # Keep the catalogue, so that checked parts are not read again. Start a new one if the
            # folder now holds a different run.
            if self._catalogue is None or (
                self._last and self._last[1].manifest.identity != manifest.identity
            ):
                self._catalogue = Catalogue()
            self._partial_sums = self._partial_sums or PartialSums(storage)
            self._catalogue.refresh(storage, manifest.identity, check, parts)
            snapshot = Snapshot(storage, manifest, self._catalogue, self._partial_sums, self._pool)
            self._last = key, snapshot
        return self._last[1]

    def _from_snapshot(self, read: Callable[["Snapshot"], T], check: "Check" = "new") -> T:
        """Call `read` on a snapshot. Retry if a part is damaged or a driver has rewritten parts."""
        from results_store.parts.part import DamagedPart

        suspected, refresh = set(), partial(self._snapshot, check)
        while True:
            try:
                return read_with_retry(read, refresh(), refresh, (FileNotFoundError, InputError))
            except FileNotFoundError as error:
                raise InputError(str(error)) from None
            except DamagedPart as damage:
                if damage.name in suspected or self._catalogue is None:
                    raise InputError(f"{self.path}: {damage.name} {INCONSISTENT_READS}") from None
                suspected.add(damage.name)
                self._catalogue.mark_suspect(self._storage, damage.name)

    def _tell(self, notes: Iterable[str]) -> None:
        """Log each note as a warning, once only."""
        for note in notes:
            if note not in self._told:
                self._told.add(note)
                log.warning(note)


def manifest_of(run: Run) -> Manifest:
    return read_manifest(run._storage)


def notes_of_tables(run: Run) -> list[str]:
    """The notes of the tables that `Run.table` has given since the run last changed."""
    return list(run._table_notes.get(run._last[0], ())) if run._last else []


def main_name(run: Run) -> str:
    return main_of(manifest_of(run), run.table)


def main_table(run: Run) -> pl.DataFrame:
    """The short form of the run's main table."""
    from results_store.tables.headline import short_table

    name = main_name(run)
    return short_table(manifest_of(run).kind, name, run.table(name))


@contextmanager
def on_pool(run: Run, pool: "Pool | None") -> Iterator[None]:
    """Inside the `with` block, the workers of `pool` read the rows for the run's tables."""
    run._pool, run._last = pool, None
    try:
        yield
    finally:
        run._pool, run._last = None, None


def read_footers(run: Run, read: Callable[["Snapshot"], T]) -> T:
    """Call `read` on a snapshot made from the parts' footers alone, without checking all bytes."""
    return run._from_snapshot(read, "footers")


def read_snapshot(run: Run, read: Callable[["Snapshot"], T]) -> T:
    """Call `read` on one consistent snapshot, and log the run's warnings. For internal use."""
    result, notes = run._from_snapshot(lambda snapshot: (read(snapshot), snapshot.notes()))
    run._tell(notes)
    return result
