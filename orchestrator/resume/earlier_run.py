"""Finds the run that a study would continue, and refuses the study if results would be mixed."""

import logging
import re
from dataclasses import replace

from estimators.errors import InputError
from orchestrator.compat.code_records import migrated
from orchestrator.resume.changes import refused_changes
from orchestrator.resume.lost_manifest import recovered
from orchestrator.resume.new_manifest import build_manifest
from orchestrator.study.resolution import Study
from results_store import heartbeat, observations
from results_store.manifest import (
    NAME,
    LostManifest,
    Manifest,
    has_parts,
    read_manifest,
)
from results_store.parts.listing import list_parts
from results_store.storage import Storage

log = logging.getLogger("mcstudy")


def earlier_run(storage: Storage, study: Study, restart: bool) -> tuple[Study, Manifest | None]:
    """The study with what its run has observed, and the manifest of that run if there is one.

    Nothing is written, except that `restart` moves the run aside.
    """
    if study.code and not restart:
        study = replace(study, observed=observations.read_all(storage))
    return study, _earlier_manifest(storage, study, restart)


def _earlier_manifest(storage: Storage, study: Study, restart: bool) -> Manifest | None:
    entries = storage.list()
    if not storage.exists(NAME) and not ("replicates" in entries and has_parts(storage)):
        # A driver that was stopped before it wrote study.json leaves these two folders.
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
    changes = refused_changes(earlier, study)
    if changes and (list_parts(storage) or heartbeat.living(storage)):
        raise InputError(
            f"{study.label} no longer matches the run in {storage.location}:\n"
            + "".join(f"  - {change}\n" for change in changes)
            + "Its replicates cannot be mixed with new ones. Add --restart to begin afresh and "
            "keep the old run beside the new, or choose another --out."
        )
    return earlier
