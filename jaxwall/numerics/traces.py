"""Tr F(M, t) of small symmetric matrices. It is smooth where eigenvalues meet, and they are not.

So the eigenvalues are never differentiated. In their basis, which is held fixed, a change E gives

    Tr F = Σ F(m_a) + Σ F'(m_a) E_aa + Σ F'[a, b] E_ab E_ba/2 + Σ F'[a, b, c] E_ab E_bc E_ca/3 + …

with divided differences of F'. Each order has a rule of its own, so that none costs until it is
asked for. A fourth derivative is NaN.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, PyTree

from ..engine.fusion import once
from .spectra import diagonalised

Stacks = list[Float[Array, "n n matrices"]]
Function = Callable[[Array, Array, PyTree], Array]

# Nearer than this, relatively, a mean of derivatives is more exact than a quotient of differences.
_CLOSE = 1e-4


class _At(NamedTuple):
    eigenvalues: list[Float[Array, "n matrices"]]
    resolution: Array
    data: PyTree


def traces(
    function: Function, stacks: Stacks, t: Array, resolution: Array, data: PyTree
) -> Float[Array, " matrices"]:
    """Σ function(eigenvalues, t, data) for each matrix. No derivative by `data` is taken.

    The function acts on each eigenvalue alone, and is given all at once: stack by stack, with the
    matrices running fastest. Eigenvalues within the `resolution` count as equal.
    """
    if all(len(stack) == 1 for stack in stacks):
        return function(jnp.concatenate([stack[0, 0] for stack in stacks]), t, data)
    eigenvalues, turned = [], []
    for stack in stacks:
        if len(stack) == 1:
            values = stack[0]
        else:
            values, axes = diagonalised(lax.stop_gradient(stack))
            stack = _product(axes.swapaxes(0, 1), _product(stack, axes))
        eigenvalues.append(values)
        turned.append(stack)
    at = lax.stop_gradient(_At(eigenvalues, resolution, data))
    return jnp.concatenate(_value(function, turned, t, at))


def _product(a: Array, b: Array) -> Array:
    """Of matrices. `a` may differ for each column of `b`."""
    return jnp.sum((a if a.ndim > b.ndim else a[:, :, None]) * b, axis=1)


def _partial(function: Function, by_m: int, by_t: int, t: Array, at: _At) -> list[Array]:
    """A derivative of the function, in the shape of the eigenvalues."""

    def derivative(by_m: int, by_t: int, m: Array, t: Array) -> Array:
        if by_t:
            return jax.jvp(lambda t: derivative(by_m, by_t - 1, m, t), (t,), (jnp.ones_like(t),))[1]
        if by_m:
            return jax.jvp(lambda m: derivative(by_m - 1, 0, m, t), (m,), (jnp.ones_like(m),))[1]
        return function(m, t, at.data)

    flat = jnp.concatenate([m.ravel() for m in at.eigenvalues])
    # Under `vmap` a rule's value must have every batch axis that its derivative has, even if it is 0.
    found = derivative(by_m, by_t, flat, t) + 0 * (flat + t)
    parts = jnp.split(once(found), np.cumsum([m.size for m in at.eigenvalues])[:-1])
    return [part.reshape(m.shape) for part, m in zip(parts, at.eigenvalues, strict=True)]


def _diagonal(values: Array) -> Array:
    return jnp.where(np.eye(len(values), dtype=bool)[..., None], values, 0)


def _gaps(m: Array, resolution: Array) -> tuple[Array, Array]:
    gap = m[:, None] - m
    return gap, abs(gap) <= _CLOSE * abs(m[:, None] + m) + resolution


def _divided(function: Function, by_t: int, t: Array, at: _At) -> list[Array]:
    """F'[a, b], or its derivative by t."""

    def of_stack(m: Array, slope: Array, bend: Array) -> Array:
        gap, is_close = _gaps(m, at.resolution)
        quotient = (slope[:, None] - slope) / jnp.where(is_close, 1, gap)
        return once(jnp.where(is_close, (bend[:, None] + bend) / 2, quotient))

    return list(
        map(of_stack, at.eigenvalues, *(_partial(function, n, by_t, t, at) for n in (1, 2)))
    )


