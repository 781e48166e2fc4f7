"""Finds out whether a run that has lost its `study.json` was made by a given study.

Each part carries the run's identity, names its cells by their values and data, and records the
versions of its methods. So a manifest with that identity counts only rows that are right for it.
"""

from contextlib import suppress

from orchestrator.compat.code_records import as_format_1
from orchestrator.study.fingerprints import labels
from orchestrator.study.resolution import Study
from results_store.manifest import Manifest
from results_store.observations import WRITTEN
from results_store.parts.catalogue import Catalogue
from results_store.storage import Storage
from workers.user_code.files import ABSENT, file_digest


def recovered(storage: Storage, study: Study, fresh: Manifest) -> Manifest | None:
    """A manifest for the run, or None unless its parts fit `fresh`, the manifest of a new run."""
    if not _has_same_files(storage, study):
        return None
    for each in [fresh, *as_format_1(fresh)]:
        parts = Catalogue().refresh(storage, each.identity, "footers").parts.values()
        if {span.cell for part in parts for span in part.spans} & {c.id for c in each.cells}:
            return each
    return None


def _has_same_files(storage: Storage, study: Study) -> bool:
    """Whether the files that the code reads are as the run observed them and copied them."""
    written = {each.path for each in study.observed if each.function == WRITTEN}
    for path, _, digest, _ in study.observed:
        if (
            study.code
            and path not in written
            and (file_digest(study.code.place_of(path)) or ABSENT) != digest
        ):
            return False
    contents = dict(study.code.files if study.code else ())
    later = [folder for folder in storage.list("inputs") if folder.startswith("code-")]
    for name in labels.files_in(study.fingerprints).keys() - written:
        copies = set()
        for folder in ("code", *later) if name in contents else ():
            with suppress(FileNotFoundError):
                copies.add(storage.read(f"inputs/{folder}/{name}"))
        if copies != {contents.get(name)}:
            return False
    return True
