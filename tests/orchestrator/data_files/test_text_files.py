"""Encodings, line ends, delimiters and quotes."""

import gzip
import io
import os
import sys

import pytest

from orchestrator.data_files import read_sheet
from workers.kind import DataError

XY = {"x": [1.5, 3, 4.25], "y": [2, 7.5, 9]}


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        *[("Añaza 北", name) for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32")],
        *[(name, "cp1252") for name in ("Añaza", "Müller", "Hawai‘i", "A–B", "5 µm", "forêt à")],
        *[(name, "cp932") for name in ("アカマツ", "A区", "東京①", "表", "人口 ｱｶﾏﾂ")],
    ],
)
def test_encodings_are_told_apart(table, name, encoding):
    assert table(f"site,n\n{name},1\n".encode(encoding)) == {"site": [name], "n": [1]}


@pytest.mark.parametrize(
    ("name", "encoding"),
    [("Москва", "cp1251"), ("北京", "gbk"), ("서울", "cp949"), ("北", "shift-jis")],
)
def test_a_doubtful_code_page_needs_the_option(table, name, encoding):
    content = f"site,n\nA,2\n{name},1\n".encode(encoding)
    with pytest.raises(DataError, match=r"line 3: .* --encoding NAME"):
        table(content)
    assert table(content, encoding=encoding)["site"] == ["A", name]


def test_a_stray_byte_does_not_turn_utf8_into_a_code_page(table):
    with pytest.raises(DataError, match="line 3: the text is not UTF-8"):
        table("site,n\nAñaza,1\n".encode() + "Müller,2\n".encode("cp1252"))


@pytest.mark.parametrize(
    "text",
    [
        "x,y\r\n1.5,2\r\n3,7.5\r\n4.25,9\r\n",
        "x,y\r1.5,2\r3,7.5\r4.25,9",
        "x,y\r\r\n1.5,2\r\r\n3,7.5\n4.25,9\r\n\x1a",
        "x\ty\n1,5\t2\n3\t7,5\n4,25\t9\n",
        "x;y\n1,5;2\n3;7,5\n4,25;9\n",
        "x;y;\n1.5;2;\n3;7.5;\n4.25;9;\n;;\n",
        'x,y\n"1,5",2\n3,"7,5"\n"4,25",9\n',
        "x,y\n1.5,2,\n3,7.5,\n4.25,9,\n",
        '"x", "y"\n"1.5", "2"\n"3" , "7.5"\n"4.25", "9"\n',
        "sep=;\nx;y\n1,5;2\n3;7,5\n4,25;9\n",
        "x y\n1.5 2\n3 7.5\n4.25 9\n",
        "x y\n1,5 2\n3 7,5\n4,25 9\n",
        "    x    y\n 1.50  2.0\n\n 3.00  7.5\n 4.25  9.0\n",
        "# x y\n1.5e+00 2.0e+00\n3.0e+00 7.5e+00\n4.25e+00 9.0e+00\n",
        "Nests mapped in May 2020\nx y\n1.5 2\n3 7.5\n4.25 9\nTotal 8.75 18.5\n",
        "Gull survey\nx y\n1.5 2\n3 7.5\n4.25 9\n",
        "Plot 7\n\nx y\n1.5 2\n3 7.5\n4.25 9\n",
        '"x" "y"\n"1" 1.5 2\n"2" 3 7.5\n"3" 4.25 9\n',
        "     x   y\n0  1.5   2\n1    3 7.5\n2 4.25   9\n",
        "| x | y |\n|---|--:|\n| 1.5 | 2 |\n| 3 | 7.5 |\n| 4.25 | 9 |\n",
        "```csv\nx,y\n1.5,2\n3,7.5\n4.25,9\n```\n",
    ],
)
def test_dialects_give_the_same_table(table, text):
    assert table(text) == XY


@pytest.mark.parametrize("header", ["distance", "Distance m", "Distance, m", "Nest distance (m)"])
@pytest.mark.parametrize("cells", ["1,5\n2,3\n1234,5", "1.5\n2.3\n1234.5", "1,5\n2,3\n1 234,5"])
def test_one_column_is_not_split_at_commas_or_spaces(table, header, cells):
    assert table(f"{header}\n{cells}\n") == {header: [1.5, 2.3, 1234.5]}


