"""Finds the files that strings in a user's code name.

Native code and other processes open files without Python seeing it. So any existing file that a
string names is taken to be an input, whatever its suffix.
"""

import ast
import glob
import os
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

from orchestrator.study.paths import is_file
from workers.user_code.ownership import is_users_data

_LONGEST_NAME = 1000
#: A pattern needs a fixed part in its folder or stem. `*.csv` would match the user's outputs too.
_PATTERN = re.compile(r"(?=.*\*)[^\n\[?]*[^\W_][^\n\[?]*\.[A-Za-z]\w*")


@dataclass(frozen=True)
class NamedFile:
    #: See `UserCode.files`. A name that starts at the root or goes up a folder cannot travel.
    name: str
    path: Path
    #: The strings that name the file.
    texts: frozenset[str]


def strings_in(nodes: Iterable[ast.AST]) -> set[str]:
    """The strings in some code, and the paths that are joined from them.

    An f-string gives a pattern, with `*` in the place of each value.
    """
    found = set()
    for node in (each for whole in nodes for each in ast.walk(whole)):
        if isinstance(node, ast.Call) and ast.unparse(node.func).endswith(("path.join", "Path")):
            found.add(_joined(node.args))
        else:
            found.add(_text_of(node))
    return found - {""}


def written_in(tree: ast.Module) -> set[str]:
    """The strings that plainly name a file which the code writes, such as a log.

    The observer finds the other written files. These ones need not even be copied.
    """
    written: set[str] = set()
    for call in (node for node in ast.walk(tree) if isinstance(node, ast.Call)):
        name = ast.unparse(call.func).rpartition(".")[2]
        if name == "open" and any(re.fullmatch(r"[wax][bt+]*", s) for s in strings_in([call])):
            written |= strings_in([call])
        elif name.startswith(("save", "write_", "to_csv", "to_parquet")):
            written |= strings_in(call.args[:1])
    return written


def named_files(texts: Iterable[str], starts: Mapping[str, Path]) -> list[NamedFile]:
    """The files that one string names, or two strings together, as a folder and a file in it.

    `starts` holds the folders from which a relative path may start, by their names in the copy of
    the code. The study's folder comes first, under the name "".
    """
    texts = sorted(text for text in texts if 0 < len(text) < _LONGEST_NAME and text.isprintable())
    # If two strings name one file, the first is kept. Put relative paths first, because only a file
    # with a relative path is copied to the workers.
    texts.sort(key=os.path.isabs)
    found: dict[str, NamedFile] = {}
    for prefix, start in starts.items():
        for text, relative in _existing(texts, start):
            path = os.path.abspath(start / relative)  # noqa: PTH100
            if is_users_data(path, str(starts[""])):
                name = PurePosixPath(prefix, Path(relative).as_posix()).as_posix()
                known = found.get(path, NamedFile(name, Path(path), frozenset()))
                found[path] = NamedFile(known.name, known.path, known.texts | {text})
    return list(found.values())


def _existing(texts: list[str], start: Path) -> Iterator[tuple[str, str]]:
    """Each string that names a file, with the file's path from `start`."""
    paths = {text: os.path.expanduser(text) for text in texts}  # noqa: PTH111
    folders = [path for path in paths.values() if os.path.isdir(start / path)]  # noqa: PTH112
    for folder in ("", *folders):
        for text, path in paths.items():
            if not folder or PurePosixPath(text).suffix:
                joined = os.path.join(folder, path)  # noqa: PTH118
                is_pattern = _PATTERN.fullmatch(text)
                matches = glob.glob(joined, root_dir=start) if is_pattern else [joined]  # noqa: PTH207
                yield from ((text, each) for each in sorted(matches) if is_file(start / each))


def _text_of(node: ast.AST) -> str:
    """The text of a string, or of the strings at the end of a path such as `here / "a" / "b"`."""
    if isinstance(node, ast.Constant) and isinstance(node.value, str):
        return node.value
    if isinstance(node, ast.JoinedStr):
        return "".join(_text_of(each) or "*" for each in node.values).removeprefix("*/")
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Div) and _text_of(node.right):
        return _joined([node.left, node.right])
    return ""


def _joined(nodes: list[ast.expr]) -> str:
    return "/".join(filter(None, map(_text_of, nodes)))
