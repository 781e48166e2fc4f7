"""The largest table that is read. Each limit is checked before the memory is spent."""

from orchestrator.reading.source import Source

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


def check_bytes(source: Source, size: int, verb: str = "holds") -> None:
    if size > BYTES:
        raise source.error(f"the file {verb} more than the limit of {BYTES:,} bytes. {_ADVICE}")


def check_unpacked(source: Source, size: int, packed: int) -> None:
    check_bytes(source, size, "unpacks to")
    if size > max(BYTES // 20, PACKING * packed):
        raise source.error(
            f"the file unpacks to more than the limit of {PACKING} times its size. If it is a real "
            "table, save it as plain CSV."
        )


def check_shape(source: Source, rows: int, columns: int, most: int | None = None) -> None:
    most = most or CELLS
    if columns > COLUMNS:
        raise source.error(f"{columns:,} columns are more than the limit of {COLUMNS:,}. {_ADVICE}")
    if rows * columns > most:
        raise source.error(
            f"{rows:,} rows by {columns:,} columns are more than the limit of {most:,} cells. "
            f"{_ADVICE}"
        )
