"""What readers of `best_fit` must be told beside its verdicts."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from estimators.spacing.histogram import Histogram
from estimators.spacing.survey import DISTANCES
from results_store.tables.source import Source
from results_store.tables.spacing.global_test import global_tests

Row = dict[str, Any]
#: The most samples or grids that the cautions name.
_MOST_NAMED = 5


def cautions(source: Source, rankings: Sequence[Sequence[Row]]) -> Iterator[str]:
    """Each of `rankings` holds the rows of `best_fit` that were compared with each other."""
    parameters = {cell.id: cell.parameters for cell in source.cells}
    samples = [(parameters[models[0]["cell"]], models) for models in rankings]
    if weak := [own for own, models in samples if _could_have_curves(source, own, models[0])]:
        yield (
            f"The verdicts on {_names(weak)} rest on a weaker test, which sees only the shape of "
            "the nearest distances. Run the study again to test at every scale, with the data "
            "and their ground in one unit."
        )
    coarse = [
        (own, row)
        for own, models in samples
        for row in models
        if row.get("untried_between") and not _fits(models, row["model"])
    ]
    for own, row in coarse[:_MOST_NAMED]:
        low, high = row["untried_between"]
        yield (
            f"{_names([own])}: the grid is too coarse to judge {row['model']}. {row['fitted']} = "
            f"{low:g} and {high:g} are rejected from opposite sides, so add values between them."
            + " Also try other values of cluster_size."
            * (row["model"] == "clustered")
        )
    narrow = [(own, _at_an_end(models)) for own, models in samples if _all_rejected(models)]
    for own, ends in [each for each in narrow if each[1]][:_MOST_NAMED]:
        yield (
            f"{_names([own])}: every model is rejected, but some come closest at an end of their "
            f"grid: {'; '.join(ends)}. Extend the grid there before you rule them out."
        )
    tried = {_names([own]) for own, _ in samples if "habitat" in own}
    above = {
        cell
        for cell, observed, upper in global_tests(source)["cell", "observed", "upper"].iter_rows()
        if np.greater(observed, upper)[:DISTANCES].any()
    }
    clumped = [
        own
        for own, models in samples
        if "reach" in own and _seems_clumped(models, set() if _names([own]) in tried else above)
    ]
    if clumped:
        yield (
            f"{_names(clumped)}: the points are more clumped than random ones, but one map cannot "
            "tell clumps from ground that is better in some places. To allow for such ground, "
            "give poisson a habitat: a length over which the ground changes, or a file of polygons."
        )


def _fits(models: Sequence[Row], name: str) -> bool:
    """Whether any variant of this model fits, such as clusters of another size."""
    return any(
        row["model"] == name and row.get("verdict") in ("best fit", "fits") for row in models
    )


def _all_rejected(models: Sequence[Row]) -> bool:
    return all(row.get("verdict") == "rejected" for row in models)


def _at_an_end(models: Sequence[Row]) -> list[str]:
    grids = (row for row in models if row.get("is_grid") and row["on_edge"])
    ends = (row for row in grids if (row["fitted"], row["best_value"]) != ("step", 0))
    return [*dict.fromkeys(f"{r['model']} at {r['fitted']} = {r['best_value']:g}" for r in ends)]


def _names(samples: Sequence[Mapping[str, Any]]) -> str:
    names = dict.fromkeys(
        own["observed"] + (f" ({own['sample']})" if "sample" in own else "") for own in samples
    )
    more = len(names) - _MOST_NAMED
    return ", ".join([*names][:_MOST_NAMED]) + f" and {more:,} more" * (more > 0)


def _seems_clumped(models: Sequence[Row], above: set[str]) -> bool:
    """Whether random spacing is rejected, and clusters fit or its cell has too many pairs."""
    random = [
        r["cell"] for r in models if (r["model"], r.get("verdict")) == ("poisson", "rejected")
    ]
    clusters_fit = any(
        row["model"] == "clustered" and row.get("verdict") in ("best fit", "fits", "unclear")
        for row in models
    )
    return any(clusters_fit or cell in above for cell in random)


def _could_have_curves(source: Source, own: Mapping[str, Any], row: Row) -> bool:
    """Whether raw distances on a known ground were judged by classes, as earlier releases did."""
    if "curves" in own or not ("window" in own or "outline" in own):
        return False
    data = Histogram.from_arrays(source.data(row["cell"]))
    size = data.counts.sum()
    # The mean of class counts is that of their class values. The mean of raw distances is not.
    of_classes = math.isclose(data.mean * size, data.classes @ data.counts, rel_tol=1e-9)
    return own["points"] == size and not of_classes
