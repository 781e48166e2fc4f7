"""Runs the commands in the README and the docs, and follows their links."""

import re
import shlex
import shutil
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r'^```(\w+)(?: title="(.+)")?\n((?:.*\n)*?)```$', re.M)
# These need the checkout or a cluster. The deploy and cluster tests run the latter kind.
SET_UP = ("make", "git", "cd", "pip", "python3", "source")
RUNNABLE = [p for p in PAGES if p.name != "cluster.md" and "```sh" in p.read_text("utf-8")]


def commands(block):
    pending = ""
    for line in block.replace("\\\n", " ").splitlines():
        pending += f"{line}\n"
        try:
            words = shlex.split(pending, comments=True)
        except ValueError:  # A quotation goes on in the next line.
            continue
        pending = ""
        if words:
            yield words


@pytest.mark.parametrize("page", RUNNABLE, ids=lambda page: page.name)
@pytest.mark.slow
def test_the_commands_work_in_order(page, mcstudy, tmp_path):
    for language, title, text in BLOCK.findall(page.read_text("utf-8")):
        if title:
            (tmp_path / title).write_text(text, "utf-8")
        elif language == "python" and text.startswith(("import ", "from ")):
            exec(text, {})
        for program, *arguments in commands(text) if language == "sh" else ():
            if program == "mcstudy":
                # Few replicates and no Ray keep this quick; the last of a repeated option counts.
                quick = ["--serial", "--replicates", "6"] if arguments[0] == "run" else []
                if quick and "[solve]" in (tmp_path / arguments[1]).read_text("utf-8"):
                    quick[-1] = "1000"
                done = mcstudy(*arguments, *quick)
            elif program == "python":
                done = subprocess.run([sys.executable, *arguments], capture_output=True, text=True)
            else:
                assert program in SET_UP
                continue
            assert done.returncode == 0, (arguments, done.stderr)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"`[^`\n]*`", "", BLOCK.sub("", page.read_text("utf-8")))
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
            assert anchor in {re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings}


@pytest.mark.parametrize("package", ["mcstudy", "orchestrator", "results_store", "estimators"])
def test_every_public_name_exists_and_is_in_the_docs(package):
    module = import_module(package)
    manual = "".join(page.read_text("utf-8") for page in PAGES)
    for name in module.__all__:
        assert callable(getattr(module, name))
        assert re.search(rf"`({package}\.)?{name}\b", manual), name


@pytest.mark.slow
def test_the_kind_in_the_architecture_page_runs_and_reports(tmp_path):
    for package in ("mcstudy", "orchestrator", "workers", "results_store", "estimators"):
        shutil.copytree(ROOT / package, tmp_path / package, ignore=shutil.ignore_patterns("*.nb?"))
    for _, title, text in BLOCK.findall((ROOT / "docs/architecture.md").read_text("utf-8")):
        if title:
            (tmp_path / title).parent.mkdir()
            (tmp_path / title).write_text(text, "utf-8")
    registry = tmp_path / "workers/kinds/__init__.py"
    registry.write_text(registry.read_text().replace("KINDS = (", 'KINDS = ("dice",'))
    script = """import mcstudy
run = mcstudy.run({"kind": "dice", "seed": 1, "replicates": 4000}, "run", serial=True)
mcstudy.report(run)
print(*run.table("totals").select("total", "total_mcse").row(0))"""
    printed = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True)
    total, mcse = map(float, printed.split())
    assert abs(total - 7) < 4 * mcse < 0.2
    assert "are in the tables below" in (tmp_path / "run/report.html").read_text("utf-8")