def _twice_divided(m: Array, divided: Array, third: Array, resolution: Array) -> Array:
    """F'[a, b, c]: the mean of its three quotients, in which the widest gap counts most."""

    def cyclic(array: Array) -> Array:
        return array + array.transpose(1, 2, 0, 3) + array.transpose(2, 0, 1, 3)

    gap, is_close = _gaps(m, resolution)
    gap = jnp.broadcast_to(jnp.where(is_close, 0, gap)[:, None], (len(m), *gap.shape))
    total, weight = cyclic((divided[:, :, None] - divided) * gap), cyclic(gap**2)
    mean = cyclic(jnp.broadcast_to(third, gap.shape)) / 6
    return jnp.where(weight > 0, total / jnp.where(weight > 0, weight, 1), mean)


def _last(stacks: Stacks, t: Array) -> Array:
    """0, with a derivative of NaN."""
    return jnp.sqrt(0 * (t + sum(stack.sum() for stack in stacks)))


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _value(function: Function, stacks: Stacks, t: Array, at: _At) -> list[Array]:
    return [part.sum(axis=0) for part in _partial(function, 0, 0, t, at)]


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _slopes(function: Function, stacks: Stacks, t: Array, at: _At) -> list[tuple]:
    """By the matrix and by t."""
    parts = zip(_partial(function, 1, 0, t, at), _partial(function, 0, 1, t, at), strict=True)
    return [(_diagonal(by_m), by_t.sum(axis=0)) for by_m, by_t in parts]


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _bends(function: Function, stacks: Stacks, t: Array, at: _At) -> list[tuple]:
    """F'[a, b]; F'[a, b, c] E_ab, which is 0 but has a derivative; by the matrix and t; by t²."""
    mixed, by_t = _partial(function, 1, 1, t, at), _partial(function, 0, 2, t, at)
    return [
        (d, jnp.broadcast_to(0 * d, (len(d), *d.shape)), _diagonal(mt), tt.sum(axis=0))
        for d, mt, tt in zip(_divided(function, 0, t, at), mixed, by_t, strict=True)
    ]


@_value.defjvp
def _value_change(function: Function, primals: tuple, tangents: tuple) -> tuple:
    (changes, dt, _), slopes = tangents, _slopes(function, *primals)
    return _value(function, *primals), [
        jnp.sum(by_m * e, axis=(0, 1)) + by_t * dt
        for e, (by_m, by_t) in zip(changes, slopes, strict=True)
    ]


@_slopes.defjvp
def _slopes_change(function: Function, primals: tuple, tangents: tuple) -> tuple:
    (changes, dt, _), bends = tangents, _bends(function, *primals)
    # These meet only symmetric matrices, so one product, doubled, stands for its transpose too.
    return _slopes(function, *primals), [
        (d * e + 2 * _product(z, e) + mt * dt, jnp.sum(mt * e, axis=(0, 1)) + tt * dt)
        for e, (d, z, mt, tt) in zip(changes, bends, strict=True)
    ]


@_bends.defjvp
def _bends_change(function: Function, primals: tuple, tangents: tuple) -> tuple:
    (stacks, t, at), (changes, dt, _) = primals, tangents
    last, t = _last(stacks, t), lax.stop_gradient(t)
    parts = [_divided(function, by_t, t, at) for by_t in (0, 1)]
    parts += [_partial(function, *orders, t, at) for orders in ((3, 0), (1, 2), (0, 3))]

    def of_stack(e: Array, m: Array, d: Array, d_t: Array, mmm: Array, mtt: Array, ttt: Array):
        twice, mtt = _twice_divided(m, d, mmm, at.resolution) + last, _diagonal(mtt)
        by_t = jnp.sum(mtt * e, axis=(0, 1)) + (ttt.sum(axis=0) + last) * dt
        return d_t * dt, twice * e[:, :, None], d_t * e + mtt * dt, by_t

    return _bends(function, *primals), list(map(of_stack, changes, at.eigenvalues, *parts))
