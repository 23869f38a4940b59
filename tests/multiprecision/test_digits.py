"""`digits=N` of `scatter` and `flux`, against closed forms and heyoka's 40 digits."""

import json

import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from mpmath import mpf

import jaxwall as jw
from jaxwall.multiprecision import quadrature, search, workers
from tests import exact

# R_L→R and ΔR at width 1, from heyoka's Taylor method in MPFR.
REFERENCE = [
    (
        (jw.Kink(-3.0), 1.25, 1.0, 30),
        "0.440556050686159438037427955458678582769",
        "-0.4327592257758941036108766885130775988434",
    ),
    (
        (jw.Kink(-1.0), 12.0078125, 12.0, 12),
        "0.06579957942223470994880651080601401109246",
        "5.778116342366372528761049741274922814402e-19",
    ),
    (
        (jw.Kink(-1.0), 30.03125, 30.0, 3),
        "0.0001830326428122096949000531191154978097109",
        "5.958083182484054846062760500215980224467e-46",
    ),
    (
        (jw.Kink(-1.0), 20.0, 1.0, 10),
        "2.351830824811230171008571707724089396397e-48",
        "-2.351830789795709875075961533499404440879e-48",
    ),
    (
        (jw.Singlet(0.25), 16.015625, 16.0, 10),
        "0.0117492309217787753815178705047285924042",
        "-2.317898008000642146884005819761426952915e-23",
    ),
]


@pytest.fixture(autouse=True)
def precision(monkeypatch):
    monkeypatch.setattr(workers, "cores", lambda: 1)
    with mpmath.workdps(80):
        yield


def agree(found, truth, digits):
    return abs(mpf(found) - mpf(truth)) <= abs(mpf(truth)) * mpf(10) ** -digits


@pytest.mark.parametrize(("call", "r_lr", "delta_r"), REFERENCE)
def test_reference_values(call, r_lr, delta_r):
    *arguments, digits = call
    found = jw.scatter(*arguments, digits=digits)
    assert found.converged
    assert isinstance(found, jw.Scattering)
    assert agree(found.r_lr, r_lr, digits)
    assert agree(found.delta_r, delta_r, digits)
    assert 0 < found.error <= abs(found.delta_r) * mpf(10) ** -digits


def test_a_batch_on_several_processes_has_the_closed_form(monkeypatch):
    monkeypatch.setattr(workers, "cores", lambda: 2)
    monkeypatch.setattr(workers, "_WORTH_IT", 0)
    rates, energies = np.array([[0.5], [1e-12]]), np.array([np.nextafter(3, 4), 5.0])
    found = jw.scatter(jw.Spiral(rates, 0.3), energies, 3.0, digits=15)
    assert found.converged.all()
    for i, j in np.ndindex(2, 2):
        energy, rate = mpf(energies[j]), rates[i, 0]
        plus, minus = (exact.spiral(energy, 3, c, 0.3) for c in (rate, -rate))
        k = mpmath.sqrt(energy**2 - 9)
        assert abs(found.delta_r[i, j] - (plus - minus)) <= found.error[i, j]
        assert agree(found.delta_r[i, j], plus - minus, 15)
        assert agree(found.t_ll[i, j], (1 - minus) * (energy + k) / (2 * k), 15)
        assert agree(found.t_rl[i, j], -(1 - plus) * (energy - k) / (2 * k), 15)
    assert found.to_pandas(energy=energies)["delta_r"][3] == found.delta_r[1, 1]
    assert mpmath.nstr(found.delta_r[0, 1], 15, strip_zeros=False) in repr(found)


def test_jumps_between_doubles_and_a_narrow_slab():
    def stairs(x):
        slab = jnp.where((x > 2) & (x < 2 + 2.0**-30), 1j, 0)
        return jnp.where(3 * x < 1, 0.0, jnp.where(x < 1, 0.5j, 1.0)) + slab + 1e-16

    found = jw.scatter(jw.Custom(stairs, breaks=[2, 2 + 2.0**-30]), 1.5, 1.0, digits=25)
    # As a double, 1 + 1e-16 is 1. Here it is not, and the offset is taken off.
    w = mpmath.matrix([1, -1 / (1.5 + mpmath.sqrt(1.25))])
    for length, m in (2.0**-30, 1 + 1j), (1, 1), (mpf(2) / 3, 0.5j):
        w = mpmath.expm(mpmath.matrix([[1.5, np.conj(m)], [-m, -1.5]]) * -1j * length) * w
    assert found.converged
    assert agree(found.r_rl, abs(w[1] / w[0]) ** 2, 25)


