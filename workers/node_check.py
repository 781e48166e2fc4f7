"""What a node does, and says of itself, to show that it is fit to work on a run."""

import hashlib
import platform
import secrets
from contextlib import suppress
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path

from results_store.storage import open_storage
from results_store.version import VERSION
from workers.task import Context, check_storage


@dataclass(frozen=True)
class NodeReport:
    #: A file that the node has written in the run, for the driver to find and delete.
    probe: str
    versions: dict[str, str]
    source: str


def check_node(context: Context) -> NodeReport:
    check_storage(context)
    probe = f".{secrets.token_hex(8)}.tmp"
    open_storage(context.location).write(probe, b"probe")
    return NodeReport(probe, current_versions(), source_digest())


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


def source_digest() -> str:
    """Tells apart two checkouts that carry one version number."""
    root = Path(__file__).parents[1]
    files = sorted(
        file for name in ("estimators", "workers") for file in root.glob(f"{name}/**/*.py")
    )
    return hashlib.sha256("".join(file.read_text("utf-8") for file in files).encode()).hexdigest()
