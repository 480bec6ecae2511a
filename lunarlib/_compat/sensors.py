"""Released names of a sensor's and a band's members."""

from operator import attrgetter

OLD_KEYS = {"response_doubt": "rsr_warning"}  # in sensor files


class ReleasedBand:
    response_doubt = property(attrgetter("rsr_warning"), doc="An older name of `rsr_warning`.")


class ReleasedSensor:
    solar_doubt_pct = property(attrgetter("u_solar_pct"), doc="An older name of `u_solar_pct`.")
