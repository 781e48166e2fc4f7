"""Reads a user's source file as a syntax tree, and hashes each of its definitions."""

import ast
import hashlib
from collections.abc import Iterator
from functools import lru_cache
from pathlib import PurePosixPath

from orchestrator.study.fingerprints import labels
from workers.kind import DataError
from workers.user_code import UserCode

DEFINITIONS = (ast.FunctionDef, ast.AsyncFunctionDef, ast.ClassDef)


@lru_cache(maxsize=1024)
def parsed(source: bytes, name: str) -> ast.Module:
    """The syntax tree, without docstrings and without the code that runs only in a script."""
    try:
        tree = ast.parse(source, name)
    except SyntaxError as error:
        place = f"{name}: line {error.lineno or 1}"
        advice = (error.text or "").strip() or "Save the file as UTF-8."
        raise DataError(f"{place}: SyntaxError: {error.msg}\n    {advice}") from None
    except ValueError:
        raise DataError(f"{name} is not UTF-8 text. Save the file as UTF-8.") from None
    for node in ast.walk(tree):
        if isinstance(node, (ast.Module, *DEFINITIONS)) and ast.get_docstring(node) is not None:
            node.body = node.body[1:]
    tree.body = [
        node
        for node in tree.body
        if not isinstance(node, ast.If)
        or node.orelse
        or ast.unparse(node.test) != "__name__ == '__main__'"
    ]
    return tree


def fingerprints_of(code: UserCode) -> dict[str, str]:
    """A hash of each definition in the code's modules."""
    found: dict[str, str] = {}
    for name, source in code.sources.items():
        # The study's module is not named, since renaming it changes nothing that it computes.
        found |= fingerprints_in(parsed(source, name), labels.MAIN if name == code.main else name)
    return found


def fingerprints_in(tree: ast.Module, file: str) -> dict[str, str]:
    texts: dict[str, str] = {}
    for node in tree.body:
        label = labels.of_definition(node.name if isinstance(node, DEFINITIONS) else "", file)
        texts[label] = f"{texts.get(label, '')}{ast.unparse(node)}\n"
    return {label: hashlib.sha256(text.encode()).hexdigest()[:16] for label, text in texts.items()}


def imports_in(tree: ast.Module, file: str) -> Iterator[list[str]]:
    """The parts of each dotted name that a file imports, also inside its functions."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from ([*source_of(file, node), alias.name] for alias in node.names)


def source_of(file: str, statement: ast.ImportFrom) -> list[str]:
    """The parts of the full name of the module that stands after `from`."""
    package = PurePosixPath(file).parts[: -statement.level] if statement.level else ()
    return [*package, *(statement.module.split(".") if statement.module else ())]
