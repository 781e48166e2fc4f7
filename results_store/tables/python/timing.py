"""The table `timing`: how long each method takes for one replicate.

Times come from the parts' footers. They stay out of the rows, whose bits must repeat.
"""

from collections import defaultdict

import numpy as np
import polars as pl

from estimators.arrays import FloatArray
from results_store.tables.source import Source
from results_store.tables.table import Table

_SCHEMA = pl.Schema(
    dict.fromkeys(["cell", "method"], pl.String())
    | {"replicates": pl.Int64(), "seconds": pl.Float64(), "seconds_mcse": pl.Float64()}
)


def build(source: Source) -> pl.DataFrame:
    totals: dict[tuple[str, str], FloatArray] = defaultdict(lambda: np.zeros(3))
    for id, method, sums in source.timings():
        totals[id, method] += sums
    rows = []
    for cell in source.cells:
        for method in cell.methods:
            calls, total, squares = totals[cell.id, method].tolist()
            mean = total / calls if calls else None
            variance = max(squares - total**2 / calls, 0) / (calls - 1) if calls > 1.5 else None
            rows.append(
                (cell.id, method, cell.attempted, mean, variance and (variance / calls) ** 0.5)
            )
    return pl.DataFrame(rows, schema=_SCHEMA, orient="row")


TABLE = Table(
    name="timing",
    about="The seconds that each method takes for one replicate",
    build=build,
    measures=("seconds",),
    on_request=lambda manifest: True,
)
