"""What the driver can ask of a worker, and how a worker's process runs it.

The main kind of call is a `Task`. The others are in this file and in `trial.py`.
"""

import logging
import os
import pickle
import time
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Protocol

from estimators.errors import InputError
from results_store.array_files import write_arrays
from results_store.manifest import CellRecord
from results_store.storage.protocol import PATIENCE_SECONDS, NoAnswer
from workers.blame import Unhealthy
from workers.child import exit_exhausted, serve
from workers.interruption import check_interruption, interruptible
from workers.kinds import load_kind
from workers.task import Context, prepare_cell, worker_state
from workers.threads import limited_threads, load_polars
from workers.user_code import load


class Call(Protocol):
    def run(self, is_worker: bool) -> Any:
        """Do the work. `is_worker` is false in the driver's own process."""


@dataclass(frozen=True)
class Loading:
    """Imports what a study needs, so that the process is ready for its first task."""

    context: Context

    def run(self, is_worker: bool) -> None:
        # The first task meets the same error, and reports it.
        with suppress(InputError), limited_threads(self.context.threads):
            load_kind(self.context.kind)
            if code := worker_state(self.context).code:
                load(code)


@dataclass(frozen=True)
class Preparation:
    """Prepares one cell, and stores the result in the run."""

    context: Context
    cell: CellRecord
    #: The time of day after which the work is not begun.
    deadline: float

    def run(self, is_worker: bool) -> list[str] | None:
        """Return the warnings for the driver to show, or None if the deadline has passed."""
        if time.time() > self.deadline:
            return None
        worker, context = worker_state(self.context), self.context
        assert self.cell.prepared is not None
        log, warnings = logging.getLogger("mcstudy"), []

        def collect(record: logging.LogRecord) -> bool:
            warnings.append(record.getMessage())
            return False

        log.addFilter(collect)
        try:
            with limited_threads(1):
                cell, setting = worker.inputs(self.cell, prepared={})
                arrays = prepare_cell(context.kind, context.seed, self.cell, cell, setting)
        finally:
            log.removeFilter(collect)
        # The user's code may have caught the interruption, and returned half of a result.
        check_interruption()
        worker.check_storage()
        write_arrays(worker.storage, self.cell.prepared, arrays)
        return warnings


@dataclass(frozen=True)
class TableJob:
    """Builds a piece of a table, on one core."""

    #: A pickled `Job`. Unpickling imports polars, which must first be limited to one thread.
    job: bytes

    def run(self, is_worker: bool) -> Any:
        load_polars(1)
        with limited_threads(1):
            return pickle.loads(self.job)()


def run_in_worker(call: Call) -> Any:
    """Run a call in a process of its own, which exits if it is signalled or becomes unhealthy.

    The driver then sees a lost call, and runs the rest of it in another process.
    """
    try:
        with interruptible():
            return call.run(is_worker=True)
    except KeyboardInterrupt:
        os._exit(130)
    except (Unhealthy, MemoryError):
        exit_exhausted()


def serve_tasks(_: str) -> None:
    """The main function of a local worker process."""

    def answer(call: Call) -> Any:
        give_up = time.monotonic() + PATIENCE_SECONDS
        while True:
            try:
                return run_in_worker(call)
            except NoAnswer:
                # The driver has reached the store with the same settings, so this is an outage.
                if time.monotonic() > give_up:
                    raise

    serve(answer)
