"""Runs one task: computes its replicates, and writes them as one part."""

import math
import socket
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from functools import cache, lru_cache, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from estimators.arrays import Arrays
from estimators.errors import InputError
from results_store import heartbeat
from results_store.array_files import read_arrays
from results_store.manifest import DATA, CellRecord, CodeRecord
from results_store.parameter_columns import tuning_columns
from results_store.parts.catalogue import report_damage
from results_store.parts.method_versions import ReusableRows, Versions
from results_store.parts.part import (
    DamagedPart,
    DoneSpan,
    Origin,
    Part,
    with_parameters,
    write_part,
)
from results_store.parts.ranges import Span
from results_store.parts.schemas import STANDARD
from results_store.postponed import Postponed, record_postponed
from results_store.storage import open_storage
from workers.blame import has_memory_limit
from workers.block import Block
from workers.guard import Guard, History
from workers.interruption import (
    Interrupted,
    check_interruption,
    uninterrupted,
    was_interrupted,
)
from workers.kind import Cell, Setting, Simulator
from workers.kinds import load_kind
from workers.reuse import ReusedRows, RowReader
from workers.rows import Rows, with_tuning
from workers.threads import limited_threads, load_polars
from workers.user_code import read_code
from workers.user_code.recording import RunFiles

if TYPE_CHECKING:
    from results_store.cache.partial_sums import PartialSum

#: A task stops early if its rows take more memory than this.
MOST_BYTES = 64 << 20
#: Summing costs 40 ms even for one row. So a worker sums its own rows only if it has this many, or
#: if its task took this long. Smaller parts are summed later, many at once.
_SUMMED_ROWS, _SUMMED_SECONDS = 20_000, 5.0
#: With many estimands and few replicates in a span, the sums would be as large as the rows.
_BULKY_ROWS, _FEW_REPLICATES = 20_000, 50
#: Replicates that can be computed singly are taken in batches that last about this long.
_BATCH_SECONDS = 0.1
#: How long after the deadline a replicate may still finish.
GRACE_SECONDS = 5.0
#: A replicate is postponed if a signal stops it after this long. So a queue's time limit cannot
#: stop every run at the same replicate.
_LONG_REPLICATE_SECONDS = 10.0
#: NFS can take up to a minute to show a file that another machine has created.
NFS_CACHE_SECONDS = 65.0


@dataclass(frozen=True)
class Context:
    """The settings that all tasks of one driver share.

    Only `driver` is used to compare contexts.
    """

    driver: str
    location: str = field(compare=False)
    identity: str = field(compare=False)
    kind: str = field(compare=False)
    seed: int = field(compare=False)
    level: float = field(compare=False)
    timeout: float | None = field(compare=False)
    parameter_types: Mapping[str, str] = field(compare=False)
    code: CodeRecord | None = field(compare=False)
    threads: int = field(default=1, compare=False)
    #: The name of the driver's machine.
    host: str = field(default_factory=socket.gethostname, compare=False)
    variants: Mapping[str, Mapping[str, Any]] = field(default_factory=dict, compare=False)
    #: The settings for `partial_sum_of`. None if no table of the run uses partial sums.
    sums: Mapping[str, Any] | None = field(default=None, compare=False)
    #: See `UserCode.token`.
    code_token: str = field(default="", compare=False)


@dataclass(frozen=True)
class Task:
    context: Context
    spans: tuple[Span, ...]
    #: The cells of those spans, by id.
    cells: Mapping[str, CellRecord]
    #: The task stops early after this many seconds, or at the time of day `deadline`. It then
    #: writes the replicates that it has finished.
    seconds: float
    deadline: float
    #: Whether to compute in a child process, because a worker has died on one of these cells.
    suspect: bool = False
    #: For a study with user code: the versions of each cell's functions, and the stored rows that
    #: can be copied instead of computed.
    versions: Mapping[str, Versions] = field(default_factory=dict)
    reusable: Mapping[Span, Sequence[ReusableRows]] = field(default_factory=dict)
    #: For some spans: a call that takes more seconds than this is stopped and postponed.
    patience: Mapping[Span, float] = field(default_factory=dict)

    def run(self, is_worker: bool) -> "TaskResult":
        return run_task(self, is_worker)


@dataclass(frozen=True)
class TaskResult:
    #: None if the task finished no replicate.
    part: Part | None = None
    failures: int = 0
    partial_sum: "PartialSum | None" = None
    postponed: Postponed | None = None
    #: The cells in which the task made only a process's first call. That call also pays for imports
    #: and caches, so its time says little about the other replicates.
    first_calls: frozenset[str] = frozenset()

    @property
    def spans(self) -> tuple[DoneSpan, ...]:
        """The replicates that the task has stored."""
        return self.part.spans if self.part else ()


