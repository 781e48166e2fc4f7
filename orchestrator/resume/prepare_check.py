"""Checks that the user's `prepare` still gives what the run has stored.

The check of stored replicates starts from the stored result of `prepare`. So that check cannot see
a change behind `prepare`, such as a new file in a folder that the function lists.
"""

import logging
import math
import time
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from estimators.arrays import Arrays
from estimators.errors import InputError
from orchestrator.resume.comparison import Difference
from orchestrator.study.resolution import Study
from results_store.manifest import CellRecord
from results_store.parameter_columns import describe

log = logging.getLogger("mcstudy")


class PrepareCheck:
    def __init__(self, study: Study, seconds: float, is_strict: bool) -> None:
        """`seconds` is the time for all calls. Unless `is_strict`, a difference is a warning."""
        self._study, self._seconds_left, self._is_strict = study, seconds, is_strict
        #: For each cell that was offered, whether `prepare` was called again.
        self._called: dict[str, bool] = {}

    def check(
        self, record: CellRecord, stored: Arrays, changes: Callable[[Arrays], list[Difference]]
    ) -> None:
        """`changes` says how a replicate's figures differ with another result of `prepare`."""
        if not stored or record.id in self._called:
            return
        self._called[record.id] = False
        # Runs of formats 1 and 2 have not stored the time.
        if float(stored.get("seconds", math.inf)) >= self._seconds_left:
            return
        began, found = time.monotonic(), []
        # `prepare` may fail here because the run has been moved away from its files.
        with suppress(InputError):
            fresh = self._study.prepare(record)
            self._called[record.id] = True
            # Equal values can have different pickles, so only a changed figure counts. A `prepare`
            # that gives another value in every call cannot be checked.
            if not _is_same(fresh, stored) and _is_same(fresh, self._study.prepare(record)):
                found = changes(fresh)
        self._seconds_left -= time.monotonic() - began
        if found:
            self._report(record, min(found, key=lambda each: each.column))

    def note_if_unchecked(self) -> None:
        if self._called and not any(self._called.values()):
            log.info(
                "The run's stored results of `prepare` are used without a check. If a folder, a "
                "database or an environment variable that it reads has changed, add --restart."
            )

    def _report(self, record: CellRecord, shown: Difference) -> None:
        problem = (
            f"`prepare` no longer gives what the run has stored for the cell {record.id} "
            f"({describe(record.parameters)}): in one replicate, {shown.method} {shown.in_words()}."
        )
        if not self._is_strict:
            log.warning(f"{problem} The run goes on with the stored result.")
            return
        raise InputError(
            f"{self._study.label}: {problem} The cause may be a file that was added or removed, or "
            "an environment variable. Undo that, or add --restart to begin afresh. Nothing has "
            "been changed."
        )


def _is_same(one: Arrays, other: Arrays) -> bool:
    return np.array_equal(one["pickle"], other["pickle"])
