"""From couplings to baryons, against closed forms, SciPy, CosmoTransitions and WallGo.

The tabulated values come from finite differences and SciPy. Programs are compiled for one model
and for a small batch, with one field and with two, so the tests keep to those.
"""

import json
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import jaxwall as jw
from tests.singlet import Singlet

NAN = np.nan
CUBIC = {"D": 0.4, "E": 0.12, "lambda": 0.08, "T0": 80.0}


def singlet(**couplings):
    return jw.named_model("real-singlet", **couplings)


def cubic_potential(fields, p):
    h, t = fields[0], p["temperature"]
    return p["D"] * (t**2 - p["T0"] ** 2) * h**2 - p["E"] * t * h**3 + p["lambda"] * h**4 / 4


def cubic(**couplings):
    return jw.Model(cubic_potential, CUBIC | couplings, vacuum=[246.0], degrees=107.75)


@pytest.fixture(scope="module")
def singlets():
    return singlet(
        lambda_hs=np.array([0.9, 0.75, 1.2, 1.2, 1.5, 0.3, 0.9, 0.9]),
        lambda_s=np.array([1, 1, 1, 1, 0.9, 1, 0.1, -1]),
        mu2_s=np.array([12832, 12832, 12832, 14500, 12832, 12832, 12832, 12832]),
    )


def test_transitions_and_causes(singlets):
    found = jw.transition(singlets)
    assert list(found.cause[4:]) == ["never nucleates", "smooth", "not the lowest", "unbounded"]
    assert list(found.converged) == [True] * 4 + [False] * 4
    expected = {
        "critical_temperature": [105.76813, 105.26765, 106.79088, 96.287903, 103.60907, NAN],
        "nucleation_temperature": [98.74212, 103.56005, 91.90954, 57.50562, NAN, NAN],
        "higgs": [167.50558, 159.15023, 177.71246, 221.8439, NAN, NAN],
        "beta": [3529.2764, 23869.96, 1074.7822, 96.439918, NAN, NAN],
        "alpha": [0.0078188163, 0.0052346832, 0.013063741, 0.13118444, NAN, NAN],
    }
    for name, values in expected.items():
        assert_allclose(getattr(found, name)[:6], values, 1e-7, err_msg=name)
    assert_allclose(found.jouguet[:5], [0.63452, NAN, 0.65095, 0.77514, NAN], 0, 5e-6)
    assert_allclose(found.equilibrium_velocity[:5], [0.61261, 0.54447, NAN, NAN, NAN], 0, 5e-6)
    # A smooth history still has the plasma's phase, which ends in today's vacuum.
    mixed = [[0.129, 0.15], [0.15, 1]]
    assert found.phases.higgs[5, 0, 0] == pytest.approx(
        np.linalg.solve(mixed, [7812, 12832])[0] ** 0.5, 1e-5
    )
    assert np.isnan(found.phases.temperature[5, 1]).all()


def test_bounces(singlets):
    temperature = np.array([103, 104.41, 86, 42, 57, 100, 100, -1])
    found = jax.vmap(jw.bounce)(singlets_by_row(singlets), temperature)
    expected = [730.029983, 648.876387, 94.5898808, 133.654217, 157.173378, NAN]
    assert_allclose((found.action / temperature)[:6], expected, 1e-8)
    assert found.cause[7] == "bad input"


def singlets_by_row(singlets):
    return jax.tree.map(lambda leaf: np.broadcast_to(leaf, 8), singlets)


def test_fluid(singlets):
    found = jw.hydrodynamics(singlets, np.array([0.2, 0.6, 0.9, 0.66, 0.5, 0.5, 0.5, 0.5]))
    assert list(found.kind[:5]) == ["deflagration", "hybrid", "detonation", "hybrid", ""]
    assert_allclose(found.v_plus[:5], [0.19489632, 0.52547451, 0.9, 0.36377738, NAN], 1e-6)
    assert_allclose(found.v_minus[:4], [0.2, 0.56821031, 0.89558232, 0.54853804], 1e-6)
    assert_allclose(found.t_plus[:4], [98.89676, 110.2014, 91.9095, 71.740423], 1e-6)
    assert_allclose(found.t_minus[:4], [98.672444, 106.62712, 93.505632, 62.818349], 1e-6)


