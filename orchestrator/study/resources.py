"""`[resources]`: what one task needs."""

import re
from typing import Annotated, Any

from pydantic import Field, field_validator

from estimators.errors import InputError
from workers.kind import Parameters

_SIZE = re.compile(r"(\d+(?:\.\d+)?) ?([MGT])(?:I?B)?")
_BYTES = {"M": 1 << 20, "G": 1 << 30, "T": 1 << 40}


class ResourceKeys(Parameters):
    cpus: Annotated[int, Field(ge=1, le=4096)] = 1
    #: In bytes. As in Slurm, a gigabyte is 1024 megabytes.
    memory: int | None = None
    gpus: Annotated[float, Field(ge=0, le=4096)] = 0

    @field_validator("memory", mode="before")
    @classmethod
    def _in_bytes(cls, given: Any) -> int | None:
        size = given
        if isinstance(given, str) and (found := _SIZE.fullmatch(given.strip().upper())):
            size = float(found[1]) * _BYTES[found[2]]
        if size is None:
            return None
        if isinstance(size, int | float) and 1 << 20 <= size < 1 << 60:
            return int(size)
        raise InputError(
            f"[resources]: memory = {given!r} is not an amount of memory. "
            'Write it with its unit, like "500 MB" or "4 GB".'
        )

    @field_validator("gpus")
    @classmethod
    def _whole_or_a_share(cls, gpus: float) -> float:
        if 0 < gpus < 0.001 or (gpus > 1 and gpus % 1):
            raise InputError(
                f"[resources]: gpus = {gpus:g} cannot be given to a task. "
                "Use a whole number, or a share of one such as 0.25."
            )
        return gpus

    def in_words(self) -> str:
        needs = [f"{self.cpus} core{'s' * (self.cpus > 1)}"]
        if self.memory:
            needs.append(f"{self.memory / _BYTES['G']:,.4g} GB of memory")
        if self.gpus:
            needs.append(f"{self.gpus:g} GPU{'s' * (self.gpus > 1)}")
        return " and ".join(needs)
