import pytest

import orchestrator
from orchestrator import InputError
from orchestrator.report.study_text import study_text
from orchestrator.study.resolution import resolve
from results_store.run import manifest_of


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ("[tests]\nalpha = 5", r"\[tests\]: alpha = 5 is not between 0 and 1"),
        ("[tests]\nalpha = [0.05, 0.0]", "alpha = 0.0 is not between"),
        ("[tests]\nalpa = 0.1", "Did you mean 'alpha'"),
        (
            "[tests]\nnull = { n = 6 }",
            r"null \(n = 6\) matches no cell. Give one value of n, from 5",
        ),
        ("[tests]\nnull = { nn = 5 }", "Did you mean 'n'"),
        ('[measures]\nm = "estimate - truth"', r"\[measures\]: m = .* has no aggregate"),
        ('[measures]\nm = "avg(estimate) / truth"', "truth stands outside"),
        ('[measures]\nm = "avg(estimate +)"', "not valid SQL"),
        ('[measures]\nn = "avg(estimate)"', "name of another column"),
        ('[measures]\nm = "max(se)"\n[stop]\nmm = 0.1', "Did you mean 'm'"),
    ],
)
def test_bad_keys_are_refused_before_any_work(write_study, keys, words):
    with pytest.raises(InputError, match=words):
        resolve(write_study(keys=keys))


@pytest.mark.parametrize(
    ("name", "limit", "table", "column"),
    [
        ("rmse_difference", 0.007, "comparisons WHERE measure = 'rmse'", "difference"),
        ("median_bias", 0.022, "robust", "median_bias"),
        ("spread", 0.012, "measures", "spread"),
    ],
)
@pytest.mark.slow
def test_stop_may_name_the_figures_of_the_other_tables(
    write_study, tmp_path, name, limit, table, column
):
    keys = f'[measures]\nspread = "stddev(estimate)"\n[stop]\n{name} = {limit}'
    study = write_study(keys=keys, methods=["mean", "median"], replicates=10**5, grid="n = 5")
    run = orchestrator.run(study, tmp_path / "run", serial=True)
    count, mcse = run.query(f"SELECT max(replicates), max({column}_mcse) FROM {table}").row(0)
    assert 500 < count < 3000 and mcse <= limit
    assert '[measures]\nspread = "stddev(estimate)"' in study_text(manifest_of(run))


def test_a_measure_of_a_column_that_no_method_returned_loses_nothing(write_study, mcstudy):
    done = mcstudy("run", write_study(keys='[measures]\nm = "avg(sse)"'), "--serial")
    assert done.returncode == 0 and "no method returned the column 'sse'" in done.stderr
    done = mcstudy("run", write_study(keys='[measures]\nm = "avg(se)"'), "--serial")
    assert "Computed" not in done.stderr and "[measures]" not in done.stderr
    assert "m_mcse" in mcstudy("table", "runs/study", "measures", "--format=csv").stdout
