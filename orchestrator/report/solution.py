"""The answer and the plot of a study with `[solve]`."""

from collections.abc import Collection, Sequence
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from estimators.solving.solution import Solution
from orchestrator.rendering.rounding import with_mcse
from orchestrator.report import joint, marks
from orchestrator.report.cheapest import cheapest_findings
from orchestrator.report.evidence import Evidence, described, telling_apart, value_text
from orchestrator.report.plot import MOST_PANELS, Findings, Key, Panel, Plot, evenly, shortfall
from orchestrator.report.wording import name, quoted
from results_store.parameter_columns import applying
from results_store.tables.solving.question import Question
from results_store.tables.solving.searches import Subject
from results_store.tables.solving.solution import solved

_MOST_ANSWERS = 2
_BAND = "#F6D5BF"
_WORDS = {
    "rmse": "RMSE",
    "mse": "MSE",
    "empirical_se": "empirical standard error",
    "model_se": "model standard error",
    "relative_error_se": "relative error of the standard error",
}
_BASIS = (
    "A search tries values in rounds, and fits a curve to the points near the target. The measure "
    "at a solved value is read from that curve."
)


def solution_findings(evidence: Evidence) -> Findings:
    question, found = solved(evidence.source)
    several = question.family or len({subject.name for subject in found}) > 1
    curves = {subject.curve for subject in found}
    keys = _naming(question, curves)

    def title(subject: Subject, keys: Sequence[str] = keys) -> str:
        parameters = applying(question.parameters_of(subject.curve))
        alpha = f"α = {value_text(subject.alpha)}" if subject.alpha else ""
        setting = ", ".join(filter(None, [described(parameters, keys), alpha]))
        about = f" for {quoted(subject.name or '')}" * bool(several)
        return quoted(subject.method) + about + f" ({setting})" * bool(setting)

    shown = evenly(list(found), MOST_PANELS)
    sentences = [_sentence(question, title(each), found[each], evidence.level) for each in shown]
    panels = [
        Panel(title(each), sentence, partial(_draw, question, found[each]))
        for each, sentence in zip(shown, sentences, strict=True)
        if any(point.is_defined for point in found[each].points)
    ]
    left_out = shortfall(len(shown), len(found), "solutions")
    legend = [
        Key("point tried", marks.BLUE, "o"),
        Key("target", marks.INK, "--"),
        Key("fitted curve", marks.VERMILION, "-"),
        Key(f"{evidence.level} interval of the answer", _BAND, "area"),
    ]
    caption = (
        "Bars reach two MCSE either way. A panel with an answer shows the points near it; the "
        "table efficiency has them all."
    )
    plots = [Plot("solution", "The search", caption, panels, legend, left_out)] * bool(panels)
    answers = _MOST_ANSWERS
    if question.cost:
        aim = f"the target, {_a_measure(question)} of {value_text(question.goal.target)}"
        group_title = partial(title, keys=_naming(question, {*map(question.group_of, curves)}))
        costs = cheapest_findings(
            question, found, group_title, f"{aim}, with {evidence.level} confidence"
        )
        answers = min(answers, len(costs.answer))
        sentences, plots = [*costs.answer, *sentences], [*costs.plots, *plots]
    return Findings(sentences[:answers], sentences[answers:] + left_out, _BASIS, plots)


def _naming(question: Question, curves: Collection[str]) -> list[str]:
    """The parameters that tell these curves apart."""
    cells = [applying(question.parameters_of(curve)) for curve in sorted(curves)]
    return telling_apart(cells) if len(cells) > 1 else []


def _measure(question: Question) -> str:
    if question.table == "measures":
        return name(question.measure)
    if question.is_power and question.table == "tests":
        return "power"
    return (_WORDS | joint.WORDS).get(question.measure, question.measure.replace("_", " "))


def _a_measure(question: Question) -> str:
    measure = _measure(question)
    return f"{'an' if measure[0] in 'aeiouRM' else 'a'} {measure}"


def _figure(value: float | None, mcse: float | None) -> str:
    return with_mcse(value or 0.0, mcse).replace(" (", " (MCSE ")


def _sentence(question: Question, who: str, found: Solution, level: str) -> str:
    vary, measure, goal = name(question.vary), _measure(question), question.goal
    target, has = value_text(goal.target), ""
    if found.state == "dearer":
        rough = f" It would need about {vary} = {_figure(found.value, found.value_mcse)}."
        stopped = f"The search for {who} stopped early, since another design is plainly cheaper."
        return stopped + rough * (found.value is not None)
    if found.recommended is not None:
        achieved = f"{_a_measure(question)} of {_figure(found.achieved, found.achieved_mcse)}"
        has = f"With {vary} = {found.recommended:,}, {who} has {achieved}. "
    sure = ""
    if goal.whole and found.assured not in (None, found.recommended):
        sure = f" To meet the target with {level} confidence, take {vary} = {found.assured:,.0f}."
    if found.value is not None:
        subject = f"Its {measure}" if has else f"The {measure} of {who}"
        rough = " The search ran out of replicates before it was as precise as asked."
        at = f"{vary} = {_figure(found.value, found.value_mcse)}"
        return f"{has}{subject} is {target} at {at}.{sure}" + rough * (found.state == "capped")
    span = f"{vary} = {value_text(goal.low)} to {value_text(goal.high)}"
    if found.state == "out_of_range":
        low, high = (_figure(p.measure, p.mcse) for p in (found.points[0], found.points[-1]))
        return (
            f"From {span}, the {measure} of {who} goes from {low} to {high}, and is never {target}."
            + sure
        )
    return {
        "uneven": f"The {measure} of {who} does not change steadily with {vary}, so no single "
        f"value gives {target}. {has}".strip(),
        "capped": f"The search for {who} ran out of replicates before it found an answer.",
        "undefined": f"The {measure} of {who} is undefined for some or all of {span}.",
        "unfinished": f"The search for {who} has not ended.",
    }[found.state]


def _draw(question: Question, found: Solution, axes: Axes) -> None:
    goal, points = question.goal, [point for point in found.points if point.is_defined]
    if (fit := found.fit) and found.lower is not None and found.upper is not None:
        points = [p for p in points if abs(goal.to_axis(p.value) - fit.middle) <= 1.6 * fit.reach]
        places = (fit.middle + fit.reach * np.linspace(-1, 1, 41)).tolist()
        curve = [goal.measure_at(fit.height(place)[0]) for place in places]
        axes.plot([*map(goal.from_axis, places)], curve, color=marks.VERMILION, zorder=3)
        axes.axvspan(found.lower, found.upper, color=_BAND, linewidth=0.5, zorder=0)
    x, y, mcse = np.array([(point.value, point.measure, point.mcse) for point in points]).T
    axes.errorbar(x, y, 2 * mcse, color=marks.BLUE, marker="o", markersize=3, linestyle="none")
    marks.rule(axes, goal.target)
    label, measure = name(question.vary), _measure(question)
    if marks.spans(x, 10):
        marks.log_scale(axes, "x")
        label += " (log scale)"
    axes.set(xlabel=label, ylabel=measure[0].upper() + measure[1:])
