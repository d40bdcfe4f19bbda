"""The code in the README, the manual and the examples runs, and their links and citations hold."""

import re
import runpy
import shlex
import shutil
import textwrap
import tomllib
from pathlib import Path

import pytest
import yaml
from matplotlib import pyplot as plt

from bayesvine import cli
from bayesvine.families import registry

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCKS = {
    page.name: re.findall(r"^ *```(\w*)\n(.*?)^ *```", page.read_text("utf-8"), re.S | re.M)
    for page in PAGES
}
RUN_BY_CI = ("make demo", "make test", "pip install .")  # the last in tests/installs.sh


def commands_in(block):
    lines = block.replace("\\\n", " ").splitlines()
    return [words for line in lines if (words := shlex.split(line, comments=True))]


def has_code(page):
    return any(language != "text" for language, _ in BLOCKS[page])


@pytest.mark.slow
# The pages say that censored values draw these notes.
@pytest.mark.filterwarnings("ignore:.*(flagged those rows in|as the censoring of) '(lead|zinc)")
@pytest.mark.parametrize("page", list(filter(has_code, BLOCKS)))
def test_page_runs_without_warnings_of_ours(page, monkeypatch, tmp_path):
    monkeypatch.setattr(registry, "_registered", dict(registry._registered))
    monkeypatch.chdir(tmp_path)
    shutil.copy(ROOT / "docs/houses.csv", tmp_path)
    names = {"__name__": "page"}
    for language, block in BLOCKS[page]:
        if language == "python":
            exec(textwrap.dedent(block), names)
        for program, *arguments in commands_in(block) if language == "sh" else ():
            if program == "bayesvine":
                assert cli.main(arguments) == 0
    plt.close("all")


@pytest.mark.parametrize("page", BLOCKS)
def test_no_block_of_code_escapes_being_run(page):
    assert {language for language, _ in BLOCKS[page]} <= {"python", "sh", "text"}
    for words in (
        words for kind, block in BLOCKS[page] if kind == "sh" for words in commands_in(block)
    ):
        assert words[0] == "bayesvine" or " ".join(words) in RUN_BY_CI


@pytest.mark.slow
def test_own_margins_example():
    idata = runpy.run_path(ROOT / "examples/own_margins.py", run_name="__main__")["idata"]
    assert 0.5 < idata["posterior"]["tau"].mean() < 0.7


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_every_notebook_is_listed():
    page = (ROOT / "docs/notebooks.md").read_text("utf-8")
    assert [path.name for path in ROOT.glob("examples/*.ipynb") if path.name not in page] == []


def test_the_citation_file_names_this_version():
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_text("utf-8"))
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    assert (citation["version"], citation["license"]) == (project["version"], project["license"])
