"""Notices a `generate` that gives the same data in every replicate, because it seeds itself."""

import inspect
import pickle
import random
import re
from collections.abc import Callable
from contextlib import suppress
from types import CodeType
from typing import Any

import numpy as np

from workers.kinds.python.functions import Function
from workers.kinds.python.streams import global_state

_SEEDING = re.compile(r"seed|default_rng|random_?state|PRNGKey", re.IGNORECASE)


def repeats_itself(data: Any, again: Callable[[], Any], seed: Callable[[], None]) -> bool:
    """Whether `generate` gives the same data twice. Call it if `generate` did not use `rng`.

    `data` is what `generate` has just returned. `seed` seeds the global generators for another
    replicate, and `again` makes that replicate's data.

    Discrete data can be equal by chance. So the answer is yes only if, in addition, each global
    generator was not used or ended in the same state both times.
    """
    after_first, kept = global_state(), (np.random.get_state(), random.getstate())
    seed()
    before, same = global_state(), False
    with suppress(Exception, SystemExit):
        same = pickle.dumps(data) == pickle.dumps(again())
    ends = zip(global_state(), before, after_first, strict=True)
    same = same and all(end in (start, first) for end, start, first in ends)
    np.random.set_state(kept[0])
    random.setstate(kept[1])
    return same


def mentions_seeding(generate: Function) -> bool:
    def words(code: CodeType) -> str:
        inner = [words(each) if isinstance(each, CodeType) else each for each in code.co_consts]
        return repr([code.co_names, inner])

    code = getattr(inspect.unwrap(getattr(generate.call, "func", generate.call)), "__code__", None)
    return code is not None and bool(_SEEDING.search(words(code)))
