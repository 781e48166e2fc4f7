"""Writes a study into its run folder: the inputs and `study.json`."""

import json
import logging
from collections.abc import Iterable
from contextlib import suppress

from estimators.errors import InputError
from orchestrator.resume.changes import refused_changes
from orchestrator.resume.new_manifest import stored_names
from orchestrator.study.resolution import Study
from results_store import observations
from results_store.array_files import read_arrays, write_arrays
from results_store.manifest import (
    NAME,
    CellRecord,
    LostManifest,
    Manifest,
    encode,
    read_manifest,
)
from results_store.storage import Storage

log = logging.getLogger("mcstudy")


def store_inputs(
    storage: Storage, study: Study, manifest: Manifest, earlier: Manifest | None
) -> bool:
    """Store the study's files, code and data. Return whether it continues the earlier run."""
    goes_on = earlier is not None and not refused_changes(earlier, study)
    if earlier and not goes_on:
        observations.clear(storage)
    if not goes_on:
        _drop_prepared(storage, manifest, earlier)
    for name, path in stored_names(study).items():
        _store(storage, f"inputs/{name}", path.read_bytes())
    for name, content in study.code.files if study.code else ():
        assert manifest.code is not None
        _store(storage, manifest.code.path_of(name), content)
    for name, arrays in study.data.items():
        if not _is_intact(storage, name):
            write_arrays(storage, name, arrays)
    return goes_on


def unprepared(storage: Storage, cells: Iterable[CellRecord]) -> list[CellRecord]:
    """The cells whose prepared values are missing. Damaged ones are deleted."""
    lacking = [cell for cell in cells if cell.prepared and not _is_intact(storage, cell.prepared)]
    for name in (f"inputs/{cell.prepared}" for cell in lacking):
        # Look again, since another shard may have written the file in between.
        if storage.exists(name) and not _is_intact(storage, name.removeprefix("inputs/")):
            storage.delete(name)
    return lacking


def _drop_prepared(storage: Storage, manifest: Manifest, earlier: Manifest | None) -> None:
    """Delete what was prepared for another study, such as one with another seed.

    Another shard may have begun this same study since `earlier` was read. Its results stay.
    """
    names = storage.list("inputs/prepared")
    if names and (earlier is None or earlier.identity != manifest.identity):
        with suppress(FileNotFoundError, ValueError, KeyError):
            if json.loads(storage.read(NAME))["identity"] == manifest.identity:
                return
    for name in names:
        storage.delete(f"inputs/prepared/{name}")


def store_manifest(
    storage: Storage,
    study: Study,
    manifest: Manifest,
    earlier: Manifest | None,
    as_shard: bool = False,
) -> None:
    """Write `study.json`. A shard writes it only if the file does not yet describe this study."""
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
    """The content of `study.json`, after a check that no other process has changed the study."""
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
    """The content of a manifest, without the library versions and the progress of the cells."""
    content = json.loads(encoded)
    # With `[solve]`, each shard adds other cells, so the cells are not compared.
    cells = [cell["id"] for cell in content["cells"] if "solve" not in content["asked"]]
    return content | {"versions": None, "code": None, "checksum": None, "cells": cells}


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
