"""Format 1's `study.json` has no checksum, so it is checked against the hashes that it holds."""

from collections.abc import Iterable, Mapping
from pathlib import PurePosixPath
from typing import Any

from results_store.compat.format_2 import FILE_LABEL
from results_store.hashes import cell_id, hash_values

#: The parameters that format 1 left out of a cell's key: names of files, and of their columns.
_NOT_IN_KEY = {
    "density": ("stand",),
    "regression": ("data", "response", "x", "y", "mesh_code"),
    "sampling": ("counts", "count", "stratum"),
    "spacing": ("observed", "columns"),
}
_ASKED = {"module", "parameters", "grid", "read"}
_TABLES = {
    *("best_fit", "curves", "dispersion", "efficiency", "envelope", "goodness_of_fit"),
    *("indices", "intervals", "models"),
}


def first_identity(
    fixed: Iterable[object], methods: Iterable[str] | None, fingerprints: Mapping[str, str]
) -> str:
    """A run's identity in format 1. `fixed` holds the kind, its version, the seed and the level."""
    definitions = {k: v for k, v in fingerprints.items() if not k.startswith(FILE_LABEL)}
    return hash_values([*fixed, sorted(methods or ()), definitions])


def is_consistent(run: Mapping[str, Any]) -> bool:
    """Raises `KeyError`, `TypeError` or `ValueError` if a field is missing or has a wrong type."""
    code, cells = run["code"], run["cells"]
    fixed = [run[name] for name in ("kind", "kind_version", "seed", "level")]
    prints = code["fingerprints"] if code else {}
    selected = {digest for choice in run["selections"].values() for digest in choice}
    return (
        run["identity"] == first_identity(fixed, run["methods"], prints)
        and all(_is_consistent_cell(cell, run) for cell in cells)
        and selected == {PurePosixPath(cell["data"]).stem for cell in cells if cell["data"]}
        and run["reference"] in {None, *(method for cell in cells for method in cell["methods"])}
        and run["mcse"] in ("general", "normal")
        and run["asked"].keys() <= _ASKED
        and {*run["tables"]} <= _TABLES
        and all({"mcstudy", "python"} <= each.keys() for each in run["versions"])
        and (not code or code["main"] in code["files"])
    )


def _is_consistent_cell(cell: Mapping[str, Any], run: Mapping[str, Any]) -> bool:
    left_out = _NOT_IN_KEY.get(run["kind"], ())
    values = {
        name: value
        for name, value in cell["parameters"].items()
        if name not in left_out and (value is not None or run["code"])
    }
    data = cell["data"] and PurePosixPath(cell["data"]).stem
    return (
        cell["key"] == hash_values([values, data])
        and cell["id"] == cell_id(cell["key"])
        and cell["data"] in (None, f"data/{data}.npz")
        and cell["prepared"] in (None, f"prepared/{cell['id']}.npz")
        and (not run["methods"] or {*cell["methods"]} <= {*run["methods"]})
        and cell["verdict"] in ("complete", "unfinished", "capped", "abandoned")
        and all(type(cell[name]) is int and cell[name] > 0 for name in ("block", "target"))
        and (run["stop"] or cell["verdict"] == "abandoned" or cell["target"] == run["replicates"])
    )
