"""Whole reports: in a browser, as files, and of runs that are not in good order."""

import base64
import html
import json
import re
import shutil
import sys
import tomllib
import warnings
from itertools import pairwise
from pathlib import Path
from xml.etree import ElementTree

import pytest
from matplotlib.figure import Figure

import orchestrator
from orchestrator.report import figures, report
from orchestrator.report.contents import read_contents
from orchestrator.report.drawing import panel_figure, whole_figure, write_figures
from orchestrator.report.study_text import study_text
from results_store import open_run
from results_store.storage import StorageError
from results_store.storage.folder import Folder

MARKUP = '"><script>console.error(1)</script><b>'
TEXTS = [MARKUP, "$5 or $\\bad{ 海猫", "_^x$\x07"]
#: Windows allows no angle brackets in the name of a file.
NAME = "&lt;study" if sys.platform == "win32" else "<i>study"
HOSTILE = f"""\
def generate(rng):
    return rng.normal()

def fragile(data):
    if data > 1:
        raise ValueError({MARKUP!r} + "<img src=data:, onerror=console.error(2)>")
    return {{{TEXTS[1]!r}: data}}

def 平均(data):
    return {{{TEXTS[1]!r}: 2 * data}}
"""


@pytest.fixture(scope="module")
def hostile(tmp_path_factory):
    folder = tmp_path_factory.mktemp("hostile")
    (folder / "model.py").write_text(HOSTILE, "utf-8")
    study = folder / f"{NAME}.toml"
    study.write_text(
        'kind = "python"\nmodule = "model.py"\nmethods = ["fragile", "平均"]\nseed = 1\n'
        f"replicates = 60\n[parameters]\nsizes = [1.5, 2]\n[[grid]]\nlabel = {json.dumps(TEXTS)}",
        "utf-8",
    )
    run = orchestrator.run(study, out=folder / "run", serial=True)
    report(run)
    return folder / "run"


def text_of(run):
    page = re.sub("<style>.*</style>", "", (run / "report.html").read_text("utf-8"), flags=re.S)
    return " ".join(html.unescape(re.sub("<[^>]*>", "", page)).split())


def lettering(svg):
    return [each.text for each in ElementTree.fromstring(svg).findall(".//{*}text")]


@pytest.mark.parametrize("width", [1366, 360])
@pytest.mark.slow
def test_a_browser_finds_no_error_request_or_injected_markup(browser, hostile, width):
    browser.open(hostile / "report.html", width)
    browser.evaluate("document.querySelectorAll('details').forEach(each => each.open = true)")
    assert browser.evaluate("document.querySelectorAll('script, b, i, [onerror]').length") == 0
    widths = browser.evaluate("[...document.images].map(each => each.alt && each.naturalWidth)")
    assert len(widths) > 3 and all(widths)
    assert browser.evaluate("document.documentElement.scrollWidth") <= width
    shown = browser.evaluate("document.body.innerText")
    assert NAME in shown and MARKUP + "<img" in shown and TEXTS[1] in shown
    assert problems(browser) == []
    assert requests(browser) == [(hostile / "report.html").as_uri()]


@pytest.mark.slow
def test_the_browser_would_notice(browser, tmp_path):
    (tmp_path / "page.html").write_text(
        f"<p title={MARKUP[0]}{MARKUP}<img src=absent.png>", "utf-8"
    )
    browser.open(tmp_path / "page.html", 360)
    assert browser.evaluate("document.querySelectorAll('script, b').length") == 2
    assert len(problems(browser)) == 2
    assert (tmp_path / "absent.png").as_uri() in requests(browser)


def problems(browser):
    return browser.seen("Log.entryAdded", "Runtime.consoleAPICalled", "Runtime.exceptionThrown")


def requests(browser):
    urls = [event["request"]["url"] for event in browser.seen("Network.requestWillBeSent")]
    return [url for url in urls if not url.startswith("data:")]


def test_labels_in_plots_stay_text(hostile):
    first = re.search('base64,([^"]*)', (hostile / "report.html").read_text("utf-8"))[1]
    labels = "".join(lettering(base64.b64decode(first))).replace(" ", "")
    for text in (MARKUP, TEXTS[1], "_^x$\\x07"):
        assert text.replace(" ", "") in labels


def test_ticks_make_room_for_long_labels(hostile):
    figure = panel_figure(read_contents(open_run(hostile)).findings.plots[0].panels[0])
    axes = figure.axes[0]
    axes.set_xlim(1.0001, 1.0005)
    axes.ticklabel_format(axis="x", useOffset=False)
    boxes = [label.get_window_extent() for label in axes.get_xticklabels()]
    assert len(boxes) > 1 and not any(one.overlaps(other) for one, other in pairwise(boxes))


def test_failures_are_counted_and_can_be_replayed(hostile, mcstudy):
    text, failures = text_of(hostile), open_run(hostile).table("failures")
    assert f"ValueError in the method “fragile” {failures.height} times, in 3 cells." in text
    assert "which can flatter a method" in text
    command = re.findall(r"mcstudy (replay RUN --cell \w+ --replicate \d+)", text)[-1]
    with pytest.raises(ValueError, match="script"):
        mcstudy(*command.replace("RUN", str(hostile)).split())


