"""`python -m benchmarks [NAME...]`: measure, print, and write the tables in docs/evidence/."""

import inspect
import os
import re
import subprocess
import sys
from importlib import import_module
from pathlib import Path

from benchmarks.measuring import Figure
from orchestrator.execution.ray.local import available_cores
from workers.node_check import current_versions
from workers.threads import ONE_THREAD

#: `make bench` runs these, in about half an hour.
NAMES = (
    "headline",
    "against_joblib",
    "busy_machine",
    "many_slots",
    "virtual_cluster",
    "outlines",
)
#: These run only when they are named.
BY_NAME = (
    "map_test",
    "regression_maps",
    "observing",
    "r_methods",
    "across_cells",
    "joint",
    "patterns",
    "sampling",
    "regression",
    "density",
    "own_studies",
    "changing",
    "efficiency",
    "paper_tables",
    "engine",
    "growth",
    "sizes",
    "scale",
    "tables",
    "large_tables",
    "s3",
    "start_up",
    "long_run",
    "reading",
    "report",
)
DOCS = Path(__file__).parents[1] / "docs/evidence"


def rounded(value: float) -> str:
    return f"{float(f'{value:.3g}'):,g}"


def row(figure: Figure) -> str:
    if figure.value is None:
        return f"| {figure.work} | skipped | | {figure.detail} |"
    result = f"{rounded(figure.value)} {figure.unit}"
    ends = " to ".join(map(rounded, figure.range or ()))
    return f"| {figure.work} | {result} | {ends} | {figure.detail} |"


def verdict(figure: Figure) -> str:
    """Whether a figure meets its target. This is printed, and the page gives only the figure."""
    if figure.value is not None and figure.at_least is not None:
        return f"{'met' if figure.value >= figure.at_least else 'MISSED'}: ≥ {figure.at_least:,g}"
    if figure.value is not None and figure.at_most is not None:
        return f"{'met' if figure.value <= figure.at_most else 'MISSED'}: ≤ {figure.at_most:,g}"
    return ""


def write_section(name: str, text: str) -> None:
    """Replace the section on the page that has its markers, or add it to performance.md."""
    start, end = f"<!-- {name} -->", f"<!-- /{name} -->"
    marked = (path for path in sorted(DOCS.rglob("*.md")) if start in path.read_text("utf-8"))
    path = next(marked, DOCS / "performance.md")
    page, section = path.read_text("utf-8"), f"{start}\n{text}\n{end}"
    found = re.search(f"{start}.*?{end}", page, re.S)
    path.write_text(page.replace(found[0], section) if found else f"{page}\n{section}\n", "utf-8")


def measure(name: str) -> None:
    module = import_module(f"benchmarks.{name}")
    lines = [inspect.cleandoc(module.__doc__), "", "| Work | Result | Range | Measured |"]
    lines.append("| --- | --- | --- | --- |")
    for figure in module.measure():
        lines.append(row(figure))
        print(lines[-1], verdict(figure), flush=True)
    write_section(name, "\n".join([*lines, "", machine()]))


def machine() -> str:
    """Each section names its own, since one can be measured without the others."""
    versions = current_versions()
    processor = versions.pop("processor")
    libraries = ", ".join(f"{name} {version}" for name, version in versions.items())
    return f"Measured on {processor}, {available_cores()} cores; {libraries}."


def main(names: list[str]) -> None:
    if names[:1] == ["--here"]:
        return measure(names[1])
    if unknown := {*names} - {*NAMES, *BY_NAME}:
        sys.exit(
            f"There is no benchmark {unknown.pop()!r}. Choose from: {', '.join(NAMES + BY_NAME)}."
        )
    # A process each, so that one's memory and threads do not colour the next.
    command = [sys.executable, "-m", "benchmarks", "--here"]
    failed = [
        name
        for name in names or NAMES
        if subprocess.run([*command, name], env=os.environ | ONE_THREAD).returncode
    ]
    if failed:
        sys.exit(f"These benchmarks failed: {', '.join(failed)}.")


if __name__ == "__main__":
    main(sys.argv[1:])
