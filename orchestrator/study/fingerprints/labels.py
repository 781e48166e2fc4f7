"""The keys under which `study.json` stores fingerprints, and the words that name them in messages.

The keys are part of each run's hashes, so they must never change. Only `in_words` is for users.
"""

import re

FILE = "the file "
MAIN = "the module"
IN_R = "R"
#: Its value is how often `--recompute` has named a method.
RECOMPUTED = "recomputed"
_LOOSE = "the code outside functions"
_PASSED = re.compile(r"the function (.*), or something that it uses,")


def of_definition(name: str, file: str) -> str:
    """`name` is "" for the statements that define no name. `file` is `MAIN`, `IN_R` or a name."""
    return f"{name or _LOOSE} in {file}"


def of_passed(function: str) -> str:
    return f"the function {function}, or something that it uses,"


def of_file(name: str) -> str:
    return FILE + name


def files_in(fingerprints: dict[str, str]) -> dict[str, str]:
    """The fingerprints of data files, by the files' names."""
    return {k.removeprefix(FILE): v for k, v in fingerprints.items() if k.startswith(FILE)}


def definitions_in(fingerprints: dict[str, str]) -> dict[str, str]:
    return {k: v for k, v in fingerprints.items() if k != RECOMPUTED and not k.startswith(FILE)}


def in_words(label: str) -> str:
    if label.startswith(FILE):
        return f"the file {label.removeprefix(FILE)}"
    if passed := _PASSED.fullmatch(label):
        return f"the function {passed[1]}, or something that it uses,"
    name, _, file = label.partition(" in ")
    what = "the code outside functions" if name == _LOOSE else name
    return f"{what} in {'the module' if file == MAIN else file}"


def differences(before: dict[str, str], after: dict[str, str]) -> list[str]:
    """What differs between two sets of fingerprints, in words.

    A definition that was added or removed is named only if nothing else has changed.
    """
    if before.get(RECOMPUTED) != after.get(RECOMPUTED):
        return ["--recompute asks for it"]
    # Only edited files are listed in these sets, so a file that only one lists has changed too.
    files = [k for k in before | after if k.startswith(FILE) and before.get(k) != after.get(k)]
    before, after = definitions_in(before), definitions_in(after)
    changed = [*files, *(k for k in after if before.get(k, after[k]) != after[k])]
    return [f"{in_words(label)} has changed" for label in changed] or [
        *(f"{in_words(label)} has been added" for label in after if label not in before),
        *(f"{in_words(label)} has been removed" for label in before if label not in after),
    ]
