"""Small models and helpers that several test modules share."""

import jax.numpy as jnp
import numpy as np

import sake_lite as sk

DIMER = sk.models.dimer()
AXIS = np.linspace(1.7, 2.3, 20)
BENCHMARK = sk.Experiment(AXIS, AXIS, t2=1.0, eta=3e-3)
BOX = {"J_12": (-0.15, 0.15), "k_12": (0.0, 0.03)}
#: Unequal, uneven and descending axes, with the waiting times out of order.
AWKWARD = sk.Experiment([2.3, 2.1, 2.05, 1.9], [1.8, 1.93, 2.2], t2=[35.0, 0.0, 4.0], eta=0.02)


def distance(found, expected):
    """The relative error, in the Frobenius norm."""
    found, expected = np.asarray(found), np.asarray(expected)
    assert found.shape == expected.shape
    return np.linalg.norm(found - expected) / np.linalg.norm(expected)


def controls(model, *names, scale=1.0, **start):
    params = model.params | start
    return sk.ParameterMap(params, [sk.ControlSpec(n, params[n], scale) for n in names or start])


def unit(d, i, j):
    matrix = np.zeros((d, d))
    matrix[i, j] = 1
    return matrix


def two_level(**changes):
    arguments = {
        "dimension": 2,
        "hamiltonian": lambda p: p["energy"] * unit(2, 1, 1),
        "collapse_ops": [(lambda p: p["decay"], unit(2, 0, 1)), (0.04, unit(2, 1, 1))],
        "initial_state": unit(2, 0, 0),
        "transition_dipole": unit(2, 0, 1) + unit(2, 1, 0),
        "params": {"energy": 2.0, "decay": 0.02},
    }
    return sk.LiouvilleModel.from_hamiltonian(**arguments | changes)


def random_unitary(rng, d):
    return np.linalg.qr(rng.normal(size=(d, d)) + 1j * rng.normal(size=(d, d)))[0]


def nonlinear_operators(p):
    """A dimer in which H, the rates, the dipole and the state are all nonlinear in a, b and c."""
    coupling = 0.05 * jnp.sin(p["a"]) * jnp.exp(1j * p["b"] * p["c"])
    h = jnp.diag(jnp.array([0, 2.1 + 0.05 * p["b"] ** 2, 1.9 + 0.02 * jnp.tanh(p["c"]), 3.95]))
    h = h + coupling * unit(4, 1, 2) + jnp.conj(coupling) * unit(4, 2, 1)
    first, second = unit(4, 1, 0) + unit(4, 3, 2), unit(4, 2, 0) + unit(4, 3, 1)
    ops = [(0.03 * jnp.exp(p["b"] * p["a"]), first.T), (0.05, second.T)]
    ops += [(0.04 / (1 + p["c"] ** 2), first @ first.T + p["a"] * unit(4, 2, 1))]
    warm = 0.1 * jnp.exp(p["c"] - p["a"] ** 2)
    rho = (unit(4, 0, 0) + warm * unit(4, 2, 2)) / (1 + warm)
    return h, ops, rho, first + jnp.cos(p["a"] + p["b"]) * second


def nonlinear(frame=None):
    """That model, in the basis `frame`, given only its Hermitian dipole."""
    u = np.eye(4) if frame is None else frame

    def turned(x):
        return u @ x @ u.conj().T

    def dipole(p):
        up = nonlinear_operators(p)[3]
        return turned(up + up.T)

    return sk.LiouvilleModel.from_hamiltonian(
        4,
        lambda p: turned(nonlinear_operators(p)[0]),
        lambda p: [(rate, turned(c)) for rate, c in nonlinear_operators(p)[1]],
        lambda p: turned(nonlinear_operators(p)[2]),
        dipole,
        params={"a": 0.4, "b": 0.3, "c": -0.5},
    )
