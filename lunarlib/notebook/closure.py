"""Set a chapter's product against the simulator's truth, where there is one."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from lunarlib import diffuser, stats
from lunarlib.diffuser.m1 import usable_when_open
from lunarlib.notebook.display import say
from lunarlib.notebook.files import Mission
from lunarlib.settings import DEFAULT, Settings

_COVERED = (
    " The truth is within twice the stated uncertainty for **{m1_share:.0%}** of m1's entries and "
    "**{rvs_share:.0%}** of RVS's."
)


def _rms_pct(over_truth: xr.DataArray, by: str = "band") -> xr.DataArray:
    return 100 * ((over_truth - 1) ** 2).mean(set(over_truth.dims) - {by}) ** 0.5


def of_h_factor(mission: Mission, h: xr.DataArray) -> None:
    """Say how far H is from the truth, at the worst of the SDSM's detectors."""
    truth = mission.truth("h_factor", beside="sdsm")
    if truth is not None:
        say(
            "**Closure.** H is within **{worst:.2f}% RMS** of the simulator's at every detector.",
            worst=_rms_pct(h / stats.interpolate(truth, h["time"]), "wavelength").max(),
        )


def of_f_factor(mission: Mission, lut: xr.Dataset) -> None:
    """Say how far a VIIRS table is from the truth, in its worst band."""
    truth = mission.truth("f_factor", beside="sd")
    if truth is not None:
        rms = _rms_pct(lut["f_factor"] / truth.interp(time=lut["time"]))
        say(
            "**Closure.** The table is within **{worst:.2f}% RMS** of the simulator's F in every "
            "band, over all detectors, sides and gains. The worst band is {band}.",
            worst=rms.max(),
            band=rms.idxmax(),
        )


def of_modis_gain(
    mission: Mission,
    lut: xr.Dataset,
    linearity: xr.DataArray,
    method: str,
    settings: Settings = DEFAULT,
) -> None:
    """Say how far a MODIS table is from the truth, at the light level that its method takes.

    `linearity` is the result of `diffuser.open_over_closed`.
    """
    found = [mission.truth(name, beside="sd") for name in ("m1", "rvs", "open_over_closed")]
    truths = [truth.interp(time=lut["time"]) for truth in found if truth is not None]
    if len(truths) < len(found):
        return
    m1, rvs, open_over_closed = truths
    in_m1 = lut["m1"] / m1
    if diffuser.method_choices(method).screen_open and linearity.size:
        in_m1 = in_m1 / open_over_closed.where(usable_when_open(linearity, settings), 1)
    shares = {}
    for name, over_truth in (("m1", in_m1), ("rvs", lut["rvs"] / rvs)):
        if (stated_pct := lut.get(f"{name}_uncertainty_pct")) is not None:
            covered = 100 * abs(over_truth - 1) <= 2 * stated_pct + 1e-4
            shares[f"{name}_share"] = covered.sum() / over_truth.count()
    say(
        "**Closure.** In the worst band, m1 is within **{m1:.2f}% RMS** of the simulator's, at "
        "the method's light level, and m1/RVS is within **{both:.2f}% RMS** across the scan."
        + (_COVERED if shares else ""),
        **shares,
        m1=_rms_pct(in_m1).max(),
        both=_rms_pct(diffuser.detector_mean(in_m1) * rvs / lut["rvs"]).max(),
    )


def gain_errors(factors: pd.DataFrame, missions: Sequence[Mission]) -> pd.Series | None:
    """Each harmonised gain's error [%], NaN for the reference; None if a truth is missing."""
    then = {}
    for mission in missions:
        truth = mission.truth("calibration_error", beside="observations.csv")
        if truth is None:
            return None
        then[mission.sensor.name] = stats.interpolate(truth, factors["epoch"][:1])[0].to_series()
    true = [
        then[row.sensor][row.band] / then[row.reference][row.reference_band]
        for row in factors.itertuples()
    ]
    errors = factors["gain_pct"] - 100 * (np.array(true) - 1)
    return errors.where(factors["sensor"] != factors["reference"])
