"""A task: blocks in, one part out."""

import socket
import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import lru_cache, partial

import numpy as np

from estimators.arrays import Arrays
from estimators.errors import InputError
from results_store import heartbeat
from results_store.array_files import read_arrays
from results_store.manifest import CellRecord, CodeRecord
from results_store.parts import DoneSpan, Part, with_parameters, write_part
from results_store.ranges import Span
from results_store.storage import open_storage
from results_store.storage.protocol import PATIENCE_SECONDS, NoAnswer
from workers.block import Block
from workers.child import serve
from workers.guard import guarded
from workers.kind import Cell, Setting, Simulator
from workers.kinds import load_kind
from workers.rows import Rows
from workers.threads import limited_threads
from workers.user_code import read_code

#: A task stops early rather than hold more than this.
MOST_BYTES = 64 << 20
#: Replicates that can be computed singly are taken in batches that last about this long.
_BATCH_SECONDS = 0.1
#: NFS remembers for up to a minute that a name was missing, or what it led to.
NFS_CACHE_SECONDS = 65.0


@dataclass(frozen=True)
class Context:
    """What all the tasks of one driver share. The driver's name alone tells two apart."""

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
    #: The driver's machine.
    host: str = field(default_factory=socket.gethostname, compare=False)


@dataclass(frozen=True)
class Task:
    context: Context
    spans: tuple[Span, ...]
    #: The cells of those spans, by id.
    cells: Mapping[str, CellRecord]
    #: The task writes what it has and leaves the rest after this long, or at this time of day.
    seconds: float
    deadline: float
    #: Whether to compute in a child process, because these replicates have lost a worker before.
    suspect: bool = False


@dataclass(frozen=True)
class TaskResult:
    #: Its spans say how far the task got.
    part: Part
    failures: int


def run_task(task: Task) -> TaskResult:
    context, rows = task.context, Rows()
    workshop = _workshop(context)
    done: list[DoneSpan] = []
    with limited_threads(context.threads):
        end = None
        for span in task.spans:
            cell = task.cells[span.cell]
            simulate = workshop.simulator(cell, task.suspect)
            end = end or min(time.time() + task.seconds, task.deadline)
            done.append(compute(cell, span, simulate, context.seed, rows, end))
            if done[-1].stop < span.stop or _is_full(rows, end):
                break
    cells = {id: cell.parameters for id, cell in task.cells.items()}
    table = with_parameters(rows.table(), cells, context.parameter_types)
    failures = rows.failures()
    workshop.check_storage()
    parameters = list(context.parameter_types)
    part = write_part(
        workshop.storage, context.identity, done, table, parameters, failures, notes=rows.notes
    )
    return TaskResult(part, failures.num_rows)


def serve_tasks(_: str) -> None:
    """The main function of a `Child` that runs tasks. It answers None once it has started."""

    def answer(task: Task | None) -> TaskResult | None:
        give_up = time.monotonic() + PATIENCE_SECONDS
        while task:
            try:
                return run_task(task)
            except NoAnswer:
                # The store has answered the driver, which has the same settings.
                if time.monotonic() > give_up:
                    raise
        return None

    serve(answer)


def block_at(seed: int, cell: CellRecord, start: int, stop: int) -> Block:
    """The block that holds replicate `start`, asked for as much of the range as it holds."""
    index, first = divmod(start, cell.block)
    return Block(
        seed, int(cell.key, 16), index, cell.block, first, min(cell.block, first + stop - start)
    )


def cell_of(record: CellRecord, data: Arrays) -> Cell:
    return Cell(record.parameters, data, tuple(record.methods), record.divisible)


def check_storage(context: Context) -> None:
    _workshop(context).check_storage()


def compute(
    cell: CellRecord, span: Span, simulate: Simulator, seed: int, rows: Rows, end: float
) -> DoneSpan:
    """Add replicates to `rows`: some at least, and no more after the time of day `end`."""
    _, start, stop = span
    began, position, first_success = time.perf_counter(), start, None
    batch = 1 if cell.divisible else cell.block
    while position < stop and (position == start or not _is_full(rows, end)):
        block = block_at(seed, cell, position, min(stop, position + batch))
        before = time.perf_counter()
        first = rows.add(cell.id, block, simulate(block))
        first_success = first if first_success is None else first_success
        position += block.last - block.first
        if cell.divisible:
            each = (time.perf_counter() - before) / (block.last - block.first)
            batch = max(1, min(16 * batch, cell.block, int(_BATCH_SECONDS / max(each, 1e-9))))
    return DoneSpan(cell.id, start, position, time.perf_counter() - began, first_success)


def _is_full(rows: Rows, end: float) -> bool:
    return rows.weight > MOST_BYTES or time.time() > end


class _Workshop:
    """What a worker keeps from one task to the next."""

    def __init__(self, context: Context) -> None:
        self._context = context
        _keep_freed_memory()
        self.storage = open_storage(context.location)
        self.check_storage()
        self._code = read_code(self.storage, context.code)
        self._arrays = lru_cache(maxsize=2)(partial(read_arrays, self.storage))
        self._simulators: dict[tuple[str, bool], Simulator] = {}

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

    def simulator(self, record: CellRecord, suspect: bool) -> Simulator:
        context = self._context
        key = (record.id, suspect or context.timeout is not None)
        if key not in self._simulators:
            if len(self._simulators) >= 2:
                del self._simulators[next(iter(self._simulators))]
            cell = cell_of(record, self._arrays(record.data))
            setting = Setting(read_arrays(self.storage, record.prepared), context.level, self._code)
            self._simulators[key] = (
                guarded(context.kind, cell, setting, context.timeout)
                if key[1]
                else load_kind(context.kind).simulator(cell, setting)
            )
        return self._simulators[key]


def _keep_freed_memory() -> None:
    """glibc hands a block's few megabytes back to the system, and the next block pays to fault them
    in again. It stops doing so once it has seen a larger allocation freed."""
    np.empty(30 << 20, np.uint8)


@lru_cache(maxsize=1)
def _workshop(context: Context) -> _Workshop:
    return _Workshop(context)
