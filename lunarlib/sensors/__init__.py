"""Sensors are data: one TOML file and its RSRs each."""

from lunarlib.sensors.description import Sensor
from lunarlib.sensors.loading import load_sensor, sensor_from_responses
from lunarlib.support.catalog import sensor_names

__all__ = ["Sensor", "load_sensor", "sensor_from_responses", "sensor_names"]
