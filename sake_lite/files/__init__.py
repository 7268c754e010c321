"""Read measured absorptive spectra, in whichever form they were saved."""

from __future__ import annotations

import glob
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from .. import _checks, memory, units
from .._checks import Array
from .binary import read_mat, read_netcdf, read_npz
from .sheet import AXES, LIMIT_BYTES, BadFile, Sheet
from .text import read_text

PathLike = str | os.PathLike[str]


def read_spectra(
    paths: PathLike | Iterable[PathLike],
    rows: str | None = None,
    t2: Any = None,
    *,
    axis_unit: str | tuple[str, str] | None = None,
    energy_unit: str | None = None,
    time_unit: str | None = None,
    decimal: str | None = None,
) -> xr.DataArray:
    """Read absorptive spectra into one array with the axes (t2, omega1, omega3), all ascending.

    It opens MATLAB files, ``.npz`` archives, three-column text, text matrices with an axis row
    and column, and spectra written by :func:`save`. A file may hold up to 100 MB, packed or
    unpacked. Nothing is ever unpickled. Give the other arguments only where a file does not say;
    one that contradicts the file is an error.

    Parameters
    ----------
    paths
        One file, several in any order, or a pattern such as ``"scans/*.mat"``.
    rows
        ``"omega1"`` or ``"omega3"``: the axis that changes from one row of a matrix to the next,
        or that fills the first of three columns.
    t2
        The waiting times in `time_unit`, one for each spectrum, in the order of `paths`.
    axis_unit
        The unit of the file's axes, ``"cm-1"``, ``"eV"``, ``"meV"`` or ``"nm"``; or a pair, for
        omega1 and omega3. The signal is not rescaled when an axis is converted.
    energy_unit
        The unit wanted for the axes. By default the file's own, and cm⁻¹ in place of nm.
    time_unit
        ``"fs"`` or ``"ps"``: the unit of `t2` and of the result. By default fs where the file
        states a unit.
    decimal
        ``"."`` or ``","``, for text in which 1,234 could mean either thing.
    """
    if rows is not None:
        _checks.choice("rows", rows, AXES)
    if decimal is not None:
        _checks.choice("decimal", decimal, (".", ","))
    if time_unit is not None:
        units.canonical("time_unit", time_unit, units.TIMES)
    if energy_unit is not None:
        energy_unit = units.canonical("energy_unit", energy_unit, units.ENERGIES)
    stated = _axis_units(axis_unit)

    sheets: list[tuple[Path, Sheet]] = []
    for path in _expand(paths):
        try:
            for sheet in _read(path, rows, decimal):
                energy_unit = sheet.convert(stated, energy_unit)
                sheets.append((path, sheet))
        except BadFile as error:
            raise ValueError(f"{path}: {error}") from error.__cause__
        memory.require(sum(sheet.values.size for _, sheet in sheets), "These files")

    times, time_unit = _waiting_times(sheets, t2, time_unit)
    first_path, first = sheets[0]
    for path, sheet in sheets:
        for name, ours, theirs in zip(AXES, first.axes, sheet.axes, strict=True):
            if ours.shape != theirs.shape or not np.allclose(ours, theirs, rtol=1e-7, atol=0):
                raise ValueError(
                    f"{path} has another {name} axis than {first_path}. Read them apart, and "
                    "bring them to one grid with DataArray.interp."
                )
    order = np.argsort(times)
    coords = [("t2", times[order], {"units": time_unit} if time_unit else {})]
    for name, axis in zip(AXES, first.axes, strict=True):
        coords.append((name, axis, {"units": energy_unit} if energy_unit else {}))
    return xr.DataArray(np.array([sheets[i][1].values for i in order]), coords, name="absorptive")


