"""The commands and their flags."""

import argparse
import re
from typing import Any

from lunarlib import __version__

_OUTPUT = "_build/output"
_SENSOR = "a built-in sensor (see 'lunarlib sensors') or a .toml file"


class _Command(argparse.ArgumentParser):
    """A parser with the kinds of argument that recur."""

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        """A flag that takes several files would swallow the arguments after it: give them back."""
        parsed, rest = super().parse_known_args(args, namespace)
        given = vars(parsed)
        if given.get("inputs") == [] and "srf" in given:
            parsed.srf, parsed.inputs = parsed.srf[:1], parsed.srf[1:]
            if not parsed.inputs:
                self.error("the following arguments are required: INPUT")
        for flag in ("srf_a", "srf_b"):
            if given.get("sensors") == [] and len(given.get(flag, ())) > 2:
                given[flag], parsed.sensors = given[flag][:-2], given[flag][-2:]
        return parsed, rest

    def switch(self, flag: str, text: str) -> None:
        self.add_argument(flag, action="store_true", help=text)

    def value(self, flag: str, metavar: Any, text: str, default: Any = "", **more: Any) -> None:
        self.add_argument(flag, default=default, metavar=metavar, help=text, **more)

    def files(self, flag: str, metavar: str, text: str) -> None:
        self.value(flag, metavar, text, [], nargs="+")


def _model_flags(command: _Command) -> None:
    models = "rolo (the default), nist, modis, modis-printed, lime, or a fitted model's file"
    command.value("--model", "M", models, "rolo")
    command.value("--coefficients", "FILE", "ESA's file, for lime (default: the fetched one)")
    orders = ["dmy", "mdy"]
    command.value("--date-order", "{dmy,mdy}", "how to read dates like 03/04/2020", choices=orders)
    command.switch("--skip-broken", "warn of an unreadable file and go on")
    command.value("--exclude", "FILE", "a table of the views to leave out")


def _record_flags(command: _Command, tail: str, whose: str) -> None:
    scaled = f"{whose} irradiances are already scaled to 1 AU and 384,400 km"
    command.switch(f"--standard-distances{tail}", scaled)
    elements = f"TLE or OMM files, for {whose} observations that have no position"
    command.files(f"--elements{tail}", "FILE", elements)


def _period_flags(command: _Command, required: bool) -> None:
    command.value("--start", "D", "a date or UTC time", required=required)
    command.value("--end", "D", "the same; a date takes in its whole day", required=required)


def _compare_flags(command: _Command) -> None:
    sensors = f"A and B: each {_SENSOR}; B may be nist, aqua-published or terra-published"
    command.add_argument("sensors", nargs="*", metavar="SENSOR", help=sensors)
    command.switch("--all", "the ten pairs of MODIS and VIIRS")
    for side, name in ("aA", "bB"):
        observations = f"{name}'s tables, GLOD files or folders (default: simulated)"
        command.files(f"--observations-{side}", "PATH", observations)
        command.files(f"--srf-{side}", "PATH", f"files or a folder of measured RSRs for {name}")
        _record_flags(command, f"-{side}", f"{name}'s")
    command.value("--data-dir", "DIR", "a folder holding one folder for each sensor")
    _period_flags(command, required=False)
    window, limits = "a window of absolute phase, in degrees", ("MIN", "MAX")
    command.value("--phase", limits, window, [0.0, 180.0], nargs=2, type=float)
    command.switch("--unscheduled", "use unscheduled observations too")
    command.switch("--allow-no-overlap", "go on with no common period")
    _model_flags(command)
    command.value("--settings", "FILE", "a TOML file of thresholds")
    command.value("--out", "DIR", f"default: {_OUTPUT}", _OUTPUT)


