"""The changes to a study after which its replicates cannot be mixed with those of its run."""

import json

from orchestrator.resume.code_record import changes_to_data
from orchestrator.study.resolution import Study
from results_store.manifest import (
    Manifest,
)
from results_store.version import VERSION


def refused_changes(earlier: Manifest, study: Study) -> list[str]:
    """Each such change, in words."""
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
    return changes + (changes_to_data(earlier.code, study, study.observed) if earlier.code else [])
