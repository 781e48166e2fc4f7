"""Fingerprints each function of a module together with everything that it reaches.

A definition, an import or a plain assignment belongs to the functions that use its name, directly
or through others. Every other top-level statement could affect anything, so it belongs to all of
them. In doubt, a function reaches more rather than less.
"""

import ast
import hashlib
from collections import defaultdict
from collections.abc import Iterator, Mapping
from pathlib import PurePosixPath
from types import ModuleType
from typing import Any

from orchestrator.study.fingerprints.values import contents_of

#: Code that uses one of these can look up any name.
_LOOKUPS = {
    "globals",
    "eval",
    "exec",
    "__import__",
    "import_module",
    "__globals__",
    "f_globals",
    "__subclasses__",
}
_DEFINITIONS = (ast.FunctionDef, ast.AsyncFunctionDef, ast.ClassDef)
#: In place of a name: all that a file defines.
_ALL = "*"

#: A file, and a top-level name in it.
Place = tuple[str, str]


class Reach:
    def __init__(
        self, trees: Mapping[str, ast.Module], namespaces: Mapping[str, Mapping[str, Any]]
    ) -> None:
        """Both are by file. A namespace holds what the file's names were bound to on loading."""
        self._trees, self._namespaces = trees, namespaces
        self._bindings: dict[Place, list[ast.stmt]] = defaultdict(list)
        self._loose: dict[str, list[ast.stmt]] = defaultdict(list)
        for file, tree in trees.items():
            for statement in (each for whole in tree.body for each in _one_name_each(whole)):
                if names := _bound(statement):
                    for name in names:
                        self._bindings[file, name].append(statement)
                else:
                    self._loose[file].append(statement)
            for statement in tree.body:
                for node in ast.walk(statement):
                    for name in node.names if isinstance(node, ast.Global) else ():
                        self._bindings[file, name].append(statement)
        # What a name holds may have been put there from elsewhere, as in a registry.
        self._values = {
            (file, name): contents_of(namespaces.get(file, {}).get(name), namespaces)
            for file, name in self._bindings
        }

    def fingerprints(self, file: str, name: str) -> dict[Place, str]:
        """A hash of each definition that a name reaches. The name "" has the loose statements."""
        found: dict[Place, str] = {}
        waiting = [(file, name), *((each, "") for each in self._loose)]
        seen: set[Place] = set()
        while waiting:
            if (place := waiting.pop()) in seen:
                continue
            seen.add(place)
            if place[1] == _ALL:
                waiting += [each for each in self._bindings if each[0] == place[0]]
                continue
            waiting += [(each, place[1]) for each in self._starred(place[0]) if place[1]]
            statements = self._bindings.get(place, []) if place[1] else self._loose[place[0]]
            if statements:
                value, held = self._values.get(place, (b"", []))
                text = "\n".join(map(ast.unparse, statements)).encode()
                found[place] = hashlib.sha256(text + value).hexdigest()[:16]
                waiting += [each for where in held for each in self._at(*where)]
                waiting += [used for each in statements for used in self._used(place[0], each)]
        return found

    def _at(self, file: str, where: str | int) -> list[Place]:
        """The place of a name, or those of the statement that holds a line."""
        if isinstance(where, str):
            return [(file, where)]
        body = self._trees[file].body
        statement = next((each for each in body if where <= (each.end_lineno or 0)), ast.Pass())
        return [(file, name) for name in _bound(statement)]

    def _used(self, file: str, statement: ast.stmt) -> Iterator[Place]:
        nodes = list(ast.walk(statement))
        if any(_looks_up_any_name(node) for node in nodes):
            yield from ((each, _ALL) for each in self._trees)
        attributes = {id(n.value): n.attr for n in nodes if isinstance(n, ast.Attribute)}
        for node in nodes:
            if isinstance(node, ast.Name):
                yield file, node.id
                if (file, node.id) not in self._bindings:
                    value = self._namespaces.get(file, {}).get(node.id)
                    yield from ((module, _ALL) for module in self._files_of_module(value))
                # Of a neighbour that is imported whole, `tools.shift` reaches `shift` alone.
                for binding in self._bindings.get((file, node.id), ()):
                    for module, is_plain in self._modules(file, binding):
                        yield module, attributes.get(id(node), _ALL) if is_plain else _ALL
            elif isinstance(node, ast.Import | ast.ImportFrom):
                if isinstance(node, ast.ImportFrom):
                    source = self._file_of(_source_of(file, node))
                    yield from (
                        (source, each.name) for each in node.names if source and each.name != "*"
                    )
                if node is not statement or not _bound(node):
                    yield from ((module, _ALL) for module, _ in self._modules(file, node))

    def _modules(self, file: str, statement: ast.AST) -> Iterator[tuple[str, bool]]:
        """The neighbours that an import gives as modules, and whether each has no submodules."""
        names: list[list[str]] = []
        if isinstance(statement, ast.Import):
            names = [each.name.split(".")[: None if each.asname else 1] for each in statement.names]
        elif isinstance(statement, ast.ImportFrom):
            source = _source_of(file, statement)
            names = [[*source, each.name] for each in statement.names]
            # A neighbour may pass on a module that it has imported itself.
            if (other := self._file_of(source)) and other != file:
                for each in statement.names:
                    value = self._namespaces.get(other, {}).get(each.name)
                    yield from ((module, False) for module in self._files_of_module(value))
        for parts in names:
            inside = [each for each in self._trees if each.startswith("/".join(parts) + "/")]
            yield from ((each, False) for each in inside)
            if not inside and (module := self._file_of(parts)):
                held = self._namespaces.get(module, {}).values()
                passed_on = [each for value in held for each in self._files_of_module(value)]
                yield from ((each, False) for each in passed_on)
                yield module, True

    def _files_of_module(self, value: Any) -> list[str]:
        if not isinstance(value, ModuleType):
            return []
        stem = value.__name__.replace(".", "/")
        return [each for each in self._trees if each.startswith((f"{stem}.py", f"{stem}/"))]

    def _starred(self, file: str) -> Iterator[str]:
        for statement in self._trees[file].body:
            if isinstance(statement, ast.ImportFrom) and statement.names[0].name == "*":
                yield from filter(None, [self._file_of(_source_of(file, statement))])

    def _file_of(self, parts: list[str]) -> str | None:
        stem = "/".join(parts)
        return next((f for f in (f"{stem}/__init__.py", f"{stem}.py") if f in self._trees), None)


