"""Tries a user's functions on one replicate, so that a wrong shape shows before Ray starts."""

import logging

import numpy as np

from orchestrator.study.resolving import Study
from workers import guard
from workers.block import Results
from workers.kind import Setting
from workers.task import block_at

_PATIENCE_SECONDS = 0.5


def try_user_code(study: Study) -> None:
    """In a child process, and briefly: a crash, a hang or slow work is left to the run."""
    record = study.cells[0]
    recipe = (study.keys.kind, study.cell(record), Setting({}, study.keys.level, study.code))
    block = block_at(study.keys.seed, record, 0, 1)
    patience = _PATIENCE_SECONDS / (1 if record.divisible else record.block)
    estimates = []
    try:
        for _ in range(2):
            if not isinstance(results := guard.attempt(recipe, block, patience), Results):
                return
            estimates.append(np.asarray(results.columns.get("estimate", ())))
    finally:
        guard.dismiss()
    if not np.array_equal(estimates[0], estimates[1]):
        logging.getLogger("mcstudy").warning(
            "The same replicate gave two different estimates, so this run cannot be repeated. "
            "Draw every random number from the argument `rng`, and keep no state between calls."
        )