def run_task(task: Task, is_worker: bool = False) -> TaskResult:
    """Compute the task's replicates and store them. After a signal, store the finished ones."""
    worker, rows = worker_state(task.context), Rows()
    if is_worker and time.time() > task.deadline + GRACE_SECONDS:
        return TaskResult()
    done: list[DoneSpan] = []
    first_calls = set()
    with limited_threads(task.context.threads):
        end = None
        for span in task.spans:
            cell = task.cells[span.cell]
            simulator_of = partial(worker.simulator, task, span, is_worker)
            if reusable := task.reusable.get(span):
                end = end or min(time.time() + task.seconds, task.deadline)
                done.append(_complete(task, span, reusable, worker, simulator_of, rows, end))
            else:
                simulate = simulator_of(cell)
                end = end or min(time.time() + task.seconds, task.deadline)
                run = partial(compute, cell, simulate=simulate, seed=task.context.seed, rows=rows)
                if worker.is_first_call(cell):
                    done.append(first := run(span, end=0))
                    # The first call does not use up the task's time.
                    end = min(end + first.seconds, task.deadline)
                    if first.stop == span.stop or rows.postponed or _is_full(rows, end):
                        first_calls.add(cell.id)
                    else:
                        done[-1] = _joined(first, run(span._replace(start=first.stop), end=end))
                else:
                    done.append(run(span, end=end))
            if done[-1].stop < span.stop or _is_full(rows, end):
                break
    done = [span for span in done if span.start < span.stop]
    # A batch system may send a second signal while the part is being written.
    with uninterrupted() if was_interrupted() else nullcontext():
        result = _store(task, worker, rows, done) if done else TaskResult()
        if rows.postponed:
            worker.check_storage()
            record_postponed(worker.storage, rows.postponed)
    check_interruption()
    return replace(result, postponed=rows.postponed, first_calls=frozenset(first_calls))


def _joined(first: DoneSpan, rest: DoneSpan) -> DoneSpan:
    """Join a process's first call to the replicates after it, and time all by those later ones."""
    if rest.stop == rest.start:
        return first
    by_rest = rest.seconds * (rest.stop - first.start) / (rest.stop - rest.start)
    seconds = min(by_rest, first.seconds + rest.seconds)
    success = rest.first_success if first.first_success is None else first.first_success
    return DoneSpan(first.cell, first.start, rest.stop, seconds, success)


def _store(task: Task, worker: "WorkerState", rows: Rows, done: list[DoneSpan]) -> TaskResult:
    context = task.context
    cells = {id: cell.parameters for id, cell in task.cells.items()}
    results = with_tuning(rows.table(), context.variants)
    table = with_parameters(results, cells, context.parameter_types)
    failures = rows.failures()
    worker.check_storage()
    parameters = list(context.parameter_types)
    origins = {
        id: Origin(
            task.versions[id], sorted(rows.own_truths[id]), rows.timings[id], rows.column_types[id]
        )
        for id, *_ in done
        if task.versions.get(id)
    }
    part = write_part(
        worker.storage,
        context.identity,
        done,
        table,
        parameters,
        failures,
        notes=rows.notes,
        origins=origins,
        warnings=rows.warnings(),
    )
    seconds = sum(span.seconds for span in done)
    is_worth_it = results.num_rows >= _SUMMED_ROWS or seconds >= _SUMMED_SECONDS
    replicates = sum(span.stop - span.start for span in done) / len(done)
    if results.num_rows > _BULKY_ROWS and replicates < _FEW_REPLICATES:
        is_worth_it = False
    if context.sums is None or not is_worth_it or was_interrupted():
        return TaskResult(part, failures.num_rows)
    # Imported late, so that the first replicates do not wait for polars.
    load_polars(context.threads)
    from results_store.cache.task_sums import partial_sum_of

    partial_sum = partial_sum_of(part, results, task.cells, context.sums)
    return TaskResult(part, failures.num_rows, partial_sum)


def block_at(seed: int, cell: CellRecord, start: int, stop: int) -> Block:
    """The block that holds replicate `start`, limited to the replicates from `start` to `stop`."""
    index, first = divmod(start, cell.block)
    return Block(
        seed, int(cell.key, 16), index, cell.block, first, min(cell.block, first + stop - start)
    )


def cell_of(record: CellRecord, data: Arrays) -> Cell:
    return Cell(record.parameters, data, tuple(record.methods), record.divisible)


