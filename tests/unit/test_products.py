import hashlib
import json
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import pytest
import xarray as xr

from helpers import TEMPLATES, series
from lunarlib import InputError, __version__, io
from lunarlib.io.storage import cache, products


def test_a_product_says_what_it_rests_on(tmp_path):
    source = TEMPLATES / "observations.csv"
    data = xr.Dataset({"x": series([1.0, 2]).assign_attrs(units="1")})
    io.write_product(
        data, tmp_path / "p.nc", "title", [io.read_observations(source)], {"band": "08"}
    )
    found = io.read_netcdf(tmp_path / "p.nc")
    xr.testing.assert_equal(found.drop_dims("finding"), data)
    expected = {
        "Conventions": "CF-1.11",
        "format_version": 1,
        "lunarlib_version": __version__,
        "simulated": "true",
    }
    assert expected.items() <= found.attrs.items()
    assert json.loads(found.attrs["parameters"]) == {"band": "08"}
    assert json.loads(found.attrs["input_checksums"]) == {
        str(source): hashlib.sha256(source.read_bytes()).hexdigest()
    }


def test_a_newer_format_is_refused(tmp_path):
    xr.Dataset(attrs={"format_version": 2}).to_netcdf(tmp_path / "p.nc")
    with pytest.raises(InputError, match="format version 2.*upgrade"):
        io.read_netcdf(tmp_path / "p.nc")


def test_an_interrupted_write_leaves_the_earlier_file(tmp_path):
    (tmp_path / "a").write_text("earlier")
    with pytest.raises(KeyboardInterrupt), products.atomic(tmp_path / "a") as temporary:
        temporary.write_text("half")
        raise KeyboardInterrupt
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("a", "earlier")]


def test_text_is_not_a_formula_but_numbers_stay_numbers():
    text = "".join(
        products.csv_blocks(pd.DataFrame({"name": ["=1+1", "@x", 'a"b'], "value": [-1.5, 2, 3]}))
    )
    assert text.splitlines()[1:] == ["'=1+1,-1.5", "'@x,2", '"a""b",3']


def test_the_cache_is_reused_repaired_and_shared(tmp_path, monkeypatch):
    monkeypatch.setenv("LUNARLIB_CACHE", str(tmp_path))
    made = []

    def get(_=None):
        def make(folder):
            made.append(folder)
            (folder / "x").write_text("good")

        return cache.cached_folder("name", "0123", make) / "x"

    assert get() == get() and len(made) == 1
    get().write_text("bad!")
    with ThreadPoolExecutor(4) as pool:
        assert {path.read_text() for path in pool.map(get, range(8))} == {"good"}
