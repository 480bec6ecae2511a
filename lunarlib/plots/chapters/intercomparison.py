"""The figures, tables and sentences of the ``intercomparison`` chapter."""

import json
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from lunarlib import compare, moon, plots
from lunarlib.compare.matched import difference_by_view
from lunarlib.io.storage.provenance import data_kind, is_simulated
from lunarlib.moon.ratios import ANCHORS
from lunarlib.plots.canvas import Figure
from lunarlib.sensors import Sensor
from lunarlib.settings import DEFAULT, Settings

CAPTION = (
    "A minus B in percent. As radiance, the matched value has no solar correction. Eq. 10 is the "
    "plain mean of Xiong et al. (2022). A drift is positive when A rises against B. * rests on "
    "inferred terms"
)


def _chosen(pairs: xr.Dataset, count: int = 4) -> xr.Dataset:
    """A few pairs across the spectrum, among them that with the largest step or drift."""
    size = pairs.sizes["pair"]
    rows = list(np.linspace(0, size - 1, min(count, size)).round().astype(int))
    for name in ("step_pct", "dif_drift_pct_per_year"):
        if name in pairs and pairs[name].notnull().any():
            worst = int(np.nanargmax(abs(pairs[name].values)))
            rows[int(np.abs(np.subtract(rows, worst)).argmin())] = worst
            break
    return pairs.isel(pair=rows)


def _kinds(a: xr.Dataset, b: xr.Dataset) -> str:
    return f"A {data_kind(a)}, B {data_kind(b)}"


def summary(
    result: xr.Dataset, a: Sensor, b: Sensor, is_reference: bool
) -> tuple[str, dict[str, Any]]:
    """The answer in a few sentences, as a template and its values."""
    found, attrs = result["dif_matched_pct"], result.attrs
    days = np.sort(result["matched_time"].values)[[0, -1]]
    text = "A is {a}, **{attrs[data_kind_a]}**; B is {b}, **{attrs[data_kind_b]}**. "
    if attrs["start"] != attrs["end"]:
        text += "The views run from {attrs[start]} to {attrs[end]}. "
    if result["step_pct"].notnull().any():
        text += "**There is a step, and the values in its bands are for the time after it.** "
    text += "At matched phase and on one solar spectrum"
    text += ", around {when}" * (all(days) and attrs["start"] != attrs["end"])
    text += ", A reads "
    if result.sizes["pair"] > 2:
        text += "**{low:+.2f}% to {high:+.2f}%** against B in {count} band pairs. "
    else:
        text += "**{each}** against B (95%). "
    known = result["uc_pct"].notnull()
    if known.any():
        text += "The difference is clearly larger than the stated calibration uncertainty, UC, in "
        text += "{beyond} of {known}. "
    else:
        text += "There is no UC, since {unstated} states no calibration uncertainty. "
    if is_reference:
        text += "The intervals leave out B's own standard uncertainty, {least:.1f} to {most:.1f}%. "
    if is_simulated(attrs["data_kind_a"], attrs["data_kind_b"]):
        text += "**A simulated side tests the method, and says nothing of the real instrument.**"
    each = result[["band_a", "dif_matched_pct", "ci95_matched_pct"]].to_dataframe().to_numpy()
    unstated = [s.title for s, k in ((a, "uc_a_pct"), (b, "uc_b_pct")) if result[k].isnull().any()]
    return text, {
        "a": a.title,
        "b": b.title,
        "attrs": attrs,
        "when": " to ".join(dict.fromkeys(days.astype("U7"))),
        "low": found.min(),
        "high": found.max(),
        "count": result.sizes["pair"],
        "each": " and ".join(f"{value:+.2f} ± {half:.2f}% in {band}" for band, value, half in each),
        "least": result["uc_b_pct"].min(),
        "most": result["uc_b_pct"].max(),
        "beyond": (abs(found) - result["ci95_matched_pct"] > result["uc_pct"]).sum(),
        "known": known.sum(),
        "unstated": unstated[0] if unstated else "",
    }


