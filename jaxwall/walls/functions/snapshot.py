"""A user's function as it is at one moment.

JAX knows a function by its identity, and so never sees that a global which it reads has changed.
A snapshot is known by what it computes.
"""

import copy
import inspect
from collections.abc import Callable, Iterator
from typing import Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.extend import core
from jaxtyping import Array, ArrayLike, PyTree

from ...checks import is_traced, real_type
from ...engine.programs import UsersCode
from ...engine.startup import trace_key
from .fingerprint import (
    WITH_OWN_RULE,
    body,
    closed,
    constants,
    fingerprint,
    structure,
    with_constants,
)

# JAX keeps the traces of functions passed to these, unless the `trace_key` differs.
_REMEMBERING = ("cond", "while", "scan", "checkpoint", "remat")
_CALLING_OUT = {"pure_callback", "ffi_call"}


class Snapshot(UsersCode):
    """`function(x, params)` traced for one real x and parameters of given shapes.

    Attributes:
        program: takes x, the arrays in `params` and the tracers that the function closes over.
            None if it cannot be traced at these shapes, as those of a stack of walls.
        is_pure: whether the program says all, and reads nothing else while it runs.
    """

    def __init__(self, function: Callable[..., ArrayLike], params: PyTree) -> None:
        self.function = function
        self._alone = _takes_x_alone(function, params)
        arrays, self._rest = eqx.partition(params, eqx.is_array)
        self._shapes = jax.tree.map(lambda a: jax.ShapeDtypeStruct(a.shape, a.dtype), arrays)
        self._real_type = real_type()
        self.program: core.ClosedJaxpr | None = None
        self.is_pure = False
        self.identify(object())

    def take(self, params: PyTree) -> tuple[Array, ...]:
        """Trace the function. Gives the tracers that it closes over, which the wall must carry."""
        arrays = eqx.filter(params, eqx.is_array)
        try:
            traced = afresh(lambda: self._trace(arrays))
        except jax.errors.TracerBoolConversionError:
            raise ValueError(
                "fn has an `if` on x or on a parameter, which JAX cannot follow: write "
                "jax.numpy.where(x < 0, left, right) in its place."
            ) from None
        except (jax.errors.TracerArrayConversionError, jax.errors.ConcretizationTypeError):
            raise ValueError(
                "fn calls NumPy, SciPy or math: write it with jax.numpy (jnp.tanh for np.tanh), "
                "or sample it and use Tabulated(z, m)."
            ) from None
        except (TypeError, ValueError, LookupError):
            return ()  # It may work once vmap has taken an axis off. If not, it fails when used.
        # A NumPy array may be changed in place later.
        consts = [c if isinstance(c, jax.Array) else copy.deepcopy(c) for c in traced.consts]
        program, captured = _with_tracers_as_arguments(closed(body(traced), consts))
        self._keep(program)
        return captured

    @property
    def shape(self) -> tuple[int, ...] | None:
        """Of the function's value."""
        return None if self.program is None else self.program.out_avals[0].shape  # pyright: ignore[reportAttributeAccessIssue]

    def _keep(self, program: core.ClosedJaxpr) -> None:
        names = set(_primitives(program))
        has_rule = any(name.startswith(WITH_OWN_RULE) for name in names)
        # A rule for the derivative is not in the trace, so the function's code must stand for it.
        source = getattr(self.function, "__code__", self.function) if has_rule else None
        self.program, self.is_pure = program, not (program.effects or names & _CALLING_OUT)
        self.identify((fingerprint(program), fingerprint(source)))

    def arguments(self, params: PyTree, captured: tuple[Array, ...]) -> list[Array] | None:
        """Those of `program` after x, or None if it was traced for others."""
        arrays, rest = eqx.partition(params, eqx.is_array)
        if self.program is None or real_type() != self._real_type:
            return None
        leaves, tree = jax.tree.flatten(arrays)
        if tree != jax.tree.structure(self._shapes) or not eqx.tree_equal(rest, self._rest):
            return None
        pairs = list(zip([*leaves, *captured], self.program.in_avals[1:], strict=True))
        if any(a.shape != b.shape or a.dtype.kind != b.dtype.kind for a, b in pairs):  # pyright: ignore[reportAttributeAccessIssue]
            return None
        return [a if a.dtype == b.dtype else a.astype(b.dtype) for a, b in pairs]  # pyright: ignore[reportAttributeAccessIssue]

    def leading_axes(self, params: PyTree) -> list[tuple[int, ...]]:
        """For each leaf, the axes that it has before those for which the function was traced."""
        pairs = zip(
            *map(jax.tree.leaves, (params, eqx.combine(self._shapes, self._rest))), strict=True
        )
        return [
            a.shape[: max(a.ndim - b.ndim, 0)] if eqx.is_array(a) and hasattr(b, "ndim") else ()
            for a, b in pairs
        ]

    def __call__(self, x: Array, params: PyTree = None, captured: tuple[Array, ...] = ()) -> Array:
        arguments = self.arguments(params, captured)
        if self.program is not None and arguments is not None:
            x = x if eqx.is_array(x) and x.dtype == self._real_type else jnp.asarray(x, float)
            if x.ndim == 0:
                return core.jaxpr_as_fun(self.program)(x, *arguments)[0]
        self._check_unchanged()
        return self._evaluate(x, params)

    def __repr__(self) -> str:
        return getattr(self.function, "__name__", type(self.function).__name__)

    def __deepcopy__(self, _: object) -> Self:
        return self

    def __reduce__(self) -> tuple:
        """A program cannot be pickled. It is traced again, and given back its constants."""
        if self.program is None:
            return taken, (self.function, self._example())
        # As NumPy's, since JAX would round its own arrays where 64-bit mode is off.
        kept = [c if _is_key(c) else np.array(c) for c in constants(self.program)]
        doubles = self._real_type == np.float64
        return _restored, (self.function, self._example(), doubles, structure(self.program), kept)

    def _example(self) -> PyTree:
        zeros = jax.tree.map(lambda a: np.zeros(a.shape, a.dtype), self._shapes)
        return eqx.combine(zeros, self._rest)

    def _evaluate(self, x: Array, params: PyTree) -> Array:
        value = self.function(x) if self._alone else self.function(x, params)
        if value is None:
            raise ValueError("fn returns None. It must return m/m₀.")
        return jnp.asarray(value)

    def _trace(self, arrays: PyTree) -> core.ClosedJaxpr:
        def fresh(x: Array, arrays: PyTree) -> Array:
            return self._evaluate(x, eqx.combine(arrays, self._rest))

        return jax.make_jaxpr(fresh)(jax.ShapeDtypeStruct((), real_type()), arrays)

    def _check_unchanged(self) -> None:
        """What is compiled now is kept under this snapshot's name, so it must be the same."""
        if self.program is None or real_type() != self._real_type:
            return
        if taken(self.function, self._example()) != self:
            raise ValueError("fn has changed since this Custom wall was made. Make the wall again.")


