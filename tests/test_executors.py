"""Sweeps and ensembles, serial and in parallel."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from systems import AWKWARD, DIMER, controls, distance, two_level
from threadpoolctl import threadpool_info

import sake_lite as sk

VALUES = {"J_12": [-0.05, 0.0, 0.05], "k_12": [0.01, -0.01]}


@pytest.fixture(params=["threads", "processes", "dask"])
def executor(request):
    if request.param == "threads":
        with ThreadPoolExecutor(2) as pool:
            yield pool
    elif request.param == "processes":
        with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
            yield pool
    else:
        distributed = pytest.importorskip("distributed")
        options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
        with (
            distributed.LocalCluster(n_workers=2, **options) as cluster,
            cluster.get_client() as client,
        ):
            yield client.get_executor()


def test_results_do_not_depend_on_the_executor(executor):
    with pytest.warns(sk.SakeWarning, match="3 of 6 points failed"):
        serial, parallel = (sk.sweep(DIMER, AWKWARD, VALUES, executor=x) for x in (None, executor))
    assert parallel.identical(serial)
    model = two_level().with_disorder("energy", 0.02, samples=7)  # lambdas: it cannot be pickled
    assert sk.simulate(model, AWKWARD, executor=executor).spectrum.identical(
        sk.simulate(model, AWKWARD).spectrum
    )
    first, second = (
        sk.expand(model, AWKWARD, controls(model, "sigma"), 1, executor=x) for x in (None, executor)
    )
    assert first.derivative("sigma").identical(second.derivative("sigma"))
    # This failure happens in the worker: the middle point is an undamped resonance.
    with pytest.warns(sk.SakeWarning, match=r"\{'energy': 2.0\}.*undamped"):
        swept = sk.sweep(
            two_level(collapse_ops=[]),
            sk.Experiment(2.0, 1.0),
            {"energy": [1.9, 2, 2.1]},
            executor=executor,
        )
    assert np.isfinite(swept.absorptive).values.ravel().tolist() == [True, False, True]


def test_a_failed_point_is_named_and_the_rest_are_kept():
    with pytest.warns(sk.SakeWarning, match="'k_12': -0.01.*negative rate"):
        swept = sk.sweep(DIMER, AWKWARD, VALUES)
    assert swept.spectrum.dims == ("J_12", "k_12", "sector", "t2", "omega1", "omega3")
    assert (swept.error != "").values.tolist() == [[False, True]] * 3
    point = {"J_12": 0.05, "k_12": 0.01}
    assert (
        distance(swept.absorptive.sel(point), sk.simulate(DIMER, AWKWARD, point).absorptive) < 1e-15
    )


def test_a_failed_molecule_is_named_and_the_rest_are_averaged():
    with pytest.warns(
        sk.SakeWarning, match=r"2 of 41 molecules failed \(numbers \[0, 1\].*negative rate"
    ):
        found = sk.simulate(two_level().with_disorder("decay", 0.02 / 5.1), AWKWARD).spectrum
    assert distance(found, sk.simulate(two_level(), AWKWARD).spectrum) < 0.05


def test_a_long_sweep_shows_progress(monkeypatch, capsys):
    from tqdm import tqdm

    monkeypatch.setattr(
        "sake_lite.tasks.tqdm", lambda **k: tqdm(**k | {"delay": 0, "mininterval": 0})
    )
    sk.sweep(DIMER, AWKWARD, {"J_12": [0.0, 0.01]})
    assert "2/2" in capsys.readouterr().err
    sk.sweep(DIMER, AWKWARD, {"J_12": [0.0, 0.01]}, progress=False)
    assert not capsys.readouterr().err


def test_the_users_blas_threads_are_restored():
    sk.simulate(DIMER, AWKWARD)
    before = threadpool_info()
    with ThreadPoolExecutor(2) as pool:
        sk.sweep(DIMER, AWKWARD, {"J_12": np.linspace(0, 0.1, 20)}, executor=pool)
    assert threadpool_info() == before
