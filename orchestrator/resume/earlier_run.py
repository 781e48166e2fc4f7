"""Lets a study into a run folder: starts a run, or goes on with one if nothing would be mixed."""

import hashlib
import json
import logging
import re
from contextlib import suppress
from dataclasses import fields, replace
from pathlib import Path

from estimators.errors import InputError
from orchestrator.planning.stop_rules import first_target
from orchestrator.resume.code_record import code_record, migrated, refused_changes
from orchestrator.resume.lost_manifest import recovered
from orchestrator.study.resolution import Study
from results_store import heartbeat
from results_store.array_files import read_arrays, write_arrays
from results_store.hashes import hash_values
from results_store.manifest import (
    DATA,
    NAME,
    CellRecord,
    LostManifest,
    Manifest,
    encode,
    has_parts,
    read_manifest,
)
from results_store.parameter_columns import describe
from results_store.parts.listing import list_parts
from results_store.storage import Storage
from results_store.version import VERSION
from workers.node_check import current_versions
from workers.threads import one_thread

log = logging.getLogger("mcstudy")


def earlier_run(storage: Storage, study: Study, restart: bool) -> Manifest | None:
    """The run that the study would go on with, if any. Writes nothing but for `restart`."""
    entries = storage.list()
    if not storage.exists(NAME) and not ("replicates" in entries and has_parts(storage)):
        # A driver that was stopped before it wrote study.json leaves these two.
        begun = "drivers" in entries and entries.keys() <= {"drivers", "inputs"}
        ours = begun and all(re.fullmatch(r"\w{16}\.json", n) for n in storage.list("drivers"))
        if entries and not ours:
            raise InputError(
                f"{storage.location} holds {min(entries)!r} and is not a run, so it is left "
                "alone. Give --out a new or empty folder."
            )
        return None
    if restart:
        if "drivers" not in entries and "replicates" not in entries:
            read_manifest(storage)
        log.warning(f"The earlier run is kept in {storage.set_aside()}.")
        return None
    try:
        earlier = migrated(storage, read_manifest(storage), study)
    except LostManifest as lost:
        if earlier_again := recovered(storage, study, build_manifest(study, None)):
            return earlier_again
        advice = " Or add --restart to begin afresh and keep the old run beside the new."
        raise InputError(
            f"{lost}\nThe folder holds no replicates that are known to be from {study.label} as it "
            "is now." + advice * ("replicates" in entries or "drivers" in entries)
        ) from None
    changes = _changes(earlier, study)
    if changes and (list_parts(storage) or heartbeat.living(storage)):
        raise InputError(
            f"{study.label} no longer matches the run in {storage.location}:\n"
            + "".join(f"  - {change}\n" for change in changes)
            + "Its replicates cannot be mixed with new ones. Add --restart to begin afresh and "
            "keep the old run beside the new, or choose another --out."
        )
    return earlier


def build_manifest(study: Study, earlier: Manifest | None) -> Manifest:
    keys = study.keys
    versions = earlier.versions if earlier else []
    threads = {"threads": str(keys.resources.cpus)} if keys.resources.cpus > 1 else {}
    if (current := current_versions() | threads) not in versions:
        if versions:
            was, now = ({"threads": "1"} | each for each in (versions[-1], current))
            news = [f"{k} {was.get(k)} is now {v}" for k, v in now.items() if was.get(k) != v]
            log.warning(
                f"The run was begun in another setting ({'; '.join(news)}). New replicates are "
                "valid, but may differ in their bits from those it would have given."
            )
        versions = [*versions, current]
    goes_on = earlier is not None and not _changes(earlier, study)
    code = code_record(study, earlier.code if earlier else None, goes_on)
    fixed = [keys.kind, study.kind.version, keys.seed, keys.level]
    if earlier and goes_on:
        identity = earlier.identity
    elif code:
        identity = hash_values([*fixed, code.reached[DATA]])
    else:
        identity = hash_values([*fixed, sorted(keys.methods or ()), {}])
    manifest = Manifest(
        name=study.name,
        kind=keys.kind,
        kind_version=study.kind.version,
        **keys.model_dump(
            include={
                "seed",
                "replicates",
                "methods",
                "reference",
                "level",
                "mcse",
                "timeout",
                "stop",
            }
        ),
        asked=keys.model_dump(
            exclude={field.name for field in fields(Manifest)}, exclude_defaults=True
        ),
        identity=identity,
        files={name: _sha256(path) for name, path in _stored_names(study).items()},
        selections=study.selections,
        code=code,
        versions=versions,
        tables=study.tables,
        cells=study.cells,
        variants=study.variants,
    )
    return manifest if keys.solve else replace(manifest, cells=_with_verdicts(manifest, earlier))


