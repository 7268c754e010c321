"""Save spectra and fits as netCDF, and load them back whole."""

from __future__ import annotations

import dataclasses
import json
import os
import shutil
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from . import memory
from .fit import Fit, Step
from .response import Response

FORMAT_VERSION = 1
_VERSION, _LAYOUT, _PART = "sake_lite_format", "sake_lite_layout", "complex_part"
_FIT_ARRAYS = ("correlation", "data", "weights", "best_fit")


def save(result: xr.DataArray | xr.Dataset | Response | Fit, path: str | os.PathLike[str]) -> None:
    """Write a labelled array, a dataset, a response or a fit to a netCDF file.

    The file appears whole or not at all: if writing fails, what was at `path` stays. A
    response is stored as a dataset of its spectrum, pathways and absorptive spectrum, with its
    parameters as the variable ``params``.
    """
    dataset, layout = _flatten(result)
    layout["complex"] = [name for name, v in dataset.data_vars.items() if v.dtype.kind == "c"]
    dataset = dataset.drop_encoding()
    for name in layout["complex"]:
        array = dataset[name].variable
        parts = np.stack([array.values.real, array.values.imag], axis=-1)
        dataset[name] = ((*array.dims, _PART), parts, array.attrs)
    dataset = dataset.assign_attrs({_VERSION: FORMAT_VERSION, _LAYOUT: json.dumps(layout)})

    target = Path(path).expanduser().resolve()
    if target.is_dir() or not target.parent.is_dir():
        raise ValueError(
            f"path: {target} is a folder, or lies in none. Name a file in a folder that exists."
        )
    with tempfile.TemporaryDirectory(dir=target.parent, prefix=".saving-") as folder:
        draft = Path(folder) / "draft.nc"
        try:
            dataset.to_netcdf(draft, engine="h5netcdf")
        except (TypeError, ValueError) as error:
            raise ValueError(
                f"result cannot be stored as netCDF, so nothing was written: {error} Keep "
                "attributes to numbers and text."
            ) from error
        with draft.open("r+b") as stream:
            os.fsync(stream.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        os.replace(draft, target)


def load(path: str | os.PathLike[str]) -> Any:
    """Read what :func:`save` wrote: a ``DataArray``, a ``Dataset`` or a :class:`Fit`."""
    source = Path(path).expanduser()
    if not source.is_file():
        raise FileNotFoundError(f"path: there is no file {source}. Check the name and the folder.")
    try:
        with xr.open_dataset(
            source, engine="h5netcdf", decode_times=False, decode_timedelta=False
        ) as stored:
            memory.require(stored.nbytes / 8, f"Loading {source.name}")
            dataset = stored.load().drop_encoding()
        version = int(dataset.attrs.pop(_VERSION))
        if version <= FORMAT_VERSION:
            return _rebuild(dataset, json.loads(dataset.attrs.pop(_LAYOUT)))
    except (OSError, KeyError, TypeError, ValueError) as error:
        raise ValueError(
            f"{source} is damaged, or was not written by sake_lite.save ({error}). For measured "
            "data use read_spectra, and for other netCDF files xarray.open_dataset."
        ) from error
    raise ValueError(
        f"{source} has format version {version}, and this sake_lite reads up to "
        f"{FORMAT_VERSION}. Upgrade sake_lite."
    )


def _flatten(result: Any) -> tuple[xr.Dataset, dict[str, Any]]:
    """`result` as a dataset, and the plain values that go with it."""
    if isinstance(result, Response):
        arrays = {"spectrum": result.spectrum, "pathways": result.pathways}
        if {"RP", "NRP"} <= set(result.experiment.sectors):
            arrays["absorptive"] = result.absorptive
        names = np.array(list(result.params), str)
        arrays["params"] = xr.DataArray(list(result.params.values()), [("parameter", names)])
        result = xr.Dataset(arrays, attrs={"eta": result.experiment.eta})
    if isinstance(result, xr.Dataset):
        return result, {"kind": "dataset"}
    if isinstance(result, xr.DataArray):
        name = None if result.name is None else str(result.name)
        return result.to_dataset(name="array"), {"kind": "array", "name": name}
    if isinstance(result, Fit):
        plain = {f.name: getattr(result, f.name) for f in dataclasses.fields(Fit)}
        dataset = xr.Dataset({name: plain.pop(name) for name in _FIT_ARRAYS})
        for name in ("history", "rivals"):
            plain[name] = [dataclasses.asdict(step) for step in plain[name]]
        return dataset, {"kind": "fit", "name": result.data.name, "fit": plain}
    raise TypeError(
        f"result must be a DataArray, a Dataset, a Response or a Fit, not {type(result).__name__}. "
        "The call is save(result, path)."
    )


def _rebuild(dataset: xr.Dataset, layout: dict[str, Any]) -> Any:
    for name in layout["complex"]:
        parts = dataset[name].variable
        values = np.ascontiguousarray(parts.values).view(f"c{2 * parts.dtype.itemsize}")[..., 0]
        dataset[name] = (parts.dims[:-1], values, parts.attrs)
    if layout["kind"] == "dataset":
        return dataset
    if layout["kind"] == "array":
        array = dataset["array"]
        array.name = layout["name"]
        return array
    plain = layout["fit"]
    for name in ("history", "rivals"):
        plain[name] = tuple(Step(**step) for step in plain[name])
    arrays = {name: dataset[name].rename(layout["name"]) for name in _FIT_ARRAYS}
    arrays["correlation"].name = None
    return Fit(**plain | arrays | {"notes": tuple(plain["notes"])})
