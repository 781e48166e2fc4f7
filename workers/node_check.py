"""Checks that a node can write to the run, and reports the software that the node has."""

import platform
import secrets
from contextlib import suppress
from dataclasses import dataclass
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

from results_store.storage import open_storage
from results_store.version import VERSION, code_digest
from workers.task import Context, check_storage


@dataclass(frozen=True)
class NodeReport:
    #: A file that the node has written in the run, for the driver to find and delete.
    probe: str
    versions: dict[str, str]
    code_digest: bytes


def check_node(context: Context) -> NodeReport:
    check_storage(context)
    probe = f".{secrets.token_hex(8)}.tmp"
    open_storage(context.location).write(probe, b"probe")
    return NodeReport(probe, versions_for(context), code_digest())


def versions_for(context: Context) -> dict[str, str]:
    """`current_versions`, and this machine's version of each library that the user's code loads."""
    found = current_versions()
    for name in context.code.libraries if context.code else ():
        found[name] = "missing"
        with suppress(PackageNotFoundError):
            found[name] = version(name)
    return found


def current_versions() -> dict[str, str]:
    """What the bits of a replicate may depend on, besides the study."""
    processor = platform.processor()
    with suppress(OSError), Path("/proc/cpuinfo").open() as lines:
        names = (line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
        processor = next(names, processor)
    return {
        "mcstudy": VERSION,
        "python": platform.python_version(),
        **{name: version(name) for name in ("numpy", "scipy", "numba")},
        "processor": f"{platform.machine()} {processor}".strip(),
    }
