"""The thermal averages in the moment equations, as functions of x = |m|/T and the wall's speed.

With p = x sinh r and p_z = x sinh τ, the integral over directions depends on r and v but not on
x. It is taken once, and serves every mass.
"""

import math
from functools import partial, reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from numpy.polynomial import chebyshev

from ..engine.fusion import at_once
from ..engine.stages import is_wide

_HIGHEST = 28.0  # kinetic energy, beyond which the plasma is empty
_LIGHTEST = 2e-4  # below this x, or this share of a light fermion's, nothing depends on the mass
_ZETA_3 = 1.2020569031595942


class Averages(NamedTuple):
    """The last axis is l: 0 … n for `d`, 0 … n − 1 for `k`, and 1 … n for the others."""

    d: Array
    k: Array
    q: Array
    q8: Array
    q9: Array
    r: Array
    """R̄, on an axis of one."""


class Massless(NamedTuple):
    """D_l and K_l of a fermion and a boson, on the first axis."""

    d: Array
    k: Array


def gauss(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights on [0, 1]."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


def product(a: Array | np.ndarray, b: Array | np.ndarray) -> Array:
    """A GPU would otherwise round the factors."""
    return jnp.matmul(a, b, precision="highest")


def _averages(x: Float[Array, " masses"], v: Array, moments: int) -> tuple[Averages, Massless]:
    """A fermion's averages at each x, and the massless ones. More masses get finer quadratures."""
    gamma, rapidity = 1 / jnp.sqrt(1 - v**2), jnp.arctanh(v)
    span = jax.lax.stop_gradient(jnp.arccosh(1 + _HIGHEST / x.min()))
    r, dr = (span * part for part in gauss(2 * x.size + 8))
    cosh, sinh = _hyperbolic(r)
    plain, drift, spin, spin_1, spin_2 = _directions(r, cosh, v, moments, x.size + moments + 6)

    column = x[:, None]
    w = column * cosh
    f = jax.nn.sigmoid(-w)
    df = f * (f - 1)
    ddf = df * (2 * f - 1)
    norm = -3 / (math.pi * gamma) ** 2

    def mean(radial: Array, measure: Array, angular: Array) -> Array:
        return product(radial, (norm * dr * measure)[:, None] * angular)

    k = -(column**3) * mean(f, sinh, plain[:, :-1])
    heavy = Averages(
        d=column**3 * mean(df, sinh, plain),
        k=k,
        q=column**2 / 2 * mean(ddf, sinh, drift),
        q8=column / 2 * mean(df, cosh, spin),
        q9=(mean(df, cosh, spin_2) / column - gamma * mean(ddf, cosh, spin_1)) / 4,
        r=_logarithmic(x, rapidity)[:, None] / (2 / 3 * (math.pi * gamma) ** 2 * k[:, :1]),
    )
    light = plain[-1] / plain[-1, 0]  # At the highest momentum the mass is nothing.
    density = 3 * _ZETA_3 / math.pi**2 * np.array([[3.0], [4.0]])
    return heavy, Massless(light * np.array([[1.0], [2.0]]), light[:-1] * density)


def _hyperbolic(r: Array) -> tuple[Array, Array]:
    """cosh and sinh from one exponential."""
    up = jnp.exp(r) / 2
    return up + 0.25 / up, up - 0.25 / up


def _directions(r: Array, cosh_r: Array, v: Array, moments: int, count: int) -> tuple[Array, ...]:
    """At each r, the integrals over τ of powers of p_z/E with each of five weights."""
    nodes, weights = gauss(count)
    cosh, sinh = _hyperbolic(r[:, None] * (2 * nodes - 1) - jnp.arctanh(v))
    energy = cosh_r[:, None] * jnp.sqrt(1 - v**2) - v * sinh
    tanh, inverse = sinh / cosh, 1 / energy
    powers = _powers(sinh * inverse, moments + 1) * (2 * r[:, None] * weights)
    kinds = jnp.stack([cosh * energy, cosh, tanh, tanh * inverse, tanh * inverse**2])
    plain, *others = jnp.einsum("krt,lrt->krl", kinds, powers, precision="highest")
    return plain, *(other[:, :-1] for other in others)


def _powers(base: Array, count: int) -> Array:
    return jnp.stack([base**power for power in range(count)])


def _logarithmic(x: Array, rapidity: Array) -> Array:
    """R̄'s numerator. By parts it is a principal value, for which nodes straddle the pole."""
    step = jnp.arccosh(1 + _HIGHEST / x[:, None]) / (x.size - 1)
    steps = np.arange(-x.size, x.size) + 0.5 - jnp.round(rapidity / step)
    step = jax.lax.stop_gradient(step)
    cosh, sinh = _hyperbolic(step * steps)
    w = x[:, None] * (cosh * jnp.cosh(rapidity) + sinh * jnp.sinh(rapidity))
    return product(step * jnp.log1p(jnp.exp(-w)) * cosh / sinh, np.ones(2 * x.size))


class Series(NamedTuple):
    """The averages as Chebyshev series in ln x, for one speed."""

    table: Float[Array, "terms averages"]
    """Those of `Averages`, side by side."""
    massless: Massless
    lightest: Array
    span: Array

    def at(self, square: Float[Array, "*shape"]) -> tuple[Averages, Averages]:
        """The averages at x² = `square`, and their derivatives by x²."""
        square = square + self.lightest**2
        t = jnp.log(square / self.lightest**2) / self.span - 1
        count, square, moments = len(self.table), square[..., None], self.massless.k.shape[-1]
        both = jnp.hstack([self.table, product(_derivative(count), self.table) / self.span])
        values, slopes = jnp.split(product(_polynomials(t, count), both), 2, axis=-1)
        scales, rises = jax.jvp(
            lambda s: _scales(jnp.sqrt(s), moments), (square,), (jnp.ones_like(square),)
        )
        return self._apart(values * scales), self._apart(slopes / square * scales + values * rises)

    def error(self) -> Array:
        """Relative, from the last terms."""
        size = abs(jax.lax.stop_gradient(self.table))
        is_last = np.arange(len(size))[:, None] >= len(size) - 2
        found = at_once(0, (jnp.maximum, size * is_last), (jnp.maximum, size))
        last, largest = ([reduce(jnp.maximum, a) for a in self._apart(each)] for each in found)
        return reduce(jnp.maximum, map(jnp.divide, last, largest))

    def _apart(self, columns: Array) -> Averages:
        moments = self.massless.k.shape[-1]
        return Averages(*jnp.split(columns, 1 + moments * np.arange(1, 6), axis=-1))


def series(heaviest: Array, v: Array, moments: int, terms: int) -> Series:
    """For x from 0 to `heaviest`."""
    heaviest = jax.lax.stop_gradient(heaviest)
    lightest = _LIGHTEST * jnp.minimum(heaviest, 1)
    span = jnp.log(heaviest / lightest)
    nodes = chebyshev.chebpts1(terms)
    x = lightest * jnp.exp(span * (nodes + 1) / 2)
    values, massless = _averages(x, v, moments)
    transform = np.linalg.inv(chebyshev.chebvander(nodes, terms - 1))
    scaled = jnp.hstack(values) / _scales(x[:, None], moments)
    return Series(product(transform, scaled), massless, lightest, span)


def _scales(x: Float[Array, "*shape 1"], moments: int) -> Float[Array, "*shape averages"]:
    """Roughly how each average goes with x. What is left of it is easy to interpolate."""
    boltzmann, column = jnp.exp(-x) * (1 + x), np.arange(5 * moments + 2)
    is_q9, is_r = column > 4 * moments, column > 5 * moments
    return jnp.where(is_r, 1, jnp.where(is_q9, boltzmann / x, boltzmann))


@partial(jax.custom_jvp, nondiff_argnums=(1,))
def _polynomials(t: Array, count: int) -> Float[Array, "*shape count"]:
    """Chebyshev's. With their own rule, a gradient need not run the recurrence backwards."""

    def following(pair: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], Array]:
        return (pair[1], 2 * t * pair[1] - pair[0]), pair[0]

    _, found = jax.lax.scan(following, (jnp.ones_like(t), t), length=count, unroll=is_wide())
    return jnp.moveaxis(found, 0, -1)


@_polynomials.defjvp
def _polynomials_jvp(count: int, primals: tuple[Array], tangents: tuple[Array]) -> tuple:
    found = _polynomials(*primals, count)
    return found, product(found, _derivative(count)) * tangents[0][..., None]


def _derivative(count: int) -> np.ndarray:
    """From the terms of a series to those of its derivative."""
    return np.pad(chebyshev.chebder(np.eye(count)), ((0, 1), (0, 0)))
