"""A model's functions and their derivatives at given points: all that each model compiles."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from ..engine import arrays
from ..engine.blocks import by_columns
from ..numerics.iteration import epsilon
from .rows import by_row, zeros
from .theory import Theory

_AT_ONCE = 196  # One program serves any number of points. These hold a wall and its two vacua.
_FEW = 8  # In a batch, so few points are worth a program of their own.


class Local(NamedTuple):
    value: Float[Array, "*points"]
    gradient: Float[Array, "*points fields"]
    hessian: Float[Array, "*points fields fields"]
    seen: Float[Array, "*points 3"]
    """What a fermion sees of the fields: Re m, Im m and the Higgs field."""
    slopes: Float[Array, "*points 3 fields"]
    """Those of `seen`."""

    def is_finite(self) -> Array:
        """Whether V and its derivatives are, at all the points."""
        return jnp.isfinite(self.value.sum() + self.gradient.sum() + self.hessian.sum())


def local(theory: Theory, points: Float[Any, "rows *points fields"]) -> Local:
    flat = points.reshape(len(points), -1, theory.count)
    is_few = len(flat) > 1 and flat.shape[1] <= _FEW
    found = by_columns(_local, theory, flat, flat.shape[1] if is_few else _AT_ONCE)
    return Local._make(array.reshape(points.shape[:-1] + array.shape[2:]) for array in found)


def guesses(theory: Theory, rows: int) -> Float[Any, "rows 2 fields"]:
    if any(map(callable, theory.guesses)):
        return _guesses(theory, zeros(rows, theory.count))
    return arrays.stack(theory.guesses, axis=1).astype(jnp.result_type(float))


@by_row
def _guesses(theory: Theory, origin: Array) -> Array:
    return theory.guessed(origin)


@by_row
def by_parameters(
    theory: Theory, points: Array, by_gradient: Array, by_seen: Array, counts: Array
) -> list[Array]:
    """The gradient of Σ by_gradient·∇V + by_seen·seen by each leaf, or 0 unless it `counts`."""

    def total(theory: Theory) -> Array:
        outputs = jax.vmap(lambda point: _outputs(theory, point + nudge(point))[0])(points)
        return jnp.sum(jnp.hstack([by_gradient, by_seen]) * outputs)

    return [jnp.where(counts, a, 0) for a in jax.tree.leaves(eqx.filter_grad(total)(theory))]


@by_row
def _local(theory: Theory, points: Array) -> Local:
    def at(point: Array) -> Local:
        off, n = nudge(point), theory.count
        slopes, (outputs, value) = jax.jacfwd(
            lambda point: ((found := _outputs(theory, point))[0], found), has_aux=True
        )(point + off)
        # What the nudge alone has made is 0, so that a symmetry of the model stays exact.
        is_nothing = abs(outputs) <= 2 * jnp.sum(abs(slopes) * off, axis=1)
        outputs -= lax.stop_gradient(jnp.where(is_nothing, outputs, 0))
        is_nothing = abs(slopes) < off.any() * epsilon() ** 1.5 * abs(slopes).max(1)[:, None]
        slopes -= lax.stop_gradient(jnp.where(is_nothing, slopes, 0))
        return Local(value, outputs[:n], slopes[:n], outputs[n:], slopes[n:])

    return jax.vmap(at)(points)


def _outputs(theory: Theory, fields: Array) -> tuple[Array, Array]:
    """∇V and `seen` in one vector, and V."""
    value, gradient = jax.value_and_grad(theory.potential)(fields, theory.params)
    mass, higgs = theory.mass(fields, theory.params), theory.higgs(fields, theory.params)
    return jnp.hstack([gradient, mass.real, mass.imag, higgs]), value


def nudge(point: Array) -> Array:
    """Off 0, where (φ²)^(3/2) and φ⁴ log φ² have two derivatives, but JAX finds NaN."""
    size = epsilon() ** 2.5  # far below any rounding, yet its square is a normal number
    return lax.stop_gradient(jnp.where(abs(point) < size, size - point, 0))
