"""The registry of kinds. Each is imported only when a study asks for it."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from workers.kind import Kind

KINDS = (
    "spacing",
    "sampling",
    "regression",
    "density",
    "python",
    "r",
)


def load_kind(name: str) -> "Kind":
    return import_module(f"workers.kinds.{name}").KIND
