"""Says which stored rows a user's study keeps, and checks them by computing some again."""

import logging
import random
import time
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path

from estimators.arrays import Arrays
from estimators.errors import InputError, suggestion
from orchestrator.resume import comparison
from orchestrator.resume.comparison import Difference
from orchestrator.resume.earlier_run import earlier_run
from orchestrator.resume.new_manifest import build_manifest
from orchestrator.resume.prepare_check import PrepareCheck
from orchestrator.study.fingerprints.labels import differences
from orchestrator.study.resolution import Study
from results_store import heartbeat
from results_store.array_files import read_arrays
from results_store.hashes import hash_values
from results_store.manifest import DATA, NAME, TRUTH, CellRecord, Manifest, function_of
from results_store.parameter_columns import describe, tuning_columns
from results_store.parts.catalogue import Catalogue
from results_store.parts.method_versions import MethodVersions, ReusableParts, ReusableRows
from results_store.parts.ranges import Span
from results_store.snapshot import Snapshot
from results_store.storage import Storage, open_storage
from workers import guard
from workers.kind import Simulator
from workers.reuse import RowReader
from workers.threads import limited_threads

log = logging.getLogger("mcstudy")
#: Once each method has been tried, the check ends after this many tries or seconds.
_MOST_TRIES, _MOST_SECONDS = 6, 1.0
#: How many spans are considered for each try, to find one that is quick enough.
_MOST_CANDIDATES = 20
_MOST_LINES = 12


def check_what_is_kept(
    storage: Storage,
    study: Study,
    manifest: Manifest,
    earlier: Manifest,
    catalogue: Catalogue,
    as_shard: bool,
    in_child: bool,
) -> None:
    """Raises `InputError` if the study cannot go on with the rows of the `earlier` run."""
    assert earlier.code and manifest.code
    before, after = MethodVersions(earlier), MethodVersions(manifest)
    is_changed = any(before.current(c.id) not in ({}, after.current(c.id)) for c in manifest.cells)
    ours = code_digest(study)
    if is_changed and not as_shard and any(each.code != ours for each in heartbeat.living(storage)):
        raise InputError(
            f"Another process is running {storage.location} with other methods, or other "
            "versions of them. Wait until it has ended, or stop it."
        )
    kept = KeptRows(storage, study, manifest, catalogue)
    for line in kept.describe(earlier) if is_changed else ():
        log.info(line)
    is_edited = earlier.code.fingerprints != manifest.code.fingerprints
    is_unfinished = Snapshot(storage, manifest, catalogue).states["unfinished"]
    # Asking for the results of a finished study must be quick, so no process is started for that.
    is_idle = not (is_changed or is_edited or is_unfinished)
    kept.check(in_child=in_child and not is_idle, is_bounded=is_idle, as_shard=as_shard)


def code_digest(study: Study) -> str:
    """Equal for two drivers that would compute the same methods with the same code."""
    methods = sorted({method for cell in study.cells for method in cell.methods})
    return hash_values([study.fingerprints, methods, sorted(study.recompute)])[:16]


def with_recompute(study: Study, methods: str | Sequence[str], as_shard: bool) -> Study:
    """The study, marked so that the stored rows of these methods are not kept."""
    names = [methods] if isinstance(methods, str) else methods
    functions = frozenset(function_of(name, study.variants) for name in names)
    if functions and not study.code:
        raise InputError("--recompute is for methods of your own. For this study, use --restart.")
    if functions and as_shard:
        raise InputError(
            "--shard cannot be used with --recompute, since each shard would set aside the work of "
            "the others. Run once with --recompute and a short --time-limit, then start the shards."
        )
    known = sorted(study.reached.keys() - {DATA, TRUTH})
    for name in sorted(functions.difference(known)):
        advice = "To simulate other data, use --restart." if name == DATA else ""
        raise InputError(
            f"--recompute {name}: {study.label} has no such method. "
            + (advice or suggestion(name, known))
        )
    return replace(study, recompute=functions)


