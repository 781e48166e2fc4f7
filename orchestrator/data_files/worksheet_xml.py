"""What must be known of a worksheet before fastexcel reads it, from a scan of its XML."""

import re
import zipfile
from collections.abc import Iterator

from orchestrator.data_files import limits
from orchestrator.data_files.data_file import DataFile

_PIECE = 1 << 22
_CELL = rb"<(?:\w+:)?c\s"
_ADDRESS = rb"""(?=[^<>]*?\br\s*=\s*["']([A-Za-z]++)(\d++)["'])"""
#: A cell with content. One that only has a format closes itself, and takes up no room.
_FILLED = re.compile(_CELL + _ADDRESS + rb"[^<>]*(?<!/)>")
_FORMULA = rb"<(?:\w+:)?f\b(?:[^<>]*/>|[^<>]*>[^<]*</(?:\w+:)?f>)"
_ERROR = re.compile(
    _CELL + _ADDRESS + rb'[^<>]*\bt="e"[^<>]*>(?:' + _FORMULA + rb")?<(?:\w+:)?v>([^<]*)"
)
_UNCOMPUTED = re.compile(
    _CELL + _ADDRESS + rb'(?![^<>]*\bt="str")[^<>]*>' + _FORMULA + rb"(?:<v ?/>|<v></v>)?</c>()"
)
_UNADDRESSED = re.compile(rb"<(?:\w+:)?c(?:\s(?![^<>]*?\br=)[^<>]*)?>")
_ROW = re.compile(rb"""<(?:\w+:)?row\b(?:[^<>]*?\br=["'](\d{1,10}))?""")
_SHARED = re.compile(rb"""\bt=["']s["'][^<>]*>\s*<(?:\w+:)?v>(\d{1,10})""")


def survey(archive: zipfile.ZipFile, member: str, data_file: DataFile) -> dict[int, dict[int, str]]:
    """Checks the sheet's extent, and gives the faulty cells' text by column and row.

    fastexcel allocates the whole rectangle up to the last filled cell, and shows errors and
    formulas with no saved value as empty, which would pass for missing.
    """
    rows = columns = text_size = 0
    long_strings = _long_strings(archive)
    faults: dict[int, dict[int, str]] = {}
    for piece in _pieces(archive, member, b"row>"):
        if addresses := _FILLED.findall(piece):
            letters, digits = zip(*addresses, strict=True)
            columns = max(columns, 1 + max(map(_column, set(letters))))
            rows = max(rows, *map(int, set(digits)))
        if _UNADDRESSED.search(piece):  # Such a cell follows the one before it.
            for number in _ROW.findall(piece):
                rows = max(rows, int(number)) if number else rows + 1
            columns = max(columns, *(len(_UNADDRESSED.findall(r)) for r in piece.split(b"row>")))
        if long_strings:
            text_size += sum(long_strings.get(int(at), 0) for at in _SHARED.findall(piece))
        limits.check_bytes(data_file, text_size, "unpacks to")
        limits.check_shape(data_file, rows, columns, limits.WORKBOOK_CELLS)
        for pattern, sign in ((_ERROR, b't="e"'), (_UNCOMPUTED, b"<f")):
            for letter, row, text in pattern.findall(piece) if sign in piece else ():
                fault = text.decode(errors="replace") or "#FORMULA"
                faults.setdefault(_column(letter), {})[int(row) - 1] = fault
    return faults


def _long_strings(archive: zipfile.ZipFile) -> dict[int, int]:
    """The sizes of the long texts that cells share, each of which is copied for every cell."""
    if "xl/sharedStrings.xml" not in archive.namelist():
        return {}
    pieces = _pieces(archive, "xl/sharedStrings.xml", b"si>")
    sizes = (len(text) for piece in pieces for text in re.split(rb"</(?:\w+:)?si>", piece)[:-1])
    return {at: size for at, size in enumerate(sizes) if size > 100}


def _pieces(archive: zipfile.ZipFile, member: str, end: bytes) -> Iterator[bytes]:
    """A member's XML in pieces that are cut only after `end`."""
    rest = b""
    with archive.open(member) as stream:
        while piece := stream.read(_PIECE):
            whole, cut, rest = (rest + piece).rpartition(end)
            if len(rest) > 4 * _PIECE:
                raise zipfile.BadZipFile
            yield whole + cut
    yield rest


def _column(letters: bytes) -> int:
    """0 for A, 26 for AA."""
    if len(letters) > 7:
        raise zipfile.BadZipFile
    return (
        sum((letter - ord("A") + 1) * 26**at for at, letter in enumerate(letters.upper()[::-1])) - 1
    )
