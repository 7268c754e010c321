"""Plot helpers return axes that show what they were given."""

import dataclasses

import matplotlib.pyplot as plt
import numpy as np
import peers
import pytest
from systems import AWKWARD, DIMER, controls

import sake_lite as sk

EXPERIMENT = dataclasses.replace(AWKWARD, energy_unit="cm-1", time_unit="fs")
RESPONSE = sk.simulate(DIMER, EXPERIMENT, {"J_12": 0.03})


@pytest.fixture(autouse=True)
def offscreen():
    plt.switch_backend("agg")
    yield
    plt.close("all")


def test_a_spectrum_is_centred_on_zero_and_labelled():
    ax = sk.plots.spectrum(RESPONSE.spectrum, sector="NRP", t2=4)
    mesh = ax.collections[0]
    assert np.array_equal(mesh.get_array(), RESPONSE.spectrum[1, 2].real.T)
    assert mesh.norm.vmin == -mesh.norm.vmax
    assert "cm⁻¹" in ax.get_xlabel() and ax.get_title() == "NRP, t₂ = 4 fs"
    with pytest.raises(ValueError, match=r"no t2=5.*\[35.0, 0.0, 4.0\]"):
        sk.plots.spectrum(RESPONSE.absorptive, t2=5)


def test_a_users_text_is_not_read_as_maths():
    data = RESPONSE.absorptive.copy()
    data.omega1.attrs["units"] = r"$\nonsense$"
    ax = sk.plots.spectrum(data, title=r"$\broken{$")
    ax.figure.canvas.draw()
    assert ax.get_title() == r"$\broken{$"


def test_pathways_are_named_from_their_states():
    ax = sk.plots.transport(sk.exact_transport(RESPONSE, RESPONSE))
    names = ["RP GSB", "RP SE", "RP ESA", "NRP SE", "NRP ESA", "NRP GSB"]
    assert [label.get_text() for label in ax.get_xticklabels()] == names
    assert [sk.plots.diagram(label).get_title().split("\n")[0] for label in peers.SIX] == names


def test_a_fit_draws_three_panels():
    fit = sk.recover(
        DIMER, EXPERIMENT, controls(DIMER, J_12=0.025), RESPONSE.absorptive, restarts=0
    )
    assert [ax.get_title() for ax in fit.plot(t2=0)] == ["data", "fit", "residual"]
