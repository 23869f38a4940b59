"""The cold and the thermal term of one loop, and the daisies, from the squared masses."""

import functools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from .. import checks
from ..numerics.traces import traces
from .thermal import is_light, j_b_regular, square_log, three_halves

ARNOLD_ESPINOSA, PARWANI = "arnold-espinosa", "parwani"
SPINS = "scalar", "gauge", "fermion"

# In units of the scale μ.
_COLD = 1e-20  # A lower T is 0. Its powers in a third derivative would overflow.
_MASSLESS = 1e-10  # A smaller m² is a Goldstone's, but for rounding.
_RESOLVED = 1e-6  # Of T². Squared masses nearer than this give thermal terms that round alike.


class Species(NamedTuple):
    spin: str
    states: ArrayLike
    squared: Array
    """A list of squared masses, or a real symmetric matrix."""
    dressed: Array | None = None
    """The same with the thermal mass added."""
    heavy: ArrayLike = 0.0
    """For each row, an m² whose terms are taken off V, lest they drown the rest in rounding."""


class _Boson(NamedTuple):
    """Every term of V is that of some bosons, with weights."""

    squared: Array
    states: ArrayLike
    heavy: ArrayLike
    loop: float
    """The weight of the cold and the thermal term."""
    constant: float
    """That of the MS-bar scheme."""
    rings: float
    """The weight of T m³/12π."""


def scheme_of(daisies: bool | str) -> str | None:
    if not isinstance(daisies, str):
        return ARNOLD_ESPINOSA if checks.flag("daisies", daisies) else None
    if daisies not in (ARNOLD_ESPINOSA, PARWANI):
        raise ValueError(
            f'daisies must be "{ARNOLD_ESPINOSA}", "{PARWANI}" or False, got {daisies!r}.'
        )
    return daisies


def loop(
    species: Sequence[Species], temperature: ArrayLike | None, scale: ArrayLike, daisies: str | None
) -> Array:
    """V less the tree. With no `temperature` the program holds the cold term alone."""
    by_size: dict[int, list[_Boson]] = {}
    for boson in (boson for one in species for boson in _bosons(one, daisies)):
        m2 = boson.squared[..., None] if boson.squared.ndim == 2 else boson.squared[None, None]
        by_size.setdefault(len(m2), []).append(boson._replace(squared=m2))

    def of_states(name: str, xp: Any = np) -> Array:
        def column(boson: _Boson) -> Array:
            return xp.broadcast_to(
                xp.reshape(getattr(boson, name), (-1, 1)), boson.squared.shape[1:]
            )

        return xp.concatenate([xp.hstack([*map(column, own)]).ravel() for own in by_size.values()])

    unit = jnp.asarray(scale, float) ** 2
    stacks = [jnp.concatenate([b.squared for b in own], -1) / unit for own in by_size.values()]
    states = [jnp.full(b.squared.shape[-1], b.states) for own in by_size.values() for b in own]
    t = jnp.asarray(0.0 if temperature is None else temperature, float) / scale
    weights = map(of_states, ("loop", "constant", "rings"))
    energy = functools.partial(_energy, temperature is not None, *weights)
    found = traces(energy, stacks, t, _RESOLVED * t**2 + _MASSLESS, of_states("heavy", jnp) / unit)
    return unit**2 * jnp.sum(jnp.concatenate(states) * found)


def _bosons(species: Species, daisies: str | None) -> Iterator[_Boson]:
    spin, states, m2, dressed, heavy = species
    # Of a gauge boson's three states, the longitudinal one has a thermal mass.
    constant, share = (5 / 6, 1 / 3) if spin == "gauge" else (3 / 2, 1)
    if spin == "fermion":
        # J_f(y) = J_b(y) − J_b(4y)/8. The same holds for the cold term, and the rings cancel.
        for factor, weight in (1, 1), (4, -1 / 8):
            yield _Boson(factor * m2, weight * states, 0.0, 1, constant + 2 * np.log(4), 1)
    elif dressed is None or not daisies:
        yield _Boson(m2, states, heavy, 1, constant, 0)
    elif daisies == PARWANI:
        yield _Boson(dressed, share * states, heavy, 1, constant, 0)
        if share < 1:
            yield _Boson(m2, (1 - share) * states, heavy, 1, constant, 0)
    else:
        yield _Boson(m2, states, heavy, 1, constant, share)
        yield _Boson(dressed, states, heavy, 0, constant, -share)


def _energy(
    is_thermal: bool, loop: Array, constant: Array, rings: Array, m2: Array, t: Array, heavy: Array
) -> Array:
    """Of one state, in units of the scale."""
    is_hot = abs(t) > _COLD
    t = jnp.where(is_hot, t, 1)
    # A light state's y^(3/2) and y² ln y are taken out of J_b, to cancel exactly where they do.
    light = is_hot & is_light(m2 / t**2) & (loop > 0)
    # Massless states have no cold term, so that the Goldstones' divergent logarithm drops out.
    is_plain = ~light & (abs(m2) > _MASSLESS)
    plain = jnp.where(is_plain, m2, 0)
    cold = square_log(plain) - constant * plain**2 - (square_log(heavy) - constant * heavy**2)
    if not is_thermal:
        return loop / (64 * np.pi**2) * cold
    cold += jnp.where(light, m2**2 * (jnp.log(t**2) - constant), 0)
    cusp = (rings - light) * three_halves(jnp.where(rings == light, 0, m2))
    hot = t / (12 * np.pi) * (cusp - rings * three_halves(heavy))
    hot += loop / (2 * np.pi**2) * t**4 * j_b_regular(m2 / t**2)
    return loop / (64 * np.pi**2) * cold + jnp.where(is_hot, hot, 0)
