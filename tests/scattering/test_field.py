"""The equations: as the paper prints them, in their real form, and as a term for any solver."""

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
from hypothesis import given
from hypothesis import strategies as st

import jaxwall as jw
from jaxwall.scattering.field import Point, chi_field, paper_field
from jaxwall.scattering.mesh import Panels
from jaxwall.scattering.sweep import start_of, sweep
from jaxwall.scattering.term import ChiTerm
from jaxwall.walls.sampling.calls import Needs
from jaxwall.walls.sampling.sources import sampled

numbers = st.complex_numbers(max_magnitude=2)


@given(numbers, numbers, numbers, st.floats(0.05, 5), st.floats(0.05, 5))
def test_the_real_form_is_the_papers_equations(one, three, m, xi, k):
    point = Point(np.hypot(xi, k), xi, k)

    def w_of(one, three):
        """At x = 0, where the factor exp(ikx) is 1."""
        other = three * (xi - 1j * k) / point.epsilon
        return np.array([one + other, other - one])

    w = w_of(one, three)
    # The second sector has the conjugate mass, and its w₂ has the other sign.
    signs = np.array([[1, 1], [1, -1]])
    slopes = chi_field(jnp.stack([(signs * w).real, (signs * w).imag], -1), point.gap, xi, m)
    for slope, sign, mass in zip(slopes, signs, (m, m.conjugate()), strict=True):
        right = w_of(*paper_field(jnp.array([one, three]), point, mass)) + 1j * k * w
        np.testing.assert_allclose(sign * (slope @ np.array([1, 1j])), right, atol=1e-12)


def test_any_solver_integrates_the_term_that_ours_does():
    walls = jw.Kink(np.array([-2.0, 1.0]), np.ones(2))
    profile = sampled(walls, np.ones(2, bool), np.full(2, 1e-11), Needs(32)).profile
    xi, k = np.array([[0.4, 1.5]] * 2), np.array([[1.0, 0.3]] * 2)
    point = Point(np.hypot(xi, k), xi, k)

    @jax.jit
    def both(profile, point):
        panels = Panels.of(profile)
        steps = diffrax.PIDController(rtol=1e-11, atol=1e-11, jump_ts=np.arange(1.0, 32))
        theirs = diffrax.diffeqsolve(
            ChiTerm(panels),
            diffrax.Tsit5(),
            0.0,
            panels.used * (1 - 1e-15),
            0.1,
            start_of(point),
            point,
            stepsize_controller=steps,
            max_steps=2**14,
        )
        return theirs.ys.w[0], sweep(panels, point, jnp.asarray(16.0)).w

    np.testing.assert_allclose(*both(profile, point), atol=1e-8)
