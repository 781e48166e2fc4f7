"""Which method wins, and where the Monte Carlo error leaves that open."""

from collections import Counter
from collections.abc import Sequence
from math import expm1

import polars as pl
from scipy.special import bdtr, stdtrit

from orchestrator.report.efficiency.comparison import SETTING, criterion, estimands_of
from orchestrator.report.efficiency.contests import (
    Sharing,
    distinct_estimates,
    find_contests,
    upsets,
)
from orchestrator.report.efficiency.power import null_cells, size_answer
from orchestrator.report.evidence import Evidence, Row, described
from orchestrator.report.wording import counted, figure, listing, quoted
from results_store.tables.across_cells.figures import FEWEST, trials_of

__all__ = ["FEWEST", "efficiency_answer"]

_MOST_NAMED = 6
_WORDS = {
    "rmse": "RMSE",
    "empirical_se": "empirical standard error",
    "rejection_rate": "rejection rate",
}
_BASES = {
    "rmse": "RMSE, the root-mean-square error, joins bias and spread.",
    "empirical_se": "With no truth, methods are compared by spread alone, whatever their bias.",
    "rejection_rate": "A test whose size is too large gains power unfairly. Size-adjusted power "
    "allows for that.",
}
_WINNING = (
    "A method wins a cell if it leads each other one by more than two MCSE of the difference, on "
    f"the replicates that both have, of which there must be {FEWEST}. Equal methods can pass that "
    "by chance, in up to one cell in twenty."
)
_CASES = (
    "A case is one method and estimand in one cell. “Beyond Monte Carlo error” allows for the "
    "number of cases that were looked at."
)


def efficiency_answer(
    evidence: Evidence,
    table: pl.DataFrame,
    exact_theory: bool,
    sharing: Sharing,
    conclusions: Sequence[str],
) -> tuple[list[str], list[str], str]:
    """The answer, further details, and the rules that they follow.

    A large study has `conclusions` from the tables across cells, and they are its answer.
    """
    measure, estimands = criterion(table), estimands_of(table)
    sizes = size_answer(evidence)
    ranked = distinct = distinct_estimates(table, sharing)
    if measure == "rejection_rate":
        # Rejecting more is better only where the null hypothesis is known to be false.
        nulls = null_cells(evidence)
        ranked = table.filter(~pl.col("cell").is_in(nulls)) if nulls else table.clear()
    contests = find_contests(evidence, ranked, measure)
    having = set(contests["estimand"])
    contested = [each for each in estimands if each in having] if len(having) < 3 else []
    winners = [
        f"For the estimand {quoted(estimand)}, " * (len(estimands) > 1)
        + _winners(evidence, contests.filter(estimand=estimand), measure, sharing)
        for estimand in contested
    ]
    if contests.height and not contested:
        over = "all estimands"
        if len(having) < len(estimands):
            over = f"the {len(having):,} of {len(estimands):,} estimands that allow a comparison"
        winners = [f"Over {over}, {_winners(evidence, contests, measure, sharing, pooled=True)}"]
    intervals = _intervals(evidence, table, sharing, compared=not conclusions)
    checks = [*_bias(evidence, table), *_coverage(evidence, table), *sizes]
    if conclusions and len(estimands) == 1:
        # The overview has these checks.
        checks = []
    checks += _theory(table) if exact_theory else []
    unjudged = _unjudged(evidence, table)
    basis = [_BASES[measure], _WINNING] * bool(winners) + [_CASES] * bool(checks or unjudged)
    upset, is_decisive = _upset(evidence, table, contests, measure)
    if conclusions:
        details = [*map(_capital, winners), *checks, *unjudged, *_doubts(table)]
        answer = [*intervals, *conclusions, *upset * is_decisive]
        return answer, details + upset * (not is_decisive), " ".join(basis)
    if measure == "rejection_rate" and sizes:
        details = [*checks[:-1], *unjudged, *_doubts(table)]
        return [*sizes, *map(_capital, winners)], details, " ".join(basis)
    if not (table["bias"].count() and (checks or winners)):
        checks = [*_range(table, "mean_estimate"), *_range(table, "rejection_rate"), *checks]
    if not winners:
        said = [*intervals, *checks]
        return said[:2], [*said[2:], *unjudged, *_doubts(table)], " ".join(basis)
    first = contests.filter(estimand=contested[0]) if contested else contests.clear()
    about = f"For {quoted(contested[0])}, " if contested and len(estimands) > 1 else ""
    particulars = _particulars(evidence, distinct, first, measure)
    particulars = [_capital(about + text) for text in particulars]
    details = [*intervals, *particulars, *checks, *unjudged, *_doubts(table)]
    answer = [*map(_capital, winners), *upset * is_decisive]
    return answer, details + upset * (not is_decisive), " ".join(basis)


