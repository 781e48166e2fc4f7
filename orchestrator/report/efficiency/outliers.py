"""The replicates whose estimates lie farthest from the rest, for a closer look with `replay`."""

import numpy as np
import polars as pl

from estimators.errors import shell_word
from orchestrator.report.evidence import Evidence
from orchestrator.report.wording import quoted
from results_store.tables.efficiency.efficiency import cases_of
from results_store.tables.efficiency.outcomes import Outcomes, for_each_outcomes

_LISTED = 5


def outlying_replicates(evidence: Evidence) -> list[tuple[str, str]]:
    """A sentence and a command for each. The distance is in standard deviations of the case."""
    cases = cases_of(evidence.source)
    means, spreads = cases["mean_estimate"].to_numpy(), cases["empirical_se"].to_numpy()

    def farthest(outcomes: Outcomes) -> pl.DataFrame:
        case = outcomes.case
        distance = np.abs(outcomes.estimate - means[case]) / spreads[case]
        rows = outcomes.rows.select("replicate", "estimate", case=case, distance=distance)
        # Many methods and estimands may go astray in one replicate, which is listed once.
        return rows.filter(pl.col("distance").is_finite()).top_k(200 * _LISTED, by="distance")

    found = None
    for rows in for_each_outcomes(evidence.source, ["replicate"], farthest):
        rows = rows.hstack(cases[rows["case"]]["cell", "method", "estimand"])
        rows = rows if found is None else pl.concat([found, rows])
        rows = rows.sort("distance", "case", "replicate", descending=[True, False, False])
        found = rows.unique(["cell", "replicate"], keep="first", maintain_order=True).head(_LISTED)
    several, listed = cases["estimand"].drop_nulls().n_unique() > 1, []
    for row in [] if found is None else found.to_dicts():
        of = f" for {quoted(row['estimand'])}" * several
        at = f" at {named}" if (named := evidence.cell_name(row["cell"])) else ""
        text = (
            f"{quoted(row['method'])} gave {row['estimate']:.4g}{of}{at}, which is "
            f"{row['distance']:.1f} standard deviations from its mean."
        )
        cell = shell_word(row["cell"])
        listed.append((text, f"mcstudy replay RUN --cell {cell} --replicate {row['replicate']}"))
    return listed
