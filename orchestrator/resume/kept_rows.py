"""Before a user's study goes on: says what is kept, and checks by experiment that it may be."""

import logging
import random
import time
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path

from estimators.errors import InputError
from orchestrator.resume import comparison
from orchestrator.resume.comparison import Difference
from orchestrator.resume.earlier_run import build_manifest, earlier_run
from orchestrator.study.fingerprints.versions import differences
from orchestrator.study.resolution import Study
from results_store.array_files import read_arrays
from results_store.manifest import NAME, TRUTH, CellRecord, Manifest, function_of
from results_store.parameter_columns import describe, tuning_columns
from results_store.parts.catalogue import Catalogue
from results_store.parts.method_versions import MethodVersions, ReusableParts, ReusableRows
from results_store.parts.ranges import Span
from results_store.snapshot import Snapshot
from results_store.storage import Storage, open_storage
from workers import guard
from workers.reuse import RowReader
from workers.threads import limited_threads

log = logging.getLogger("mcstudy")
#: Each method is checked at least once, and then until there are this many tries or seconds.
_MOST_TRIES, _MOST_SECONDS = 6, 1.0
_MOST_LINES = 12


class KeptRows:
    """The stored rows that the study, as it now stands, would keep."""

    def __init__(
        self, storage: Storage, study: Study, manifest: Manifest, catalogue: Catalogue
    ) -> None:
        self._storage, self._study, self._manifest = storage, study, manifest
        self._versions = MethodVersions(manifest)
        self._cells = {cell.id: cell for cell in manifest.cells}
        reusable_parts = ReusableParts(self._versions, catalogue.parts.values())
        wanted = [Span(cell.id, 0, cell.target) for cell in manifest.cells]
        if manifest.stop or study.keys.solve:
            wanted = [Span(cell.id, 0, manifest.replicates) for cell in manifest.cells]
        self.reusable = [
            source
            for span in wanted
            for source in reusable_parts.rows_in(span)
            if not self._is_outdated(source)
        ]
        #: Whether any of them must be copied into another edition.
        self.has_changes = any(
            not self._versions.is_current(source.part, source.span.cell) for source in self.reusable
        )

    def counts(self) -> Counter[tuple[str, str]]:
        """The replicates that are kept, by cell and method."""
        kept: Counter[tuple[str, str]] = Counter()
        for source in self.reusable:
            for method in source.methods:
                kept[source.span.cell, method] += source.span.stop - source.span.start
        return kept

    def describe(self, earlier: Manifest) -> list[str]:
        """A line for each method, with the reason if it is computed again."""
        manifest, counts = self._manifest, self.counts()
        assert earlier.code and manifest.code
        before, after = earlier.code.reached, manifest.code.reached
        known = dict.fromkeys(method for cell in earlier.cells for method in cell.methods)
        kept: Counter[str] = Counter()
        missing: Counter[str] = Counter()
        for cell in manifest.cells:
            for method in cell.methods:
                kept[method] += counts[cell.id, method]
                missing[method] += max(cell.target - counts[cell.id, method], 0)
        lines = []
        for method in kept:
            name = function_of(method, manifest.variants)
            why = (
                differences(before.get(name, {}), after[name]) if method in known else ["it is new"]
            )
            more = f"computes {missing[method]:,}" + " so far" * bool(manifest.stop)
            lines.append(
                f"{method}: keeps {kept[method]:,} replicates, {more}"
                + (f" ({'; '.join(why[:3])})" if why and missing[method] else "")
            )
        lines += [f"{method}: its rows are set aside" for method in known if method not in kept]
        if why := differences(before.get(TRUTH, {}), after[TRUTH]):
            lines.append(f"truth: rows that are kept get its new value ({'; '.join(why[:3])})")
        return lines[:_MOST_LINES] + [f"… and {len(lines) - _MOST_LINES:,} more"] * (
            len(lines) > _MOST_LINES
        )

    def check(self, in_child: bool) -> None:
        """Raises `InputError` if a kept method no longer gives what it gave."""
        if self._study.keys.resources.gpus:
            log.info("Kept replicates are not checked here, since their tasks need a GPU.")
            return
        by_method: dict[str, list[ReusableRows]] = defaultdict(list)
        for source in self.reusable:
            for method in source.methods:
                by_method[method].append(source)
        choices, tried, began = random.Random(self._manifest.seed), set[str](), None
        try:
            with limited_threads(self._study.keys.resources.cpus):
                for turn in range(_MOST_TRIES + len(by_method) if by_method else 0):
                    waiting = [method for method in by_method if method not in tried]
                    is_late = began is not None and time.monotonic() - began > _MOST_SECONDS
                    if not waiting and (turn >= _MOST_TRIES or is_late):
                        break
                    began = began or time.monotonic()
                    source = choices.choice(by_method[waiting[0]] if waiting else self.reusable)
                    self._try(
                        source, choices.randrange(source.span.start, source.span.stop), in_child
                    )
                    tried.update(source.methods)
        finally:
            guard.dismiss()

    def _try(self, source: ReusableRows, replicate: int, in_child: bool) -> None:
        study, manifest, record = self._study, self._manifest, self._cells[source.span.cell]
        try:
            prepared = read_arrays(self._storage, record.prepared)
        except InputError:
            prepared = study.prepare(record)
        setting, truths = study.setting(prepared), study.kind.truths
        assert truths is not None
        one = replace(source, span=Span(record.id, replicate, replicate + 1))
        try:
            stored = RowReader(self._storage).read_reusable(
                one,
                cache(lambda: truths(study.cell(record), setting)),
                tuning_columns(study.variants),
            )
        except FileNotFoundError:  # Another driver is compacting the parts.
            return
        # What failed may have crashed, hung or run out of memory, and proves nothing.
        failed = set(stored.failures["method"].to_pylist())
        methods = [method for method in stored.methods if method not in failed]
        if None in failed or not methods:
            return
        cell = study.cell(replace(record, methods=methods))
        if in_child or manifest.timeout:
            simulate = guard.guarded(manifest.kind, cell, setting, manifest.timeout)
        else:
            simulate = study.kind.simulator(cell, setting)
        tolerance = comparison.OTHER_SETTING if manifest.versions[1:] else comparison.SAME_SETTING
        again = comparison.computed_again(simulate, manifest.seed, record, replicate)
        found = [
            d for d in comparison.differences(stored.rows, again, tolerance) if d.method in methods
        ]
        if found:
            third = comparison.computed_again(simulate, manifest.seed, record, replicate)
            unsteady = {(d.method, d.column) for d in comparison.differences(again, third, 0)}
            self._check_precision(
                [d for d in found if (d.method, d.column) not in unsteady], record, replicate
            )

    def _check_precision(
        self, found: Sequence[Difference], record: CellRecord, replicate: int
    ) -> None:
        """What differs from one call to the next is left out: the trial warns of that."""
        decisive = [each for each in found if each.column in (*comparison.FIGURES, comparison.ROW)]
        if not (shown := min(decisive or found, key=lambda each: each.column, default=None)):
            return
        place = f"In replicate {replicate} of the cell {record.id} ({describe(record.parameters)})"
        problem = f"{place}, {shown.method} {shown.in_words()}."
        # Other libraries may draw other data. That spoils only rows that are to be paired.
        if not decisive or (self._manifest.versions[1:] and not self.has_changes):
            log.warning(problem)
            return
        raise InputError(
            f"{self._study.label} no longer gives the results in {self._storage.location}.\n"
            f"{problem} No change was found in the code that it uses, so the cause may be a "
            "library, a file, an environment variable or an edit with an indirect effect. Undo "
            "that, or "
            "add --restart to begin afresh. Nothing has been changed."
        )

    def _is_outdated(self, source: ReusableRows) -> bool:
        corrected, study = self._study.kind.corrected, self._study
        cell = self._cells[source.span.cell]
        return not source.part.revision and bool(
            corrected and corrected(study.cell(cell), study.code)
        )


def describe_resume(study: Study, out: str | None) -> list[str]:
    """For `plan`: what `run` would do with the replicates that are there. Nothing is written."""
    storage = open_storage(Path("runs", study.name) if out is None else out)
    if not storage.exists(NAME):
        return []
    try:
        earlier = earlier_run(storage, study, restart=False)
    except InputError as refusal:
        return [str(refusal)]
    manifest = build_manifest(study, earlier)
    if earlier is None or earlier.identity != manifest.identity:
        return []
    catalogue = Catalogue().refresh(storage, manifest.identity, "footers")
    head = f"That is for the whole study. Of the run in {storage.location}:"
    if not study.code:
        return [
            head,
            f"  {Snapshot(storage, manifest, catalogue).attempted.total():,} replicates are kept",
        ]
    return [
        head,
        *(f"  {line}" for line in KeptRows(storage, study, manifest, catalogue).describe(earlier)),
    ]
