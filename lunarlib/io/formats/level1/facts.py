"""What the readers take to be true of files that they have never met, and how to say it is not."""

from lunarlib import __version__
from lunarlib.errors import InputError

# The manual's Level 1A page has a row for each.
FACTS = {
    "layout": "the arrays have the names, shapes and ranges that NASA's processing code gives them",
    "clock": "times are TAI seconds since 1993 (or, for VIIRS, 1958), one scan period apart",
    "orbit": "the orbit is Earth-fixed, in metres and metres per second",
    "sector": "a roll's Moon is in the Earth view of the scans marked as rotated, and any other "
    "is in the space view",
    "place": "the spacecraft points at nadir but for its roll, and the times and orbit are right",
    "motion": "MODIS's detectors count in the direction of flight, and VIIRS's against it",
    "size": "the space view is not aggregated, and a rotated Earth view has the usual zones",
    "registration": "MODIS's bands are registered on board, in every sector",
    "gain": "VIIRS's low-gain counts carry the bit 4096, in every sector",
    "temperature": "the first working thermistor of the aft optics is the instrument's temperature",
}


def unconfirmed(where: object, fact: str, cause: str) -> InputError:
    """The error for a fact that does not hold, with all that is needed to report it."""
    return InputError(
        f"{where}: {cause}. lunarlib infers that {FACTS[fact]}, and no real file has confirmed "
        f"it. If the file is sound, please send this message to lunarlib's maintainers "
        f"(version {__version__}, fact '{fact}')"
    )


def require_shape(where: object, name: str, shape: tuple, wanted: tuple) -> None:
    """Refuse an array of another shape. A `range` in `wanted` allows any length in it."""
    allowed = [size if isinstance(size, range) else (size,) for size in wanted]
    if len(shape) != len(wanted) or any(n not in a for n, a in zip(shape, allowed, strict=True)):
        text = ", ".join(f"{a[0]} to {a[-1]}" if len(a) > 1 else str(a[0]) for a in allowed)
        raise unconfirmed(where, "layout", f"{name!r} has the shape {shape}, not ({text})")
