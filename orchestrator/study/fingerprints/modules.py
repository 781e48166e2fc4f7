"""Gathers a study's module together with all the user's other modules that it loads or imports."""

import os
import secrets
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path

from estimators.errors import InputError, suggestion
from orchestrator.study.fingerprints import labels
from orchestrator.study.fingerprints.call_graph import CallGraph
from orchestrator.study.fingerprints.dependencies import Dependencies, content_of, with_files
from orchestrator.study.fingerprints.named_files import NamedFile, strings_in, written_in
from orchestrator.study.fingerprints.syntax import fingerprints_of, imports_in, parsed
from orchestrator.study.paths import is_file, names_beside
from workers.user_code import Loaded, UserCode, load
from workers.user_code.ownership import is_users_module


def gather_module(path: Path, texts: Iterable[str]) -> Dependencies:
    """`texts` are the study's own strings, which may name files."""
    if not is_file(path):
        others = names_beside(path, ".py")
        raise InputError(
            f"module = {path.name!r}: there is no such file in {path.parent}. "
            + (suggestion(path.name, others) or "Paths start from the study file's folder.")
        )
    path, texts = Path(os.path.abspath(path)), set(texts)  # noqa: PTH100
    empty = UserCode(path.name, (), str(path.parent), token=secrets.token_hex(8))
    # The modules beside the study are enough to load it. Loading then shows where its other
    # modules are, even if the code changes `sys.path`, and which files it opens.
    first = _described(_with_modules(empty, {path.name: path}, None), texts)
    loaded = load(first.code)
    observer = loaded.observer
    places = {name: first.code.place_of(name) for name in first.code.sources}
    places |= {name: Path(file) for file, name in observer.module_names.items()}
    with loaded.active():
        code = _with_modules(empty, places, loaded)
    opened = [
        NamedFile(loaded.copy_name_of(file) or loaded.key_of(file), Path(file), frozenset())
        for file, _ in observer.reads
        if file not in observer.written and not observer.files[file].is_new
    ]
    # A top-level name may hold a path that no single string in the code shows.
    values = {
        os.fspath(value)
        for namespace in _namespaces(loaded, code).values()
        for name, value in namespace.items()
        if isinstance(value, str | Path) and not name.startswith("__")
    }
    return with_call_graph(_described(code, texts | values, opened, observer.written))


def with_call_graph(found: Dependencies) -> Dependencies:
    """Call this as soon as the code is loaded, before any call can change a constant."""
    code = found.code
    trees = {name: parsed(source, name) for name, source in code.sources.items()}
    graph = CallGraph(trees, _namespaces(load(code), code))

    @cache
    def reached(function: str) -> dict[str, str]:
        return {
            labels.of_definition(name, labels.MAIN if file == code.main else file): digest
            for (file, name), digest in graph.fingerprints(code.main, function).items()
        }

    def texts(function: str) -> set[str]:
        places = graph.reached(code.main, function)
        values = (graph.value_at(place) for place in places)
        paths = {os.fspath(value) for value in values if isinstance(value, str | Path)}
        return paths | strings_in(each for statements in places.values() for each in statements)

    return replace(found, reached=reached, texts=texts)


def _described(
    code: UserCode, texts: set[str], opened: Sequence[NamedFile] = (), written: Collection[str] = ()
) -> Dependencies:
    """With the code's fingerprints, imports and data files. The code is not loaded."""
    trees = {name: parsed(source, name) for name, source in code.sources.items()}
    imports = {parts[0] for name, tree in trees.items() for parts in imports_in(tree, name)}
    outputs = {text for tree in trees.values() for text in written_in(tree)}
    found = Dependencies(code, fingerprints_of(code), lambda _: {}, lambda _: (), imports)
    return with_files(found, (texts | strings_in(trees.values())) - outputs, opened, written)


def _with_modules(code: UserCode, first: Mapping[str, Path], loaded: Loaded | None) -> UserCode:
    """With the `first` modules, and all the user's modules that they import, directly or not.

    Without `loaded`, only the study's folder is searched.
    """
    folder, waiting = Path(code.folder), list(first.items())
    files: dict[str, bytes] = {}
    places: dict[str, str] = {}
    searched: set[tuple[str, ...]] = set()
    while waiting:
        name, path = waiting.pop()
        if name in files:
            continue
        files[name] = content_of(path)
        places |= {name: str(path)} if path != folder / name else {}
        for parts in {*map(tuple, imports_in(parsed(files[name], name), name))} - searched:
            searched.add(parts)
            beside = list(_modules_beside(parts, folder))
            waiting += beside or (_modules_elsewhere(parts, loaded) if loaded else ())
    return replace(code, files=tuple(sorted(files.items())), places=tuple(sorted(places.items())))


def _modules_beside(parts: Sequence[str], folder: Path) -> Iterator[tuple[str, Path]]:
    for length in range(1, len(parts) + 1):
        stem = "/".join(parts[:length])
        names = (f"{stem}/__init__.py", f"{stem}.py")
        yield from ((name, folder / name) for name in names if is_file(folder / name))


def _modules_elsewhere(parts: Sequence[str], loaded: Loaded) -> Iterator[tuple[str, Path]]:
    """The user's files that importing a dotted name would load. Nothing is imported."""
    folders = None
    for length in range(1, len(parts) + 1):
        name = ".".join(parts[:length])
        try:
            spec = loaded.find_elsewhere(name, folders)
        except (ImportError, KeyError):  # A folder inside a package that is not loaded.
            return
        if spec is None:
            return
        if spec.origin:
            path = Path(os.path.abspath(spec.origin))  # noqa: PTH100
            if not (is_users_module(name, str(path)) and path.suffix == ".py" and is_file(path)):
                return
            yield (
                name.replace(".", "/") + ("/__init__.py" if path.stem == "__init__" else ".py"),
                path,
            )
        if not (folders := list(spec.submodule_search_locations or ())):
            return


def _namespaces(loaded: Loaded, code: UserCode) -> dict[str, Mapping[str, object]]:
    """The values of the names in each module that has been loaded, by the module's file."""
    namespaces, sources = {code.main: loaded.namespace}, code.sources
    for module in loaded.modules:
        stem = module.__name__.replace(".", "/")
        files = (f"{stem}.py", f"{stem}/__init__.py")
        namespaces |= {file: vars(module) for file in files if file in sources}
    return namespaces