def difference(result: xr.Dataset, a: xr.Dataset, b: xr.Dataset) -> Figure:
    """The matched difference against wavelength, beside Eq. 10 and the stated uncertainty."""
    fig, ax = plots.figure("A minus B, with 95% intervals", _kinds(a, b), height=3.3)
    x = result["wavelength_nm"]
    ax.axhline(0, color="0.4", linewidth=0.8)
    for name, label in (("uc_pct", "± UC"), ("uc_b_pct", "± B's own uncertainty")):
        if result[name].notnull().any():
            ax.vlines(x, -result[name], result[name], "0.86", linewidth=7, label=label)
            break
    plots.spectrum(ax, result["dif_matched_pct"], x, "matched", "o", result["ci95_matched_pct"])
    beside = x * (float(x.max() / x.min()) + 0.1) ** 0.012
    plots.draw(ax, beside, result["dif_pct"], "crosses", label="plain mean (Eq. 10)")
    radiance = result["dif_matched_radiance_pct"]
    plots.draw(ax, beside, radiance, "open", color="0.5", label="matched, as radiance")
    if len(x) <= 6:
        for band, nm, y in zip(result["band_a"].values, x, result["dif_matched_pct"], strict=True):
            place: dict[str, Any] = {"textcoords": "offset points", "ha": "right", "va": "center"}
            ax.annotate(plots.plain(band), (nm, y), (-7, 0), fontsize=9, **place)
        ax.margins(x=0.15)
    ax.set(ylabel="A minus B (%)")
    return fig


def brief(result: xr.Dataset) -> pd.DataFrame:
    """The result's main columns, under short names."""
    rows = result.drop_dims("model").to_dataframe()
    same = (rows["band_a"] == rows["band_b"]).all()
    uc = "uc_pct" if rows["uc_pct"].notna().any() else "uc_b_pct"
    stated = rows[uc].map("{:.2f}".format) + np.where(rows["uc_inferred"], "*", "")
    table = {
        "band" if same else "A/B": rows["band_a"] if same else rows.index,
        "nm": rows["wavelength_nm"].round().astype(int),
        "views": rows["n_a"].astype(str) + "/" + rows["n_b"].astype(str),
        "matched": rows["dif_matched_pct"],
        "± 95%": rows["ci95_matched_pct"],
        "as radiance": rows["dif_matched_radiance_pct"],
        "Eq. 10": rows["dif_pct"],
        "UC" if uc == "uc_pct" else "u(B)": stated.where(rows[uc].notna(), "–"),
    }
    if rows["dif_drift_pct_per_year"].notna().any():
        table["drift a year"] = rows["dif_drift_pct_per_year"]
    if rows["step_pct"].notna().any():
        table |= {"step": rows["step_pct"], "first seen": rows["step_time"]}
    return pd.DataFrame(table).reset_index(drop=True)


def details(result: xr.Dataset) -> pd.DataFrame:
    """What lies behind the two differences."""
    names = {
        "dif_pct": "DIF",
        "dif_tsis_pct": "via TSIS-1",
        "std_pct": "STD",
        "ci95_pct": "scatter, 95%",
        "model_pct": "model",
        "total95_pct": "total, 95%",
        "dif_drift_pct_per_year": "drift per year",
        "dif_drift_ci95_pct_per_year": "± 95%",
    }
    table = result[list(names)].to_dataframe().rename(columns=names)
    table.insert(0, "C", result["solar_correction"].to_series().map("{:.4f}".format))
    return table


