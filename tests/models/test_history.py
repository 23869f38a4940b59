"""The thermal history, its options, and nucleation in an expanding universe.

Temperatures of nucleation come from shooting with SciPy, and those of percolation from quadrature
over such bounces. The potentials have one field or two, as those of `test_transition.py` do.
"""

import json

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxwall as jw
from tests.families import FAMILIES, FINDINGS, faults

NAN = np.nan


def singlet(**couplings):
    return jw.named_model("real-singlet", **couplings)


def quartic(fields, p):
    """With T_n = 57.41044 for a unit of 1 and no linear term."""
    h, t, unit = fields[0], p["temperature"], p["unit"]
    return (0.1 * t**2 - 100 * unit**2) * h**2 - 10 * unit * h**3 + 0.1 * h**4 - p["linear"] * h


def quartic_model(unit=1.0, linear=0.0):
    return jw.Model(quartic, {"unit": unit, "linear": linear}, vacuum=lambda p: [80 * p["unit"]])


def test_the_singlets_two_steps():
    found = jw.transition(singlet())
    second, first = found.history
    assert (len(found.history), second.order, first.order) == (2, 2, 1)
    assert found.history.to_pandas().order.tolist() == [2, 1]
    assert second.critical_temperature == pytest.approx((12832 / 0.4) ** 0.5, 1e-6)
    assert (second.cause, first.cause, found.history.end_cause) == ("smooth", "", "")
    assert first.nucleation_temperature == found.history[-1].nucleation_temperature
    assert first.nucleation_temperature == found.nucleation_temperature
    assert_allclose(first.vacua, found.vacua)
    assert "1     1      105.7681  98.74212  (0, 94.5092) → (167.506, 0)" in str(found.history)
    causes = [jw.transition(singlet(), step=step).cause for step in (0, 1, -1, -2, 2, -3)]
    assert causes == ["smooth", "", "", "smooth", "no such step", "no such step"]


def test_the_history_has_derivatives():
    def temperatures(lambda_hs):
        history = jw.transition(singlet(lambda_hs=lambda_hs)).history
        rest = history.nucleation_temperature[1], history.vacua[1, 0, 1]
        return jnp.append(history.critical_temperature[:2], jnp.stack(rest))

    slopes = jax.jacfwd(temperatures)(0.9)
    assert slopes[0] == pytest.approx(-((12832 / 0.4) ** 0.5) / (12 * 0.4), 1e-5)
    assert_allclose(slopes[1:], (temperatures(0.90001) - temperatures(0.89999))[1:] / 2e-5, 1e-5)


def test_a_range_that_misses_the_step_names_its_end():
    hottest = np.array([150, 103, 150, 150, 1e4, 150, 150, 150])
    coldest = np.array([1, 1, 100, 120, 1e-9, 98, 1, 1])
    found = jw.transition(singlet(), hottest=hottest, coldest=coldest)
    assert_allclose(
        found.nucleation_temperature[:6], [98.74212, NAN, NAN, NAN] + [98.74212] * 2, 1e-7
    )
    assert list(found.cause[1:4]) == ["not resolved"] * 3
    assert [text.split()[-1] for text in found.reason[1:4]] == ["hottest", "coldest", "coldest"]
    assert list((found.history.order > 0).sum(axis=1)[:5]) == [1, 0, 1, 0, 2]


def test_the_unit_and_a_linear_term():
    unit = np.array([1e-6, 1e-3, 1, 1e3, 1e9, 1, 1, 1])
    found = jw.transition(quartic_model(unit, np.array([0, 0, 0, 0, 0, 1, 1e-3, 1e-7])))
    expected = [57.41044] * 5 + [57.41279, 57.41045, 57.41044]
    assert_allclose(found.nucleation_temperature / unit, expected, 2e-7)
    assert_allclose(found.beta[:5], found.beta[2], 1e-7)


@pytest.mark.parametrize("order", [(0, 1), (1, 0)])
def test_a_decoupled_heavy_field_changes_nothing(order):
    def potential(fields, p):
        h, s = fields[np.array(order)]
        heavy = (s**2 - p["w"] ** 2) ** 2 / 4 + p["m"] ** 2 * s**2 / 2
        return quartic([h], p | {"unit": 1, "linear": 0}) + heavy

    w, m = np.array([[0, 1e2, 3e4, 1e5, 1e6, 0, 0, 1e9], [1e2, 0, 0, 0, 0, 1e4, 1e6, 0]])
    model = jw.Model(
        potential,
        {"w": w, "m": m},
        vacuum=lambda p: [[80.0, 1.1 * p["w"]][n] for n in order],
        higgs=lambda fields, _: fields[order[0]],
    )
    found, alone = jw.transition(model).columns(), jw.transition(quartic_model()).columns()
    for name in list(alone)[:7]:
        assert_allclose(found[name][:7], alone[name], 1e-6, err_msg=name)
    assert found["cause"][7] == "not resolved"


def test_a_constant_that_drowns_the_phases_is_named():
    model = jw.Model(lambda f, p: quartic(f, p) + 1e22, {"unit": 1.0, "linear": 0.0}, vacuum=[80.0])
    assert "constant" in jw.transition(model).reason


