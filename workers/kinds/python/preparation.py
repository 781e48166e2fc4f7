"""The user's `prepare` function. It runs once for each cell, and the run stores its result."""

import copy
import io
import pickle
import time
from collections.abc import Collection, Iterable
from typing import Any

import cloudpickle
import numpy as np

from estimators.arrays import Arrays
from results_store.manifest import TRUTH
from workers.block import Block
from workers.kind import Cell, DataError, Setting
from workers.kinds.python.functions import function
from workers.kinds.python.streams import seed_globals
from workers.user_code import Loaded, at_users_line, load
from workers.user_code.recording import recorded


def needing_prepared(code: Loaded, names: Iterable[str], parameters: Collection[str]) -> list[str]:
    """The functions among `names` that take the argument `prepared`."""
    names = [n for n in names if (n in code.namespace if n == TRUTH else code.defines(n))]
    if "prepare" in names or "prepare" not in code.namespace or "prepared" in parameters:
        return []
    found = {name: function(code, name) for name in names}
    return [
        name for name, each in found.items() if "prepared" in each.names and each.takes("prepared")
    ]


def prepare(cell: Cell, setting: Setting, block: Block) -> Arrays:
    assert setting.code is not None
    code = load(setting.code)
    return recorded(code, setting.run_files, lambda: _prepared(code, cell, setting, block))


def _prepared(code: Loaded, cell: Cell, setting: Setting, block: Block) -> Arrays:
    each = function(code, "prepare", takes_data=False)
    arguments = copy.deepcopy(each.arguments(cell.parameters))
    if "level" in each.required:
        arguments.setdefault("level", setting.level)
    if "rng" in each.names:
        arguments["rng"] = block.rng("prepare")
    began = time.monotonic()
    with code.active():
        seed_globals(block, 0, "prepare", False)
        try:
            value = each.call(**arguments)
        except (Exception, SystemExit) as error:
            raise DataError(at_users_line(error, each.place)) from None
        if value is None:
            raise DataError(f"{each.place} returned None. Is a `return` missing?")
        try:
            cloudpickle.dump(value, content := io.BytesIO())
        except Exception as error:
            raise DataError(
                f"{each.place} returned something that cannot be stored: {error}. "
                "Return arrays, numbers or other plain data."
            ) from None
    # The time tells a later run whether it can afford to call `prepare` again, as a check.
    seconds = np.array(time.monotonic() - began)
    return {"pickle": np.frombuffer(content.getvalue(), np.uint8), "seconds": seconds}


def restored(code: Loaded, prepared: Arrays) -> Any:
    with code.active():
        return pickle.loads(prepared["pickle"].tobytes())
