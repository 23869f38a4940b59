"""The plasma around a growing bubble, from tables of the two phases' pressures."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from ..equations.rows import by_row, epsilon, where
from ..theory import Theory
from .minima import settle
from .phases import Phase
from .quantities import Minima
from .roots import first_root

KINDS = "", "deflagration", "hybrid", "detonation"
ROWS = 145  # of each table
COLDEST, HOTTEST = 0.3, 3.0  # The range of the tables, over the temperature far ahead.
_SPACING = (1 - np.cos(np.linspace(0, np.pi, ROWS))) / 2  # dense where a phase may end
_INSIDE = 1e-6  # of T: at the very end of a phase, its heat capacity is infinite
_LN_U = -22 * np.linspace(0, 1, 65) ** 2.5  # Beyond these steps from the wall no flow is left.
_JUNCTION_STEPS, _SHOCK_STEPS = 14, 6


class Gas(NamedTuple):
    """One phase, in units of the temperature and the enthalpy far ahead."""

    temperature: Float[Array, " rows"]
    pressures: Float[Array, "rows 3"]
    stride: Array
    """2 to use every other row, and to take half the steps, for an estimate of the error."""

    def __call__(self, t: Array) -> tuple[Array, Array, Array]:
        """p, w and c², by Hermite's quintics. Beyond the table c is constant."""
        low, high = self.temperature[0], self.temperature[-1]
        inside = jnp.clip(t, low, high)
        angle = jnp.arccos(
            lax.stop_gradient(jnp.clip(1 - 2 * (inside - low) / (high - low), -1, 1))
        )
        first = jnp.clip((angle * (ROWS - 1) / np.pi).astype(jnp.int32), 0, ROWS - 2)
        first -= first % self.stride
        (p, dp, ddp), (q, dq, ddq) = self.pressures[first], self.pressures[first + self.stride]
        h = self.temperature[first + self.stride] - self.temperature[first]
        x = (inside - self.temperature[first]) / h
        a, b, c = (q - p) / h**2 - dp / h - ddp / 2, (dq - dp) / h - ddp, ddq - ddp
        a, b, c = 10 * a - 4 * b + c / 2, -15 * a + 7 * b - c, 6 * a - 3 * b + c / 2
        p += h * x * (dp + h * x * (ddp / 2 + x * (a + x * (b + x * c))))
        dp += h * x * (ddp + x * (3 * a + x * (4 * b + 5 * x * c)))
        ddp += x * (6 * a + x * (12 * b + 20 * x * c))
        w, sound = inside * dp, dp / (inside * ddp)
        power = 1 + 1 / jnp.maximum(sound, 0.1)
        growth = jnp.expm1(power * jnp.log(t / inside))
        return p + w * growth / power, w * (1 + growth), sound


def sampled(theory: Theory, pair: Phase, temperature: Any, scale: Any, needed: Any) -> tuple:
    """The minima of both phases around a temperature, and whether all were found."""
    minima, exist = _samples(pair, temperature)
    found = settle(theory, *minima, scale, needed & exist)
    return minima._replace(points=found.fields), found.is_minimum.all(axis=1)


@by_row
def _samples(pair: Phase, temperature: Array) -> tuple[Minima, Array]:
    def one(phase: Phase) -> tuple[Minima, Array]:
        low = jnp.maximum(phase.temperature[0] * (1 + _INSIDE), COLDEST * temperature)
        high = jnp.minimum(phase.temperature[-1] * (1 - _INSIDE), HOTTEST * temperature)
        grid = low + (high - low) * _SPACING
        return Minima(phase.fields_at(grid), grid), phase.holds(temperature)

    minima, exist = jax.vmap(one)(pair)
    return jax.tree.map(lambda a: a.reshape(-1, *a.shape[2:]), minima), exist.all()


