"""The scales at which a map departs from a model: in words, and as L(r) − r in its envelope."""

from collections.abc import Sequence
from functools import partial
from itertools import groupby
from typing import NamedTuple

import numpy as np
import polars as pl
from matplotlib.axes import Axes

from estimators.arrays import FloatArray
from estimators.patterns.poisson import poisson_points
from estimators.spacing.survey import DISTANCES
from orchestrator.kinds.spacing.report.samples import Ranking, at_its_best
from orchestrator.report import marks
from orchestrator.report.evidence import Evidence, Row
from orchestrator.report.plot import MOST_PANELS, Key, Panel, Plot, evenly, shortfall
from orchestrator.report.wording import listing
from workers.kind import Cell
from workers.kinds.spacing.windows import cell_stage

_MOST_SENTENCES = 4
#: The random patterns that give the pairs to expect in a ground, and the fewest points in each.
_REFERENCE_PATTERNS, _REFERENCE_POINTS = 20, 2000
_KEYS = (
    Key("observed", marks.INK, "-"),
    Key("global envelope", "#BFE0F5", "area"),
    Key("mean of the model", marks.BLUE, "--"),
    Key("outside the envelope", marks.VERMILION, "o"),
)
_CAPTIONS = {
    "pairs": (
        "L(r) − r at every scale",
        "L(r) is r times the square root of the pairs within r over those that random points give "
        "on the same ground and in the same habitat. So L(r) − r is near 0 for random nests, below "
        "0 for regular ones and above 0 for clumped ones.",
    ),
    "nearest": (
        "Nearest neighbours at every scale",
        "The curve is the number of nests whose nearest neighbour is within r, less the model's "
        "mean. It starts below 0 if the nests are more regular than the model, and above 0 if they "
        "are more clumped.",
    ),
}


class _Departure(NamedTuple):
    """A run of distances at which the data lie on one side of the envelope."""

    #: 1 above the envelope, and −1 below. 0 where only the lone nests are too many.
    side: int
    start: float
    end: float
    #: Whether the data are on that side of the model's mean at all shorter distances too.
    from_zero: bool


def scales_answer(evidence: Evidence, samples: Sequence[Ranking]) -> list[str]:
    """For each map that rejects random spacing, the scales at which it is regular or clumped."""
    said = []
    for sample in samples:
        for row in sample.models:
            if row["model"] == "poisson" and row["verdict"] == "rejected" and _has_curves(row):
                unit = evidence.parameters[row["cell"]].get("length_unit", "")
                text = _in_words(_departures(evidence, row), unit)
                text = f"{sample.name}: {text}" if sample.name else text
                said.append(f"{text[0].upper()}{text[1:]}.")
    if len(said) > _MOST_SENTENCES:
        more = len(said) - _MOST_SENTENCES
        said[_MOST_SENTENCES:] = [f"The table scales has {more:,} more that are not random."]
    return said


def _has_curves(row: Row) -> bool:
    return row["curve_distance"] is not None


def _curve(evidence: Evidence, row: Row, curve: str) -> pl.DataFrame:
    return evidence.source.table("scales").filter(cell=row["cell"], step=row["step"], curve=curve)


def _departures(evidence: Evidence, row: Row) -> list[_Departure]:
    pairs, nearest = (_runs(_curve(evidence, row, curve)) for curve in ("pairs", "nearest"))
    # Only the start of the nearest distances tells regular from clumped. Among clumps, the lone
    # nests later take that curve below its envelope.
    if nearest and (not pairs or nearest[0].end < pairs[0].start):
        if pairs and nearest[0].side == pairs[0].side and pairs[0].from_zero:
            return pairs
        if nearest[0].side < 0 and not nearest[0].from_zero:
            return pairs or [nearest[0]._replace(side=0)]
        return [nearest[0], *pairs]
    return pairs


def _runs(curve: pl.DataFrame) -> list[_Departure]:
    seen, distances = curve["observed"].to_numpy(), curve["distance"].to_list()
    sides = (seen > curve["upper"].to_numpy()).astype(int) - (seen < curve["lower"].to_numpy())
    gaps = seen - curve["mean"].to_numpy()
    runs: list[_Departure] = []
    for side, group in groupby(range(len(sides)), key=lambda at: int(sides[at])):
        first, *_, last = [*group] * 2
        # At the shortest distances a model expects under one pair, so a count of 0 says nothing.
        from_zero = bool((side * gaps[:first] > -1).all())
        if side and from_zero and runs:
            runs[-1] = runs[-1]._replace(end=distances[last])
        elif side:
            runs.append(_Departure(side, distances[first], distances[last], from_zero))
    return runs


