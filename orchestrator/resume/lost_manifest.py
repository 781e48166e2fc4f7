"""Finds out whether a run that has lost its `study.json` was made by a given study.

Each part carries the run's identity, names its cells by their values and data, and records the
versions of its methods. So a manifest with that identity counts only rows that are right for it.
"""

from contextlib import suppress
from dataclasses import replace

from orchestrator.study.fingerprints.modules import FILE
from orchestrator.study.resolution import Study
from results_store.compat.format_1 import first_identity
from results_store.manifest import DATA, Manifest
from results_store.parts.catalogue import Catalogue
from results_store.storage import Storage


def recovered(storage: Storage, study: Study, fresh: Manifest) -> Manifest | None:
    """`fresh` describes the study as a new run. None unless the run's parts are shown to fit it."""
    if not _has_same_files(storage, study):
        return None
    candidates = [fresh]
    if code := fresh.code:
        # Format 1 put all the code into the identity, so its parts are of today's versions.
        fixed = [fresh.kind, fresh.kind_version, fresh.seed, fresh.level]
        first = {name: version for name, version in code.versions().items() if name != DATA}
        identity = first_identity(fixed, fresh.methods, code.fingerprints)
        code = replace(code, first_versions=first)
        candidates.append(replace(fresh, identity=identity, code=code))
    for each in candidates:
        parts = Catalogue().refresh(storage, each.identity, "footers").parts.values()
        if {span.cell for part in parts for span in part.spans} & {c.id for c in each.cells}:
            return each
    return None


def _has_same_files(storage: Storage, study: Study) -> bool:
    """No part records the data files that a user's code reads, so only their copies can tell."""
    contents = dict(study.code.files if study.code else ())
    later = [folder for folder in storage.list("inputs") if folder.startswith("code-")]
    for name in (k.removeprefix(FILE) for k in study.fingerprints if k.startswith(FILE)):
        copies = set()
        for folder in ("code", *later) if name in contents else ():
            with suppress(FileNotFoundError):
                copies.add(storage.read(f"inputs/{folder}/{name}"))
        if copies != {contents.get(name)}:
            return False
    return True
