"""The options that settle how a file is read."""

from dataclasses import dataclass


@dataclass(frozen=True)
class ReadOptions:
    """What the user has said about a file. None leaves it to the reader to find out."""

    sheet: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    #: The line that holds the headers, from 1, or 0 for a file without any.
    header: int | None = None
    #: Whether messages spell an option as a key of `[read]` or as a flag.
    in_study: bool = False
