"""The figures, tables and sentences of the ``absolute_scale`` chapter."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from lunarlib import plots
from lunarlib.io import data_kind
from lunarlib.plots.canvas import Figure

KINDS = "measured (NIST) and published"
SENTENCE = (
    "{name} is **{low:+.1f} to {high:+.1f}%** from air-LUSI as radiance, and {least:+.1f} to "
    "{most:+.1f}% on TSIS-1."
)
_PANELS = {"radiance": "As radiance", "common_sun": "On the reference solar spectrum (TSIS-1)"}
_LINES = {"ROLO": "line", "LIME": "dashed"}


def flights(measured: xr.Dataset, k: xr.DataArray) -> Figure:
    """Each flight's reflectance, and its ratio to ROLO's."""
    fig, (left, right) = plots.figure("The four air-LUSI flights", KINDS, columns=2)
    for ax, values in ((left, measured["reflectance"]), (right, k)):
        by_phase = values.assign_coords(time=measured["phase_deg"].values).rename(time="phase")
        plots.curves(ax, by_phase, "phase", label="phase {:.0f}°")
        ax.set(xlabel="Wavelength (nm)")
    left.set(ylabel="Disk reflectance", ylim=(0, None))
    right.set(ylabel="k, air-LUSI over ROLO")
    return fig


def carried(phase_deg: np.ndarray, carried_pct: np.ndarray, measured: xr.Dataset) -> Figure:
    """What ROLO adds to the uncertainty at each phase."""
    title = "What it costs to carry air-LUSI to another phase"
    fig, ax = plots.figure(title, "published (how real models differ)", height=2.3)
    plots.draw(ax, phase_deg, np.where(abs(phase_deg) < 1.5, np.nan, carried_pct))
    at = measured["phase_deg"]
    plots.draw(ax, at, 0 * at, "points", "X", label="NIST's flights", markersize=7, clip_on=False)
    ax.axvspan(0, 90, color="0.5", alpha=0.12, linewidth=0, label="waning: not measured")
    ax.set(xlabel="Phase (deg)", ylabel="Standard uncertainty (%)", xlim=(-90, 90), ylim=(0, None))
    return fig


def brief(result: xr.Dataset) -> pd.DataFrame:
    """One source's differences by band, each with its standard uncertainty."""
    rows = result.to_dataframe().sort_values("wavelength_nm")
    table = pd.DataFrame({"nm": rows["wavelength_nm"].round().astype(int)})
    for name, label in zip(_PANELS, ("as radiance", "on TSIS-1"), strict=True):
        pairs = zip(rows[f"{name}_pct"], rows[f"{name}_u_pct"], strict=True)
        table[label] = [f"{round(value, 1) + 0.0:+.1f} ± {u:.1f}" for value, u in pairs]
    return table.assign(**{"its own uncertainty": rows["own_u_pct"]})


def extremes(result: xr.Dataset) -> dict[str, float]:
    """The values for `SENTENCE`."""
    radiance, common = result["radiance_pct"].values, result["common_sun_pct"].values
    ends = (radiance.min(), radiance.max(), common.min(), common.max())
    return dict(zip(("low", "high", "least", "most"), ends, strict=True))


def summary(results: Mapping[str, xr.Dataset]) -> tuple[str, dict[str, Any]]:
    """The answer as a template and its values. A user's record comes first."""
    text = "Against air-LUSI, whose own standard uncertainty is {best:.1f} to {worst:.1f}% here:\n"
    span = "**{low:+.1f} to {high:+.1f}%** as radiance, and {least:+.1f} to {most:+.1f}% on TSIS-1"
    names, nist = [], results["ROLO"]["nist_u_pct"]
    ordered = sorted(results.items(), key=lambda item: "matched_time" not in item[1])
    for index, (name, result) in enumerate(ordered):
        names.append(f"{name} ({data_kind(result)})" if "matched_time" in result else name)
        text += f"\n- {{names[{index}]}}: {span.format(**extremes(result))}"
    return text, {"names": names, "best": nist.min(), "worst": nist.max()}


def against_nist(results: Mapping[str, xr.Dataset]) -> Figure:
    """Every source over air-LUSI: the models as lines, and the sensors as points."""
    own = [f"the record is {data_kind(r)}" for r in results.values() if "matched_time" in r]
    title = "Models and sensors against NIST's air-LUSI, with standard uncertainties"
    fig, axes = plots.figure(title, KINDS, *own, columns=2, height=3.6, sharey=True)
    every = np.concatenate([result["wavelength_nm"] for result in results.values()])
    for ax, (panel, heading) in zip(axes, _PANELS.items(), strict=True):
        band = results["ROLO"].sortby("wavelength_nm")
        x, u = band["wavelength_nm"], band["nist_u_pct"]
        ax.fill_between(x, -u, u, color="0.88", linewidth=0, label="air-LUSI's uncertainty")
        ax.axhline(0, color="0.4", linewidth=0.8)
        for name, result in results.items():
            result = result.sortby("wavelength_nm")
            x, y = result["wavelength_nm"], result[f"{panel}_pct"]
            if name in _LINES:
                plots.draw(ax, x, y, _LINES[name], label=name, color="0.3")
                continue
            marker, filled = result.attrs["marker"], not name.startswith("Terra")
            marker = "P" if "matched_time" in result and marker in "os" else marker
            beside = np.sqrt(result[f"{panel}_u_pct"] ** 2 - result["nist_u_pct"] ** 2)
            shifted = x * (1 if filled else 1.006)  # so that Terra's bars stand clear of Aqua's
            plots.spectrum(ax, y, shifted, name, marker, beside, filled)
        plots.wavelength_axis(ax, every)
        ax.set_xticks([400, 500, 600, 800, 1000], ["400", "500", "600", "800", "1000"])
        ax.set(title=heading)
    axes[0].set(ylabel="Over air-LUSI (%)")
    return fig
