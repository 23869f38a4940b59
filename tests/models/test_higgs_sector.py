"""`higgs_sector` against NumPy's potential, and against values from SciPy and CosmoTransitions."""

import functools
import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxwall as jw
from tests import loops

SINGLET = {"mu2_h": 7881.135085996, "lambda_h": 0.13, "mu2_s": 12e3, "lambda_s": 1.0}
SINGLET |= {"lambda_hs": 0.9}
SHIFTS = {"mu2_h": 1052.907041684, "lambda_h": -0.008813592462452, "mu2_s": -1219.477045612}
DOUBLETS = {"l1": 3.29771, "l2": 0.274365, "l3": 4.71019, "l4": -2.23056, "l5": -2.43487}
DOUBLETS |= {"l5i": 0.124948, "m12": 2706.86, "tan_beta": 4.64487}


def tree(doublets, singlets, p):
    a, s2 = jnp.sum(abs(doublets) ** 2), jnp.sum(singlets**2)
    higgs = -p["mu2_h"] * a + p["lambda_h"] * a**2
    return higgs - p["mu2_s"] * s2 / 2 + p["lambda_s"] * s2**2 / 4 + p["lambda_hs"] * a * s2 / 2


def singlet(couplings=(), function=tree, **options):
    options = {"singlets": 1, "vacuum": [240, 0], "counterterms": list(SHIFTS)} | options
    return jw.higgs_sector(function, SINGLET | dict(couplings), **options)


@functools.cache
def doublets():
    return jw.named_model("two-doublets-one-loop")


@jax.jit
def _values(theory, fields, t):
    return jax.vmap(lambda f, t: theory.potential(f, theory.params | {"temperature": t}))(fields, t)


def potential(model, fields, t):
    fields = np.atleast_2d(np.asarray(fields, float))
    return _values(model.prepared().theory, fields, np.broadcast_to(t, len(fields)) * 1.0)


def assert_same_potential(model, right):
    fields = np.random.default_rng(0).uniform(-200, 200, (8, len(right.vacuum)))
    fields[0], fields[1], t = 0, right.vacuum, np.array([120, 0, 0, 40, 90, 150, 300, 900.0])
    assert_allclose(potential(model, fields, t), right(fields, t), 1e-8)


@pytest.mark.parametrize("daisies", ["arnold-espinosa", "parwani", False])
def test_singlet(daisies):
    model = singlet(daisies=daisies)
    assert model.counterterms == pytest.approx(SHIFTS, 1e-9)
    assert_same_potential(model, loops.singlets(daisies=daisies, **SINGLET))
    assert model.degrees == 69.75


def test_ms_bar():
    model = singlet(counterterms=(), vacuum=[246.21965, 0])
    assert model.counterterms == {}
    assert_same_potential(model, loops.singlets(on_shell=False, **SINGLET))


def test_doublets():
    right = {"m11sq": 13650.29441422, "m22sq": 5790.985172945, "re_m12sq": 324.2502062905}
    right |= {"im_m12sq": 15.5188707181, "L1": -0.8164928173438, "L2": -0.2317916580398}
    right |= {"L3": -0.3159201392856, "re_L5": 0.005977848213738, "im_L5": 0.0007504992915776}
    right |= {"im_L6": -0.001073894415922}
    assert doublets().counterterms == pytest.approx(right, 1e-8)
    assert_same_potential(doublets(), loops.two_doublets(**DOUBLETS))
    theory = doublets().prepared().theory
    today = theory.guesses[0]
    assert theory.higgs(today, theory.params) == pytest.approx(246.21965)
    turned = np.array([-today[1], today[0], -today[3], today[2]])
    assert theory.mass(turned, theory.params) == pytest.approx(172.5j)


def test_a_tadpole_keeps_a_singlets_vev():
    def odd(doublets, singlets, p):
        a = jnp.vdot(doublets, doublets).real
        return tree(doublets, singlets, p) + p["cubic"] * a * singlets[0] + 1e-7 * a**3

    couplings = {"cubic": 60.0, "mu2_s": -4e4}
    theory = singlet(couplings, odd, counterterms=[*SHIFTS, "cubic"]).prepared().theory

    def difference(f):
        bare = odd(jnp.array([[0, f[0] / 2**0.5]]), f[1:], SINGLET | couplings)
        return jnp.stack([bare, theory.potential(f, theory.params) - bare])

    both = jax.jit(lambda f: (jax.jacfwd(difference)(f), jax.jacfwd(jax.jacfwd(difference))(f)))
    gradients, hessians = both(theory.guesses[0])
    assert theory.guesses[0][1] < -10
    assert_allclose(gradients, 0, atol=1e-5)
    assert_allclose(hessians[1], 0, atol=1e-7)


