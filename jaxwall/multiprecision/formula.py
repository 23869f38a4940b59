"""m(x) in the working precision, by interpreting the jaxpr of a wall's shape.

An array of one element is held as that element. Other real or complex arrays hold FLINT's numbers.
Integers and flags stay NumPy's, and JAX itself works on them.
"""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
from jax.extend import core

from ..checks import real_type
from ..walls.functions.fingerprint import body
from ..walls.functions.snapshot import afresh
from .operations import arb, exact, of_numbers

Rule = Callable[..., Sequence]

_CALLS = "jit", "closed_call", "custom_jvp_call", "custom_vjp_call", "checkpoint", "remat2"
# These only move numbers about, so JAX can show on indices what they do.
_MOVES = {
    *("broadcast_in_dim", "reshape", "squeeze", "transpose", "rev", "pad", "concatenate", "stack"),
    *("slice", "split", "unstack", "tile", "gather", "scatter", "dynamic_slice", "copy"),
    *("dynamic_update_slice", "stop_gradient", "optimization_barrier", "device_put"),
}
_REDUCTIONS = {"sum": np.sum, "prod": np.prod, "max": np.max, "min": np.min}
_MOST_TURNS = 100_000  # of a while loop, which may count on the rounding of doubles to end


def program_of(function: Callable) -> core.ClosedJaxpr:
    """As it is now, with JAX's composite operations, such as a search, written out."""
    x = jax.ShapeDtypeStruct((), real_type())
    return afresh(lambda: jax.jit(lambda x: function(x)).trace(x).lojax.jaxpr)


class Formula:
    """A function of one real number. Make it and call it in one working precision."""

    def __init__(self, program: core.ClosedJaxpr) -> None:
        self._choices: list = []
        self._run = self._staged(program, [None])

    def __call__(self, x: Any) -> tuple[Any, list]:
        """The value, and every choice made on the way. Where they stay the same, it is smooth."""
        self._choices = []
        return exact(self._run(x)[0], "c"), self._choices

    def _staged(self, program: Any, known: Sequence = ()) -> Rule:
        """What follows from constants and from the `known` arguments is worked out once."""
        jaxpr, steps = body(program) if hasattr(program, "consts") else program, []
        constants = zip(jaxpr.constvars, getattr(program, "consts", ()), strict=True)
        fixed = {id(var): _given(value, var.aval) for var, value in constants}
        fixed |= {id(var): a for var, a in zip(jaxpr.invars, known, strict=False) if a is not None}

        def keys(atoms: Sequence) -> list[int]:
            literals = (atom for atom in atoms if isinstance(atom, core.Literal))
            fixed.update({id(atom): _given(atom.val, atom.aval) for atom in literals})
            return list(map(id, atoms))

        for equation in jaxpr.eqns:
            inputs, outputs = keys(equation.invars), keys(equation.outvars)
            rule = self._rule(equation, given := [fixed.get(key) for key in inputs])
            if all(key in fixed for key in inputs):
                fixed.update(zip(outputs, rule(*given), strict=True))
            else:
                steps.append((rule, inputs, outputs))
        arguments, results = keys(jaxpr.invars), keys(jaxpr.outvars)

        def run(*given: Any) -> list:
            values = fixed | dict(zip(arguments, given, strict=True))
            for rule, inputs, outputs in steps:
                for n, value in enumerate(rule(*map(values.get, inputs))):
                    values[outputs[n]] = value
            return [values[key] for key in results]

        return run

    def _rule(self, equation: Any, known: list) -> Rule:
        name, params = equation.primitive.name, equation.params
        ins, outs = ([a.aval for a in atoms] for atoms in (equation.invars, equation.outvars))
        if name in _CALLS:
            return self._staged(params.get("jaxpr") or params["call_jaxpr"], known)
        if name == "cond":
            branches = [self._staged(branch, known[1:]) for branch in params["branches"]]
            return lambda which, *given: branches[int(which)](*given)
        if name == "while":
            return _while(params, *map(self._staged, (params["cond_jaxpr"], params["body_jaxpr"])))
        if name == "scan":
            return _scan(self._staged(params["jaxpr"]), params, ins, outs)
        if name in _MOVES and len(ins) == len(outs) == 1 and ins[0].size == outs[0].size == 1:
            return lambda a: (a,)
        if name in _MOVES or name == "iota" or not any(map(_is_inexact, ins + outs)):
            return _by_jax(equation, ins, outs)
        if found := of_numbers(name, params, outs[0].dtype.kind if outs else ""):
            return self._each(*found, outs[0])
        if whole := _of_arrays(name, params):
            return lambda *given: [_held(whole(*map(_array, given, ins)), outs[0])]
        raise ValueError(
            f"digits cannot evaluate this wall: its operation {name!r} has no exact counterpart. "
            "Write the wall without it, or leave out digits."
        )

    def _each(self, function: Callable, choice: Callable | None, out: Any) -> Rule:
        is_inexact = _is_inexact(out)

        def one(*given: Any) -> tuple:
            if choice:
                self._choices.append(choice(*given))
            # Without its radius a ball is a floating-point number, and every comparison is decided.
            value = function(*given)
            return (value.mid() if is_inexact and value.is_finite() else value,)

        def each(*given: Any) -> list:
            operands = (np.broadcast_to(_box(a), out.shape) for a in given)
            return [_held(np.frompyfunc(lambda *a: one(*a)[0], len(given), 1)(*operands), out)]

        return one if out.size == 1 else each


