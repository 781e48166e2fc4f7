"""Gathers a user's module with its neighbours and data, and fingerprints what they do."""

import ast
import hashlib
import os
import re
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from functools import lru_cache
from pathlib import Path

from estimators.errors import InputError, suggestion
from orchestrator.study.fingerprints.call_graph import Reach
from orchestrator.study.paths import is_file, names_beside
from workers.kind import DataError
from workers.user_code import PICKLED, Loaded, UserCode, is_users_file, load

#: Starts the label of a data file's fingerprint.
FILE = "the file "
_MAIN = "the module"
_DATA_SUFFIXES = {
    *(".csv", ".tsv", ".txt", ".dat", ".json", ".toml", ".yaml", ".xlsx", ".gz"),
    *(".npy", ".npz", ".parquet", ".pkl", ".pickle", ".stan"),
}
_MOST_DATA_BYTES = 256 << 20
_DEFINITIONS = (ast.FunctionDef, ast.AsyncFunctionDef, ast.ClassDef)


def gather_module(path: Path, texts: Iterable[str]) -> tuple[UserCode, dict[str, str]]:
    """The code, and a hash for each thing in it that could change a result.

    A data file beside the module comes too if a string in the code, or one of `texts`, names it.
    """
    if not is_file(path):
        others = names_beside(path, ".py")
        raise InputError(
            f"module = {path.name!r}: there is no such file in {path.parent}. "
            + (suggestion(path.name, others) or "Paths start from the study file's folder.")
        )
    folder, texts = path.parent, set(texts)
    files: dict[str, bytes] = {}
    prints: dict[str, str] = {}
    imports: set[str] = set()
    waiting = [path]
    while waiting:
        file = waiting.pop()
        if (name := file.relative_to(folder).as_posix()) not in files:
            files[name] = _content(file)
            tree = _meaning(files[name], name)
            # Renaming the module changes nothing that it computes.
            prints |= _fingerprints(tree, _MAIN if file == path else name)
            waiting += _imported(tree, file, folder)
            texts |= _texts_read(tree)
            imports |= _imports(tree)
    for text, file in _data_files(texts, folder).items():
        if not Path(text).anchor and ".." not in Path(text).parts:
            files[text] = _content(file)
        with suppress(OSError), file.open("rb") as opened:
            prints[f"{FILE}{text}"] = hashlib.file_digest(opened, "sha256").hexdigest()[:16]
    code = UserCode(path.name, tuple(sorted(files.items())), str(folder))
    _reach(load(code), code)
    # Code that the module reaches by changing `sys.path` is watched, though it does not travel.
    for name in sorted(imports - {Path(file).parts[0].removesuffix(".py") for file in files}):
        source = getattr(sys.modules.get(name), "__file__", None) or ""
        if is_users_file(source) and source.endswith(".py") and name != "orchestrator":
            prints |= _fingerprints(_meaning(_content(folder / source), name), name)
    return code, prints


def reached_by(code: UserCode, name: str) -> dict[str, str]:
    """A hash of each thing that a function of the module reaches, by the words that name it."""
    found = _reach(load(code), code).fingerprints(code.main, name)
    return {
        f"{what or 'the code outside functions'} in {_MAIN if file == code.main else file}": digest
        for (file, what), digest in found.items()
    }


def is_as_recorded(code: UserCode, prints: Mapping[str, str]) -> bool:
    """Whether a run's copy of a module still has the fingerprints that the run recorded."""
    if code.main == PICKLED:
        return True
    found: dict[str, str] = {}
    for name, text in code.files:
        if (label := f"{FILE}{name}") in prints:
            if prints[label] != hashlib.sha256(text).hexdigest()[:16]:
                return False
        elif name.endswith(".py") or name == code.main:
            try:
                found |= _fingerprints(_meaning(text, name), _MAIN if name == code.main else name)
            except DataError:
                return False
    return found == {
        k: v for k, v in prints.items() if k.endswith((_MAIN, ".py")) and not k.startswith(FILE)
    }


def outside_folder(prints: Mapping[str, str]) -> dict[str, str]:
    """Those of a module's fingerprints that are of code which it finds by changing `sys.path`."""
    return {
        k: v for k, v in prints.items() if not (k.startswith(FILE) or k.endswith((_MAIN, ".py")))
    }


