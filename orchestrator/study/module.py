"""Gathers a user's module with its neighbours and data, and fingerprints what they do."""

import ast
import hashlib
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

from estimators.errors import InputError, suggestion
from workers.kind import DataError
from workers.user_code import UserCode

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
    if not path.is_file():
        others = [each.name for each in path.parent.glob("*.py")]
        raise InputError(
            f"module = {path.name!r}: there is no such file in {path.parent}. "
            + (suggestion(path.name, others) or "Paths start from the study file's folder.")
        )
    folder, texts = path.parent, set(texts)
    files: dict[str, bytes] = {}
    prints: dict[str, str] = {}
    waiting = [path]
    while waiting:
        file = waiting.pop()
        if (name := file.relative_to(folder).as_posix()) not in files:
            files[name] = _content(file)
            tree = _meaning(files[name], name)
            # Renaming the module changes nothing that it computes.
            prints |= _fingerprints(tree, "the module" if file == path else name)
            waiting += _imported(tree, file, folder)
            constants = (node.value for node in ast.walk(tree) if isinstance(node, ast.Constant))
            texts |= {value for value in constants if isinstance(value, str)}
    for file in _data_files(texts, folder):
        name = file.relative_to(folder).as_posix()
        files[name] = _content(file)
        prints[f"the file {name}"] = hashlib.sha256(files[name]).hexdigest()[:16]
    return UserCode(path.name, tuple(sorted(files.items())), str(folder)), prints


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
                    if candidate.is_file():
                        yield candidate


def _data_files(texts: set[str], folder: Path) -> Iterator[Path]:
    for text in sorted(texts):
        path = Path(text)
        if path.suffix.lower() in _DATA_SUFFIXES and not path.anchor and ".." not in path.parts:
            with suppress(OSError, ValueError):
                if (folder / path).is_file():
                    yield folder / path
