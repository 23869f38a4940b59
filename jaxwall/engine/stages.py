"""Compiled stages, and the loops that join them.

An algorithm is written once, as stages within `while_loop` and `when`. Called with concrete arrays,
Python runs the loops and each stage is a kept program, so a new function from a user compiles only
the stages that call it. Under a caller's `jit` the same code is traced into one program.
"""

import contextlib
import contextvars
import dataclasses
import functools
import operator
import os
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Array, ArrayLike, PyTree

from ..checks import is_traced
from . import programs
from .device import Device

State = TypeVar("State")
Function = TypeVar("Function", bound=Callable)

_ARRAYS = np.ndarray, np.generic, jax.Array
_TYPE = operator.attrgetter("shape", "dtype")
_MOST_TURNS = np.iinfo(np.int32).max
_HANDED_ON = set[Callable]()
_IS_PUSHED = contextvars.ContextVar("pushed", default=False)
_TRACED_FOR = contextvars.ContextVar[str | None]("platform", default=None)


def current_device() -> Device:
    chosen = jax.config.jax_default_device  # pyright: ignore[reportAttributeAccessIssue]
    is_device = not isinstance(chosen, str | None)
    return chosen if is_device else jax.local_devices(backend=chosen)[0]


def is_wide() -> bool:
    """Whether work is laid out for an accelerator: wide, with few steps in sequence."""
    platform = _TRACED_FOR.get() or current_device().platform
    name = os.environ.get("JAXWALL_LAYOUT", "cpu" if platform == "cpu" else "gpu")
    if name not in ("cpu", "gpu"):
        raise ValueError(f"JAXWALL_LAYOUT must be cpu or gpu, got {name!r}.")
    return name == "gpu"


@contextlib.contextmanager
def tracing(platform: str) -> Iterator[None]:
    """Within, a program for this platform is being traced."""
    token = _TRACED_FOR.set(platform)
    try:
        with jax.disable_jit(False):
            yield
    finally:
        _TRACED_FOR.reset(token)


def is_eager(*trees: PyTree) -> bool:
    return _TRACED_FOR.get() is None and not is_traced(trees)


@dataclasses.dataclass(frozen=True)
class _Call:
    """All of a stage's call but its arrays."""

    stage: Any
    structure: Any
    static: tuple
    is_wide: bool
    settings: tuple

    def __call__(self, *arrays: PyTree) -> PyTree:
        given = iter(arrays)
        arguments = self.structure.unflatten(next(given) if a is ... else a for a in self.static)
        with tracing(_TRACED_FOR.get() or current_device().platform):
            return self.stage.__wrapped__(*arguments)


def compiled(function: Function) -> Function:
    """A stage: a function of pytrees. Leaves that are no arrays select among its programs.

    It is kept on disk unless it is given a user's code, or returns one of Equinox's modules.
    """

    @functools.wraps(function)
    def stage(*arguments: PyTree) -> PyTree:
        leaves, structure = jax.tree.flatten(arguments)
        static = tuple([... if isinstance(leaf, _ARRAYS) else leaf for leaf in leaves])
        arrays = [leaf for leaf, own in zip(leaves, static, strict=True) if own is ...]
        return _run(_Call(stage, structure, static, is_wide(), settings()), *arrays)

    return cast(Function, stage)


def handed_on(function: Function) -> Function:
    """A stage whose arrays only further stages read. They are spared the way through NumPy."""
    _HANDED_ON.add(stage := compiled(function))
    return stage


def along(function: Callable, at: PyTree, direction: PyTree) -> PyTree:
    """The derivative of a function made of stages. If it is eager, so are theirs."""
    token = _IS_PUSHED.set(_IS_PUSHED.get() or is_eager(at, direction))
    try:
        return jax.jvp(function, (at,), (direction,))[1]
    finally:
        _IS_PUSHED.reset(token)


def while_loop(
    goes_on: Callable[[State], ArrayLike], step: Callable[[State], State], state: State
) -> State:
    return _loop(_MOST_TURNS, goes_on, lambda _, own: step(own), state)


def do_while(step: Callable[[State], tuple[State, ArrayLike, PyTree]], state: State) -> PyTree:
    """`step` gives the next state, whether to go on, and a result. This is the last result."""
    if _TRACED_FOR.get() is None:
        start = step(state)
    else:  # Only its shape, or the program would hold the step twice.
        start = state, np.True_, jax.tree.map(jnp.zeros_like, jax.eval_shape(step, state)[2])
    return while_loop(lambda last: last[1], lambda last: step(last[0]), start)[2]


def frozen(tree: PyTree) -> PyTree:
    """Without derivatives. `lax.stop_gradient` would copy a concrete array to the device."""
    if not is_traced(tree):
        return tree
    return jax.tree.map(lambda a: lax.stop_gradient(a) if is_traced(a) else a, tree)