def prepare_cell(name: str, seed: int, record: CellRecord, cell: Cell, setting: Setting) -> Arrays:
    """What the kind `name` computes once for a cell, if anything."""
    kind = load_kind(name)
    if record.prepared and kind.prepare_by_user:
        return kind.prepare_by_user(cell, setting, block_at(seed, record, 0, 1))
    return kind.prepare(cell) if kind.prepare else {}


def check_storage(context: Context) -> None:
    worker_state(context).check_storage()


def compute(
    cell: CellRecord, span: Span, simulate: Simulator, seed: int, rows: Rows, end: float
) -> DoneSpan:
    """Add replicates to `rows`, in batches. No batch but the first starts after the time `end`.

    A signal, or a replicate that is stopped for lack of time, ends the span early.
    """
    _, start, stop = span
    seconds, position, first_success = 0.0, start, None
    batch = 1 if cell.divisible else cell.block
    while position < stop and (position == start or not _is_full(rows, end)):
        block = block_at(seed, cell, position, min(stop, position + batch))
        before = time.perf_counter()
        try:
            results = simulate(block)
            check_interruption()
        except KeyboardInterrupt as interruption:
            if not was_interrupted():
                raise
            took = time.perf_counter() - before
            if isinstance(interruption, Interrupted) and took > _LONG_REPLICATE_SECONDS:
                later = max(interruption.args[0] - block.first, 0)
                rows.postponed = Postponed(cell.id, position + later, took)
            break
        if results.last is not None:
            block = replace(block, last=results.last)
        first = rows.add(cell.id, block, results)
        first_success = first if first_success is None else first_success
        position += block.last - block.first
        took = max(time.perf_counter() - before - results.overrun, 1e-9)
        seconds += took * (block.last > block.first)
        if results.overrun:
            rows.postponed = Postponed(
                cell.id, position + results.lost_before_overrun, results.overrun
            )
            break
        if cell.divisible:
            each = took / (block.last - block.first)
            batch = max(1, min(16 * batch, cell.block, int(_BATCH_SECONDS / each)))
    return DoneSpan(cell.id, start, position, seconds, first_success)


def _complete(
    task: Task,
    span: Span,
    reusable: Sequence[ReusableRows],
    worker: "WorkerState",
    simulator_of: Callable[[CellRecord], Simulator],
    rows: Rows,
    end: float,
) -> DoneSpan:
    """Like `compute`, but copy the rows that can be reused, and compute only the other methods."""
    cell, began, position = task.cells[span.cell], time.perf_counter(), span.start
    edges = {span.stop, *(edge for each in reusable for edge in (each.span.start, each.span.stop))}
    firsts: list[int | None] = []
    for stop in sorted(edges - {span.start}):
        here = Span(cell.id, position, stop)
        copied = [
            (each, worker.read_reusable(cell, each)) for each in reusable if each.span == here
        ]
        reused = {method for _, each in copied if each for method in each.methods}
        if missing := [method for method in cell.methods if method not in reused]:
            simulate = simulator_of(replace(cell, methods=missing))
            _, _, stop, _, first = compute(cell, here, simulate, task.context.seed, rows, end)
            firsts.append(first)
        # A replicate that failed as a whole is recorded once, by the first source of its rows.
        is_first = not missing
        for source, found in copied:
            if found and found.methods:
                found, is_first = found.before(stop, is_first), False
                firsts.append(rows.add_stored(cell.id, found.rows, found.failures))
                for warning in found.warnings.to_pylist():
                    rows.add_warning(**warning)
                _carry_over(source, found.methods, stop - position, rows)
        position = stop
        if stop < here.stop or _is_full(rows, end):
            break
    first = min((each for each in firsts if each is not None), default=None)
    lost = rows.postponed.seconds if rows.postponed else 0
    return DoneSpan(cell.id, span.start, position, time.perf_counter() - began - lost, first)


def _carry_over(source: ReusableRows, methods: Sequence[str], replicates: int, rows: Rows) -> None:
    """Copy the timings, notes and other footer entries of these methods from the source part."""
    cell = source.span.cell
    origin = source.part.origins.get(cell)
    unknown = {name: ["other"] for name in source.part.results.names if name not in STANDARD}
    types = origin.column_types if origin else None
    rows.add_column_types(
        cell, {m: unknown if types is None else types.get(m, {}) for m in methods}
    )
    if origin:
        held = sum(span.stop - span.start for span in source.part.spans if span.cell == cell)
        rows.own_truths[cell].update(set(methods).intersection(origin.own_truths))
        timings = {method: origin.timings.get(method, (0, 0, 0)) for method in methods}
        rows.add_timings(
            cell, {k: [v * replicates / held for v in each] for k, each in timings.items()}
        )
    # A note about another method, or from before the truth changed, may no longer hold.
    if not source.has_old_truth:
        functions = {DATA, *(method.partition("(")[0] for method in methods)}
        rows.notes |= {text: name for text, name in source.part.notes.items() if name in functions}