def _capital(text: str) -> str:
    return text[0].upper() + text[1:]


def _winners(
    evidence: Evidence, contests: pl.DataFrame, measure: str, sharing: Sharing, pooled: bool = False
) -> str:
    def named(method: str) -> str:
        groups = [sharing[each].get(method, [method]) for each in set(contests["estimand"])]
        same = [quoted(each) for each in groups[0] if all(each in group for group in groups)]
        return f"the estimate of {listing(same)}" if len(same) > 1 else quoted(method)

    won: dict[str, list[str]] = {}
    undecided: list[str] = []
    tied: Counter[str] = Counter()
    for cell, _, leaders in contests.iter_rows():
        if len(leaders) == 1:
            won.setdefault(leaders[0], []).append(cell)
        else:
            undecided.append(cell)
            tied.update(leaders)
    total = contests.height
    smallest = f"the {'highest' if measure == 'rejection_rate' else 'smallest'} {_WORDS[measure]}"
    whole = counted(total, "comparison" if pooled else "cell")
    if not pooled and total < len(evidence.parameters):
        is_power = measure == "rejection_rate"
        whole += " with a false null hypothesis" if is_power else " that allow a comparison"

    def where(cells: Sequence[str]) -> str:
        return "" if pooled else _where(evidence, cells, contests["cell"].to_list())

    if total > 1:
        everywhere = f" in {'both' if total == 2 else 'all'} {whole.removeprefix('2 ')}"
    else:
        everywhere = f" at {at}" if (at := evidence.cell_name(contests["cell"][0])) else ""
    rivals = listing([named(method) for method, _ in tied.most_common()])
    if not won:
        return f"the Monte Carlo error leaves it open which of {rivals} has {smallest}{everywhere}."
    (first, cells), *rest = sorted(won.items(), key=lambda each: -len(each[1]))
    if len(cells) == total:
        return f"{named(first)} has {smallest}{everywhere}."
    wins = [f"{named(first)} has {smallest} in {len(cells):,} of {whole}{where(cells)}"]
    wins += [f"{named(method)} in {len(cells):,}{where(cells)}" for method, cells in rest[:3]]
    if rest[3:]:
        wins.append(f"other methods in {sum(len(cells) for _, cells in rest[3:]):,}")
    text = listing(wins, most=5) + "."
    if undecided:
        count = "one" if len(undecided) == 1 else f"{len(undecided):,}"
        text += f" In the other {count}{where(undecided)} the Monte Carlo error leaves it open"
        text += f" between {rivals}." if len(tied) == 2 else f" among {rivals}."
    return text


def _particulars(
    evidence: Evidence, table: pl.DataFrame, contests: pl.DataFrame, measure: str
) -> list[str]:
    """For one estimand: where each method wins, or how much a sole winner gains."""
    decided = contests.filter(pl.col("leaders").list.len() == 1)
    won = decided.group_by(method=pl.col("leaders").list.first(), maintain_order=True).agg("cell")
    if won.height == 1 and decided.height == contests.height:
        rows = table.filter(estimand=contests["estimand"][0]).drop_nulls(measure)
        reference = evidence.manifest.reference or evidence.source.cells[0].methods[0]
        return _gain(rows, won["method"][0], reference, measure)
    among, lines = contests["cell"].to_list(), []
    for method, cells in sorted(won.iter_rows(), key=lambda each: -len(each[1]))[:4]:
        if len(cells) <= _MOST_NAMED and not _where(evidence, cells, among):
            lines.append(f"{quoted(method)} wins at {'; '.join(map(evidence.cell_name, cells))}.")
    return lines


def _gain(rows: pl.DataFrame, winner: str, reference: str, measure: str) -> list[str]:
    own, theirs = (rows.filter(method=each).select("cell", measure) for each in (winner, reference))
    both = own.join(theirs, "cell")
    if winner == reference or both.is_empty():
        return []
    shares = sorted(100 * both[measure] / both[f"{measure}_right"])
    span = " to ".join(
        dict.fromkeys(
            f"{shares[at]:.3g}%" if shares[at] > 99 else f"{shares[at]:.2g}%" for at in (0, -1)
        )
    )
    return [
        f"the {_WORDS[measure]} of {quoted(winner)} is about {span} of that of {quoted(reference)}."
    ]


def _where(evidence: Evidence, cells: Sequence[str], among: Sequence[str]) -> str:
    """The parameter values that pick out just these cells, if any do."""
    own = [evidence.parameters[cell] for cell in cells]
    shared = [
        key
        for key in evidence.varying
        if all(key in each and each[key] == own[0][key] for each in own)
    ]
    for keys in [*([key] for key in shared), shared]:
        alike = sum(all(evidence.parameters[c].get(k) == own[0][k] for k in keys) for c in among)
        if keys and alike == len(cells):
            return f" ({described(own[0], keys)})"
    return ""


