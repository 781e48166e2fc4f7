"""What the data, the truth and each method depend on in a user's code."""

from collections.abc import Collection, Mapping, Sequence

from orchestrator.study.fingerprints.modules import outside_folder, reached_by
from orchestrator.study.fingerprints.passed_functions import label_of
from results_store.manifest import DATA
from workers.kind import Kind
from workers.user_code import PICKLED, UserCode

Reached = dict[str, dict[str, str]]


def reached_in(
    kind: Kind,
    code: UserCode,
    fingerprints: Mapping[str, str],
    methods: Sequence[str],
    parameters: Collection[str],
) -> Reached:
    """See `CodeRecord.reached`. `methods` are the names of their functions."""
    assert kind.depends_on is not None
    reached = {
        key: {
            label: digest
            for name in names
            for label, digest in reached_by_name(code, fingerprints, name).items()
        }
        for key, names in kind.depends_on(code, methods, parameters).items()
    }
    if code.main != PICKLED:
        reached[DATA] |= outside_folder(fingerprints)
    return reached


def reached_by_name(code: UserCode, fingerprints: Mapping[str, str], name: str) -> dict[str, str]:
    if code.main == PICKLED:
        return {label_of(name): fingerprints[label_of(name)]}
    return reached_by(code, name)


def differences(before: Mapping[str, str], after: Mapping[str, str]) -> list[str]:
    """In words. What is no longer reached, or newly so, is named only if nothing has changed."""
    changed = [f"{k} has changed" for k in after if before.get(k, after[k]) != after[k]]
    added = [f"{label} has been added" for label in after if label not in before]
    return changed or added + [
        f"{label} has been removed" for label in before if label not in after
    ]