def test_a_field_that_is_never_off():
    def potential(fields, p):
        h, t = fields[0], p["temperature"]
        return -0.0225 * t**2 * h + (0.5 + 1.31 * t**2 / 48) * h**2 - 0.2 * h**3 + h**4 / 240

    found = jw.transition(jw.Model(potential, vacuum=[27.0]))
    assert found.nucleation_temperature == pytest.approx(5.269785, 1e-6)


def test_a_symmetry_that_breaks_again_or_returns_late():
    def potential(fields, p):
        h, t = fields[0], p["temperature"] / p["late"]
        return quartic(fields, p | {"temperature": t}) - p["again"] * t**4 * h**2

    params = {
        "unit": 1.0,
        "linear": 0.0,
        "late": np.array([1, 30, 1]),
        "again": np.array([1e-6, 0, 1]),
    }
    found = jw.transition(jw.Model(potential, params, vacuum=[80.0]))
    t2 = 57.41044**2  # 0.1 T² − 1e-6 T⁴ has this value, to the small change of S₃/T
    assert found.nucleation_temperature[0] == pytest.approx(
        (5e4 - (25e8 - 1e5 * t2) ** 0.5) ** 0.5, 2e-3
    )
    assert found.critical_temperature[1] == pytest.approx(30 * 3500**0.5, 1e-9)
    assert found.cause[2] == "never symmetric"


def test_a_scale_invariant_model_supercools():
    def potential(fields, p):
        x, t, g = fields[0], p["temperature"], 0.28
        log = jnp.log(jnp.where(x != 0, x**2, 1.0) / 1e4**2)
        rings = 2 * t * g**3 / (3 * np.pi) * ((x**2 + t**2) ** 1.5 - abs(x) ** 3)
        warm = 1.5 * t**4 / np.pi**2 * jw.j_b((2 * g * x / t) ** 2)
        return 3 * g**4 / (4 * np.pi**2) * x**4 * (log - 0.5) + warm - rings

    found = jw.transition(jw.Model(potential, vacuum=[1e4]))
    assert found.nucleation_temperature == pytest.approx(3.4122, 2e-5)


def test_a_potential_that_turns_down_far_away():
    def potential(fields, p):
        return quartic(fields, p) - 1e-9 * fields[0] ** 6 * (fields[0] / 500) ** 8

    found = jw.transition(jw.Model(potential, {"unit": 1.0, "linear": 0.0}, vacuum=[80.0]))
    assert found.nucleation_temperature == pytest.approx(57.41044, 2e-7)


def test_a_kink_in_the_potential():
    """Between two parabolas the bounce has a closed form."""

    def potential(fields, p):
        h, t = fields[0], p["temperature"]
        return jnp.minimum(h**2, (h - 100) ** 2 - 1e4 * (1 - t / 100)) * 1e4 / 2

    def exact(x):
        """T and S₃, from the radius at which the two parabolas meet, times the mass."""
        outside, inside = 1 + 1 / x, 1 / np.tanh(x) - 1 / x
        h = 100 * inside / (inside + outside)
        kinetic = h**2 * (x**2 / 2 + x)
        kinetic += (100 - h) ** 2 * ((np.sinh(2 * x) / 4 + x / 2) * x**2 / np.sinh(x) ** 2 - x)
        return 2 * h, 4 * np.pi / 3 * kinetic / 100

    t, action = exact(np.r_[2, np.linspace(1, 8, 40)[[0, 1, 3, 4, 7, 8]]])
    found = jw.bounce(jw.Model(potential, vacuum=[100.0]), t)
    assert ((abs(found.action - action) < found.error) & (found.error < 1e-2 * action)).all()


def test_one_loop_steps_before_the_higgs_fields():
    model = jw.named_model("real-singlet-one-loop", lambda_hs=1.4, mu2_s=10422.41728)
    found = jw.transition(model)
    assert found.nucleation_temperature == pytest.approx(114.965, 1e-4)  # by CosmoTransitions
    assert [int(step.order) for step in found.history] == [2, 1, 1]


def test_no_hybrid_where_the_sound_behind_is_too_slow():
    """By SciPy on the exact pressure, a hybrid at 0.55 would need T_n below 98.7, not 101.03."""

    def potential(fields, p):
        h, t = fields[0], p["temperature"]
        return 0.4 * (t**2 - 1e4) * h**2 - 0.03 * t * h**3 + h**4 / 40

    model = jw.Model(potential, vacuum=[280.0])
    found = jw.hydrodynamics(model, np.array([0.5, 0.53, 0.55, 0.57, 0.6, 0.62, 0.65, 0.8]))
    assert list(found.cause) == ["", *["phase ends"] * 6, ""]


def test_a_missing_speed_has_a_cause():
    found = jw.transition(singlet(lambda_hs=np.array([0.9, 0.75, 1.2, 0.3])))
    assert list(found.jouguet_cause) == ["", "phase ends", "", "smooth"]
    assert list(found.equilibrium_cause) == ["", "", "runs away", "smooth"]