def _axis_units(axis_unit: Any) -> list[str | None]:
    if axis_unit is None:
        return [None, None]
    pair = (
        axis_unit
        if isinstance(axis_unit, tuple | list) and len(axis_unit) == 2
        else [axis_unit] * 2
    )
    return [units.canonical("axis_unit", unit, [*units.ENERGIES, "nm"]) for unit in pair]


def _expand(paths: Any) -> list[Path]:
    found = []
    for entry in paths if np.iterable(paths) and not isinstance(paths, str) else [paths]:
        if not isinstance(entry, str | os.PathLike):
            raise TypeError(f"paths must hold file names, but got {entry!r:.60}.")
        path = Path(entry).expanduser()
        matches = [path] if path.exists() else [Path(name) for name in sorted(glob.glob(str(path)))]
        if not matches or not all(match.is_file() for match in matches):
            raise FileNotFoundError(
                f"paths: {path} is not a file. Name a file, or a pattern such as 'folder/*.mat'."
            )
        found += matches
    if not found:
        raise ValueError("paths is empty. Name at least one file.")
    return found


def _read(path: Path, rows: str | None, decimal: str | None) -> list[Sheet]:
    """The spectra in one file, whose kind is told from its first bytes and not its name."""
    if path.stat().st_size > LIMIT_BYTES:
        raise BadFile.too_large(path.stat().st_size)
    with path.open("rb") as stream:
        start = stream.read(128)
    readers = {b"PK\x03\x04": read_npz, b"\x89HDF": read_netcdf}
    is_mat = start.startswith(b"MATLAB") and start[126:128] in (b"IM", b"MI")
    reader = read_mat if is_mat else readers.get(start[:4])
    if reader is None and path.suffix.lower() == ".mat" and b"\0" in start:
        reader = read_mat  # the oldest MATLAB format has no signature
    if reader is None:
        return [read_text(path.read_bytes(), rows, decimal)]
    try:
        return reader(path, rows)
    except (BadFile, MemoryError):
        raise
    except Exception as error:  # each library has its own errors for a damaged file
        raise BadFile(f"it is damaged or cut short ({error}). Save or copy it again.") from error


def _waiting_times(
    sheets: list[tuple[Path, Sheet]], t2: Any, time_unit: str | None
) -> tuple[Array, str | None]:
    given = None if t2 is None else np.atleast_1d(_checks.real_array("t2", t2))
    if given is not None and given.shape != (len(sheets),):
        raise ValueError(
            f"t2 has {given.size} value(s) for {len(sheets)} spectra. Give one for each, in order."
        )
    own_units = {sheet.time_unit for _, sheet in sheets if sheet.t2 is not None}
    if time_unit is None and None in own_units and len(own_units) > 1:
        raise ValueError("Only some files state the unit of t2. Pass time_unit for the others.")
    natural = next((unit for unit in own_units if unit and unit not in units.TIMES), None)
    if natural and (time_unit or len(own_units) > 1):
        raise ValueError(f"A file has t2 in {natural}. Read it alone, without time_unit.")
    time_unit = natural or time_unit or ("fs" if any(own_units) else None)
    seen: dict[float, Path] = {}
    for i, (path, sheet) in enumerate(sheets):
        time = sheet.t2
        if time is not None and sheet.time_unit and time_unit and not natural:
            time = float(f"{units.convert(time, sheet.time_unit, time_unit):.15g}")
        if given is not None:
            if time is not None and not np.isclose(time, given[i], rtol=1e-6, atol=0):
                raise ValueError(
                    f"{path} says that t2 is {time:g} {time_unit or ''}, but t2={given[i]:g} was "
                    "passed. Leave t2 out, or check time_unit."
                )
            time = float(given[i])
        if time is None:
            raise ValueError(f"{path} does not state its waiting time. Pass t2.")
        if time in seen:
            raise ValueError(
                f"{seen[time]} and {path} both have t2 = {time:g}. Read repeated scans apart, "
                "then average them."
            )
        seen[time] = path
    return np.array(list(seen)), time_unit
