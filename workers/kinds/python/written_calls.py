"""Finds the calls written in a user's function, and those of their arguments that never change.

Two mistakes leave no trace in one replicate's results: a fixed seed, and an interval at a fixed
level. They are looked for in the bytecode, since a worker may not have the source. The search can
miss a call, so it is used only for warnings.
"""

import dis
import inspect
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache, partial
from itertools import pairwise
from types import CodeType, FunctionType
from typing import Any

from workers.user_code import is_users_file

_CONSTANTS = ("LOAD_CONST", "LOAD_SMALL_INT")
_VARIABLES = ("LOAD_FAST", "LOAD_FAST_CHECK", "LOAD_FAST_BORROW", "LOAD_DEREF", "LOAD_GLOBAL")
_STORES = ("STORE_FAST", "STORE_DEREF", "STORE_GLOBAL")
#: These stand between a call's arguments and the call, or between its function and its arguments.
_PREPARATIONS = ("KW_NAMES", "PRECALL", "PUSH_NULL", "EXTENDED_ARG")


@dataclass(frozen=True)
class Call:
    #: The last part of the function's name, such as "default_rng".
    name: str
    #: By position or keyword: the value if it is the same in every replicate, and otherwise None.
    arguments: dict[int | str, Any]
    #: The calling function's own arguments to which it assigns, as in `rng = rng or ...`.
    reassigned: frozenset[str] = frozenset()


def calls_in(function: Any, given: Mapping[str, Any]) -> Iterator[Call]:
    """The calls in `function` when it gets `given`, and in the user's functions that it names."""
    while isinstance(function := inspect.unwrap(function, stop=_is_partial), partial):
        yield Call(getattr(function.func, "__name__", ""), dict(function.keywords.items()))
        function, given = function.func, {**function.keywords, **given}
    if not _is_users(function):
        return
    defaults = {name: p.default for name, p in inspect.signature(function).parameters.items()}
    waiting, seen = [(function, {**defaults, **given})], {function}
    while waiting:
        function, arguments = waiting.pop()
        code, outer = function.__code__, dict(function.__globals__)
        for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            with suppress(ValueError):  # The variable has no value yet.
                outer[name] = cell.cell_contents
        yield from _calls(code, outer, arguments)
        for value in map(outer.get, _names(code)):
            if _is_users(value) and value not in seen:
                seen.add(value)
                waiting.append((value, {}))


def _is_partial(value: Any) -> bool:
    return isinstance(value, partial)


def _is_users(value: Any) -> bool:
    return isinstance(value, FunctionType) and is_users_file(value.__code__.co_filename)


def _nested(code: CodeType) -> list[CodeType]:
    return [each for each in code.co_consts if isinstance(each, CodeType)]


def _names(code: CodeType) -> list[str]:
    return [*code.co_names, *code.co_freevars, *(n for each in _nested(code) for n in _names(each))]


@lru_cache(maxsize=256)
def _instructions(code: CodeType) -> list[dis.Instruction]:
    return list(dis.get_instructions(code))


def _calls(code: CodeType, outer: Mapping[str, Any], given: Mapping[str, Any]) -> Iterator[Call]:
    """`outer` holds the variables around the code, and `given` those of its arguments we know."""
    steps, own = _instructions(code), code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]
    known = {**outer, **dict.fromkeys((*code.co_varnames, *code.co_cellvars))}
    known |= {name: given[name] for name in own if name in given}
    stores = [
        (before, name)
        for before, step in pairwise(steps)
        if step.opname.startswith(_STORES)
        # Since Python 3.13, one instruction can handle two variables.
        for name in (step.argval if isinstance(step.argval, tuple) else [step.argval])
    ]
    counts = Counter(name for _, name in stores)
    for before, name in stores:
        is_fixed = counts[name] == 1 and name not in own and before.opname in _CONSTANTS
        known[name] = before.argval if is_fixed else None
    for inner in _nested(code):
        yield from _calls(inner, known, {})

    def value(step: dis.Instruction) -> Any:
        if step.opname in _CONSTANTS:
            return step.argval
        return known.get(step.argval) if step.opname in _VARIABLES else None

    for at, step in enumerate(steps):
        if step.opname not in ("CALL", "CALL_KW"):
            continue
        keywords: Any = ()
        if step.opname == "CALL_KW":  # Since Python 3.13, the keywords are the last constant.
            keywords = steps[at := at - 1].argval
        while steps[at - 1].opname in _PREPARATIONS:
            if steps[at := at - 1].opname == "KW_NAMES":
                keywords = code.co_consts[steps[at].arg or 0]
        ends = _last_steps(steps[:at], step.argval + 1)
        if len(ends) == step.argval + 1:
            keys = [*range(step.argval - len(keywords)), *keywords]
            arguments = dict(zip(keys, map(value, ends[1:]), strict=True))
            yield Call(str(ends[0].argval), arguments, frozenset(own).intersection(counts))


def _last_steps(steps: list[dis.Instruction], count: int) -> list[dis.Instruction]:
    """The last instruction of each of the `count` expressions that end `steps`."""
    found: list[dis.Instruction] = []
    pushed = 0
    for step in reversed(steps):
        if pushed == len(found) and step.opname not in _PREPARATIONS:
            found.append(step)
            if len(found) == count:
                break
        pushed += dis.stack_effect(step.opcode, step.arg, jump=False)
    return found[::-1]
