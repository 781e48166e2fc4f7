"""The cookbook's studies, at their full size, print what the page shows."""

import re
import shlex
from pathlib import Path

import pytest

PAGE = Path(__file__).parents[3] / "docs/guides/cookbook.md"
RECIPES = {text.split("\n")[0]: text for text in PAGE.read_text("utf-8").split("\n## ")[1:]}
BLOCK = re.compile(r'^```(\w+)(?: title="(.+)")?\n((?:.*\n)*?)```$', re.M)


@pytest.mark.slow
@pytest.mark.parametrize("recipe", RECIPES)
def test_a_recipe_prints_its_output_and_no_warning(recipe, mcstudy, tmp_path, monkeypatch, caplog):
    monkeypatch.setenv("COLUMNS", "100")
    *files, (_, _, commands), (_, _, shown) = BLOCK.findall(RECIPES[recipe])
    for _, title, text in files:
        if title:
            (tmp_path / title).write_text(text, "utf-8")
        else:
            # The page does not show what this earlier command prints.
            assert mcstudy(*shlex.split(text)[1:], "--serial").returncode == 0
    printed = []
    for _, verb, *arguments in map(shlex.split, commands.splitlines()):
        printed.append(mcstudy(verb, *arguments, *["--serial"] * (verb == "run")).stdout)
    assert "\n".join(printed) == shown
    assert not [record for record in caplog.records if record.levelname == "WARNING"]