def test_counterterms_follow_the_couplings():
    def shifts(**changed):
        return np.array([*loops.singlets(**SINGLET | changed).counterterms.values()])

    model = singlet()
    batch = model.with_parameters({"mu2_h": np.array([7e3, 9e3, -1e3])})
    found = np.array([*batch.counterterms.values()]).T
    assert_allclose(found[:2], [shifts(mu2_h=7e3), shifts(mu2_h=9e3)], 1e-9)
    assert np.isnan(found[2]).all()
    assert np.isnan(batch.prepared().theory.params["table"].tree[2]).any()

    slopes = jax.grad(lambda model: model.counterterms["mu2_h"])(model).params
    for name, value in SINGLET.items():
        high, low = (shifts(**{name: value * factor})[0] for factor in (1.0001, 0.9999))
        assert slopes[name] == pytest.approx((high - low) / (2e-4 * value), 1e-6, 1e-8)
    assert pickle.loads(pickle.dumps(model)).counterterms == pytest.approx(SHIFTS, 1e-9)


@pytest.mark.parametrize("daisies", ["arnold-espinosa", "parwani"])
def test_a_decoupled_heavy_singlet_changes_nothing(daisies):
    model = singlet({"mu2_s": -1e12, "lambda_hs": 0.0}, daisies=daisies)
    alone = loops.singlets(0, daisies=daisies, **SINGLET)
    h, t = np.linspace(0, 280, 8), np.linspace(0, 160, 8)
    found = potential(model, np.c_[h, 0 * h], t) - alone(h[:, None], t)
    assert_allclose(found, found[0], 0, 0.1)
    assert abs(found[0]) < 1e8


def test_another_unit():
    constants = {"v": 0.24621965, "m_w": 0.080385, "m_z": 0.0911876, "m_t": 0.1725, "m_b": 0.00492}
    couplings = {name: SINGLET[name] / 1e6 for name in ("mu2_h", "mu2_s")}
    model, fields = singlet(couplings, vacuum=[0.24, 0], constants=constants), np.eye(8, 2) * 99
    assert_allclose(potential(model, fields / 1e3, 0.1) * 1e12, potential(singlet(), fields, 100))


def test_a_charged_vev_is_warned_of():
    model = (
        doublets()
        .with_parameters({"L3": np.array([4.7, -1.5]), "L4": np.array([-2.2, 4])})
        .prepared()
    )
    today, t = model.theory.guesses[0], np.array([[0.0, 0.0], [np.nan, np.nan]])
    with pytest.warns(UserWarning, match="charged field would take a vev in 1 of 2 models"):
        model.check_vacua(np.stack([today, today]), t)


def with_term(term):
    return lambda doublets, singlets, p: tree(doublets, singlets, p) + term(doublets, singlets, p)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"counterterms": ["mu2_h", "lambda_h", "lambda_s"]}, "Too many.*lambda_s"),
        ({"counterterms": ["mu2_h", "lambda_h"]}, "Too few.*singlet 0"),
        (
            {"function": with_term(lambda _, s, p: (p["lambda_h"] * s[0]) ** 2)},
            "nonlinear in lambda_h,",
        ),
        ({"function": with_term(lambda _, s, p: 1e6 * jnp.cos(s[0] / 100))}, "polynomial"),
        ({"function": with_term(lambda d, s, p: abs(d[0, 0]) ** 2)}, r"SU\(2\)"),
        ({"couplings": {"mu2_s": 1e5}}, "no minimum"),
        ({"counterterms": ["mu2h"]}, "Did you mean 'mu2_h'"),
        ({"counterterms": "mu2_h"}, "list of the names"),
        ({"vacuum": [246]}, "must list 2 numbers"),
        ({"vacuum": [0, 100]}, "a doublet with a vev"),
        ({"quarks": 1}, "quarks must be"),
        ({"constants": {"mt": 173}}, "Did you mean 'm_t'"),
        ({"daisies": "full"}, "daisies must be"),
        ({"singlets": 8}, "at most 8"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ValueError, match=message):
        singlet(**options)


def test_transition_and_its_gradient():
    def temperature(model):
        return jw.transition(model).nucleation_temperature

    model = singlet()
    found = jw.transition(model.with_parameters({"lambda_hs": np.array([0.9, 0.899, 0.901])}))
    assert_allclose(found.critical_temperature[0], 134.2590743179, 1e-6)
    assert_allclose(found.nucleation_temperature[0], 128.5998843172, 1e-4)
    slope = np.diff(found.nucleation_temperature[1:]) / 0.002
    assert_allclose(jax.grad(temperature)(model).params["lambda_hs"], slope, 2e-3)


TABLES = {
    "real": "yuktype L1 L2 L3 L4 L5 m12sq tbeta mH m11sq\n"
    "1 2.740595 0.242356 5.534491 -2.585467 -2.225991 7738.56 4.63286 208.109 11212.6",
    "complex": "Type L1 L2 L3 L4 re_L5 im_L5 re_m12sq p_tbeta p_mHc\n"
    "1 3.29771 0.274365 4.71019 -2.23056 -2.43487 0.124948 2706.86 4.64487 393.16",
}


@pytest.mark.parametrize(("table", "right"), [("real", 152.827130792), ("complex", 143.8216880225)])
def test_a_scan_over_a_table_of_bsmpts(table, right, tmp_path):
    (path := tmp_path / "input.dat").write_text(TABLES[table].replace(" ", "\t"))
    definition = {"version": 1, "observable": "transition", "points": str(path)}
    found = jw.scan(definition | {"wall": {"kind": "two-doublets-one-loop"}})
    assert_allclose(found["critical_temperature"], right, 1e-6)
    assert found["converged"].all()
