"""Reading measured spectra as people save them, and storing results."""

import dataclasses
import pickle
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
import xarray as xr
from systems import BENCHMARK, BOX, DIMER, controls

import sake_lite as sk

W1, W3 = np.array([2200.0, 2210.5, 2225.25, 2240.0]), np.array([2190.5, 2201.0, 2230.75])
MAP = np.arange(12).reshape(4, 3) * 0.25 - 1.5
EXPECTED = xr.DataArray(MAP[None], [("t2", [200.0]), ("omega1", W1), ("omega3", W3)])


def matrix(separator=",", corner="", w1=W1, w3=W3, values=MAP):
    """Rows along omega3."""
    rows = [[corner, *w1], *([y, *column] for y, column in zip(w3, values.T, strict=True))]
    return "".join(separator.join(map(str, row)) + "\n" for row in rows)


def columns(separator=",", header=""):
    points = ((y, x, MAP[i, j]) for i, x in enumerate(W1) for j, y in enumerate(W3))
    return header + "".join(separator.join(map(str, point)) + "\n" for point in points)


@pytest.fixture
def read(tmp_path):
    def write_and_read(content, **options):
        path = tmp_path / "spectrum.txt"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return sk.read_spectra(path, **{"rows": "omega3", "t2": 200} | options)

    return write_and_read


@pytest.mark.parametrize("layout", [matrix, columns])
@pytest.mark.parametrize("separator", [",", ", ", "\t", ";", " ", "   "])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_separators_encodings_titles_and_decimal_commas(read, layout, separator, encoding):
    text = layout(separator)
    for body in [text] + [text.replace(".", ",")] * ("," not in separator):
        for title in ("", "Échantillon 3, 25 °C\n\n# scan 12 of 68\n32 42\n"):
            content = (title + body + "\n\n").replace("\n", "\r\n").encode(encoding)
            assert read(content).equals(EXPECTED)


@pytest.mark.parametrize("separator", [",", "\t", " "])
@pytest.mark.parametrize("corner", ["", "0", "0.0", "NaN", "freq", "w3\\w1", "probe / pump"])
def test_corner_cells(read, separator, corner):
    assert read(matrix(separator, corner)).equals(EXPECTED)


@pytest.mark.parametrize(
    "text",
    [
        matrix(w1=W1[::-1], w3=W3[::-1], values=MAP[::-1, ::-1]),
        matrix().replace("\n", ",,\n") + ",,,,,,\n",
        "".join(f",,{line}\n" for line in matrix().splitlines()),
        matrix().replace("-", "−"),
        matrix(";").replace("2210.5", "2,210.5"),
        '"' + matrix('","').replace(".", ",").replace("\n", '"\n"')[:-1],
        "# " + matrix(" ", "0"),
        "# scans 1 2 3 4\n" + matrix(" "),
        columns(" ", "Pump polarisation parallel\n"),
        "sep=;\n" + matrix(";").replace("0.25", "2.5D-01"),
        "".join(reversed(columns().splitlines(keepends=True))),
        "signal,pump,probe\n"
        + "".join(",".join(line.split(",")[::-1]) + "\n" for line in columns().split()),
        columns(" ").replace("\n2190.5", "\n\n2190.5"),
    ],
)
def test_other_habits(read, text):
    assert read(text).equals(EXPECTED)


def test_what_the_file_says_is_used(read):
    title = "# t2 = 0.2 ps\n"
    for text in (matrix(corner="w3\\w1 (cm-1)"), columns(" ", "probe (cm-1) pump (cm-1) signal\n")):
        found = read(title + text, rows=None, t2=None)
        assert found.equals(EXPECTED) and (found.t2.units, found.omega1.units) == ("fs", "cm-1")


@pytest.mark.parametrize(
    "title",
    [
        "t2 = 200fsec",
        "T2: 0.2 (ps)",
        "t2 [ps] 0,2",
        "t2 = 0.2 picoseconds",
        "t2,200,fs",
        "t2=200,a",
    ],
)
def test_the_waiting_time_in_a_title(read, title):
    assert read(f"# {title}\n{matrix()}", t2=None, time_unit="fs").equals(EXPECTED)


def test_rows_along_omega1(read):
    assert read(matrix(w1=W3, w3=W1, values=MAP.T), rows="omega1").equals(EXPECTED)


def test_axes_in_nm(read):
    for corner, unit in (("nm", None), ("", "nm")):
        xr.testing.assert_allclose(
            read(matrix(",", corner, 1e7 / W1, 1e7 / W3), axis_unit=unit), EXPECTED
        )
    xr.testing.assert_allclose(read(matrix(w3=1e7 / W3), axis_unit=("cm-1", "nm")), EXPECTED)