def _at(evidence: Evidence, table: pl.DataFrame, row: Row) -> str:
    text = f"for {quoted(row['method'])}"
    if table["estimand"].drop_nulls().n_unique() > 1:
        text += f" estimating {quoted(row['estimand'])}"
    named = evidence.cell_name(row["cell"])
    return f"{text} at {named}" if named else text


def _some(found: pl.DataFrame, judged: pl.DataFrame) -> str:
    methods = listing([quoted(method) for method, _ in Counter(found["method"]).most_common()])
    return f"in {found.height:,} of {counted(judged.height, 'case')} ({methods})"


def _passed(text: str, judged: pl.DataFrame, of: int, what: str) -> list[str]:
    """That a check finds nothing, said of no more than the cases that it looked at."""
    among = f" in the {counted(judged.height, 'case')} with at least {FEWEST} {what}"
    return [f"{text} beyond Monte Carlo error{among * (judged.height < of)}."]


def _bias(evidence: Evidence, table: pl.DataFrame) -> list[str]:
    judged = table.filter(pl.col("replicates") >= FEWEST).drop_nulls(["bias", "bias_mcse"])
    if judged.is_empty():
        return []
    # Bonferroni, two-sided at 5%. The second term keeps rounding from passing for bias.
    critical = pl.Series(-stdtrit(judged["replicates"].to_numpy() - 1, 0.025 / judged.height))
    limit = critical * pl.col("bias_mcse") + 1e-12 * pl.col("truth").abs()
    found = judged.filter(pl.col("bias").abs() > limit)
    if found.is_empty():
        return _passed("No bias shows", judged, table["bias"].count(), "replicates")
    worst = found.row(found["bias"].abs().arg_max() or 0, named=True)
    return [
        f"Bias shows beyond Monte Carlo error {_some(found, judged)}. The largest of these is "
        f"{figure(worst, 'bias')}, {_at(evidence, table, worst)}."
    ]


def _judged_coverage(evidence: Evidence, table: pl.DataFrame) -> pl.DataFrame:
    """The cases with enough intervals, and whether an exact binomial test finds them `short`."""
    rows = table.drop_nulls("coverage")
    rate = rows["coverage"].to_numpy()
    trials = trials_of(rate, rows["coverage_mcse"].to_numpy())
    enough = trials >= FEWEST
    rate, trials = rate[enough], trials[enough].astype(int)
    chance = bdtr((rate * trials).round(), trials, evidence.manifest.level)
    return rows.filter(enough).with_columns(short=chance * len(rate) < 0.025)


def _intervals(
    evidence: Evidence, table: pl.DataFrame, sharing: Sharing, compared: bool
) -> list[str]:
    """How methods that share an estimate differ, for the first estimand that has any."""
    judged, estimands = _judged_coverage(evidence, table), estimands_of(table)
    for estimand in estimands:
        rows = judged.filter(estimand=estimand)
        about = f" of {quoted(estimand)}" * (len(estimands) > 1)
        lines = [
            f"{listing([*map(quoted, group)])} give the same estimate{about}."
            + (_compared(evidence, rows.filter(pl.col("method").is_in(group))) if compared else "")
            for group in sharing[estimand].values()
            if len(group) > 1
        ]
        if lines:
            return lines[:_MOST_NAMED]
    return []


def _compared(evidence: Evidence, rows: pl.DataFrame) -> str:
    """The coverage and the width of some methods' intervals, in the cells that all have."""
    count = rows["method"].n_unique()
    rows = rows.filter(pl.len().over("cell") == count)
    if count < 2 or rows.is_empty():
        return ""
    methods, cells = rows.partition_by("method"), rows["cell"].unique().to_list()
    holding = [quoted(own["method"][0]) for own in methods if not own["short"].any()]
    level, parts = evidence.level, []
    if holding:
        parts.append(f"is never short of {level} beyond Monte Carlo error for {listing(holding)}")
    for own in sorted(methods, key=lambda own: own["short"].sum())[len(holding) :][:_MOST_NAMED]:
        short = own.filter("short").sort("coverage")
        where = f" in {short.height:,} of {len(cells):,} cells" * (len(cells) > 1)
        where += _where(evidence, short["cell"].to_list(), cells)
        parts.append(
            f"falls short{f' of {level}' * (not parts)} for {quoted(own['method'][0])}{where}, "
            f"down to {figure(short.row(0, named=True), 'coverage')}"
        )
    text = f" Coverage {'; '.join(parts)}."
    # Geometric means, so that each cell counts alike whatever its scale.
    widths = rows.group_by("method", maintain_order=True).agg(pl.col("interval_width").log().mean())
    widths = widths.filter(pl.col("interval_width").is_finite()).sort("interval_width")
    if widths.height > 1:
        (narrowest, least), *others = widths.iter_rows()
        wider = [f"{100 * expm1(log - least):,.1f}% wider for {quoted(m)}" for m, log in others]
        text += f" On average the intervals are {listing(wider)} than for {quoted(narrowest)}."
    return text


