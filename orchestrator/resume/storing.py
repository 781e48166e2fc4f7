"""Writes a study into its run folder: the inputs, the prepared values and `study.json`."""

import json
import logging
from contextlib import suppress

from estimators.errors import InputError
from orchestrator.resume.changes import refused_changes
from orchestrator.resume.new_manifest import stored_names
from orchestrator.study.resolution import Study
from results_store import observations
from results_store.array_files import read_arrays, write_arrays
from results_store.manifest import (
    NAME,
    LostManifest,
    Manifest,
    encode,
    read_manifest,
)
from results_store.parameter_columns import describe
from results_store.storage import Storage
from workers.threads import one_thread

log = logging.getLogger("mcstudy")


def store_study(
    storage: Storage,
    study: Study,
    manifest: Manifest,
    earlier: Manifest | None,
    as_shard: bool = False,
) -> None:
    """Store the inputs, prepare the cells, and write `study.json` last.

    A shard writes `study.json` only if the file does not yet describe this study.
    """
    goes_on = earlier is not None and not refused_changes(earlier, study)
    if earlier and not goes_on:
        observations.clear(storage)
    for name, path in stored_names(study).items():
        _store(storage, f"inputs/{name}", path.read_bytes())
    for name, content in study.code.files if study.code else ():
        assert manifest.code is not None
        _store(storage, manifest.code.path_of(name), content)
    for name, arrays in study.data.items():
        if not _is_intact(storage, name):
            write_arrays(storage, name, arrays)
    for cell in study.cells:
        if cell.prepared and not (goes_on and _is_intact(storage, cell.prepared)):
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
