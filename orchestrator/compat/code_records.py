"""Brings the record of a user's code from format 1 or 2 up to today's rules. Nothing is written.

Those formats did not follow code outside the study's folder, and hashed an imported package whole.
So the same code can have other versions today. The run's own copy of the code is fingerprinted
again, and each new version becomes an alias of the version under which the rows were stored.
"""

import hashlib
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from types import FunctionType
from typing import Any

from estimators.errors import InputError
from orchestrator.study.fingerprints import labels
from orchestrator.study.fingerprints.dependencies import Dependencies, Reached, reached_in
from orchestrator.study.fingerprints.modules import with_call_graph
from orchestrator.study.fingerprints.passed_functions import Walk, dotted_names
from orchestrator.study.fingerprints.syntax import fingerprints_in, fingerprints_of, parsed
from orchestrator.study.resolution import Study
from results_store.compat.format_1 import first_identity
from results_store.manifest import DATA, CodeRecord, Manifest, function_of
from results_store.storage import Storage
from results_store.version import FORMAT
from workers.kind import DataError
from workers.user_code import PICKLED, UserCode, read_code


def migrated(storage: Storage, earlier: Manifest, study: Study) -> Manifest:
    record, found = earlier.code, study.dependencies
    if not record or not found or record.format >= 3 or earlier.kind != study.keys.kind:
        return earlier
    if record.format == 1:
        with suppress(InputError):
            stored = read_code(storage, record)
            files = stored.files if stored else ()
            copies = {n: [record.path_of(n), hashlib.sha256(c).hexdigest()] for n, c in files}
            record = replace(record, copies=copies)
    with suppress(InputError, KeyError):
        if record.main == PICKLED:
            record = _migrated_functions(record, earlier, study, found)
        elif (then := _as_it_was(storage, record, found)) is not None:
            reached = reached_in(study.kind, then, _functions(earlier), _parameters(earlier))
            record = _with_reached(record, fingerprints_of(then.code), reached)
    return replace(earlier, code=record)


def as_format_1(fresh: Manifest) -> list[Manifest]:
    """The manifest that format 1 would have given a study. Its identity covered all the code."""
    if not (code := fresh.code):
        return []
    fixed = [fresh.kind, fresh.kind_version, fresh.seed, fresh.level]
    identity = first_identity(fixed, fresh.methods, code.fingerprints)
    return [replace(fresh, identity=identity, code=_with_first_versions(code))]


def is_as_recorded(code: UserCode, prints: dict[str, str]) -> bool:
    """Whether a run's copy of a module has the fingerprints that the run recorded.

    This is the only check for format 1, which has no checksums of its copies.
    """
    if code.main == PICKLED:
        return True
    contents = dict(code.files)
    for name, digest in labels.files_in(prints).items():
        if name in contents and digest != hashlib.sha256(contents[name]).hexdigest()[:16]:
            return False
    with suppress(DataError):
        return fingerprints_of(code) == _beside(prints)
    return False


def _as_it_was(storage: Storage, record: CodeRecord, now: Dependencies) -> Dependencies | None:
    """The code that made the run, with today's copy of the modules that the run did not keep."""
    elsewhere = {n: text for n, text in now.code.sources.items() if n in dict(now.code.places)}
    # Of code outside the study's folder, the old formats hashed only the top-level modules.
    watched = (
        labels.definitions_in(record.fingerprints).items() - _beside(record.fingerprints).items()
    )
    today: dict[str, str] = {}
    for name, text in elsewhere.items():
        module = name.removesuffix(".py").removesuffix("/__init__")
        today |= fingerprints_in(parsed(text, name), module)
    if any(today.get(label, digest) != digest for label, digest in watched):
        return None
    beside = replace(now.code, files=tuple(f for f in now.code.files if f[0] not in elsewhere))
    if fingerprints_of(beside) == _beside(record.fingerprints):
        return now
    stored = read_code(storage, record)
    if stored is None or not is_as_recorded(stored, record.fingerprints):
        return None
    files = tuple(sorted((elsewhere | dict(stored.files)).items()))
    code = replace(stored, files=files, folder=now.code.folder, places=now.code.places)
    return with_call_graph(replace(now, code=code))


def _migrated_functions(
    record: CodeRecord, earlier: Manifest, study: Study, now: Dependencies
) -> CodeRecord:
    """A function that has its recorded fingerprint under the old rule gets today's fingerprint."""
    prints = dict(record.fingerprints)
    for name, function in now.functions.items():
        label = labels.of_passed(name)
        if prints.get(label) == _OldWalk(function).fingerprint:
            prints[label] = now.fingerprints[label]
    reached = {
        key: {label: prints[label] for label in each} for key, each in record.reached.items()
    }
    if not reached:
        code = replace(now, reached=lambda name: {(k := labels.of_passed(name)): prints[k]})
        reached = reached_in(study.kind, code, _functions(earlier), _parameters(earlier))
    return _with_reached(record, prints, reached)


def _with_reached(record: CodeRecord, prints: Mapping[str, str], reached: Reached) -> CodeRecord:
    files = {labels.of_file(k): v for k, v in labels.files_in(record.fingerprints).items()}
    new = replace(record, fingerprints={**prints, **files}, reached=reached, format=FORMAT)
    if not record.reached:
        return _with_first_versions(new)
    old, today = record.versions(), new.versions()
    return replace(new, aliases={k: {v: old[k]} for k, v in today.items() if old.get(k, v) != v})


def _with_first_versions(record: CodeRecord) -> CodeRecord:
    return replace(record, first_versions={k: v for k, v in record.versions().items() if k != DATA})


def _beside(prints: dict[str, str]) -> dict[str, str]:
    """The fingerprints of the modules in the study's folder."""
    definitions = labels.definitions_in(prints)
    return {k: v for k, v in definitions.items() if k.endswith((labels.MAIN, ".py"))}


def _functions(run: Manifest) -> list[str]:
    methods = (method for cell in run.cells for method in cell.methods)
    return list(dict.fromkeys(function_of(method, run.variants) for method in methods))


def _parameters(run: Manifest) -> set[str]:
    return {name for cell in run.cells for name in cell.parameters}


class _OldWalk(Walk):
    """Hashes the whole of each module that a function uses."""

    def globals_used(self, function: FunctionType) -> Iterator[tuple[str, Any]]:
        names = (name for name, *_ in dotted_names(function.__code__))
        return (
            (name, function.__globals__[name]) for name in names if name in function.__globals__
        )