def _ingest_flags(command: _Command) -> None:
    command.files("granules", "GRANULE", "Level 1A files, folders or patterns")
    command.value("--sensor", "S", "terra, aqua, snpp, noaa20, noaa21 or a .toml", required=True)
    tables = "MCST's Reflective LUT, or VIIRS's F and c (default: a relative record)"
    command.value("--lut", "FILE", tables)
    elements = "TLE or OMM files (default: the orbit in the granule or its geolocation file)"
    command.files("--elements", "FILE", elements)
    leaking = "keep MODIS's bands 5 to 7 and 26 where the table corrects their leak"
    command.switch("--include-crosstalk", leaking)
    command.value("--jobs", "N", "processes; default: one for each core, up to 4", None, type=int)
    command.value("--out", "DIR", "the mission folder", required=True)


def parser() -> argparse.ArgumentParser:
    """The parser for every command."""
    about = "Calibrate and compare satellite imagers with the Moon."
    top = _Command(prog="lunarlib", description=about)
    top.add_argument("--version", action="version", version=f"lunarlib {__version__}")
    commands = top.add_subparsers(title="commands", required=True, metavar="COMMAND")

    def add(name: str, module: str, text: str) -> _Command:
        # No abbreviations: a flag added later must not break a script that relied on one.
        command = commands.add_parser(name, help=text, description=text, allow_abbrev=False)
        command.set_defaults(action=f"{module}:{name}")
        return command

    _compare_flags(add("compare", "chapters", "compare two sensors, and write a report"))

    command = add("predict", "tables", "print the geometry, model and ratio of lunar observations")
    command.add_argument("inputs", nargs="*", metavar="INPUT", help="tables, GLOD files or folders")
    command.value("--sensor", "NAME|FILE", _SENSOR, None)
    command.files("--srf", "PATH", "RSR files or a folder; with --sensor, they replace its own")
    _record_flags(command, "", "the")
    _model_flags(command)

    command = add("plan", "tables", "print the opportunities to see the Moon in the space view")
    command.add_argument("sensor", metavar="SENSOR", help=_SENSOR)
    _period_flags(command, required=True)
    command.files("--elements", "FILE", "TLE or OMM files (default: the nominal orbit)")
    command.switch("--unscheduled", "add the passes that need no roll")

    _ingest_flags(add("ingest", "granules", "find the Moon in MODIS or VIIRS Level 1A granules"))

    command = add("run", "chapters", "run one chapter with your parameters")
    command.value("notebook", "NOTEBOOK", "a chapter's name, or a notebook file")
    command.value("-p", ("NAME", "VALUE"), "set a parameter", [], nargs=2, action="append")
    command.value("--out", "DIR", f"default: {_OUTPUT}/NOTEBOOK", None)
    # Before Python 3.14, argparse takes -1e-3 for a flag.
    command._negative_number_matcher = re.compile(r"-\.?\d")

    command = add("lab", "lab", "open the chapters in JupyterLab")
    command.value("--folder", "DIR", "where to work; default: the current folder", ".")
    command.add_argument("options", nargs="*", metavar="OPTION", help="after --, for JupyterLab")

    command = add("simulate", "folders", "write a simulated mission's files, and its truth")
    command.add_argument("sensor", metavar="SENSOR", help=_SENSOR)
    command.value("--seed", "N", "default: 0", 0, type=int)
    anomalies = "add gaps, steps and bad detectors, drawn from the seed"
    command.add_argument("--anomalies", "--rough", action="store_true", help=anomalies)
    command.value("--out", "DIR", "a new folder", required=True)

    command = add("book", "book", "run the chapters and build the book")
    command.value("--checks", "DIR", "third-party files, besides the fetched ones")
    command.value("--out", "DIR", "the book goes to DIR/html; default: _build", "_build")

    command = add("fetch", "fetching", "download measured observations, LIME and measured RSRs")
    command.value("--out", "DIR", "default: in the cache")
    mirror = "a site with the same paths, in place of %(default)s"
    command.value("--mirror", "URL", mirror, "https://github.com")

    command = add("sensors", "listing", "list the built-in sensors and their bands")
    command.add_argument("names", nargs="*", metavar="SENSOR", help="default: every built-in one")

    command = add("init", "folders", "make an editable copy of the book, with input templates")
    command.add_argument("folder", metavar="DIR", help="files that are already there are kept")
    return top
