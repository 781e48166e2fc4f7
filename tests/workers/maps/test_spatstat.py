"""Maps in polygons and Thomas clusters, against the answers that `spatstat/record.R` recorded."""

from pathlib import Path

import numpy as np
import polars as pl
import pytest

from estimators.patterns.clusters import clustered_points
from estimators.patterns.neighbours import nearest_distances
from estimators.patterns.window import Window
from orchestrator.data_files import read_sheet
from workers.maps.outlines import read_outline
from workers.maps.polygons import as_outline

FOLDER = Path(__file__).parent / "spatstat"
POINTS, OUTLINES = FOLDER / "points-synthetic.csv", FOLDER / "outlines-synthetic.csv"


def test_indices_in_polygons_match_clarkevans(estimate):
    rows, said = estimate(f"{POINTS} --outline {OUTLINES}")
    hulls, _ = estimate(f"{POINTS} --outline hull")
    assert said == ""
    assert [row["clark_evans_donnelly"] is None for row in rows] == [False, True, True]
    answers = pl.read_csv(FOLDER / "indices.csv").drop("sample").to_dicts()
    for row, hull, expected in zip(rows, hulls, answers, strict=True):
        row["hull_area"] = hull["area"]
        assert {name: row[name] for name in expected} == pytest.approx(expected, rel=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("sample", ["strip", "holed", "pieces"])
def test_clusters_match_rthomas(sample):
    outline = as_outline(read_outline(read_sheet(OUTLINES), {"sample": sample}, False).ground)
    window = Window.around(outline, (60 / outline.area) ** 0.5)
    answers = pl.read_csv(FOLDER / "thomas.csv", null_values="NA").filter(sample=sample)
    shape = answers.select("cluster_size", "cluster_spread").row(0)
    patterns = clustered_points(np.random.default_rng(1), 2000, 60, window, *shape)
    distances = nearest_distances(patterns, window)
    for within, value, mcse in answers.select("within", "value", "mcse").rows():
        ours = (distances if within is None else distances < within).mean(axis=1)
        assert abs(ours.mean() - value) < 4 * np.hypot(mcse, ours.std() / 2000**0.5)


@pytest.mark.parametrize("periodic", [True, False])
@pytest.mark.slow
def test_clusters_far_wider_than_the_window_are_random(periodic):
    window = Window(10, 10, periodic)
    patterns = clustered_points(np.random.default_rng(2), 200, 100, window, 30, 1e4)
    assert nearest_distances(patterns, Window(10, 10)).mean() == pytest.approx(0.5, abs=0.01)
