"""No edit of a module may change a method's results and leave its version as it was."""

import tempfile
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from orchestrator.study.resolution import resolve
from workers.user_code import load

FILES = {
    "model.py": """
import functools
import sys
import numpy as np
import polars
import tools
import pack.deep
from tools import shift, Holder
from starred import *
from relay import inner as relayed

CONSTANT = {constant}
FIRST, SECOND = {first}, 2
REGISTRY = []
TABLE = dict(x={table})

def _helper(x):
    return x + {helper}

def _twice_removed(x):
    return _helper(x)

def decorate(function):
    @functools.wraps(function)
    def wrapper(data):
        return function(data) + {decorator}
    return wrapper

def register(function):
    REGISTRY.append(function)
    return function

@register
def _registered(x):
    return x + {registered}

class Base:
    step = {attribute}
    def go(self, x):
        return x + self.step + {method}

class Model(Base):
    pass

MAKERS = dict()

def as_instance(maker):
    MAKERS["instance"] = maker()
    return maker

def as_closure(function):
    MAKERS[function.__name__] = lambda: function()
    return function

def as_partial(function):
    MAKERS["partial"] = functools.partial(function)
    return function

@as_instance
class _Instance:
    def __call__(self):
        return {instance}

@as_closure
def _enclosed():
    return {closure}

@as_partial
@functools.cache
def _cached():
    return {cached}

class Plugin:
    known = []
    def __init_subclass__(cls):
        Plugin.known.append(cls)

class _Plugged(Plugin):
    def value(self):
        return {subclass}

@functools.singledispatch
def _dispatch(x):
    return 0

@_dispatch.register
def _(x: int):
    return {dispatch}

def _set_up():
    global CAP
    CAP = {global_}

ADDED = as_closure(lambda: {anonymous})
READY = _set_up()
SKIPPED = np.random.random({skipped})
DRAWN = polars.Series(np.random.random(1))

def uses_makers(data):
    return sum(each() for each in MAKERS.values())

def uses_subclass(data):
    return Plugin.known[0]().value()

def uses_dispatch(data):
    return _dispatch(data)

def uses_global(data):
    return CAP

def uses_drawn(data):
    return DRAWN[0]

def _late(x):
    return x + {late}

def _adds(data, by):
    return data + by

def generate(rng):
    return len("uses_helper > 0 and @uses_constant < 1")

def uses_helper(data):
    return _twice_removed(data)

def uses_constant(data):
    return data + CONSTANT + FIRST + TABLE["x"]

def uses_default(data, by={default}):
    return data + by

@decorate
def uses_decorator(data):
    return data

def uses_registry(data):
    return sum(each(data) for each in REGISTRY)

def uses_class(data):
    return Model().go(data)

def uses_neighbour(data):
    return shift(data) + Holder().value

def uses_attribute(data):
    return tools.other(data)

def uses_getattr(data):
    return getattr(tools, "oth" + "er")(data)

def uses_package(data):
    return pack.deep.VALUE

def uses_star(data):
    return from_star(data)

def uses_relay(data):
    return relayed.VALUE

def uses_lazy_import(data):
    from lazy import VALUE
    return VALUE

def uses_globals(data):
    return globals()["_la" + "te"](data)

def uses_eval(data):
    return eval("_late(data)")

def uses_modules(data):
    return getattr(sys.modules[__name__], "_late")(data)

def _in_formula(x):
    return x + {formula}

CUT = {query}

def uses_formula(data):
    import patsy
    return patsy.dmatrix("0 + _in_formula(x) + tools.other(x)", dict(x=np.ones(1))).sum()

def uses_query(data):
    import pandas
    return len(pandas.DataFrame(dict(y=range(9))).query("y < @CUT"))

uses_partial = functools.partial(_adds, by={partial})
uses_lambda = lambda data: _helper(data) + {lambda_}

def uses_nothing(data):
    assert data < 1, "as in _helper(x), data < CUT"
    return data
""",
    "tools.py": """
STEP = {neighbour_constant}
def shift(x):
    return x + STEP + {neighbour}
def other(x):
    return x + {other}
class Holder:
    value = {holder}
""",
    "pack/__init__.py": "",
    "pack/deep.py": "VALUE = {deep}",
    "starred.py": "def from_star(x):\n    return x + {star}",
    "relay.py": "import inner",
    "inner.py": "VALUE = {inner}",
    "lazy.py": "VALUE = {lazy}",
}
PLACES = sorted({part.partition("}")[0] for text in FILES.values() for part in text.split("{")[1:]})
METHODS = [word.partition("(")[0] for word in FILES["model.py"].split() if word.startswith("uses_")]


def results_and_versions(edits):
    with tempfile.TemporaryDirectory() as folder:
        for name, text in FILES.items():
            Path(folder, name).parent.mkdir(exist_ok=True)
            Path(folder, name).write_text(text.format(**dict.fromkeys(PLACES, 1) | edits))
        keys = {"kind": "python", "seed": 1, "replicates": 1, "methods": METHODS}
        study = resolve(keys | {"module": str(Path(folder, "model.py"))})
        with (code := load(study.code)).active():
            return {name: code.namespace[name](0) for name in METHODS}, study.reached


@settings(max_examples=15)
@given(st.dictionaries(st.sampled_from(PLACES), st.integers(2, 9), min_size=1, max_size=2))
@pytest.mark.slow
def test_a_method_whose_result_changes_gets_a_new_version(edits):
    (before, was), (after, now) = results_and_versions({}), results_and_versions(edits)
    assert before != after
    assert [
        name for name in METHODS if before[name] != after[name] and was[name] == now[name]
    ] == []
    assert (was["generate"], was["uses_nothing"]) == (now["generate"], now["uses_nothing"])


def test_every_single_edit_is_seen_and_costs_little():
    before, was = results_and_versions({})
    unsure = {"uses_globals", "uses_eval", "uses_modules", "uses_getattr"}
    for place in PLACES:
        after, now = results_and_versions({place: 5})
        changed = {name for name in METHODS if before[name] != after[name]}
        assert changed <= {name for name in METHODS if was[name] != now[name]} <= changed | unsure
