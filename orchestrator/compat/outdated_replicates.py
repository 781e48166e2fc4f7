"""Finds the replicates that an earlier release recorded by rules that have since been corrected.

They are computed again when the run is resumed, so that old and new rules never mix in a cell.
`results_store.parts.part.REVISION` lists the old rules.
"""

import logging
from collections.abc import Iterator

from orchestrator.execution.recomputation import Recomputation
from orchestrator.study.resolution import Study
from results_store.parts.part import NOT_FINITE, Part
from workers.blame import CRASH, SYSTEM_ERRORS


def may_be_outdated(part: Part) -> bool:
    return part.revision == 0 or (part.revision == 1 and part.failures is not None)


def drop_outdated_replicates(recomputation: Recomputation, study: Study) -> None:
    old = [part for part in recomputation.parts if may_be_outdated(part)]
    # Old failures have only the name of their error. A memory leak could also cause a crash.
    doubtful = {CRASH, "CalledProcessError", "BrokenProcessPool", *_names(SYSTEM_ERRORS)}
    is_corrected = study.kind.corrected if any(part.revision == 0 for part in old) else None
    corrected = {
        cell.id
        for cell in study.cells
        if is_corrected and is_corrected(study.cell(cell), study.code)
    }
    for part in old:
        if part.revision == 0:
            recomputation.add_cells(part, corrected)
        # Revision 0 may have lost a p-value, an interval or another estimand in such a replicate.
        errors = doubtful | {NOT_FINITE} if part.revision == 0 else doubtful
        recomputation.add_failures(part, errors.__contains__)
    if count := recomputation.drop():
        logging.getLogger("mcstudy").warning(
            f"{count:,} replicates are computed again, since this release corrects what an earlier "
            "one recorded for them."
        )


def _names(errors: tuple[type[BaseException], ...]) -> Iterator[str]:
    for error in errors:
        yield error.__name__
        yield from _names(
            tuple(each for each in error.__subclasses__() if each.__module__ == "builtins")
        )
