"""The built manual and the report, opened in Chromium at the widths of a desktop and a phone.

`make browse` builds the manual and runs these. Pictures of the pages are left in build/screens.
"""

import os
import re
import shutil
from pathlib import Path
from urllib.parse import unquote, urlsplit
from urllib.request import url2pathname

import pytest
from playwright.sync_api import sync_playwright

import bayesvine as bv

ROOT = Path(__file__).parents[1]
SITE, SCREENS = ROOT / "build/site", ROOT / "build/screens"
WIDTHS = {"desktop": 1280, "phone": 375}
BROWSERS = ("chromium", "chromium-browser", "google-chrome")
OFFLINE = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]
# What a formula or a table leaves in the prose when its markup is not understood.
RAW_MARKUP = re.compile(r"\$\$|\\\(|\\\[|\\[a-z]+\{|\]\(|\*\*|`|:::|\| ?---|>>>|^-{4,}$", re.M)

SURVEY = """() => {
    const prose = (document.querySelector("article") ?? document.body).cloneNode(true);
    prose.querySelectorAll("pre, code, script, style").forEach(part => part.remove());
    return {
        prose: prose.textContent,
        links: [...document.querySelectorAll("a[href]")].map(link => link.href),
        anchors: [...document.querySelectorAll("[id]")].map(part => part.id),
        pictures: [...document.images].map(img => [img.src.slice(0, 99), img.naturalWidth]),
        width: document.documentElement.scrollWidth,
    };
}"""


@pytest.fixture(scope="module")
def browser():
    program = os.environ.get("CHROMIUM") or next(filter(None, map(shutil.which, BROWSERS)), None)
    if program is None:
        pytest.fail("these tests need Chromium: install it, or set CHROMIUM to its path")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=OFFLINE)


def faults_of(browser, paths, device):
    """Open each page, and return in words all that is broken on any of them."""
    faults = []
    surveys = {}
    tab = browser.new_page(viewport={"width": WIDTHS[device], "height": 900})
    tab.on("pageerror", lambda error: faults.append(f"{tab.url}: script error {error}"))
    tab.on("requestfailed", lambda request: faults.append(f"cannot load {request.url}"))
    tab.route(re.compile("^https?:"), lambda route: route.abort())  # no page needs a network
    for path in paths:
        tab.goto(path.as_uri())
        surveys[path] = tab.evaluate(SURVEY)
        tab.screenshot(path=SCREENS / device / f"{path.stem}.png")
    tab.close()

    for path, survey in surveys.items():
        found = [f"no picture at {source}" for source, width in survey["pictures"] if not width]
        found += [f"raw markup {markup!r}" for markup in RAW_MARKUP.findall(survey["prose"])]
        found += [f"dead link {link}" for link in set(survey["links"]) if is_dead(link, surveys)]
        if survey["width"] > WIDTHS[device]:
            found.append(f"too wide, at {survey['width']} pixels")
        faults += [f"{path.name}: {fault}" for fault in found]
    return faults


def is_dead(link, surveys):
    parts = urlsplit(link)
    if parts.scheme != "file":
        return False
    target = Path(url2pathname(parts.path))
    if parts.fragment and target in surveys:
        return unquote(parts.fragment) not in surveys[target]["anchors"]
    return not target.is_file()


@pytest.mark.parametrize("device", WIDTHS)
def test_the_manual(browser, device):
    pages = sorted(set(SITE.rglob("*.html")) - {SITE / "404.html"})
    assert len(pages) > len(list((ROOT / "docs").glob("*.md"))), "build it first, with make docs"
    assert faults_of(browser, pages, device) == []


@pytest.mark.parametrize("saved", ["format_2", "format_2_columns", "format_1_regimes"])
def test_the_report(browser, saved, tmp_path):
    post = bv.load(ROOT / f"tests/reference/{saved}.nc")
    page = bv.write_report(post, tmp_path / f"report_of_{saved}.html")
    assert [fault for device in WIDTHS for fault in faults_of(browser, [page], device)] == []


def test_each_kind_of_fault_is_found(browser, tmp_path):
    page = tmp_path / "broken.html"
    page.write_text(
        '<img src="lost.png"><a href="#nowhere">a</a><a href="gone.html">b</a>'
        '<p style="width: 900px">\\frac{1}{2}</p><script>undefined.x</script>'
    )
    faults = "\n".join(faults_of(browser, [page], "phone"))
    for words in ("no picture", "#nowhere", "gone.html", "too wide", "raw markup", "script error"):
        assert words in faults