def test_random_singlets_with_no_symmetry():
    family = FAMILIES["singlets with no Z₂"]
    found, wrong = faults(family, family.couplings(np.random.default_rng(1), 16))
    assert set(found.cause) <= set(FINDINGS)
    assert found.converged.any()
    assert wrong == [[]] * 16


def test_hubble_and_percolation():
    model = singlet(
        lambda_hs=np.array([0.9, 1.2, 1.2, 0.3, 1.2]), mu2_s=np.array([12832] * 4 + [14500])
    )
    found = jw.transition(model, "hubble", velocity=np.array([0.6, 0.3, 1.0, 0.5, 1e-4]))
    assert_allclose(found.nucleation_temperature[:3], [99.02705, 92.78001, 92.78001], 1e-6)
    assert_allclose(found.percolation_temperature, [98.1631, 90.40994, 90.77133, NAN, NAN], 1e-6)
    assert list(found.cause) == ["", "", "", "smooth", "never completes"]
    assert np.isfinite(found.nucleation_temperature[4])
    assert (found.percolation_error[:3] < 1e-4).all()
    assert jw.transition(singlet()).percolation_temperature is None


def test_gradients_in_an_expanding_universe():
    def numbers(x):
        found = jw.transition(singlet(lambda_hs=x[0]), "hubble", velocity=x[1])
        return jnp.stack([found.nucleation_temperature, found.percolation_temperature, found.beta])

    x, steps = np.array([1.2, 0.3]), 1e-4 * np.eye(2)
    differences = np.transpose([numbers(x + step) - numbers(x - step) for step in steps]) / 2e-4
    pull = jax.vjp(numbers, x)[1]
    assert_allclose([pull(row)[0] for row in np.eye(3)], differences, 2e-5, 1e-9)


def test_commands_and_scans(command, tmp_path):
    options = "--action", "hubble", "--velocity", 0.6, "--step", -1, "--hottest", 500
    status, out, _ = command("transition", "real-singlet", *options, "--json")
    found = json.loads(out)
    assert (status, [step["order"] for step in found["history"]]) == (0, [2, 1])
    assert found["percolation_temperature"] == pytest.approx(98.1631, 1e-6)
    status, out, _ = command("transition", "real-singlet", *options, "--plot", tmp_path / "a.png")
    assert (status, "T_p" in out, (tmp_path / "a.png").exists()) == (0, True, True)
    assert "Lower coldest" in command("transition", "real-singlet", "--coldest", 100)[2]

    scan = {"observable": "transition", "step": -1, "wall": {"kind": "real-singlet"}}
    found = jw.scan(scan | {"inputs": {"action": "hubble", "velocity": [0.6, 2.0]}})
    assert_allclose(found.percolation_temperature, [98.1631, NAN], 1e-6)
    # A column for `baryogenesis` in the same table is only carried.
    found = jw.scan(scan | {"points": {"lambda_hs": [0.9], "velocity": [0.6]}})
    assert "percolation_temperature" not in found


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"action": "Hubble rate"}, "a number or 'hubble'"),
        ({"step": 0.5}, "whole number"),
        ({"hottest": 50.0, "coldest": 60.0}, "hottest − coldest must be positive"),
        ({"coldest": 0.0}, "coldest must be positive"),
        ({"velocity": 1.5}, "velocity must be"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        jw.transition(singlet(), **options)


def test_a_ring_of_false_vacua():
    """Two singlets with an O(2) symmetry have the default singlet's transition."""

    def potential(fields, p):
        h2, s2, t2 = fields[0] ** 2, fields[1] ** 2 + fields[2] ** 2, p["temperature"] ** 2
        higgs = (0.43 * t2 - 7812) * h2 / 2 + 0.129 * h2**2 / 4
        return higgs + (0.4 * t2 - 12_832) * s2 / 2 + s2**2 / 4 + 0.9 * h2 * s2 / 4

    found = jw.transition(jw.Model(potential, vacuum=[246.0, 0, 0], degrees=107.75))
    assert_allclose([found.nucleation_temperature, found.beta], [98.74212, 3529.2764], 1e-7)
    assert len(found.history) == 2


def test_second_order_next_to_a_tricritical_point():
    """By Landau's criterion: the quartic that is left of these, without s, is from 0.0007 on."""

    def potential(fields, p):
        (h, s), t2 = fields, p["temperature"] ** 2
        higgs = -0.158 * 246**2 + (0.414 + 3.13 / 24) * t2 - 135 * s + 1.565 * s**2
        own = (67.5 * 246**2 - 24.8 * t2) * s - 9.2 * s**3 + 0.085 * s**4
        mass = p["m"] ** 2 - 1.565 * 246**2 + (3.13 / 6 + 0.085) * t2
        return higgs * h**2 / 2 + 0.0395 * h**4 + own + mass * s**2 / 2

    model = jw.Model(potential, {"m": np.linspace(486, 494, 33)}, vacuum=[246.0, 0.0])
    assert set(jw.transition(model).cause) == {"smooth"}
