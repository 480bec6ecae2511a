"""The tables that a team would hold from before a record that starts late."""

from pathlib import Path

import xarray as xr

from lunarlib.simulate import world
from lunarlib.simulate.diffuser import Instrument
from lunarlib.simulate.modis import from_diffuser

_ERROR_PCT = 0.15


def write(instrument: Instrument, folder: Path) -> xr.Dataset:
    """Write ``earlier.nc``. Its errors grow from launch to 0.15% RMS by band or wavelength."""
    time, rng = instrument.truth_times, instrument.rng("earlier")
    time = time[(time >= instrument.start) & (time < instrument.faults["late_start"].end)]
    age = world.years(instrument.sensor, time)
    stated = _ERROR_PCT * (age / age[-1].item()) ** 0.5
    true = instrument.true_h(time)[["h_factor"]].merge(instrument.true_tables(time))
    tables = xr.Dataset({"screen_change": instrument.screen_change(time).assign_attrs(units="1")})
    for name, values in true.drop_vars("open_over_closed", errors="ignore").items():
        along = values["band" if "band" in values.dims else "wavelength"]
        error = stated / 100 * world.noise(rng, along)
        if name == "rvs":  # which is 1 at the diffuser's angle by definition
            error = error * from_diffuser(instrument.sensor, values["scan_angle"])
        tables[name] = (values * (1 + error)).astype("float32").assign_attrs(units="1")
        tables[f"{name}_uncertainty_pct"] = stated.assign_attrs(units="percent")
    instrument.write(tables, "Tables from before the record", folder / "earlier.nc")
    return xr.Dataset()
