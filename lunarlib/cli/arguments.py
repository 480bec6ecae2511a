"""The commands and their flags."""

import argparse
import re
from typing import Any

from lunarlib import __version__

_OUTPUT = "_build/output"
_SENSOR = "a built-in sensor (see 'lunarlib sensors') or a .toml file"


class _Parser(argparse.ArgumentParser):
    """A flag that takes several files would swallow the arguments after it: give them back."""

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        parsed, rest = super().parse_known_args(args, namespace)
        given = vars(parsed)
        if given.get("inputs") == [] and "srf" in given:
            parsed.srf, parsed.inputs = (parsed.srf or [])[:1], (parsed.srf or [])[1:]
            if not parsed.inputs:
                self.error("the following arguments are required: INPUT")
        for flag in ("srf_a", "srf_b"):
            if given.get("sensors") == [] and len(given.get(flag, ())) > 2:
                given[flag], parsed.sensors = given[flag][:-2], given[flag][-2:]
        return parsed, rest


def _model_flags(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--model",
        default="rolo",
        metavar="M",
        help="rolo (the default), nist, modis, modis-printed, lime, or a fitted model's file",
    )
    command.add_argument(
        "--coefficients",
        default="",
        metavar="FILE",
        help="ESA's file, for lime (default: the fetched one)",
    )
    command.add_argument(
        "--date-order", default="", choices=["dmy", "mdy"], help="how to read dates like 03/04/2020"
    )
    command.add_argument(
        "--skip-broken", action="store_true", help="warn of an unreadable file and go on"
    )
    command.add_argument(
        "--exclude", default="", metavar="FILE", help="a table of the views to leave out"
    )


def _record_flags(command: argparse.ArgumentParser, tail: str, whose: str) -> None:
    command.add_argument(
        f"--standard-distances{tail}",
        action="store_true",
        help=f"{whose} irradiances are already scaled to 1 AU and 384,400 km",
    )
    command.add_argument(
        f"--elements{tail}",
        nargs="+",
        default=[],
        metavar="FILE",
        help=f"TLE or OMM files, for {whose} observations that have no position",
    )


def _period_flags(command: argparse.ArgumentParser, required: bool) -> None:
    for flag, text in (
        ("--start", "a date or UTC time"),
        ("--end", "the same; a date takes in its whole day"),
    ):
        command.add_argument(flag, required=required, default="", metavar="D", help=text)


def _compare_flags(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "sensors",
        nargs="*",
        metavar="SENSOR",
        help=f"A and B: each {_SENSOR}; B may be nist, aqua-published or terra-published",
    )
    command.add_argument("--all", action="store_true", help="the ten pairs of MODIS and VIIRS")
    for side in "ab":
        command.add_argument(
            f"--observations-{side}",
            nargs="+",
            default=[],
            metavar="PATH",
            help=f"{side.upper()}'s tables, GLOD files or folders (default: simulated)",
        )
        command.add_argument(
            f"--srf-{side}",
            nargs="+",
            default=[],
            metavar="PATH",
            help=f"files or a folder of measured responses for {side.upper()}",
        )
        _record_flags(command, f"-{side}", f"{side.upper()}'s")
    command.add_argument(
        "--data-dir", default="", metavar="DIR", help="a folder holding one folder for each sensor"
    )
    _period_flags(command, required=False)
    command.add_argument(
        "--phase",
        nargs=2,
        type=float,
        default=[0.0, 180.0],
        metavar=("MIN", "MAX"),
        help="a window of absolute phase, in degrees",
    )
    command.add_argument(
        "--unscheduled", action="store_true", help="use unscheduled observations too"
    )
    command.add_argument(
        "--allow-no-overlap", action="store_true", help="go on with no common period"
    )
    _model_flags(command)
    command.add_argument("--out", default=_OUTPUT, metavar="DIR", help=f"default: {_OUTPUT}")


def _ingest_flags(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "granules", nargs="+", metavar="GRANULE", help="Level 1A files, folders or patterns"
    )
    command.add_argument(
        "--sensor", required=True, metavar="S", help="terra, aqua, snpp, noaa20, noaa21 or a .toml"
    )
    command.add_argument(
        "--lut",
        default="",
        metavar="FILE",
        help="MCST's Reflective LUT, or VIIRS's F and c (default: a relative record)",
    )
    command.add_argument(
        "--elements",
        nargs="+",
        default=[],
        metavar="FILE",
        help="TLE or OMM files (default: the orbit in the granule or its geolocation file)",
    )
    command.add_argument(
        "--include-crosstalk",
        action="store_true",
        help="keep MODIS's bands 5 to 7 and 26 where the table corrects their leak",
    )
    command.add_argument(
        "--jobs", type=int, metavar="N", help="processes; default: one for each core, up to 4"
    )
    command.add_argument("--out", required=True, metavar="DIR", help="the mission folder")


