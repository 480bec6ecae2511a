"""What the ``calibration`` of a view or of observations says about how they may be used."""

import xarray as xr

from lunarlib import qc
from lunarlib.errors import first_few
from lunarlib.io.formats.records import LEAK_CORRECTED, RELATIVE

BLANK = {"flag": "", "calibration": ""}  # where observations that are joined lack a band


def marked(data: xr.Dataset, mark: str) -> xr.DataArray:
    """True where the calibration has this mark."""
    return data["calibration"] == mark if "calibration" in data else xr.DataArray(False)


def _bands(data: xr.Dataset, mark: str) -> list[str]:
    where = marked(data, mark)
    return list(data["band"].values[where.any(set(where.dims) - {"band"})]) if where.any() else []


def report_marks(data: xr.Dataset, sensor: str) -> None:
    """Report each mark that some band has."""
    if bands := _bands(data, RELATIVE):
        words = "are a relative record: their changes are real, but their scale is arbitrary"
        qc.info(
            "relative_record", f"band(s) {first_few(bands)} {words}", sensor=sensor, bands=bands
        )
    if bands := _bands(data, LEAK_CORRECTED):
        words = "have the thermal leak taken out as in Level 1B, unproven on the Moon"
        qc.info("leak_corrected", f"band(s) {first_few(bands)} {words}", sensor=sensor, bands=bands)
