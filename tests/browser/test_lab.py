"""The widget, in a real JupyterLab."""


def test_a_slider_changes_the_drawn_moon(page, lab, tmp_path):
    lab(tmp_path / "work", "Lunar geometry")
    live = page.locator(".lunarlib-moon")
    picture = live.locator("img")
    source, before = picture.get_attribute("src"), picture.screenshot()
    live.locator(".noUi-handle").first.press("ArrowRight")
    page.wait_for_function(
        "old => document.querySelector('.lunarlib-moon img').src != old", arg=source
    )
    assert picture.evaluate("image => image.decode().then(() => image.naturalWidth)") > 500
    assert picture.screenshot() != before
    assert page.locator("[data-mime-type='application/vnd.jupyter.stderr']").count() == 0