def parser() -> argparse.ArgumentParser:
    """The parser for every command."""
    top = _Parser(
        prog="lunarlib", description="Calibrate and compare satellite imagers with the Moon."
    )
    top.add_argument("--version", action="version", version=f"lunarlib {__version__}")
    commands: Any = top.add_subparsers(title="commands", required=True, metavar="COMMAND")

    def add(name: str, module: str, text: str) -> argparse.ArgumentParser:
        # No abbreviations: a flag added later must not break a script that relied on one.
        command = commands.add_parser(name, help=text, description=text, allow_abbrev=False)
        command.set_defaults(action=f"{module}:{name}")
        return command

    _compare_flags(add("compare", "chapters", "compare two sensors, and write a report"))

    command = add("predict", "tables", "print the geometry, model and ratio of lunar observations")
    command.add_argument("inputs", nargs="*", metavar="INPUT", help="tables, GLOD files or folders")
    command.add_argument("--sensor", metavar="NAME|FILE", help=_SENSOR)
    command.add_argument(
        "--srf",
        nargs="+",
        metavar="PATH",
        help="response files or a folder; with --sensor, they replace its own",
    )
    _record_flags(command, "", "the")
    _model_flags(command)

    command = add("plan", "tables", "print the chances to see the Moon through the space view")
    command.add_argument("sensor", metavar="SENSOR", help=_SENSOR)
    _period_flags(command, required=True)
    command.add_argument(
        "--elements",
        nargs="+",
        metavar="FILE",
        help="TLE or OMM files (default: the nominal orbit)",
    )
    command.add_argument(
        "--unscheduled", action="store_true", help="add the passes that need no roll"
    )

    _ingest_flags(add("ingest", "granules", "find the Moon in MODIS or VIIRS Level 1A granules"))

    command = add("run", "chapters", "run one chapter with your parameters")
    command.add_argument(
        "notebook", metavar="NOTEBOOK", help="a chapter's name, or a notebook file"
    )
    command.add_argument(
        "-p",
        nargs=2,
        action="append",
        default=[],
        metavar=("NAME", "VALUE"),
        help="set a parameter",
    )
    command.add_argument("--out", metavar="DIR", help=f"default: {_OUTPUT}/NOTEBOOK")
    # Before Python 3.14, argparse takes -1e-3 for a flag.
    command._negative_number_matcher = re.compile(r"-\.?\d")

    command = add("lab", "lab", "open the chapters in JupyterLab")
    command.add_argument(
        "--folder", default=".", metavar="DIR", help="where to work; default: the current folder"
    )
    command.add_argument("options", nargs="*", metavar="OPTION", help="after --, for JupyterLab")

    command = add("simulate", "folders", "write a simulated mission's files, and its truth")
    command.add_argument("sensor", metavar="SENSOR", help=_SENSOR)
    command.add_argument("--seed", type=int, default=0, metavar="N", help="default: 0")
    command.add_argument(
        "--anomalies", "--rough", action="store_true", help="add gaps, steps and bad detectors"
    )
    command.add_argument("--out", required=True, metavar="DIR", help="a new folder")

    command = add("book", "book", "run the chapters and build the book")
    command.add_argument(
        "--checks",
        default="",
        metavar="DIR",
        help="third-party files, besides the fetched ones",
    )
    command.add_argument(
        "--out", default="_build", metavar="DIR", help="the book goes to DIR/html; default: _build"
    )

    command = add("fetch", "fetching", "download real Moons, LIME and measured responses")
    command.add_argument("--out", default="", metavar="DIR", help="default: in the cache")
    command.add_argument(
        "--mirror",
        default="https://github.com",
        metavar="URL",
        help="a site with the same paths, in place of %(default)s",
    )

    command = add("sensors", "listing", "list the built-in sensors and their bands")
    command.add_argument(
        "names", nargs="*", metavar="SENSOR", help="default: all the built-in ones"
    )

    command = add("init", "folders", "make an editable copy of the book, with input templates")
    command.add_argument("folder", metavar="DIR", help="files that are already there are kept")
    return top