@settings(max_examples=2)
@given(st.integers(0, 2**16))
def test_random_singlets(seed):
    ranges = {"lambda_hs": (0.2, 2.5), "lambda_s": (0.1, 2.5), "mu2_s": (4e3, 2.4e4)}
    random = np.random.default_rng(seed)
    couplings = {name: random.uniform(*ends, 8) for name, ends in ranges.items()}
    found = jw.transition(singlet(**couplings))
    for n, row in enumerate(zip(*couplings.values(), strict=True)):
        exact = Singlet(*row)
        assert found.cause[n] in exact.causes()
        if found.converged[n]:
            t = float(found.nucleation_temperature[n])
            assert found.critical_temperature[n] == pytest.approx(exact.critical_temperature())
            assert_allclose(found.vacua[n], exact.vacua(t), 1e-8, 1e-8)


def test_scan_counts_causes():
    wall = {"kind": "real-singlet", "lambda_hs": [0.9, 0.3, 0.35]}
    found = jw.scan({"observable": "transition", "wall": wall})
    assert_allclose(found.nucleation_temperature, [98.74212, NAN, NAN], 1e-7)
    assert found.attrs["causes"] == '{"smooth": 2}'


def test_earlier_step_of_first_order():
    def potential(fields, p):
        (h, s), t = fields, p["temperature"]
        higgs = (0.43 * t**2 - 7812) * h**2 / 2 + 0.129 * h**4 / 4
        own = (0.4 * t**2 - 7000) * s**2 / 2 - 0.25 * t * abs(s) ** 3 + s**4 / 4
        return higgs + own + h**2 * s**2 / 4

    found = jw.transition(jw.Model(potential, vacuum=[200.0, 10.0]))
    t = float(found.nucleation_temperature)
    s = max(np.roots([1, -0.75 * t, 0.4 * t**2 - 7000]))
    assert_allclose(found.vacua, [[0, s], [((7812 - 0.43 * t**2) / 0.129) ** 0.5, 0]], 1e-8, 1e-8)


def test_one_loop_singlet():
    """Its history has a tiny barrier where a squared mass changes sign."""
    found = jw.transition(jw.named_model("real-singlet-one-loop"), action=241.0)
    assert found.critical_temperature == pytest.approx(108.21568, 1e-7)
    # CosmoTransitions finds S₃/T = 241 at T = 100, to 1%. WallGo gives the rest there.
    assert abs(found.nucleation_temperature / 100 - 1) * found.beta < 0.01 * 241
    assert_allclose(found.vacua, [[0, 104.871], [195.035, 0]], 2e-4, 1e-8)
    assert_allclose([found.jouguet, found.equilibrium_velocity], [0.64424, 0.62037], 3e-4)


def test_a_users_model():
    found = jw.transition(cubic())
    numbers = found.critical_temperature, found.nucleation_temperature, found.beta, found.alpha
    assert_allclose(numbers, [107.87198, 97.012103, 2479.2197, 0.050135073], 1e-7)
    assert found.converged
    assert np.isnan(found.jouguet)


def test_thin_wall():
    t, (d, e, quartic, t0) = 107.85, CUBIC.values()
    h = max(np.roots([quartic, -3 * e * t, 2 * d * (t**2 - t0**2)]))
    drop = -cubic_potential([h], CUBIC | {"temperature": t})
    tension = (quartic / 2) ** 0.5 * (2 * e * t / quartic) ** 3 / 6
    found = jw.bounce(cubic(), t)
    assert found.action / t > 1e7
    assert found.action == pytest.approx(16 * np.pi * tension**3 / (3 * drop**2), 0.01)
    assert found.error < 1e-6 * found.action
    assert_allclose(found.fields(np.array([0, 1e3])), [[h], [0]], 1e-8, 1e-6)


@pytest.mark.parametrize(("t", "cause"), [(70, "phase ends"), (109, "above critical")])
def test_no_bubble(t, cause):
    found = jw.bounce(cubic(), t)
    assert (found.cause, bool(found.converged), bool(np.isnan(found.action))) == (
        cause,
        False,
        True,
    )


def test_strong_supercooling():
    """Far below its vacuum the potential is m²h²/2 − λh⁴/4, with S₃ = 18.8973 m/λ."""

    def potential(fields, p):
        h, t = fields[0], p["temperature"]
        return (0.01 * t**2 + 1e-4 * t**3) * h**2 / 2 - 0.0147 * h**4 / 4 + h**6 * 1e-9

    model = jw.Model(potential, vacuum=[1500.0])
    found = jw.transition(model)
    expected = 1e4 * ((140 * 0.0147 / 18.8973) ** 2 - 0.01)
    assert found.nucleation_temperature == pytest.approx(expected, 0.02)
    assert found.alpha > 100
    assert jw.hydrodynamics(model, 0.5).cause == "too slow"


