"""The observed samples of a study, each with its models from the best to the worst."""

from dataclasses import dataclass

import polars as pl

from orchestrator.report.evidence import (
    Evidence,
    Row,
    Values,
    described,
    distinct,
    telling_apart,
    value_text,
)
from orchestrator.report.wording import name

#: Cells that differ in one of these are rival models.
_VARIANTS = ("smoothing", "radii", "weights", "cluster_size")
#: Cells that differ in nothing else are compared with the same data in the same way.
_OF_MODEL = ("model", "density", "steps", "triangulated", "cluster_spread", *_VARIANTS)
_NO_HABITAT = "no habitat"


@dataclass(frozen=True)
class Ranking:
    #: Empty where the study has one sample, and it has no name.
    name: str
    #: Rows of `best_fit`, each with its model's `label`.
    models: list[Row]
    #: All cells that are compared with it, and the label of each one's model.
    labels: dict[str, str]

    @property
    def measure(self) -> str:
        """The column by which its models are ranked."""
        return "likelihood_ratio" if self.models[0]["curve_distance"] is None else "curve_distance"

    @property
    def title(self) -> str:
        """Its name within a sentence."""
        if self.name.startswith(("habitat = ", _NO_HABITAT)):
            return f"the data with {self.name}"
        return self.name or "the data"

    @property
    def leaders(self) -> list[Row]:
        return [row for row in self.models if row["rank"] == 1]


def samples_of(evidence: Evidence) -> list[Ranking]:
    """Those that have replicates."""
    compared = {cell: own for cell, own in evidence.parameters.items() if "observed" in own}
    data = {cell: _without(own, _OF_MODEL) for cell, own in compared.items()}
    labels = model_labels(evidence)
    cells: dict[str, dict[str, str]] = {}
    for cell in compared:
        cells.setdefault(repr(data[cell]), {})[cell] = labels[cell]
    models: dict[str, list[Row]] = {}
    for row in evidence.table("best_fit").filter(pl.col("replicates") > 0).iter_rows(named=True):
        models.setdefault(repr(data[row["cell"]]), []).append(row | {"label": labels[row["cell"]]})
    # A habitat decides the curves, and often their reach, so it is the one to name a sample by.
    named = [_without(own, ("curves", "length_unit")) for own in data.values()]
    keys = telling_apart([_without(own, ("reach",)) for own in named])
    keys += ["reach"] * (distinct(named, [*keys, "reach"]) > distinct(named, keys))
    keys = [key for key in keys if key != "sample"]
    # A habitat changes the question, so it is named even if every cell has the same.
    has_habitat = any("habitat" in own for own in named)
    keys += ["habitat"] * (has_habitat and "habitat" not in keys)
    samples = []
    for key, rows in models.items():
        own = data[rows[0]["cell"]]
        title, more = name(own.get("sample", "")), described(own, keys)
        if has_habitat and "habitat" not in own:
            more = ", ".join(filter(None, [_NO_HABITAT, more]))
        title = f"{title} ({more})" if title and more else title or more
        samples.append(Ranking(title, rows, cells[key]))
    return samples


def model_labels(evidence: Evidence) -> dict[str, str]:
    """Each cell's model, with those of its settings that the study varies."""
    cells = evidence.parameters
    varied = [
        key
        for key in _VARIANTS
        if len({repr(own[key]) for own in cells.values() if key in own}) > 1
    ]
    return {
        cell: own["model"] + (f" ({more})" if (more := described(own, varied)) else "")
        for cell, own in cells.items()
    }


def at_its_best(row: Row) -> str:
    """Such as "packing at density 0.08"."""
    fitted = row["fitted"] and f" at {row['fitted']} {value_text(row['best_value'])}"
    return row["label"] + (fitted or "")


def _without(parameters: Values, keys: tuple[str, ...]) -> Values:
    return {key: value for key, value in parameters.items() if key not in keys}
