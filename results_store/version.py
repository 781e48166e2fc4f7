"""The release, the run folder's format that it writes, and a hash of its source."""

import hashlib
from pathlib import Path

VERSION = "0.3.0"
FORMAT = 3


def _digest_of(*packages: str) -> bytes:
    root = Path(__file__).parents[1]
    sources = sorted(file for name in packages for file in root.glob(f"{name}/**/*.py"))
    texts = (file.read_bytes().replace(b"\r\n", b"\n") for file in sources)
    return hashlib.sha256(VERSION.encode() + b"".join(texts)).digest()


# Taken on import, so that it describes the code that runs even if the files are replaced later.
_DIGEST = _digest_of("estimators", "results_store", "workers")


def code_digest() -> bytes:
    """A hash of all the code that computes a replicate or a table.

    It is part of each cache key, so that a corrected formula does not leave old figures on show.
    It also tells apart two checkouts that have the same version number.
    """
    return _DIGEST
