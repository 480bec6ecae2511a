"""Which bands of several sensors go into one joint fit."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from lunarlib.compare.matching import match_bands, spectral_uncertainty
from lunarlib.sensors import Sensor
from lunarlib.settings import CompareSettings


def band_groups(sensors: Sequence[Sensor], reference: Sensor) -> pd.DataFrame:
    """Each sensor's bands that match one of the reference's, as rows of a table."""
    rows = []
    for sensor in sensors:
        if sensor.name == reference.name:
            rows += [(sensor.name, band, band, 0.0) for band in reference.bands]
            continue
        matched = match_bands(sensor, reference)
        pairs = matched.assign(spectral_pct=spectral_uncertainty(matched)).to_dataframe()
        pairs = pairs.iloc[np.argsort(pairs["separation_nm"].abs())].drop_duplicates("band_a")
        rows += [(sensor.name, p.band_a, p.band_b, p.spectral_pct) for p in pairs.itertuples()]
    table = pd.DataFrame(rows, columns=["sensor", "band", "reference_band", "spectral_pct"])
    return table.assign(group=f"{reference.name} " + table["reference_band"])


def every_band(sensors: Sequence[Sensor], limits: CompareSettings) -> pd.DataFrame:
    """As `band_groups` for a real reference, which has each band's own RSR.

    Bands that are near to one another share the model's error, so they form a group.
    """
    rows, heads = [], dict[str, float]()
    for sensor in sensors:
        own: dict[str, float] = {}
        for band, centre in sensor.wavelength_nm.to_series().items():
            gaps = {name: abs(nm / centre - 1) for name, nm in heads.items()}
            group = min(gaps, key=gaps.__getitem__, default="")
            if gaps.pop(group, 1) > limits.group_separation_pct / 100:
                group = f"{sensor.name} {band}"
            own[group] = heads.pop(group, centre)  # a group takes one band of each sensor
            rows.append((sensor.name, band, band, 0.0, group))
        heads |= own
    return pd.DataFrame(rows, columns=["sensor", "band", "reference_band", "spectral_pct", "group"])
