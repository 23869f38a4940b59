"""V and its derivatives at given points: all that each model compiles."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from ..checks import real_type
from ..engine import arrays
from ..engine.points import each_point
from ..numerics.iteration import epsilon
from .rows import by_row, zeros
from .theory import Theory

_ABSENT: Any = None


class Local(NamedTuple):
    """`seen` and `slopes` are found at the theory's own temperature, and the rest at others."""

    value: Float[Array, "*points"]
    gradient: Float[Array, "*points fields"]
    hessian: Float[Array, "*points fields fields"]
    seen: Float[Array, "*points 3"] = _ABSENT
    """What a fermion sees of the fields: Re m, Im m and the Higgs field."""
    slopes: Float[Array, "*points 3 fields"] = _ABSENT
    """Those of `seen`."""
    temperature: Float[Array, "*points"] = _ABSENT
    higgs: Float[Array, "*points"] = _ABSENT
    """Its modulus."""
    dv_dt: Float[Array, "*points"] = _ABSENT
    dgradient_dt: Float[Array, "*points fields"] = _ABSENT
    d2v_dt2: Float[Array, "*points"] = _ABSENT

    def is_finite(self) -> Array:
        """Whether V and its derivatives are, at all the points."""
        return jnp.isfinite(self.value.sum() + self.gradient.sum() + self.hessian.sum())


def local(
    theory: Theory,
    points: Float[Array | np.ndarray, "rows *points fields"],
    temperature: Array | None = None,
    needed: Array | None = None,
) -> Local:
    """`temperature` counts as one more field. It and `needed` have the first axes of the points."""
    shape = points.shape[:-1]

    def of_each(array: Array) -> Array:
        return arrays.broadcast_to(
            array.reshape(array.shape + (1,) * (len(shape) - array.ndim)), shape
        )

    if temperature is not None:
        points = arrays.concatenate([points, of_each(temperature)[..., None]], axis=-1)
    return each_point(_local, theory, points, None if needed is None else of_each(needed))


def guesses(theory: Theory, rows: int) -> Float[Array, "rows 2 fields"]:
    if any(map(callable, theory.guesses)):
        return _guesses(theory, zeros(rows, theory.count))
    return arrays.stack(theory.guesses, axis=1).astype(real_type())


@by_row
def _guesses(theory: Theory, origin: Array) -> Array:
    return jnp.stack([g(origin, theory.params) if callable(g) else g for g in theory.guesses])


@by_row
def by_parameters(
    theory: Theory, points: Array, by_gradient: Array, by_seen: Array, counts: Array
) -> list[Array]:
    """The gradient of Σ by_gradient·∇V + by_seen·seen by each leaf, or 0 unless it `counts`."""

    def total(theory: Theory) -> Array:
        outputs = jax.vmap(lambda point: _outputs(theory, point + _nudge(point))[0])(points)
        return jnp.sum(jnp.hstack([by_gradient, by_seen]) * outputs)

    return [jnp.where(counts, a, 0) for a in jax.tree.leaves(eqx.filter_grad(total)(theory))]


def _local(theory: Theory, point: Array) -> Local:
    off, n = _nudge(point), theory.count
    slopes, (outputs, value) = jax.jacfwd(
        lambda point: ((found := _outputs(theory, point))[0], found), has_aux=True
    )(point + off)
    if len(point) > n:
        own = {
            "temperature": point[n],
            "higgs": abs(theory.higgs(*_arguments(theory, point + off))),
        }
        by_t = {"dv_dt": outputs[n], "dgradient_dt": slopes[:n, n], "d2v_dt2": slopes[n, n]}
        return Local(value, outputs[:n], slopes[:n, :n], **own, **by_t)
    # What the nudge alone has made is 0, so that a symmetry of the model stays exact.
    is_nothing = abs(outputs) <= 2 * jnp.sum(abs(slopes) * off, axis=1)
    outputs -= lax.stop_gradient(jnp.where(is_nothing, outputs, 0))
    is_nothing = abs(slopes) < off.any() * epsilon() ** 1.5 * abs(slopes).max(1)[:, None]
    slopes -= lax.stop_gradient(jnp.where(is_nothing, slopes, 0))
    return Local(value, outputs[:n], slopes[:n], outputs[n:], slopes[n:])


def _outputs(theory: Theory, point: Array) -> tuple[Array, Array]:
    """∇V and any `seen` in one vector, and V."""
    value, gradient = jax.value_and_grad(lambda x: theory.potential(*_arguments(theory, x)))(point)
    if len(point) > theory.count:
        return gradient, value
    mass, higgs = theory.mass(point, theory.params), theory.higgs(point, theory.params)
    return jnp.hstack([gradient, mass.real, mass.imag, higgs]), value


def _arguments(theory: Theory, point: Array) -> tuple[Array, dict]:
    if len(point) > theory.count:
        return point[:-1], theory.params | {"temperature": point[-1]}
    return point, theory.params


def _nudge(point: Array) -> Array:
    """Off 0, where (φ²)^(3/2) and φ⁴ log φ² have two derivatives, but JAX finds NaN."""
    size = epsilon() ** 2.5  # far below any rounding, yet its square is a normal number
    return lax.stop_gradient(jnp.where(abs(point) < size, size - point, 0))
