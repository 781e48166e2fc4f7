"""Why a density is withheld or needs care: briefly for its row, and in full for the log."""

import logging
from collections.abc import Callable, Sequence

import numpy as np

from estimators.arrays import BoolArray, FloatArray
from estimators.density.methods import METHODS, VACANT, has_infinite_variance, unmet_need
from estimators.density.pattern import pattern_test
from orchestrator.kinds.density.sheet import Survey, described
from workers.sheet import Sheet

#: The local densities below which the jackknife's 95% limits cover under 90%, by the individuals
#: counted for each. With few individuals, local densities are very skewed.
_FEWEST_TERMS = {3: 60, 4: 20}
_FEWEST_POINTS = 5
FEWEST_OF_A_SPECIES = 10
_PATTERNS = {
    "random": "",
    "clumped": " Methods that assume a random stand are then too low. Morisita's allow for broad"
    " patches, but not for tight clumps.",
    "regular": " Most methods are then too high, and all limits too narrow. morisita, at order 3 or"
    " more, is the closest.",
}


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
    if se is not None and has_infinite_variance(method, order, distances.shape[-1]):
        return "infinite variance at order 2" if order == 2 else "infinite variance with two trees"
    return None


def pattern_of(survey: Survey, order: int, level: float) -> str | None:
    """The verdict of the test of pattern, or "far value" where such a value would decide it."""
    if survey.has_far_value:
        return "far value"
    test = pattern_test(survey.distances, order)
    return test.verdict(level) if test else None


def caution(
    method: str,
    distances: FloatArray,
    order: int,
    pattern: str | None,
    rare_species: bool = False,
) -> str | None:
    """Why a row's limits may not hold their level, in the settings where calibration finds that."""
    if pattern == "far value":
        return "far value: check the sheet"
    if pattern == "regular":
        return "regular: biased"
    if pattern == "clumped" and not method.startswith("morisita"):
        return "clumped: too low"
    if pattern == "clumped":
        return "biased in tight clumps"
    if rare_species:
        return "few trees: rough limits"
    searched = ~np.isnan(distances)
    points = terms = searched.any(axis=1).sum()
    counted = order * distances.shape[1]
    if method == "morisita_1":
        terms, counted = searched.sum(), order
    if method.startswith("morisita") and (
        points < _FEWEST_POINTS or terms < _FEWEST_TERMS.get(counted, 0)
    ):
        return "few points: rough limits"
    return None


def note_pattern(surveys: Sequence[Survey], by: Sequence[str], order: int, level: float) -> None:
    """A sentence for each group, as the afterword of Morisita (1957) suggests."""
    for survey in surveys:
        if not survey.has_far_value and (test := pattern_test(survey.distances, order)):
            verdict, group = test.verdict(level), described(by, survey.group)
            p_value = "p < 0.0001" if test.p_value < 1e-4 else f"p = {test.p_value:.2g}"
            logging.getLogger("mcstudy").info(
                f"The stand{f' with {group}' if group else ''} looks {verdict} (index "
                f"{test.index:.2f}, {p_value}).{_PATTERNS[verdict] if len(surveys) == 1 else ''}"
            )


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
        " sectors and assumes a random stand, is given there. For a sector that faces outside the"
        " survey, write edge.",
    )
    if inverse := [method for method in methods if method in ("morisita_1", "morisita")]:
        warn(
            lambda survey: survey.distances == 0,
            "a distance of 0",
            f"It makes 1/r² infinite, which rules out {' and '.join(inverse)} there. Measure to the"
            " centre of the stem, or use pollard or morisita_2.",
        )
    if "morisita_2" in methods and order == 1:
        if surveys[0].distances.shape[1] == 2:
            logging.getLogger("mcstudy").info(
                "With two sectors, morisita_2 is Morisita's two-tree estimator. Its variance is "
                "infinite, so its se and limits are rough: one close pair of trees can raise it."
            )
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
