"""From a path or standard input to the bytes of a table."""

import gzip
import io
import stat
import sys
import tempfile
import zlib
from pathlib import Path
from typing import IO

from orchestrator.data_files import limits
from orchestrator.data_files.data_file import DataFile
from orchestrator.data_files.large_text import check_by_start
from workers.kind import DataError

_PIECE = 1 << 22
_GZIP = b"\x1f\x8b"


def unpack(path: str | Path, data_file: DataFile) -> bytes:
    """The file's bytes, with gzip undone. Content decides the format, and the name never does."""
    try:
        if str(path) == "-":
            if sys.stdin is None or sys.stdin.isatty():
                raise data_file.error("nothing is piped in. Pipe a table in, or name a file.")
            return _from_pipe(sys.stdin.buffer, data_file)
        status = Path(path).stat()
        if stat.S_ISDIR(status.st_mode):
            raise DataError(f"{path}: this is a folder. Name a file in it.")
        limits.check_bytes(data_file, status.st_size)
        with Path(path).open("rb", buffering=0) as file:
            read = _from_file if stat.S_ISREG(status.st_mode) else _from_pipe
            return read(file, data_file)
    except (gzip.BadGzipFile, EOFError, zlib.error):
        raise data_file.error("the gzip file is damaged or cut short. Copy it again.") from None
    except FileNotFoundError:
        raise DataError(f"{path}: there is no such file. Check its name and folder.") from None
    except OSError as error:
        raise DataError(f"{path}: the file cannot be read: {error.strerror}.") from None


def _from_pipe(pipe: IO[bytes], data_file: DataFile) -> bytes:
    # A pipe tells its size only at its end, so a large one waits on disk.
    with tempfile.SpooledTemporaryFile(max_size=16 * _PIECE) as spool:
        while piece := pipe.read(_PIECE):
            spool.write(piece)
            limits.check_bytes(data_file, spool.tell())
        spool.seek(0)
        return _from_file(spool, data_file)


def _from_file(file: IO[bytes], data_file: DataFile) -> bytes:
    start = file.read(2)
    file.seek(0)
    if start != _GZIP:
        check_by_start(file, data_file)
        return file.read()
    # The size that gzip records wraps at 4 GB and may be false: measure it, keeping nothing.
    size = 0
    with gzip.GzipFile(fileobj=file, mode="rb") as stream:
        while piece := stream.read(_PIECE):
            size += len(piece)
            limits.check_unpacked(data_file, size, file.tell())
        stream.seek(0)
        content = stream.read(size)
    check_by_start(io.BytesIO(content), data_file)
    return content
