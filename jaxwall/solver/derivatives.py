"""Derivatives of R of any order, in forward and in reverse mode.

The solver's loops have no fixed length, so JAX cannot run them backwards. It need not: the n-th
derivative of R is a symmetric multilinear form, and one primitive evaluates it in two ways,

    along(v₁…vₙ) = DⁿR[v₁…vₙ]        and        gradient(u, v₁…vₙ) = ∇ (u · DⁿR[v₁…vₙ]).

The derivative and the transpose of either are again one of the two. Forward mode does `along`;
`gradient` is the response formula, differentiated forwards n times.
"""

from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.interpreters import ad
from jaxtyping import Array

from .batching import call, define, like
from .dispatch import Split
from .ladder import Solution
from .response import Variables, amplitudes_on, gradient_on, reflection_on
from .rungs import DONE
from .survey import Survey


class _Form(NamedTuple):
    """The primitive's operands. It is linear in the weights, and in each direction."""

    survey: Survey
    solved: tuple
    """The rungs, the amplitudes and R: what `ladder.climb` found at `at`."""
    at: Variables
    directions: tuple[Variables, ...] = ()
    weights: Array | None = None

    def split(self) -> Split:
        groups = (self.at, *self.directions)
        return Split(
            (self.survey, [group.series for group in groups]),
            (self.solved, [group.points for group in groups], self.weights),
        )

    @classmethod
    def join(cls, split: Split) -> "_Form":
        (survey, series), (solved, points, weights) = split
        at, *directions = map(Variables, series, points)
        return cls(survey, solved, at, tuple(directions), weights)

    def evaluate(self, for_wall: bool = True) -> Split:
        """Without `for_wall` a gradient is by the points alone, which `vmap` can batch."""
        return call(_primitive, self.split(), for_wall=for_wall)


def differentiable(survey: Survey, at: Variables, solution: Solution, reflected: Array) -> Array:
    """`reflected`, which is R at `at`, with its derivatives attached."""
    solved = solution.rung, solution.amplitudes, reflected
    return _Form(*lax.stop_gradient((survey._replace(series=None), solved)), at).evaluate().each  # pyright: ignore[reportArgumentType]


def _known(arguments: Split) -> Split | None:
    """The derivative of order zero takes no work."""
    form = _Form.join(arguments)
    return Split(None, form.solved[2]) if form.weights is None and not form.directions else None


def _kernel(arguments: Split, chunk: int, for_wall: bool) -> Split:
    form = _Form.join(arguments)
    result = _derivative(form, chunk)
    if form.weights is None:
        return Split(None, result)
    return Split(result.series if for_wall else None, result.points)


@partial(jax.jit, static_argnames="chunk")
def _derivative(form: _Form, chunk: int) -> Any:
    rungs, amplitudes, _ = form.solved
    on = form.survey, jnp.where(form.at.points.k > 0, rungs, DONE), chunk

    def gradient(at: Variables) -> Variables:
        known = amplitudes_on(*on, at) if form.directions else amplitudes
        return gradient_on(*on, at, known, jnp.asarray(form.weights))

    def along(function: Callable, direction: Variables) -> Callable:
        return lambda at: jax.jvp(function, (at,), (direction,))[1]

    function = partial(reflection_on, *on) if form.weights is None else gradient
    return reduce(along, form.directions, function)(form.at)


def _shapes(arguments: Split, for_wall: bool) -> Split:
    form = _Form.join(arguments)
    if form.weights is None:
        return Split(None, like(form.solved[2]))
    return Split(like(form.at.series) if for_wall else None, jax.tree.map(like, form.at.points))


def _jvp(primals: Sequence, tangents: Sequence, structure: Any, options: tuple) -> tuple:
    form = _Form.join(structure.unflatten(primals))
    change = _Form.join(structure.unflatten(tangents))

    def terms() -> Any:
        if at := _filled(change.at):
            yield form._replace(directions=(*form.directions, at))
        for n, direction in enumerate(map(_filled, change.directions)):
            if direction:
                yield form._replace(directions=(*_without(form.directions, n), direction))
        if (weights := _filled(change.weights)) is not None:
            yield form._replace(weights=weights)

    results = _primitive.bind(*primals, structure=structure, options=options)
    parts = [jax.tree.leaves(term.evaluate(**dict(options))) for term in terms()]
    if not parts:
        return results, [ad.Zero(jax.typeof(result).to_tangent_aval()) for result in results]
    return results, [reduce(jnp.add, column) for column in zip(*parts, strict=True)]


def _transpose(cotangents: Sequence, *operands: Any, structure: Any, options: tuple) -> list:
    form = _Form.join(structure.unflatten(operands))
    cotangents = [ad.instantiate_zeros(cotangent) for cotangent in cotangents]
    result = _Form.join(structure.unflatten([None] * len(operands)))
    if form.weights is None:
        known = form._replace(weights=cotangents[0])
    else:
        series = cotangents[0] if dict(options)["for_wall"] else jnp.zeros_like(form.at.series)
        incoming = Variables(series, type(form.at.points)(*cotangents[-3:]))
        known = form._replace(directions=(*form.directions, incoming))

    if ad.is_undefined_primal(form.weights):
        result = result._replace(weights=known._replace(weights=None).evaluate().each)
    else:
        n = next(n for n, direction in enumerate(form.directions) if _is_unknown(direction))
        for_wall = ad.is_undefined_primal(form.directions[n].series)
        found = known._replace(directions=_without(known.directions, n)).evaluate(for_wall)
        directions = (*result.directions[:n], Variables(*found), *result.directions[n + 1 :])
        result = result._replace(directions=directions)
    pairs = zip(structure.flatten_up_to(result.split()), operands, strict=True)
    return [cotangent if ad.is_undefined_primal(operand) else None for cotangent, operand in pairs]


def _without(items: tuple, n: int) -> tuple:
    return items[:n] + items[n + 1 :]


def _is_unknown(tree: Any) -> bool:
    return any(map(ad.is_undefined_primal, jax.tree.leaves(tree, is_leaf=ad.is_undefined_primal)))


def _filled(tangents: Any) -> Any:
    """The tangents with their zeros written out, or None if there is nothing else."""

    def is_zero(tangent: Any) -> bool:
        return isinstance(tangent, ad.Zero)

    if all(map(is_zero, jax.tree.leaves(tangents, is_leaf=is_zero))):
        return None
    return jax.tree.map(ad.instantiate_zeros, tangents, is_leaf=is_zero)


_primitive = define("jaxwall_derivative", _kernel, _shapes, _known)
ad.primitive_jvps[_primitive] = _jvp
ad.primitive_transposes[_primitive] = _transpose
