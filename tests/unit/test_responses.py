"""Spectral responses in the layouts that agencies and other tools write."""

import re
import shutil

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from helpers import centres, finds
from lunarlib import InputError, io, spectra
from lunarlib.cli.arguments import parser
from lunarlib.sensors import load_sensor

SHAPE = [0, 0.2, 0.7, 1, 0.7, 0.2, 0]


def rows(form, centre=412):
    """A symmetric curve. In `form`, w, um and wn are its axis, r its response and i the row."""
    grid = centre + 4 * np.arange(-3, 4)
    return "".join(
        form.format(w=w, um=w / 1e3, wn=1e7 / w, r=r, i=i + 1, w2=w + 33) + "\n"
        for i, (w, r) in enumerate(zip(grid, SHAPE, strict=True))
    )


@pytest.fixture(scope="module")
def write(tmp_path_factory):
    folder = tmp_path_factory.mktemp("responses")

    def saved(text, name="M1.txt"):
        (folder / name).write_text(text, encoding="utf-8")
        return folder / name

    return saved


ONE, TWO = {"M1": 412}, {"M1": 412, "M2": 445}
PAIRS = rows("{w},{r},{w2},{r}")
LAYOUTS = {
    "bare": (rows("{um} {r}"), ONE),
    "decimal commas": ("Wavelength;RSR\n" + rows("{um};{r}").replace(".", ","), ONE),
    "units row": ("Wavelength,Response\n[um],1\n" + rows("{um},{r}"), ONE),
    "preamble": ("3 2019\nPoints: 7\nWavelength [nm]  Relative response\n" + rows("{w} {r}"), ONE),
    "wavenumber in a note": ("# all in cm-1, ascending or not\n" + rows("{wn} {r}"), ONE),
    "both axes": ("#wavelength(um) wavenumber(cm-1) SRF\n" + rows("{um} {wn} {r}"), ONE),
    "detector columns": ("wl,Det 1,Det 2\n" + rows("{w},{r},{r}"), ONE),
    "blocks": (f"# Band M1\n{rows('{w} {r}')}\n# Band M2\n{rows('{w2} {r}')}", TWO),
    "headed blocks": (f"M1\nwl,rsr\n{rows('{w},{r}')}\nM2\nwl,rsr\n{rows('{w2},{r}')}", TWO),
    "named blocks": (
        f"[Blue]\n{rows('{w} {r}')}[Red]\n{rows('{w2} {r}')}",
        {"Blue": 412, "Red": 445},
    ),
    "pairs": ("Wavelength,M1,Wavelength,M2\n" + PAIRS, TWO),
    "suffixed pairs": ("M1 wavelength (nm),M1 RSR,M2 wavelength (nm),M2 RSR\n" + PAIRS, TWO),
    "titled pairs": ("M1,,M2,\nnm,rsr,nm,rsr\n" + PAIRS, TWO),
    "reversed pairs": ("M1,wl,M2,wl\n" + rows("{r},{w},{r},{w2}"), TWO),
    "axes first": ("wl_M1,wl_M2,M1,M2\n" + rows("{w},{w2},{r},{r}"), TWO),
    "spaced commas": ("band, wl, rsr\n" + rows("M1, {w}, {r}"), ONE),
    "responsivity": ("wl,Relative Responsivity\n" + rows("{w},{r}"), ONE),
    "a title": ("Results\nwl,rsr\n" + rows("{w},{r}"), ONE),
    "long with extras": (
        "band,wl,nominal_wl,rsr,normalized_rsr\n" + rows("M1,{w},410,{r},{r}"),
        ONE,
    ),
    "long wavenumbers": ("band,wavenumber,srf,stdev\n" + rows("M1,{wn},{r},1"), ONE),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", LAYOUTS)
def test_layouts(write, name):
    text, expected = LAYOUTS[name]
    assert centres(write(text)) == expected


def test_a_column_that_is_no_response_is_no_band(write):
    text = ",wl,Blue,Blue_std,E_sol,gain,who\n" + rows("{i},{w},{r},{r},170{i},2,me")
    with finds("band_left_out", "input_unused") as found:
        assert centres(write(text)) == {"Blue": 412}
    named = [re.findall(r"column '(\w+)'", one.message) for one in found]
    assert named == [["E_sol", "gain"], ["Blue_std", "who"]]


LONG = "band,wl,rsr\n" + rows("M1,{w},{r}")
FAULTS = {
    "line 9, band M1: .*out of order": LONG + rows("M1,{w2},{r}").replace(",433", ",401"),
    "line 10, band M1: a second curve": LONG + rows("M1,{w},{r}1").replace(",01", ",0"),
    r"several sensors \(aqua, terra": "sensor,band,wl,rsr\n"
    + rows("Terra,8,{w},{r}")
    + rows("Aqua,9,{w2},{r}"),
    r"several sensors \(S2A, S2B": "SR_WL,S2A_SR_AV_B1,S2B_SR_AV_B2\n" + rows("{w},{r},{r}"),
    "a second curve for this band": f"Band 1\n{rows('{w} {r}')}Band 1\n{rows('{w2} {r}')}",
    "'x' is not an RSR": "wl,A,x,B\n" + PAIRS,
    "could go with": "wl_1,wl_2,A,B\n" + rows("{w},{w2},{r},{r}"),
    "no header row": "time,value\n" + rows("{w},{r}"),
    "line 4.*'4O8' is not a number": "wl,rsr\n" + rows("{w},{r}").replace("408", "4O8"),
    "not a known unit": "wavelength (eV),rsr\n" + rows("{w},{r}"),
}


@pytest.mark.parametrize("words", FAULTS)
def test_faults_are_named(write, words):
    with pytest.raises(InputError, match=words):
        io.read_responses(write(FAULTS[words]))


@given(st.integers(0, 6), st.sampled_from([-300, -60, 60, 500]), st.booleans())
def test_a_mistyped_wavelength_is_named(write, row, slip, falling):
    grid = 400 + 4 * np.arange(7)[:: -1 if falling else 1]
    grid[row] += slip
    text = "wl,rsr\n" + "".join(f"{w},{r}\n" for w, r in zip(grid, SHAPE, strict=True))
    try:
        with finds("rsr_suspect") as found:
            io.read_responses(write(text))
        words = found[0].message
    except InputError as error:
        words = str(error)
    assert re.search(f"line {row + 2}, .* {grid[row]} is", words)


def test_rows_in_no_order_are_sorted(write):
    lines = rows("{w},{r}").splitlines()
    with finds("input_repaired"):
        assert centres(write("\n".join(lines[i] for i in (3, 0, 5, 2, 6, 1, 4)))) == ONE


def test_a_sensor_takes_its_own_curves_from_among_several(write):
    text = "satellite,band,wl,rsr\n" + rows("Terra,8,{w},{r}", 410) + rows("Aqua,8,{w},{r}", 414)
    with finds("input_unused"):
        aqua = load_sensor("aqua", write(text))
    assert spectra.centre_nm(aqua.responses["8"]) == pytest.approx(414)


def test_a_file_for_each_band(tmp_path):
    folder = tmp_path / "curves"
    folder.mkdir()
    files = [folder / "x_M01.txt", folder / "x_M02.txt"]
    for file, centre in zip(files, (412, 445), strict=True):
        file.write_text("wl,T\n" + rows("{w},{r}", centre))
    (folder / "README").write_text("Two bands.")
    assert centres(folder) == centres(files) == TWO
    for listed in ('"curves"', '["curves/x_M01.txt", "curves/x_M02.txt"]'):
        bands = "[bands]\nM1.wavelength_nm = 412\nM2.wavelength_nm = 445"
        (tmp_path / "x.toml").write_text(f"responses = {listed}\n{bands}")
        np.testing.assert_allclose(load_sensor(tmp_path / "x.toml").wavelength_nm, [412, 445])
    shutil.copy(files[0], folder / "y_M1.txt")
    with pytest.raises(InputError, match="y_M1.txt.*second curve.*x_M01.txt"):
        io.read_responses(folder)
    series = [file.rename(folder / f"S2{'AB'[i]}_B{i}.txt") for i, file in enumerate(files)]
    with finds("rsr_suspect"):
        io.read_responses(series)


@pytest.mark.parametrize(
    ("words", "flag", "files", "name", "rest"),
    [
        ("predict o --srf a b", "srf", ["a", "b"], "inputs", ["o"]),
        ("predict --srf a o p", "srf", ["a"], "inputs", ["o", "p"]),
        ("compare --srf-a a aqua snpp", "srf_a", ["a"], "sensors", ["aqua", "snpp"]),
    ],
)
def test_the_flag_takes_several_files_and_may_come_first(words, flag, files, name, rest):
    arguments = vars(parser().parse_args(words.split()))
    assert (arguments[flag], arguments[name]) == (files, rest)


def test_a_high_fill_value_is_not_the_peak(write):
    with finds("input_repaired") as found:
        assert centres(write("wl,rsr\n" + rows("{w},{r}") + "428,9999\n")) == ONE
    assert found[0].bands == ("M1",)


def test_a_quality_column_is_no_band(write):
    with finds("input_unused"):
        assert centres(write("wl,M1,QA\n" + rows("{w},{r},{r}"))) == ONE


@pytest.mark.filterwarnings("ignore::lunarlib.InputWarning")
@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("wl,log10(response)\n" + rows("{w},{r}"), "is a logarithm"),
        ("model,band,wl,rsr\n" + rows("A,8,{w},{r}\nB,8,{w}.5,{r}"), "'model' tells several"),
        ("SR_WL,S2A_SR_AV_B8\n" + rows("{w},{r}"), "S2A, not of aqua, and two"),
        (
            "".join(f"# Band {nm}\n{rows('{w} {r}', nm)}" for nm in (412, 600, 800)),
            "most curves .600, 800. fit no band",
        ),
    ],
)
def test_curves_that_would_be_misread_are_refused(write, text, words):
    with pytest.raises(InputError, match=words):
        load_sensor("aqua", write(text, "curves.txt"))
