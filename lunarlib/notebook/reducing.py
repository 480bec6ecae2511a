"""Reduce events on threads or on a Dask cluster, and keep each file's result for the next run."""

import hashlib
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from lunarlib import diffuser, qc
from lunarlib.diffuser import pixels
from lunarlib.diffuser.noise import evenly_spaced
from lunarlib.errors import as_input_error
from lunarlib.io.formats.lazy import Piece, is_large, pieces_of
from lunarlib.io.storage.cache import ArrayCache, key_of, library_hash
from lunarlib.sensors import Sensor
from lunarlib.settings import DEFAULT, Settings
from lunarlib.support.processes import worker_count
from lunarlib.support.progress import bar_options, progress
from lunarlib.support.threads import mapped

Reduction = Callable[..., xr.Dataset]
Entry = dict[str, np.ndarray]
_LOCAL = ("", "threads", "synchronous")


def _client(address: str) -> Any:
    from distributed import Client

    with as_input_error(f"no Dask scheduler answers at {address!r}", OSError, ValueError):
        return Client(address, timeout=15)


def compute(result: xr.Dataset, scheduler: str = "") -> xr.Dataset:
    """Carry out a lazy reduction on ``threads``, or on the Dask scheduler at an address."""
    if not result.chunks:
        return result
    if scheduler in _LOCAL:
        from tqdm import tqdm
        from tqdm.dask import TqdmCallback

        with TqdmCallback(tqdm_class=tqdm, **bar_options("Reducing")):
            return result.compute(scheduler=scheduler or "threads")
    with _client(scheduler):
        return result.compute()


@contextmanager
def _executor(scheduler: str, jobs: int) -> Iterator[Executor]:
    if scheduler not in _LOCAL:
        with _client(scheduler) as client:
            yield client.get_executor(pure=False)
        return
    threads = ThreadPoolExecutor(1 if scheduler == "synchronous" else worker_count(jobs))
    try:
        yield threads
    finally:
        threads.shutdown(cancel_futures=True)


def _given(reduction: Reduction, tables: xr.Dataset, sensor: Sensor, settings: Settings) -> bytes:
    """A hash of all that a reduction is given besides the events."""
    stated = reduction.__name__, sensor.name, dict(sensor.bands), sensor.calibrator
    digest = hashlib.sha256(repr((stated, settings.diffuser)).encode())
    for name, table in sorted(tables.variables.items()):
        digest.update(repr((name, table.dims, table.dtype, table.values.tolist())).encode())
    return digest.digest()


def _entry(result: xr.Dataset, dims: dict[str, tuple]) -> Entry:
    """``factor`` without its empty columns, and of any other variable each distinct event once."""
    entry: Entry = {}
    for name, order in dims.items():
        values = result[name].transpose(*order).values.reshape(result.sizes["time"], -1)
        if name == "factor":
            live = ~np.isnan(values).all(axis=0)
            entry |= {name: values.compress(live, axis=1), f"{name}.live": live}
        else:
            index = pd.factorize(np.array([row.tobytes() for row in values], object))[0]
            entry |= {name: values[np.unique(index, return_index=True)[1]], f"{name}.index": index}
    return entry


def _reduce_piece(
    piece: Piece, apply: Callable[[xr.Dataset], xr.Dataset], dims: dict[str, tuple]
) -> tuple[Entry, str]:
    """One piece's result, and the library that made it."""
    events = piece.load()
    piece.source.check(or_a_copy=True)
    return _entry(apply(events), dims), library_hash()


def _packed_factor(
    entries: list[Entry], places: list[np.ndarray], like: xr.DataArray, time: xr.DataArray
) -> xr.DataArray:
    """The entries' ``factor`` by ``pixel``. With its padding, it might not fit in memory."""
    live = np.any([entry["factor.live"] for entry in entries], axis=0)
    dtype = np.result_type(*{entry["factor"].dtype for entry in entries})
    rows = np.empty((live.sum(), len(time)), dtype)

    def put(number: int) -> None:
        entry, place = entries[number], places[number]
        own = np.full((len(place), len(rows)), np.nan, dtype)
        own[:, entry["factor.live"][live]] = entry.pop("factor")
        rows[:, place] = own.T

    mapped(put, range(len(entries)), len(time))
    marked = like.copy(data=np.where(live, 1, np.nan).reshape(like.shape))
    return pixels.at_times(pixels.packed(marked), rows, time).assign_attrs(like.attrs)