def _by_jax(equation: Any, ins: list, outs: list) -> Rule:
    """Real and complex operands enter as their places in one list, whose first entry is NaN."""
    remembered, is_moved = {}, [_is_inexact(aval) for aval in ins]

    def bound(given: Sequence) -> list[np.ndarray]:
        starts = np.cumsum([1, *(a.size * moved for a, moved in zip(ins, is_moved, strict=True))])
        operands = (
            np.arange(start, start + aval.size, dtype=aval.dtype).reshape(aval.shape)
            if _is_inexact(aval)
            else _array(a, aval)
            for a, aval, start in zip(given, ins, starts, strict=False)
        )
        found = equation.primitive.bind(*operands, **equation.params)
        return [np.asarray(a) for a in (found if equation.primitive.multiple_results else [found])]

    def rule(*given: Any) -> list:
        pairs = list(zip(given, is_moved, strict=True))
        key = tuple(a.tobytes() if isinstance(a, np.ndarray) else a for a, m in pairs if not m)
        if key not in remembered:
            remembered[key] = bound(given)
        if not any(is_moved):
            return list(map(_given, remembered[key], outs))
        numbers = np.concatenate([[arb.nan()], *(_box(a).ravel() for a, moved in pairs if moved)])
        places = (np.nan_to_num(a.real).astype(int) for a in remembered[key])
        return [_held(numbers[own], out) for own, out in zip(places, outs, strict=True)]

    return rule


def _of_arrays(name: str, params: dict) -> Callable | None:
    if name == "dot_general":
        (left, right), batches = params["dimension_numbers"]

        def product(a: np.ndarray, b: np.ndarray) -> Any:
            first, second = list(range(a.ndim)), list(range(a.ndim, a.ndim + b.ndim))
            for i, j in zip((*left, *batches[0]), (*right, *batches[1]), strict=True):
                second[j] = i
            free = [n for n in first + second if n not in (*left, *batches[0])]
            return np.einsum(a, first, b, second, [*batches[0], *free])

        return product
    if name == "cumsum" and not params["reverse"]:
        return lambda a: np.cumsum(a, params["axis"])
    reduction = _REDUCTIONS.get(name.removeprefix("reduce_"))
    return reduction and (lambda a: reduction(a, axis=tuple(params["axes"])))


def _while(params: dict, goes_on: Rule, turn: Rule) -> Rule:
    first, second = params["cond_nconsts"], params["cond_nconsts"] + params["body_nconsts"]

    def rule(*given: Any) -> Sequence:
        state = given[second:]
        for _ in range(_MOST_TURNS):
            if not goes_on(*given[:first], *state)[0]:
                return state
            state = turn(*given[first:second], *state)
        raise ValueError(f"A while loop in the wall has not ended after {_MOST_TURNS:,} turns.")

    return rule


def _scan(turn: Rule, params: dict, ins: list, outs: list) -> Rule:
    program: Any = body(params["jaxpr"])
    order = -1 if params["reverse"] else 1
    # What is scanned over, or stacked, has one axis more outside than within.
    whole = sum(a.ndim == var.aval.ndim for a, var in zip(ins, program.invars, strict=True))
    carried = sum(a.ndim == var.aval.ndim for a, var in zip(outs, program.outvars, strict=True))
    slices, stacked = [var.aval for var in program.invars[whole:]], outs[carried:]

    def rule(*given: Any) -> list:
        state, rows = given[whole - carried : whole], []
        scanned = list(map(_array, given[whole:], ins[whole:]))
        for n in range(params["length"])[::order]:
            own = (_held(a[n], aval) for a, aval in zip(scanned, slices, strict=True))
            found = turn(*given[: whole - carried], *state, *own)
            state = found[:carried]
            rows.append(found[carried:])
        return [*state, *(_held([r[n] for r in rows[::order]], a) for n, a in enumerate(stacked))]

    return rule


def _is_inexact(aval: Any) -> bool:
    return aval.dtype.kind in "fc"


def _box(value: Any) -> np.ndarray:
    return np.asarray(value, object)


def _array(value: Any, aval: Any) -> np.ndarray:
    return np.asarray(value, object if _is_inexact(aval) else aval.dtype).reshape(aval.shape)


def _held(value: Any, aval: Any) -> Any:
    array = np.asarray(value, object if _is_inexact(aval) else aval.dtype)
    return array.item() if aval.size == 1 else array.reshape(aval.shape)


def _given(value: Any, aval: Any) -> Any:
    """A constant, which counts as the double that it is."""
    array = np.asarray(value, aval.dtype)
    if _is_inexact(aval):
        return _held([exact(a, aval.dtype.kind) for a in array.ravel()], aval)
    return _held(array, aval)
