"""Run each page's examples in order, in an empty folder with the demo's samples."""

import re
import shlex
from pathlib import Path

import numpy as np
import pytest
import typer.main
from matplotlib import pyplot

from dfbank.cli.main import app

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"(<!-- Not run: .*? -->\n)?```(\w*)\n(.*?)```", re.S)
# What .ci/run does itself, and what only the shell sees.
NOT_OURS = ("pip", "pytest", "export")
NEEDING_DATA = {"tutorial-compare": "small_data", "tutorial-published": "qt_data"}


def commands(script):
    for line in re.split(r"\n|&&", script.replace("\\\n", " ")):
        program, *arguments = shlex.split(line, comments=True) or [NOT_OURS[0]]
        if program not in NOT_OURS:
            assert program == "dfbank"
            yield arguments


def parse(arguments):
    """Raises on an unknown command or flag, or a value of the wrong type."""
    name, *rest = arguments
    return typer.main.get_command(app).commands[name].make_context(name, rest)


def shortened(tutorial):
    """A tutorial that needs the databases, for two steps on a synthetic stand-in."""
    assert len(tutorial.splitlines()) < 40
    assert tutorial.count('3000, "test"') == tutorial.count("STEPS, PART =")
    return tutorial.replace('3000, "test"', '2, "validation"')


@pytest.mark.parametrize("page", [p for p in PAGES if "```" in p.read_text()], ids=lambda p: p.stem)
def test_examples_run(page, cli, tmp_path, monkeypatch, own_registry, request):
    monkeypatch.chdir(tmp_path)
    if needs_data := NEEDING_DATA.get(page.stem):
        Path("data").symlink_to(request.getfixturevalue(needs_data))
        Path("docs").symlink_to(ROOT / "docs")
    pyplot.switch_backend("agg")
    if page.name != "README.md":
        assert cli("demo", "--samples", "samples")[0] == 0
    names = {}
    for is_skipped, language, text in BLOCK.findall(page.read_text()):
        assert language in ("python", "sh", "text")
        if file := re.match(r"# (\w+\.py)\n", text):  # a block that the reader is to save
            Path(file[1]).write_text(text)
            monkeypatch.syspath_prepend(tmp_path)
        elif language == "python":
            exec(compile(shortened(text) if needs_data else text, page.name, "exec"), names)
        for arguments in commands(text) if language == "sh" else ():
            parse(arguments)
            if not is_skipped:
                status, _, errors = cli(*arguments)
                assert status == 0, errors
    pyplot.close("all")
    if page.stem == "tutorial-published":
        assert np.isfinite(names["results"].figures["leads"]["mine"]["two"])
        table = names["dfbank"].Results.concat(names["scores"]).to_markdown()
        assert re.search(r"mine .* 1 and 2 \| scored here(.*\n)+.*stored(.*\n)+.*published", table)
    if page.stem == "tutorial-thresholds":
        gains = names["results"].summary()["gain_db"]
        assert gains.idxmax() == "learned"
    if page.stem == "tutorial-compare":
        assert re.search(
            r"\| enhancer \| 1\d.*\n(.*\n)*\| mine \| ", Path("table/table.md").read_text()
        )


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.stem)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text()):
        file = page.parent / (target or page.name)
        assert file.is_file()
        if anchor:
            headings = re.findall(r"^#+ (.*)", file.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.stem)
def test_examples_import_only_public_names(page):
    public = set((ROOT / "tests/public_api.txt").read_text().splitlines())
    for module, names in re.findall(r"^from (dfbank\S*) import (.*)", page.read_text(), re.M):
        assert {f"{module}.{name}" for name in names.split(", ")} <= public


def test_the_readme_lists_every_page():
    assert [
        page.name for page in PAGES[1:] if f"docs/{page.name}" not in PAGES[0].read_text()
    ] == []


@pytest.mark.parametrize("command", ["", *typer.main.get_command(app).commands])
def test_help_shows_an_example_that_parses(cli, command):
    example = re.search(r"Example: dfbank (.*?)\n\n", cli(*command.split(), "--help")[1], re.S)[1]
    assert example.startswith(command)
    parse(shlex.split(example))
