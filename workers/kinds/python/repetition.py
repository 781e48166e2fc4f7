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
    """Called just after `generate` has made `data` without drawing from `rng`.

    `again` makes another replicate's data, after `seed` has set the global generators for it.
    Counts can be equal by chance, but a global generator that was drawn from then ends elsewhere.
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
