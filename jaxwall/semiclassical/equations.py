"""The moment equations at one point, in ζ = −z, for each species and l = 1 … n:

    −D_l μ' + u_l' + (x²)' [v γ Q_l μ + (l − 1) R̄ u_{l−1}] = S_l + κ (W_l C − [l > 1] Γ u_{l−1}).

With j = x²θ' and S_l = (j q_l)' + …, the unknowns are the currents y_l = u_l − D_l μ − j q_l.
They need no second derivative of the wall. The last is stored as y₀ = y_n + v y_{n−1}, which by
the closure holds μ alone. Arrays are moments × species, and the species are t, t̄, b and H.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .rates import Rates
from .thermal import Series

_W_MASS = 0.325  # per unit of h

State = Float[Array, "moments 4"]


class Background(NamedTuple):
    """The wall at one point."""

    square: Array
    """x²."""
    rise: Array
    """(x²)'."""
    twist: Array
    """j = x²θ' = Im(m* m')."""
    higgs: Array


class Terms(NamedTuple):
    """The coefficients of y' at one point, apart from the source."""

    coupling: Float[Array, "4 moments 4"]
    """Of each species' y₀."""
    damping: State
    """Of the species' own y_{l−1}, counted cyclically."""
    closure: State
    """Of its y_{n−2}, which enters the equation of y₀ too."""


class Forcing(NamedTuple):
    """The source at one point, and what makes potentials of the currents there."""

    shift: State
    """j q_l, stored as y is."""
    source: State
    """S_l − (j q_l)', stored as y is."""
    potential: Float[Array, "4"]
    """μ per y₀, once that has its shift added."""
    left: Float[Array, "4"]
    """μ_L per μ."""


def terms(at: Background, thermal: Series, v: Array, rates: Rates) -> tuple[Terms, Forcing]:
    top, slopes = thermal.at(at.square)
    boost, order = v / jnp.sqrt(1 - v**2), np.arange(len(top.k))[:, None]
    t_l, t_r, b_l, h = each = np.eye(4)  # the species
    tops, quarks, chirality = t_l + t_r, 1 - h, t_l - t_r + b_l

    def species(heavy: Array, light: Array) -> Array:
        return heavy[:, None] * tops + light[0, :, None] * b_l + light[1, :, None] * h

    def reaction(rate: Array | float, excess: np.ndarray) -> Array | np.ndarray:
        return rate * np.outer(excess, excess)

    d, k = species(top.d, thermal.massless.d), species(top.k, thermal.massless.k)
    diffusion = rates.diffusion_left * (t_l + b_l) + rates.diffusion_right * t_r
    total = d[2] / (d[0] * (diffusion + rates.diffusion_higgs * h))
    kappa = rates.kappa_quark * quarks + rates.kappa_higgs * h
    yukawa = sum(reaction(rates.yukawa, left - t_r + h) for left in (t_l, b_l))
    collisions = (  # from each species' μ to each one's C
        yukawa * (quarks + rates.higgs_yukawa * h)
        + reaction(rates.helicity_flip * at.square, t_l - t_r)
        + reaction(total[3], t_l - b_l)
        + reaction(rates.higgs_damping * (_W_MASS * at.higgs) ** 2, h)
    )
    strong = rates.strong_sphaleron * (9 * d[0] * quarks + chirality)
    rise, force = at.rise * tops, boost * at.twist * (t_l - t_r)
    damping = rise * top.r * order + kappa * total * (order > 0)  # of u_{l−1} = y_{l−1} + D_{l−1} μ
    drift = rise * (slopes.d[1:] + boost * top.q)[:, None] + damping * d[:-1]
    weight = kappa * k  # W_l = K_{l−1} for every l, as K₁ = −v K₀
    potential = -1 / (d[-1] + v * d[-2])
    rows = jnp.stack([weight, weight * (order < 2) * chirality, drift])
    weight, axial, drift = _stored(rows, v)
    coupling = collisions[:, None] * weight + strong[:, None, None] * axial - each[:, None] * drift
    shift, source = (
        _stored(jnp.stack([top.q8, -at.rise * (top.q9 + slopes.q8)])[..., None], v) * force
    )
    return (
        Terms(
            potential[:, None, None] * coupling, _stored(damping, 0), v * damping[-2] * (order == 0)
        ),
        Forcing(shift, source, potential, 2 * d[0] * quarks + (t_l + b_l) / 2),
    )


def slope(y: State | np.ndarray, at: Terms) -> State:
    """y' without the source, for currents with their shift added."""
    # Written out, as XLA hands a reduction to a library that is slow on so few terms.
    coupled = sum(at.coupling[other] * y[0, other] for other in range(4))
    if len(y) == 2:  # u₀ is not damped
        return coupled - at.damping * y[1]
    return coupled - at.damping * jnp.roll(y, 1, axis=0) - at.closure * y[-2]


def _stored(rows: Array, v: Array | int) -> Array:
    """From l = 1 … n, on the last axis but one, to the order of the unknowns."""
    return jnp.concatenate([rows[..., -1:, :] + v * rows[..., -2:-1, :], rows[..., :-1, :]], -2)
