"""Live figures for JupyterLab."""

import html
from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import Any

import ipywidgets

from lunarlib import moon, plots
from lunarlib.errors import InputError
from lunarlib.geometry import phase_sweep
from lunarlib.models import LunarModel, Rolo
from lunarlib.notebook.files import Mission
from lunarlib.plots.canvas import Figure
from lunarlib.sensors import load_sensor
from lunarlib.settings import DEFAULT, Settings

__all__ = ["RatioExplorer", "moon_figure", "moon_widget"]


class LiveFigure(ipywidgets.VBox):
    """Controls above a figure that is drawn again when one of them changes."""

    def __init__(self, name: str, draw: Callable[..., Figure], **controls: Any) -> None:
        self.name, self.controls, self._draw = name, controls, draw
        self.status = ipywidgets.HTML()
        self.image = ipywidgets.Image(format="png", layout={"max_width": "760px", "width": "100%"})
        row = ipywidgets.Box(list(controls.values()), layout={"flex_flow": "row wrap"})
        super().__init__([row, self.status, self.image])
        self.add_class(f"lunarlib-{name}")
        self._shown: dict[str, Any] = {}
        for control in controls.values():
            control.observe(self._update, "value")
        self._update()

    def _update(self, _: Any = None) -> None:
        values = {name: control.value for name, control in self.controls.items()}
        if values == self._shown or None in values.values():
            return
        self._shown, self.status.value = values, "Working…"
        try:
            self.image.value, self.status.value = self._draw(**values)._repr_png_(), ""
        except InputError as error:
            self.image.value, self.status.value = b"", html.escape(str(error))

    def __repr__(self) -> str:
        return f"<The {self.name} widget: it is live in JupyterLab>"


def moon_figure(phase_deg: float, lon_deg: float, lat_deg: float) -> Figure:
    """The Moon drawn at a phase and libration, beside ROLO's phase curve for that libration."""
    here = phase_sweep(phase_deg, lon_deg, lat_deg)
    title = (
        f"Phase {phase_deg:g}°, libration {lon_deg:g}° in longitude and {lat_deg:g}° in latitude"
    )
    fig, (left, right) = plots.figure(
        title, "published (Clementine's map and the ROLO model)", columns=2, height=3
    )
    plots.moon(left, here)
    sweep = phase_sweep(range(-90, 91), lon_deg, lat_deg)
    plots.draw(right, sweep["phase_deg"], Rolo().reflectance(sweep, 555), color=plots.colour(555))
    plots.draw(right, [phase_deg], Rolo().reflectance(here, 555), "points", markersize=8)
    right.set(xlabel="Phase (deg): waxing < 0 < waning", ylabel="Disk reflectance at 555 nm")
    return fig


def moon_widget() -> LiveFigure:
    """Slide the phase and the librations over a drawn Moon."""

    def slider(label: str, value: float, reach: float) -> Any:
        return ipywidgets.FloatSlider(
            value, min=-reach, max=reach, step=1, description=label, continuous_update=False
        )

    return LiveFigure(
        "moon",
        moon_figure,
        phase_deg=slider("Phase", -51, 150),
        lon_deg=slider("Longitude", 0, 8),
        lat_deg=slider("Latitude", 0, 7),
    )


class RatioExplorer:
    """Measured over model for any sensor, band, model and period.

    A sensor's files are read once, and its ratios are computed once for each model. Another band
    or period is only drawn.
    """

    def __init__(
        self, models: Sequence[LunarModel], data_dir: str = "", settings: Settings = DEFAULT
    ) -> None:
        self._models = {model.name: model for model in models}
        seen = cache(lambda name: Mission(load_sensor(name), data_dir).observations())
        over_model = partial(moon.measured_over_model, settings=settings)
        self._ratios = cache(lambda name, model: over_model(seen(name), name, self._models[model]))

    def figure(self, sensor: str, band: str, model: str, years: tuple[int, int]) -> Figure:
        """One band's ratios against time."""
        own, record = load_sensor(sensor), self._ratios(sensor, model)
        fig, ax = plots.figure(f"{own.title} band {band} over the {model} model", record)
        record = record.reindex(band=[band], fill_value={"flag": "no_measurement"})
        shown = 0
        for kind, style in (("unscheduled", "open"), ("scheduled", "points")):
            values = moon.usable(moon.select(record, str(years[0]), str(years[1]), kind=kind))
            plots.bands(ax, values, own, style, label=kind)
            shown += int(values.count())
        if not shown:
            raise InputError(f"No usable observation of band {band} in that period under {model}.")
        ax.set(ylabel="Measured / model")
        return fig

    def widget(self, sensors: Sequence[str]) -> LiveFigure:
        """The figure, with controls for its four arguments."""
        sensor = ipywidgets.Dropdown(options=list(sensors), description="Sensor")
        band = ipywidgets.Dropdown(options=list(load_sensor(sensors[0]).bands), description="Band")

        def offer_bands(change: Any) -> None:
            names, chosen = list(load_sensor(change["new"]).bands), band.value
            band.options = names
            band.value = chosen if chosen in names else names[0]

        sensor.observe(offer_bands, "value")  # before the figure's own observer
        model = ipywidgets.Dropdown(options=list(self._models), description="Model")
        years = ipywidgets.IntRangeSlider(
            value=(2000, 2030), min=2000, max=2030, description="Years", continuous_update=False
        )
        return LiveFigure("ratio", self.figure, sensor=sensor, band=band, model=model, years=years)