class KeptRows:
    """The stored rows that the study, as it now stands, would keep."""

    def __init__(
        self, storage: Storage, study: Study, manifest: Manifest, catalogue: Catalogue
    ) -> None:
        self._storage, self._study, self._manifest = storage, study, manifest
        self._versions = MethodVersions(manifest)
        self._is_one_setting = comparison.is_one_setting(manifest.versions)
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
        #: Whether some of these rows must be copied into new parts, beside new rows.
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

    def check(self, in_child: bool, is_bounded: bool, as_shard: bool) -> None:
        """Compute some kept replicates again. Raises `InputError` if a result differs.

        Each method is tried once, unless `is_bounded` and that would take too long.
        """
        if self._study.keys.resources.gpus:
            log.info("Kept replicates are not checked here, since their tasks need a GPU.")
            return
        by_method: dict[str, list[ReusableRows]] = defaultdict(list)
        for source in self.reusable:
            for method in source.methods:
                by_method[method].append(source)
        choices, end = random.Random(self._manifest.seed), time.monotonic() + _MOST_SECONDS
        tried, skipped = set[str](), set[str]()
        # Shards never repeat `prepare`.
        of_prepare = PrepareCheck(self._study, _MOST_SECONDS * (not as_shard), self._is_one_setting)
        try:
            with limited_threads(self._study.keys.resources.cpus):
                for turn in range(_MOST_TRIES + len(by_method) if by_method else 0):
                    waiting = [method for method in by_method if method not in tried | skipped]
                    if not waiting and turn >= _MOST_TRIES:
                        break
                    sources = by_method[waiting[0]] if waiting else self.reusable
                    sources = choices.sample(sources, min(len(sources), _MOST_CANDIDATES))
                    if is_bounded or not waiting:
                        left = end - time.monotonic()
                        sources = [each for each in sources if self._seconds_of(each) < left]
                    if not sources:
                        skipped.update(waiting[:1])
                        continue
                    span = sources[0].span
                    replicate = choices.randrange(span.start, span.stop)
                    self._try(sources[0], replicate, in_child, of_prepare)
                    tried.update(sources[0].methods)
        finally:
            guard.dismiss()
        of_prepare.note_if_unchecked()
        if names := sorted(skipped - tried):
            log.info(
                f"The check of stored replicates was cut short to save time, and left out "
                f"{', '.join(names[:5])}{', …' * (len(names) > 5)}. To check them, use "
                "`mcstudy verify`."
            )

    def _seconds_of(self, source: ReusableRows) -> float:
        """How long one try should take, from the times that the part has recorded."""
        record = self._cells[source.span.cell]
        spans = [span for span in source.part.spans if span.cell == record.id]
        each = sum(span.seconds for span in spans) / sum(span.stop - span.start for span in spans)
        # Rows that were copied took no time in this part, but their methods' times came with them.
        origin = source.part.origins.get(record.id)
        timed = sum(total / n for n, total, _ in origin.timings.values() if n) if origin else 0
        return max(each, timed) * (1 if record.divisible else record.block)

    def _try(
        self, source: ReusableRows, replicate: int, in_child: bool, of_prepare: PrepareCheck
    ) -> None:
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
        # Methods that failed are left out. A crash, a hang or a lack of memory need not repeat.
        failed = set(stored.failures["method"].to_pylist())
        methods = [method for method in stored.methods if method not in failed]
        if None in failed or not methods:
            return
        cell = study.cell(replace(record, methods=methods))
        tolerance = comparison.SAME_SETTING if self._is_one_setting else comparison.OTHER_SETTING

        def simulator(prepared: Arrays) -> Simulator:
            if in_child or manifest.timeout:
                return guard.guarded(manifest.kind, cell, study.setting(prepared), manifest.timeout)
            return study.kind.simulator(cell, study.setting(prepared))

        def changes(simulate: Simulator) -> list[Difference]:
            again = comparison.computed_again(simulate, manifest.seed, record, replicate)
            found = comparison.differences(stored.rows, again, tolerance)
            if not (changed := [d for d in found if d.method in methods]):
                return []
            # A figure that differs in every call is left out. The trial warns of such figures.
            third = comparison.computed_again(simulate, manifest.seed, record, replicate)
            unsteady = {(d.method, d.column) for d in comparison.differences(again, third, 0)}
            return [d for d in changed if (d.method, d.column) not in unsteady]

        if found := changes(simulator(prepared)):
            self._judge(found, record, replicate)
        else:
            of_prepare.check(
                record,
                prepared,
                lambda fresh: [d for d in changes(simulator(fresh)) if d.is_decisive],
            )

    def _judge(self, found: Sequence[Difference], record: CellRecord, replicate: int) -> None:
        """Warn of the differences, or stop the run if they would mix two kinds of result."""
        decisive = [each for each in found if each.is_decisive]
        if not (shown := min(decisive or found, key=lambda each: each.column, default=None)):
            return
        place = f"In replicate {replicate} of the cell {record.id} ({describe(record.parameters)})"
        problem = f"{place}, {shown.method} {shown.in_words()}."
        # A figure that appears or vanishes after an upgrade comes from a corrected reading.
        is_upgraded = len({each.get("mcstudy") for each in self._manifest.versions}) > 1
        is_corrected = is_upgraded and any(each.changes_form() for each in decisive)
        # Another version of numpy may draw other data. The new replicates are still valid, but new
        # rows could not be paired with stored rows of the same replicate.
        if not decisive or not (self._is_one_setting or self.has_changes or is_corrected):
            log.warning(problem)
            return
        variants = self._manifest.variants
        names = sorted({function_of(each.method or "", variants) for each in decisive})
        flags = " ".join(f"--recompute {name}" for name in names)
        cause = 'a correction in this release of mcstudy (see "Upgrading"), ' * is_upgraded
        raise InputError(
            f"{self._study.label} no longer gives the results in {self._storage.location}.\n"
            f"{problem} No change was found in the code that it uses, so the cause may be {cause}"
            "a library, a file, an environment variable or an edit with an indirect effect. Undo "
            f"that, or add {flags} to compute those rows again. If the data have changed, add "
            "--restart to begin afresh. Nothing has been changed."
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
        study, earlier = earlier_run(storage, study, restart=False)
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