@pytest.mark.parametrize("hole", ["", "NaN", "#N/A"])
def test_holes(read, hole):
    for text in (matrix(), columns()):
        assert read(text.replace(",1.25", f",{hole}")).equals(EXPECTED.where(EXPECTED != 1.25))


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (matrix(), {"rows": None}, "does not say which axis.*rows="),
        (columns(), {"rows": None}, "does not say which axis"),
        (matrix(corner="w1\\w3"), {}, "Leave rows out"),
        (matrix(), {"t2": None}, "Pass t2"),
        ("t2 = 100 fs\n" + matrix(), {}, "says that t2 is 100"),
        (matrix().replace("0.25", "O.25"), {}, "line 3 has 'O.25'"),
        (matrix().replace("2210.5", "22l0.5"), {}, "line 1 has '22l0.5'"),
        (matrix(corner="x", w1=["NaN", *W1[1:3]], values=MAP[:3]), {}, "line 1 has 'NaN'"),
        (columns().replace("2190.5", "REF", 1), {}, "line 1 has 'REF"),
        (matrix().replace(",0.25", ""), {}, "line 3 has 4 entries where 5"),
        (matrix().replace("0.25", "inf"), {}, "line 3 has 'inf'"),
        (matrix(";").replace("0.25", "0,25"), {}, "line 3 has '0,25'.*one decimal mark"),
        ("0;2,100;2,200;2,300\n2,100;1;2;3\n2,200;4;5;6", {}, "line 1.*decimal="),
        (matrix() + matrix(corner="0"), {}, "line 5.*one spectrum in each file"),
        (matrix().split("\n", 1)[1], {}, "line 1 should be the axis row"),
        (columns() + columns(), {}, "line 13 repeats"),
        (columns().rsplit("\n", 2)[0], {}, "do not fill"),
        ("pumped at 800 nm\n" + matrix(), {}, "line 1 mentions nm.*axis_unit"),
        ("t2 = 1 000 fs\n" + matrix(), {"t2": None}, "Pass t2"),
        ("t2 = 2 nanoseconds\n" + matrix(), {"t2": None}, "Pass t2"),
        ("# scans 1 2 3 4\n" + matrix(" ", "0"), {}, "line 1 and line 2 could each"),
        (columns(" ", "Pump polarisation parallel\n"), {"rows": None}, "does not say which axis"),
        ("", {}, "empty"),
        ("a,b,c\n", {}, "no table of numbers"),
        (pickle.dumps(MAP), {}, "not text"),
        (b"PK\x03\x04 cut short", {}, "damaged"),
    ],
)
def test_an_ambiguous_or_broken_file(read, content, options, message):
    with pytest.raises(ValueError, match=f"spectrum.txt.*{message}"):
        read(content, **options)


def test_matlab_files_in_any_order(tmp_path):
    for name, t2 in (("a", 1000), ("b", 200)):
        struct = {"w1": W1, "w3": W3, "t2": t2, "R": MAP.T * t2 / 200, "notes": {"by": "x"}}
        scipy.io.savemat(tmp_path / f"{name}.mat", {"data": struct}, do_compression=name == "a")
    found = sk.read_spectra(tmp_path / "*.mat")
    assert found[:1].equals(EXPECTED) and np.array_equal(found.sel(t2=1000), 5 * MAP)
    assert sk.Experiment.from_data(found).time_unit == "fs"
    assert sk.read_spectra(tmp_path / "b.mat", time_unit="ps").t2.item() == 0.2
    with pytest.raises(ValueError, match="both have t2 = 200"):
        sk.read_spectra([tmp_path / "b.mat"] * 2)
    (tmp_path / "b.mat").write_bytes((tmp_path / "b.mat").read_bytes()[:300])
    with pytest.raises(ValueError, match="b.mat: it is damaged"):
        sk.read_spectra(tmp_path / "*.mat")


