"""Derivatives of any order, in forward and in reverse mode, from a function and its gradient.

The solver's loops have no fixed length, so JAX cannot run them backwards. It need not: the n-th
derivative of R is a symmetric multilinear form, and one primitive evaluates it in two ways,

    along(v₁…vₙ) = DⁿR[v₁…vₙ]        and        gradient(u, v₁…vₙ) = ∇ (u · DⁿR[v₁…vₙ]).

The derivative and the transpose of either are again one of the two.
"""

from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.interpreters import ad
from jaxtyping import Array

from .primitive import Batch, Kernel, call, define
from .tiles import Layout


class Rule(NamedTuple):
    """Both take the layout, what is `fixed` and the variables `at`. R has the shape of a weight."""

    function: Callable[..., Array]
    gradient: Callable[..., Batch]
    """Also takes the weights u, and whether `at` is still the place that `fixed` describes."""
    by_walls: bool = True
    """If not, a gradient is by the points alone, and `vmap` can keep them on one wall."""

    def __call__(self, arguments: Batch, layout: Layout) -> Batch:
        fixed, at, directions, weights = _Form.of(arguments)
        unmoved = not directions
        # JAX wants a variable and its direction in one shape.
        at, *directions = _alike([at, *directions])

        def gradient(at: Batch) -> Batch:
            found = self.gradient(layout, fixed, at, weights, unmoved)
            return found if self.by_walls else found._replace(walls=None)

        def function(at: Batch) -> Batch:
            return Batch(None, self.function(layout, fixed, at))

        def along(function: Callable, direction: Batch) -> Callable:
            return lambda at: jax.jvp(function, (at,), (direction,))[1]

        return reduce(along, directions, function if weights is None else gradient)(at)


class _Form(NamedTuple):
    """The primitive's operands. It is linear in the weights, and in each direction."""

    fixed: Batch
    at: Batch
    directions: tuple[Batch, ...]
    weights: Any

    def operands(self) -> Batch:
        return Batch(*zip(self.fixed, self.at, *self.directions, (None, self.weights), strict=True))

    @classmethod
    def of(cls, operands: Batch) -> "_Form":
        fixed, at, *directions, weights = map(Batch, *operands)
        return cls(fixed, at, tuple(directions), weights.points)

    def evaluate(self, rule: Rule) -> Batch:
        point = jax.ShapeDtypeStruct((), jax.tree.leaves(self.at.points)[0].dtype)
        like = Batch(None, jax.ShapeDtypeStruct((2,), point.dtype))
        if self.weights is not None:
            walls = jax.tree.map(
                lambda a: jax.ShapeDtypeStruct(a.shape[1:], a.dtype), self.at.walls
            )
            like = Batch(
                walls if rule.by_walls else None, jax.tree.map(lambda _: point, self.at[1])
            )
        return call(_primitive, rule, self.operands(), like)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def with_derivatives(rule: Rule, value: Array, fixed: Batch, at: Batch) -> Array:
    """`value`, which is R at `at`."""
    return value


@with_derivatives.defjvp
def _first_derivative(rule: Rule, primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    _, fixed, at = primals
    slope = _Form(fixed, at, (tangents[2],), None).evaluate(rule).points
    return with_derivatives(rule, *primals), slope


def _jvp(primals: Sequence, tangents: Sequence, kernel: Kernel) -> tuple[list, list]:
    form, change = (_Form.of(kernel.arguments.unflatten(leaves)) for leaves in (primals, tangents))
    terms = []
    if at := _filled(change.at):
        terms.append(form._replace(directions=(*form.directions, at)))
    for n, direction in enumerate(map(_filled, change.directions)):
        if direction:
            terms.append(form._replace(directions=(*_without(form.directions, n), direction)))
    if (weights := _filled(change.weights)) is not None:
        terms.append(form._replace(weights=weights))

    results = _primitive.bind(*primals, kernel=kernel)
    parts = [jax.tree.leaves(term.evaluate(kernel.function)) for term in terms]  # pyright: ignore[reportArgumentType]
    if not parts:
        return results, [ad.Zero(jax.typeof(result).to_tangent_aval()) for result in results]
    return results, [reduce(jnp.add, column) for column in zip(*parts, strict=True)]


def _transpose(cotangents: Sequence, *operands: Any, kernel: Kernel) -> list:
    rule: Any = kernel.function
    form, result = (
        _Form.of(kernel.arguments.unflatten(a)) for a in (operands, [None] * len(operands))
    )
    incoming = kernel.results.unflatten(map(ad.instantiate_zeros, cotangents))
    if form.weights is None:
        known = form._replace(weights=incoming.points)
    else:
        walls = incoming.walls if rule.by_walls else jax.tree.map(jnp.zeros_like, form.at.walls)
        known = form._replace(directions=(*form.directions, incoming._replace(walls=walls)))

    if ad.is_undefined_primal(form.weights):
        result = result._replace(weights=known._replace(weights=None).evaluate(rule).points)
    else:
        n = next(n for n, direction in enumerate(form.directions) if _is_unknown(direction))
        rule = rule._replace(by_walls=_is_unknown(form.directions[n].walls))
        found = known._replace(directions=_without(known.directions, n)).evaluate(rule)
        found = found if rule.by_walls else found._replace(walls=result.at.walls)
        directions = (*result.directions[:n], found, *result.directions[n + 1 :])
        result = result._replace(directions=directions)

    def fitted(cotangent: Any, operand: Any) -> Array | None:
        if not ad.is_undefined_primal(operand):
            return None
        is_shared = cotangent.shape != operand.aval.shape
        return cotangent.sum(axis=0, keepdims=True) if is_shared else cotangent

    return list(map(fitted, kernel.arguments.flatten_up_to(result.operands()), operands))


def _alike(trees: list[Batch]) -> list[Batch]:
    columns = (jnp.broadcast_arrays(*c) for c in zip(*map(jax.tree.leaves, trees), strict=True))
    return [jax.tree.structure(trees[0]).unflatten(row) for row in zip(*columns, strict=True)]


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


_primitive = define("jaxwall_derivative")
ad.primitive_jvps[_primitive] = _jvp
ad.primitive_transposes[_primitive] = _transpose
