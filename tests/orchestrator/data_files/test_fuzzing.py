"""Damaged and odd files must be read, or refused with a message: never a traceback or a hang.

Each seed gives one file. `MCSTUDY_FUZZ_SEEDS=1000:30000` tries others than the usual few.
"""

import contextlib
import gzip
import io
import os
import random
import signal
import warnings
import zipfile

import polars as pl
import pytest

from estimators.errors import InputError
from orchestrator.kinds.sampling.dispersion import estimate_dispersion
from orchestrator.kinds.sampling.overlap import estimate_overlap

HEADERS = ["count", "freq", "site", "Date", "Distance (m)", "ant", "bee", "Cover %", "", "Total"]
HEADERS += ["^a.*$", "*", "0", "計", "Unnamed: 0", "x", "X", "a\nb"]
ODD = [
    "",
    " ",
    "NA",
    "-",
    "999",
    "-9999",
    "1e308",
    "-0",
    "inf",
    "1e-320",
    "9" * 30,
    "1,234",
    "1.234",
]
ODD += [
    "~3",
    "26+",
    ">4",
    "50%",
    "3 m",
    "１２",
    "²",
    "٣",
    "Total",
    "Mean",
    "PartialSum",
    "# note",
    '"',
]
ODD += [
    "31/02/2021",
    "1/2/3",
    "2024年3月31日",
    "20240331",
    "TRUE",
    '="007"',
    "5.33946E+07",
    "\0",
    "#REF!",
]
MARKS = [
    b",",
    b";",
    b"\t",
    b" ",
    b"|",
    b'"',
    b"\n",
    b"\r",
    b"\0",
    b"\xff",
    b"\xef\xbb\xbf",
    b"9" * 9,
]
OPTIONS = {
    "sheet": ["1", "0", "x", "²"],
    "encoding": ["utf-16", "shift-jis", "cp1252", "idna"],
    "delimiter": [",", "space", "tab", ".", "é"],
    "decimal": ["point", "comma"],
    "dates": ["dmy", "mdy", "ymd"],
    "header": [0, 1, 2, 7, 10**20],
    "na_values": ["999", "0,1", "a,nan,inf", ","],
    "keep": ["count > 1", "site = 'a'", "x IS NULL", "date < '2022'", "ant / 0 = 1", '"*" = 1'],
}


def rows_of(rng):
    makers = [
        lambda: rng.choice([0, 0, 1, 2, 3, 40]),
        lambda: rng.randrange(9),
        lambda: round(rng.expovariate(0.1), rng.randrange(4)),
        lambda: rng.choice(["a", "a", "b", "c d", ""]),
        lambda: f"{rng.randint(1, 28)}/{rng.randint(1, 12)}/2021",
    ]
    width, oddness = rng.randint(1, 5), rng.choice([0, 0, 0.03, 0.2, 0.9])
    columns = rng.choices(makers, k=width)
    rows = [rng.choices(HEADERS[: rng.choice([7, 99])], k=width)]
    for _ in range(rng.choice([0, 1, 2, 3, 6, 30])):
        rows.append([rng.choice(ODD) if rng.random() < oddness else make() for make in columns])
    for _ in range(rng.choice([0, 0, 1, 3])):
        rows.insert(
            rng.randint(0, len(rows)), rng.choices(ODD + HEADERS, k=rng.randint(0, width + 1))
        )
    return rows


def damaged(rng, content):
    content = bytearray(content)
    for _ in range(rng.choice([0, 0, 0, 1, 2, 8])):
        at = rng.randint(0, len(content))
        new = rng.choice([b"", rng.choice(MARKS), rng.randbytes(1), content[at // 2 : at]])
        content[at : at + rng.choice([0, 1, len(new), 20])] = new
    return bytes(content)


def file_of(rng, workbook):
    rows, form = rows_of(rng), rng.random()
    if form < 0.15:
        content = io.BytesIO()
        with zipfile.ZipFile(io.BytesIO(workbook(one=rows))) as book:
            chosen = rng.choice([*book.namelist(), *["xl/worksheets/sheet1.xml"] * 6])
            with zipfile.ZipFile(content, "w") as copy:
                for name in book.namelist():
                    part = book.read(name)
                    # With no date of its own, a member would be given the time of day.
                    member = zipfile.ZipInfo(name)
                    copy.writestr(member, damaged(rng, part) if name == chosen else part)
        return content.getvalue() if form < 0.12 else damaged(rng, content.getvalue())
    if form < 0.22:
        content = io.BytesIO()
        columns = enumerate(zip(*filter(None, rows), strict=False))
        named = {f"{cells[0]}{' ' * at}": cells[1:] for at, cells in columns}
        pl.DataFrame(named, strict=False).write_parquet(content)
        return damaged(rng, content.getvalue())
    delimiter, quote = rng.choice(",,;\t |"), rng.choice(["", "", '"'])
    lines = (delimiter.join(f"{quote}{cell}{quote}" for cell in row) for row in rows)
    encoding = rng.choice(["utf-8"] * 4 + ["utf-8-sig", "utf-16", "shift-jis", "cp1252"])
    content = rng.choice(["\n", "\n", "\r\n", "\r"]).join(lines).encode(encoding, "replace")
    return damaged(rng, gzip.compress(content, mtime=0) if form < 0.26 else content)


def use(rng, sheet):
    """Asks of a sheet what commands do."""
    for column in sheet.columns:
        for ask in (sheet.is_numeric, sheet.numbers, sheet.labels, sheet.find, sheet.unit):
            with contextlib.suppress(InputError):
                ask(column)
        with contextlib.suppress(InputError):
            assert len(sheet.numbers(column, open_classes=True, words={"a": 1})) == len(sheet)
    if sheet.columns:
        count, by = (
            rng.choice([None, *sheet.columns]),
            rng.choices(sheet.columns, k=rng.randrange(2)),
        )
        table = rng.choice([{}, {"precision": 0.1}, {"fit": True}, {"iwao": True}])
        with contextlib.suppress(InputError):
            estimate_dispersion(sheet, count=count, by=by, **table)
        estimate_overlap(sheet, count=count, by=by, missing=rng.choice([None, "skip"]))


def hung(*_):
    raise TimeoutError


@pytest.mark.parametrize("usual", ["0:100", pytest.param("100:1000", marks=pytest.mark.slow)])
@pytest.mark.slow
def test_no_file_ends_in_a_traceback(read, workbook, caplog, usual):
    faults = {}
    before = signal.signal(signal.SIGPROF, hung)
    for seed in range(*map(int, os.environ.get("MCSTUDY_FUZZ_SEEDS", usual).split(":"))):
        rng = random.Random(seed)
        content = file_of(rng, workbook)
        options = {
            key: rng.choice(values) for key, values in OPTIONS.items() if rng.random() < 0.07
        }
        caplog.clear()
        signal.setitimer(signal.ITIMER_PROF, 60)
        try:
            with contextlib.suppress(InputError), warnings.catch_warnings():
                warnings.simplefilter("error")
                use(rng, read(content, **options))
        except (Exception, pl.exceptions.PanicException) as error:
            place = pytest.ExceptionInfo.from_exception(error).traceback
            ours = [
                f"{at.path.name}:{at.lineno + 1}"
                for at in place
                if "/lib/python" not in str(at.path)
            ]
            faults.setdefault(ours[-1], f"seed {seed}: {error!r:.200} {options} {content!r:.200}")
        finally:
            signal.setitimer(signal.ITIMER_PROF, 0)
    signal.signal(signal.SIGPROF, before)
    assert not faults, "\n".join(f"{place}: {fault}" for place, fault in faults.items())
