"""Past a limit, the refusal comes before the memory is spent."""

import gzip
import io
import subprocess
import sys
import zipfile

import polars as pl
import pytest

from orchestrator import data_files
from orchestrator.data_files import large_text, limits
from workers.kind import DataError

# VmHWM starts afresh in a new program, which ru_maxrss does not.
READER = """
import re, sys
from orchestrator.data_files import read_sheet
for path in sys.argv[1:]:
    try:
        read_sheet(path)
    except ValueError as error:
        print(error)
print(re.search(r"VmHWM:\\s+(\\d+)", open("/proc/self/status").read())[1])
"""


@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak memory from /proc")
def test_bombs_are_refused_in_little_memory(tmp_path, workbook):
    def far_corner(sheet):
        sheet.write(0, 0, "x")
        sheet.write(1_048_575, 16_383, 1)

    with (tmp_path / "large.csv").open("wb") as file:
        file.truncate(limits.BYTES + 1)
    (tmp_path / "bomb.gz").write_bytes(gzip.compress(b"1" * 10**7) * 500)
    (tmp_path / "corner.xlsx").write_bytes(workbook(data=far_corner))
    (tmp_path / "wide.csv").write_text("x," * 10**6 + "\n1\n")
    (tmp_path / "sparse.csv").write_text("x," * 10_000 + "\n" + "1,2\n" * 10**6)
    (tmp_path / "late.csv").write_text("x,y\n" + "1,2\n" * 300 + "," * 10**6 + "\n")
    paths = sorted(tmp_path.iterdir())
    done = subprocess.run([sys.executable, "-c", READER, *paths], capture_output=True, text=True)
    *messages, kilobytes = done.stdout.splitlines()
    assert [message.split(":")[0] for message in messages] == [path.name for path in paths]
    assert all("more than the limit" in message for message in messages)
    assert int(kilobytes) < 400_000


def test_a_workbook_that_unpacks_to_too_much(read, workbook, monkeypatch):
    content = io.BytesIO(workbook(data=[["x"], [1]]))
    with zipfile.ZipFile(content, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/padding.xml", " " * 10**6)
    monkeypatch.setattr(limits, "BYTES", 10**5)
    with pytest.raises(DataError, match="unpacks to more than the limit of 100,000 bytes"):
        read(content.getvalue())


@pytest.mark.parametrize("address", ['r="A9999999991"', 'r = "XFD999999"', 'r="ZZZZZZZZ1"'])
def test_a_cell_at_an_impossible_address(read, workbook, address):
    content = io.BytesIO()
    with (
        zipfile.ZipFile(io.BytesIO(workbook(data=[["x", "y"], [1, 2]]))) as book,
        zipfile.ZipFile(content, "w") as copy,
    ):
        for name in book.namelist():
            copy.writestr(name, book.read(name).replace(b'r="A1"', address.encode()))
    with pytest.raises(DataError, match=r"more than the limit|is damaged"):
        read(content.getvalue())


def test_a_long_text_that_many_cells_share(read, workbook, monkeypatch):
    content = workbook(data=[["x"], *[["long" * 500]] * 100])
    monkeypatch.setattr(limits, "BYTES", 10**5)
    with pytest.raises(DataError, match="unpacks to more than the limit of 100,000 bytes"):
        read(content)


def test_a_parquet_file_is_judged_by_its_footer(read, monkeypatch):
    content = io.BytesIO()
    pl.DataFrame({"a": [0] * 600, "b": [0] * 600}).write_parquet(content)
    monkeypatch.setattr(limits, "CELLS", 1000)
    with pytest.raises(DataError, match="600 rows by 2 columns are more than the limit"):
        read(content.getvalue())


def test_a_line_without_end(read):
    with pytest.raises(DataError, match="line 2: the line is longer than the limit"):
        read("x\n" + "1" * 2 * limits.LINE)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "utf-16-be", "shift-jis"])
@pytest.mark.parametrize(("mark", "end"), [(",", "\r\n"), (" ", "\n"), ("\t", "\r")])
def test_a_large_text_is_judged_by_its_start(read, monkeypatch, caplog, encoding, mark, end):
    # In UTF-16, one byte of 上 is that of a line feed.
    content = f"site{mark}count{end}{f'上の1{mark}12{end}' * 500}".encode(encoding)
    read(content)
    said = caplog.messages
    caplog.clear()
    monkeypatch.setattr(large_text, "_LARGE", 0)
    monkeypatch.setattr(large_text, "_START", 1000)
    monkeypatch.setattr(limits, "CELLS", 1002)
    assert (len(read(content)), caplog.messages) == (500, said)

    monkeypatch.delattr(data_files, "decode")  # The whole is never decoded.
    monkeypatch.setattr(limits, "CELLS", 990)
    with pytest.raises(DataError, match="rows by 2 columns are more than the limit"):
        read(content)
