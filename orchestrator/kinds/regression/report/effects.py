"""What each covariate does, and what dependence is left, in sentences."""

from collections.abc import Sequence

import numpy as np

from estimators.regression.model import squares_of
from orchestrator.kinds.regression.report.curves import modelled_scale, too_few_replicates
from orchestrator.rendering.rounding import with_mcse
from orchestrator.report import marks
from orchestrator.report.evidence import Evidence, Row
from orchestrator.report.wording import figure, quoted
from results_store.tables.regression.bootstrap_rows import model_in
from results_store.tables.regression.moran import moran_in
from results_store.tables.source import SourceCell

#: A curve turns if it goes beyond both of its ends by this share of its whole range.
_TURN = 0.2


def effects(evidence: Evidence, cell: SourceCell) -> list[str]:
    """A sentence for each covariate, in the study's order. None if there are no limits yet."""
    if too_few_replicates(evidence, cell.id):
        return []
    rows = {r["estimand"]: r for r in evidence.table("intervals").filter(cell=cell.id).to_dicts()}
    curves = evidence.table("curves").filter(cell=cell.id)
    scale, said = modelled_scale(cell.parameters), {}
    for term in model_in(evidence.source, cell)[0].terms:
        name = term.covariate
        if term.knots or term.curve:
            said[name] = _curve(evidence, scale, curves.filter(covariate=name).to_dicts())
        else:
            row = rows[term.estimands[0]]
            change = _change(evidence, row, "estimate")
            said[name] = f"For each unit of {quoted(name)}, {scale} changes by {change}."
    squares = squares_of(cell.parameters, evidence.source.data(cell.id))
    for name, labels in squares.factors.items():
        levels = np.unique(labels[squares.modelled(cell.parameters["transform"])]).tolist()
        others = {each: rows[f"{name}_{each}"] for each in levels if f"{name}_{each}" in rows}
        first = next((each for each in levels if each not in others), levels[0])
        level, row = max(others.items(), key=lambda item: abs(item[1]["estimate"]))
        said[name] = (
            f"Where {quoted(name)} is {quoted(level)} and not {quoted(first)}, {scale} changes by "
            f"{_change(evidence, row, 'estimate')}."
            + f" No other level differs more from {quoted(first)}."
            * (len(others) > 1)
        )
    return [said[name] for name in cell.parameters["covariates"]]


def _curve(evidence: Evidence, scale: str, rows: Sequence[Row]) -> str:
    """The change over the covariate's range, and the turning point if the curve has one."""
    effect, end = marks.column(rows, "effect"), rows[-1]
    beyond = np.maximum(effect - max(effect[-1], 0), min(effect[-1], 0) - effect)
    text = (
        f"As {quoted(end['covariate'])} goes from {rows[0]['value']:.4g} to {end['value']:.4g}, "
        f"{scale} changes by {_change(evidence, end, 'effect')}."
    )
    if beyond.max() > _TURN * np.ptp(effect):
        turn = rows[int(beyond.argmax())]
        at, change = turn["value"], turn["effect"]
        text += f" The curve turns at {at:.4g}, where the change is {change:+.3g}."
    return text


def _change(evidence: Evidence, row: Row, column: str) -> str:
    text = "+" * (row[column] > 0) + with_mcse(row[column], None)
    if row["lower"] is None or row["upper"] is None:
        return text
    text += (
        f", with a {evidence.level} interval from {figure(row, 'lower')} to {figure(row, 'upper')}"
    )
    return text + ", which includes no change" * (row["lower"] <= 0 <= row["upper"])


def dependence_left(evidence: Evidence, cell: SourceCell) -> list[str]:
    rows = moran_in(evidence.source, cell).to_dicts()
    if not rows:
        return []
    stages = {"before": "with independent errors", "after": "after allowing for dependence"}
    parts = [
        f"{row['moran']:.3f} {stages[row['residuals']]}, with a p-value of {figure(row, 'p_value')}"
        for row in rows
    ]
    text = f"Moran's I of the residuals is {', and '.join(parts)}."
    if rows[-1]["p_value"] <= 0.01:
        text += (
            " So the model leaves a spatial pattern unexplained, and its limits may be too narrow."
        )
    return [text]
