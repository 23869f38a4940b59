"""The sampling misses nothing that it could see, of a wall or of its derivatives."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.special import expit

import jaxwall as jw
from tests import exact


def kink(x, sigmoid=jax.nn.sigmoid):
    return sigmoid(2 * x) * np.e ** (-1j * sigmoid(-2 * x))


def featured(x, p, xp=jnp, sigmoid=jax.nn.sigmoid):
    """A kink with a bump of any phase, and with a phase that fades over a long tail."""
    bump = p["height"] * xp.exp(1j * p["phase"] - ((x - p["place"]) / p["size"]) ** 2)
    return kink(x, sigmoid) * xp.exp(1j * p["tail"] * sigmoid(-2 * x / p["reach"])) + bump


def drawn(seed):
    """The bump is as narrow as the probes at its place allow, or wider. Either height may be 0."""
    random = np.random.default_rng(seed)
    place = random.choice([-1, 1]) * 10 ** random.uniform(-1, 2.3)
    size = max(0.01, 0.01 * abs(place) * (abs(place) > 6)) * 10 ** random.uniform(0, 1.2)
    height, tail = 10 ** random.uniform([-7, -9], [0, -1]) * (random.random(2) < 0.6)
    phase, reach = random.uniform(0, 7), 10 ** random.uniform(0, 1.2)
    names = "height", "tail", "place", "size", "phase", "reach"
    return dict(zip(names, (height, tail, place, size, phase, reach), strict=True))


def by_scipy(p, epsilon, xi):
    about = p["place"] + p["size"] * np.arange(-7, 8)
    stops = np.unique([-20, 20, 18 * p["reach"], *about])[::-1]
    return np.subtract(*exact.by_scipy(lambda x: featured(x, p, np, expit), epsilon, xi, stops))


def check(seed):
    p, (epsilon, xi), step = drawn(seed), (0.7, 0.5), 1e-4

    def solve(p):
        found = jw.scatter(jw.Custom(featured, p), epsilon, xi)
        return found.delta_r, found

    found, right = solve(p)[1], by_scipy(p, epsilon, xi)
    assert found.converged
    assert abs(found.delta_r - right) <= found.error + 1e-12
    slopes = jax.grad(solve, has_aux=True)(p)[0]
    name = "height" if seed % 3 else "tail"
    up, down = (by_scipy(p | {name: p[name] + h}, epsilon, xi) for h in (step, -step))
    assert float(slopes[name]) == pytest.approx((up - down) / (2 * step), rel=1e-5, abs=2e-8)


@pytest.mark.parametrize("seed", range(12))
def test_random_bumps_and_tails_and_their_slopes(seed):
    check(seed)


@pytest.mark.parametrize("breaks", [[], [-11.0, 11.0]])
def test_two_barriers_far_apart(breaks):
    def barriers(x, _):
        return jnp.exp(-4 * (x + 11) ** 2) + jnp.exp(-4 * (x - 11) ** 2)

    found = jw.s_matrix(jw.MassMatrix(barriers, breaks=breaks), 1.3)
    assert float(found.probability[0, 0, 0]) == pytest.approx(0.718015663, abs=2e-9)


def test_a_faint_phase_with_a_long_tail():
    """By SciPy at a strength of 1e-4, scaled, since ΔR is odd in it."""
    wide = jw.scatter(jw.Singlet(1e-6, 0, 1.0, 3), 1.2, 1.0, atol=0, rtol=1e-6)
    assert abs(wide.delta_r - 4.6983617e-8) <= wide.error + 1e-14
    wider = jw.scatter(jw.Singlet(1e-9, 0, 1.0, 10), 1.2, 1.0)
    assert abs(wider.delta_r - 1.15998e-11) <= wider.error + 1e-16


@pytest.mark.parametrize(
    ("offset", "width", "right"), [(0, 10, 0.0115998), (3, 0.02, -0.250348), (25, 1, 0.228365)]
)
def test_the_singlets_slope_at_strength_0(offset, width, right):
    """By differences of SciPy's solutions."""

    def solve(strength):
        return jw.scatter(jw.Singlet(strength, offset, 1.0, width), 1.2, 1.0).delta_r

    assert float(jax.grad(solve)(0.0)) == pytest.approx(right, rel=1e-5)


def test_the_vacuum_is_not_read_within_a_bump():
    p = {"height": 0.3, "tail": 0.0, "place": 21.5, "size": 0.5, "phase": np.pi / 2, "reach": 1.0}
    found = jw.scatter(jw.Custom(featured, p), 1.2, 1.0)
    assert float(found.delta_r) == pytest.approx(-0.234325, abs=1e-6)


def test_a_named_bump_between_the_far_probes_is_not_taken_for_the_vacuum():
    p = {"height": 0.3, "tail": 0.0, "place": 700.0, "size": 0.5, "phase": 1.0, "reach": 1.0}
    found = jw.scatter(jw.Custom(featured, p, breaks=700.0), 0.7, 0.5)
    assert abs(found.delta_r - by_scipy(p, 0.7, 0.5)) <= found.error + 1e-11


@pytest.mark.parametrize(("offset", "width"), [(3, 0.02), (1, 0.1), (25, 1)])
@pytest.mark.parametrize(
    "solve",
    [
        lambda wall: jw.transport(wall, 1.0, 1.0, 0.3).value,
        lambda wall: jw.flux(wall, 0.2, 0.2, 0.1).value,
        lambda wall: jw.s_matrix(wall, 0.24, 0.2).delta_r,
    ],
    ids=["transport", "flux", "s_matrix"],
)
def test_every_kernel_resolves_a_feature_of_height_0(solve, offset, width):
    """Each result is odd in the strength, and a faint singlet shows in the value's own meshes."""

    def of(strength):
        return solve(jw.Singlet(strength, 5.0 * offset, 5.0, 5.0 * width))

    assert float(jax.grad(of)(0.0)) == pytest.approx(float(of(1e-4)) / 1e-4, rel=1e-3, abs=0)
