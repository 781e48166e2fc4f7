"""Tables written in many forms read back the same, or the reader says which option it needs."""

import csv
import datetime
import gzip
import io
import itertools
import math
from dataclasses import dataclass, replace
from decimal import Decimal

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from orchestrator.data_files import ReadOptions, read_sheet
from workers.kind import DataError

WIDE_DIGITS = str.maketrans("0123456789", "０１２３４５６７８９")


@dataclass(frozen=True)
class Form:
    container: str = "text"
    encoding: str = "utf-8"
    line_end: str = "\n"
    delimiter: str = ","
    decimal: str = "."
    #: "mark" is whichever of point and comma is not the decimal mark.
    thousands: str = ""
    point_zero: bool = False
    wide_digits: bool = False
    quote_all: bool = False
    missing: str = "NA"
    dates: str = "%Y-%m-%d"
    title: str = ""
    second_header: bool = False
    spacers: bool = False
    index: bool = False
    totals: bool = False
    labels_once: bool = False
    capitals: bool = False


CHOICES = {
    "container": ["text", "gzip", "xlsx", "parquet"],
    "encoding": ["utf-8", "utf-8-sig", "utf-16", "cp1252", "cp932"],
    "line_end": ["\n", "\r\n", "\r"],
    "delimiter": [",", ";", "\t", " ", "|"],
    "decimal": [".", ","],
    "thousands": ["", "mark", " "],
    "missing": ["NA", "", "-", "*"],
    "dates": ["%Y-%m-%d", "%Y/%m/%d", "%d.%m.%Y", "%d %b %Y"],
    "title": ["", "Survey", "Field survey, spring 2024"],
} | {name: [False, True] for name, value in vars(Form()).items() if value is False}


def is_measured(values):
    return any(isinstance(value, Decimal) for value in values)


