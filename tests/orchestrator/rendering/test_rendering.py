import csv
import datetime as dt
import io
import json
import math
import re
import subprocess
import sys
from decimal import Decimal

import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from markdown_it import MarkdownIt
from rich.cells import cell_len

from estimators.errors import InputError
from orchestrator.rendering import readable, render
from orchestrator.rendering.rounding import with_mcse

FORMATS = ["table", "csv", "json", "markdown", "latex"]
finite = st.floats(allow_nan=False, allow_infinity=False)


def study_table(measures=2, **changes):
    columns = {
        "cell": ["a1b2c3d4", "a1b2c3d4", "e5f6a7b8", "e5f6a7b8"],
        "n": [20, 20, 200, 200],
        "method": ["mean", "median"] * 2,
        "estimand": ["location"] * 4,
        "replicates": [1000] * 4,
        "failures": [0] * 4,
    }
    for i in range(measures):
        columns[f"long_measure_{i}"] = [i + 0.94312 - row / 10 for row in range(4)]
        columns[f"long_measure_{i}_mcse"] = [0.00733] * 4
    return pl.DataFrame(columns | {"cell_state": ["complete"] * 4} | changes)


def cells(frame, columns=None):
    return {column.header: column.cells for column in readable(frame, columns)}


@pytest.mark.parametrize(
    ("value", "mcse", "text"),
    [
        (0.94312, 0.00733, "0.943 (0.007)"),
        (0.94312, 0.00141, "0.9431 (0.0014)"),
        (0.94312, 0.00296, "0.943 (0.003)"),
        (0.94312, 0.0097, "0.943 (0.010)"),
        (-0.0001, 0.004, "0.000 (0.004)"),
        (123456.7, 432.1, "123500 (400)"),
        (1e9 + 0.0021, 0.003, "1000000000.002 (0.003)"),
        (1.234e-7, 4e-9, "1.23e-7 (0.04e-7)"),
        (1.234e20, 4e18, "1.23e20 (0.04e20)"),
        (1.0, 0.0, "1 (0)"),
        (0.5, 1e-17, "0.5 (1e-17)"),
        (0.123456, None, "0.1235"),
        (math.inf, 1.0, "inf (1)"),
    ],
)
def test_figure_is_rounded_to_its_mcse(value, mcse, text):
    assert with_mcse(value, mcse) == text


@given(finite, st.floats(min_value=1e-300, max_value=1e300))
def test_rounding_costs_less_than_a_fifth_of_the_mcse(value, mcse):
    figure, error = (Decimal(part.strip("()")) for part in with_mcse(value, mcse).split())
    assert abs(figure - Decimal(value)) <= max(0.2 * mcse, 1e-13 * abs(value))
    assert 0.6 < float(error) / mcse < 1.4


@given(st.lists(finite, min_size=1, max_size=6))
def test_parameters_are_never_rounded_into_one_another(values):
    values = [*values, math.nextafter(values[0], 0), values[0] * (1 - 1e-7)]
    frame = pl.DataFrame({"rho": values, "replicates": 1})
    assert len(set(cells(frame)["rho"])) == len(set(values))


def test_query_keeps_possible_parameters_apart_but_not_rounding_noise():
    shown = cells(pl.DataFrame({"rho": [1 / 3, 0.33334, 0.9], "area": [0.3, 0.1 + 0.2, 0.3]}))
    assert shown == {"rho": ["0.33333", "0.33334", "0.90000"], "area": ["0.3000"] * 3}


def test_plain_numbers_are_short_but_keep_their_spread():
    frame = pl.DataFrame(
        {
            "density": [0.1 + 0.2, 3.0],
            "replicates": 1,
            "typed": [0.0123456, 1e6],
            "computed": [1 / 3, 2e-7 / 3],
            "offset": [1e9 + 1 / 3, 1e9 + 2 / 3],
        }
    )
    shown = cells(frame)
    assert shown["density"] == ["0.3", "3"]
    assert shown["typed"] == ["0.0123456", "1000000"]
    assert shown["computed"] == ["0.3333", "6.667e-8"]
    assert shown["offset"] == ["1000000000.33", "1000000000.67"]


