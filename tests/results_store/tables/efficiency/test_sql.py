import polars as pl
import pytest

from estimators.errors import InputError
from results_store.tables.efficiency.sql import aggregate, expression


@pytest.mark.parametrize(
    "text",
    [
        "(SELECT max(a) FROM read_csv('x.csv'))",
        "x IN (sElEcT a FROM \"read_parquet\"('x'))",
        "EXISTS (FROM other)",
        "x IN (WITH t AS (TABLE u) VALUES (1))",
        "x /* ' */ + (SELECT 1) /* ' */",
        "x -- '\n + (SELECT 1) --'",
        r"x = E'\'' OR (SELECT true) OR x = '",
        "x = $$'$$ OR (SELECT true) OR x = $$'$$",
        "x = q'[']' OR (SELECT true) OR x = q'[']'",
        "x; DROP TABLE t",
        "1) + (2",
        "",
    ],
)
def test_nothing_that_could_read_elsewhere_reaches_polars(text, monkeypatch):
    monkeypatch.setattr(pl, "sql_expr", lambda _: pytest.fail("polars parsed it"))
    with pytest.raises(InputError):
        expression(text)


@pytest.mark.parametrize(
    "text",
    ["x", "1", "x - avg(x)", "avg(x), avg(y)", "avg(x) OVER ()", "avg(x", "avg(x) AS y", "mean(x)"],
)
def test_only_one_aggregate_is_a_measure(text):
    with pytest.raises(InputError):
        aggregate(text)


def test_ordinary_names_and_text_pass():
    frame = pl.DataFrame({"read_depth": [1.0, 3.0], "from": ["it's; --", "select"], "μ": [1, None]})
    for text, value in [
        ("avg(read_depth) * 1e-1", 0.2),
        ("sum(CASE WHEN \"from\" IN ('it''s; --', 'select') THEN 1 END)", 2),
        ("avg((μ IS DISTINCT FROM 1)::int)", 0.5),
        ("1.0 * count(*) / 3000000000", 2 / 3e9),
        ("avg(read_depth>=-2.5)", 1),
    ]:
        assert frame.select(aggregate(text)).item() == pytest.approx(value)
