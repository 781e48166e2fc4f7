"""Runs the commands in the README and the docs, compares what they give, and follows the links.

docs/contributing/contributing.md has the rules for writing a page. With MCSTUDY_UPDATE_DOCS=1, the
real output and plots are written into the docs in place of being compared.
"""

import doctest
import inspect
import os
import pkgutil
import re
import shlex
import shutil
import subprocess
import sys
import tomllib
from importlib import import_module
from pathlib import Path
from unittest import mock
from xml.etree import ElementTree

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
BLOCK = re.compile(r'^```(\w+)(?: title="(.+)")?\n((?:.*\n)*?)```$', re.M)
IMAGE = re.compile(r"!\[[^]]*\]\(([^)]*)\)")
UPDATE = os.environ.get("MCSTUDY_UPDATE_DOCS") == "1"
# These need the checkout.
SET_UP = ("make", "git", "cd", "pip", "pipx", "python3", "source")
# The deploy and cluster tests run the commands of the first, and test_cookbook.py the second's.
TESTED_ELSEWHERE = ("cluster.md", "cookbook.md")
RUNNABLE = [p for p in PAGES if p.name not in TESTED_ELSEWHERE and "```sh" in p.read_text("utf-8")]
API = re.findall(r"^::: (.*)", (ROOT / "docs/reference/api.md").read_text("utf-8"), re.M)
PUBLIC = {name: pkgutil.resolve_name(name) for name in API}


def name_of(page):
    return page.relative_to(ROOT).as_posix()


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


def output_of(words, mcstudy):
    """What a command prints, with its messages only if it ends in `2>&1`."""
    width = words.pop(0).removeprefix("COLUMNS=") if words[0].startswith("COLUMNS=") else "80"
    program, *arguments = [word for word in words if word != "2>&1"]
    if program == "mcstudy":
        with mock.patch.dict(os.environ, COLUMNS=width):
            done = mcstudy(*arguments, *["--serial"] * (arguments[0] == "run"))
    elif program == "python":
        done = subprocess.run([sys.executable, *arguments], capture_output=True, text=True)
    else:
        assert program in SET_UP
        return None
    assert done.returncode == 0, (arguments, done.stderr)
    return done.stderr * ("2>&1" in words) + done.stdout


def to_twelve_digits(text):
    """CSV has every digit, and the last few of a sum depend on the processor."""
    return re.sub(r"\d+\.\d{13,}", lambda number: f"{float(number[0]):.12g}", text)


def contents_of_plot(file):
    """A plot's labels, and the coordinates of its marks and lines."""
    elements = list(ElementTree.parse(file).iter())
    labels = [each.text for each in elements if each.tag.endswith("}text")]
    places = " ".join(each.get(name, "") for each in elements for name in ("d", "x", "y"))
    return labels, [float(number) for number in re.findall(r"-?\d+\.?\d*", places)]


def followed(page, mcstudy, folder):
    """Does what the page says, and returns it with the real output in place of the pasted."""
    printed, written = None, set()

    def follow(block):
        nonlocal printed
        language, title, text = block.groups()
        if title and (folder / title).exists() and title not in written:
            assert text in (folder / title).read_text("utf-8"), f"not in the example's {title}"
        elif title:
            (folder / title).parent.mkdir(exist_ok=True)
            (folder / title).write_text(text, "utf-8")
            written.add(title)
        elif language == "python" and text.startswith(("import ", "from ")):
            exec(text, {})
        elif language == "sh":
            for words in commands(text):
                printed = output_of(words, mcstudy)
        elif language == "text":
            real, printed = printed, None
            assert real, f"no command prints this:\n{text}"
            if to_twelve_digits(real) != to_twelve_digits(text):
                return f"```text\n{real}```"
        return block[0]

    return BLOCK.sub(follow, page.read_text("utf-8"))