AWKWARD = pl.DataFrame(
    {
        "*": ["=1+1", None],
        "^x$": [[1.5, None], []],
        "": [dt.date(2024, 2, 29), None],
        "when": [dt.datetime(2024, 1, 1, 12), None],
        "lasted": [dt.timedelta(seconds=-3), None],
        "flag": [True, None],
        "nothing": [None, None],
        "real": [math.inf, math.nan],
        "single": pl.Series([0.1, None], dtype=pl.Float32),
        "record": [{"a": 1, "b": "x"}, None],
        "raw": [b"\xff\x00", None],
        "money": [Decimal("1.50"), None],
        "label": pl.Series(["@a", "b"], dtype=pl.Categorical),
        "label_mcse": [0.1, 0.2],
    }
)


@pytest.mark.parametrize("format", FORMATS)
@pytest.mark.parametrize("frame", [AWKWARD, AWKWARD.head(1), AWKWARD.clear(), pl.DataFrame()])
def test_any_frame_is_rendered(frame, format):
    text = render(frame, format, width=80)
    assert text.endswith("\n")
    assert ("2024-02-29" in text) == (frame.height > 0)
    if format == "json":
        rows = json.loads(text, parse_constant=pytest.fail)
        assert [list(row) for row in rows] == [frame.columns] * frame.height


@given(st.lists(finite, min_size=1))
def test_csv_and_json_keep_every_bit(values):
    frame = pl.DataFrame({"x": values, "x_mcse": 0.5})
    assert [row["x"] for row in json.loads(render(frame, "json"))] == values
    assert [float(row["x"]) for row in csv.DictReader(io.StringIO(render(frame, "csv")))] == values


def test_csv_keeps_formulas_as_text_and_numbers_as_numbers():
    risky = ["=1+1", "+A1", "-2+3", "@SUM(A1)", "\t=1", " =1", "＝1", "-1\n=2"]
    safe = ["-1.5", "+3", "-", "a=b", 'say "a,b"']
    frame = pl.DataFrame(
        {"=head": risky + safe, "x": -1.5}, schema_overrides={"=head": pl.Categorical}
    )
    header, *rows = csv.reader(io.StringIO(render(frame, "csv")))
    assert header == ["'=head", "x"]
    assert rows == [[text, "-1.5"] for text in ["'" + each for each in risky] + safe]


@given(st.text("ab1_*`|\\[]()<>&;#!~$ 巣", min_size=1).map(str.strip))
def test_markdown_parser_reads_back_the_text(text):
    source = render(pl.DataFrame({"h": [text], "x": [1]}), "markdown")
    tokens = MarkdownIt().enable(["table", "strikethrough"]).parse(source)
    found = [token.children for token in tokens if token.type == "inline"]
    assert {child.type for cell in found for child in cell} == {"text"}
    assert ["".join(child.content for child in cell) for cell in found] == ["h", "x", text, "1"]


def test_latex_escapes_text_and_sets_numbers():
    frame = pl.DataFrame(
        {"a_b": ["[5%] & $#{}", "\\~^<σ--"], "x": [-0.94312, 1.234e-7], "x_mcse": [0.00733, 4e-9]}
    )
    lines = [" ".join(line.split()) for line in render(frame, "latex").splitlines()]
    assert lines == [
        r"\begin{tabular}{lr}",
        r"\hline",
        r"a\_b & x \\",
        r"\hline",
        r"{[}5\%{]} \& \$\#\{\} & $-$0.943 (0.007) \\",
        r"\textbackslash{}\textasciitilde{}\textasciicircum{}$<$$\sigma$-{}- & "
        r"1.23$\times 10^{-7}$ (0.04$\times 10^{-7}$) \\",
        r"\hline",
        r"\multicolumn{2}{l}{\footnotesize Monte Carlo standard errors are in brackets.} \\",
        r"\end{tabular}",
    ]


def test_latex_lines_up_the_decimal_points():
    frame = pl.DataFrame(
        {"x": [26.3, -0.3353, 1200.0, 0.5, None], "x_mcse": [1.5, 0.0012, 40, None, None]}
    )
    rows = [line.removesuffix(r" \\").strip() for line in render(frame, "latex").splitlines()[4:9]]
    assert rows.pop() == "--"
    # In a right-aligned column, the same marks after the whole part put the points in line.
    tails = [re.sub(r"^(\$-\$)?\d+|\\phantom|[{}]", "", row) for row in rows]
    assert {"".join(sorted(re.sub(r"\d", "0", tail))) for tail in tails} == {" ()..000000000"}
    shown = [re.sub(r"\\phantom{.*}", "", row) for row in rows]
    assert shown == ["26.3 (1.5)", "$-$0.3353 (0.0012)", "1200 (40)", "0.5000"]


