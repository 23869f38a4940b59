"""A wall's free parameters as one vector, whose entries are all of order 1."""

from collections.abc import Mapping, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .. import checks
from ..walls.base import Wall

Free = str | Sequence[str]
Bounds = Mapping[str, tuple[float | None, float | None]]
Starts = int | Sequence[Wall]

FAR = 1.5
"""A coordinate that has moved by more, and no longer matters, has run off."""


class Coordinates:
    """A positive parameter enters by its logarithm, so it stays positive. Others are scaled."""

    def __init__(self, wall: Any, free: Free, bounds: Bounds | None) -> None:
        if checks.is_traced(wall):
            raise ValueError("A search needs a concrete wall: call it outside jit, vmap and grad.")
        self.wall: Wall = wall
        self.names = _checked_names(wall, free)
        self._shapes = [wall.named_parameters()[name].shape for name in self.names]
        self.labels = [
            name + (str(list(index)) if shape else "")
            for name, shape in zip(self.names, self._shapes, strict=True)
            for index in np.ndindex(shape)
        ]
        self.is_log = self._spread([name in wall.positive for name in self.names])
        typical = self._spread([float(wall.width) if n in wall.lengths else 1 for n in self.names])
        self._scale = np.maximum(np.abs(self.values(wall)), typical)
        self._limits = self._checked_limits(bounds or {})
        self.low, self.high = map(self._encode, self._limits)

    def values(self, wall: Wall) -> Float[np.ndarray, " free"]:
        return np.concatenate([np.ravel(wall.named_parameters()[name]) for name in self.names])

    def by_name(self, vector: Array | np.ndarray) -> dict[str, Array]:
        parts = jnp.split(vector, np.cumsum([np.prod(s, dtype=int) for s in self._shapes])[:-1])
        return {n: p.reshape(s) for n, p, s in zip(self.names, parts, self._shapes, strict=True)}

    def decode(self, y: Array | np.ndarray) -> Float[Array, " free"]:
        return jnp.where(self.is_log, jnp.exp(jnp.where(self.is_log, y, 0)), y * self._scale)

    def stretch(self, y: np.ndarray) -> Float[np.ndarray, " free"]:
        """The derivative of each parameter by its coordinate."""
        return np.where(self.is_log, self.decode(y), self._scale)

    def wall_at(self, y: Array | np.ndarray) -> Wall:
        return self.wall.with_parameters(self.by_name(self.decode(y)))

    def final_wall(self, y: np.ndarray) -> Wall:
        """`wall_at`, with no rounding past a bound."""
        return self.wall.with_parameters(self.by_name(np.clip(self.decode(y), *self._limits)))

    def ran_off(self, which: np.ndarray, y: np.ndarray, quantity: str) -> str:
        """The message for parameters that have gone where they no longer matter."""
        pairs = zip(np.array(self.labels)[which], np.asarray(self.decode(y))[which], strict=True)
        places = ", ".join(f"{label} = {value:.3g}" for label, value in pairs)
        return (
            f"it ran off to {places}, a degenerate wall on which {quantity} no longer changes. "
            "Give bounds, or another first guess."
        )

    def starting_points(self, starts: Starts) -> Float[np.ndarray, "starts free"]:
        """The wall itself, then the given walls or seeded random ones."""
        own = self._encode(self.values(self.wall))
        if isinstance(starts, Sequence) and all(type(s) is type(self.wall) for s in starts):
            others = [self._encode(self.values(start)) for start in starts]
            return np.clip([own, *others], self.low, self.high)
        if not isinstance(starts, int | np.integer) or starts < 1:
            raise ValueError(
                f"starts must be a count from 1, or walls of the same kind, got {starts!r}."
            )
        boxed = np.isfinite(self.low) & np.isfinite(self.high)
        low = np.where(boxed, self.low, np.maximum(self.low, own - 1))
        high = np.where(boxed, self.high, np.minimum(self.high, own + 1))
        return np.vstack([own, np.random.default_rng(0).uniform(low, high, (starts - 1, own.size))])

    def _spread(self, per_name: Sequence) -> np.ndarray:
        pairs = zip(per_name, self._shapes, strict=True)
        return np.concatenate([np.broadcast_to(value, shape).ravel() for value, shape in pairs])

    def _encode(self, values: np.ndarray) -> np.ndarray:
        with np.errstate(divide="ignore"):
            return np.where(self.is_log, np.log(np.maximum(values, 0)), values / self._scale)

    def _checked_limits(self, bounds: Bounds) -> tuple[np.ndarray, np.ndarray]:
        limits = dict.fromkeys(self.names, (-np.inf, np.inf))
        for name, pair in bounds.items():
            if name not in limits:
                raise checks.unknown("free parameter in bounds", name, self.names)
            try:
                low, high = pair
                low, high = (
                    float(-np.inf if low is None else low),
                    float(np.inf if high is None else high),
                )
            except (TypeError, ValueError):
                low = high = np.nan
            if not low < high:
                raise ValueError(
                    f"bounds of {name} must be (low, high) with low < high, got {pair}."
                )
            start = np.asarray(self.wall.named_parameters()[name])
            if ((start < low) | (start > high)).any():
                raise ValueError(f"{name} starts at {start}, outside its bounds {pair}.")
            limits[name] = low, high
        low, high = zip(*limits.values(), strict=True)
        return self._spread(low), self._spread(high)


def _checked_names(wall: Wall, free: Free) -> tuple[str, ...]:
    known = wall.named_parameters()
    names = (free,) if isinstance(free, str) else tuple(free)
    if not names or len(set(names)) < len(names):
        raise ValueError(
            f"free must name parameters, each once, of: {', '.join(known)}. Got {free!r}."
        )
    for name in names:
        if name not in known:
            raise checks.unknown(f"parameter of {type(wall).__name__}", name, known)
        if jnp.iscomplexobj(known[name]):
            raise ValueError(
                f"{name} is complex, and cannot be free. For a free shape use FreeForm."
            )
    return names
