"""How a result differs from a release's. What is added is no difference; what is lost is."""

import numpy as np
import pandas as pd
import xarray as xr

RTOL = 1e-6
# Two sound solvers agree to 7e-6, so what rests on an iterative fit is given more room: H, with
# its power law, and the joint fit of phase and libration.
RTOL_OF_FITS = 2e-5
WITH_H = {"h_factor", "viirs_f_factor", "modis_gain"}
# These must be there, but their words may change.
FREE_TEXT = {
    *("note", "notes", "message", "warning", "doubts", "long_name", "comment", "description"),
    *("title", "history", "source", "lunarlib_version", "parameters", "input_checksums"),
}


def _values(old, new, name, rtol):
    old, new = np.asarray(old), np.asarray(new)
    if old.shape != new.shape:
        return [f"{name}: the shape was {old.shape}, and is {new.shape}"]
    if old.dtype.kind == "f" and new.dtype.kind in "fiu":
        # A difference passes through zero, so its error goes with its usual size. A percentage
        # from a fit is a difference of ratios near 1, and carries their error.
        sizes = abs(old[np.isfinite(old)])
        atol = rtol * np.median(sizes) if sizes.size else 0
        if "_pct" in name:
            atol = max(atol, 100 * rtol if rtol > RTOL else 1e-9)
        elif rtol > RTOL and name.endswith(": libration"):  # multiplies up to 10 degrees
            atol = rtol / 10
        elif rtol > RTOL and name.endswith(": phase_polynomial"):  # its terms are summed
            atol = rtol * abs(old).max(axis=-1, keepdims=True)
        same = np.isclose(new, old, rtol, atol, equal_nan=True)
    else:
        same = np.asarray((old == new) | (pd.isna(old) & pd.isna(new)))
    if same.all():
        return []
    at = tuple(map(int, np.argwhere(~same)[0]))
    return [f"{name}: {(~same).sum()} of {same.size} differ; at {at}, {old[at]} is now {new[at]}"]


def _items(old, new, name, compare):
    found = []
    for key in old:
        if key not in new:
            found.append(f"{name}{key} is gone")
        elif key not in FREE_TEXT:
            found += compare(old[key], new[key], f"{name}{key}")
    return found


def differences(old, new, name, rtol=RTOL, values=True):
    """Each way in which a dataset, a table or an array is not what it was, in words.

    Without `values`, only the names and the dimensions count.
    """

    def plain(old, new, name):
        return _values(old, new, name, rtol) if values else []

    def variable(old, new, name):
        if old.dims != new.dims:
            return [f"{name}: the dimensions were {old.dims}, and are {new.dims}"]
        attrs = dict(old.attrs)
        if old.dtype.kind == "f" and attrs.get("standard_name") == "time":
            del attrs["standard_name"]  # a release let this label leak from a coordinate
        return plain(old, new, name) + _items(attrs, new.attrs, f"{name}, attribute ", plain)

    if isinstance(old, xr.Dataset):
        attributes = _items(old.attrs, new.attrs, f"{name}: attribute ", plain)
        return attributes + _items(old.variables, new.variables, f"{name}: ", variable)
    if isinstance(old, pd.DataFrame):
        return _items(old, new, f"{name}: ", plain)
    return plain(old, new, name)


def _read(path):
    return xr.load_dataset(path) if path.suffix == ".nc" else pd.read_csv(path, dtype={"band": str})


def changed_files(paths, then, now, rtol=RTOL, values=True):
    """The `differences` of some files in the folder `then` from their like in `now`."""
    found = []
    for file in (path.relative_to(then) for path in paths):
        if (now / file).exists():
            found += differences(_read(then / file), _read(now / file), str(file), rtol, values)
        else:
            found.append(f"{file} is not written")
    return found


def changed_products(then, now, run, values=True):
    """The same for all that a run saved."""
    paths = sorted(then.rglob("*.*"))
    assert paths, f"{then} is empty"
    paths = [path for path in paths if path.suffix != ".pickle"]  # where nothing was saved
    fitted = run.chapter in WITH_H or run.parameters.get("method") == "joint"
    return changed_files(paths, then, now, RTOL_OF_FITS if fitted else RTOL, values)
