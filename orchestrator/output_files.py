"""Files that a user asks for outside a run. A full disk must not leave half of one."""

import secrets
import shutil
from contextlib import suppress
from pathlib import Path


def write_whole(file: Path, content: bytes) -> None:
    """On an `OSError`, the file is as it was."""
    if file.exists() and not file.is_file():  # A device or a pipe, such as /dev/stdout.
        file.write_bytes(content)
        return
    file = file.resolve()
    if file.exists():
        file.open("ab").close()  # Replacing it would ignore that it is read-only.
    hidden = file.with_name(f".{secrets.token_hex(8)}.tmp")
    try:
        hidden.write_bytes(content)
        with suppress(OSError):
            shutil.copymode(file, hidden)
        hidden.replace(file)
    except PermissionError:
        # The file may be ours where its folder is not.
        file.write_bytes(content)
    finally:
        with suppress(OSError):
            hidden.unlink()