class Plasma(NamedTuple):
    ahead: Gas
    behind: Gas
    far: Array
    """The temperature far ahead: 1, but for its derivative."""

    @classmethod
    def of(cls, grid: Array, table: Array, temperature: Array, stride: Any = 1) -> "Plasma":
        unit = lax.stop_gradient(temperature)
        grid, table = grid.reshape(2, -1) / unit, table.reshape(2, -1, 3) * unit ** np.arange(3)
        level, size = (lax.stop_gradient(jnp.interp(1.0, grid[0], table[0, :, n])) for n in (0, 1))
        table, stride = (table - level * np.array([1, 0, 0])) / size, jnp.int32(stride)
        return cls(
            Gas(grid[0], table[0], stride), Gas(grid[1], table[1], stride), temperature / unit
        )

    def leap(self, t_minus: Array) -> tuple[Array, Array]:
        """v₊v₋ and v₊/v₋ of a detonation."""
        (p, w, _), (q, x, _) = self.ahead(self.far), self.behind(t_minus)
        return (p - q) / (w - p - x + q), (x - q + p) / (w - p + q)

    def detonations(self) -> tuple[Array, Array]:
        """T₋ of the fastest, and of Jouguet's."""
        (p, w, _), top = self.ahead(self.far), self.behind.temperature[-1]

        def slower_than_light(t: Array) -> Array:
            q, x, _ = self.behind(t)
            return w - 2 * p - x + 2 * q

        def supersonic(t: Array) -> Array:
            product, ratio = self.leap(t)
            return product / ratio - self.behind(t)[2]

        yes = jnp.isfinite(p)
        fastest = first_root(slower_than_light, jnp.stack([self.behind.temperature[0], top]), yes)
        grid = fastest + (top - fastest) * np.linspace(0, 1, 24) ** 2
        return fastest, first_root(supersonic, grid, jnp.isfinite(fastest))

    def junction(self, velocity: Array, t_minus: Array) -> tuple[Array, Array, Array]:
        """v₊, v₋ and T₊ of a deflagration or a hybrid."""
        q, x, sound = self.behind(t_minus)
        v_minus = jnp.minimum(velocity, jnp.sqrt(sound))
        energy = x * v_minus / (1 - v_minus**2)
        momentum, (p, w, _) = energy * v_minus + q, self.ahead(t_minus)

        def newton(state: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], None]:
            p, w, sound = self.ahead(t := state[0])
            v = (momentum - p) / energy
            slope = w / t * (v * (1 / sound - 1) - w / energy)
            step = (w * v - energy * (1 - v**2)) / slope
            return (t - step, step), None

        # From the side of v₊ = 0, so that it meets the slower root first.
        start = t_minus * jnp.maximum(1 + 4 * (momentum - p) / w, 1e-2) ** 0.25
        t_plus, step = lax.scan(newton, (start, start), length=_JUNCTION_STEPS)[0]
        p, w, sound = self.ahead(t_plus)
        v_plus = 2 * energy / (w + jnp.hypot(w, 2 * energy))
        is_found = (abs(step) < epsilon() ** 0.5) & (v_plus**2 < sound)
        return jnp.where(is_found, v_plus, np.nan), v_minus, t_plus

    def beyond_shock(self, velocity: Array, v_plus: Array, t_plus: Array) -> Array:
        """The enthalpy that the shock runs into."""
        gas, (p_far, w_far, _) = self.ahead, self.ahead(self.far)
        start = (velocity - v_plus) / (1 - velocity * v_plus)

        def speeds(y: Array) -> tuple[Array, Array]:
            u = start * jnp.exp(y[0])
            return u, (y[1] - u) / (1 - y[1] * u)

        def advanced(y: Array, h: Array) -> Array:
            """ln u, ξ and T, by Runge and Kutta's step."""

            def stage(k: Array, share: Array) -> tuple[Array, Array]:
                (u, mu), (_, xi, t) = speeds(z := y + share * h * k), z
                rates = xi / 2 * (1 - xi * u) * (mu**2 / gas(t)[2] - 1), t * u * mu
                k = jnp.stack([1, *(rate / (1 - u**2) for rate in rates)])
                return k, k

            k = lax.scan(stage, jnp.zeros_like(y), jnp.array([0, 0.5, 0.5, 1]))[1]
            return y + h * (k[0] + 2 * k[1] + 2 * k[2] + k[3]) / 6

        def short_of_shock(y: Array) -> Array:
            (p, w, sound), is_weak = gas(y[2]), abs(y[2] - self.far) < epsilon() ** 0.33
            mean = (p - p_far) / jnp.where(is_weak, 1, w - p - w_far + p_far)
            return jnp.where(is_weak, (sound + gas(self.far)[2]) / 2, mean) - speeds(y)[1] * y[1]

        def march(state: tuple, end: Array) -> tuple[tuple, None]:
            y, left, over, beyond = state
            short = short_of_shock(moved := advanced(y, h := end - y[0]))
            new = where(short > 0, (moved, short, over, beyond), (y, left, h, short))
            return where((over == 0) & (left > 0), new, state), None

        def close_in(state: tuple, _: None) -> tuple[tuple, None]:
            """The secant rule for the last step."""
            _, h, short, other, before = state
            is_open = abs(short - before) > 100 * epsilon()
            new = h - jnp.where(
                is_open, short * (h - other) / jnp.where(is_open, short - before, 1), 0
            )
            moved = advanced(y, new := jnp.clip(new, 2 * over, -over))
            return (moved, new, short_of_shock(moved), h, short), None

        y = jnp.stack([0, velocity, t_plus])
        ends = jnp.where(gas.stride == 1, _LN_U[1:], np.repeat(_LN_U[2::2], 2))
        zero = jnp.zeros_like(velocity)
        y, left, over, beyond = lax.scan(march, (y, short_of_shock(y), zero, zero), ends)[0]
        y = lax.scan(close_in, (y, over, beyond, zero, left), length=_SHOCK_STEPS)[0][0]
        mu, (_, xi, t) = speeds(y)[1], y
        return jnp.where(start > 0, gas(t)[1] * mu / (1 - mu**2) * (1 - xi**2) / xi, np.nan)

    def subsonic(self, velocity: Array, needed: Array) -> Array:
        """v₊, v₋, T₊ and T₋ of a deflagration or a hybrid."""
        low, top = self.behind.temperature[0], self.behind.temperature[-1]

        def too_cold(t_minus: Array) -> Array:
            v_plus, _, t_plus = self.junction(velocity, t_minus)
            lack = 1 - self.beyond_shock(velocity, v_plus, t_plus) / self.ahead(self.far)[1]
            return jnp.where(jnp.isnan(lack) & ~(t_plus > 1) & (t_minus < 1), 1, lack)

        grid = jnp.hstack([low, jnp.maximum(low, 0.95), 1 + (top - 1) * _SPACING[::12]])
        t_minus = first_root(too_cold, grid, needed)
        flow = jnp.stack([*self.junction(velocity, t_minus), t_minus])
        return jnp.where(flow[2] <= self.ahead.temperature[-1], flow, np.nan)