def has_tangent(tree: PyTree) -> Array:
    """Whether a derivative by it is taken. Under `jit` that may be decided after the tracing."""
    return _has_tangent(*(a for a in jax.tree.leaves(tree) if isinstance(a, _ARRAYS)))


@jax.custom_jvp
def _has_tangent(*_: ArrayLike) -> Array:
    return cast(Array, np.False_)


@functools.partial(_has_tangent.defjvp, symbolic_zeros=True)
def _with_a_tangent(arrays: tuple, tangents: tuple) -> tuple:
    is_moved = any(not isinstance(tangent, SymbolicZero) for tangent in tangents)
    return _has_tangent(*arrays) | is_moved, np.zeros((), jax.dtypes.float0)


def smallest(sizes: Sequence[int], needed: ArrayLike) -> int:
    """The first size that holds what is `needed`, or the last if that is not known yet."""
    most = np.asarray(needed).max() if is_eager(needed) else np.inf
    return next((n for n in sizes if n >= most), sizes[-1])


def fori_loop(count: Array | int, step: Callable[[Array, State], State], state: State) -> State:
    return _loop(count, lambda _: True, step, state)


def scan(step: Callable[[State, PyTree], State], state: State, rows: PyTree) -> State:
    """`step(state, row)` along the first axis of `rows`. Only this loop has a gradient."""
    if is_traced(rows):
        return lax.scan(lambda state, row: (step(state, row), None), state, rows)[0]
    leaves, structure = jax.tree.flatten(rows)
    return functools.reduce(step, map(structure.unflatten, zip(*leaves, strict=True)), state)


def _loop(most: Array | int, goes_on: Callable, step: Callable, state: State) -> State:
    number, one = np.int32(0), np.int32(1)
    while _TRACED_FOR.get() is None and not is_traced(most, flag := goes_on(state)):
        if not (flag and number < most):
            return state
        number, state = number + one, step(number, state)

    # If a loop ends on one value alone, XLA copies its body some thirty times to see whether that
    # is a counter, which is a fifth of the wait for a flux. So each has a counter as well.
    def both(pair: tuple) -> ArrayLike:
        return (pair[0] < most) & goes_on(pair[1])

    return lax.while_loop(both, lambda pair: (pair[0] + one, step(*pair)), (number, state))[1]


def when(flag: ArrayLike, function: Callable[[], State], otherwise: State) -> State:
    if is_traced(flag):
        return lax.cond(flag, function, lambda: otherwise)
    return function() if flag else otherwise


def _run(call: _Call, *arrays: PyTree) -> PyTree:
    if not is_eager(arrays):
        is_pushed = _IS_PUSHED.get() and _TRACED_FOR.get() is None
        return _with_tangents(call, *arrays) if is_pushed else programs.of(call).traced(*arrays)
    if jax.config.jax_disable_jit:  # pyright: ignore[reportAttributeAccessIssue]
        with jax.disable_jit(False):  # JAX would refuse to call a compiled program.
            return _run(call, *arrays)
    found = programs.of(call).compiled(tuple(map(_TYPE, arrays)), current_device())(*arrays)
    return found if call.is_wide or call.stage in _HANDED_ON else jax.tree.map(np.asarray, found)


_with_tangents = jax.custom_jvp(_run, nondiff_argnums=(0,))


@functools.partial(_with_tangents.defjvp, symbolic_zeros=True)
def _tangents(call: _Call, arrays: tuple, tangents: tuple) -> tuple[PyTree, PyTree]:
    moving = {n: t for n, t in enumerate(tangents) if not isinstance(t, SymbolicZero)}
    found, changes = _pushed(call, arrays, moving)

    def filled(value: Any, change: Any) -> Any:
        return SymbolicZero(jax.typeof(value).to_tangent_aval()) if change is None else change

    return found, jax.tree.map(filled, found, changes)


@compiled
def _pushed(call: _Call, arrays: tuple, moving: dict[int, Array]) -> tuple[PyTree, PyTree]:
    def function(moved: dict) -> PyTree:
        return call(*(moved.get(n, array) for n, array in enumerate(arrays)))

    found, changes = jax.jvp(function, ({n: arrays[n] for n in moving},), (moving,))
    return found, jax.tree.map(lambda t: None if t.dtype == jax.dtypes.float0 else t, changes)


def settings() -> tuple:
    """Those of JAX that change a program. Its own cache in memory overlooks the last."""
    config: Any = jax.config
    unpolished = config.read("jax_disable_most_optimizations")
    return config.jax_enable_x64, config.jax_default_matmul_precision, unpolished