def by_view(
    result: xr.Dataset, a: xr.Dataset, b: xr.Dataset, settings: Settings = DEFAULT
) -> Figure:
    """Each view's difference against time and against phase, in a few pairs."""
    shown = _chosen(result)
    title = "The difference in each view, against time and against phase"
    fig, (left, right) = plots.figure(title, _kinds(a, b), columns=2, height=2.9, sharey=True)
    own, other = difference_by_view(a, b, shown, settings.compare)
    for label in shown["pair"].values:
        pair = shown.sel(pair=label)
        nm, bands = pair["wavelength_nm"].item(), "/".join(dict.fromkeys(label.split("/")))
        tint, name = plots.colour(nm), f"{bands} ({nm:.0f} nm)"
        for ax, x in ((left, a["time"]), (right, a["phase_deg"])):
            plots.draw(ax, x, own.sel(pair=label), "points", color=tint, label=name)
        for step in json.loads(pair["steps"].item()):
            first, last = np.array(step["between"], "datetime64[s]")
            left.axvspan(first, last, color="0.75", linewidth=1, zorder=0, label="a step")
    if ANCHORS not in b:
        for ax, x in ((left, b["time"]), (right, b["phase_deg"])):
            plots.draw(ax, x, other.isel(pair=0), "open", color="0.55", label="B about its trend")
    else:
        for phase in b[ANCHORS].values:
            right.axvline(phase, color="0.6", linestyle=":", label="where B was measured")
    right.locator_params("x", nbins=6)
    left.set(ylabel="A minus B (%)")
    right.set(xlabel="Phase (deg): waxing < 0 < waning")
    return fig


def left_out(a: xr.Dataset, b: xr.Dataset) -> tuple[str, dict[str, Any]]:
    """Every band and view that was not used, as a Markdown list and its values."""
    text = "**Left out.** `ratios_a.csv` and `ratios_b.csv` have every view with its flag.\n\n"
    items: list[str] = []
    for side, ratios in ({"A": a} if ANCHORS in b else {"A": a, "B": b}).items():
        for row in compare.left_out(ratios).itertuples():
            text += f"- **{side}**, {{items[{len(items)}]}}.\n"
            bands = "all bands" if row.bands == "all" else row.bands
            items.append(f"{bands}, {row.views}: {row.reason}")
    return (text if items else "**Left out:** nothing."), {"items": items}


def irradiances(pairs: xr.Dataset, a: Sensor, b: Sensor, *records: xr.Dataset) -> Figure:
    """Measured and model irradiance, and their ratio, in two pairs of bands."""
    title = f"Irradiance of the Moon, and its ratio to {records[0].attrs['model']}"
    fig, (top, bottom) = plots.figure(title, _kinds(*records), rows=2, height=2.1, sharex=True)
    shown = _chosen(pairs, 2)
    sides = zip((a, b), records, ("band_a", "band_b"), ("points", "open"), strict=True)
    for sensor, ratios, side, style in sides:
        own = ratios.sel(band=np.unique(shown[side]))
        ratio = moon.usable(own)
        model = 1e3 * own["irradiance_model"].where(ratio.notnull())
        plots.bands(top, model, sensor, "crosses", label="model")
        plots.bands(top, ratio * model, sensor, style, label=False)
        plots.bands(bottom, ratio, sensor, style, label=side == "band_a")
        plots.key(bottom, sensor.marker, **{style: sensor.title})
    top.set(ylabel="mW m⁻² µm⁻¹")
    bottom.set(ylabel="Measured / model")
    return fig


def suns(a: Sensor, b: Sensor) -> Figure:
    """The solar spectrum that each sensor's radiance rests on, over TSIS-1."""
    kinds = f"A's RSRs {a.responses_kind}, B's {b.responses_kind}; published spectra"
    fig, ax = plots.figure("Each side's solar spectrum, in its own bands", kinds, height=2.3)
    for sensor, filled in ((a, True), (b, False)):
        excess = 100 * (1 / compare.to_common_spectrum(sensor) - 1)
        plots.spectrum(ax, excess, sensor.wavelength_nm, sensor.title, sensor.marker, None, filled)
    ax.set(ylabel="Over TSIS-1 (%)")
    return fig
