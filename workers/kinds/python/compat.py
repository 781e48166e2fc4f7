"""Finds the cells that the first release computed wrongly."""

from workers.kind import Cell
from workers.kinds.python.functions import function
from workers.user_code import UserCode, load


def corrected(cell: Cell, code: UserCode | None) -> bool:
    """Whether the first release computed this cell wrongly.

    That release let a parameter override a value that was bound with `functools.partial`.
    """
    assert code is not None
    loaded = load(code)
    names = [name for name in ("generate", "truth", *cell.methods) if name in loaded.namespace]
    return any(function(loaded, name).bound & cell.parameters.keys() for name in names)
