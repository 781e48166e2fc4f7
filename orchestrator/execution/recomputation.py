"""Removes stored replicates from a run's parts, so that the run computes them again."""

import logging
from collections import Counter, defaultdict
from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import replace

from orchestrator.planning.stop_rules import first_target
from orchestrator.resume.storing import update_manifest
from results_store.manifest import CellRecord, Manifest, function_of
from results_store.parts.catalogue import Catalogue
from results_store.parts.compaction import keep_only
from results_store.parts.method_versions import MethodVersions
from results_store.parts.part import Part, read_failures
from results_store.parts.ranges import Ranges, Span
from results_store.storage import Storage

log = logging.getLogger("mcstudy")
#: If a span has more chosen replicates than this, compute everything between the first and the last
#: of them again, to keep the part's footer small.
_MOST_CUTS = 100


class Recomputation:
    """Choose replicates with the `add_` methods, and then `drop` them."""

    def __init__(self, storage: Storage, manifest: Manifest, catalogue: Catalogue) -> None:
        self._storage, self._catalogue = storage, catalogue
        #: `drop` reopens the cells that lose replicates.
        self.manifest = manifest
        #: How often each error has been seen by `add_failures`, whether it was chosen or not.
        self.errors: Counter[str] = Counter()
        self._versions = MethodVersions(manifest)
        self._cells = {cell.id: cell for cell in manifest.cells}
        self._chosen: dict[Part, dict[str, Ranges]] = defaultdict(lambda: defaultdict(Ranges))
        #: For each part, the functions whose failures are chosen. Notes about them may be outdated.
        self._functions: dict[Part, set[str]] = defaultdict(set)

    @property
    def parts(self) -> list[Part]:
        return list(self._catalogue.parts.values())

    def add_cells(self, part: Part, cells: Collection[str]) -> None:
        for id, start, stop, *_ in part.spans:
            if id in cells:
                self._chosen[part][id].add(start, stop)

    def add_failures(self, part: Part, is_chosen: Callable[[str], bool]) -> None:
        """Choose the replicates that have a failure whose `error` passes `is_chosen`."""
        failed = defaultdict(set)
        with suppress(FileNotFoundError):  # Another driver has rewritten the part.
            columns = ["cell", "method", "error", "replicate"]
            rows = read_failures(self._storage, part).select(columns).to_pydict()
            for id, method, error, replicate in zip(*rows.values(), strict=True):
                failed[id, method, error].add(replicate)
        chosen: dict[str, set[int]] = defaultdict(set)
        for (id, method, error), replicates in failed.items():
            if self._is_wanted(part, id, method):
                self.errors[error] += len(replicates)
                if is_chosen(error):
                    chosen[id] |= replicates
                    self._functions[part].add(function_of(method or "", self.manifest.variants))
        for id, start, stop, *_ in part.spans:
            cell = self._cells.get(id)
            unit = cell.block if cell and not cell.divisible else 1
            firsts = sorted({at - at % unit for at in chosen[id] if start <= at < stop})
            if len(firsts) > _MOST_CUTS:
                self._chosen[part][id].add(firsts[0], firsts[-1] + unit)
            else:
                for first in firsts:
                    self._chosen[part][id].add(first, first + unit)

    def drop(self) -> int:
        """Remove the chosen replicates, and return their number."""
        chosen, count = dict(self._chosen), 0
        self._chosen.clear()
        if reopened := {id for cells in chosen.values() for id in cells}:
            # Save this first. A run that is stopped in between must not keep the old verdicts.
            cells = [self._reopened(c) if c.id in reopened else c for c in self.manifest.cells]
            self.manifest = replace(self.manifest, cells=cells)
            update_manifest(self._storage, self.manifest)
        for part, cuts in chosen.items():
            kept = [Span(id, *gap) for id, a, b, *_ in part.spans for gap in cuts[id].gaps(a, b)]
            count += sum(b - a for _, a, b, *_ in part.spans) - sum(b - a for _, a, b in kept)
            notes = {k: name for k, name in part.notes.items() if name not in self._functions[part]}
            with suppress(FileNotFoundError):
                rest = replace(part, notes=notes)
                keep_only(self._storage, self.manifest, self._catalogue, rest, kept)
        return count

    def _is_wanted(self, part: Part, cell: str, method: str | None) -> bool:
        """Whether the study, as it now stands, would keep a failure of this method."""
        if cell not in self._cells:
            # A search has not added its later cells yet.
            return "solve" in self.manifest.asked
        if method is None or self._versions.is_current(part, cell):
            return True
        return method in self._versions.reusable_methods(part, cell)

    def _reopened(self, cell: CellRecord) -> CellRecord:
        manifest = self.manifest
        if "solve" in manifest.asked:
            return cell  # The search sets every target and verdict afresh.
        if manifest.stop:
            return replace(cell, target=first_target(manifest.replicates), verdict="unfinished")
        return replace(cell, target=manifest.replicates, verdict="complete")


def drop_failures(recomputation: Recomputation, error: str | None) -> None:
    """For `--retry-failures`: drop the replicates that failed with this error, or with any."""
    recomputation.errors.clear()
    for part in recomputation.parts:
        recomputation.add_failures(part, lambda name: error in (None, name))
    if count := recomputation.drop():
        log.info(f"Computing {count:,} replicates again, to retry their failures")
    elif errors := ", ".join(name for name, _ in recomputation.errors.most_common(10)):
        log.warning(f"No failure has the error {error!r}. The run's errors are: {errors}.")
    else:
        log.info("The run has no failures to retry")
