"""The lines that repeat a replicate's calls in an R console, for `replay --data`."""

import json
from dataclasses import replace
from pathlib import Path

from results_store.manifest import function_of
from workers.block import Block
from workers.kind import Cell, Setting
from workers.kinds.python.functions import function
from workers.kinds.python.r_functions import RFunction
from workers.kinds.python.simulation import Simulation
from workers.user_code import load


def console_lines(
    cell: Cell, setting: Setting, block: Block, file: Path
) -> tuple[bytes, str] | None:
    """The content that `file` must have, and the lines. None if the cell has no method in R."""
    assert setting.code is not None
    code, calls, lines = load(setting.code), {}, []
    for method in cell.methods if code.r else ():
        name = function_of(method, setting.variants)
        if isinstance(call := function(code, name).call, RFunction):
            Simulation(replace(cell, methods=(method,)), setting)(replace(block, replaying=False))
            if call.last_call:
                calls[method], saved = call.last_call, f"calls[[{_quoted(method)}]]"
                lines.append(
                    f".Random.seed <- {saved}$seed; do.call({_quoted(name)}, {saved}$arguments)"
                )
    if not calls or not code.r:
        return None
    module = setting.code.place_of(setting.code.r_module)
    first = [f"source({_quoted(module)}, chdir = TRUE)", f"calls <- readRDS({_quoted(file)})"]
    text = "\n  ".join(["To repeat the calls in R:", *first, *lines])
    return code.r.ask("saved", calls).value, text


def _quoted(text: object) -> str:
    return json.dumps(str(text), ensure_ascii=False)