class Bump(jw.Wall):
    """A faint, narrow feature, of which the class says nothing."""

    width: jax.Array

    def shape(self, x):
        return jax.nn.sigmoid(2 * x) + 1e-3j * jnp.exp(-(((x - 1.2345) / 0.002) ** 2))


def table():
    z = np.linspace(-6, 6, 10)
    return jw.Tabulated(z, jw.Kink(-1.0)(z))


@pytest.mark.parametrize(
    "make", [lambda: Bump(jnp.ones(())), table, lambda: jw.FreeForm([0.3, -0.5, 0.2])]
)
def test_other_walls_agree_with_doubles(make):
    wall = make()
    found, doubles = jw.scatter(wall, 1.2, 1.0, digits=4), jw.scatter(wall, 1.2, 1.0)
    assert found.converged
    assert abs(found.delta_r - float(doubles.delta_r)) < found.error + float(doubles.error)
    assert abs(found.delta_r) > 1e3 * float(doubles.error)


def test_exact_zeros_end_the_search():
    turned = jw.Custom(lambda x: jax.nn.sigmoid(2 * x) * jnp.exp(0.3j))
    found = jw.scatter(turned, np.array([1.5, 1.5, 0.5]), np.array([1.0, 0.0, 1.0]), digits=12)
    assert found.converged.all()
    assert [*found.delta_r, *found.error] == [0] * 6
    assert agree(found.r_lr[0], exact.spiral(1.5, 1, 0), 12)
    assert list(found.r_lr[1:]) == [0, 1]
    none = jw.flux(jw.Kink(0.0), 1.0, 1.0, 0.1, digits=50)
    assert (none.value, none.error, none.converged) == (0, 0, True)


def test_what_lies_below_the_last_run_is_flagged(monkeypatch):
    monkeypatch.setattr(search, "MOST_BITS", 64)
    found = jw.scatter(jw.Spiral(1e-40), 1.5, 1.0, digits=3)
    assert not found.converged
    assert abs(found.delta_r - exact.spiral_delta_r(1.5, 1, 1e-40)) <= found.error


def test_a_flux_far_below_double_precision(monkeypatch):
    monkeypatch.setattr(quadrature, "_BRAGG", 0)  # Looking for ripples would double the time.
    found = jw.flux(jw.Spiral(0.5, 0.1), 170.0, 100.0, 0.1, digits=2)
    assert found.converged
    assert abs(found.value + 3.6534284e-28) <= found.error < 3.7e-30


def test_the_commands_keep_their_digits(command, monkeypatch):
    given = "scatter", "kink:delta_theta=-3", "--energy", 1.25, "--mass", 1, "--digits", 20
    status, out, _ = command(*given, "--json")
    assert (status, json.loads(out)["delta_r"]) == (0, "-0.43275922577589410361")
    monkeypatch.setattr("jaxwall.progress._FIRST_GAP", 0)
    status, out, err = command(*given)
    assert "-0.43275922577589410361" in out
    assert "0 of 1 points" in err
    plasma = "--mass", 100, "--temperature", 30, "--velocity", 0, "--transport-time", 100
    status, out, _ = command("flux", "spiral:rate=0.5,width=0.01", *plasma, "--digits", 4, "--json")
    with mpmath.workdps(40):
        assert agree(json.loads(out)["value"], exact.spiral_flux(0.5, 0.01, 100, 30, 0), 3)


@pytest.mark.parametrize(
    ("make", "options", "message"),
    [
        (lambda: jw.Kink(1.0), {"digits": 101}, "from 1 to 100"),
        (lambda: jw.Kink(1.0), {"digits": 2.5}, "whole number"),
        (lambda: jw.Kink(1.0), {"solver": object()}, "Leave out solver"),
        (lambda: jw.Dynamical(3.0, 12.2, -2.0, 12.2), {}, "solved or saved in double precision"),
        (lambda: jw.MassMatrix(lambda x: jnp.eye(2) * jnp.tanh(x)), {}, "mass matrix"),
        (lambda: jw.Custom(lambda x: jnp.nextafter(jax.nn.sigmoid(x), 0)), {}, "'nextafter'"),
        (lambda: jw.Custom(lambda x: jax.nn.sigmoid(x) + 1j / (1 + x**6)), {}, "too slowly"),
    ],
)
def test_what_is_refused(make, options, message):
    with pytest.raises(ValueError, match=message):
        jw.scatter(make(), 1.2, 1.0, **{"digits": 30} | options)


def test_a_traced_argument_is_refused():
    with pytest.raises(ValueError, match="outside jit"):
        jax.grad(lambda mass: jw.flux(jw.Kink(1.0), mass, 1.0, 0.1, digits=5).value)(1.0)
