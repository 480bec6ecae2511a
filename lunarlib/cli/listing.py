"""``sensors``: list sensors and their bands."""

import sys
import textwrap
from argparse import Namespace

import pandas as pd

from lunarlib.io.storage.csv_text import csv_blocks
from lunarlib.io.storage.downloads import fetched_among
from lunarlib.sensors import Sensor, load_sensor, sensor_names


def _rows(sensor: Sensor) -> pd.DataFrame:
    table = sensor.table().reset_index()[["band", "wavelength_nm", "uncertainty_pct"]]
    inferred = {
        "responses": sensor.by_band("rsr_inferred").values | (sensor.responses_kind != "measured"),
        "solar spectrum": [sensor.solar_spectrum_inferred] * len(table),
        "uncertainty": sensor.by_band("uncertainty_inferred").values,
    }
    table.insert(0, "sensor", sensor.name)
    table.insert(1, "title", sensor.title)
    return table.assign(
        responses=sensor.responses_kind,
        solar_spectrum=sensor.solar_spectrum or "band values",
        inferred=["; ".join(row.index[row]) for _, row in pd.DataFrame(inferred).iterrows()],
        note=sensor.by_band("rsr_warning").values,
        aliases="; ".join(sensor.aliases),
        fetched=fetched_among(sensor),
    )


def _paragraph(rows: pd.DataFrame) -> str:
    first = rows.iloc[0]
    inferred = dict.fromkeys(word for text in rows["inferred"] for word in text.split("; ") if word)
    lines = [
        "bands (nm): " + "  ".join(f"{r.band}:{r.wavelength_nm:.0f}" for r in rows.itertuples()),
        f"{first.responses} RSRs{', fetched' * bool(first.fetched)}; "
        f"Sun: {first.solar_spectrum}; inferred: {', '.join(inferred) or 'nothing'}",
        *(f"{row.band}: {row.note}" for row in rows.itertuples() if row.note),
    ]
    body = (
        textwrap.fill(text, 80, initial_indent="  ", subsequent_indent="    ") for text in lines
    )
    return "\n".join([f"{first.sensor}: {first.title}", *body])


def sensors(arguments: Namespace) -> None:
    tables = [_rows(load_sensor(name)) for name in arguments.names or sensor_names()]
    if sys.stdout.isatty():
        print(*map(_paragraph, tables), sep="\n\n")
    else:
        sys.stdout.writelines(csv_blocks(pd.concat(tables)))
