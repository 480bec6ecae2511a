"""The built book, and a report, as a browser with no network shows them."""

from pathlib import Path
from urllib.parse import unquote, urlparse
from urllib.request import url2pathname

import pytest
import yaml

from helpers import ROOT, command

HTML = ROOT / "_build" / "html"
TOC = yaml.safe_load((ROOT / "_toc.yml").read_text())
PAGES = [TOC["root"], *(chapter["file"] for part in TOC["parts"] for chapter in part["chapters"])]
CODE = "[...document.querySelectorAll('article div.highlight > pre')]"
WRAPPED = f"{CODE}.filter(e => getComputedStyle(e).whiteSpace != 'pre').map(e => e.innerText)"
CUT_OFF = f"{CODE}.filter(e => e.scrollWidth > e.clientWidth).map(e => e.innerText)"


def check(page, path):
    """Open a page, check its maths, images, links and requests, and count its formulas."""
    failed = []
    page.on("requestfailed", lambda request: failed.append(request.url))
    page.goto(path.as_uri())
    formulas = page.locator(".math").count()
    if formulas:
        page.wait_for_function(
            "() => [...document.querySelectorAll('.math')].every(e => "
            "e.querySelector('mjx-container'))"
        )
    assert page.locator("mjx-merror, [data-mml-node=merror]").count() == 0
    assert (
        page.evaluate(
            "[...document.images].filter(i => !i.naturalWidth || !i.alt).map(i => i.src.slice(0, "
            "99))"
        )
        == []
    )
    for link in map(
        urlparse, set(page.evaluate("[...document.querySelectorAll('a[href]')].map(a => a.href)"))
    ):
        if link.scheme == "file":
            target = Path(url2pathname(link.path))
            assert target.exists(), link
            assert not link.fragment or f'id="{unquote(link.fragment)}"' in target.read_text(
                encoding="utf-8"
            ), link
    assert page.outside == [] and failed == []
    page.set_viewport_size({"width": 390, "height": 800})
    page.wait_for_function("() => document.documentElement.scrollWidth <= 391", timeout=5000)
    return formulas


@pytest.mark.parametrize("name", PAGES)
def test_a_page_of_the_book(page, name):
    if not HTML.is_dir():
        pytest.skip("the book is not built; run make book")
    formulas = check(page, HTML / f"{name}.html")
    if name.startswith("notebooks") and name != "notebooks/validation":
        assert formulas and page.locator(".cell_output img").count()
    assert page.evaluate(WRAPPED) == []
    page.set_viewport_size({"width": 1366, "height": 768})
    page.evaluate("document.querySelectorAll('.cell details').forEach(d => d.open = true)")
    assert page.evaluate(WRAPPED) == [] and page.evaluate(CUT_OFF) == []
    assert "$$" not in page.locator("article.bd-article").first.inner_text()


def test_a_report(page, tmp_path):
    assert command("compare", "aqua", "noaa21", "--out", tmp_path).returncode == 0
    assert check(page, tmp_path / "aqua_vs_noaa21" / "report.html") > 3
    assert page.locator("header img").count() == 2 and page.locator("main img").count() >= 2