@pytest.mark.parametrize("format", ["markdown", "latex"])
def test_brackets_are_explained_only_where_they_hold_errors(format):
    frame = pl.DataFrame({"name": ["a (b)"], "x": [1.5], "x_mcse": [0.1]})
    assert "in brackets" in render(frame, format)
    assert "in brackets" not in render(frame.drop("x_mcse"), format)


@pytest.mark.parametrize("format", ["table", "markdown", "latex"])
def test_control_codes_are_shown_not_sent(format):
    text = render(pl.DataFrame({"\x1b[2J": ["\x1b]0;title\x07\x9b\r\u202e"]}), format)
    assert text.replace("\n", "").isprintable()
    assert "x1b" in text


def test_japanese_text_lines_up():
    frame = pl.DataFrame({"種": ["ウミネコ", "gull", "か\u3099も"], "count": [1, 22, 333]})
    assert {cell_len(line) for line in render(frame, "table").splitlines()} == {15}


@pytest.mark.parametrize("width", [40, 60, 80, 120])
@pytest.mark.parametrize("rows", [1, 4])
def test_wide_table_fits_with_no_figure_cut(width, rows):
    frame = study_table(12, empty=[None] * 4).head(rows)
    text = render(frame, "table", width=width)
    assert max(map(cell_len, text.splitlines())) <= width
    assert "empty" not in text
    for name, column in cells(frame).items():
        if name.startswith("long"):
            assert all(text.count(f" {figure}") == 1 for figure in column)


def test_panels_repeat_the_keys_below_a_caption():
    caption, *panels = render(study_table(12), "table", width=80).split("\n\n")
    assert caption == "estimand = location, replicates = 1000, failures = 0"
    assert len(panels) > 1
    assert re.search(r"^cell +n  method", panels[0], re.MULTILINE)
    assert all(re.search(r"200  median .* \d+\.643 \(0\.007\)", panel) for panel in panels)


def test_keys_too_wide_to_repeat_give_way_to_row_numbers():
    keys = {f"parameter{i}": [f"left{i}", f"right{i}"] for i in range(12)}
    frame = pl.DataFrame(keys | {"replicates": [5, 6], "message": ["word " * 40, "巣" * 90]})
    text = render(frame, "table", width=80)
    assert max(map(cell_len, text.splitlines())) <= 80
    assert all(re.search(r"^2  ", panel, re.MULTILINE) for panel in text.split("\n\n"))
    assert (text.count("word"), text.count("巣"), text.count("right")) == (40, 90, 12)


def test_columns_picks_measures_and_keeps_keys():
    header = render(study_table(), "csv", columns=["long_measure_1"]).splitlines()[0]
    assert header == (
        "cell,n,method,estimand,replicates,failures,long_measure_1,long_measure_1_mcse,cell_state"
    )
    assert "cell" not in cells(study_table(), ["long_measure_1"])
    assert "cell" in cells(study_table(n=[20] * 4), ["long_measure_1"])
    with pytest.raises(InputError, match="Did you mean 'long_measure_1'"):
        render(study_table(), "table", columns=["long_mesure_1"])


@pytest.mark.parametrize("columns", [None, ["long_measure_0"]])
@pytest.mark.parametrize(
    ("name", "quiet", "raised"),
    [("cell_state", "complete", "running"), ("heavy_tailed", False, True), ("warnings", 0, 3)],
)
def test_caveats_are_shown_only_when_raised(columns, name, quiet, raised):
    assert name not in cells(study_table(**{name: [quiet] * 4}), columns)
    assert name in cells(study_table(**{name: [quiet] * 3 + [raised]}), columns)


def test_a_warning_stays_with_the_figures_that_it_concerns():
    table = study_table(coverage=[0.9] * 4, rmse=[1.0] * 4, heavy_tailed=[True] * 4)
    assert "heavy_tailed" not in cells(table, ["coverage"])
    assert "heavy_tailed" in cells(table, ["coverage", "rmse"])
    field = pl.DataFrame({"species": ["oak", "ash"], "density": [1.5, 2.5], "note": [None, "few"]})
    assert "note" in cells(field, ["density"]) and "note" not in cells(field[:1], ["density"])


def test_rendering_imports_nothing_heavy():
    script = "import sys, orchestrator.rendering; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert not {"numpy", "pyarrow", "rich", "scipy", "ray"} & set(loaded)
