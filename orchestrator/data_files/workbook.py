"""From an xlsx workbook to a grid."""

import io
import zipfile
import zlib
from dataclasses import replace
from xml.etree import ElementTree

import fastexcel
import numpy as np
import polars as pl

from estimators.errors import InputError, suggestion
from orchestrator.data_files import limits
from orchestrator.data_files.data_file import DataFile, listed
from orchestrator.data_files.grid import Grid
from orchestrator.data_files.worksheet_xml import survey

_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    LookupError,
    ValueError,
    RuntimeError,
    ElementTree.ParseError,
    fastexcel.FastExcelError,
)


def read_workbook(content: bytes, data_file: DataFile) -> Grid:
    data_file = replace(data_file, counted_in="row")
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            size = sum(member.file_size for member in archive.infolist())
            limits.check_unpacked(data_file, size, len(content))
            if "xl/workbook.xml" not in archive.namelist():
                raise data_file.error(
                    "this is a zip archive, but not an xlsx workbook. Unpack it, or save the table "
                    "as xlsx or CSV."
                )
            # The check also finds a member that is larger than it claims to be.
            if archive.testzip() is not None:
                raise zipfile.BadZipFile
            return _chosen_sheet(archive, fastexcel.read_excel(content), data_file)
    except InputError:
        raise
    except _DAMAGE:
        raise data_file.error("the workbook is damaged or cut short. Save it again.") from None


def _chosen_sheet(
    archive: zipfile.ZipFile, book: fastexcel.ExcelReader, data_file: DataFile
) -> Grid:
    members, hidden = _sheets(archive)

    def load(name: str) -> Grid:
        named = (
            replace(data_file, name=f"{data_file.name}, sheet {name}")
            if len(members) > 1
            else data_file
        )
        return _load(archive, members[name], book, name, named)

    if (wanted := data_file.options.sheet) is not None:
        names = {str(at + 1): name for at, name in enumerate(members)}
        names |= {name.strip().casefold(): name for name in members}
        if (name := names.get(str(wanted).strip().casefold())) is None:
            raise data_file.error(
                f"there is no sheet {wanted!r}. {suggestion(str(wanted), members)}"
            )
        return load(name)
    visible = [name for name in members if name not in hidden]
    filled: dict[str, Grid] = {}
    tables: list[str] = []
    for name in visible:
        if len(grid := load(name)):
            filled[name] = grid
            # A sheet of notes may hold a year or a version, but no column of numbers.
            if grid.stored is not None and any(cells.count() > 1 for cells in grid.stored):
                tables.append(name)
        if len(tables) > 1:
            break
    if not filled:
        raise data_file.error("the workbook is empty. Check that the right file was saved.")
    option = data_file.options.spell("sheet", "NAME")
    if len(filled) > 1 and len(tables) != 1:
        raise data_file.error(f"several sheets hold data: {listed(visible)}. Choose with {option}.")
    chosen = (tables or list(filled))[0]
    if len(filled) > 1:
        data_file.note(
            f"read the sheet {chosen}, the only one with numbers. For another: {option}."
        )
    return filled[chosen]


def _sheets(archive: zipfile.ZipFile) -> tuple[dict[str, str], set[str]]:
    """Each worksheet's member of the archive, by name, and the names of the hidden ones."""

    def parsed(member: str) -> ElementTree.Element:
        with archive.open(member) as stream:
            return ElementTree.fromstring(stream.read(1 << 22))

    targets = {
        link.attrib["Id"]: "xl/" + link.attrib["Target"].removeprefix("/xl/")
        for link in parsed("xl/_rels/workbook.xml.rels")
        if link.attrib["Type"].endswith("/worksheet")
    }
    members, hidden = {}, set()
    for sheet in parsed("xl/workbook.xml").iterfind(".//{*}sheet"):
        link = next((value for key, value in sheet.items() if key.endswith("}id")), "")
        if link in targets:
            members[sheet.attrib["name"]] = targets[link]
        if sheet.get("state", "visible") != "visible":
            hidden.add(sheet.attrib["name"])
    return members, hidden


def _load(
    archive: zipfile.ZipFile,
    member: str,
    book: fastexcel.ExcelReader,
    name: str,
    data_file: DataFile,
) -> Grid:
    faults = survey(archive, member, data_file)
    sheet = book.load_sheet(name, header_row=None, skip_rows=0, dtypes="string")
    # fastexcel rounds a number to nine places when it makes text of it, so numbers are read apart.
    floats = book.load_sheet(name, header_row=None, skip_rows=0, dtypes="float").to_polars()
    # Text such as 007 converts to a number, but only a stored number converts to a truth value.
    truths = book.load_sheet(name, header_row=None, skip_rows=0, dtypes="boolean").to_polars()
    height = max([sheet.height, *(max(rows) + 1 for rows in faults.values())])
    cells, stored = [], []
    for at, (text, values, truth) in enumerate(zip(sheet.to_polars(), floats, truths, strict=True)):
        values = values.set(truth.is_null() | text.is_in(["true", "false"]), None)
        text, values = (part.extend_constant(None, height - len(part)) for part in (text, values))
        text = values.cast(pl.String).str.strip_suffix(".0").fill_null(text)
        if found := faults.get(sheet.selected_columns[at].absolute_index if faults else -1):
            text = text.scatter(list(found), list(found.values()))
        cells.append(text.alias(str(at)))
        stored.append(values.alias(str(at)))
    frame = pl.DataFrame(cells)
    return Grid(data_file, frame, np.arange(1, frame.height + 1), pl.DataFrame(stored))
