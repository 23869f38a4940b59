"""The counterterms that keep a Higgs sector's vacuum and masses those of its tree potential."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from ..numerics.matrices import invert
from .sector import Polynomials, Sector

_STEPS = 24  # Newton's. A guess that is twice too large takes seven.
_FLAT = 1e-9  # Of the Higgs vev squared: so small a squared mass is that of a flat direction.
_SETTLED = 1e-6  # Of the Higgs vev. Rounding moves a vacuum by less, even along a flat direction.
_RIDGE = 1e-14  # It keeps the inverse finite if shifts depend on each other.
_DEPENDENT = 1e-11  # A shift does if the others make all but this share of its squared effect.
_MET = 1e-9  # Of the squared masses. The conditions hold so well, or the shifts are too few.


class Shifts(NamedTuple):
    values: Float[Array, " shifts"]
    is_spare: Bool[Array, " shifts"]
    is_unmet: Bool[Array, " x"]
    """For each component, whether its row of the mass matrix stays off shell."""


def tree_vacuum(sector: Sector, bare: Array, guess: Array) -> tuple[Array, Array]:
    """The tree's stationary point near the guess, and whether it is a minimum with a Higgs vev."""
    basis, count = sector.basis._replace(variables=sector.count), sector.count
    bare = sector.basis.restricted(bare, count)
    gradient, hessian = basis.gradient(bare), lax.stop_gradient(basis.hessian(bare))
    guess = lax.stop_gradient(guess)
    v2, turn = jnp.sum(guess[: sector.higgses] ** 2), jnp.zeros(count)
    if sector.doublets > 1:  # The common phase is held by a mass of its own.
        real, imaginary = sector.places[:, 1].T
        turn = turn.at[real].set(-guess[imaginary]).at[imaginary].set(guess[real])

    def newton(fields: Array, gradient: Array) -> tuple[Array, Array]:
        m2 = hessian @ basis.lowered(2).at(fields) + jnp.outer(turn, turn)
        inverse, pivot = invert(m2 + _FLAT * v2 * np.eye(count))
        return inverse @ (gradient @ basis.lowered(1).at(fields)), pivot

    def improved(_: Array, fields: Array) -> Array:
        return fields - newton(fields, lax.stop_gradient(gradient))[0]

    fields = lax.fori_loop(0, _STEPS, improved, guess)
    step, pivot = newton(fields, gradient)  # This last one brings the derivatives.
    is_on = jnp.sum(fields[: sector.higgses] ** 2) > _SETTLED * v2
    return fields - step, is_on & (pivot > 0) & (jnp.sum(step**2) < _SETTLED**2 * v2)


def on_shell(
    sector: Sector, tree: Polynomials, slopes: Float[Array, "shifts monomials"], fields: Array
) -> tuple[Polynomials, Shifts]:
    """`slopes` are the tree's derivatives by the couplings that are shifted."""
    basis, x = sector.basis, sector.padded(fields)
    table = sector.table(tree._replace(shifted=0 * tree.bare), sector.size)
    slope = jax.grad(lambda x: sector.potential(table, x, None))
    hessian, gradient = jax.jacfwd(lambda x: (slope(x),) * 2, has_aux=True)(x)

    # Each condition is measured by the masses of its own fields, however heavy another is.
    monomials = basis.lowered(2).at(x)
    sizes = abs(jnp.diag(table.masses[0] @ monomials)) + jnp.sum(x[: sector.higgses] ** 2)
    weights = lax.stop_gradient(lax.rsqrt(jnp.outer(sizes, sizes)))
    effects = (basis.hessian(slopes) @ monomials * weights).reshape(len(slopes), -1)
    norms = lax.stop_gradient(jnp.linalg.norm(effects, axis=1))
    norms = jnp.where(norms > 0, norms, 1)
    effects, wanted = effects / norms[:, None], -(hessian * weights).ravel()
    inverse = invert(lax.stop_gradient(effects @ effects.T) + _RIDGE * np.eye(len(slopes))).matrix
    values = jnp.zeros(len(slopes))
    for _ in range(3):  # The later rounds mend the ridge and rounding, and bring the derivatives.
        values += inverse @ (effects @ (wanted - values @ effects))
    is_unmet = (abs(wanted - values @ effects) > _MET).reshape(hessian.shape).any(axis=1)

    counter = values / norms @ slopes
    # By gauge invariance, the doublets' tadpoles vanish with the Goldstones' masses.
    tadpoles = (gradient + basis.gradient(counter) @ basis.lowered(1).at(x)) * ~sector.members.any(
        0
    )
    shifted = (tree.bare + counter).at[1 : 1 + sector.size].add(-tadpoles)
    is_spare = abs(jnp.diag(inverse)) * _DEPENDENT > 1
    return tree._replace(shifted=shifted), Shifts(values / norms, is_spare, is_unmet)
