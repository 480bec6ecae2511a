"""Where a chapter's input comes from, and where its products go."""

from collections.abc import Iterator
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from lunarlib import diffuser, io, moon, qc, rvs
from lunarlib.errors import InputError
from lunarlib.geometry import observation_geometry
from lunarlib.io.formats.calibrator import netcdf_files, read_earlier
from lunarlib.io.storage import provenance
from lunarlib.io.storage.downloads import fetched_among
from lunarlib.io.storage.paths import inputs_in, listed
from lunarlib.io.storage.products import write_csv
from lunarlib.notebook.checking import Run, findings, values
from lunarlib.notebook.display import say
from lunarlib.notebook.reducing import reduce
from lunarlib.qc.finding import passing_over
from lunarlib.sensors import Sensor
from lunarlib.settings import DEFAULT, Settings
from lunarlib.support.paths import DATA

TEMPLATES = DATA / "templates"
_SAVED = "Saved **{name}**: {title}. Input: {kind}."
_NO_TIMES = np.empty(0, "datetime64[ns]")
_NOTHING = xr.DataArray(np.empty((0, 0)), {"time": _NO_TIMES, "band": np.empty(0, str)})


class Mission:
    """A sensor's files: those in `data_dir`, or with no `data_dir` a simulated mission's.

    The files may lie in `data_dir` itself, or in a folder there that has the sensor's name.
    """

    def __init__(self, sensor: Sensor, data_dir: str | Path = "", seed: int = 0) -> None:
        self.sensor, self.seed = sensor, seed
        self._folder = Path(data_dir) if data_dir else None
        if self._folder and (self._folder / sensor.name).is_dir():
            self._folder /= sensor.name

    def has(self, name: str) -> bool:
        """Whether an optional file is there."""
        return self._folder is None or (self._folder / name).exists()

    def path(self, name: str) -> Path:
        """The path of one of the mission's files or folders, such as ``tables.nc`` or ``sdsm``."""
        if self._folder is None:
            from lunarlib.simulate.mission import PARTS, cached_part

            return cached_part(self.sensor, PARTS[name], self.seed) / name
        if not self.has(name):
            own = self.sensor.name
            also = "" if self._folder.name == own else f", and no folder {own}"
            raise InputError(f"{self._folder}: no {name}{also}; see Calibrator files in the manual")
        return self._folder / name

    def observations(
        self, paths: Any = None, name: str = "observations.csv", **options: Any
    ) -> xr.Dataset:
        """The lunar observations in `paths` if given, else the mission's own.

        Of a folder that holds ``lunar_launch.csv``, only the table called `name` is read, so that
        the two calibrations are never mixed.
        """
        own_folder = self._folder and self._folder.name == self.sensor.name
        if not paths and own_folder and name == "observations.csv" and not self.has(name):
            paths = self._folder
        given = listed(paths or self.path(name))
        tables = [path / name if (path / "lunar_launch.csv").is_file() else path for path in given]
        return io.read_observations(tables, self.sensor, check=observation_geometry, **options)

    def launch_observations(self) -> xr.Dataset:
        """The lunar observations of ``lunar_launch.csv``; an empty record if there is none."""
        if self.has("lunar_launch.csv"):
            return self.observations(name="lunar_launch.csv")
        shape = (0, len(self.sensor.bands))
        variables = {
            "position_km": (("time", "xyz"), np.empty((0, 3))),
            "irradiance": (("time", "band"), np.empty(shape)),
            **dict.fromkeys(("frame", "kind"), ("time", np.empty(0, str))),
        }
        return xr.Dataset(variables, {"time": _NO_TIMES, "band": list(self.sensor.bands)})

    def earth_views(self) -> xr.Dataset:
        """The uniform scenes of ``earth_view.nc``; an empty record if there is none."""
        if self.has("earth_view.nc"):
            return io.read_calibrator_file(self.path("earth_view.nc"), "earth_view", self.sensor)
        return xr.Dataset({"dn": _NOTHING})

    def m1_observations(
        self, source: str, m1: xr.DataArray, sensor: Sensor, settings: Settings
    ) -> xr.Dataset:
        """`launch_observations`, or from ``counts`` the sums with each detector's own `m1`."""
        if source != "counts":
            return self.launch_observations()
        views = (rvs.with_detector_m1(view, m1) for view in self.lunar_views())
        return moon.observations_from_counts(views, sensor, at_launch=True, settings=settings)

    def save_observations(self, p: SimpleNamespace, name: str, observations: xr.Dataset) -> None:
        """Write observations into ``output_dir``, unless that would replace the mission's own."""
        path = Path(p.output_dir) / name
        # `lunarlib run` stages its products in a .run-* folder, and then moves them up out of it.
        final = next((up.with_name(name) for up in path.parents if up.match(".run-*")), path)
        if self._folder and final.exists() and final.parent.samefile(self._folder):
            words = f"{final} is one of the mission's files and was kept; use another output folder"
            qc.warn("product_not_saved", words)
        else:
            io.write_observations(qc.attach(observations, findings(p)), path, self.sensor.name)
            title = f"{observations.sizes['time']} lunar observations"
            say(_SAVED, name=name, title=title, kind=provenance.data_kind(observations))
        save_findings(p, observations)

    def lunar_view(self, event: int, skip_broken: bool = False) -> xr.Dataset:
        """One file of ``lunar_counts``, counting from 0 in order of name.

        With `skip_broken`, the next that can be read stands in for one that cannot.
        """
        files = netcdf_files(self.path("lunar_counts"))
        if event >= (count := len(files)):
            raise InputError(f"parameter event = {event}: there are {count} files, counted from 0")
        return next(self._lunar_views(files[event:] + files[:event], skip_broken))

    def lunar_views(self, skip_broken: bool = False) -> Iterator[xr.Dataset]:
        """Every file of ``lunar_counts``, read one at a time; `skip_broken` warns and goes on."""
        return self._lunar_views(netcdf_files(self.path("lunar_counts")), skip_broken)

    def _lunar_views(self, files: list[Path], skip_broken: bool) -> Iterator[xr.Dataset]:
        read = 0
        for file in files:
            with passing_over(skip_broken):
                yield io.read_calibrator_file(file, "lunar_counts", self.sensor)
                read += 1
        if not read:
            raise InputError(f"{files[0].parent}: none of the files can be read")

    def diffuser_coefficient(self, file: str) -> xr.DataArray:
        """The high-gain F-factor in a ``f_factor_lut.nc``, m1 in a ``modis_lut.nc``, or nothing."""
        if not file:
            return xr.DataArray([], {"time": _NO_TIMES})
        table = io.read_netcdf(file, sensor=self.sensor)
        if not table.sizes.get("time") or not {"f_factor", "m1"} & set(table):
            raise InputError(f"{file}: holds neither f_factor nor m1")
        own = table["f_factor"].sel(gain="high", drop=True) if "f_factor" in table else table["m1"]
        return own.assign_attrs(provenance.inherit(table))

    def desert_table(self) -> Path:
        """``desert.csv``, or else the only table in its ``desert`` folder or in the folder."""
        if self._folder is not None and not self.has("desert.csv"):
            tables = inputs_in(self._folder, "desert/*.csv") or inputs_in(self._folder, "*.csv")
            if len(tables) == 1 or self._folder.is_file():
                return tables[0] if tables else self._folder
        return self.path("desert.csv")

    def overpasses(self) -> xr.Dataset:
        """The overpasses of ``desert_launch.csv``; an empty record if there is none."""
        if self.has("desert_launch.csv"):
            return io.read_desert(self.path("desert_launch.csv"))
        return xr.Dataset({"reflectance": _NOTHING})

    def matchups(self) -> pd.DataFrame:
        """The rows of ``matchups.csv``; an empty table if there is none."""
        name = "matchups.csv"
        return io.read_matchups(self.path(name)) if self.has(name) else pd.DataFrame()

    def start_rvs(self, file: str) -> xr.DataArray | None:
        """The RVS in a `file`, if one is named."""
        return io.read_rvs(file) if file else None

    def earlier(self, files: Any = ()) -> dict[str, xr.DataArray]:
        """The tables in earlier products, by name: those in `files`, or else in ``earlier.nc``."""
        if not files and self._folder and self.has("earlier.nc"):
            files = [self._folder / "earlier.nc"]
        return read_earlier(files or [], self.sensor)

    def yaw(self, kind: str, settings: Settings = DEFAULT) -> xr.Dataset | None:
        """The reduced events of ``sd_yaw`` or ``sdsm_yaw``, or None if the mission has none."""
        if self._folder is None or not self.has(f"{kind}_yaw"):
            return None
        tables = io.read_calibrator_file(self.path("tables.nc"), "tables", self.sensor)
        events = io.open_events(self.path(f"{kind}_yaw"), kind, self.sensor)
        reduction = diffuser.sd_factor if kind == "sd" else diffuser.sdsm_ratio
        return reduction(events, tables, self.sensor, settings)

    def h_factor(
        self,
        file: str = "",
        method: str = "obpg",
        scheduler: str = "",
        start_h: Any = (),
        earlier: dict[str, xr.DataArray] | None = None,
        settings: Settings = DEFAULT,
    ) -> xr.Dataset:
        """The ``h_factor`` chapter's result: read from `file`, or computed from ``sdsm``.

        `start_h` and `earlier` are for a record that starts late, as in `diffuser.starting_h`.
        """
        if file:
            layout = {"h_factor": ("time", "wavelength"), "screen_change": ("time",)}
            return io.read_netcdf(file, layout, self.sensor)
        tables = io.read_calibrator_file(self.path("tables.nc"), "tables", self.sensor)
        events = io.open_events(self.path("sdsm"), "sdsm", self.sensor, keep=bool(scheduler))
        reduced = reduce(diffuser.sdsm_ratio, events, tables, self.sensor, scheduler, settings)
        earlier = self.earlier() if earlier is None else earlier
        yaw = self.yaw("sdsm", settings)
        start = diffuser.starting_h(reduced, tables, self.sensor, start_h, earlier, settings)
        h = diffuser.h_from_ratio(reduced, tables, self.sensor, method, start, yaw, settings)
        sources = [events, tables, *earlier.values(), *([] if yaw is None else [yaw])]
        return h.assign_attrs(provenance.inherit(*sources))

    def truth(self, variable: str, beside: str) -> xr.DataArray | None:
        """A variable of the ``truth.nc`` beside a simulated file, or None if there is none."""
        path = (self._folder or self.path(beside).parent) / "truth.nc"
        if not path.is_file():
            return None
        with io.read_netcdf(path, lazy=True) as truth:
            return truth[variable].load() if variable in truth else None


