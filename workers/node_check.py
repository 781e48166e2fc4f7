"""Checks that a node can write to the run, and reports the software that the node has."""

import platform
import secrets
from contextlib import suppress
from dataclasses import dataclass
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

from estimators.errors import InputError
from results_store.manifest import CodeRecord
from results_store.storage import open_storage
from results_store.version import VERSION, code_digest
from workers.r.process import PACKAGE, RProcess, missing_package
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
    return found | (_versions_in_r(context.code) if context.code and context.code.r_module else {})


def _versions_in_r(code: CodeRecord) -> dict[str, str]:
    """Raises `InputError` if this machine lacks R, or a package that the study uses."""
    packages = [name.removeprefix(PACKAGE) for name in code.libraries if name.startswith(PACKAGE)]
    try:
        found = RProcess(Path.cwd()).versions(packages)
        for name in (name for name in packages if found[PACKAGE + name] is None):
            raise InputError(missing_package(name))
    except InputError as error:
        raise InputError(f"On {platform.node()}: {error}") from None
    return {name: each for name, each in found.items() if each and name in code.libraries}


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
