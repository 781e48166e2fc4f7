"""The record of a user's code in a run, as that code changes from one `run` to the next."""

import hashlib
from contextlib import suppress
from dataclasses import replace

from estimators.errors import InputError
from orchestrator.study.fingerprints.modules import FILE, is_as_recorded
from orchestrator.study.fingerprints.versions import Reached, differences, reached_in
from orchestrator.study.resolution import Study
from results_store.manifest import DATA, CodeRecord, Manifest
from results_store.storage import Storage
from workers.user_code import read_code


def migrated(storage: Storage, earlier: Manifest, study: Study) -> Manifest:
    """A manifest from format 1, with the versions that its code had. Nothing is written."""
    if not (record := earlier.code) or record.reached or earlier.kind != study.keys.kind:
        return earlier
    methods = list(dict.fromkeys(method for cell in earlier.cells for method in cell.methods))
    names = {name for cell in earlier.cells for name in cell.parameters}
    copies, reached = {}, {}
    with suppress(InputError, KeyError):
        stored = read_code(storage, record)
        assert stored is not None
        copies = {name: [record.path_of(name), _sha256(content)] for name, content in stored.files}
    with suppress(InputError, KeyError):
        code = study.code if _is_unchanged(record, study) else read_code(storage, record)
        if code and (code is study.code or is_as_recorded(code, record.fingerprints)):
            reached = reached_in(study.kind, code, record.fingerprints, methods, names)
    record = replace(record, reached=reached, copies=copies)
    first = {name: version for name, version in record.versions().items() if name != DATA}
    return replace(earlier, code=replace(record, first_versions=first))


def reached_now(earlier: CodeRecord | None, study: Study) -> Reached:
    """Where no line has changed, the versions stay, even if a constant has other last bits."""
    if earlier and _is_unchanged(earlier, study):
        return {
            name: known if (known := earlier.reached.get(name, {})).keys() == now.keys() else now
            for name, now in study.reached.items()
        }
    return study.reached


def refused_changes(earlier: CodeRecord, study: Study) -> list[str]:
    """The changes of code and its files that would give other data."""
    before, after = earlier.fingerprints, study.fingerprints
    # A file that only new cells name, or only dropped ones, changes no replicate.
    files = [k for k in after if k.startswith(FILE) and before.get(k, after[k]) != after[k]]
    changes = [f"{label} has changed" for label in files]
    if not earlier.reached:
        return changes + differences(_definitions(before), _definitions(after))
    return changes + differences(earlier.reached[DATA], reached_now(earlier, study).get(DATA, {}))


def code_record(study: Study, earlier: CodeRecord | None, goes_on: bool) -> CodeRecord | None:
    """A file that has changed gets a new place, since the earlier manifest still names the old."""
    if (code := study.code) is None:
        return None
    copies = {}
    for name, content in code.files:
        digest = _sha256(content)
        path, was = (earlier.copies if earlier else {}).get(name, [f"inputs/code/{name}", digest])
        copies[name] = [path if was == digest else f"inputs/code-{digest[:8]}/{name}", digest]
    kept = earlier if goes_on else None
    files = {k: v for k, v in (kept.fingerprints if kept else {}).items() if k.startswith(FILE)}
    return CodeRecord(
        code.main,
        code.folder,
        list(copies),
        files | study.fingerprints,
        reached_now(kept, study),
        kept.first_versions if kept else {},
        copies,
    )


def _is_unchanged(record: CodeRecord, study: Study) -> bool:
    return _definitions(record.fingerprints) == _definitions(study.fingerprints)


def _definitions(fingerprints: dict[str, str]) -> dict[str, str]:
    return {label: digest for label, digest in fingerprints.items() if not label.startswith(FILE)}


def _sha256(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()