def test_one_column_with_row_names_from_r(table):
    assert table('"x"\n"1" 1.5\n"2" 2.5\n') == {"x": [1.5, 2.5]}


def test_whole_number_pairs_are_two_columns_under_two_headers(table):
    assert table("x,y\n1,5\n2,3\n") == {"x": [1, 2], "y": [5, 3]}
    assert table("n,m\n1,5\n2,3\n") == {"n": [1, 2], "m": [5, 3]}


def test_pairs_without_headers_need_an_option(table):
    with pytest.raises(DataError, match=r"--decimal comma for one, or --delimiter comma for two"):
        table("1,5\n2,3\n", header=0)
    assert table("1,5\n2,3\n", header=0, decimal="comma") == {"column 1": [1.5, 2.3]}
    assert table("1,5\n2,3\n", header=0, delimiter=",")["column 2"] == [5, 3]


def test_other_marks_in_cells_do_not_become_the_delimiter(table):
    assert table("site,n,note\nA,1,dry; windy\nB,2,wet; calm\n")["n"] == [1, 2]
    assert table("site name,n\nplot 1,234\nplot 2,345\n")["n"] == [234, 345]
    assert table('n site d\n1 A 0,5\n2 "x, y" 8\n3 B 0,25\n4 B 1,5\n')["d"] == [0.5, 8, 0.25, 1.5]
    assert table("site;Distance, m\nA;1,5\nB;2,5\n")["Distance, m"] == [1.5, 2.5]
    assert table("site,species\nA,Acacia koa\nB,Acacia koa\n")["site"] == ["A", "B"]


@pytest.mark.parametrize(
    "text",
    [
        '"Qtr 1" "Qtr 2" "Qtr 3"\n1.5  2.5\n3.5 4.5 \n5.5 6.5 7.5\n',
        "Qtr 1 Qtr 2 Qtr 3\n1.5  2.5\n3.5 4.5 \n5.5 6.5 7.5\n",
        "Qtr 1 Qtr 2 Qtr 3\n1.5 NA 2.5\n3.5 4.5 -\n5.5 6.5 7.5\n",
        "Qtr 1   Qtr 2   Qtr 3\n  1.5             2.5\n  3.5     4.5\n  5.5     6.5     7.5\n",
    ],
)
def test_empty_cells_keep_their_column_among_spaces(table, text):
    assert table(text) == {
        "Qtr 1": [1.5, 3.5, 5.5],
        "Qtr 2": [None, 4.5, 6.5],
        "Qtr 3": [2.5, None, 7.5],
    }


def test_a_short_line_among_spaces_is_refused(table):
    with pytest.raises(DataError, match="line 3: spaces split this line into 2 cells"):
        table("a b c\n1.5 2.25 3\n14.5 6\n7 8 9\n")


def test_records_among_spaces_begin_at_the_header_whatever_later_labels_are(read):
    sheet = read('site n\nA 1\n 2\n""\n007 3\n007 4\n008 5\n')
    assert sheet.numbers("n").tolist() == [1, 2, 3, 4, 5]


def test_a_comma_in_the_title_does_not_split_a_single_column(table):
    assert table("Gulls, in May\nd\n2\n3,5\n4,25\n") == {"d": [2, 3.5, 4.25]}


def test_names_with_spaces_in_aligned_columns(table):
    found = table("Species      Distance m\nAcacia koa   1.5\nPinus        2.5\n")
    assert found == {"Species": ["Acacia koa", "Pinus"], "Distance m": [1.5, 2.5]}


@pytest.mark.parametrize("text", ["p,d\n1,1,5\n2,2,3\n", "p,d\nA,1,5\nB,2,3\n"])
def test_an_unquoted_decimal_comma_is_not_taken_for_row_names(table, text):
    with pytest.raises(DataError, match="line 2: there are more cells than the 2 headers"):
        table(text)