def store_study(
    storage: Storage,
    study: Study,
    manifest: Manifest,
    earlier: Manifest | None,
    as_shard: bool = False,
) -> None:
    """Store the inputs, prepare the cells, and write `study.json` last.

    A shard writes it only if it is the first to bring this study.
    """
    for name, path in _stored_names(study).items():
        _store(storage, f"inputs/{name}", path.read_bytes())
    for name, content in study.code.files if study.code else ():
        assert manifest.code is not None
        _store(storage, manifest.code.path_of(name), content)
    for name, arrays in study.data.items():
        if not _is_intact(storage, name):
            write_arrays(storage, name, arrays)
    same_kind = earlier is not None and earlier.identity == manifest.identity
    for cell in study.cells:
        if cell.prepared and not (same_kind and _is_intact(storage, cell.prepared)):
            if study.kind.prepare:
                log.info(f"Preparing the cell {cell.id}")
            try:
                with one_thread():
                    write_arrays(storage, cell.prepared, study.prepare(cell))
            except InputError as error:
                raise InputError(
                    f"{study.label}: {error}\nThe cell: {describe(cell.parameters)}"
                ) from None
    if earlier is None:
        storage.write(NAME, encode(manifest), replace=False)
    elif _is_lost(storage):
        with suppress(FileNotFoundError):
            storage.write(f"damaged/{NAME}", storage.read(NAME))
        storage.write(NAME, encode(manifest))
        log.warning(
            f"{NAME} was missing or damaged, and has been rebuilt from {study.label}. It no longer "
            "says which library versions computed the earlier replicates."
        )
    elif earlier.identity != manifest.identity or _methods(storage.read(NAME)) != _methods(
        encode(manifest)
    ):
        storage.write(NAME, encode(manifest))
    if not as_shard or _request(stored_manifest(storage, manifest)) != _request(encode(manifest)):
        update_manifest(storage, manifest)


def update_manifest(storage: Storage, manifest: Manifest) -> None:
    if (encoded := encode(manifest)) != stored_manifest(storage, manifest):
        storage.write(NAME, encoded)


def stored_manifest(storage: Storage, manifest: Manifest) -> bytes:
    """The content of `study.json`, which must still be of the same study as `manifest`."""
    stored = storage.read(NAME)
    content = json.loads(stored)
    reached = manifest.code.reached if manifest.code else None
    if (content["identity"], (content["code"] or {}).get("reached")) != (
        manifest.identity,
        reached,
    ):
        raise InputError(
            f"Another process has begun a different study in {storage.location}. "
            "Choose another --out."
        )
    return stored


def _is_lost(storage: Storage) -> bool:
    with suppress(LostManifest):
        read_manifest(storage)
        return False
    return True


def _methods(encoded: bytes) -> object:
    return (json.loads(encoded)["code"] or {}).get("reached")


def _request(encoded: bytes) -> object:
    """What a manifest asks for, apart from who asked and how far the run has got."""
    content = json.loads(encoded)
    # Each shard of a search finds cells of its own.
    cells = [cell["id"] for cell in content["cells"] if "solve" not in content["asked"]]
    return content | {"versions": None, "code": None, "checksum": None, "cells": cells}


def _changes(earlier: Manifest, study: Study) -> list[str]:
    keys = study.keys
    if earlier.kind != keys.kind:
        return [f"kind was {earlier.kind!r} and is now {keys.kind!r}"]
    changes = [
        f"{name} was {was} and is now {now}"
        for name, was, now in (
            ("seed", earlier.seed, keys.seed),
            ("level", earlier.level, keys.level),
        )
        if was != now
    ]
    has_versions = earlier.code and earlier.code.reached
    if not has_versions and set(earlier.methods or ()) != set(keys.methods or ()):
        was, now = (
            json.dumps(each) if each else "not given" for each in (earlier.methods, keys.methods)
        )
        changes.append(f"methods was {was} and is now {now}")
    if earlier.kind_version != study.kind.version:
        changes.append(
            f"mcstudy {VERSION} simulates this kind differently from mcstudy "
            f"{earlier.versions[-1]['mcstudy']}, which wrote the run"
        )
    files = []
    for choice, after in study.selections.items():
        before = earlier.selections.get(choice, {})
        if before.keys() - after.keys():
            files += [name for hash, name in after.items() if hash not in before]
    changes += [f"the data in {name} have changed" for name in dict.fromkeys(files)]
    # 20.0 and 20 are one cell, but a function may fail on the one and not on the other.
    broken = {cell.id: cell.parameters for cell in earlier.cells if cell.verdict == "abandoned"}
    for cell in study.cells:
        for name, value in broken.get(cell.id, {}).items():
            if study.code and repr(value) != repr(cell.parameters[name]):
                changes.append(f"{name} was {value} and is now {cell.parameters[name]}")
    return changes + (refused_changes(earlier.code, study) if earlier.code else [])


def _with_verdicts(manifest: Manifest, earlier: Manifest | None) -> list[CellRecord]:
    """Keep the verdicts that were reached under the same rules. Others are reached again."""

    def rules(run: Manifest) -> object:
        judged = (
            [run.asked.get(name) for name in ("tests", "measures", "families")]
            if run.stop
            else None
        )
        methods = run.methods, run.variants, run.code and run.code.reached
        return run.identity, run.replicates, run.stop, run.mcse, run.reference, methods, judged

    kept = {c.id: c for c in earlier.cells} if earlier and rules(earlier) == rules(manifest) else {}
    cells = []
    for cell in manifest.cells:
        if cell.id in kept and kept[cell.id].methods == cell.methods:
            cell = replace(cell, target=kept[cell.id].target, verdict=kept[cell.id].verdict)
        elif manifest.stop:
            cell = replace(cell, target=first_target(manifest.replicates), verdict="unfinished")
        cells.append(cell)
    return cells


def _stored_names(study: Study) -> dict[str, Path]:
    names: dict[str, Path] = {}
    for path in dict.fromkeys(study.files.values()):
        taken = path.name in names or path.name in ("code", "data", "prepared")
        names[f"{len(names)}-{path.name}" if taken else path.name] = path
    return names


def _sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _store(storage: Storage, name: str, content: bytes) -> None:
    with suppress(FileNotFoundError):
        if storage.read(name) == content:
            return
    storage.write(name, content)


def _is_intact(storage: Storage, name: str) -> bool:
    with suppress(InputError):
        read_arrays(storage, name)
        return True
    return False
