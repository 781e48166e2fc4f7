"""The checks for unused columns and far values, for a table with a distance for each nest."""

from collections.abc import Sequence

from estimators.arrays import BoolArray, FloatArray, IntArray
from estimators.spacing.indices import eberhardt_index
from workers.data_checks.far_values import Suspects, check_far_values
from workers.data_checks.unlike_groups import Pooled, check_unlike_groups, range_of_means
from workers.kinds.spacing.grouping import Choices
from workers.sheet import Sheet


def check_distances(
    sheet: Sheet,
    choices: Choices,
    column: str,
    by: Sequence[str],
    distances: FloatArray,
    samples: Sequence[IntArray],
) -> None:
    def advice(unused: str, values: FloatArray, groups: IntArray) -> str:
        return (
            f"{range_of_means(values, groups)} Together they look less regular than each is. "
            f"{choices.map.split([*by, unused])}"
        )

    pooled = Pooled.of_samples("distances", distances, samples)
    check_unlike_groups(sheet, [column, *by], pooled, advice)
    suspects = (_suspects(column, rows, distances[rows]) for rows in samples)
    check_far_values(sheet, suspects, len(samples))


def _suspects(column: str, rows: IntArray, distances: FloatArray) -> Suspects:
    def figures(kept: BoolArray) -> dict[str, float]:
        return {
            "the mean distance": distances[kept].mean(),
            "Eberhardt's index": float(eberhardt_index(distances[kept])),
        }

    return Suspects(distances, lambda at: (int(rows[at]), column), figures)