@pytest.mark.parametrize("before", [3, 400], ids=["csv module", "polars"])
class TestIrregularLines:
    @pytest.fixture
    def start(self, before):
        return "site,n\n" + "A,1\n" * before

    @pytest.mark.parametrize(
        ("lines", "sites"),
        [
            ('5" pipe,2\nB,3\n6" pipe,4\n', ['5" pipe', "B", '6" pipe']),
            ('"a ""b"", c",2\nB,3\n "C",4\n', ['a "b", c', "B", "C"]),
            ('"two\nlines",2\nB,3\nC,4', ["two\nlines", "B", "C"]),
            ("\n  \nA,2,,\n,\nB,3\nC,4\n\n", ["A", "B", "C"]),
        ],
    )
    def test_cells_are_read_as_written(self, table, start, before, lines, sites):
        found = table(start + lines)
        assert (found["site"][before:], found["n"][before:]) == (sites, [2, 3, 4])

    @pytest.mark.parametrize("lines", ['"B,2\nC,3\n', '",2\n",3\nC,4\n', 'B,"2\n'])
    def test_a_stray_quote_swallows_no_rows(self, table, start, before, lines):
        with pytest.raises(DataError, match=f"line {before + 2}: a cell opens with a quote"):
            table(start + lines)

    def test_an_extra_cell_is_refused(self, table, start, before):
        with pytest.raises(DataError, match=f"line {before + 2}: there are more cells"):
            table(start + "B,2,5\nC,3\n")

    @pytest.mark.parametrize("lines", ['"B\nb",2\n\nC,x1\n', "B,2\n\n\nC,x1\n"])
    def test_errors_give_the_line_in_the_file(self, table, start, before, lines):
        with pytest.raises(DataError, match=f"line {before + 5}: n = x1 is not a number"):
            table(start + lines)


def test_gzip_on_standard_input(monkeypatch):
    piped = io.BytesIO(gzip.compress("x\ty\r\n1\t2\r\n".encode("utf-16")))
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(piped))
    sheet = read_sheet("-")
    assert (sheet.numbers("y").tolist(), sheet.place(0)) == ([2], "standard input: line 2")


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no /dev/fd")
def test_a_pipe_with_a_name():
    out, into = os.pipe()
    os.write(into, b"x\n1\n")
    os.close(into)
    assert read_sheet(f"/dev/fd/{out}").numbers("x").tolist() == [1]
    os.close(out)


def test_a_path_is_never_a_pattern(tmp_path):
    path = tmp_path / "調査 [2024] (copy)" / ("[x].CSV" if sys.platform == "win32" else "*.CSV")
    path.parent.mkdir()
    path.write_text("x\n1\n")
    assert read_sheet(path).numbers("x").tolist() == [1]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "the file is empty"),
        (b"\xef\xbb\xbf\r\n", "the file is empty"),
        (b",,\n,,\n", "no rows of data"),
        (b"x,y\n", "no rows of data"),
        (gzip.compress(b"x\n1\n" * 50, mtime=0)[:-9], "gzip file is damaged"),
        (bytes(range(256)), "not a table that can be read"),
        (b"PK\x03\x04 cut short", "workbook is damaged"),
        (b"PAR1\x15\x04", "Parquet file is damaged"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "old .xls workbook"),
    ],
)
def test_what_is_no_table_is_refused(read, content, message):
    with pytest.raises(DataError, match=f"^data.csv: .*{message}"):
        read(content)


def test_a_missing_file_and_a_folder(tmp_path):
    with pytest.raises(DataError, match=r"absent\.csv: there is no such file"):
        read_sheet(tmp_path / "absent.csv")
    with pytest.raises(DataError, match="this is a folder"):
        read_sheet(tmp_path)


@pytest.mark.parametrize(
    "option",
    [{"encoding": "zip"}, {"delimiter": ",,"}, {"decimal": ";"}, {"header": -1}, {"dates": "d"}],
)
def test_a_bad_option_is_named_as_the_user_writes_it(read, option):
    (name,) = option
    with pytest.raises(DataError, match=f"^--{name} "):
        read("x\n1\n", **option)
    with pytest.raises(DataError, match=rf"^\[read\] {name} = "):
        read("x\n1\n", in_study=True, **option)
