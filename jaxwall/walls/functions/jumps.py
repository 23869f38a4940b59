"""The jumps of a function that move with its parameters.

Differentiation does not see `x < place` change its answer. So each such comparison is found in the
traced program, as a function g(x, parameters) that is 0 there, and its roots become break points.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.extend import core
from jaxtyping import Array, Bool, Float

from .fingerprint import body, closed

_MOST_ROOTS = 8  # of a g that is not linear in x
_GRID = np.sinh(np.linspace(-7.6, 7.6, 4096) + 1e-4)  # 0.004 apart at the centre, out to ±1000
_FAR = 1e6
_LINEAR = ("add", "sub", "neg", "convert_element_type", "broadcast_in_dim", "reshape", "squeeze")
_LONGEST_STEP = 1e-4  # A longer step of Newton's shows that this is no simple root.


class _Use(NamedTuple):
    """What a value depends on."""

    degree: int = 0
    """In x: 0, 1, or 2 for anything else."""
    parameters: bool = False


class Switch(NamedTuple):
    g: Callable[..., Array] | None
    """Of the program's arguments. None for a search, whose jumps cannot be followed."""
    linear: bool = False


def switches(program: core.ClosedJaxpr) -> list[Switch]:
    """Every decision of the program that depends both on x, its first argument, and on another."""
    others = (_Use(0, jnp.issubdtype(a.dtype, jnp.inexact)) for a in program.in_avals[1:])  # pyright: ignore[reportAttributeAccessIssue]
    return list(_switches(program, [_Use(1), *others]))


def roots(switch: Switch, arguments: Sequence[Array]) -> tuple[Array, Bool[Array, " roots"], Array]:
    """The x at which the switch turns, which of them exist, and whether there are yet more."""
    assert switch.g is not None
    function = switch.g

    def g(x: Array, arguments: Sequence[Array] = arguments) -> Array:
        return function(x, *arguments).ravel().astype(float)

    zero = jnp.zeros((), float)
    if switch.linear:
        value, slope = jax.jvp(g, (zero,), (zero + 1,))
        exists = (slope != 0) & (jnp.abs(value) < _FAR * jnp.abs(slope))
        return -jnp.where(exists, value, 0) / jnp.where(exists, slope, 1), exists, jnp.array(False)
    frozen = lax.stop_gradient(arguments)
    grid = jnp.asarray(_GRID, float)
    values = jax.vmap(lambda x: g(x, frozen))(grid).T

    def of_element(index: Array, values: Array) -> tuple[Array, Array, Array]:
        turns = (values[1:] > 0) != (values[:-1] > 0)
        turns &= jnp.isfinite(values[1:] + values[:-1])
        (cells,) = jnp.nonzero(turns, size=_MOST_ROOTS)

        def root(cell: Array) -> tuple[Array, Array]:
            x = _bisect(lambda x: g(x, frozen)[index], grid[cell], grid[cell + 1])
            return _polish(lambda x: g(x)[index], x)

        places, simple = jax.vmap(root)(cells)
        return places, simple & (jnp.arange(_MOST_ROOTS) < turns.sum()), turns.sum() > _MOST_ROOTS

    places, exists, more = jax.vmap(of_element)(jnp.arange(len(values)), values)
    return places.ravel(), exists.ravel(), more.any()


def each_once(places: Float[Array, " n"], exists: Bool[Array, " n"]) -> Float[Array, " n"]:
    """A jump named twice would count twice. Spare entries go where a break does no harm."""
    near = 64 * jnp.finfo(places.dtype).eps * (1 + jnp.abs(places))
    same = (jnp.abs(places[:, None] - places) <= near[:, None]) & exists
    spare = np.arange(1, places.size + 1) * math.sqrt(2) % 1 * math.e - 1
    return jnp.where(exists & ~jnp.tril(same, -1).any(axis=1), places, spare.astype(places.dtype))


@jax.custom_jvp
def without_slope(places: Array, factor: Array) -> Array:
    """`places`, with derivatives times `factor`: NaN where they are known to be incomplete."""
    return places


without_slope.defjvps(lambda tangent, _, __, factor: tangent * factor, None)


def _bisect(g: Callable[[Array], Array], low: Array, high: Array) -> Array:
    """`numerics.roots` takes fewer steps, but each new function would wait longer to compile it."""
    side = g(low) > 0

    def halve(_: int, ends: tuple[Array, Array]) -> tuple[Array, Array]:
        middle = (ends[0] + ends[1]) / 2
        same = (g(middle) > 0) == side
        return jnp.where(same, middle, ends[0]), jnp.where(same, ends[1], middle)

    return lax.fori_loop(0, 50, halve, (low, high))[1]


