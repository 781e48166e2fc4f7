"""Adds a study's R file to its code, with the files that it reads and what each function uses."""

import os
import secrets
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from estimators.errors import InputError, suggestion
from orchestrator.study.fingerprints import labels
from orchestrator.study.fingerprints.dependencies import Dependencies, with_files
from orchestrator.study.fingerprints.named_files import NamedFile
from orchestrator.study.paths import is_file, names_beside
from workers.kind import DataError
from workers.r.module import RModule
from workers.user_code import UserCode, load
from workers.user_code.ownership import is_users_data


def gather_r_module(path: Path, texts: Iterable[str], python: Dependencies | None) -> Dependencies:
    """`python` is the study's Python code, or None if the R file is its only module."""
    if not is_file(path):
        others = [*names_beside(path, ".R"), *names_beside(path, ".r")]
        raise InputError(
            f"there is no file {path.name!r} in {path.parent}. "
            + (suggestion(path.name, others) or "Paths start from the study file's folder.")
        )
    path = Path(os.path.abspath(path))  # noqa: PTH100
    empty = UserCode(path.name, (), str(path.parent), token=secrets.token_hex(8))
    found = python or Dependencies(empty, {}, lambda _: {}, lambda _: (), ())
    folder, in_python = Path(found.code.folder), load(found.code).namespace if python else {}
    try:
        (module := RModule(path, folder)).close()
    except InputError as error:
        raise DataError(str(error)) from None

    def name_of(file: Path) -> str:
        # R reports a path with its symbolic links followed.
        start = folder.resolve() if file.is_relative_to(folder.resolve()) else folder
        return Path(os.path.relpath(file, start)).as_posix()

    def reached(function: str) -> dict[str, str]:
        if function in in_python:
            return found.reached(function)
        definitions = module.reached(function).items()
        return {labels.of_definition(name, labels.IN_R): d.fingerprint for name, d in definitions}

    def strings(function: str) -> set[str]:
        if function in in_python:
            return set(found.texts(function))
        return {text for each in module.reached(function).values() for text in each.strings}

    # What these files define is fingerprinted by its value. So an edit to one of them costs only
    # the functions that reach the edited definition, or that name the file themselves.
    names = {
        name_of(file) for file in (path, *module.opened) if is_users_data(str(file), str(folder))
    }
    opened = [NamedFile(n, Path(os.path.normpath(folder / n)), frozenset([n])) for n in names]
    definitions = module.definitions
    prints = {labels.of_definition(k, labels.IN_R): v.fingerprint for k, v in definitions.items()}
    texts = {*texts, *module.loose_strings, *(s for d in definitions.values() for s in d.strings)}
    with_r = replace(
        found,
        code=replace(found.code, r_module=name_of(path)),
        fingerprints=found.fingerprints | prints,
        reached=reached,
        texts=strings,
    )
    return with_files(with_r, texts, [*found.files, *opened])
