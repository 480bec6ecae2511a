"""`lunarlib.run`, and a chapter's findings in a kernel."""

import warnings

import nbformat
import pandas as pd
import pytest

import lunarlib
from lunarlib import InputError, InputWarning, qc
from lunarlib.cli import main

CELLS = [
    '# Parameters: x\ndata_dir: str = ""\noutput_dir: str = ""\nvalue: float = 1.0',
    "import pandas as pd, xarray as xr\nfrom lunarlib import InputError, notebook, qc\n"
    "p = notebook.parameters(globals())\nanswer = notebook.Answer()",
    "_ = qc.info('drift', 'it drifts'), qc.warn('undeclared_step', 'a <b>step</b>', bands=['8'])",
    "_ = qc.warn('undeclared_step', 'a <b>step</b>', bands=['8'])",
    "table = pd.DataFrame({'band': ['8'], 'x': p.value, 'note': '=1'})\n"
    "source = xr.Dataset(attrs={'data_kind': 'simulated'})\n"
    "notebook.save(p, 'only.csv', table, 'A table', source)\n"
    "notebook.save(p, 'both.csv', table, 'A table')\n"
    "notebook.save(p, 'both.nc', xr.Dataset({'x': p.value}), 'A dataset')",
    "if p.value > 5:\n    raise InputError('too large')\nanswer.say('The answer.')",
]


@pytest.fixture
def chapter(tmp_path):
    cells = [nbformat.v4.new_code_cell(source) for source in CELLS]
    cells[0].metadata.tags = ["parameters"]
    kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
    notebook = nbformat.v4.new_notebook(cells=cells, metadata={"kernelspec": kernel})
    nbformat.write(notebook, tmp_path / "mine.ipynb")
    return tmp_path / "mine.ipynb"


def test_products_and_findings_come_back_and_nothing_else_is_left(chapter, capsys, monkeypatch):
    monkeypatch.chdir(chapter.parent)
    hook = warnings.showwarning
    with pytest.warns(InputWarning) as caught:
        result = lunarlib.run(chapter, value=2)
        qc.warn("file_skipped", "after the run")
    assert [one.message.finding.code for one in caught] == ["undeclared_step", "file_skipped"]
    assert result.findings.code.tolist() == ["undeclared_step", "drift"]
    assert result["both"].finding_code.values.tolist() == ["undeclared_step", "drift"]
    assert (result["both"].x, *result["only"].loc[0, ["band", "note"]]) == (2, "8", "=1")
    assert list(result) == ["both", "only"] and warnings.showwarning is hook
    assert capsys.readouterr().out == "" and list(chapter.parent.iterdir()) == [chapter]


@pytest.mark.filterwarnings("ignore::lunarlib.InputWarning")
def test_a_run_that_fails_leaves_the_earlier_products(chapter, tmp_path):
    lunarlib.run(chapter, value=2, output_dir=tmp_path / "out")
    before = {path.name: path.read_bytes() for path in (tmp_path / "out").iterdir()}
    with pytest.raises(InputError, match="too large"):
        lunarlib.run(chapter, value=6, output_dir=tmp_path / "out")
    assert {path.name: path.read_bytes() for path in (tmp_path / "out").iterdir()} == before
    assert set(pd.read_csv(tmp_path / "out" / "findings.csv").data_kind) == {"simulated"}
    assert before.keys() == {"only.csv", "both.csv", "both.nc", "findings.csv"}


@pytest.mark.parametrize(
    ("name", "parameters", "words"),
    [
        ("h_facter", {}, "did you mean 'h_factor'"),
        ("h_factor", {"senser": "aqua"}, "unknown parameter 'senser'; did you mean 'sensor'"),
        ("h_factor", {"seed": -1}, "seed = -1"),
        ("h_factor", {"settings": 5}, "a mapping or a TOML file, not 5"),
        ("h_factor", {"output_dir": __file__}, "it is a file"),
    ],
)
def test_a_bad_name_or_value_is_an_error(name, parameters, words):
    with pytest.raises(InputError, match=words):
        lunarlib.run(name, **parameters)


def test_a_report_lists_each_finding_once_under_the_answer(chapter, tmp_path, capsys):
    assert main(["run", str(chapter), "--out", str(tmp_path / "out")]) == 0
    page = (tmp_path / "out" / "report.html").read_text("utf-8").split("<script>")[0]
    header, body = page.split("<main>")
    shown = ["The answer.", "a &lt;b&gt;step&lt;/b&gt;. <em>undeclared_step", "drifts. <em>drift"]
    assert [header.count(text) for text in shown] == [1, 1, 1] and "<blockquote>" not in body
    assert sorted(shown, key=header.index) == shown
    assert capsys.readouterr().err.count("[undeclared_step]") == 1
    assert pd.read_csv(tmp_path / "out" / "findings.csv").code.tolist() == [
        "undeclared_step",
        "drift",
    ]
