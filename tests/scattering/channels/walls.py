"""Few walls, of two flavours where they can be, so that the tests share their programs."""

import jax.numpy as jnp
import numpy as np

import jaxwall as jw

CHARGINOS = {"m2": 200, "mu": 220, "phase": 0.8, "w_mass": 60, "beta": 1.1, "delta_beta": 0.1}
MIXING = np.array([[0, 1], [1j, 0]])


def charginos(**changes):
    return jw.named_wall("charginos", width=0.005, **CHARGINOS | changes)


def between(x, params, xp=jnp):
    rho = (1 + xp.tanh(x)) / 2
    return params["left"] * (1 - rho) + params["right"] * rho + params["bump"] * rho * (1 - rho)


def matrices(left, right, bump=0 * MIXING):
    """A pair of numbers stands for a diagonal matrix."""
    given = {"left": left, "right": right, "bump": bump}
    return {
        name: (np.diag(m) if np.ndim(m) == 1 else np.array(m)) + 0j for name, m in given.items()
    }
