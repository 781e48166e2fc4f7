"""The kind `r` has the report of the kind `python`."""

from orchestrator.kinds.python import PRESENTATION

__all__ = ["PRESENTATION"]
