"""Why a density is withheld or needs care: briefly for its row, and in full for the log."""

import logging
from collections.abc import Callable, Sequence

import numpy as np

from estimators.arrays import BoolArray, FloatArray
from estimators.density.methods import METHODS, VACANT, unmet_need
from orchestrator.kinds.density.sheet import Survey
from workers.sheet import Sheet


def note(
    method: str,
    distances: FloatArray,
    order: int,
    density: FloatArray,
    se: FloatArray | None = None,
) -> str | None:
    if np.isnan(density):
        if not np.isfinite(distances).any():
            return "withheld: no individual found"
        if (distances == VACANT).any() and method != "warde_petranka":
            return "withheld: vacant sectors"
        return "withheld: distance of 0" if (distances == 0).any() else "withheld: too few sectors"
    if se is not None and np.isnan(se):
        return "too few points for se"
    if se is not None and method == "morisita_1" and order == 2:
        return "infinite variance at order 2"
    return None


def note_design(order: int, sectors: int) -> None:
    needs = {method: unmet_need(method, order, sectors) for method in METHODS}
    others = "; ".join(f"{method} needs {need}" for method, need in needs.items() if need)
    logging.getLogger("mcstudy").info(f"Order {order}, sectors {sectors}. Not shown: {others}.")


def explain(sheet: Sheet, surveys: Sequence[Survey], methods: Sequence[str], order: int) -> None:
    """Warn once for each sort of sector that changes what the methods can do."""

    def warn(where: Callable[[Survey], BoolArray], what: str, consequence: str) -> None:
        rows = np.concatenate([survey.rows[where(survey)] for survey in surveys])
        if len(rows):
            more = f", the first of {len(rows)}" if len(rows) > 1 else ""
            place = sheet.place(int(rows.min()))
            logging.getLogger("mcstudy").warning(f"{place}: {what}{more}. {consequence}")

    warn(
        lambda survey: survey.distances == VACANT,
        "a vacant sector (an empty cell or an absent row)",
        "Dropping it would bias density upward, so only warde_petranka, which needs order 1 and 4"
        " sectors, is given there. For a sector that faces outside the survey, write edge.",
    )
    if inverse := [method for method in methods if method in ("morisita_1", "morisita")]:
        warn(
            lambda survey: survey.distances == 0,
            "a distance of 0",
            f"It makes 1/r² infinite, which rules out {' and '.join(inverse)} there. Measure to the"
            " centre of the stem, or use pollard or morisita_2.",
        )
    if "morisita_2" in methods and order == 1:
        warn(
            _lone_sectors,
            "a point with one sector inside the survey",
            "At order 1 that gives no local density, so morisita_2 leaves the point out.",
        )
    if surveys[0].species is not None:
        warn(
            lambda survey: np.isfinite(survey.distances) & (survey.species == ""),
            "an individual of no species",
            "Such individuals share a row with no name.",
        )
    if surveys[0].diameters is not None:
        warn(
            lambda survey: np.isfinite(survey.distances) & np.isnan(np.asarray(survey.diameters)),
            "an individual with no diameter",
            "Basal area takes it to be like those that were measured.",
        )


def _lone_sectors(survey: Survey) -> BoolArray:
    searched = ~np.isnan(survey.distances)
    return searched & (searched.sum(axis=1, keepdims=True) == 1)
