"""What the ``calibration`` of a view or of observations says about how they may be used."""

import xarray as xr

from lunarlib.errors import first_few
from lunarlib.io.formats.records import LEAK_CORRECTED, RELATIVE

BLANK = {"flag": "", "calibration": ""}  # where observations that are joined lack a band
_NOTES = {
    RELATIVE: "are a relative record: their changes are real, but their scale is arbitrary",
    LEAK_CORRECTED: "have the thermal leak taken out as in Level 1B, unproven on the Moon",
}


def marked(data: xr.Dataset, mark: str) -> xr.DataArray:
    """True where the calibration has this mark."""
    return data["calibration"] == mark if "calibration" in data else xr.DataArray(False)


def mark_notes(data: xr.Dataset) -> list[str]:
    """A note for each mark that some band has."""
    notes = []
    for mark, words in _NOTES.items():
        if (where := marked(data, mark)).any():
            bands = data["band"].values[where.any(set(where.dims) - {"band"}).values]
            notes.append(f"band(s) {first_few(bands)} {words}")
    return notes
