import numpy as np
import polars as pl
import pytest

from results_store.tables.sampling.dispersion import build
from results_store.tables.source import Source, SourceCell

POISSON = {"means": [3.0], "weights": [1.0], "distribution": "poisson", "units": 5}
INDICES = ("between", "within", "product")


def rows_of(cell, samples):
    samples = np.asarray(samples, dtype=float)
    return pl.DataFrame(
        {
            "cell": cell,
            "method": "simple",
            "estimand": "dispersion",
            "total": samples.sum(axis=1),
            "pairs": np.sum(samples * (samples - 1), axis=1),
        }
    )


def table_of(attempted, batches, parameters=POISSON):
    source = Source(
        cells=[SourceCell(id, parameters, ("simple", "optimal"), n) for id, n in attempted.items()],
        batches=lambda: (batch.lazy() for batch in batches),
        data=None,
        prepared=None,
        table=None,
        level=0.95,
        mcse="general",
        reference=None,
    )
    return build(source)


def test_figures_by_hand_however_the_rows_fall_into_batches():
    rows = rows_of("a", [[3, 1, 0, 0, 0], [0, 0, 0, 0, 0], [2, 2, 4, 0, 0]])
    for batches in ([rows], [rows[2:], rows[:1], rows[1:2]]):
        (row,) = table_of({"a": 4}, batches).to_dicts()
        assert (row["method"], row["replicates"], row["failures"]) == ("simple", 3, 1)
        expected = [68 / 3 / 16, 5 * 22 / 68, 5 * 22 / 3 / 16]
        assert [row[name] for name in INDICES] == pytest.approx(expected)
        assert [row[f"theory_{name}"] for name in INDICES] == pytest.approx([1, 1, 1])


@pytest.mark.parametrize("mean", [0.8, 1e9])
def test_mcse_matches_the_spread_between_runs(mean):
    samples = np.random.default_rng(1).poisson(mean, (200, 500, 5))
    rows = pl.concat(rows_of(str(run), each) for run, each in enumerate(samples))
    table = table_of({str(run): 500 for run in range(200)}, [rows], POISSON | {"means": [mean]})
    for name in INDICES:
        spread = table[name].std() / table[f"{name}_mcse"].mean()
        assert abs(spread - 1) < 4 / (2 * 199) ** 0.5


def test_undefined_figures_are_null():
    batches = [rows_of("empty", np.zeros((3, 5))), rows_of("single", [[2, 1, 0, 0, 0]])]
    table = table_of({"waiting": 0, "empty": 3, "single": 1}, batches)
    assert table["replicates"].to_list() == [0, 3, 1]
    assert table["between"].to_list() == [None, None, pytest.approx(6 / 9)]
    assert table["between_mcse"].null_count() == 3
    assert table_of({"waiting": 0}, []).rows() == table[:1].rows()
