"""Fingerprints each function of a module together with everything that it reaches.

A definition, an import or a plain assignment belongs to the functions that use its name, directly
or through others. Every other top-level statement could affect anything, so it belongs to all of
them. Where it is not certain that a function reaches something, we assume that it does.
"""

import ast
import hashlib
from collections import defaultdict
from collections.abc import Iterator, Mapping
from types import ModuleType
from typing import Any

from orchestrator.study.fingerprints import formulas
from orchestrator.study.fingerprints.syntax import DEFINITIONS, imports_in, source_of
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
#: In place of a name: all that a file defines.
_ALL = "*"

#: A file, and a top-level name in it.
Place = tuple[str, str]


class CallGraph:
    def __init__(
        self, trees: Mapping[str, ast.Module], namespaces: Mapping[str, Mapping[str, Any]]
    ) -> None:
        """The keys of both are files. A namespace holds the values of a loaded file's names."""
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
        # Other code may have changed a name's value, as when a decorator fills a registry.
        self._values = {
            (file, name): contents_of(namespaces.get(file, {}).get(name), namespaces)
            for file, name in self._bindings
        }

    def fingerprints(self, file: str, name: str) -> dict[Place, str]:
        """A hash of each definition that a name reaches.

        The statements of a file that define no name are hashed together, under the name "".
        """
        found = {}
        for place, statements in self.reached(file, name).items():
            text = "\n".join(map(ast.unparse, statements)).encode()
            value = self._values[place][0] if place in self._values else b""
            found[place] = hashlib.sha256(text + value).hexdigest()[:16]
        return found

    def value_at(self, place: Place) -> Any:
        return self._namespaces.get(place[0], {}).get(place[1])

    def reached(self, file: str, name: str) -> dict[Place, list[ast.stmt]]:
        """The statements of each definition that a name reaches."""
        found = {}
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
                found[place] = statements
                held = self._values[place][1] if place in self._values else []
                waiting += [each for where in held for each in self._at(*where)]
                waiting += [used for each in statements for used in self._used(place[0], each)]
        return found

    def _at(self, file: str, where: str | int) -> list[Place]:
        """The place of a name, or the places that the statement at a line number defines."""
        if isinstance(where, str):
            return [(file, where)]
        body = self._trees[file].body
        statement = next((each for each in body if where <= (each.end_lineno or 0)), ast.Pass())
        return [(file, name) for name in _bound(statement)]

    def _used(self, file: str, statement: ast.stmt) -> Iterator[Place]:
        nodes = list(ast.walk(statement))
        if any(_looks_up_any_name(node) for node in nodes):
            yield from ((each, _ALL) for each in self._trees)
        nodes += [node for each in self._in_formulas(file, nodes) for node in ast.walk(each)]
        attribute_of = {id(n.value): n for n in nodes if isinstance(n, ast.Attribute)}
        for node in nodes:
            if isinstance(node, ast.Name):
                yield file, node.id
                if file in self._namespaces:
                    yield from self._followed(self.value_at((file, node.id)), node, attribute_of)
                else:
                    # The file is imported only inside a function, so its values are not known.
                    for binding in self._bindings.get((file, node.id), ()):
                        yield from ((module, _ALL) for module in self._modules(file, binding))
            elif isinstance(node, ast.Import | ast.ImportFrom):
                if isinstance(node, ast.ImportFrom):
                    source = self._file_of(source_of(file, node))
                    yield from (
                        (source, each.name) for each in node.names if source and each.name != "*"
                    )
                if node is not statement or not _bound(node):
                    yield from ((module, _ALL) for module in self._modules(file, node))

    def _in_formulas(self, file: str, nodes: list[ast.AST]) -> Iterator[ast.expr]:
        """The top-level names that a statement's strings may use. Error messages are left out."""
        raising = (node for node in nodes if isinstance(node, ast.Raise | ast.Assert))
        messages = {id(each) for node in raising for each in ast.walk(node)}
        values = [n.value for n in nodes if isinstance(n, ast.Constant) and id(n) not in messages]
        for text in (value for value in values if isinstance(value, str)):
            for name, is_called in formulas.names_in(text):
                first, *attributes = name.split(".")
                # A column or a local variable often has the name of a method.
                if is_called or attributes or not callable(self.value_at((file, first))):
                    node: ast.expr = ast.Name(first)
                    for attribute in attributes:
                        node = ast.Attribute(node, attribute)
                    yield node

    def _followed(
        self, value: Any, node: ast.expr, attribute_of: Mapping[int, ast.Attribute]
    ) -> Iterator[Place]:
        """Follows the attributes of a module. `proj.fit.estimate` reaches `estimate` alone."""
        while isinstance(value, ModuleType):
            attribute = attribute_of.get(id(node))
            if attribute is None or attribute.attr not in vars(value) or "__" in attribute.attr:
                yield from ((each, _ALL) for each in self._within(value.__name__.split(".")))
                return
            if file := self._file_of(value.__name__.split(".")):
                yield file, attribute.attr
            value, node = vars(value)[attribute.attr], attribute

    def _modules(self, file: str, statement: ast.AST) -> Iterator[str]:
        """The user's files that code can use through the modules which a statement imports."""
        if isinstance(statement, ast.Import):
            for each in statement.names:
                yield from self._within(each.name.split(".")[: None if each.asname else 1])
        elif isinstance(statement, ast.ImportFrom):
            source = source_of(file, statement)
            for each in statement.names:
                yield from self._within([*source, each.name])
                value = self.value_at((self._file_of(source) or "", each.name))
                if isinstance(value, ModuleType):
                    yield from self._within(value.__name__.split("."))

    def _within(self, parts: list[str]) -> set[str]:
        """The files of a module, of its submodules, and of the modules that those import."""
        found: set[str] = set()
        waiting = ["/".join(parts)]
        while waiting:
            stem = waiting.pop()
            for file in self._trees.keys() - found:
                if file == f"{stem}.py" or file.startswith(f"{stem}/"):
                    found.add(file)
                    values = self._namespaces.get(file, {}).values()
                    names = (each.__name__ for each in values if isinstance(each, ModuleType))
                    waiting += [name.replace(".", "/") for name in names]
                    if file not in self._namespaces:
                        waiting += ["/".join(each) for each in imports_in(self._trees[file], file)]
        return found

    def _starred(self, file: str) -> Iterator[str]:
        for statement in self._trees[file].body:
            if isinstance(statement, ast.ImportFrom) and statement.names[0].name == "*":
                yield from filter(None, [self._file_of(source_of(file, statement))])

    def _file_of(self, parts: list[str]) -> str | None:
        stem = "/".join(parts)
        return next((f for f in (f"{stem}/__init__.py", f"{stem}.py") if f in self._trees), None)


