"""Packs functions that were passed from a script or notebook, and fingerprints what they do."""

import dis
import functools
import hashlib
import importlib.util
import io
import marshal
import os
import pkgutil
import random
import re
import secrets
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle
import numpy as np

from estimators.errors import InputError
from orchestrator.study.fingerprints import labels
from orchestrator.study.fingerprints.dependencies import Dependencies, with_files
from workers.numpy_names import GLOBAL_GENERATORS
from workers.user_code import PICKLED, UserCode, cached_again, is_users_file
from workers.user_code.ownership import is_users_module

Functions = Mapping[str, Callable[..., Any]] | Iterable[Callable[..., Any]]
_CACHED: Any = type(functools.cache(len))


def gather_functions(given: Functions, texts: Iterable[str]) -> Dependencies:
    """`texts` are the study's own strings, which may name files."""
    functions = dict(given) if isinstance(given, Mapping) else _by_name(list(given))
    walks = {name: Walk(function) for name, function in functions.items()}
    prints = {labels.of_passed(name): walk.fingerprint for name, walk in walks.items()}
    pickled = _pickled(functions, {module for walk in walks.values() for module in walk.modules})
    code = UserCode(PICKLED, ((PICKLED, pickled),), str(Path.cwd()), token=secrets.token_hex(8))
    found = Dependencies(
        code,
        prints,
        reached=lambda name: {labels.of_passed(name): walks[name].fingerprint},
        texts=lambda name: walks[name].texts,
        imports={name for walk in walks.values() for name in walk.imports},
        functions=functions,
    )
    return with_files(found, {*texts, *(text for walk in walks.values() for text in walk.texts)})


def _pickled(functions: Mapping[str, Any], modules: set[ModuleType]) -> bytes:
    # Workers cannot import the user's own modules, so those travel with the functions.
    modules = {m for m in modules if m.__name__ not in cloudpickle.list_registry_pickle_by_value()}
    try:
        for module in modules:
            cloudpickle.register_pickle_by_value(module)
        _Pickler(content := io.BytesIO()).dump(functions)
    except Exception as error:
        raise InputError(
            f"The functions cannot be sent to workers: {error}. "
            "Open files and connections inside the function that uses them."
        ) from None
    finally:
        for module in modules:
            with suppress(ValueError):
                cloudpickle.unregister_pickle_by_value(module)
    return content.getvalue()


def _by_name(functions: list[Callable[..., Any]]) -> dict[str, Callable[..., Any]]:
    named = {getattr(function, "__name__", "<lambda>"): function for function in functions}
    if "<lambda>" in named or len(named) < len(functions):
        raise InputError(
            "functions must each have a name of their own. "
            'Pass a dict: functions={"generate": ..., "mean": ...}.'
        )
    return named


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def reducer_override(self, value: Any) -> Any:
        # A frozen SciPy distribution holds numpy's global generator. A copy of it would give every
        # worker the same numbers. So each worker uses its own, which is seeded for every call.
        for name, generator in GLOBAL_GENERATORS.items():
            if value is generator:
                return pkgutil.resolve_name, (name,)
        if isinstance(value, CodeType):  # cloudpickle would drop the file's name.
            return marshal.loads, (marshal.dumps(value),)
        if isinstance(value, _CACHED) and is_users_file(_file_of(value.__wrapped__)):
            return cached_again, (value.__wrapped__, value.cache_parameters())
        return super().reducer_override(value)


