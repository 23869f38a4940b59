"""An Optimistix solver, stepped from outside, for all starts at once.

The caller evaluates its function where the solver asks, and hands back the value and the slope.
So the solver's program holds no physics: a new wall or data set reuses all that is compiled.
"""

from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optimistix as optx
from jaxtyping import Array, PyTree

from ..engine.tiles import choose
from ..observables.inputs import another_discretisation

Solver = optx.AbstractIterativeSolver

LONGEST_STEP = 1.0  # An observable is far from linear over more than a parameter's own size.
_HUGE = 1e30  # in the place of a value that is not finite, so that the solver turns it down


class Sample(NamedTuple):
    """A function at one point for each start. The slope has the parameters as its last axis."""

    y: np.ndarray
    value: np.ndarray
    slope: np.ndarray

    def finite(self) -> np.ndarray:
        parts = (np.isfinite(part).reshape(len(self.y), -1).all(axis=1) for part in self)
        return np.logical_and.reduce(list(parts))


def over_starts(function: Callable[[Array], PyTree], ys: np.ndarray) -> PyTree:
    """`function` of each row, as NumPy arrays."""
    if len(ys) == 1:
        return jax.tree.map(lambda result: np.asarray(result)[None], function(jnp.asarray(ys[0])))
    return jax.tree.map(np.asarray, jax.vmap(function)(jnp.asarray(ys)))


class Search:
    def __init__(self, solver: Solver, first: Sample) -> None:
        self._solver = solver
        self._y = jnp.asarray(first.y)
        self._state = _init(solver, first)

    def tell(self, sample: Sample) -> tuple[np.ndarray, np.ndarray]:
        """Whether each start accepts the sample, and where it wants the next one."""
        finite = sample.finite()
        refused = Sample(sample.y, np.full_like(sample.value, _HUGE), np.ones_like(sample.slope))
        sample = choose(finite, sample, refused)
        self._y, self._state = _step(self._solver, self._y, self._state, sample)
        accepted = finite & (np.asarray(self._y) == sample.y).all(axis=1)
        proposal = np.asarray(self._state.y_eval)
        return accepted, np.where(np.isfinite(proposal), proposal, self._y)


def shortened(step: np.ndarray) -> np.ndarray:
    """Each start's step, no longer than `LONGEST_STEP` in any coordinate."""
    return step * LONGEST_STEP / np.maximum(np.abs(step).max(axis=1, keepdims=True), LONGEST_STEP)


def _tangent(y: Array, sample: Sample) -> tuple[Array | np.ndarray, None]:
    return sample.value + sample.slope @ (y - sample.y), None


_OPTIONS = {"jac": "bwd"}  # keeps the Jacobian as a plain matrix


@eqx.filter_jit
def _init(solver: Solver, samples: Sample) -> PyTree:
    def one(sample: Sample) -> PyTree:
        shape = jax.ShapeDtypeStruct(sample.value.shape, sample.value.dtype)
        return solver.init(_tangent, sample.y, sample, _OPTIONS, shape, None, frozenset())

    return eqx.filter_vmap(one)(samples)


@eqx.filter_jit
def _step(solver: Solver, ys: Array, states: PyTree, samples: Sample) -> tuple[Array, PyTree]:
    def one(y: Array, state: PyTree, sample: Sample) -> tuple[Array, PyTree]:
        # The caller may have moved the point back within its bounds.
        state = eqx.tree_at(lambda state: state.y_eval, state, sample.y)
        return solver.step(_tangent, y, sample, _OPTIONS, state, frozenset())[:2]

    return eqx.filter_vmap(one)(ys, states, samples)


NOISE = (
    "the slope is noise: another discretisation gives another one. ΔR is too small for double "
    "precision here, so start where it is larger. scatter and flux take digits=N for its value."
)


def slope_noise(slope: np.ndarray, again: Callable[[], np.ndarray]) -> float:
    """The norm of what another discretisation changes in a slope."""
    with another_discretisation():
        return float(np.linalg.norm(again() - slope))