def test_the_study_shown_repeats_the_run(hostile, tmp_path, rows_of):
    shown = re.search(
        '<pre id="study">(.*?)</pre>', (hostile / "report.html").read_text("utf-8"), re.S
    )
    (tmp_path / "again.toml").write_text(html.unescape(shown[1]), "utf-8")
    shutil.copy(hostile / "inputs/code/model.py", tmp_path)
    again = orchestrator.run(tmp_path / "again.toml", out=tmp_path / "run", serial=True)
    assert rows_of(again).equals(rows_of(hostile))


def test_the_study_keeps_tables_and_odd_keys(hostile):
    manifest = read_contents(open_run(hostile)).evidence.manifest
    asked = {"parameters": {"pool": {"a b": [1e-9, 2]}, "on": True, "é": "\x7f\u202e😀\n"}}
    manifest.asked.update(asked)
    assert tomllib.loads(study_text(manifest))["parameters"] == asked["parameters"]


@pytest.mark.parametrize(
    ("asked", "line"),
    [
        ({"parameters": {"cap": None}}, "cap = None"),
        ({"parameters": {"prior": {"scale": None}}}, "prior = {scale = None}"),
        ({"grid": [{"cap": [None, 2]}]}, "cap = [None, 2]"),
    ],
)
def test_the_study_shows_a_none_and_says_how_to_give_it(hostile, asked, line):
    manifest = read_contents(open_run(hostile)).evidence.manifest
    assert "None" not in study_text(manifest)
    manifest.asked.update(asked)
    first, *lines = study_text(manifest).splitlines()
    assert "mcstudy.run" in first
    assert line in lines


@pytest.mark.parametrize(("format", "start"), [("pdf", b"%PDF"), ("png", b"\x89PNG")])
def test_figures_for_papers_raise_no_warnings(hostile, tmp_path, format, start):
    figure = whole_figure(read_contents(open_run(hostile)).findings.plots[0])
    with warnings.catch_warnings(action="error"):
        write_figures({"plot": figure}, tmp_path, format)
    assert (tmp_path / f"plot.{format}").read_bytes().startswith(start)


def test_a_letter_that_no_font_has_gets_one_message(tmp_path, caplog):
    figure = Figure(figsize=(1, 1))
    figure.text(0, 0, "\U000323ae" * 3)
    with warnings.catch_warnings(action="error"):
        write_figures({"one": figure, "two": figure}, tmp_path, "png")
    assert [message[:27] for message in caplog.messages] == ["No font on this machine has"]


@pytest.mark.slow
def test_the_command_needs_only_the_folder_and_runs_no_users_code(hostile, mcstudy, tmp_path):
    shutil.copytree(hostile, tmp_path / "copy")
    shutil.rmtree(tmp_path / "copy/inputs")
    done = mcstudy("report", "copy", "--out", "sent/mine.html", "--figures", "plots")
    assert (done.returncode, done.stdout) == (0, f"{tmp_path / 'sent/mine.html'}\n")
    assert (tmp_path / "sent/mine.html").read_text("utf-8") == (hostile / "report.html").read_text(
        "utf-8"
    )
    assert "平均" in lettering((tmp_path / "plots/empirical_se.svg").read_bytes())
    assert mcstudy("report", "copy", "--figure-format", "pdf").returncode == 2
    assert "is not a run" in mcstudy("report", "plots").stderr


@pytest.fixture
def empty(hostile, tmp_path):
    """The run as it was before its first replicate."""
    shutil.copytree(hostile, tmp_path / "empty", ignore=shutil.ignore_patterns("*.parquet"))
    return tmp_path / "empty"


def test_a_run_without_replicates_says_so(empty):
    assert Path(report(empty)) == empty / "report.html"
    assert "This run is unfinished: it holds 0 of 180 replicates." in text_of(empty)
    assert "The answer so far No replicate has given a result" in text_of(empty)
    assert figures(empty) == {}


def test_a_folder_that_cannot_be_written_has_a_way_out(empty, mcstudy, monkeypatch):
    def refuse(self, name, content):  # Permissions would not stop root.
        raise StorageError(f"Cannot write to {self.location}: Read-only file system.")

    monkeypatch.setattr(Folder, "write", refuse)
    done = mcstudy("report", empty)
    assert done.returncode == 2 and "elsewhere with --out FILE" in done.stderr
    assert mcstudy("report", empty, "--out", "here.html").returncode == 0
    assert "Choose another --out" in mcstudy("report", empty, "--out", "here.html/x").stderr


def test_the_notes_of_a_cached_table_are_in_the_report(mcstudy, write_study, tmp_path):
    code = "def generate(rng, alpha): return rng.random()\ndef test(p): return {'p_value': p}"
    study = write_study(code, methods=["test"], grid="alpha = 0.01")
    note = "The parameter alpha goes to your functions only."
    assert note in mcstudy("run", study, "--serial").stderr
    assert mcstudy("report", "runs/study").returncode == 0
    assert note in (tmp_path / "runs/study/report.html").read_text("utf-8")
