"""Markdown and LaTeX, in which users' text stays text."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import reduce
from operator import or_

from orchestrator.rendering.readable import Column
from orchestrator.rendering.spans import spanning_rows
from orchestrator.rendering.text_width import folded_note, padded, text_width

# An underscore between letters or digits marks nothing, and reads better left alone.
_MARKDOWN_MARKS = re.compile(r"[\\`*\[\]|~$^]|(?<![^\W_])_|_(?![^\W_])")
_HTML = str.maketrans({"&": "&amp;", "<": "&lt;", ">": "&gt;", "\n": "<br>"})

_MATHS = (
    r"α\alpha β\beta γ\gamma δ\delta ε\varepsilon ϵ\epsilon ζ\zeta η\eta θ\theta ι\iota κ\kappa "
    r"λ\lambda μ\mu µ\mu ν\nu ξ\xi π\pi ρ\rho σ\sigma τ\tau υ\upsilon φ\varphi ϕ\phi χ\chi ψ\psi "
    r"ω\omega Γ\Gamma Δ\Delta Θ\Theta Λ\Lambda Ξ\Xi Π\Pi Σ\Sigma Φ\Phi Ψ\Psi Ω\Omega ≤\leq ≥\geq "
    r"≠\neq ≈\approx ∞\infty √\surd −- << >> ||"
)
_LATEX = str.maketrans(
    {mark: f"\\{mark}" for mark in "&%$#_{}"}
    | {entry[0]: f"${entry[1:]}$" for entry in _MATHS.split()}
    # At the start of a row, [ and * would be read as arguments of the \\ before them.
    | {"[": "{[}", "]": "{]}", "*": "{*}", "\n": " ", "`": r"\textasciigrave{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
)
_RULE = r"\hrulefill"
_NARROWEST_NOTE = 44
_EXPONENT = re.compile(r"e\+?(-?)0*(\d+)")


def as_markdown(columns: Sequence[Column], notes: Sequence[str] = ()) -> str:
    columns = [replace(each, header=": ".join([*each.spans, each.header])) for each in columns]
    strips = [_aligned(column, _markdown_text, str, "") for column in columns]
    for column, strip in zip(columns, strips, strict=True):
        dashes = "-" * (text_width(strip[0]) - 1)
        strip.insert(1, f"{dashes}:" if column.numeric else f":{dashes}")
    table = "".join(f"| {' | '.join(row)} |\n" for row in zip(*strips, strict=True))
    return table + "".join(f"\n{_markdown_text(note)}\n" for note in notes)


def as_latex(columns: Sequence[Column], notes: Sequence[str] = ()) -> str:
    """A tabular that needs no package."""
    strips = [_aligned(_on_points(column), _latex_text, _latex_number, "--") for column in columns]
    header, *rows = (" & ".join(row) + r" \\" for row in zip(*strips, strict=True))
    sides = "".join("r" if column.numeric else "l" for column in columns)
    lines = [rf"\begin{{tabular}}{{{sides}}}", r"\hline", *_latex_spans(columns), header]
    lines += [r"\hline", *rows, r"\hline"]
    # A note is broken to about the table's width, or it would stretch the last column.
    width = max(sum(map(_printed_width, columns)), _NARROWEST_NOTE)
    for line in (line for note in notes for line in folded_note(note, width)):
        lines.append(
            rf"\multicolumn{{{len(columns)}}}{{l}}{{\footnotesize {_latex_text(line)}}} \\"
        )
    return "\n".join(lines) + "\n\\end{tabular}\n"


def _on_points(column: Column) -> Column:
    """Line up the decimal points, by a blank as wide as what each number lacks on its right."""
    texts = [cell or "" for cell in column.cells]
    if not column.numeric or re.search("[a-z]", "".join(texts)):  # An exponent, or inf.
        return column
    # All digits are equally wide.
    tails = [Counter(re.sub(r"\d", "0", text.lstrip("-0123456789"))) for text in texts]
    widest = reduce(or_, tails, Counter[str]())
    blanks = ("".join((widest - tail).elements()) for tail in tails)
    cells = [
        rf"{cell}\phantom{{{blank}}}" if cell and blank else cell
        for cell, blank in zip(column.cells, blanks, strict=True)
    ]
    return replace(column, cells=cells)


def _latex_spans(columns: Sequence[Column]) -> list[str]:
    lines = []
    for row in spanning_rows(columns):
        cells = [rf"\multicolumn{{{count}}}{{c}}{{{_latex_text(text)}}}" for text, _, count in row]
        # Each rule is drawn short of its neighbours, which \cline cannot do.
        rules = [
            rf"\multicolumn{{{count}}}{{c}}{{{_RULE if text else ''}}}" for text, _, count in row
        ]
        lines += [" & ".join(cells) + r" \\[-1.7ex]", " & ".join(rules) + r" \\"]
    return lines


def _printed_width(column: Column) -> int:
    return 2 + max(text_width(text or "") for text in [column.header, *column.cells])


def _aligned(
    column: Column, text: Callable[[str], str], number: Callable[[str], str], missing: str
) -> list[str]:
    """The header and the cells, escaped and padded so that the source is readable too."""
    spell = number if column.numeric else text
    cells = [text(column.header), *(missing if c is None else spell(c) for c in column.cells)]
    width = max(3, max(map(text_width, cells)))
    return [padded(cell, width, right=column.numeric) for cell in cells]


def _markdown_text(text: str) -> str:
    return _MARKDOWN_MARKS.sub(r"\\\g<0>", text).translate(_HTML)


def _latex_text(text: str) -> str:
    escaped = text.translate(_LATEX)
    while "--" in escaped:
        escaped = escaped.replace("--", "-{}-")
    return escaped


def _latex_number(text: str) -> str:
    if text.startswith("-"):
        text = "$-$" + text[1:]
    if "e" in text:
        text = _EXPONENT.sub(r"$\\times 10^{\1\2}$", text)
    return text.replace("inf", r"$\infty$")
