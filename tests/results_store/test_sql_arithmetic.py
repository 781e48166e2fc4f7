"""SQL's arithmetic against DuckDB and Python, in each place that takes SQL."""

import duckdb
import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import orchestrator
from orchestrator import InputError
from orchestrator.rendering.row_filter import filtered
from results_store.polars_names import run_sql
from results_store.sql_arithmetic import rewritten, widened

TABLE = pl.DataFrame(
    {"a": [1, 2, 3, 7], "b": [2, 2, -2, 4], "x": [0.5, -1.0, 2.0, None], "s": [*"abc", "1.5 - 2"]}
).with_columns(pl.col("a").cast(pl.UInt8), pl.col("b").cast(pl.Int8), (-pl.col("x")).alias("1.5-x"))


def answer(sql):
    return run_sql(rewritten(sql), {"t": widened(TABLE.lazy())}).collect()


@pytest.mark.parametrize(
    "select",
    [
        "sum(a > 2) - sum(a > 0)",
        "-SUM /* ) */ ( a > 2 )",
        "sum(a > 2) FILTER (WHERE b > 0) - 5",
        "sum(a > 2) OVER (PARTITION BY b) * -1",
        "sum( DISTINCT b) - sum(ALL b) - sum(1)",
        "sum(x) FILTER (WHERE a > 10)",
        "1.0 * a / 7, 1. / 3, .5 / 3, a / b",
        "a - 5, b * 100, 1e-2 - 1.5E+1 - t.a, 2 * -a - -b, 10 - a % 2 - b",
        "CASE WHEN b BETWEEN -2 AND -1 THEN -1 ELSE -x END",
        "s = '1.5 - 2', s = 'it''s 1.5', \"1.5-x\" - 1 -- sum(1.5\n",
        "a IN (1.0, 2.5), b IN (-2, 4), quantile_cont(a, 0.25) OVER ()",
        "date '2020-03-01' - 1 < timestamp '2020-03-02 00:00:00' - interval '1 day'",
    ],
)
def test_an_answer_equals_duckdbs(select):
    t = TABLE.cast({"a": pl.Int64, "b": pl.Int64})  # noqa: F841
    sql = f"SELECT {select} FROM t"
    wanted = np.array(duckdb.sql(sql).fetchall(), float)
    found = np.array(answer(sql).rows(), float)
    np.testing.assert_allclose(np.sort(found, 0), np.sort(wanted, 0), rtol=1e-14)


TERMS = st.recursive(
    st.sampled_from(["a", "b", "2", "0.1", "(a > 2)", "(b > 0)"]),
    lambda inner: st.builds(
        str.format, st.sampled_from(["{} + {}", "{} - {}", "({} - {}) * 3"]), inner, inner
    ),
    max_leaves=6,
)


@settings(max_examples=60)
@given(TERMS)
def test_sums_and_differences_equal_pythons(text):
    wanted = [eval(text, row) for row in TABLE.to_dicts()]
    assert answer(f"SELECT {text} FROM t").to_series().to_list() == pytest.approx(wanted)
    assert answer(f"SELECT -sum({text}) FROM t").item() == pytest.approx(-sum(wanted))


def test_columns_keep_the_names_that_polars_gives_them():
    sql = "SELECT -b, sum(a), sum(x) - 1, count(*) FROM t GROUP BY b HAVING sum(a > 2) - 1 < 0"
    assert answer(sql).columns == run_sql(sql, {"t": TABLE.lazy()}).collect_schema().names()
    assert answer(sql).rows() == [(-2, 3, -1.5, 2)]


def test_query_measures_and_where_agree(tmp_path):
    def generate(rng):
        return rng.normal(-0.5)

    text = "sum(estimate > 0) - sum(estimate < 0)"
    study = {"kind": "python", "seed": 1, "replicates": 200, "measures": {"signs": text}}
    functions = {"generate": generate, "value": lambda x: x}
    run = orchestrator.run(study, tmp_path / "run", functions=functions, serial=True)
    rows = run.replicates().collect()
    wanted = np.sign(rows["estimate"].to_numpy()).sum()
    assert wanted < 0
    assert run.table("measures")["signs"].item() == wanted
    assert run.query(f"SELECT {text} FROM replicates").item() == wanted
    assert filtered(rows, f"{text} < 0").height == 200
    assert filtered(TABLE, "a - 3 < 0").equals(TABLE.head(2))
    with pytest.raises(InputError, match="nothing") as refusal:
        run.query("SELECT sum(estimate) - nothing(1.5) FROM replicates")
    assert "BIGINT" not in str(refusal.value)