def save(
    p: SimpleNamespace, name: str, data: xr.Dataset | pd.DataFrame, title: str, *inputs: Any
) -> None:
    """Write a product into ``output_dir``: a dataset as netCDF, or a table as CSV.

    `inputs` are the datasets, sensors and models that it was computed from. A netCDF file holds
    the run's findings so far, and ``findings.csv`` is brought up to date.
    """
    path, kind = Path(p.output_dir) / name, provenance.data_kind(*inputs)
    fetched = fetched_among(*inputs)
    if isinstance(data, pd.DataFrame):
        write_csv(data, path, kind, fetched)
    else:
        used = {key: value for key, value in values(p).items() if key != "output_dir"}
        io.write_product(data, path, title, inputs, used, findings(p))
    save_findings(p, *inputs)
    say(_SAVED, name=name, title=title, kind=f"{kind}. Fetched: {fetched}" if fetched else kind)


def save_findings(p: SimpleNamespace, *inputs: Any) -> None:
    """Write ``findings.csv`` into ``output_dir``: the run's so far, and those in its `inputs`."""
    table = qc.as_table([*findings(p), *qc.carried(*inputs)])
    kinds = p._log.kinds if isinstance(p, Run) else []
    kinds.append(provenance.data_kind(*inputs))
    write_csv(table, Path(p.output_dir) / "findings.csv", provenance.data_kind(*kinds))
