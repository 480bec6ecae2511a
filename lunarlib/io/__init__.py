"""Readers and writers. Every file enters and leaves lunarlib here."""

from lunarlib.io.formats.calibrator import open_events, read_calibrator_file
from lunarlib.io.formats.elements import read_elements
from lunarlib.io.formats.exclusions import read_exclusions
from lunarlib.io.formats.glod import files_with_images, read_glod_image, write_glod
from lunarlib.io.formats.netcdf import read_netcdf
from lunarlib.io.formats.observations import read_observations, write_observations
from lunarlib.io.formats.responses import read_responses
from lunarlib.io.formats.sites import read_desert, read_matchups, read_rvs
from lunarlib.io.storage.products import write_product
from lunarlib.io.storage.provenance import data_kind

__all__ = [
    "data_kind",
    "files_with_images",
    "open_events",
    "read_calibrator_file",
    "read_desert",
    "read_elements",
    "read_exclusions",
    "read_glod_image",
    "read_matchups",
    "read_netcdf",
    "read_observations",
    "read_responses",
    "read_rvs",
    "write_glod",
    "write_observations",
    "write_product",
]