def _polish(g: Callable[[Array], Array], x: Array) -> tuple[Array, Array]:
    """Newton's steps from a root leave its value, and give it its derivatives: three after two."""
    simple = jnp.array(True)
    for _ in range(2):
        value, slope = jax.jvp(g, (x,), (jnp.ones_like(x),))
        simple &= jnp.abs(value) < _LONGEST_STEP * jnp.abs(slope)
        x = x - jnp.where(simple, value, 0) / jnp.where(simple, slope, 1)
    return x, simple


def _switches(program: core.ClosedJaxpr, uses: Sequence[_Use]) -> Iterator[Switch]:
    known: dict[core.Var, _Use] = dict(zip(body(program).invars, uses, strict=True))
    for index, equation in enumerate(body(program).eqns):
        name = equation.primitive.name
        inputs = [
            _Use() if isinstance(atom, core.Literal) else known.get(atom, _Use())
            for atom in equation.invars
        ]
        use = _Use(_degree(name, [u.degree for u in inputs]), any(u.parameters for u in inputs))
        for variable in equation.outvars:
            # What is decided already changes only where that decision does.
            known[variable] = use if _is_inexact(variable) else _Use(2 if use.degree else 0)
        if not (use.degree and use.parameters):
            continue
        operands = partial(_operands, program, index)
        if g := _vanishing(equation):
            is_plain = name in ("lt", "le", "gt", "ge", "sign", "bitcast_convert_type")
            yield Switch(_after(g, operands), is_plain and max(u.degree for u in inputs) == 1)
        elif name not in ("jit", "cond") and all(map(_is_index, equation.outvars)):
            yield Switch(None)
        for inner, skip in _called(equation):
            for found in _switches(inner, inputs[skip:]):
                yield found._replace(g=found.g and _after(found.g, operands, skip))


def _degree(name: str, degrees: Sequence[int]) -> int:
    if not any(degrees):
        return 0
    if name in _LINEAR or (name == "div" and not degrees[1]):
        return max(degrees)
    return min(sum(degrees), 2) if name == "mul" else 2


def _is_inexact(atom: Any) -> bool:
    return jnp.issubdtype(atom.aval.dtype, jnp.inexact)


def _is_index(atom: Any) -> bool:
    return jnp.issubdtype(atom.aval.dtype, jnp.integer)


def _vanishing(equation: core.JaxprEqn) -> Callable[..., Array] | None:
    """A function of the operands that changes sign wherever this operation jumps."""
    if not all(jnp.issubdtype(a.aval.dtype, jnp.floating) for a in equation.invars):  # pyright: ignore[reportAttributeAccessIssue]
        return None
    match equation.primitive.name:
        case "lt" | "le" | "gt" | "ge":
            return jnp.subtract
        case "sign" | "bitcast_convert_type":  # as in signbit and copysign
            return jnp.positive
        case "round":
            return lambda a: jnp.cos(jnp.pi * a)
        case "rem":
            return lambda a, b: jnp.sin(jnp.pi * a / b)
        case "floor" | "ceil" | "convert_element_type" as name:
            if name != "convert_element_type" or not _is_inexact(equation.outvars[0]):
                return lambda a: jnp.sin(jnp.pi * a)
    return None


def _called(equation: core.JaxprEqn) -> list[tuple[core.ClosedJaxpr, int]]:
    """The programs that this operation runs once, and how many operands they do not take."""
    if equation.primitive.name == "cond":
        return [(branch, 1) for branch in equation.params["branches"]]
    # Interpolation searches, but is continuous.
    if equation.primitive.name == "jit" and equation.params["name"] != "_interp":
        return [(equation.params["jaxpr"], 0)]
    return []


def _operands(program: core.ClosedJaxpr, index: int, *arguments: Array) -> Sequence[Array]:
    """Those of an operation, from the program up to it."""
    jaxpr = body(program)
    part = jaxpr.replace(eqns=jaxpr.eqns[:index], outvars=jaxpr.eqns[index].invars)
    return core.jaxpr_as_fun(closed(part, program.consts))(*arguments)


def _after(outer: Callable[..., Array], inner: Callable, skip: int = 0) -> Callable[..., Array]:
    return lambda *arguments: outer(*inner(*arguments)[skip:])