def test_matlab_version_7_3(tmp_path):
    with h5py.File(tmp_path / "new.mat", "w", userblock_size=512) as file:
        file.update(
            {"data/w1": W1[:, None], "data/w3": W3[:, None], "data/R": MAP, "data/t2": [[200]]}
        )
    with (tmp_path / "new.mat").open("r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    assert sk.read_spectra(tmp_path / "new.mat").equals(EXPECTED)


def test_npz_archives(tmp_path):
    path = tmp_path / "a.npz"
    np.savez(path, omega1=W1, omega3=W3, t2=[500, 200], absorptive=np.dstack([2 * MAP.T, MAP.T]))
    assert sk.read_spectra(path)[:1].equals(EXPECTED)
    np.savez(path, w1=W1[:3], w3=W3, t2=200, R=MAP[:3].T)
    with pytest.raises(ValueError, match="does not say which axis"):
        sk.read_spectra(path)
    assert sk.read_spectra(path, rows="omega3").equals(EXPECTED[:, :3])
    np.savez(path, w1=W1, w3=W3, t2=200, R=np.array([{}], object))
    with pytest.raises(ValueError, match="pickled"):
        sk.read_spectra(path)


def test_the_size_limit(tmp_path):
    with (tmp_path / "big.txt").open("wb") as stream:
        stream.truncate(100_000_001)
    zeros = {"w1": W1, "w3": W3, "R": np.zeros(13_000_000)}
    np.savez_compressed(tmp_path / "big.npz", **zeros)
    scipy.io.savemat(tmp_path / "big.mat", zeros, do_compression=True)
    for name in ("big.txt", "big.npz", "big.mat"):
        with pytest.raises(ValueError, match="limit is 100 MB"):
            sk.read_spectra(tmp_path / name)


EXPERIMENT = dataclasses.replace(
    BENCHMARK, energy_unit="eV", time_unit="fs", polarization=["xxxx", "xxyy"]
)
RESPONSE = sk.simulate(DIMER, EXPERIMENT, {"J_12": 0.02, "k_12": 0.01})


def test_arrays_load_back_whole(tmp_path):
    swept = sk.sweep(DIMER, EXPERIMENT, {"J_12": [0, 0.1]})
    matrix = sk.exact_transport(RESPONSE, RESPONSE)
    for result in (
        RESPONSE.spectrum,
        RESPONSE.states,
        RESPONSE.spectrum[0, 1, 0],
        EXPECTED,
        swept,
        matrix,
    ):
        sk.save(result, tmp_path / "a.nc")
        assert sk.load(tmp_path / "a.nc").identical(result)
    sk.save(RESPONSE, tmp_path / "a.nc")
    stored = sk.load(tmp_path / "a.nc")
    assert (
        stored.pathways.identical(RESPONSE.pathways) and stored.params.sel(parameter="J_12") == 0.02
    )
    sk.save(EXPECTED, tmp_path / "a.nc")
    assert sk.read_spectra(tmp_path / "a.nc").equals(EXPECTED)
    assert xr.load_dataset(tmp_path / "a.nc").attrs["sake_lite_format"] == 1


def test_a_fit_loads_back_whole(tmp_path):
    data = RESPONSE.spectrum.where(RESPONSE.spectrum.omega1 < 2.2)
    fit = sk.recover(
        DIMER, EXPERIMENT, controls(DIMER, "J_12", "k_12", "kT"), data, BOX, phase=True, restarts=0
    )
    fit = dataclasses.replace(
        fit, rivals=fit.history[:1], notes=("χ²",), stderr=fit.stderr | {"kT": np.inf}
    )
    sk.save(fit, tmp_path / "fit.nc")
    loaded = sk.load(tmp_path / "fit.nc")
    for field in dataclasses.fields(fit):
        before, after = getattr(fit, field.name), getattr(loaded, field.name)
        assert after.identical(before) if isinstance(before, xr.DataArray) else after == before


def test_files_of_format_1_stay_readable():
    """These two files are never regenerated: they stand for what users have stored."""
    folder = Path(__file__).parent / "stored"
    assert sk.load(folder / "spectrum-format-1.nc").equals(EXPECTED * (1 + 2j))
    fit = sk.load(folder / "fit-format-1.nc")
    assert fit.params == pytest.approx({"J_12": 0.02}) and fit.history[0].params == {"J_12": 0}
    assert fit.best_fit.omega1.units == "eV" and "Converged" in repr(fit)


def test_a_failed_save_keeps_the_old_file(tmp_path):
    sk.save(EXPECTED, tmp_path / "a.nc")
    with pytest.raises(ValueError, match="nothing was written"):
        sk.save(EXPECTED.assign_attrs(bad={"a": 1}), tmp_path / "a.nc")
    assert sk.load(tmp_path / "a.nc").equals(EXPECTED)
    assert [path.name for path in tmp_path.iterdir()] == ["a.nc"]


def test_foreign_and_future_files(tmp_path):
    for attrs, message in (({}, "not written by"), ({"sake_lite_format": 2}, "Upgrade")):
        xr.Dataset({"a": EXPECTED}, attrs=attrs).to_netcdf(tmp_path / "a.nc", engine="h5netcdf")
        with pytest.raises(ValueError, match=message):
            sk.load(tmp_path / "a.nc")


def test_a_waiting_time_without_a_unit_is_not_taken_for_inverse_energy(tmp_path):
    (tmp_path / "a.csv").write_text(",1,2,3\n4,1,1,1\n5,1,2,1\n")
    data = sk.read_spectra(tmp_path / "a.csv", rows="omega3", t2=200, axis_unit="cm-1")
    with pytest.raises(ValueError, match="Pass time_unit"):
        sk.Experiment.from_data(data)
    for unit in ("fs", None):
        assert sk.Experiment.from_data(data, time_unit=unit).time_unit == unit
