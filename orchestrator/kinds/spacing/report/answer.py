"""Which model fits each sample, whether even that one is rejected, and what stays open."""

from collections.abc import Sequence

from orchestrator.kinds.spacing.report.indices import row_name
from orchestrator.kinds.spacing.report.samples import Ranking, at_its_best
from orchestrator.report.evidence import Evidence, Row, value_text
from orchestrator.report.plot import MOST_PANELS
from orchestrator.report.wording import figure, listing, quoted

_BY_CURVES = (
    "A model is tested at every scale at once, on the pairs of nests and the nearest neighbours "
    "within each distance: the global envelope test by extreme rank length (Myllymäki and others "
    "2017). A model with a parameter is rejected only if every value that was tried is. Models are "
    "ranked by a standardised distance between the observed and the mean simulated curves, and are "
    "told apart where they differ by more than two MCSE of the difference. A model that is not "
    "rejected is not thereby proved."
)
_BY_CLASSES = (
    "Models are ranked by a likelihood ratio between observed and simulated counts, and are told "
    "apart where they differ by more than two MCSE of the difference. A p-value is the share of a "
    "model's own patterns that fit it no better than the data do. It errs high at a density or "
    "step that was chosen for its fit, and a model that is not rejected is not thereby proved."
)
_PLURALS = {"density": "densities", "step": "steps", "cluster_spread": "values of cluster_spread"}
_VERDICTS = {
    "best fit": "is not rejected",
    "fits": "is not rejected",
    "rejected": "is rejected",
    "unclear": "needs more replicates to say whether it is rejected",
}
_AT_RANDOM = {
    "rejected": "Random spacing is rejected for {}.",
    "unclear": "More replicates are needed to say whether random spacing is rejected for {}.",
} | dict.fromkeys(("best fit", "fits"), "Random spacing is not rejected for {}.")
_MEANINGS = {
    "poisson": "nests lie at random",
    "packing": "each nest keeps a minimum distance from the others, and is otherwise at random",
    "mixed_packing": "each nest keeps its own minimum distance from the others",
    "saturated": "nests keep a minimum distance, and no room is left for another",
    "adjustment": "nests start at random, and move step by step to the middle of their territories",
    "territory": "territories fill the ground, and each nest lies anywhere in its own",
    "clustered": "nests form clumps",
}


def fit_basis(samples: Sequence[Ranking], level: float) -> str:
    bases = {"curve_distance": _BY_CURVES, "likelihood_ratio": _BY_CLASSES}
    used = [text for name, text in bases.items() if any(s.measure == name for s in samples)]
    basis = " The samples with no known ground are judged otherwise. ".join(used)
    return f"{basis} A model is rejected where p is at most {1 - level:.10g}."


def fit_answer(samples: Sequence[Ranking]) -> tuple[list[str], list[str]]:
    """The answer, and a line for each sample."""
    details = [_detail(sample) for sample in samples[:MOST_PANELS]]
    if len(samples) > MOST_PANELS:
        details.append(f"The table best_fit has the other {len(samples) - MOST_PANELS:,} samples.")
    leaders = dict.fromkeys(row["model"] for sample in samples for row in sample.leaders)
    meanings = [f"In {quoted(model)}, {_MEANINGS[model]}." for model in leaders]
    return [_closest(samples), *_rejected(samples)], [*details, *_randomness(samples), *meanings]


def _randomness(samples: Sequence[Ranking]) -> list[str]:
    """The first question about any colony."""
    having: dict[str, list[Ranking]] = {}
    for sample in samples:
        for row in sample.models:
            if row["model"] == "poisson" and row["p_value"] is not None:
                having.setdefault(_AT_RANDOM[row["verdict"]], []).append(sample)
    return [text.format(_names(which)) for text, which in having.items()]


def _names(samples: Sequence[Ranking]) -> str:
    return listing([sample.title for sample in samples])


