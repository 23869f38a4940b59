"""JAX's operations on single numbers, in FLINT's working precision."""

import operator
from collections.abc import Callable
from typing import Any

import flint

# FLINT's stubs leave out most of its methods.
arb: Any = flint.arb
acb: Any = flint.acb

_ALIKE = (
    "exp expm1 log log1p sqrt rsqrt sin cos tan sinh cosh tanh asin acos atan asinh acosh atanh"
)


def _truncated(a: Any) -> Any:
    return a.floor() if a >= 0 else a.ceil()


def _rounded(a: Any, to_even: bool) -> Any:
    away = _truncated(a + a.sgn() / 2)
    return 2 * _truncated(away / 2) if to_even and abs(away - a) == 0.5 else away


SMOOTH: dict[str, Callable] = {
    **{name: operator.methodcaller(name) for name in (*_ALIKE.split(), "erf", "erfc", "digamma")},
    **{name: getattr(operator, name) for name in ("add", "sub", "mul", "neg", "pow", "abs")},
    "add_any": operator.add,
    "div": operator.truediv,
    "square": lambda a: a * a,
    "one_minus_square": lambda a: 1 - a * a,
    "fmuladd": lambda a, b, c: a * b + c,
    "polynomial": lambda a, *terms: sum(term * a**n for n, term in enumerate(terms)),
    "exp2": lambda a: 2**a,
    "log2": lambda a: a.log() / arb.const_log2(),
    "cbrt": lambda a: a.sgn() * abs(a).root(3) if a != 0 else a,
    "logistic": lambda a: 1 / (1 + (-a).exp()),
    "atan2": arb.atan2,
    "complex": acb,
    "real": lambda a: a.real,
    "imag": lambda a: a.imag,
    "conj": lambda a: acb(a).conjugate(),
    "erf_inv": lambda a: a.erfinv(),
    "lgamma": lambda a: acb(a).lgamma().real,
    "polygamma": lambda n, a: acb(a).polygamma(n).real,
    "zeta": lambda s, a: s.zeta(a),
    "igamma": lambda s, a: a.gamma_lower(s, regularized=1),
    "igammac": lambda s, a: a.gamma_upper(s, regularized=1),
    "regularized_incomplete_beta": lambda p, q, a: a.beta_lower(p, q, regularized=1),
    "bessel_i0e": lambda a: abs(a).bessel_i(0, scaled=True),
    "bessel_i1e": lambda a: a.sgn() * abs(a).bessel_i(1, scaled=True),
    "select_n": lambda which, *cases: cases[int(which)],
    "max": max,
    "min": min,
    "clamp": lambda low, a, high: min(max(a, low), high),
    "rem": lambda a, b: a - b * _truncated(a / b),
}
"""Those whose value is a real or a complex number, and may vary with the operands."""

STEPS: dict[str, Callable] = {
    **{name: getattr(operator, name) for name in ("lt", "le", "gt", "ge", "eq")},
    "lt_to": operator.lt,
    "le_to": operator.le,
    "ne": lambda a, b: not a == b,  # noqa: SIM201 (To FLINT, NaN is neither equal nor unequal.)
    "is_finite": lambda a: a.is_finite(),
    "sign": lambda a: a.sgn(),
    "floor": lambda a: a.floor(),
    "ceil": lambda a: a.ceil(),
}
"""Those whose value is a choice: where it changes, the wall may jump."""

CORNERS: dict[str, Callable] = {
    "abs": lambda a: a.real > 0,
    "max": operator.lt,
    "min": operator.lt,
    "clamp": lambda low, a, high: (a < low, a > high),
    "rem": lambda a, b: _truncated(a / b),
    "atan2": lambda a, b: a < 0 and b < 0,
}
"""The choice that an operation of `SMOOTH` makes within."""


def of_numbers(name: str, params: dict, kind: str) -> tuple[Callable, Callable | None] | None:
    """The operation and the choice that it makes, if we have it. `kind` is its value's dtype's."""
    match name:
        case "integer_pow":
            return lambda a: a ** params["y"], None
        case "convert_element_type" if kind in "fc":
            return lambda a: exact(a, kind), None
        case "convert_element_type":
            step = (lambda a: not a.is_zero()) if kind == "b" else _whole
        case "round":
            step = lambda a: _rounded(a, bool(params["rounding_method"]))  # noqa: E731
        case _ if name in SMOOTH:
            return SMOOTH[name], CORNERS.get(name)
        case _:
            step = STEPS.get(name)
    return step and (step, step)


def exact(number: Any, kind: str) -> Any:
    """One of NumPy's numbers or FLINT's, as a complex one for the kind "c" and else a real one."""
    number = number.item() if hasattr(number, "item") else number
    return acb(number) if kind == "c" else arb(getattr(number, "real", number))


def _whole(a: Any) -> int:
    """As XLA converts: towards 0, and NaN to 0. The bound fits every type of index."""
    return int(min(max(float(_truncated(a)), 1 - 2**31), 2**31 - 1)) if a.is_finite() else 0