def _one_name_each(statement: ast.stmt) -> list[ast.stmt]:
    """Splits an import by name, so that adding a name to it does not affect the other names."""
    if isinstance(statement, ast.Import):
        return [ast.Import([each]) for each in statement.names]
    if isinstance(statement, ast.ImportFrom):
        return [ast.ImportFrom(statement.module, [n], statement.level) for n in statement.names]
    return [statement]


def _bound(statement: ast.AST) -> list[str]:
    """The names that a statement defines. Empty if the statement may also do something else."""
    if isinstance(statement, DEFINITIONS):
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
        # A statement such as `_ = call()` is written for the effects of the call.
        return [] if changes_another or binds_inside or names == ["_"] else names
    return []


def _looks_up_any_name(node: ast.AST) -> bool:
    if isinstance(node, ast.Name):
        return node.id in _LOOKUPS
    if isinstance(node, ast.Attribute):
        # `model.eval()` is a method of an object, and not the built-in `eval`.
        return node.attr in _LOOKUPS - {"eval", "exec"} or ast.unparse(node) == "sys.modules"
    if isinstance(node, ast.ImportFrom):
        return node.module == "sys" and any(each.name == "modules" for each in node.names)
    return isinstance(node, ast.Call) and ast.unparse(node) in ("vars()", "locals()")
