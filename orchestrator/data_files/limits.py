"""The largest table that is read. Each limit is checked before the memory is spent."""

from orchestrator.data_files.data_file import DataFile
from workers.kind import DataError

#: Bytes in a file, and in what it unpacks to.
BYTES = 10**9
#: How many times its size a large file may unpack to. Tables reach about 10, and bombs 1,000.
PACKING = 200
COLUMNS = 20_000
CELLS = 100_000_000
#: A sheet is held as a full rectangle of wide cells, however few of them are filled.
WORKBOOK_CELLS = 20_000_000
#: Bytes in one line of text.
LINE = 4_000_000

_ADVICE = "Keep only the rows and columns that you need."


class PastLimit(DataError):
    """Unlike other errors, this holds for a whole file if it holds for its start."""


def past(data_file: DataFile, problem: str, line: int | None = None) -> PastLimit:
    return PastLimit(f"{data_file.place(line)}: {problem}")


def check_bytes(data_file: DataFile, size: int, verb: str = "holds") -> None:
    if size > BYTES:
        raise past(data_file, f"the file {verb} more than the limit of {BYTES:,} bytes. {_ADVICE}")


def check_unpacked(data_file: DataFile, size: int, packed: int) -> None:
    check_bytes(data_file, size, "unpacks to")
    if size > max(BYTES // 20, PACKING * packed):
        raise past(
            data_file,
            f"the file unpacks to more than the limit of {PACKING} times its size. If it is a real "
            "table, save it as plain CSV.",
        )


def check_shape(data_file: DataFile, rows: int, columns: int, most: int | None = None) -> None:
    most = most or CELLS
    if columns > COLUMNS:
        raise past(
            data_file, f"{columns:,} columns are more than the limit of {COLUMNS:,}. {_ADVICE}"
        )
    if rows * columns > most:
        raise past(
            data_file,
            f"{rows:,} rows by {columns:,} columns are more than the limit of {most:,} cells. "
            f"{_ADVICE}",
        )
