"""The order of a report, and what the explorer hands to the browser."""

import base64
import json
import re

import numpy as np
import pytest
import xarray as xr
from nbformat import v4

from helpers import TEMPLATES
from lunarlib import InputError, io, moon, notebook, plots, sensors
from lunarlib.cli.report import report


def shown(text, **metadata):
    return v4.new_output("display_data", {"text/markdown": text}, metadata=metadata)


def page(*places):
    answer = [shown(text, lunarlib_answer=place) for place, text in places]
    cells = [
        v4.new_markdown_cell("# Chapter\n\nThe question?"),
        v4.new_code_cell("a = 1", metadata={"tags": ["parameters"]}),
        v4.new_code_cell("a = 2", metadata={"tags": ["injected-parameters"]}),
        v4.new_code_cell(
            "notebook.parameters()", metadata={"tags": ["hide-input"]}, outputs=answer
        ),
        v4.new_code_cell("step()", outputs=[shown("Done.")]),
    ]
    return report(v4.new_notebook(cells=cells)).split("<script>")[0]


def words(text):
    return " ".join(re.sub("<[^>]*>", " ", text.split("<body>")[1]).split())


def test_the_answer_comes_first_with_the_findings_under_it():
    text = page(("sentence", "Two percent."), ("notes", "> - Gap."), ("figure", ""))
    assert words(text).startswith("Chapter The question? Two percent. Gap. Code step() Done.")
    assert words(text).endswith("Parameters a = 1 This run a = 2 Set-up notebook.parameters()")
    assert "<div></div>" not in text


def test_a_title_replaces_the_heading_and_the_question_follows():
    text = page(("title", "## A &#60;b&#62; is *high*"), ("sentence", "Two percent."))
    assert "<title>A &lt;b&gt; is high</title>" in text and text.count("<h1>") == 1
    assert words(text).startswith("A &lt;b&gt; is high Two percent. The question?")


def test_the_explorer_gets_each_side_with_the_books_colour_and_marker():
    imager = sensors.load_sensor("meteosat10")
    ratios = moon.measured_over_model(
        io.read_observations(TEMPLATES / "observations.csv", imager), imager
    )
    ratios["ratio"] = ratios.ratio * xr.DataArray([1.0, 1.5], {"mirror_side": [1, 2]})
    explorer = notebook.explore(ratios)
    assert repr(explorer) == "<Explorer: measured over model for meteosat10. Input: simulated>"
    data = re.search(r"parentElement, (.*)\);\n", explorer._repr_html_())[1]
    (record,) = json.loads(data)["records"]
    last = record["series"][-1]
    assert (last["band"], last["side"], record["marker"]) == ("NIR016", "mirror side 2", "star")
    assert last["colour"] == plots.colour(1640)
    sent = np.frombuffer(base64.b64decode(last["ratio"]), "<f4")
    np.testing.assert_allclose(sent, ratios.ratio.sel(band="NIR016", mirror_side=2), rtol=1e-7)
    assert (np.array([time[:-1] for time in record["time"]], "M8[ns]") == ratios.time.values).all()


@pytest.mark.parametrize("wrong", [(), (xr.Dataset(),), ("ratios.csv",)])
def test_the_explorer_says_what_it_takes(wrong):
    with pytest.raises(InputError, match="measured_over_model"):
        notebook.explore(*wrong)
