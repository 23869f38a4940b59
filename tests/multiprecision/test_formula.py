"""The interpreter of jaxprs, against JAX itself and against mpmath."""

import flint
import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from jax import lax
from jax.scipy import special

from jaxwall.multiprecision.formula import Formula, program_of

KNOTS = np.array([-1.0, 0.1, 0.5, 2.0])


def at(function, x):
    with flint.ctx.workprec(200):
        return Formula(program_of(function))(flint.arb(x))[0]


def elementary(x):
    real = jnp.arctan(x) + jnp.arcsinh(x) + jnp.cbrt(x) + jnp.exp2(x) + jnp.arctan2(x, -0.3)
    return real + jnp.log2(2 + x) + jnp.sqrt(x + 1j) * jnp.conj(jnp.tanh(x + 0.5j)) + abs(x) ** 1.5


def higher(x):
    gammas = special.gammaln(x) + special.digamma(2 + x) + special.gammainc(1.5, 1 + x)
    bessels = special.i0e(x) + 2 * special.i1e(x) + special.betainc(1.5, 2.5, abs(x))
    return gammas + bessels + special.erf(x) + special.erfinv(x) + special.zeta(2.5, 1 + x)


def choices(x):
    steps = jnp.floor(3 * x) + jnp.round(5 * x + 0.25) + jnp.sign(x) + x % 0.3 + (x > 0)
    return steps + jnp.clip(x, -0.2, 0.2) + jnp.interp(x, KNOTS, KNOTS**2) + jax.nn.softplus(x)


def arrays(x):
    row = jnp.sin(x * KNOTS).at[1].set(x)
    return row @ jnp.outer(row, KNOTS)[:, ::-1] @ jnp.cumsum(row) + row.max() + jnp.polyval(row, x)


def loops(x):
    halved = lax.while_loop(lambda a: abs(a) > 0.01, lambda a: a / 2, x)
    last, rows = lax.scan(lambda a, k: (a * x + k, a), x, KNOTS, reverse=True)
    return halved + last + rows[1] + lax.cond(x > 0, jnp.sin, jnp.cos, x)


@pytest.mark.parametrize("function", [elementary, higher, choices, arrays, loops])
def test_it_agrees_with_jax(function):
    compiled = jax.jit(function)
    for x in (-0.75, 0.46):
        assert complex(at(function, x)) == pytest.approx(complex(compiled(x)), rel=1e-12)


def test_constants_are_doubles_and_operations_are_exact():
    found = at(lambda x: jnp.sqrt(2.0) * special.erf(0.1 * x), 3).real
    with mpmath.workdps(60):
        exact = mpmath.sqrt(2) * mpmath.erf(mpmath.mpf(0.1) * 3)
        assert abs(mpmath.mpf(found.str(58, radius=False)) - exact) < 1e-55