class Walk:
    """Hashes a function with all that it reaches, but not line numbers, comments or docstrings.

    A pickle cannot be hashed for this purpose, because its bytes change with the function's line
    number, the notebook's cell and the process.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self.digest = hashlib.sha256()
        #: The user's modules, the strings and the top-level module names that the function reaches.
        self.modules: set[ModuleType] = set()
        self.texts: set[str] = set()
        self.imports: set[str] = set()
        # Holding the objects keeps their ids from being used again.
        self._seen: dict[int, Any] = {}
        self.visit(function)
        self.fingerprint = self.digest.hexdigest()[:16]

    def visit(self, value: Any) -> None:
        if isinstance(value, str | Path):
            self.texts.add(os.fspath(value))
        self.digest.update(type(value).__name__.encode())
        if value is None or isinstance(value, bool | int | float | complex | str):
            self.digest.update(repr(value).encode())
        elif isinstance(value, bytes):
            self.digest.update(value)
        elif id(value) not in self._seen:
            self._seen[id(value)] = value
            for each in self._contents(value):
                self.visit(each)
            # Data are hashed each time they occur, since Python may or may not share equal values.
            if not isinstance(value, FunctionType | type | ModuleType):
                del self._seen[id(value)]

    def _contents(self, value: Any) -> Iterable[Any]:
        if isinstance(value, list | tuple):
            return [len(value), *value]
        if isinstance(value, dict):
            return value.items()
        if isinstance(value, set | frozenset):
            return sorted(value, key=repr)
        if isinstance(value, np.random.Generator | np.random.RandomState | random.Random):
            return []
        if isinstance(value, CodeType):
            steps = [(each.opname, each.argval) for each in dis.get_instructions(value)]
            self.imports |= {name.split(".")[0] for step, name in steps if step == "IMPORT_NAME"}
            return [value.co_varnames, value.co_argcount, value.co_kwonlyargcount, steps]
        if isinstance(value, ModuleType):
            return self._members(value) if self._is_users(value) else [value.__name__]
        if isinstance(value, FunctionType | type):
            # `functools.wraps` changes `__module__`, so the globals tell where a function is from.
            home = getattr(value, "__globals__", {}).get("__name__", value.__module__)
            if not self._is_users(sys.modules.get(home)):
                return [value.__module__, value.__qualname__, _enclosed(value)]
            if isinstance(value, type):
                return [value.__bases__, self._members(value)]
            return [
                value.__code__,
                value.__defaults__,
                value.__kwdefaults__,
                _enclosed(value),
                dict(self.globals_used(value)),
                vars(value),
                _imported(value.__code__),
            ]
        for wrapped in ("py_func", "__wrapped__", "fget"):  # numba, functools, properties
            if isinstance(inner := getattr(value, wrapped, None), FunctionType):
                return [inner]
        try:
            recipe = value.__reduce_ex__(4)
        except Exception:
            return [re.sub(r" at 0x\w+", "", repr(value))]
        return [recipe] if isinstance(recipe, str) else [*recipe[:3], *map(_drained, recipe[3:5])]

    def globals_used(self, function: FunctionType) -> Iterator[tuple[str, Any]]:
        """Of a user's module, only the attribute that is used counts, as in `proj.estimate`."""
        for name, *attributes in dotted_names(function.__code__):
            if name in function.__globals__:
                value = function.__globals__[name]
                for attribute in attributes:
                    is_known = isinstance(value, ModuleType) and attribute in vars(value)
                    if not is_known or "__" in attribute or not self._is_users(value):
                        break
                    name, value = f"{name}.{attribute}", vars(value)[attribute]
                yield name, value

    def _members(self, owner: ModuleType | type) -> list[Any]:
        return [
            (name, each)
            for name, each in sorted(vars(owner).items())
            if not name.startswith(("__", "_abc_")) or isinstance(each, FunctionType)
        ]

    def _is_users(self, module: ModuleType | None) -> bool:
        if module is None or module.__name__ == "__main__":
            return True
        # A package without `__init__.py` has a folder in place of a file.
        file = vars(module).get("__file__") or next(iter(vars(module).get("__path__", ())), None)
        if not is_users_module(module.__name__, file):
            self.imports.add(module.__name__.partition(".")[0])
            return False
        self.modules.add(module)
        return True


def _enclosed(value: FunctionType | type) -> list[Any]:
    contents = []
    for cell in value.__closure__ or () if isinstance(value, FunctionType) else ():
        with suppress(ValueError):
            contents.append(cell.cell_contents)
    return contents


def dotted_names(code: CodeType) -> list[list[str]]:
    """Each global name that the code loads, with the attributes that follow it."""
    own: list[list[str]] = []
    is_open = False
    for step in dis.get_instructions(code):
        if step.opname == "LOAD_GLOBAL":
            own.append([step.argval])
            is_open = True
        elif is_open and step.opname in ("LOAD_ATTR", "LOAD_METHOD"):
            own[-1].append(step.argval)
        else:
            is_open = False
    inner = (each for each in code.co_consts if isinstance(each, CodeType))
    return own + [name for each in inner for name in dotted_names(each)]


def _imported(code: CodeType) -> list[ModuleType]:
    """The user's own modules that a function imports in its body."""
    modules = []
    for step in dis.get_instructions(code):
        if step.opname == "IMPORT_NAME":
            with suppress(ImportError, ValueError):
                spec = importlib.util.find_spec(step.argval.partition(".")[0])
                if spec and spec.has_location and is_users_file(spec.origin):
                    modules.append(importlib.import_module(step.argval))
    return modules


def _file_of(function: Any) -> str | None:
    return function.__code__.co_filename if isinstance(function, FunctionType) else None


def _drained(items: Any) -> list[Any]:
    return [] if items is None else list(items)
