"""Tries a user's functions on one replicate, so that a mistake shows before anything is stored."""

import logging
from collections.abc import Callable, Iterable
from contextlib import closing

import numpy as np

from estimators.arrays import FloatArray
from estimators.errors import InputError
from orchestrator.execution.executor import Executor, Lost
from orchestrator.execution.local_executor import LocalExecutor
from orchestrator.study.resolution import Study
from results_store.array_files import read_arrays
from results_store.storage import Storage
from workers.interruption import check_interruption
from workers.task import block_at
from workers.trial import Trial

_ADVICE = "Draw every random number from the argument `rng`, and keep no state between calls."


def try_user_code(
    study: Study,
    storage: Storage,
    tell: Callable[[Iterable[str]], None],
    executor: Executor | None = None,
) -> None:
    """Try the first cell in a worker of `executor`, or else in a new process.

    Code that crashes or is slow is not judged. The run itself deals with that.
    """
    record, threads = study.cells[0], study.keys.resources.cpus
    setting = study.setting(read_arrays(storage, record.prepared))
    block = block_at(study.keys.seed, record, 0, 1)

    def estimates(times: int, executor: Executor | None) -> list[FloatArray]:
        if executor is None:
            with closing(LocalExecutor(1, at_first=1)) as own:
                return estimates(times, own)
        trial = Trial(study.keys.kind, study.cell(record), setting, block, threads, times)
        submitted = executor.submit(trial)
        while not (ended := executor.wait([submitted], 0.25)):
            check_interruption()
        if isinstance(outcome := ended[0][1], Exception):
            raise outcome
        if isinstance(outcome, Lost):
            return []
        tell(outcome[1])
        return outcome[0]

    tries = estimates(2, executor)
    if not tries or np.array_equal(tries[0], tries[1]):
        return
    close = tries[0].shape != tries[1].shape or np.allclose(tries[0], tries[1], rtol=1e-3)
    fresh = [] if close else estimates(1, None) + estimates(1, None)
    if len(fresh) == 2 and np.array_equal(fresh[0], fresh[1]):
        raise InputError(
            f"{study.label}: the functions keep a random generator or other state of their own, "
            f"so every worker would repeat the same results. {_ADVICE}"
        )
    logging.getLogger("mcstudy").warning(
        f"One replicate gave two different estimates, so this run cannot be repeated. {_ADVICE}"
    )
