"""MATLAB files, NumPy archives and this package's own netCDF files."""

from __future__ import annotations

import itertools
import struct
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from .. import storage, units
from .._checks import Array
from .sheet import AXES, LIMIT_BYTES, BadFile, Sheet, row_axis

_NAMES = {
    "omega1": ("omega1", "w1"),
    "omega3": ("omega3", "w3"),
    "signal": ("absorptive", "R", "signal", "spectrum", "data"),
}


def read_npz(path: Path, rows: str | None) -> list[Sheet]:
    """The spectra in a ``.npz`` archive."""
    with zipfile.ZipFile(path) as archive:
        _check_size(sum(member.file_size for member in archive.infolist()))
        if not any(name.endswith(".npy") for name in archive.namelist()):
            raise BadFile(
                "it is a workbook or a zip file. Export the spectrum as CSV, or unzip it."
            )
    with np.load(path, allow_pickle=False) as arrays:
        try:
            return _sheets(arrays, rows, matlab=False)
        except ValueError as error:
            if "pickle" not in str(error):
                raise
            raise BadFile(
                "it holds pickled Python objects, which are never loaded because they can run "
                "code. Save plain numeric arrays."
            ) from None


def read_mat(path: Path, rows: str | None) -> list[Sheet]:
    """The spectra in a MATLAB file: plain variables, a struct, or an array of structs."""
    import h5py  # these two are slow to import, and most programs read no files
    from scipy.io import loadmat

    if h5py.is_hdf5(path):  # version 7.3, which stores each array transposed
        with h5py.File(path) as file:
            groups = [file, *(item for item in file.values() if isinstance(item, h5py.Group))]
            fields = [{k: v for k, v in g.items() if isinstance(v, h5py.Dataset)} for g in groups]
            _check_size(sum(v.nbytes for group in fields for v in group.values()))
            records = [{k: np.transpose(v[()]) for k, v in group.items()} for group in fields]
    else:
        _check_size(_unpacked_size(path))
        variables = loadmat(path, simplify_cells=True)
        nested = (v if isinstance(v, list) else [v] for v in variables.values())
        records = [variables, *(r for group in nested for r in group if isinstance(r, dict))]
    spectra = [record for record in records if set(_NAMES["omega1"]) & set(record)]
    return [
        sheet for record in spectra or records[-1:] for sheet in _sheets(record, rows, matlab=True)
    ]


def read_netcdf(path: Path, rows: str | None) -> list[Sheet]:
    """The absorptive spectra in a file written by `save`."""
    try:
        stored = storage.load(path)
    except ValueError as error:
        raise BadFile(str(error)) from error
    data = stored.get("absorptive") if isinstance(stored, xr.Dataset) else stored
    if isinstance(data, xr.DataArray) and "t2" in data.coords and "t2" not in data.dims:
        data = data.expand_dims("t2")
    if not isinstance(data, xr.DataArray) or set(data.dims) != {"t2", *AXES}:
        raise BadFile("it holds something other than one absorptive spectrum. Open it with load.")
    axis_units, time_unit = (
        [data[d].attrs.get("units") for d in AXES],
        data["t2"].attrs.get("units"),
    )
    maps = _numbers("the signal", data.transpose("t2", *AXES).values)
    return [
        Sheet([data[d].values for d in AXES], values, float(time), time_unit, axis_units)
        for time, values in zip(data["t2"].values, maps, strict=True)
    ]


def _check_size(unpacked: int) -> None:
    if unpacked > LIMIT_BYTES:
        raise BadFile.too_large(unpacked)


def _unpacked_size(path: Path) -> int:
    """What a version 5 to 7 MATLAB file says that its variables will unpack to."""
    total = 0
    with path.open("rb") as stream:
        order = {b"IM": "<II", b"MI": ">II"}.get(stream.read(128)[126:])
        while order and len(tag := stream.read(8)) == 8:
            (kind, length), start = struct.unpack(order, tag), stream.tell()
            if kind == 15:  # compressed: the true length is in the tag within
                tag = zlib.decompressobj().decompress(stream.read(min(length, 4096)), 8)
            total += struct.unpack(order, tag)[1]
            stream.seek(start + length)
    return total


def _numbers(name: str, value: Any) -> Array:
    array = np.asarray(value)
    if array.dtype.kind not in "iuf":
        kind = "complex" if array.dtype.kind == "c" else "not numeric"
        raise BadFile(f"{name} is {kind}. Save real numbers: the absorptive spectrum and its axes.")
    return array.astype(float)


def _sheets(record: Mapping[str, Any], rows: str | None, matlab: bool) -> list[Sheet]:
    """The spectra in a set of named arrays."""
    arrays = []
    for role, names in _NAMES.items():
        present = [name for name in names if name in record]
        if len(present) != 1:
            others = ", ".join(name for name in record if not name.startswith("__")) or "nothing"
            raise BadFile(
                f"it needs exactly one array for the {role}, named {' or '.join(names)}, but it "
                f"holds {others}. Rename the arrays."
            )
        arrays.append(_numbers(present[0], record[present[0]]))
    *axes, signal = arrays
    if any(axis.size not in (*axis.shape, 1) or not axis.size for axis in axes):
        raise BadFile("an axis is empty, or is a mesh. Save each axis as a vector.")
    axes = [axis.ravel() for axis in axes]
    times: list[Any] = _numbers("t2", record["t2"]).ravel().tolist() if "t2" in record else []
    if not np.isfinite(times).all():
        raise BadFile("its t2 is not a finite number. Mend it, or remove it and pass t2.")
    count = len(times) or max(1, signal.size // (axes[0].size * axes[1].size))
    maps = _oriented(signal, count, axes[0].size, axes[1].size, rows)

    def unit(key: str, known: Any) -> str | None:
        try:
            return (
                units.canonical(key, str(np.squeeze(record[key])), known) if key in record else None
            )
        except ValueError as error:
            raise BadFile(str(error)) from None

    axis_unit, time_unit = (
        unit("axis_unit", [*units.ENERGIES, "nm"]),
        unit("time_unit", units.TIMES),
    )
    customary = matlab and "w1" in record and "R" in record  # the 2D IR layout: cm⁻¹ and fs
    return [
        Sheet(
            list(axes),
            values,
            time,
            time_unit or ("fs" if customary else None),
            [axis_unit] * 2,
            "cm-1" if customary else None,
        )
        for time, values in zip(times or [None] * count, maps, strict=True)
    ]


def _oriented(signal: Array, times: int, n1: int, n3: int, rows: str | None) -> Array:
    """`signal` as (t2, omega1, omega3). Its shape decides wherever it can."""
    sizes = {"t2": times, "omega1": n1, "omega3": n3}
    long = [name for name, size in sizes.items() if size > 1]
    squeezed = signal.squeeze()
    fits = [p for p in itertools.permutations(long) if tuple(sizes[n] for n in p) == squeezed.shape]
    if not fits:
        raise BadFile(
            f"its signal has shape {signal.shape}, which its axes {sizes} do not fit. Mend one."
        )
    if min(n1, n3) > 1:
        firsts = [next(name for name in layout if name != "t2") for layout in fits]
        first = row_axis(firsts[0] if len(set(firsts)) == 1 else None, rows, "along its rows")
        fits = [layout for layout, name in zip(fits, firsts, strict=True) if name == first]
    if len(fits) > 1:
        raise BadFile(
            "its t2 axis is as long as a frequency axis, so either could be which. Save one "
            "waiting time in each file."
        )
    return squeezed.transpose([fits[0].index(name) for name in long]).reshape(times, n1, n3)
