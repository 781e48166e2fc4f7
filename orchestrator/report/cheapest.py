"""The sentence and the plot that compare the costs of designs, for `[solve]` with a `cost`."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial

from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter

from estimators.solving.solution import Solution
from orchestrator.report import marks
from orchestrator.report.evidence import described, distinct, value_text
from orchestrator.report.plot import MOST_PANELS, Findings, Key, Panel, Plot, evenly, shortfall
from orchestrator.report.wording import listing, name
from results_store.tables.solving.cost import names_in
from results_store.tables.solving.question import Question
from results_store.tables.solving.searches import Subject

_MOST_ROWS = 20
_CHEAPEST, _OTHER = Key("cheapest", marks.VERMILION, "D"), Key("other design", marks.BLUE, "o")
_AT_LEAST = Key("costs at least this", marks.BLUE, ">")
_CAPTION = (
    "A symbol is the cost at the assured value. Its line reaches down to the lowest cost that "
    "Monte Carlo error does not rule out. A design that was plainly dearer got few replicates."
)
#: By a text such as "m = 10", the solution of each design.
Rivals = dict[str, Solution]


def cheapest_findings(
    question: Question, found: Mapping[Subject, Solution], title: Callable[[Subject], str], aim: str
) -> Findings:
    """`title` names a method in a setting. `aim` says what the cheapest design achieves."""
    designs = [question.parameters_of(subject.curve) for subject in found]
    keys = [key for key in names_in(question.cost or "") if distinct(designs, [key]) > 1]
    groups: dict[Subject, Rivals] = defaultdict(dict)
    for (subject, solution), design in zip(found.items(), designs, strict=True):
        group = replace(subject, curve=question.group_of(subject.curve))
        groups[group][described(design, keys)] = solution
    shown = evenly(list(groups), MOST_PANELS)
    sentences = [_sentence(question, title(each), groups[each], aim) for each in shown]
    panels = [
        _panel(question, title(each), sentence, groups[each])
        for each, sentence in zip(shown, sentences, strict=True)
        if len(groups[each]) > 1 and any(own.least_cost for own in groups[each].values())
    ]
    left_out = shortfall(len(shown), len(groups), "comparisons of cost")
    if any(len(rivals) > _MOST_ROWS for rivals in groups.values()):
        left_out.append(f"A panel shows only its {_MOST_ROWS} cheapest designs.")
    legend = [_CHEAPEST, _OTHER, _AT_LEAST]
    plot = Plot("cost", "The cost of each design", _CAPTION, panels, legend, left_out)
    return Findings(sentences, plots=[plot] * bool(panels))


def _amount(cost: float | None) -> str:
    return f"{float(f'{cost:.6g}'):,.12g}"


def _design(question: Question, label: str, solution: Solution) -> str:
    if solution.assured is None:
        return label
    value = solution.assured if question.goal.whole else float(f"{solution.assured:.4g}")
    return ", ".join(filter(None, [label, f"{name(question.vary)} = {value_text(value)}"]))


def _sentence(question: Question, who: str, rivals: Rivals, aim: str) -> str:
    if any(each.cheapest is None for each in rivals.values()):
        return f"The search for the cheapest design for {who} has not ended."
    best = {label: each for label, each in rivals.items() if each.cheapest}
    if not best:
        return f"For {who}, no design was shown to meet {aim}."
    designs = ", or ".join(_design(question, *each) for each in best.items())
    cost = _amount(next(iter(best.values())).cost)
    text = f"For {who}, the cheapest design is {designs}, at a cost of {cost}. It meets {aim}."
    if contenders := [
        f"{label} ({_amount(each.least_cost)})"
        for label, each in rivals.items()
        if each.is_contender
    ]:
        text += f" That is not settled, since {listing(contenders)} could still cost less."
    return text


def _panel(question: Question, title: str, sentence: str, rivals: Rivals) -> Panel:
    priced = [label for label, each in rivals.items() if each.least_cost]
    kept = sorted(priced, key=lambda label: rivals[label].cost or rivals[label].least_cost or 0)
    rows = {
        _design(question, label, each): each
        for label, each in rivals.items()
        if label in kept[:_MOST_ROWS]
    }
    return Panel(title, sentence, partial(_draw, rows), marks.rows_height(list(rows)))


def _draw(rows: Rivals, axes: Axes) -> None:
    for at, each in enumerate(rows.values()):
        key = _CHEAPEST if each.cheapest else _OTHER if each.cost else _AT_LEAST
        least = each.least_cost or 0.0
        axes.plot([least, each.cost or least], [at, at], markevery=[1], **marks.symbol(key))
        if each.cheapest and each.cost:
            marks.rule(axes, each.cost, "x")
    marks.label_rows(axes, list(rows))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda cost, _: _amount(cost)))
    axes.set_xlabel("Cost")
