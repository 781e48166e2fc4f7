"""The worker's side of the trial: it computes a study's first replicate before any is stored."""

import faulthandler
import os
from dataclasses import dataclass, replace

import numpy as np

from estimators.arrays import FloatArray
from workers.block import Block, Results
from workers.kind import Cell, Setting
from workers.kinds import load_kind
from workers.threads import limited_threads

#: For `generate`, and for each method.
_PATIENCE_SECONDS = 0.5
_FIGURES = ("estimate", "lower", "upper", "p_value")


@dataclass(frozen=True)
class Trial:
    kind: str
    cell: Cell
    setting: Setting
    block: Block
    threads: int
    #: How often to compute the replicate.
    times: int

    def run(self, is_worker: bool) -> tuple[list[FloatArray], list[str]]:
        """Return the figures of each try, and the notes about the user's functions.

        The process ends if the code is slow, because the other workers are waiting.
        """
        assert is_worker
        with limited_threads(self.threads), open(os.devnull, "w") as nowhere:  # noqa: PTH123
            simulate = load_kind(self.kind).simulator(self.cell, self.setting)
            patience = _PATIENCE_SECONDS * (1 + len(self.cell.methods))
            tries = []
            # Some mistakes show only when two blocks are compared, so a second block comes last.
            for block in [self.block] * self.times + [replace(self.block, index=1)]:
                # Unlike a Python thread, this timer also ends a call that is in compiled code.
                faulthandler.dump_traceback_later(patience, exit=True, file=nowhere)
                try:
                    tries.append(simulate(block))
                finally:
                    faulthandler.cancel_dump_traceback_later()
        return [*map(_figures, tries[:-1])], [note for each in tries for note in each.notes]


def _figures(results: Results) -> FloatArray:
    """Missing figures are dropped, such as the estimate of a test, because NaN never equals NaN."""
    figures = np.concatenate([np.asarray(results.columns.get(n, ()), float) for n in _FIGURES])
    return figures[~np.isnan(figures)]