@pytest.mark.parametrize("page", RUNNABLE, ids=name_of)
@pytest.mark.slow
def test_the_commands_give_the_output_and_plots_that_are_shown(page, mcstudy, tmp_path, request):
    if page.name in ("r.md", "README.md"):
        request.getfixturevalue("rscript")
    real = followed(page, mcstudy, tmp_path)
    if UPDATE:
        page.write_text(real, "utf-8")
    assert page.read_text("utf-8") == real
    for shown in (page.parent / link for link in IMAGE.findall(real)):
        drawn = tmp_path / "figures" / shown.name
        if UPDATE:
            shown.parent.mkdir(exist_ok=True)
            shutil.copyfile(drawn, shown)
        labels, coordinates = contents_of_plot(drawn)
        assert contents_of_plot(shown) == (labels, pytest.approx(coordinates, abs=0.1))


def test_pasted_output_that_is_wrong_is_noticed(mcstudy, tmp_path):
    page = tmp_path / "page.md"
    text = (
        '```csv title="fits.csv"\nestimate\n1\n3\n```\n'
        "```sh\nmcstudy summarise fits.csv --columns mean_estimate --format csv\n```\n"
        "```text\nreplicates,failures,mean_estimate,mean_estimate_mcse\n2,0,{},1.0\n```\n"
    )
    page.write_text(text.format("2.1"))
    assert followed(page, mcstudy, tmp_path) == text.format("2.0")


def test_pages_that_are_not_run_show_no_plot():
    assert [p for p in PAGES if p not in RUNNABLE and IMAGE.search(p.read_text("utf-8"))] == []


def test_the_index_and_the_navigation_list_every_page():
    index = ROOT / "docs/index.md"
    listed = index.read_text("utf-8")
    navigation = str(tomllib.loads((ROOT / "zensical.toml").read_text("utf-8"))["project"]["nav"])
    names = [name_of(page).removeprefix("docs/") for page in PAGES[1:] if page != index]
    assert [name for name in names if f"({name})" not in listed] == []
    assert [name for name in names if f"'{name}'" not in navigation] == []


def test_the_readme_quotes_the_speeds_that_were_last_measured():
    quoted = re.findall(r"^\|.* times as .*", PAGES[0].read_text("utf-8"), re.M)
    measured = (ROOT / "docs/evidence/performance.md").read_text("utf-8")
    assert quoted and [row for row in quoted if row not in measured] == []


@pytest.mark.parametrize("page", PAGES, ids=name_of)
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
        assert f"{package}.{name}" in PUBLIC or re.search(rf"`{package}\.{name}`", manual), name


def test_the_api_page_has_every_public_name():
    wanted = {
        f"{package}.{name}"
        for package in ("mcstudy", "estimators")
        for name in import_module(package).__all__
    }
    methods = inspect.getmembers(PUBLIC["mcstudy.Run"], inspect.isfunction)
    wanted |= {f"mcstudy.Run.{name}" for name, _ in methods if not name.startswith("_")}
    assert wanted <= set(PUBLIC)


@pytest.mark.parametrize("name", PUBLIC)
def test_a_docstring_has_an_example_and_describes_every_parameter_and_attribute(name):
    value = PUBLIC[name]
    text, wanted = inspect.getdoc(value), set()
    assert "Examples\n--------\n>>> " in text
    if inspect.isfunction(value):
        assert "Returns\n-------\n" in text
        wanted = set(inspect.signature(value).parameters) - {"self"}
    elif name == "mcstudy.Run":
        wanted = {key for key, member in vars(value).items() if isinstance(member, property)}
    described = ", ".join(re.findall(r"^([\w, ]+) : ", text, re.M)).split(", ")
    assert wanted <= set(described)


@pytest.mark.slow
@pytest.mark.parametrize("name", PUBLIC)
def test_the_example_in_a_docstring_gives_what_it_shows(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(PUBLIC[name]), {}, name, None, 0)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted and not failed


@pytest.mark.slow
def test_the_kind_in_the_architecture_page_runs_and_reports(tmp_path):
    for package in ("mcstudy", "orchestrator", "workers", "results_store", "estimators"):
        shutil.copytree(ROOT / package, tmp_path / package, ignore=shutil.ignore_patterns("*.nb?"))
    for _, title, text in BLOCK.findall(
        (ROOT / "docs/contributing/architecture.md").read_text("utf-8")
    ):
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