def test_bounce_under_jit_and_grad():
    def action(mass):
        def potential(fields, p):
            return p["mass"] ** 2 * fields[0] ** 2 / 2 - fields[0] ** 3 / 3

        return jw.bounce(jw.Model(potential, {"mass": mass}, vacuum=[3.0]), 1.0).action

    value, slope = jax.jit(jax.value_and_grad(action))(1.0)
    assert_allclose([value, slope], [43.660237, 3 * 43.660237], 2e-8)  # It grows as m³.


@pytest.mark.parametrize("t", [102.4, 106.9])  # S₃/T is 480, and 10⁴
def test_against_cosmotransitions(t):
    from cosmoTransitions.tunneling1D import SingleFieldInstanton

    d, e, quartic, t0 = CUBIC.values()
    v = np.polynomial.Polynomial([0, 0, d * (t**2 - t0**2), -e * t, quartic / 4])
    theirs = SingleFieldInstanton(v.deriv().roots().max(), 0, v, v.deriv(), v.deriv(2))
    profile = theirs.findProfile(xtol=1e-12, phitol=1e-10, thinCutoff=1e-4, npoints=5000)
    found = jw.bounce(cubic(), t)
    assert found.action == pytest.approx(theirs.findAction(profile), 1e-6)
    assert_allclose(found.fields(profile.R[:2000])[:, 0], profile.Phi[:2000], 0, 1e-3)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")  # of its searches
def test_against_wallgo():
    import WallGo

    class Exact(WallGo.Thermodynamics):
        TMinLowT = TMinHighT = 0.0
        TMaxLowT = TMaxHighT = np.inf
        Tnucl, gas = 97.0121, 107.75 * np.pi**2 / 90
        freeEnergyHigh = freeEnergyLow = SimpleNamespace(
            minPossibleTemperature=[1.0, False], maxPossibleTemperature=[112.0, False]
        )

        def __init__(self):
            self.pHighT = np.polynomial.Polynomial([0, 0, 0, 0, self.gas])
            self.dpHighT, self.ddpHighT = self.pHighT.deriv(), self.pHighT.deriv(2)

        def broken(self, t):
            """−V and its first two derivatives, which stay as they are just before it ends."""
            (d, e, quartic, t0), t = CUBIC.values(), min(t, 113.0)
            root = np.sqrt(9 * (e * t) ** 2 - 8 * quartic * d * (t**2 - t0**2))
            h = (3 * e * t + root) / (2 * quartic)
            bend = 2 * d * h**2 - (4 * d * t * h - 3 * e * h**2) ** 2 / (h * root)
            value = cubic_potential([h], CUBIC | {"temperature": t})
            return -value, e * h**3 - 2 * d * t * h**2, -bend

        def pLowT(self, t):
            return self.pHighT(t) + self.broken(t)[0]

        def dpLowT(self, t):
            return self.dpHighT(t) + self.broken(t)[1]

        def ddpLowT(self, t):
            return self.ddpHighT(t) + self.broken(t)[2]

    theirs = WallGo.Hydrodynamics(Exact(), 10, 0.01, 1e-10, 1e-12)
    for velocity in 0.5, 0.9:
        found = jw.hydrodynamics(cubic(), velocity, Exact.Tnucl)
        ours = found.v_plus, found.v_minus, found.t_plus, found.t_minus
        assert_allclose(ours, theirs.findMatching(velocity), 1e-6)


def test_gradient_of_the_chain():
    def numbers(lambda_hs):
        found = jw.baryogenesis(singlet(lambda_hs=lambda_hs), 0.5)
        made = found.transition
        temperatures = made.critical_temperature, made.nucleation_temperature, found.fluid.t_plus
        rest = made.beta, made.alpha, made.jouguet, made.equilibrium_velocity
        return jnp.stack([found.value, *temperatures, *rest])

    values, pull = jax.vjp(numbers, 0.9)
    assert values[0] == pytest.approx(-3.8023e-11, rel=2e-5, abs=0)
    differences = (numbers(0.9 + 1e-5) - numbers(0.9 - 1e-5)) / 2e-5
    assert_allclose([pull(row)[0] for row in np.eye(len(values))], differences, 1e-5)