def laid_out(columns, form):
    """The table's rows with everything that the form adds around them."""
    header = [name.upper() if form.capitals else name for name in columns]
    rows = [list(row) for row in zip(*columns.values(), strict=True)]
    first = next(iter(columns.values()))
    if form.labels_once and not is_measured(first):
        for at in range(1, len(rows)):
            rows[at][0] = "" if first[at] == first[at - 1] else first[at]
    if form.totals and len(header) > 1 and len(rows) > 2:
        sums = [sum(filter(None, c)) if is_measured(c) else "" for c in columns.values()]
        if any(sums[1:]):
            rows.append(["Total", *(Decimal(s) if s != "" else s for s in sums[1:])])
    top = [header]
    if form.second_header and sum(map(is_measured, columns.values())) > 1:
        top.append([f"about {name}" for name in columns])
    if form.index:
        top = [["", *row] for row in top]
        rows = [[at, *row] for at, row in enumerate(rows, 1)]
    if form.spacers:
        rows.insert(len(rows) // 2, [])
        top, rows = ([[*row, ""] if len(header) > 1 else row for row in p] for p in (top, rows))
    return [[form.title]] * bool(form.title) + top + rows


def spelt(cell, form):
    if isinstance(cell, datetime.date):
        return cell.strftime(form.dates)
    if not isinstance(cell, Decimal):
        return form.missing if cell is None else str(cell)
    text = f"{cell:,f}" + (".0" if form.point_zero and "." not in f"{cell:f}" else "")
    other = "," if form.decimal == "." else "."
    thousands = other if form.thousands == "mark" else form.thousands
    text = text.translate({ord(","): thousands, ord("."): form.decimal})
    return text.translate(WIDE_DIGITS) if form.wide_digits else text


def saved(columns, form, workbook):
    def typed(cell):
        return float(cell) if isinstance(cell, Decimal) else cell

    if form.container == "parquet":
        content = io.BytesIO()
        pl.DataFrame({k: list(map(typed, v)) for k, v in columns.items()}).write_parquet(content)
        return content.getvalue()
    rows = laid_out(columns, form)
    if form.container == "xlsx":
        return workbook(data=[[form.missing if c is None else typed(c) for c in r] for r in rows])
    text = io.StringIO()
    quoting = csv.QUOTE_ALL if form.quote_all else csv.QUOTE_MINIMAL
    writer = csv.writer(
        text, delimiter=form.delimiter, lineterminator=form.line_end, quoting=quoting
    )
    writer.writerows([spelt(cell, form) for cell in row] for row in rows)
    try:
        content = text.getvalue().encode(form.encoding)
    except UnicodeEncodeError:
        content = text.getvalue().encode()
    return gzip.compress(content, 1) if form.container == "gzip" else content


def check(path, columns, **options):
    sheet = read_sheet(path, ReadOptions(**options))
    assert [name.lower() for name in sheet.columns] == [name.lower() for name in columns]
    for name, values in columns.items():
        found = sheet.require(name, option="--column")
        if is_measured(values):
            wanted = np.array([math.nan if v is None else float(v) + 0.0 for v in values])
            np.testing.assert_array_equal(sheet.numbers(found), wanted, strict=True)
        else:
            assert sheet.labels(found).tolist() == [str(value) for value in values]


@st.composite
def tables(draw):
    height = draw(st.integers(1, 9))
    words = ["A", "007", "Añaza", "北区", "Acacia koa", 'say "hi"', "a;b", "x, y", "L1", "5339"]
    cells = {
        "label": st.sampled_from(words),
        "date": st.dates(datetime.date(1980, 1, 1), datetime.date(2040, 1, 1)),
        "count": st.integers(0, 30_000).map(Decimal),
        "measure": st.builds(
            lambda digits, places: Decimal(digits).scaleb(-places),
            st.integers(-(10**7), 10**7),
            st.integers(0, 4),
        ),
    }
    kinds = draw(st.lists(st.sampled_from(list(cells)), max_size=4))
    columns = {}
    for letter, kind in zip("pqrsu", [*kinds, "measure"], strict=False):
        values = draw(st.lists(cells[kind], min_size=height, max_size=height))
        if kinds and kind == "measure" and letter != "p" and height > 2 and draw(st.booleans()):
            values[draw(st.integers(0, height - 1))] = None
        # A long table takes the reader's other path, through polars.
        columns[f"{kind} {letter}" if draw(st.booleans()) else f"{kind}_{letter}"] = values
    repeats = draw(st.sampled_from([1, 1, 1, 1, 230 // height + 1]))
    return {name: values * repeats for name, values in columns.items()}


@settings(max_examples=150)
@given(tables(), st.builds(Form, **{k: st.sampled_from(v) for k, v in CHOICES.items()}))
@pytest.mark.slow
def test_random_tables_read_back_equal_or_name_the_option(
    tmp_path_factory, workbook, columns, form
):
    path = tmp_path_factory.getbasetemp() / "random"
    path.write_bytes(saved(columns, form, workbook))
    true = {"decimal": form.decimal, "encoding": form.encoding, "header": 1 + bool(form.title)}
    options = {}
    while True:
        try:
            return check(path, columns, **options)
        except DataError as error:
            asked = [name for name in true if f"--{name}" in str(error) and name not in options]
            assert asked, error
            options[asked[0]] = true[asked[0]]


@pytest.mark.parametrize(
    "name", ["gulls", "lamington-vacant", "tenerife", "arthropods", "bavaria-south", "misim"]
)
@pytest.mark.slow
def test_real_files_read_the_same_in_every_form(reference_data, tmp_path, workbook, name):
    with (reference_data / f"{name}.csv").open() as file:
        header, *rows = itertools.islice(csv.reader(file), 260)
    columns = {
        name: cells if cells[0][0].isalpha() else [Decimal(c) if c else None for c in cells]
        for name, cells in zip(header, zip(*rows, strict=True), strict=True)
    }
    forms = [replace(Form(), **{k: v}) for k, values in CHOICES.items() for v in values[1:]]
    forms.append(Form(delimiter=";", decimal=",", thousands="mark", encoding="cp1252", missing=""))
    forms.append(Form(container="xlsx", title="Survey", index=True, totals=True, labels_once=True))
    for form in forms:
        (tmp_path / name).write_bytes(saved(columns, form, workbook))
        check(tmp_path / name, columns)
