"""The record of a user's code in a run, as that code changes from one `run` to the next."""

import hashlib
import logging
from collections.abc import Sequence

from orchestrator.resume.watched_files import WatchedFiles
from orchestrator.study.fingerprints import labels
from orchestrator.study.fingerprints.dependencies import Reached
from orchestrator.study.fingerprints.libraries import libraries_of
from orchestrator.study.resolution import Study
from results_store.manifest import DATA, CodeRecord
from results_store.observations import Observation


def changes_to_data(
    earlier: CodeRecord, study: Study, observed: Sequence[Observation]
) -> list[str]:
    """The changes to the code and its files that would give other data, in words."""
    files = WatchedFiles(study, earlier, observed).changed_for(DATA)
    if earlier.reached:
        before, after = earlier.reached[DATA], _definitions_reached(earlier, study).get(DATA, {})
    else:  # The code of a run of format 1 could not be read, so any edit may affect the data.
        before, after = earlier.fingerprints, labels.definitions_in(study.fingerprints)
    return labels.differences(labels.definitions_in(before), after | files)


def code_record(
    study: Study, earlier: CodeRecord | None, goes_on: bool, observed: Sequence[Observation]
) -> CodeRecord | None:
    """`goes_on` is false if the earlier run is replaced, which happens only if it has no rows."""
    if study.dependencies is None:
        return None
    code, kept = study.dependencies.code, earlier if goes_on else None
    copies = {}
    for name, content in code.files:
        digest = hashlib.sha256(content).hexdigest()
        path, was = (earlier.copies if earlier else {}).get(name, [f"inputs/code/{name}", digest])
        # A changed file is copied to a new place, because the stored manifest names the old copy.
        copies[name] = [path if was == digest else f"inputs/code-{digest[:8]}/{name}", digest]
    files = WatchedFiles(study, kept, observed if kept else ())
    recomputed = dict(kept.recomputed) if kept else {}
    recomputed |= {name: recomputed.get(name, 0) + 1 for name in study.recompute if kept}
    reached = {
        key: each
        | files.changed_for(key)
        | ({labels.RECOMPUTED: str(recomputed[key])} if key in recomputed else {})
        for key, each in _definitions_reached(kept, study).items()
    }
    first = labels.files_in(kept.fingerprints) if kept else {}
    return CodeRecord(
        main=code.main,
        folder=code.folder,
        files=list(copies),
        fingerprints=study.fingerprints | {labels.of_file(k): v for k, v in first.items()},
        reached=reached,
        first_versions=kept.first_versions if kept else {},
        copies=copies,
        data=list(code.data),
        places=dict(code.places),
        r_module=code.r_module,
        watched=files.digests,
        recomputed=recomputed,
        libraries=_with_libraries(kept.libraries if kept else {}, libraries_of(study.dependencies)),
        aliases=kept.aliases if kept else {},
    )


def _definitions_reached(earlier: CodeRecord | None, study: Study) -> Reached:
    """If no line of the code has changed, the earlier fingerprints are kept.

    A constant that is computed on loading may differ in its last bits, which is not an edit.
    """
    definitions = labels.definitions_in
    if not earlier or definitions(earlier.fingerprints) != definitions(study.fingerprints):
        return study.reached
    known = {key: definitions(each) for key, each in earlier.reached.items()}
    return {
        key: known[key] if known.get(key, {"": ""}).keys() == now.keys() else now
        for key, now in study.reached.items()
    }


def _with_libraries(known: dict[str, list[str]], now: dict[str, str]) -> dict[str, list[str]]:
    changed = {name: each for name, each in now.items() if known.get(name, [])[-1:] != [each]}
    if news := [f"{k} {known[k][-1]} is now {v}" for k, v in changed.items() if k in known]:
        logging.getLogger("mcstudy").warning(
            f"A library that your code loads has changed ({'; '.join(news)}). If it changes what "
            "a method gives, add --recompute METHOD."
        )
    return known | {name: [*known.get(name, ()), each] for name, each in changed.items()}