def _in_words(departures: Sequence[_Departure], unit: str) -> str:
    def length(value: float) -> str:
        return np.format_float_positional(value, 2, fractional=False, trim="-")

    clauses = []
    for side, start, end, from_zero in departures:
        where = f"from {length(start)} to" if length(start) != length(end) else "at"
        kind = ("regular", "too many lone nests", "clumped")[side + 1]
        clauses.append(f"{kind} {'below' if from_zero else where} {length(end)} {unit}".rstrip())
    text = listing(clauses, 4).replace(" and ", ", and ")
    return text if unit else f"{text}, in the unit of the data"


def scales_plots(evidence: Evidence, samples: Sequence[Ranking]) -> list[Plot]:
    plots = (_plot(evidence, samples, curve) for curve in _CAPTIONS)
    return [plot for plot in plots if plot.panels]


def _plot(evidence: Evidence, samples: Sequence[Ranking], curve: str) -> Plot:
    having = [
        sample
        for sample in samples
        if curve in evidence.parameters[sample.models[0]["cell"]].get("curves", "")
    ]
    shown, panels = evenly(having, MOST_PANELS // 2), []
    for sample in shown:
        random = [row for row in sample.models if row["model"] == "poisson"]
        reference = _random_pairs(evidence, sample.models[0]) if curve == "pairs" else None
        for row in {row["cell"]: row for row in [*random, sample.models[0]]}.values():
            values = _curve(evidence, row, curve)
            text = (
                f"The data lie outside the envelope of {at_its_best(row)} at "
                f"{values['outside'].sum()} of {values.height} distances."
            )
            title = ": ".join(filter(None, [sample.name, at_its_best(row)]))
            unit = evidence.parameters[row["cell"]].get("length_unit")
            suffix = f" ({unit})" if unit else ""
            panels.append(Panel(title, text, partial(_draw, values, reference, suffix)))
    title, caption = _CAPTIONS[curve]
    caption += (
        f" The band is the {evidence.level} global envelope of random nests, or of the closest "
        "model. One test covers all the distances of a sample's curves, so the model is rejected "
        "if the data leave its band anywhere."
    )
    left_out = shortfall(len(shown), len(having), "samples")
    return Plot(f"scales_{curve}", title, caption, panels, _KEYS, left_out)


def _random_pairs(evidence: Evidence, row: Row) -> FloatArray:
    """The mean pairs within each distance, among random points on the row's ground."""
    from estimators.patterns.pairs import pair_counts

    own = evidence.parameters[row["cell"]]
    if "habitat" in own:
        return _curve(evidence, row, "pairs")["mean"].to_numpy()
    stage = cell_stage(Cell({**own, "model": "poisson"}, evidence.source.data(row["cell"])))
    assert stage.curves is not None
    size, points = own["points"], max(own["points"], _REFERENCE_POINTS)
    count = max(_REFERENCE_PATTERNS * _REFERENCE_POINTS // points, 1)
    patterns = stage.rounded(poisson_points(np.random.default_rng(0), count, points, stage.window))
    pairs = pair_counts(patterns, own["reach"] * stage.scale * stage.curves.slack, DISTANCES)
    return pairs.mean(axis=0) * (size * (size - 1) / (points * (points - 1)))


def _draw(curve: pl.DataFrame, random: FloatArray | None, unit: str, axes: Axes) -> None:
    r, outside = curve["distance"].to_numpy(), curve["outside"].to_numpy()

    def shown(name: str) -> FloatArray:
        if random is None:
            return (curve[name] - curve["mean"]).to_numpy()
        return r * np.sqrt(curve[name].to_numpy() / np.where(random > 0, random, np.nan)) - r

    observed = shown("observed")
    axes.plot(r, observed, color=marks.INK, linewidth=1.2, zorder=3)
    axes.plot(r[outside], observed[outside], "o", color=marks.VERMILION, markersize=3, zorder=4)
    axes.plot(r, shown("mean"), "--", color=marks.BLUE, linewidth=0.9)
    axes.fill_between(r, shown("lower"), shown("upper"), color=_KEYS[1].colour, linewidth=0)
    axes.set_xlim(left=0)
    axes.locator_params(nbins=5, steps=[1, 2, 5, 10])
    axes.set_xlabel(f"Distance r{unit}")
    axes.set_ylabel("Nests, less the model's mean" if random is None else f"L(r) − r{unit}")