def _is_full(rows: Rows, end: float) -> bool:
    return rows.nbytes > MOST_BYTES or time.time() > end or was_interrupted()


class WorkerState:
    """The storage, code and simulators that a worker keeps from one task to the next."""

    def __init__(self, context: Context) -> None:
        self._context = context
        _keep_freed_memory()
        self.storage = open_storage(context.location)
        self.check_storage()
        self.code = read_code(self.storage, context.code, context.code_token)
        self._arrays = lru_cache(maxsize=2)(partial(read_arrays, self.storage))
        self._simulators: dict[object, tuple[Guard, Simulator]] = {}
        self._history = History()
        self._called: set[str] = set()
        self._reader = RowReader(self.storage)

    def check_storage(self) -> None:
        is_cached = self.storage.local_path("") and socket.gethostname() != self._context.host
        give_up = time.monotonic() + (NFS_CACHE_SECONDS if is_cached else 0)
        while not self.storage.exists(heartbeat.file_of(self._context.driver)):
            if time.monotonic() < give_up:
                time.sleep(0.5)
                continue
            raise InputError(
                f"A worker on {socket.gethostname()} cannot see the run at "
                f"{self.storage.location}. Every node needs that folder on a shared disk, or else "
                "use --out s3://BUCKET/PREFIX. The same happens if the run is moved while it runs."
            )

    def is_first_call(self, cell: CellRecord) -> bool:
        """Whether the cell has a function that this process has not been asked for before."""
        count = len(self._called)
        self._called.update([DATA, *cell.methods])
        return len(self._called) > count

    def simulator(self, task: Task, span: Span, is_worker: bool, record: CellRecord) -> Simulator:
        """The cell's simulator. It computes in a child process if a call may have to be ended."""
        context = self._context
        is_timed = task.patience or math.isfinite(task.deadline)
        # The driver's own process cannot be replaced, so a leak must not fill its memory.
        is_risky = context.code and (is_timed if is_worker else has_memory_limit())
        in_child = bool(task.suspect or context.timeout is not None or is_risky)
        key = (record.id, in_child, *record.methods)
        if key not in self._simulators:
            if len(self._simulators) >= 2:
                del self._simulators[next(iter(self._simulators))]
            cell, setting = self.inputs(record)
            guard = Guard((context.kind, cell, setting), context.timeout, self._history)
            simulate: Simulator = guard.in_child
            if not in_child:
                own = load_kind(context.kind).simulator(cell, setting)
                simulate = partial(guard.checked, own, is_worker)
            self._simulators[key] = guard, simulate
        guard, simulate = self._simulators[key]
        patience, cutoff = task.patience.get(span, math.inf), task.deadline + GRACE_SECONDS
        guard.limits = replace(guard.limits, patience=patience, cutoff=cutoff)
        if in_child:
            guard.start_child(block_at(context.seed, record, span.start, span.stop))
        return simulate

    def read_reusable(self, record: CellRecord, source: ReusableRows) -> ReusedRows | None:
        """Read the rows to copy.

        Return None if the part is damaged or gone: the rows are then computed again.
        """
        truths = load_kind(self._context.kind).truths
        assert truths is not None
        tuned = tuning_columns(self._context.variants)
        try:
            return self._reader.read_reusable(
                source, cache(lambda: truths(*self.inputs(record))), tuned
            )
        except FileNotFoundError:
            return None
        except DamagedPart as damage:
            report_damage(self.storage, damage.name)
            return None

    def inputs(self, record: CellRecord, prepared: Arrays | None = None) -> tuple[Cell, Setting]:
        context = self._context
        prepared = read_arrays(self.storage, record.prepared) if prepared is None else prepared
        files = RunFiles(context.location, context.code.watched) if context.code else None
        setting = Setting(prepared, context.level, self.code, context.variants, files)
        return cell_of(record, self._arrays(record.data)), setting


def _keep_freed_memory() -> None:
    """Make glibc keep freed memory, by freeing one large allocation.

    Otherwise glibc returns the few megabytes of each block to the system, and the next block loses
    time in page faults.
    """
    np.empty(30 << 20, np.uint8)


@lru_cache(maxsize=1)
def worker_state(context: Context) -> WorkerState:
    return WorkerState(context)