def _coverage(evidence: Evidence, table: pl.DataFrame) -> list[str]:
    if (judged := _judged_coverage(evidence, table)).is_empty():
        return []
    found = judged.filter("short")
    if found.is_empty():
        text = f"No coverage falls short of {evidence.level}"
        return _passed(text, judged, table["coverage"].count(), "intervals")
    worst = found.row(found["coverage"].arg_min() or 0, named=True)
    return [
        f"Coverage falls short of {evidence.level} beyond Monte Carlo error "
        f"{_some(found, judged)}. The lowest of these is {figure(worst, 'coverage')}, "
        f"{_at(evidence, table, worst)}."
    ]


def _theory(table: pl.DataFrame) -> list[str]:
    if "theory_se" not in table.columns:
        return []
    judged = table.filter(pl.col("replicates") >= FEWEST)
    judged = judged.drop_nulls(["theory_se", "empirical_se_mcse"])
    gap = (pl.col("empirical_se") - pl.col("theory_se")).abs()
    near = judged.filter(gap <= 2 * pl.col("empirical_se_mcse") + 1e-12 * pl.col("truth").abs())
    text = (
        f"The simulated standard error lies within two MCSE of theory in {near.height:,} of "
        f"{counted(judged.height, 'case')}; about 19 in 20 should."
    )
    return [text] * bool(judged.height)


def _range(table: pl.DataFrame, measure: str) -> list[str]:
    """For the first two estimands, each apart, as they need not share a scale."""
    given, several, lines = table.drop_nulls(measure), len(estimands_of(table)) > 1, []
    for estimand in estimands_of(given)[:2]:
        rows = given.filter(estimand=estimand).sort(measure)
        low, high = (figure(rows.row(at, named=True), measure) for at in (0, -1))
        span = f"is {low}" if low == high else f"runs from {low} to {high}"
        about = f" for {quoted(estimand)}" * several
        lines.append(f"The {measure.replace('_', ' ')}{about} {span}.")
    return lines


def _unjudged(evidence: Evidence, table: pl.DataFrame) -> list[str]:
    """The cases that the answer passes over, where it judges others."""
    cases, lines = table.filter(pl.col("replicates") > 0), []
    for condition, lack, outcome in (
        (pl.col("truth").is_null(), "no truth", "are not ranked"),
        (pl.col("replicates") < FEWEST, f"under {FEWEST} replicates", "neither win nor lose"),
    ):
        if 0 < (rows := cases.filter(condition)).height < cases.height:
            lines.append(
                f"Cases with {lack} {outcome}, and are not checked for bias or coverage: "
                f"{rows.height:,} of {cases.height:,}, {'such as ' * (rows.height > 1)}that "
                f"{_at(evidence, table, rows.row(0, named=True))}."
            )
    return lines


def _upset(
    evidence: Evidence, table: pl.DataFrame, contests: pl.DataFrame, measure: str
) -> tuple[list[str], bool]:
    """The sentence, if failures change the best method. The answer itself must have it if it goes
    against the figures in the table."""
    if (found := upsets(evidence, table, measure)).is_empty():
        return [], False
    beaten = found.join(contests, SETTING).filter(~pl.col("own").is_in("leaders"))
    row = found.row(0, named=True)
    own = _at(evidence, table, row | {"method": row["own"]})
    text = (
        f"Failures change which method is best in {counted(found.height, 'comparison')}. On each "
        f"method's own successes the {_WORDS[measure]} is smallest {own}, but on the replicates "
        f"where no method failed it is smallest for {quoted(row['common'])}. The table "
        "“sensitivity” has both."
    )
    return [text], not beaten.is_empty()


def _doubts(table: pl.DataFrame) -> list[str]:
    def methods(condition: pl.Expr) -> str:
        names = table.filter(condition)["method"].unique(maintain_order=True)
        return listing([quoted(method) for method in names])

    doubts = []
    if failing := methods(pl.col("failures") > 0):
        doubts.append(
            f"Some replicates gave no result for {failing}. They are left out of the figures, "
            "which can flatter a method."
        )
    if heavy := methods(pl.col("heavy_tailed")):
        doubts.append(
            f"In some cells one replicate dominates the spread of {heavy}, so the MCSE there is "
            "in doubt."
        )
    return doubts
