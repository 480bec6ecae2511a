"""``predict`` and ``plan``: the commands that print a table."""

import sys
from argparse import Namespace

from lunarlib import geometry, io, models, moon, planning, qc, sensors
from lunarlib.errors import InputError
from lunarlib.io.formats.level1.granule import GRANULE_MINUTES
from lunarlib.io.formats.records import POSITION
from lunarlib.io.storage.csv_text import csv_blocks
from lunarlib.io.storage.downloads import fetched_among


def predict(arguments: Namespace) -> None:
    if arguments.sensor:
        sensor = sensors.load_sensor(arguments.sensor, arguments.srf)
    elif arguments.srf:
        sensor = sensors.sensor_from_responses(arguments.srf)
    else:
        raise InputError("give the sensor with --sensor, or its RSRs with --srf")
    if arguments.coefficients and arguments.model.lower() != "lime":
        raise InputError("--coefficients goes with --model lime")
    model = models.load_model(arguments.model, arguments.coefficients)
    observations = io.read_observations(
        arguments.inputs,
        sensor,
        date_order=arguments.date_order,
        skip_broken=arguments.skip_broken,
        standard_distances=arguments.standard_distances,
        track=geometry.read_track(arguments.elements, sensor),
        check=geometry.observation_geometry,
    )
    ratios = moon.measured_over_model(observations, sensor, model)
    (ratios,) = moon.exclude([ratios], [sensor], arguments.exclude, arguments.date_order)
    flagged = moon.flag_counts(ratios).drop(["usable", "no_measurement"], errors="ignore")
    if len(flagged):
        counts = ", ".join(f"{count} {flag}" for flag, count in flagged.items())
        qc.info("values_flagged", f"flagged: {counts}", sensor=sensor.name)
    responses = f"{sensor.responses_kind} RSRs"
    if files := fetched_among(ratios):
        responses += f"; fetched: {files}"
    print(f"input: {io.data_kind(ratios)}; model: {model.name}; {responses}", file=sys.stderr)
    sys.stdout.writelines(csv_blocks(moon.ratio_table(ratios)))


def plan(arguments: Namespace) -> None:
    sensor = sensors.load_sensor(arguments.sensor)
    elements = io.read_elements(arguments.elements, sensor) if arguments.elements else None
    events = planning.plan(sensor, arguments.start, arguments.end, elements, arguments.unscheduled)
    first = ["kind", "roll_deg", "phase_deg", "lunation", "best", "relaxed"]
    table = events[[*first, "observer_lon_deg", "observer_lat_deg"]].to_dataframe()
    table[POSITION] = events["position_km"].values
    table = table.assign(frame="J2000", element_age_days=events["element_age_days"].values)
    if minutes := GRANULE_MINUTES.get(sensor.instrument):
        table["granule_start"] = events["time"].dt.floor(f"{minutes}min").values
    source = "element sets" if elements else "the nominal orbit; times may be half an orbit off"
    print(f"{len(table)} event(s), from {source}", file=sys.stderr)
    sys.stdout.writelines(csv_blocks(table.reset_index()))
