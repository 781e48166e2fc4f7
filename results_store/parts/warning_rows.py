"""The Python warnings that a user's functions raised, as a part stores them.

There is a row for each replicate, method and message. So the counts stay exact when a part is cut,
or when its replicates are also in another part.
"""

import re
from functools import lru_cache

import pyarrow as pa

#: `category` and `message` are null in a row that counts the messages beyond `MOST_MESSAGES`.
WARNINGS = pa.schema(
    [("cell", pa.string()), ("replicate", pa.int64())]
    + [(name, pa.string()) for name in ("method", "category", "message")]
    + [("count", pa.int64())]
)
#: The most messages that are kept for one method in one cell.
MOST_MESSAGES = 20
_NUMBER = re.compile(r"\s*[-+]?(0x[0-9a-f]+|(\d+\.?\d*|\.\d+)(e[-+]?\d+)?|\b(nan|inf)\b)\s*", re.I)


@lru_cache(maxsize=1024)
def pattern_of(message: str) -> str:
    """The message without its numbers. Messages with the same pattern count as one."""
    return _NUMBER.sub("#", message)
