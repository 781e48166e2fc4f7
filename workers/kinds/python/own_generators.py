"""Finds random generators that the user's code has created itself, apart from `rng`.

mcstudy cannot seed such a generator, so every worker would draw the same numbers from it.
"""

import functools
import random
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from types import BuiltinMethodType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from workers.numpy_names import GLOBAL_GENERATORS
from workers.user_code import Loaded, is_users_file

_DEPTH = 6
_BREADTH = 200


@dataclass(frozen=True)
class Found:
    #: Each generator, with the name of the top-level variable through which it was found.
    generators: list[tuple[str, Any]]
    #: Whether a function compiled by numba draws from numba's own generator.
    numba_draws: bool

    def states(self) -> list[str]:
        return [repr(_state(generator)) for _, generator in self.generators]


def search(code: Loaded) -> Found:
    return _search(code, len(code.modules))


@functools.lru_cache(maxsize=2)
def _search(code: Loaded, modules: int) -> Found:
    """Search the user's variables for generators.

    `modules` is only part of the cache key. It makes the search run again after the user's code has
    imported another of the user's modules.
    """
    spaces = [code.namespace, *map(vars, code.modules)]
    level = [(name, value) for space in spaces for name, value in space.items() if name[:2] != "__"]
    # Skip the global generators. They are allowed, because mcstudy seeds them before every call.
    seen = set(map(id, GLOBAL_GENERATORS.values()))
    generators, numba_draws = [], False
    for _ in range(_DEPTH):
        below = []
        for name, value in level:
            if id(value) in seen:
                continue
            seen.add(id(value))
            if _state(value) is not None:
                generators.append((name, value))
            elif type(value).__module__.startswith("numba.") and hasattr(value, "py_func"):
                numba_draws |= _mentions_random(value.py_func.__code__)
            else:
                below += [(inner or name, each) for inner, each in _inside(value)]
        level = below
    return Found(generators, numba_draws)


def _inside(value: Any) -> Iterator[tuple[str | None, Any]]:
    """The objects that `value` refers to, each with its name if it is a global variable."""
    held: Any = ()
    if isinstance(value, FunctionType):
        if is_users_file(value.__code__.co_filename):
            yield from ((k, v) for k, v in value.__globals__.items() if k[:2] != "__")
            held = [*(value.__defaults__ or ()), *(value.__kwdefaults__ or {}).values()]
        held = [*held, *vars(value).values(), *_enclosed(value)]
    elif isinstance(value, ModuleType):
        held = vars(value).values() if is_users_file(vars(value).get("__file__")) else ()
    elif isinstance(value, MethodType | BuiltinMethodType):
        held = [value.__self__]
    elif isinstance(value, functools.partial):
        held = [value.func, *value.args, *value.keywords.values()]
    elif isinstance(value, dict | list | tuple):
        held = value.values() if isinstance(value, dict) else value
    elif not type(value).__module__.startswith("numpy"):
        # Avoid `getattr`, which could run a library's own `__getattribute__` or `__getattr__`.
        with suppress(AttributeError, TypeError):
            held = object.__getattribute__(value, "__dict__").values()
    yield from ((None, each) for each in islice(held, _BREADTH))


def _enclosed(function: FunctionType) -> Iterator[Any]:
    for cell in function.__closure__ or ():
        try:
            yield cell.cell_contents
        except ValueError:
            continue


def _state(value: Any) -> object:
    if isinstance(value, np.random.Generator):
        return value.bit_generator.state
    if isinstance(value, np.random.RandomState):
        return value.get_state()
    return value.getstate() if type(value) is random.Random else None


def _mentions_random(code: CodeType) -> bool:
    inner = (each for each in code.co_consts if isinstance(each, CodeType))
    return "random" in code.co_names or any(map(_mentions_random, inner))
