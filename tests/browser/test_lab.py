"""The widgets, in a real JupyterLab."""

import nbformat
import pytest

from helpers import ROOT


def move_slider(widget):
    widget.locator(".noUi-handle").first.press("ArrowRight")


def pick_band(widget):
    widget.locator("select").nth(1).select_option("M7")


@pytest.mark.parametrize(
    ("name", "widget", "change"),
    [("lunar_geometry", "moon", move_slider), ("lunar_models", "ratio", pick_band)],
)
def test_a_widget_changes_its_figure(page, lab, tmp_path, name, widget, change):
    heading = nbformat.read(ROOT / "notebooks" / f"{name}.ipynb", 4).cells[0].source.split("\n")[0]
    lab(tmp_path / "work", heading.removeprefix("# "))
    live = page.locator(f".lunarlib-{widget}")
    picture = live.locator("img")
    source, before = picture.get_attribute("src"), picture.screenshot()
    change(live)
    page.wait_for_function(
        f"old => document.querySelector('.lunarlib-{widget} img').src != old", arg=source
    )
    assert picture.evaluate("image => image.decode().then(() => image.naturalWidth)") > 500
    assert picture.screenshot() != before
    assert page.locator("[data-mime-type='application/vnd.jupyter.stderr']").count() == 0