def _either(flag: Array, chosen: Any, other: Any, operand: Any) -> Any:
    """Of two functions. The NaN of the one that is not chosen stays out of the gradient."""

    def shielded(counts: Array) -> Any:
        return jax.tree.map(
            lambda a: jnp.where(counts, a, lax.stop_gradient(a)) if a.dtype.kind == "f" else a,
            operand,
        )

    return jnp.where(flag, chosen(*shielded(flag)), other(*shielded(~flag)))


@by_row
def flow(grid: Array, table: Array, temperature: Array, velocity: Array, stride: Array) -> Array:
    """v₊, v₋, T₊ and T₋."""
    plasma = Plasma.of(grid, table, temperature, stride)
    fixed = lax.stop_gradient(plasma)
    fastest, slowest = fixed.detonations()
    slowest = jnp.where(jnp.isnan(slowest), fixed.behind.temperature[-1], slowest)
    detonates = velocity**2 > jnp.prod(jnp.stack(fixed.leap(slowest)))
    detonates &= jnp.isfinite(fastest)

    def detonation(plasma: Plasma, velocity: Array) -> Array:
        def too_fast(t: Array) -> Array:
            return 1 / velocity**2 - 1 / jnp.prod(jnp.stack(plasma.leap(t)))

        t_minus = first_root(too_fast, jnp.stack([fastest, slowest]), detonates)
        return jnp.stack([velocity, velocity / plasma.leap(t_minus)[1], plasma.far, t_minus])

    def subsonic(plasma: Plasma, velocity: Array) -> Array:
        return plasma.subsonic(velocity, ~detonates & jnp.isfinite(table.sum()))

    unit = lax.stop_gradient(temperature) ** np.array([0, 0, 1, 1])
    return _either(detonates, detonation, subsonic, (plasma, velocity)) * unit


@by_row
def jouguet(grid: Array, table: Array, temperature: Array) -> Array:
    plasma = Plasma.of(grid, table, temperature)
    return jnp.sqrt(jnp.prod(jnp.stack(plasma.leap(plasma.detonations()[1]))))


@by_row
def equilibrium(grid: Array, table: Array, temperature: Array, limit: Array) -> Array:
    """The speed at which T γ is the same on both sides. `limit` is Jouguet's, or NaN."""
    plasma, needed = Plasma.of(grid, table, temperature), jnp.isfinite(table.sum())

    def entropy_made(velocity: Array) -> Array:
        v_plus, v_minus, t_plus, t_minus = plasma.subsonic(velocity, needed)
        return t_plus / t_minus * jnp.sqrt((1 - v_minus**2) / (1 - v_plus**2)) - 1

    top = jnp.where(jnp.isnan(limit), 0.9, limit - epsilon() ** 0.4)
    speeds = jnp.hstack([0.01, 0.4, 0.54 + (top - 0.54) * np.linspace(0, 1, 4)])
    return first_root(entropy_made, speeds, needed)
