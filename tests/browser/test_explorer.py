"""One small chapter with an explorer, in JupyterLab, a built book and a report."""

import shutil

import nbformat
import pandas as pd
import pytest
from playwright.sync_api import expect

from helpers import ROOT, TEMPLATES, command

NAME = '</script><img src=x> $a$ "b"'
CELLS = [
    (
        "parameters",
        '# Parameters: papermill overrides these.\ndata_dir: str = "inputs"\n'
        'output_dir: str = "_build/output"',
    ),
    (
        "hide-input",
        "from lunarlib import io, moon, notebook, plots, sensors\n"
        "p = notebook.parameters(globals())\n"
        'answer = notebook.Answer("title", "figure", "table", "unused")',
    ),
    (
        "",
        'imager = sensors.load_sensor("meteosat10")\n'
        'seen = io.read_observations(f"{p.data_dir}/observations.csv", imager)\n'
        f"ratios = moon.measured_over_model(seen, imager).assign_attrs(\n    sensor={NAME!r})\n"
        'ratios.ratio[5, 0], ratios.flag[5, 0] = 1.5, "outlier"\n'
        'ratios.flag[7, 1] = "excluded"\n' + "# the longest line".ljust(84, "."),
    ),
    ("", "notebook.explore(ratios)"),
    (
        "hide-input",
        'answer.say("## One view is high", "title")\nanswer.say("A long answer. " * 20)\n'
        'answer.show(plots.figure("First", ratios, height=4)[0])\n'
        'answer.show(notebook.Table(ratios.ratio[:14], "Ratios", ratios), "table")\n'
        'notebook.save(p, "ratios.csv", moon.ratio_table(ratios), "Ratios", ratios)\n'
        'display(plots.figure("Second", ratios)[0], plots.figure("Third", ratios)[0])',
    ),
]
TIMES = pd.to_datetime(pd.read_csv(TEMPLATES / "observations.csv", comment="#").time.unique())
VIEW = "document.querySelector('.lunarlib-explorer')?.view"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("book")
    shutil.copy(ROOT / "_config.yml", folder)
    shutil.copytree(ROOT / "book" / "_static", folder / "book" / "_static")
    shutil.copytree(TEMPLATES, folder / "inputs")
    (folder / "book" / "first.md").write_text("# First")
    (folder / "_toc.yml").write_text(
        "format: jb-book\nroot: book/first\nchapters:\n- file: notebooks/one"
    )
    cells = [nbformat.v4.new_markdown_cell("# One chapter\n\nWhich view is odd?\n\n## Steps")]
    cells += [
        nbformat.v4.new_code_cell(text, metadata={"tags": tag.split()}) for tag, text in CELLS
    ]
    metadata = nbformat.read(ROOT / "notebooks" / "own_data.ipynb", 4).metadata
    (folder / "notebooks").mkdir()
    nbformat.write(
        nbformat.v4.new_notebook(cells=cells, metadata=metadata), folder / "notebooks/one.ipynb"
    )
    return folder


def built(folder, page, *words):
    run = command(*words, cwd=folder)
    assert run.returncode == 0, run.stderr
    return (folder / page).as_uri()


@pytest.fixture(scope="module")
def book(folder):
    return built(folder, "_build/html/notebooks/one.html", "book")


@pytest.fixture(scope="module")
def report(folder):
    return built(folder, "out/report.html", "run", "notebooks/one.ipynb", "--out", "out")


def odd_point(page):
    """Where on the screen the sixth view's first band is drawn."""
    page.wait_for_function(f"() => {VIEW}?.is_idle")
    page.locator(".lunarlib-explorer .plot").evaluate(
        "plot => plot.scrollIntoView({block: 'center', behavior: 'instant'})"
    )
    page.locator(".lunarlib-explorer .plot").hover()
    return page.evaluate(
        f"""() => {{
          const view = {VIEW}, box = view.el.getBoundingClientRect();
          const {{x, y}} = view.model.renderers[0].data_source.data;
          const {{x_scale, y_scale}} = view.frame;
          return [box.x + x_scale.compute(x[5]), box.y + y_scale.compute(y[5])];
        }}"""
    )


def drag_around(page, x, y):
    page.mouse.move(x - 20, y - 6)
    page.mouse.down()
    page.mouse.move(x + 20, y + 20, steps=4)
    page.mouse.up()