def test_optimise_takes_a_model():
    def miss(model):
        return (jw.transition(model).nucleation_temperature - 98.74212) ** 2 + 1

    found = jw.optimise(singlet(lambda_hs=1.1), miss, "lambda_hs")
    assert found.converged
    assert found.model.params["lambda_hs"] == pytest.approx(0.9, 1e-5)


def test_commands(command, tmp_path):
    status, out, errors = command("baryogenesis", "real-singlet", "--velocity", 0.8, "--json")
    found = json.loads(out)
    assert (status, found["fluid"]["kind"]) == (0, "detonation")
    assert found["value"] == pytest.approx(9.6268e-13, rel=2e-5, abs=0)
    assert "faster than its equilibrium speed" in errors

    model, picture = "real-singlet:lambda_hs=1.5,lambda_s=0.9", tmp_path / "phases.png"
    status, out, errors = command("transition", model, "--plot", picture)
    assert (status, picture.exists()) == (1, True)
    assert "103.6091" in out
    assert "never nucleates" in errors
    assert command("transition", "real-singlet:temperature=100")[0] == 2


def test_a_tolerance_that_is_missed_is_named():
    found = jw.baryogenesis(singlet(), 0.3, rtol=1e-9)
    assert (found.cause, bool(found.converged)) == ("not resolved", False)
    assert found.reason.endswith("Raise rtol")
    usual = float(jw.baryogenesis(singlet(), 0.3).value)
    assert float(found.value) == pytest.approx(usual, rel=1e-4, abs=0)


def test_weak_transition_warns():
    with pytest.warns(UserWarning, match="The transition is weak"):
        found = jw.baryogenesis(singlet(lambda_hs=0.85, mu2_s=8500.0), 0.1)
    assert found.strength < 1
    row = found.to_pandas().iloc[0]
    assert (row.nucleation_temperature, row.v_plus) == (
        found.transition.nucleation_temperature,
        found.fluid.v_plus,
    )
    assert row.width == pytest.approx(found.wall.width)
    assert {"critical_temperature", "alpha", "beta", "t_plus"} < set(row.index)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: jw.Model(cubic_potential, CUBIC, vacuum=[0.0]), "Higgs field on"),
        (lambda: jw.Model(cubic_potential, {"D": 1.0}, vacuum=[1.0]), "T0"),
        (lambda: jw.Model(cubic_potential, CUBIC, vacuum=[0.0, 246.0]), "higgs=lambda"),
        (lambda: cubic(temperature=100.0), "finds its own"),
        (lambda: cubic(D=NAN), "D must be"),
        (lambda: singlet(lambda_sh=1.0), "lambda_hs"),
        (lambda: jw.transition(jw.Kink(1.0)), "must be a Model"),
        (lambda: jw.transition(cubic(), action=-1), "action must be"),
        (lambda: jw.hydrodynamics(cubic(), 1.0), "velocity must be"),
        (lambda: jw.bounce(cubic(D=np.ones(2)), np.ones(3)), "broadcast"),
        (lambda: jw.baryogenesis(cubic(), 0.5), "top's mass"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_a_wall_that_is_too_thin_for_transport_is_named():
    def potential(fields, p):
        (h, s), t2 = fields, p["temperature"] ** 2
        higgs = (6990.48 + 0.462657 * t2) * h**2 / 2 + 0.129178 * h**4 / 4
        singlet = (6237.363 + 0.3535 * t2) * s**2 / 2 - 97.59388 * s**3 / 3 + 0.405513 * s**4 / 4
        return higgs + singlet + (1.512729 * s - 423.3463) * s * h**2 / 4

    model = jw.Model(
        potential, vacuum=[246, 138], mass=lambda f, _: 0.7 * f[0] * (1 + 1e-3j * f[1])
    )
    with pytest.warns(UserWarning, match=r"too thin for transport: width·T₊ = 1\.17"):
        found = jw.baryogenesis(model, 0.3)
    assert found.width_times_temperature == found.wall.width * found.fluid.t_plus
    scan = {"observable": "baryogenesis", "wall": model, "inputs": {"velocity": 0.3}}
    with pytest.warns(UserWarning, match="1 of 1 points have a wall that is too thin"):
        assert jw.scan(scan).width_times_temperature == pytest.approx(1.17, abs=0.005)
