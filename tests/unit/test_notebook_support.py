import json
import subprocess
import sys

import pytest

from lunarlib import InputError, models, moon, notebook
from lunarlib.notebook import kinds, widgets


def check(injected="", **values):
    namespace = {
        "In": ["# Parameters: defaults\nband = '8'", f"# Parameters\n{injected}"],
        "data_dir": "",
        "output_dir": "",
    }
    defaults = {"band": "8", "start": "", "method": "obpg", "seed": 0}
    return notebook.parameters(
        namespace | defaults | values,
        band="text",
        start="date",
        method=("obpg", "mcst"),
        seed="count",
    )


def test_papermills_numbers_become_text_again():
    p = check(band=8, start=2018, seed="3")
    assert (p.band, p.start, p.seed) == ("8", "2018", 3)


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({"injected": "bnad = 9"}, "unknown parameter 'bnad'; did you mean 'band'"),
        ({"method": "nasa"}, "method = 'nasa'"),
        ({"seed": 1.5}, "whole number"),
        ({"start": "03/04/2020"}, "dmy or mdy"),
        ({"data_dir": "nowhere"}, "no such file"),
    ],
)
def test_a_bad_parameter_is_an_error(values, words):
    with pytest.raises(InputError, match=words):
        check(**values)


def test_a_widget_recomputes_only_what_changed(monkeypatch):
    calls = []
    for owner, name in ((moon, "measured_over_model"), (notebook.Mission, "observations")):
        real = getattr(owner, name)
        monkeypatch.setattr(
            owner, name, lambda *a, real=real, name=name, **k: calls.append(name) or real(*a, **k)
        )
    widget = widgets.RatioExplorer([models.Rolo(), models.modis_model()]).widget(
        ["noaa21", "noaa20"]
    )
    pictures = {bytes(widget.image.value)}
    read, ratio = "observations", "measured_over_model"
    for control, value, expected in [
        ("band", "M4", []),
        ("years", (2024, 2024), []),
        ("model", "modis", [ratio]),
        ("sensor", "noaa20", [read, ratio]),
        ("model", "rolo", [ratio]),
    ]:
        calls.clear()
        widget.controls[control].value = value
        assert calls == expected
        pictures.add(bytes(widget.image.value))
    assert len(pictures) == 6
    widget.controls["years"].value = (2001, 2002)
    assert "No usable observation" in widget.status.value


def run_cells(*cells):
    """Run (id, source) pairs in an IPython of their own, and return what each one printed."""
    program = (
        "import json, sys\nfrom IPython import InteractiveShell\n"
        "from IPython.utils.capture import capture_output\n"
        "shell, shown = InteractiveShell.instance(), []\n"
        "for name, source in json.loads(sys.argv[1]):\n"
        "    with capture_output() as out:\n"
        "        shell.run_cell(source, store_history=True, cell_id=name)\n"
        "    shown.append(out.stdout + str([o.data for o in out.outputs] or ''))\n"
        "print(json.dumps(shown))"
    )
    words = [sys.executable, "-c", program, json.dumps(cells)]
    return json.loads(subprocess.run(words, capture_output=True, check=True).stdout)


def test_an_edited_parameter_is_used_or_named():
    def parameters(band, seed):
        head = '# Parameters: x\ndata_dir: str = ""\noutput_dir: str = ""\n'
        return "parameters", f"{head}band: str = {band}\nseed: int = {seed}"

    set_up = "set-up", "from lunarlib import notebook\np = notebook.parameters(globals())"
    first, middle = ("first", "chosen = p.band"), ("middle", "twice = 2 * chosen")
    last = "last", "print(twice, p.seed)"
    shown = run_cells(
        *[parameters(8, 0), set_up, first, middle, last],
        *[parameters(8, 1), last],
        *[parameters(9, 1), last, first, last],
        *[parameters(7, 1), set_up, first, middle, last],
    )
    assert (shown[4], shown[6]) == ("88 0\n", "88 1\n")
    assert "band changed" in shown[8] and shown[9] == "" and "band changed" in shown[10]
    assert shown[11:] == ["", "", "", "", "77 1\n"]


def test_types_come_from_the_annotations():
    cell = "# Parameters: x\nstart: Date = 2018\norder: DateOrder = 'DMY'\nbands: Names = '8, 9'"
    namespace = {"In": [cell], "data_dir": "", "output_dir": "", **vars(kinds)}
    exec(cell, namespace)
    p = notebook.parameters(namespace)
    assert (p.start, p.order, p.bands) == ("2018", "dmy", ["8", "9"])
    namespace.pop("__annotations__", None)
    namespace["order"] = "ymd"
    with pytest.raises(InputError, match="order = 'ymd'"):
        notebook.parameters(namespace)


def test_a_cell_that_is_run_again_replaces_its_findings():
    shown = run_cells(
        ("parameters", '# Parameters: x\ndata_dir: str = ""\noutput_dir: str = ""'),
        ("set-up", "from lunarlib import notebook, qc\np = notebook.parameters(globals())"),
        ("first", "qc.info('drift', 'up');"),
        ("second", "qc.info('gap', 'a year');"),
        ("first", "qc.info('outliers', 'two');"),
        ("last", "print(*(finding.code for finding in notebook.checking.findings(p)))"),
    )
    assert "drift" in shown[2] and "drift" not in shown[3] and shown[-1] == "outliers gap\n"
