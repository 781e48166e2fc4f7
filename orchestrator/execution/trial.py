"""Tries a user's functions on one replicate, so that a mistake shows before work starts."""

import logging
from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from estimators.arrays import FloatArray
from estimators.errors import InputError
from orchestrator.study.resolution import Study
from results_store.array_files import read_arrays
from results_store.storage import Storage
from workers import guard
from workers.block import Results
from workers.kind import Setting
from workers.task import block_at
from workers.threads import environment, thread_variables
from workers.watched import Limits

_PATIENCE_SECONDS = 0.5
_FIGURES = ("estimate", "lower", "upper", "p_value")
_ADVICE = "Draw every random number from the argument `rng`, and keep no state between calls."


def try_user_code(study: Study, storage: Storage, tell: Callable[[Iterable[str]], None]) -> None:
    setting = study.setting(read_arrays(storage, study.cells[0].prepared))
    tries = _estimates(study, setting, 2, tell)
    if len(tries) < 2 or np.array_equal(tries[0], tries[1]):
        return
    close = tries[0].shape != tries[1].shape or np.allclose(tries[0], tries[1], rtol=1e-3)
    if not close and any(
        np.array_equal(tries[0], fresh) for fresh in _estimates(study, setting, 1, tell)
    ):
        raise InputError(
            f"{study.label}: the functions keep a random generator or other state of their own, "
            f"so every worker would repeat the same results. {_ADVICE}"
        )
    logging.getLogger("mcstudy").warning(
        f"One replicate gave two different estimates, so this run cannot be repeated. {_ADVICE}"
    )


def _estimates(
    study: Study, setting: Setting, times: int, tell: Callable[[Iterable[str]], None]
) -> list[FloatArray]:
    """Compute the first replicate `times` times in a new child process, and return its figures.

    The list is shorter if the code crashes or is slow. The run itself deals with that.
    """
    record = study.cells[0]
    recipe = (study.keys.kind, study.cell(record), setting)
    block = block_at(study.keys.seed, record, 0, 1)
    limits = Limits(timeout=_PATIENCE_SECONDS / (1 if record.divisible else record.block))
    estimates: list[FloatArray] = []
    with environment(thread_variables(study.keys.resources.cpus)):
        try:
            while len(estimates) < times:
                if not isinstance(results := guard.attempt(recipe, block, limits), Results):
                    break
                tell(results.notes)
                figures = np.concatenate(
                    [np.asarray(results.columns.get(name, ()), float) for name in _FIGURES]
                )
                # Drop missing figures, such as the estimate of a test, because NaN never equals
                # NaN.
                estimates.append(figures[~np.isnan(figures)])
            else:
                # Compute a second block too, because some mistakes show only when two blocks are
                # compared.
                results = guard.attempt(recipe, replace(block, index=1), limits)
                tell(results.notes if isinstance(results, Results) else ())
        finally:
            guard.dismiss()
    return estimates
