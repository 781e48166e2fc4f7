"""How much of this machine a run may use."""

import os
import sys
from contextlib import suppress
from pathlib import Path

from orchestrator.study.resources import ResourceKeys

_CGROUP = Path("/sys/fs/cgroup")


def available_cores() -> int:
    """The cores within this process's affinity, its container's quota and its Slurm job."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    limits = [cores or 1, *_granted("SLURM_CPUS_ON_NODE")]
    for names in (["cpu.max"], ["cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us"]):
        with suppress(OSError, ValueError):
            quota, period = " ".join((_CGROUP / name).read_text() for name in names).split()
            if int(quota) > 0:
                limits.append(max(1, int(quota) // int(period)))
    return min(limits)


def available_memory() -> int | None:
    """The bytes of memory within the container's and the Slurm job's limits, if they are known."""
    limits = [megabytes << 20 for megabytes in _granted("SLURM_MEM_PER_NODE")]
    limits += [megabytes * available_cores() << 20 for megabytes in _granted("SLURM_MEM_PER_CPU")]
    if sys.platform == "win32":
        import psutil

        limits.append(psutil.virtual_memory().total)
    with suppress(AttributeError, ValueError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):
            limits.append(int((_CGROUP / name).read_text()))
    return min(limits, default=None)


def slots_in(needs: ResourceKeys, cores: int, memory: float | None, gpus: float | None) -> int:
    """How many tasks fit on a machine at once. None stands for an amount that is not known."""
    slots = cores // needs.cpus
    if needs.memory and memory is not None:
        slots = min(slots, int(memory // needs.memory))
    if needs.gpus and gpus is not None:
        # A task that asks for part of a GPU must get all of that part on one GPU.
        fitting = gpus // needs.gpus if needs.gpus >= 1 else gpus * int(1 / needs.gpus + 1e-9)
        slots = min(slots, int(fitting))
    return slots


def _granted(variable: str) -> list[int]:
    """The amount that Slurm granted, as a list of one or no items.

    Some sites do not enforce it, but other jobs share the node, so we keep to it ourselves.
    """
    text = os.environ.get(variable, "")
    return [int(text)] if text.isdecimal() and int(text) else []