def afresh(trace: Callable[[], core.ClosedJaxpr]) -> core.ClosedJaxpr:
    """`trace()`, again if it has loops or branches, whose bodies JAX may have remembered."""
    traced = trace()
    if not any(name.startswith(_REMEMBERING) for name in _primitives(traced)):
        return traced
    with trace_key()(object()):
        return trace()


def taken(function: Callable[..., ArrayLike], params: PyTree) -> Snapshot:
    snapshot = Snapshot(function, params)
    snapshot.take(params)
    return snapshot


def _restored(
    function: Callable[..., ArrayLike],
    params: PyTree,
    doubles: bool,
    form: str,
    kept: list[ArrayLike],
) -> Snapshot:
    with jax.enable_x64(doubles):
        snapshot = taken(function, params)
        if snapshot.program is None or structure(snapshot.program) != form:
            raise ValueError(
                f"The function {snapshot!r} no longer does what it did when its wall was made: its "
                "code, a global that steers it, or the version of JAX differs. Make the wall again."
            )
        snapshot._keep(with_constants(snapshot.program, kept))
    return snapshot


def _is_key(value: object) -> bool:
    return isinstance(value, jax.Array) and jnp.issubdtype(value.dtype, jax.dtypes.prng_key)


def _takes_x_alone(function: Callable[..., ArrayLike], params: PyTree) -> bool:
    try:
        arguments = list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):
        return False
    if any(a.kind is a.VAR_POSITIONAL for a in arguments):
        return False
    positional = [a for a in arguments if a.kind in (a.POSITIONAL_ONLY, a.POSITIONAL_OR_KEYWORD)]
    needed = sum(a.default is a.empty for a in positional)
    if not positional or needed > 2:
        raise ValueError(
            f"fn must be fn(x) or fn(x, params), and this one takes {len(positional)} arguments. "
            "Put several parameters in one dict."
        )
    if len(positional) == 1 and params is not None:
        raise ValueError("params is given, but fn takes x alone. Write it as fn(x, params).")
    return params is None and needed <= 1


def _with_tracers_as_arguments(
    traced: core.ClosedJaxpr,
) -> tuple[core.ClosedJaxpr, tuple[Array, ...]]:
    captured = tuple(const for const in traced.consts if is_traced(const))
    if not captured:
        return traced, ()
    count = len(traced.in_avals)

    def opened(*arguments: Array) -> list[Array]:
        given = iter(arguments[count:])
        consts = [next(given) if is_traced(const) else const for const in traced.consts]
        return core.jaxpr_as_fun(closed(body(traced), consts))(*arguments[:count])

    return jax.make_jaxpr(opened)(*traced.in_avals, *captured), captured


def _primitives(program: core.ClosedJaxpr | core.Jaxpr) -> Iterator[str]:
    for equation in body(program).eqns:
        yield equation.primitive.name
        for inner in core.jaxprs_in_params(equation.params):
            yield from _primitives(inner)