def _one_name_each(statement: ast.stmt) -> list[ast.stmt]:
    """Splits an import, so that a new name in it changes nothing for those that were there."""
    if isinstance(statement, ast.Import):
        return [ast.Import([each]) for each in statement.names]
    if isinstance(statement, ast.ImportFrom):
        return [ast.ImportFrom(statement.module, [n], statement.level) for n in statement.names]
    return [statement]


def _bound(statement: ast.AST) -> list[str]:
    """The names of a statement that does nothing but define them."""
    if isinstance(statement, _DEFINITIONS):
        return [statement.name]
    if isinstance(statement, ast.Import | ast.ImportFrom):
        name = statement.names[0].asname or statement.names[0].name.partition(".")[0]
        return [] if name == "*" or getattr(statement, "module", "") == "__future__" else [name]
    if isinstance(statement, ast.Assign | ast.AnnAssign):
        targets = statement.targets if isinstance(statement, ast.Assign) else [statement.target]
        nodes = [node for target in targets for node in ast.walk(target)]
        changes_another = any(isinstance(node, ast.Attribute | ast.Subscript) for node in nodes)
        binds_inside = any(isinstance(node, ast.NamedExpr) for node in ast.walk(statement))
        names = [node.id for node in nodes if isinstance(node, ast.Name)]
        # `_ = call()` is there for what the call does.
        return [] if changes_another or binds_inside or names == ["_"] else names
    return []


def _source_of(file: str, statement: ast.ImportFrom) -> list[str]:
    package = PurePosixPath(file).parts[: -statement.level] if statement.level else ()
    return [*package, *(statement.module.split(".") if statement.module else ())]


def _looks_up_any_name(node: ast.AST) -> bool:
    if isinstance(node, ast.Name):
        return node.id in _LOOKUPS
    if isinstance(node, ast.Attribute):
        # `model.eval()` is a method of something else.
        return node.attr in _LOOKUPS - {"eval", "exec"} or ast.unparse(node) == "sys.modules"
    if isinstance(node, ast.ImportFrom):
        return node.module == "sys" and any(each.name == "modules" for each in node.names)
    return isinstance(node, ast.Call) and ast.unparse(node) in ("vars()", "locals()")