def hover_and_zoom(page):
    x, y = odd_point(page)
    page.mouse.move(x, y)
    for text in (f"{NAME}, band VIS006", f"{TIMES[5]:%Y-%m-%dT%H:%M}", "ratio 1.5000", "outlier"):
        expect(page.locator(".lunarlib-view")).to_contain_text(text)
    assert page.evaluate(f"{VIEW}.model.y_range.start") < 1.2
    drag_around(page, x, y)
    page.wait_for_function(f"() => {VIEW}.model.y_range.start > 1.4", timeout=5000)
    expect(page.locator(".lunarlib-explorer")).to_contain_text("Input: simulated")
    assert page.outside == [] and page.locator("img[src=x]").count() == 0


@pytest.mark.parametrize("width", [1366, 390])
@pytest.mark.parametrize("where", ["book", "report"])
def test_hover_and_zoom_on_a_page(page, request, where, width):
    page.set_viewport_size({"width": width, "height": 768})
    page.goto(request.getfixturevalue(where))
    hover_and_zoom(page)
    assert page.evaluate("document.documentElement.scrollWidth") <= width


def test_hover_and_zoom_in_a_chapter_opened_from_the_start_notebook(page, lab, folder):
    lab(folder, "One chapter")
    hover_and_zoom(page)
    expect(page.get_by_text("Saved ratios.csv")).to_be_visible(timeout=60_000)
    assert (folder / "_build" / "output" / "one" / "ratios.csv").is_file()
    assert not (folder / "notebooks" / "_build").exists()


def saved(page):
    with page.expect_download() as download:
        page.get_by_role("button", name="Save exclude.csv").click()
    rows = pd.read_csv(download.value.path(), keep_default_na=False, parse_dates=["time"])
    assert list(rows) == ["time", "band", "reason", "sensor"] and set(rows.sensor) == {NAME}
    return rows.drop(columns="sensor").values.tolist()


def test_select_and_save(page, report):
    page.goto(report)
    earlier = [TIMES[7], "VIS008", "excluded in an earlier run"]
    page.get_by_label("Reason").fill('=1+1, "cloud"')
    page.locator(".bk-tool-icon-box-select").click()
    drag_around(page, *odd_point(page))
    page.get_by_role("button", name="Exclude views").click()
    assert saved(page) == [[TIMES[5], "", '\'=1+1, "cloud"'], earlier]

    page.get_by_label("Against").select_option("phase_deg")
    page.wait_for_function(f"() => {VIEW}.model.x_range.end < 180")
    page.mouse.click(*odd_point(page))
    page.get_by_role("button", name="Restore").click()
    assert saved(page) == [earlier]

    page.get_by_label("Reason").fill("")
    page.wait_for_timeout(400)  # or Bokeh takes the two clicks for a double one
    page.mouse.click(*odd_point(page))
    page.get_by_role("button", name="Exclude these bands only").click()
    assert saved(page) == [[TIMES[5], "VIS006", ""], earlier]


def test_a_reports_answer_fits_a_laptop_and_stacks_on_a_phone(page, report):
    page.set_viewport_size({"width": 1366, "height": 768})
    page.goto(report)
    assert page.title() == page.locator("h1").inner_text() == "One view is high"
    figure, table = (page.locator(f"header {tag}") for tag in ("img", "table"))
    left, right = figure.bounding_box(), table.bounding_box()
    assert left["x"] + left["width"] <= right["x"]
    assert max(box["y"] + box["height"] for box in (left, right)) <= 768
    page.set_viewport_size({"width": 390, "height": 800})
    assert table.bounding_box()["y"] > figure.bounding_box()["y"] + figure.bounding_box()["height"]


def test_the_book_describes_each_figure_and_names_the_folded_cells(page, book):
    page.goto(book)
    texts = page.locator(".cell_output img").evaluate_all("images => images.map(i => i.alt)")
    assert texts == [f"{title}. Input: simulated" for title in ("First", "Second", "Third")]
    labels = page.locator(".tag_opening summary").all_inner_texts()
    assert [label.strip() for label in labels] == ["Parameters", "Set-up"]
    longest = page.locator("pre", has_text="the longest line")
    for width in (1280, 1366, 1920):
        page.set_viewport_size({"width": width, "height": 768})
        assert longest.evaluate("pre => pre.scrollWidth <= pre.clientWidth"), width
