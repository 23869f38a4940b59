"""One step of ψ' = A(t) ψ, taken by the S-matrix of the stretch behind it.

ψ = (a, b) would grow as a closed channel does, and swamp the open ones. Between the massless waves
a and b the S-matrix is unitary, whatever the mass. It has the blocks [[r, t'], [t, r']].
"""

import math
from collections.abc import Sequence
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

from ...engine.fusion import once
from ...numerics.matrices import identity
from .pairs import Pair, Product, product, product_to_reverse

NODES = 0.5 + math.sqrt(0.15) * np.array([-1, 0, 1])  # Gauss's
PHASE = 2.7
"""The most that a wave may turn or decay in a step. Its exponential is then good to 2e-11."""

_ORDER, _BLOCK = 20, 4  # of Taylor's series, and the powers that Paterson and Stockmeyer keep


@partial(jax.jit, static_argnums=2)  # so that it is traced once
def step(generators: Sequence[Pair], s: Pair, reverse: bool) -> Pair:
    """Of order 6 and length 1, from A at the `NODES`, by Blanes, Casas and Ros's rule."""
    times = product_to_reverse if reverse else product

    def bracket(a: Pair, b: Pair) -> Pair:
        return times(a, b) - times(b, a)

    before, mean, after = generators
    slope, bend = (after - before) * (math.sqrt(15) / 3), (after + before - mean * 2) * (10 / 3)
    mean, slope, bend = once((mean, slope, bend))
    first = bracket(mean, slope)
    inner, outer = once((first + bend * 2, first - mean * 20 - bend))
    second = once(slope - bracket(mean, inner) * (1 / 60))
    exponent = once(mean + bend * (1 / 12) + bracket(outer, second) * (1 / 240))
    return extended(s, _exponential(exponent, times), times)


def _exponential(x: Pair, times: Product) -> Pair:
    square = once(times(x, x))
    cube, fourth = once((times(square, x), times(square, square)))
    one = jnp.zeros_like(x.real) + identity(x.real)
    powers = Pair(one, jnp.zeros_like(one)), x, square, cube
    total = fourth * (1 / math.factorial(_ORDER))
    for low in range(_ORDER - _BLOCK, -1, -_BLOCK):
        total = sum((x * (1 / math.factorial(low + n)) for n, x in enumerate(powers)), total)
        total = times(fourth, once(total)) if low else once(total)
    return total


def extended(s: Pair, transfer: Pair, times: Product = product) -> Pair:
    """The S-matrix with one more stretch at its right end.

    Each column is a solution: the b that leaves on the left, then a and b on the right. They are
    combined until the last is a unit wave that enters, which needs no pivoting.
    """
    n, rows = len(s.real) // 2, slice(None)
    units = identity(s.real)
    is_right = units[n:].any(axis=0)
    right = once(times(transfer.part(rows, slice(n)), s.part(slice(n, None))) + transfer * is_right)
    waves = jax.tree.map(lambda a, b: jnp.concatenate([a[:n], b]), s, right)
    for pivot in reversed(range(n, 2 * n)):
        column, is_other = (rows, slice(pivot, pivot + 1)), ~units[pivot]
        waves, row = waves.part(slice(-1)), waves.part(slice(-1, None))
        real, imaginary = row.part(*column)
        over = once(Pair(real, -imaginary) * (1 / (real * real + imaginary * imaginary)))
        shares = once(times(over, Pair(jnp.where(is_other, row.real, -1), row.imag * is_other)))
        waves = once(waves * is_other - times(waves.part(*column), shares))
    return waves
