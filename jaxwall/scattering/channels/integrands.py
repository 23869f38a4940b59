"""The flux by flavour and the pressure, as weights on the probabilities [out, in]."""

import abc
import dataclasses
import math
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ...numerics.matrices import abs2
from ..thermal import Bath, lorentz_factor, mean_occupation
from .ends import Waves
from .matrices import times

_FAINT = 1e-2  # A smaller flux is held to the tolerance of this share of the largest.


class Momenta(NamedTuple):
    """Those of incoming waves, sign · (ε − deficit). In this form two fast ones do not cancel."""

    signs: Array
    deficits: Array


@dataclasses.dataclass(frozen=True)
class Integrand(abc.ABC):
    """Its components lie along a first axis. Energies and momenta are in units of T."""

    dimension: ClassVar[int] = 0
    """The power of T that is the integral's unit."""

    @abc.abstractmethod
    def components(self, flavours: int) -> int: ...

    @abc.abstractmethod
    def weights(self, energy: Array, leaving: Momenta, entering: Momenta, velocity: Array) -> Array:
        """[component, out, in, sector], from the incoming momenta of both channels."""

    def regardless(self, energy: Array, momenta: Momenta, velocity: Array) -> tuple[Array, Array]:
        """What does not depend on the S-matrix, and the size of the terms that cancel in it."""
        return 0 * energy, 0 * energy

    @abc.abstractmethod
    def scales(self, values: Array, velocity: Array) -> Array:
        """What the relative tolerance of each component multiplies."""

    def at(self, s: Array, waves: Waves, epsilon: Array, bath: Bath) -> tuple[Array, ...]:
        """Per dε: the integrand, the weights, and its rounding."""
        over, velocity = 1 / bath.temperature, bath.velocity
        energy, signs = epsilon * over, waves.signs
        deficits = jnp.where(waves.is_open, waves.masses**2 / (epsilon + waves.k), epsilon) * over

        def weigh(out: Array, into: Array) -> Array:
            return self.weights(
                energy, Momenta(signs[:, None], out), Momenta(signs, into), velocity
            )

        at = deficits[:, None], deficits
        weights = weigh(*at)
        terms = weights * abs2(s)
        if waves.splitting is not None:
            # Among equal masses a weight is a function of the matrix of masses.
            slope = -waves.slopes.real * over
            pairs = (slope[:, None], 0 * slope), (0 * slope[:, None], slope)
            out, into = (jax.jvp(weigh, at, pair)[1] for pair in pairs)
            change = jax.vmap(
                lambda out, into: times(waves.splitting, out * s) + times(into * s, waves.splitting)
            )(out, into)
            terms += (s.conj() * change).real
        rest, size = self.regardless(energy, Momenta(signs[:, 0], deficits[:, 0]), velocity)
        rounding = jnp.finfo(size.dtype).eps * (size + abs(terms).sum(axis=(1, 2, 3)))
        return (terms.sum(axis=(1, 2, 3)) + rest) * over, weights * over, 4 * rounding * over


def _excess(energy: Array, momenta: Momenta, velocity: Array) -> Array:
    """[L(p) − L(0)]/u with L = ln(1 + e^{−γ(ε − up)}), in which nothing cancels as u → 0."""
    gamma, (signs, deficits) = lorentz_factor(velocity), momenta
    size = gamma * velocity * (energy - deficits)
    low = gamma * jnp.where(signs < 0, energy, (1 - velocity) * energy + velocity * deficits)
    return gamma * signs * (energy - deficits) * mean_occupation(low, size)


@dataclasses.dataclass(frozen=True)
class FluxByFlavour(Integrand):
    """The sum, then each flavour. Rows add up to 1, so L(0) drops out."""

    def components(self, flavours: int) -> int:
        return flavours + 1

    def weights(self, energy: Array, leaving: Momenta, entering: Momenta, velocity: Array) -> Array:
        n = len(leaving.signs) // 2
        counts = np.r_[[np.arange(2 * n) < n], np.eye(n, 2 * n, dtype=bool)][..., None, None, None]
        # The antiparticles' probabilities are those of the second sector, transposed.
        particles = counts[:, :, None] * _excess(energy, entering, velocity)
        antiparticles = counts[:, None] * _excess(energy, leaving, velocity)
        factor = energy * (1 - velocity) * (1 + velocity) / (4 * math.pi**2)
        return jnp.concatenate([particles, -antiparticles], axis=3) * factor

    def scales(self, values: Array, velocity: Array) -> Array:
        # A symmetry may cancel the sum, or one flavour, which no relative tolerance could confirm.
        return jnp.maximum(abs(values), _FAINT * abs(values).max(axis=0))


@dataclasses.dataclass(frozen=True)
class PressureAndFriction(Integrand):
    """The antiparticles make the weights symmetric."""

    dimension: ClassVar = 4

    def components(self, flavours: int) -> int:
        return 2

    def weights(self, energy: Array, leaving: Momenta, entering: Momenta, velocity: Array) -> Array:
        excess = velocity * (
            _excess(energy, leaving, velocity) + _excess(energy, entering, velocity)
        )
        lacking = leaving.signs * leaving.deficits + entering.signs * entering.deficits
        transfer = (leaving.signs + entering.signs) * energy - lacking
        weights = energy * excess * transfer / (4 * math.pi**2 * lorentz_factor(velocity))
        return jnp.broadcast_to(weights, (2, *weights.shape[:2], 2, *weights.shape[3:]))

    def regardless(self, energy: Array, momenta: Momenta, velocity: Array) -> tuple[Array, Array]:
        """The part of L(0), in which the probabilities add up to 1."""
        gamma = lorentz_factor(velocity)
        moving, at_rest = jax.nn.softplus(-gamma * energy) / gamma, jax.nn.softplus(-energy)
        factor = 2 / math.pi**2 * energy * jnp.stack([moving, moving - at_rest])
        total = -jnp.sum(momenta.signs * momenta.deficits, axis=0)
        return factor * total, abs(factor) * momenta.deficits.sum(axis=0)

    def scales(self, values: Array, velocity: Array) -> Array:
        # Light fermions have hardly any friction beside their pressure.
        return jnp.maximum(abs(values), velocity * abs(values[0]))
