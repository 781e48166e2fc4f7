"""Packs functions that were passed from a script or notebook, and fingerprints what they do."""

import dis
import functools
import hashlib
import importlib.util
import io
import marshal
import pkgutil
import random
import re
import sys
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle
import numpy as np

from estimators.errors import InputError
from workers.numpy_names import GLOBAL_GENERATORS
from workers.user_code import PICKLED, UserCode, cached_again, is_users_file

Functions = Mapping[str, Callable[..., Any]] | Iterable[Callable[..., Any]]
_CACHED: Any = type(functools.cache(len))


def gather_functions(given: Functions) -> tuple[UserCode, dict[str, str]]:
    functions = dict(given) if isinstance(given, Mapping) else _by_name(list(given))
    prints: dict[str, str] = {}
    modules: set[ModuleType] = set()
    for name, function in functions.items():
        walk = _Walk()
        walk.visit(function)
        prints[label_of(name)] = walk.digest.hexdigest()[:16]
        modules |= walk.modules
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
    return UserCode(PICKLED, ((PICKLED, content.getvalue()),), str(Path.cwd())), prints


def label_of(function: str) -> str:
    """The key of a passed function's fingerprint."""
    return f"the function {function}, or something that it uses,"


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
        # A frozen SciPy distribution holds numpy's global generator. A copy of that would give
        # every worker the same numbers, so each uses its own, which is seeded for every call.
        for name, generator in GLOBAL_GENERATORS.items():
            if value is generator:
                return pkgutil.resolve_name, (name,)
        if isinstance(value, CodeType):  # cloudpickle would drop the file's name.
            return marshal.loads, (marshal.dumps(value),)
        if isinstance(value, _CACHED) and is_users_file(_file_of(value.__wrapped__)):
            return cached_again, (value.__wrapped__, value.cache_parameters())
        return super().reducer_override(value)


class _Walk:
    """Hashes a function with all that it reaches, but not line numbers, comments or docstrings.

    A pickle would not do: its bytes change with the line, the notebook's cell and the process.
    """

    def __init__(self) -> None:
        self.digest = hashlib.sha256()
        self.modules: set[ModuleType] = set()
        # Holding the objects keeps their ids from being used again.
        self._seen: dict[int, Any] = {}

    def visit(self, value: Any) -> None:
        self.digest.update(type(value).__name__.encode())
        if value is None or isinstance(value, bool | int | float | complex | str):
            self.digest.update(repr(value).encode())
        elif isinstance(value, bytes):
            self.digest.update(value)
        elif id(value) not in self._seen:
            self._seen[id(value)] = value
            for each in self._contents(value):
                self.visit(each)
            # Only what is being visited is skipped: Python may or may not share equal values.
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
            return [value.co_varnames, value.co_argcount, value.co_kwonlyargcount, steps]
        if isinstance(value, ModuleType):
            return self._members(value) if self._is_users(value) else [value.__name__]
        if isinstance(value, FunctionType | type):
            # `functools.wraps` gives a function another's `__module__`, but not its globals.
            home = getattr(value, "__globals__", {}).get("__name__", value.__module__)
            if not self._is_users(sys.modules.get(home)):
                return [value.__module__, value.__qualname__, _enclosed(value)]
            if isinstance(value, type):
                return [value.__bases__, self._members(value)]
            used = {
                k: value.__globals__[k] for k in _names(value.__code__) if k in value.__globals__
            }
            return [
                value.__code__,
                value.__defaults__,
                value.__kwdefaults__,
                _enclosed(value),
                used,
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

    def _members(self, owner: ModuleType | type) -> list[Any]:
        return [
            (name, each)
            for name, each in sorted(vars(owner).items())
            if not name.startswith(("__", "_abc_")) or isinstance(each, FunctionType)
        ]

    def _is_users(self, module: ModuleType | None) -> bool:
        if module is None or module.__name__ == "__main__":
            return True
        if module.__name__.startswith("orchestrator") or not is_users_file(
            vars(module).get("__file__")
        ):
            return False
        self.modules.add(module)
        return True


def _enclosed(value: FunctionType | type) -> list[Any]:
    contents = []
    for cell in value.__closure__ or () if isinstance(value, FunctionType) else ():
        with suppress(ValueError):
            contents.append(cell.cell_contents)
    return contents


def _names(code: CodeType) -> list[str]:
    own = [step.argval for step in dis.get_instructions(code) if step.opname == "LOAD_GLOBAL"]
    inner = (each for each in code.co_consts if isinstance(each, CodeType))
    return own + [name for each in inner for name in _names(each)]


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
