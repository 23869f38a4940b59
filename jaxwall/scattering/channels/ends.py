"""The channels at the two ends of a wall, M = U diag(masses) V†, and the S-matrix between them."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Complex, Float

from ...numerics.implicit import at_rest, follow
from ...numerics.matrices import abs2, identity, invert, jacobi
from .matrices import blocks, dagger, diagonal, times

ROUNDING = 8
"""How well the masses are known, in units of eps and of the largest."""


class Channels(NamedTuple):
    """M = U diag(masses) V† at z → −∞ and at z → +∞, which are the blocks of each matrix."""

    masses: Float[Array, "channels walls"]
    entering: Complex[Array, "channels channels sector=2 walls"]
    """V and U, in the first sector. In the second they change places."""
    splitting: Complex[Array, "channels channels sector=2 walls"]
    """0, with the derivative of U†MV among equal masses, where U and V have none."""
    uncertainty: Float[Array, "channels walls"]
    """Of the masses."""


class _Bases(NamedTuple):
    u: Array
    v: Array
    is_massive: Array
    is_equal: Array
    """Of each two masses."""


def channels_of(ends: Complex[Array, "n n side=2 walls"], error: Array) -> Channels:
    """A mass below the `error` of the ends is 0."""
    known, eps = lax.stop_gradient(ends), jnp.finfo(error.dtype).eps
    u, v, is_massive, is_equal = follow(_turned, _decomposed(known, error), ends)
    # The largest entry of each column of V is positive.
    is_largest = jnp.argmax(abs2(lax.stop_gradient(v)), axis=0) == np.c_[: len(v)][..., None, None]
    largest = jnp.sum(v * is_largest, axis=0)
    u, v = (a * (largest.conj() / abs(largest)) for a in (u, v))
    core = times(dagger(u), times(ends, v))
    masses = jnp.where(is_massive, diagonal(core).real, 0)
    change = jnp.where(is_equal & ~(identity(core) & is_massive), core - lax.stop_gradient(core), 0)
    rounding = ROUNDING * eps * lax.stop_gradient(masses).max(axis=0)

    def by_sector(a: Array, b: Array) -> Array:
        pairs = (a[:, :, 0], b[:, :, 1]), (b[:, :, 0], a[:, :, 1])
        return jnp.stack([blocks([[p, 0 * p], [0 * p, q]]) for p, q in pairs], axis=2)

    def by_channel(a: Array) -> Array:
        return jnp.concatenate([a[:, 0], a[:, 1]])

    splitting, uncertainty = by_sector(change, dagger(change)), jnp.where(is_massive, rounding, 0)
    return Channels(by_channel(masses), by_sector(v, u), splitting, by_channel(uncertainty))


def _decomposed(m: Array, error: Array) -> _Bases:
    both, eps = jnp.stack([m, dagger(m)], axis=2), jnp.finfo(error.dtype).eps
    columns, bases = jacobi(jnp.where(abs(both) > error, both, 0), False, (eps * error) ** 2)
    sizes = jnp.sqrt(abs2(columns).sum(axis=0))
    sizes = jnp.where(sizes > len(m) * error, sizes, 0)
    # Equal masses keep the user's order.
    is_lighter = sizes[:, None] < sizes * (1 - ROUNDING * eps)
    is_earlier = np.triu(np.ones((len(m),) * 2, bool), 1)[..., None, None, None]
    rank = jnp.sum(is_lighter | (is_earlier & ~is_lighter.swapaxes(0, 1)), axis=0)
    order = jnp.argsort(rank, axis=0)
    columns, bases = (jnp.take_along_axis(a, order[None], axis=1) for a in (columns, bases))
    sizes = jnp.take_along_axis(sizes, order, axis=0)[:, 0]
    is_massive = sizes > 0
    u = jnp.where(is_massive, columns[:, :, 0] / jnp.where(is_massive, sizes, 1), bases[:, :, 1])
    # Closer than this, the derivatives of U and V would cancel in a sum with too few digits.
    return _Bases(u, bases[:, :, 0], is_massive, abs(sizes[:, None] - sizes) <= eps**0.5 * sizes)


def _turned(bases: _Bases, m: Array, change: Array) -> _Bases:
    """Those derivatives of U and V that exist: they do not turn among equal masses."""
    u, v, is_massive, is_equal = bases
    x = _linear(dagger(u), _linear(change, v))
    column = diagonal(_linear(dagger(u), _linear(m, v))).real * is_massive
    row = column[:, None]
    apart = ~is_equal / jnp.where(is_equal, 1, column**2 - row**2)
    within = (is_equal & is_massive) / jnp.where(is_massive, row + column, 1)
    of_u = (column * x + row * dagger(x)) * apart + (x - dagger(x)) * within
    of_v = (row * x + column * dagger(x)) * apart
    return at_rest(bases)._replace(u=_linear(u, of_u), v=_linear(v, of_v))


def _linear(a: Array, b: Array) -> Array:
    """`times`, in a form that a tangent can be pulled back through."""
    return jnp.sum(a[:, :, None] * b[None], axis=1)


class Waves(NamedTuple):
    """The channels at some energies, in units of 1/width."""

    masses: Float[Array, "channels 1 walls points"]
    k: Float[Array, "channels 1 walls points"]
    """The modulus of the momentum, which is imaginary in a closed channel."""
    is_open: Bool[Array, "channels 1 walls points"]
    splitting: Complex[Array, "channels channels sector=2 walls points"] | None
    """Only where derivatives are taken."""

    @classmethod
    def of(cls, channels: Channels, epsilon: Array, xi: Array, moves: bool) -> "Waves":
        masses, uncertainty = (
            a[:, None, :, None] * xi for a in (channels.masses, channels.uncertainty)
        )
        gap = epsilon - masses
        # An energy that is a mass, to rounding, is meant to be.
        is_apart = abs(gap) > uncertainty
        k = jnp.sqrt(jnp.where(is_apart, abs(gap) * (epsilon + masses), 1)) * is_apart
        return cls(
            masses, k, gap > uncertainty, channels.splitting[..., None] * xi if moves else None
        )

    @property
    def signs(self) -> Array:
        """Of the incoming waves' momenta."""
        return jnp.repeat(jnp.array([1, -1], self.k.dtype), len(self.k) // 2)[:, None, None, None]

    @property
    def slopes(self) -> Array:
        """Of the complex momenta, by the masses."""
        size = jnp.where(self.k > 0, self.masses / jnp.where(self.k > 0, self.k, 1), 0)
        return jnp.where(self.is_open, -size, 1j * size)


def matched(free: Array, channels: Channels, waves: Waves, epsilon: Array, span: Array) -> Array:
    """The S-matrix, from that between massless waves at the two edges `span`, of shape (2, walls).

    Its phases are those of waves e^{±ikz}.
    """
    entering = channels.entering[..., None]
    free = times(dagger(entering[:, :, ::-1]), times(free, entering))
    k, one = jnp.where(waves.is_open, waves.k, 1j * waves.k), identity(free)
    over = 1 / (epsilon + k)
    beta = -waves.masses * over * one
    safe = jnp.where(waves.is_open, waves.k, epsilon)
    if waves.splitting is not None:
        beta += waves.splitting * over * (waves.masses * over * waves.slopes - 1)
    back = beta if waves.splitting is None else _for_outgoing(beta, waves, over)
    # It is 1 less a contraction, and needs no pivoting.
    s = times(invert(one - times(free, back)).matrix, free - beta)
    norm = jnp.sqrt((epsilon + safe) / safe)
    s *= norm / norm[:, None]
    if waves.splitting is not None:
        # The derivative of the logarithm of the norm.
        change = waves.splitting * (-waves.slopes.real * epsilon / (2 * safe * (epsilon + safe)))
        s += times(s, change) - times(change, s)
    edges = jnp.repeat(span, len(k) // 2, axis=0)[:, None, :, None]
    phase = jnp.exp(1j * waves.signs * waves.k * edges)
    return jnp.where(waves.is_open & waves.is_open[:, None], s * phase * phase[:, None], 0)


def _for_outgoing(beta: Array, waves: Waves, over: Array) -> Array:
    """They see the adjoint of the splitting. It differs only among massless channels."""
    assert waves.splitting is not None
    return beta + (waves.splitting - dagger(waves.splitting)) * over