@lru_cache(maxsize=2)
def _reach(loaded: Loaded, code: UserCode) -> Reach:
    """Made as soon as the code is loaded, before any call can change a constant."""
    trees = {
        name: _meaning(text, name)
        for name, text in code.files
        if name.endswith(".py") or name == code.main
    }
    namespaces = {code.main: loaded.namespace}
    for module in loaded.modules:
        stem = module.__name__.replace(".", "/")
        namespaces |= {
            file: vars(module) for file in (f"{stem}.py", f"{stem}/__init__.py") if file in trees
        }
    return Reach(trees, namespaces)


def _content(file: Path) -> bytes:
    try:
        if file.stat().st_size > _MOST_DATA_BYTES:
            raise DataError(
                f"{file.name} is over 256 MB, too large to copy into the run. "
                "Put it on a disk that every worker sees, and name it by its full path."
            )
        return file.read_bytes()
    except OSError as error:
        raise DataError(f"{file}: {error.strerror}.") from None


def _meaning(source: bytes, name: str) -> ast.Module:
    """The syntax tree, without docstrings and what only runs when the file is a script."""
    try:
        tree = ast.parse(source, name)
    except SyntaxError as error:
        place = f"{name}: line {error.lineno or 1}"
        advice = (error.text or "").strip() or "Save the file as UTF-8."
        raise DataError(f"{place}: SyntaxError: {error.msg}\n    {advice}") from None
    except ValueError:
        raise DataError(f"{name} is not UTF-8 text. Save the file as UTF-8.") from None
    for node in ast.walk(tree):
        if isinstance(node, (ast.Module, *_DEFINITIONS)) and ast.get_docstring(node) is not None:
            node.body = node.body[1:]
    tree.body = [
        node
        for node in tree.body
        if not isinstance(node, ast.If)
        or node.orelse
        or ast.unparse(node.test) != "__name__ == '__main__'"
    ]
    return tree


def _fingerprints(tree: ast.Module, file: str) -> dict[str, str]:
    texts: dict[str, str] = {}
    for node in tree.body:
        what = node.name if isinstance(node, _DEFINITIONS) else "the code outside functions"
        label = f"{what} in {file}"
        texts[label] = f"{texts.get(label, '')}{ast.unparse(node)}\n"
    return {label: hashlib.sha256(text.encode()).hexdigest()[:16] for label, text in texts.items()}


def _imported(tree: ast.Module, file: Path, folder: Path) -> Iterator[Path]:
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            names = [alias.name.split(".") for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            package = file.relative_to(folder).parts[: -node.level] if node.level else ()
            start = [*package, *(node.module.split(".") if node.module else ())]
            names = [[*start, alias.name] for alias in node.names]
        else:
            continue
        for parts in names:
            for length in range(1, len(parts) + 1):
                stem = folder.joinpath(*parts[:length])
                for candidate in (stem / "__init__.py", stem.with_name(f"{stem.name}.py")):
                    if is_file(candidate):
                        yield candidate


def _imports(tree: ast.Module) -> set[str]:
    names = set()
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            names |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
            names.add(node.module)
    return {name.partition(".")[0] for name in names}


def _texts_read(tree: ast.Module) -> set[str]:
    """The strings in the code, but for those that name a file it writes, such as a log."""

    def strings(*nodes: ast.AST) -> set[str]:
        found = (each for node in nodes for each in ast.walk(node))
        return {e.value for e in found if isinstance(e, ast.Constant) and isinstance(e.value, str)}

    written: set[str] = set()
    for call in (node for node in ast.walk(tree) if isinstance(node, ast.Call)):
        name = ast.unparse(call.func).rpartition(".")[2]
        if name == "open" and any(re.fullmatch(r"[wax][bt+]*", s) for s in strings(call)):
            written |= strings(call)
        elif name.startswith(("save", "write_", "to_csv", "to_parquet")):
            written |= strings(*call.args[:1])
    return strings(tree) - written


def _data_files(texts: set[str], folder: Path) -> dict[str, Path]:
    """Files that one string names, or two together, as in `Path("data") / "x.csv"`."""
    texts = {text for text in texts if 0 < len(text) < 250 and text.isprintable()}
    names = [Path(text) for text in texts if Path(text).suffix.lower() in _DATA_SUFFIXES]
    folders = [Path(text) for text in {".", *texts} if names and os.path.isdir(folder / text)]  # noqa: PTH112
    paths = sorted({inside / name for inside in folders for name in names})
    return {path.as_posix(): folder / path for path in paths if is_file(folder / path)}
