"""Builds the manifest of a study, with what it keeps from the manifest of its earlier run."""

import hashlib
import logging
from dataclasses import fields, replace
from pathlib import Path

from orchestrator.planning.stop_rules import first_target
from orchestrator.resume.changes import refused_changes
from orchestrator.resume.code_record import code_record
from orchestrator.resume.comparison import is_one_setting
from orchestrator.study.resolution import Study
from results_store.hashes import hash_values
from results_store.manifest import (
    DATA,
    CellRecord,
    Manifest,
)
from workers.node_check import current_versions

log = logging.getLogger("mcstudy")


def build_manifest(study: Study, earlier: Manifest | None) -> Manifest:
    keys = study.keys
    goes_on = earlier is not None and not refused_changes(earlier, study)
    code = code_record(study, earlier.code if earlier else None, goes_on, study.observed)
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
        files={name: _sha256(path) for name, path in stored_names(study).items()},
        selections=study.selections,
        code=code,
        versions=_with_current(earlier.versions if earlier else [], keys.resources.cpus),
        tables=study.tables,
        cells=study.cells,
        variants=study.variants,
    )
    return manifest if keys.solve else replace(manifest, cells=_with_verdicts(manifest, earlier))


def _with_current(versions: list[dict[str, str]], cpus: int) -> list[dict[str, str]]:
    current = current_versions() | ({"threads": str(cpus)} if cpus > 1 else {})
    if current in versions:
        return versions
    if versions and not is_one_setting([versions[-1], current]):
        was, now = ({"threads": "1"} | each for each in (versions[-1], current))
        news = [f"{k} {was.get(k)} is now {v}" for k, v in now.items() if was.get(k) != v]
        log.warning(
            f"The run was begun in another setting ({'; '.join(news)}). New replicates are "
            "valid, but may differ in their bits from those it would have given."
        )
    return [*versions, current]


def _with_verdicts(manifest: Manifest, earlier: Manifest | None) -> list[CellRecord]:
    """Keep the verdicts that were reached under the same rules. The others are decided again."""

    def rules(run: Manifest) -> object:
        judged = [run.asked.get(name) for name in ("tests", "measures", "families") if run.stop]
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


def stored_names(study: Study) -> dict[str, Path]:
    names: dict[str, Path] = {}
    for path in dict.fromkeys(study.files.values()):
        taken = path.name in names or path.name in ("code", "data", "prepared")
        names[f"{len(names)}-{path.name}" if taken else path.name] = path
    return names


def _sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
