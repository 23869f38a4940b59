"""The equation of state of the two phases, w = T p' and c² = p'/(T p''), from tables of p(T)."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from ...engine.fusion import once
from ...numerics.iteration import part
from ..minima import settle
from ..rows import by_row
from ..theory import Theory
from .phases import Phase
from .quantities import Minima

ROWS = 145  # of each table
# Dense where a phase may end. A hybrid may lie very close to the hot end, where p has a cusp.
SPACING = np.sin(np.pi / 4 * (1 - np.cos(np.linspace(0, np.pi, ROWS))))
COLDEST = 0.9, 0.1  # The tables' first rows, over the temperature far ahead.
_HOTTEST = 3.0  # Their last, over that which the vacuum's energy would heat it to.
_INSIDE = 1e-6  # of T: at the very end of a phase, its heat capacity is infinite
_SOFTEST = 0.1  # The least c_s² with which a table is continued, so that the power stays modest.


class Tables(NamedTuple):
    """Of the phase ahead, and then of that behind."""

    grid: Float[Array, " 2*rows"]
    pressures: Float[Array, "2*rows 3"]
    """With their first two derivatives."""
    temperature: Array
    """Far ahead."""
    have_ended: Bool[Array, " 2"]
    """Whether each phase ends where its table does."""


def sampled(
    theory: Theory, pair: Phase, temperature: Array, degrees: Array, scale: Array, needed: Array
) -> tuple[Minima, Array, Array]:
    """The minima of both phases around T, which have ended, and whether all were found."""
    minima, have_ended = _samples(pair, temperature, degrees)
    found = settle(theory, *minima, scale, needed)
    return minima._replace(points=found.fields), have_ended, found.is_minimum.all(axis=1)


@by_row
def _samples(pair: Phase, temperature: Array, degrees: Array) -> tuple[Minima, Array]:
    released = part(pair, 0).value_at(temperature) - part(pair, 1).value_at(temperature)
    reheated = (temperature**4 + 30 * abs(released) / (np.pi**2 * degrees)) ** 0.25

    def one(phase: Phase, coldest: Array) -> Minima:
        low = jnp.maximum(phase.temperature[0] * (1 + _INSIDE), coldest * temperature)
        high = jnp.minimum(phase.temperature[-1] * (1 - _INSIDE), _HOTTEST * reheated)
        grid = low + (high - low) * jnp.asarray(SPACING, float)
        return Minima(phase.fields_at(grid), grid)

    minima = jax.vmap(one)(pair, jnp.array(COLDEST))
    minima = jax.tree.map(lambda a: a.reshape(-1, *a.shape[2:]), minima)
    return minima, pair.temperature[:, -1] < _HOTTEST * reheated


class State(NamedTuple):
    pressure: Array
    enthalpy: Array
    sound: Array
    """c²."""


class Gas(NamedTuple):
    """One phase, in units of the temperature and the enthalpy far ahead."""

    temperature: Float[Array, " rows"]
    pressures: Float[Array, "rows 3"]
    stride: Array
    """2 to use every other row, and to take half the steps, for an estimate of the error."""

    @jax.jit
    def __call__(self, t: Array) -> State:
        """By Hermite's quintics. Beyond the table c is constant."""
        low, high = self.temperature[0], self.temperature[-1]
        inside = jnp.clip(t, low, high)
        share = lax.stop_gradient(jnp.clip((inside - low) / (high - low), 0, 1))
        cosine = jnp.clip(1 - 4 / np.pi * jnp.arcsin(share), -1, 1)
        first = jnp.clip((jnp.arccos(cosine) * (ROWS - 1) / np.pi).astype(jnp.int32), 0, ROWS - 2)
        rows = first - first % self.stride + self.stride * np.arange(2, dtype=np.int32)
        ((p, dp, ddp), (q, dq, ddq)), (start, end) = self.pressures[rows], self.temperature[rows]
        h = end - start
        x = (inside - start) / h
        a, b, c = (q - p) / h**2 - dp / h - ddp / 2, (dq - dp) / h - ddp, ddq - ddp
        a, b, c = 10 * a - 4 * b + c / 2, -15 * a + 7 * b - c, 6 * a - 3 * b + c / 2
        p += h * x * (dp + h * x * (ddp / 2 + x * (a + x * (b + x * c))))
        dp += h * x * (ddp + x * (3 * a + x * (4 * b + 5 * x * c)))
        ddp += x * (6 * a + x * (12 * b + 20 * x * c))
        w, sound = inside * dp, dp / (inside * ddp)
        power = 1 + 1 / jnp.maximum(sound, _SOFTEST)
        growth = jnp.expm1(power * jnp.log(t / inside))
        return once(State(p + w * growth / power, w * (1 + growth), sound))


class Plasma(NamedTuple):
    ahead: Gas
    behind: Gas
    far: Array
    """The temperature far ahead: 1, but for its derivative."""
    at_rest: State

    @classmethod
    def of(cls, tables: Tables, stride: Array | int = 1) -> "Plasma":
        unit = lax.stop_gradient(tables.temperature)
        grid = lax.stop_gradient(tables.grid).reshape(2, -1) / unit
        table = tables.pressures.reshape(2, -1, 3) * unit ** np.arange(3)
        level, size, _ = lax.stop_gradient(table[0, jnp.argmin(abs(grid[0] - 1))])
        table = (table - level * np.array([1, 0, 0])) / size
        ahead, behind = (Gas(grid[n], table[n], jnp.int32(stride)) for n in range(2))
        far = tables.temperature / unit
        return cls(ahead, behind, far, ahead(far))

    def drive(self) -> Array:
        """The difference of the pressures at the temperature far ahead, over the enthalpy."""
        return (self.behind(self.far).pressure - self.at_rest.pressure) / self.at_rest.enthalpy
