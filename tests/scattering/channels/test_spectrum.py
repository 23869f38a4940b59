"""Many energies on one wall are interpolated. An array of masses makes the solver take each one."""

import jax
import jax.numpy as jnp
import numpy as np

import jaxwall as jw
from tests.scattering.channels import exact
from tests.scattering.channels.walls import between, matrices

ENERGY = np.random.default_rng(0).uniform(1.2, 9, (30, 40))
EACH = np.ones(ENERGY.shape)


def test_many_energies_in_any_order_match_the_closed_form():
    energy = np.random.default_rng(0).uniform(0.95, 3, (30, 40))
    found = jw.s_matrix(jw.MassMatrix(between, matrices([-0.4, 0.7j], [0.9, 0.2])), energy)
    expected = np.vectorize(exact.reflection)(energy, -0.4, 0.9)
    assert found.converged.all()
    assert (abs(found.probability[..., 1, 0, 0] - expected) <= found.error).all()
    np.testing.assert_allclose(found.masses[7, 7], [0.4, 0.7, 0.2, 0.9], rtol=0, atol=1e-9)


def test_jit_interpolates_as_a_plain_call_does_and_a_bad_energy_spoils_no_other():
    wall, energy = jw.Kink(-1.0), ENERGY.copy()
    jitted = jax.jit(lambda energy: jw.s_matrix(wall, energy))
    found, plain = jitted(energy), jw.s_matrix(wall, energy)
    np.testing.assert_allclose(found.amplitudes, plain.amplitudes, rtol=0, atol=1e-12)
    assert abs(plain.amplitudes - jw.s_matrix(wall, energy, EACH).amplitudes).max() > 1e-11

    energy[0, :3] = np.nan, -1, np.inf
    found = jitted(energy)
    assert np.isnan(found.delta_r[0, :3]).all()
    np.testing.assert_array_equal(found.converged, np.isfinite(energy) & (energy > 0))
    np.testing.assert_allclose(found.delta_r[1:], plain.delta_r[1:], rtol=0, atol=2e-9)


def test_a_wall_and_energies_that_are_constants_of_a_jitted_function():
    wall = jw.Kink(-1.0)
    found = jax.eval_shape(lambda factor: factor * jw.s_matrix(wall, ENERGY).delta_r, 2.0)
    assert found.shape == ENERGY.shape


def with_a_far_bump(x, height):
    return jw.Kink(-1.0).shape(x) + 1j * height * jnp.exp(-2 * (x + 20) ** 2)


def test_the_slope_by_a_far_bump_of_height_0_swings_faster_than_the_values():
    energy = np.linspace(2, 3.2, 128)

    def reflected(height):
        return jw.s_matrix(jw.Custom(with_a_far_bump, height), energy, 0.01).amplitudes[
            ..., 0, 0, 0
        ]

    # Born's approximation: the Fourier transform of the bump, at twice the wave number.
    born = 0.01 * np.sqrt(np.pi / 2) * np.exp(-(energy**2) / 2)
    np.testing.assert_allclose(abs(jax.jvp(reflected, (0.0,), (1.0,))[1]), born, atol=1e-5)


def test_equal_energies_have_their_own_slopes():
    def reflected(energy):
        return jw.s_matrix(jw.Kink(0.0), energy).probability[:, 0, 0, 0]

    energy, step = np.full(128, 1.2), 1e-4
    slopes = jax.jvp(reflected, (energy,), (np.ones(128),))[1]
    above, below = (exact.reflection(1.2 + own, 0.0, 1.0) for own in (step, -step))
    np.testing.assert_allclose(slopes, (above - below) / (2 * step), rtol=1e-5)


def test_more_energies_than_are_interpolated_at_once():
    energy = np.linspace(0.9, 6, 9001)
    found = jw.s_matrix(jw.Kink(0.0), energy)
    expected = np.vectorize(exact.reflection)(energy[200::50], 0.0, 1.0)
    assert found.converged.all()
    assert (abs(found.probability[200::50, 0, 0, 0] - expected) <= found.error[200::50]).all()
