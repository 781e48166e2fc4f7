import json

import numpy as np
import polars as pl
import pytest

import orchestrator

COUNTS = [500, 750, 1125, 1687, 2530, 3795, 5000]


def counts_of(run):
    return dict(run.table("cells").select("n", "replicates").iter_rows())


@pytest.mark.slow
def test_each_cell_stops_at_the_first_count_that_is_precise_enough(write_study, tmp_path, rows_of):
    grid = "n = [2, 8, 100]"
    full = orchestrator.run(write_study(replicates=5000, grid=grid), tmp_path / "a", serial=True)
    study = write_study(keys="[stop]\nbias = 0.008", replicates=5000, grid=grid)
    stopped = orchestrator.run(study, tmp_path / "b", serial=True)
    expected = {}
    for (n,), rows in rows_of(full).group_by("n"):
        x = rows["estimate"].to_numpy()
        expected[n] = next((k for k in COUNTS if x[:k].std(ddof=1) / k**0.5 <= 0.008), 5000)
    assert counts_of(stopped) == expected
    assert len(set(expected.values())) == 3
    assert stopped.table("efficiency")["cell_state"].to_list() == ["capped", "complete", "complete"]
    # The same counts, when the rule is applied to a run that already holds more.
    assert rows_of(orchestrator.run(study, tmp_path / "a", serial=True)).equals(rows_of(stopped))


def test_a_proportion_of_one_does_not_look_exact(write_study, tmp_path):
    code = write_study.normal.replace("/ n**0.5", "* 1000")
    study = write_study(code, "[stop]\ncoverage = 0.001", replicates=5000, grid="n = 5")
    table = orchestrator.run(study, tmp_path / "run", serial=True).table("efficiency")
    assert table["coverage"][0] == 1
    assert 1000 < table["replicates"][0] < 5000


def test_stop_judges_a_built_in_kind(tmp_path):
    study = {"kind": "spacing", "seed": 1, "replicates": 10**6, "stop": {"clark_evans": 0.003}}
    study["parameters"] = {"model": "poisson", "points": 30}
    row = orchestrator.run(study, tmp_path, serial=True).table("indices").row(0, named=True)
    assert row["replicates"] in COUNTS[1:]
    assert 0.003 / np.sqrt(1.6) < row["clark_evans_mcse"] <= 0.003


def test_status_names_the_cells_that_hit_the_cap(write_study, mcstudy):
    study = write_study(keys="[stop]\nbias = 0.005", replicates=600, grid="n = [2, 500]")
    assert "1 of 2 cells reached the cap" in mcstudy("run", study, "--serial").stderr
    cells = pl.DataFrame(
        json.loads(mcstudy("table", "runs/study", "cells", "--format", "json").stdout)
    )
    assert f"Capped: {cells.filter(n=2)['cell'][0]}\n" in mcstudy("status", "runs/study").stderr
