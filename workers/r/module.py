"""A user's R file once R has run it: what it defines, and calls to its functions."""

import hashlib
import re
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from estimators.errors import InputError
from workers.r.process import PACKAGE, Crash, Reply, RProcess, missing_package

#: The key of the top-level statements that define no name.
LOOSE = ""
_NAME = re.compile(r"%[^%\s]*%|[^\W\d][\w.]*|\.[\w.]+|(?<=`)[^`\n]+(?=`)")
_STRING = re.compile(r'"((?:[^"\\]|\\.)*)"')
_PACKAGE = re.compile(r"([A-Za-z][\w.]*):::?")
#: These statements only load code, whose definitions are fingerprinted one by one.
_LOADS = re.compile(r"(suppress\w+\()*(library|require|source)\(")
#: Code that uses one of these can look up any name.
_LOOKUPS = re.compile(r"\b(m?get0?|parse|str2lang|globalenv)\(|\.GlobalEnv|\(paste0?\(.*\), list\(")


@dataclass(frozen=True)
class Definition:
    #: The code as R prints it, so without comments, and any short texts among its data.
    text: str
    fingerprint: str
    #: For a function: whether each argument has a default, by name. None for other values.
    arguments: dict[str, bool] | None = None
    #: Whether its name begins with that of a generic function which R knew on loading.
    is_method: bool = False
    #: Whether it is a function of R or of a package, as after `spread <- mad`.
    is_library: bool = False

    @cached_property
    def names(self) -> set[str]:
        return set(_NAME.findall(self.text))

    @cached_property
    def strings(self) -> set[str]:
        return set(_STRING.findall(self.text))


class RModule:
    def __init__(
        self,
        file: Path,
        folder: Path,
        unobserved: Callable[[], AbstractContextManager[None]] = nullcontext,
    ) -> None:
        """R runs in `folder`. It is started inside `unobserved`, since R itself is no input."""
        self.file, self._folder, self._unobserved = file, folder, unobserved
        #: The files that R read while it loaded the module, the module among them.
        self.opened = [Path(path) for path in self._start().opened]
        described = self._process.ask("describe").value
        names = described.attributes.get("names", ())
        self.definitions = dict(zip(names, map(_definition, described.values), strict=True))
        scripts = [path for path in self.opened if path.suffix.lower() == ".r" or path == file]
        lists = (self._process.ask("statements", str(path)).value for path in scripts)
        statements = [each.values[0] for found in lists if found for each in found.values]
        #: The strings in every top-level statement that defines no name.
        self.loose_strings = set(_STRING.findall("\n".join(statements)))
        text = "\n".join(each for each in statements if not _LOADS.match(each))
        self.definitions[LOOSE] = Definition(text, _digest([text.encode()]))
        self.functions = {k: v for k, v in self.definitions.items() if v.arguments is not None}
        self.versions = self._process.versions(sorted(self._packages(self.definitions)))

    def ask(self, *request: Any) -> Reply:
        """Starts R again first, if it has died."""
        if not self._process.is_usable:
            self._start()
        return self._process.ask(*request)

    def close(self) -> None:
        self._process.close()

    def reached(self, function: str) -> dict[str, Definition]:
        """The definitions that a function may use. Any mention of a name counts, also in a text."""
        found: dict[str, Definition] = {}
        waiting = [function, LOOSE]
        dotted = {name: each for name, each in self.functions.items() if "." in name[1:]}
        while waiting:
            if (name := waiting.pop()) in self.definitions and name not in found:
                found[name] = each = self.definitions[name]
                waiting += self.definitions if _LOOKUPS.search(each.text) else each.names
                waiting += [k for k, v in dotted.items() if _may_dispatch(each, k, v.is_method)]
        return {name: each for name, each in found.items() if each.text or name != LOOSE}

    def check_packages(self, function: str) -> None:
        reached = self.reached(function)
        if not any("requireNamespace" in each.names for each in reached.values()):
            for name in sorted(self._packages(reached)):
                if self.versions.get(PACKAGE + name, "base") is None:
                    raise InputError(f"{self.place_of(function)}: {missing_package(name)}")

    def place_of(self, function: str) -> str:
        """Such as "rivals.R: line 7: mixed", for messages."""
        start = re.compile(rf"\s*`?{re.escape(function)}`?\s*(<-|=)")
        for path in (self.file, *(each for each in self.opened if each.suffix.lower() == ".r")):
            lines = path.read_text("utf-8", "replace").splitlines() if path.is_file() else ()
            for number, line in enumerate(lines, start=1):
                if start.match(line):
                    return f"{path.name}: line {number}: {function}"
        return f"{self.file.name}: {function}"

    def _packages(self, names: Iterable[str]) -> set[str]:
        texts = (_STRING.sub("", self.definitions[name].text) for name in names)
        return {package for text in texts for package in _PACKAGE.findall(text)}

    def _start(self) -> Reply:
        with self._unobserved():
            self._process = RProcess(self._folder)
        try:
            reply = self._process.ask("load", str(self.file))
        except Crash as crash:
            raise InputError(f"{self.file.name}: on loading, {crash}. It needs R 4.0.") from None
        if reply.error:
            self.close()
            raise InputError(self._in_words(reply))
        return reply

    def _in_words(self, reply: Reply) -> str:
        assert reply.error is not None
        if reply.missing_package:
            return f"{self.file.name}: {missing_package(reply.missing_package)}"
        # R starts a syntax error with the file, the line and the column.
        if place := re.match(r"(.*?):(\d+):\d+: (.*)", reply.error[0], re.S):
            return f"{Path(place[1]).name}: line {place[2]}: syntax error: {place[3]}"
        causes = [text for kind, text in reply.conditions[-1:] if kind == "warning"]
        problem = " ".join([reply.error[0].strip().rstrip(".") + ".", *causes])
        return f"{self.file.name}: {problem}\nThe code cannot be loaded until this is mended."


def _may_dispatch(code: Definition, name: str, is_method: bool) -> bool:
    """R calls a method such as `coef.mine` without naming it, given its generic or its class.

    Most names with a dot are not methods: `post.only` has nothing to do with a column `post`.
    """
    parts = name.split(".")
    for at in range(1, len(parts)):
        generic, class_name = ".".join(parts[:at]), ".".join(parts[at:])
        # A generic may come from a package that is loaded later.
        is_called = f"{generic}(" in code.text or f"::{generic}" in code.text
        if class_name in code.strings or (generic in code.names and (is_method or is_called)):
            return True
    return False


def _definition(described: Any) -> Definition:
    contents, is_function, names, has_default, is_method, is_library = described.values
    pieces = [
        # The address of compiled code differs at each loading.
        each if isinstance(each, bytes) else re.sub(r"<pointer: \w+>", "", "\n".join(each.values))
        for each in (contents.values if contents else ())
    ]
    arguments = dict(zip(names.values, map(bool, has_default.values), strict=True))
    return Definition(
        "\n".join(each for each in pieces if isinstance(each, str)),
        _digest(each.encode() if isinstance(each, str) else each for each in pieces),
        arguments if is_function.values[0] else None,
        bool(is_method.values[0]),
        bool(is_library.values[0]),
    )


def _digest(pieces: Iterable[bytes]) -> str:
    return hashlib.sha256(b"\0".join(pieces)).hexdigest()[:16]
