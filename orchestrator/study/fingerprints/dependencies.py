"""What a user's code depends on, whether it was given as a module or as functions."""

import logging
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path, PurePosixPath
from typing import Any

from orchestrator.study.fingerprints import formulas, labels
from orchestrator.study.fingerprints.named_files import NamedFile, named_files
from results_store.manifest import DATA
from workers.kind import DataError, Kind
from workers.user_code import UserCode, load
from workers.user_code.files import MOST_COPIED_BYTES, file_digest

#: See `CodeRecord.reached`.
Reached = dict[str, dict[str, str]]


@dataclass(frozen=True, eq=False)
class Dependencies:
    code: UserCode
    #: A hash of each definition and each data file, by its label.
    fingerprints: dict[str, str]
    #: For the name of a function: the fingerprints, and the strings, of all that it reaches.
    reached: Callable[[str], dict[str, str]]
    texts: Callable[[str], Collection[str]]
    #: The top-level names of the modules that the code imports.
    imports: Collection[str]
    #: The functions themselves, if they were given in place of a module.
    functions: Mapping[str, Callable[..., Any]] = field(default_factory=dict)
    files: Sequence[NamedFile] = ()
    #: The user's functions that formulas in the study itself call: those of the parameters under
    #: `DATA`, and those of a method's tuning values under its name.
    called: Mapping[str, Collection[str]] = field(default_factory=dict)


def with_files(
    found: Dependencies,
    texts: Iterable[str],
    opened: Iterable[NamedFile] = (),
    written: Collection[str] = (),
) -> Dependencies:
    """Add the data files that `texts` name, and the files that were `opened` during loading.

    `written` holds the paths of files that the code is known to write. They are left out.
    """
    code = found.code
    sources = {name: code.place_of(name) for name in code.sources}
    starts = {"": Path(code.folder)} | {
        name.rpartition("/")[0]: path.parent for name, path in sources.items() if "/" in name
    }
    by_path: dict[Path, NamedFile] = {}
    for file in (*named_files(texts, starts), *opened):
        known = by_path.get(file.path, file)
        by_path[file.path] = replace(known, texts=known.texts | file.texts)
    files, places, prints = dict(code.files), dict(code.places), {}
    room, named = MOST_COPIED_BYTES, []
    for file in sorted(by_path.values(), key=lambda each: each.name):
        is_input = file.path not in sources.values() and str(file.path) not in written
        if not is_input or not (digest := file_digest(file.path)):
            continue
        named.append(file)
        prints[labels.of_file(file.name)] = digest
        if Path(file.name).anchor or ".." in PurePosixPath(file.name).parts:
            continue
        if file.path != Path(code.folder, file.name):
            places[file.name] = str(file.path)
        if (size := file.path.stat().st_size) <= room:
            files[file.name], room = content_of(file.path), room - size
        else:
            logging.getLogger("mcstudy").info(
                f"{file.name} is not copied into the run, since copies are limited to "
                f"{MOST_COPIED_BYTES >> 20} MB in all. It is watched where it lies, and every "
                "worker must find it there."
            )
    code = replace(
        code,
        files=tuple(sorted(files.items())),
        data=tuple(file.name for file in named),
        places=tuple(sorted(places.items())),
    )
    return replace(found, code=code, fingerprints=found.fingerprints | prints, files=named)


def with_formulas(found: Dependencies, given: Mapping[str, Collection[str]]) -> Dependencies:
    """`given` holds the strings that the study itself gives to `DATA` or to a method."""
    if found.functions:
        return found
    code = load(found.code)
    called = {
        key: sorted(
            name
            for text in texts
            for name, is_called in formulas.names_in(text)
            if is_called and code.defines(name)
        )
        for key, texts in given.items()
    }
    return replace(found, called=called)


def reached_in(
    kind: Kind, found: Dependencies, methods: Sequence[str], parameters: Collection[str]
) -> Reached:
    """The fingerprints behind the data, the truth and each of `methods`, which are functions."""
    assert kind.depends_on is not None
    needs = kind.depends_on(found.code, methods, parameters)
    # A formula among the parameters counts for every method. If it counted for the data, a new
    # cell with another formula would be refused.
    for method in methods:
        needs[method] += [*found.called.get(DATA, ()), *found.called.get(method, ())]
    return {
        key: {label: digest for name in names for label, digest in found.reached(name).items()}
        for key, names in needs.items()
    }


def readers_in(
    kind: Kind,
    found: Dependencies,
    methods: Sequence[str],
    parameters: Collection[str],
    given: Mapping[str, Collection[str]],
) -> dict[str, list[str]]:
    """For each data file, which of the data, the truth and the methods depend on it.

    `given` holds the strings that the study itself gives to `DATA` or to a method.
    """
    assert kind.depends_on is not None
    if not found.files:
        return {}
    texts = {key: set(each) for key, each in given.items()}
    for key, names in kind.depends_on(found.code, methods, parameters).items():
        for name in names:
            # The run keeps what `prepare` returns, so the files behind it count as data.
            texts.setdefault(DATA if name == "prepare" else key, set()).update(found.texts(name))
    # A file that no string names was opened during loading, and so may affect anything.
    return {
        file.name: [key for key in texts if file.texts & texts[key]] if file.texts else [DATA]
        for file in found.files
    }


def content_of(file: Path) -> bytes:
    try:
        return file.read_bytes()
    except OSError as error:
        raise DataError(f"{file}: {error.strerror}.") from None