def _joined(
    entries: list[Entry], pieces: list[Piece], events: xr.Dataset, first: xr.Dataset
) -> xr.Dataset:
    """The entries as one dataset at the times of `events`, laid out as `first` is."""
    places = [events.indexes["time"].get_indexer(piece.rest.indexes["time"]) for piece in pieces]
    timed = {name: events[name].variable for name, c in first.coords.items() if "time" in c.dims}
    result = xr.Dataset(coords={**first.coords.variables, **timed}, attrs=events.attrs)
    for name, like in first.data_vars.items():
        if name == "factor":
            when = xr.DataArray(np.zeros(events.sizes["time"]), result["time"].coords, "time")
            result[name] = _packed_factor(entries, places, like, when)
            continue
        dtype = np.result_type(*{entry[str(name)].dtype for entry in entries})
        flat = np.empty((events.sizes["time"], like.size), dtype)
        for rows, entry in zip(places, entries, strict=True):
            flat[rows] = entry[str(name)][entry[f"{name}.index"]]
        result[name] = like.dims, flat.reshape(len(flat), *like.shape[1:]), like.attrs
    return result.compute()


def reduce(
    reduction: Reduction,
    events: xr.Dataset,
    tables: xr.Dataset,
    sensor: Sensor,
    scheduler: str = "",
    settings: Settings = DEFAULT,
) -> xr.Dataset:
    """Apply `diffuser.sd_factor` or `diffuser.sdsm_ratio`, and `compute` the result.

    ``factor`` comes by ``time`` and ``pixel``, in a fraction of the memory. A pixel is one band,
    detector, sub-frame, side and gain that has any value; ``pixel_band`` and the like label it.
    The functions that take ``factor``, or the `m1_events` made from it, take either form.

    If `events` is just what `io.open_events` returned with `keep`, each file's result is kept in
    the cache. It is used again for as long as the file's bytes, the tables, the sensor's bands and
    calibrator, the diffuser's `settings` and the library stay the same.
    """
    if reduction not in (diffuser.sd_factor, diffuser.sdsm_ratio):
        return compute(reduction(events, tables, sensor), scheduler)
    apply = partial(reduction, tables=tables, sensor=sensor, settings=settings)
    if not (pieces := pieces_of(events)):
        result = compute(apply(events), scheduler)
        return result.assign(factor=pixels.packed(result.factor)) if "factor" in result else result
    for piece in pieces:
        piece.source.check()
    library, cache = library_hash(), ArrayCache()
    first = apply(pieces[0].load().isel(time=[0])).transpose("time", ...)
    dims = {str(name): variable.dims for name, variable in first.data_vars.items()}
    given = _given(reduction, tables, sensor, settings)
    keys = [key_of(given, library, dims, piece.source.digest, piece.rows) for piece in pieces]
    entries = mapped(lambda key: cache.get(key) or {}, keys, events.sizes["time"])
    missing, foreign = [index for index, entry in enumerate(entries) if not entry], False
    try:
        with _executor(scheduler, len(missing)) as executor:
            jobs = {
                i: executor.submit(partial(_reduce_piece, pieces[i], apply, dims)) for i in missing
            }
            for index in progress(missing, "Reducing"):
                entries[index], made_by = jobs.pop(index).result()
                if library and made_by == library:
                    cache.put(keys[index], entries[index])
                else:
                    foreign = True
    finally:
        cache.trim()
    if foreign:
        qc.warn(
            "library_changed",
            "lunarlib has changed since it was loaded, or a worker has other versions of it or of "
            "its dependencies, so the reduced events are not kept; restart them with one version",
        )
    return _joined(entries, pieces, events, first)


def sample(events: xr.Dataset, at_least: int) -> xr.Dataset:
    """Evenly spaced events, in memory: at least that many, and under twice that.

    One event of a compressed file costs as much to read as hundreds, so these are kept in the cache
    as `reduce`'s results are.
    """
    chosen, library, cache = evenly_spaced(events, at_least), library_hash(), ArrayCache()
    times = chosen.indexes["time"]
    pieces = [piece for piece in pieces_of(events) if piece.rest.indexes["time"].isin(times).any()]
    if not pieces or not library:
        return chosen.compute()
    counts = {
        str(name): own.transpose("time", ...)
        for name, own in chosen.data_vars.variables.items()
        if is_large(own)
    }
    form = [(name, own.dims, own.shape[1:], own.dtype) for name, own in counts.items()]
    rows = {}
    for piece in pieces:
        for when in times.intersection(piece.rest.indexes["time"]):
            place, key = times.get_loc(when), key_of(library, form, piece.source.digest, when)
            if not (entry := cache.get(key)):
                entry = {name: own[place].values for name, own in counts.items()}
                piece.source.check()
                cache.put(key, entry)
            rows[place] = entry
    cache.trim()
    read = {
        name: own.copy(data=np.stack([rows[place][name] for place in range(len(times))]))
        for name, own in counts.items()
    }
    return chosen.assign(read).compute()