def _closest(samples: Sequence[Ranking]) -> str:
    if all(len(sample.models) == 1 for sample in samples):
        tried = dict.fromkeys(quoted(sample.models[0]["label"]) for sample in samples)
        if len(tried) > 1:
            return "Each sample has been compared with only one model."
        return f"Only {listing(list(tried))} has been compared with {_names(samples)}."
    won: dict[str, list[Ranking]] = {}
    for sample in samples:
        if len(sample.leaders) == 1:
            won.setdefault(sample.leaders[0]["label"], []).append(sample)
    clauses = [
        f"{quoted(label)} for {_names(own)}"
        for label, own in sorted(won.items(), key=lambda each: -len(each[1]))
    ]
    said = [f"The closest model is {listing(clauses, 5).replace(' and “', ', and “')}."] * bool(won)
    if tied := [sample for sample in samples if len(sample.leaders) > 1]:
        rivals = dict.fromkeys(quoted(row["label"]) for sample in tied for row in sample.leaders)
        said.append(
            f"For {_names(tied)} the Monte Carlo error leaves it open which of "
            f"{listing(list(rivals))} is closest."
        )
    return " ".join(said)


def _rejected(samples: Sequence[Ranking]) -> list[str]:
    def having(*verdicts: str) -> list[Ranking]:
        return [s for s in samples if all(row["verdict"] in verdicts for row in s.leaders)]

    rejected, passed, untested = having("rejected"), having("best fit"), having("closest")
    settled = {id(sample) for sample in [*rejected, *passed, *untested]}
    unclear = [sample for sample in samples if id(sample) not in settled]
    if len(passed) == len(samples):
        return ["The data do not reject the closest model."]
    clauses = [
        text.format(_names(which))
        for which, text in (
            (rejected, "even the closest model is rejected for {}"),
            (unclear, "it is not yet clear whether the closest is rejected for {}"),
            (untested, "there is no test of the fit for {}"),
        )
        if which
    ]
    text = "; ".join(clauses)
    return [f"{text[0].upper()}{text[1:]}."]


def _detail(sample: Ranking) -> str:
    best, others = sample.models[0], sample.models[1:]
    text = f"{sample.name}: {at_its_best(best)}" if sample.name else at_its_best(best).capitalize()
    if best["p_value"] is None:
        text += " has no p-value, as its patterns and the sample differ in size."
    elif best["untried_between"]:
        low, high = map(value_text, best["untried_between"])
        text += f" is rejected, but a {best['fitted']} between {low} and {high} may fit."
    else:
        text += f" {_VERDICTS[best['verdict']]}, with p = {figure(best, 'p_value')}."
    if accepted := best["accepted_values"]:
        values = listing([value_text(value) for value in accepted], 8)
        text += f" Not rejected: {_PLURALS[best['fitted']] if accepted[1:] else best['fitted']}"
        text += f" {values}."
    close = [value for value in best["close_values"] or () if value != best["best_value"]]
    fitted = _PLURALS[best["fitted"]] if len(close) > 1 else best["fitted"]
    alike = [f"{fitted} {listing([value_text(value) for value in close])}"] * bool(close)
    alike += [at_its_best(row) for row in others if row["rank"] == 1]
    if alike:
        more = "; …" * (len(alike) > 4)
        text += f" As close, within Monte Carlo error: {'; '.join(alike[:4])}{more}."
    if best["on_edge"] and not (best["fitted"] == "step" and best["best_value"] == 0):
        text += f" This {best['fitted']} is at an end of those tried, so a better may lie beyond."
    standing = [
        row["label"] for row in others if row["rank"] > 1 and row["verdict"] in ("fits", "unclear")
    ]
    tried = {row["label"] for row in sample.models}
    untried = [label for label in dict.fromkeys(sample.labels.values()) if label not in tried]
    if standing:
        text += f" Farther off, but not clearly rejected: {listing(standing)}."
    elif others and all(row["verdict"] == "rejected" for row in others):
        text += f" Every other model{' with results' * bool(untried)} is rejected."
    return text + f" There is no result for {listing(untried)}." * bool(untried)


def indices_answer(evidence: Evidence, rows: Sequence[Row]) -> list[str]:
    def end(row: Row) -> str:
        return f"{figure(row, 'clark_evans')} for {row_name(evidence, row)}"

    low, high = (pick(rows, key=lambda row: row["clark_evans"]) for pick in (min, max))
    span = f"is {end(low)}" if low is high else f"runs from {end(low)} to {end(high)}"
    return [
        f"The mean Clark-Evans index {span}.",
        "It is about 1 for a random pattern, and larger for a more regular one.",
    ]
