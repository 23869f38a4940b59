"""The potential of one loop, from a tree potential and a list of masses."""

from collections.abc import Callable, Sequence

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PyTree

from .. import checks
from ..transitions.theory import FieldFunction
from .thermal import j_b, square_log, three_halves

# The sign, the constant of the MS-bar scheme, and the share of the states that has daisies.
_KINDS = {"scalar": (1, 3 / 2, 1), "gauge": (1, 5 / 6, 1 / 3), "fermion": (-1, 3 / 2, 0)}


def one_loop(
    tree: FieldFunction, masses: Sequence[tuple], scale: float, *, daisies: bool | str = False
) -> Callable[[Array, PyTree], Array]:
    """V(fields, params) at `params["temperature"]`, in the MS-bar scheme, for `Model`.

    Args:
        tree: the tree potential, a function of (fields, params).
        masses: for each species (kind, states, squared_mass). The kind is "scalar", "gauge" or
            "fermion", and the states are 6 for the W and 12 for the top. `squared_mass(fields,
            params)` may give several, such as a matrix's eigenvalues. A boson may have a fourth
            entry: the same with its thermal mass added, for a gauge boson the longitudinal one.
        scale: the renormalisation scale μ.
        daisies: add −T/12π Σ n [(m² + Π)^(3/2) − (m²)^(3/2)] for the bosons that have one.
            That is Arnold and Espinosa's scheme: True, or by its name, "arnold-espinosa".
    """
    scale, masses = checks.real("scale", scale, checks.POSITIVE), list(masses)
    for entry in masses:
        is_row = isinstance(entry, tuple | list) and len(entry) in (3, 4)
        if not (is_row and all(map(callable, entry[2:]))):
            raise ValueError(
                "Each of masses must be (kind, states, squared_mass), with a function of (fields, "
                f"params) last, got {entry!r:.80}."
            )
        if entry[0] not in _KINDS:
            raise checks.unknown("kind of particle", str(entry[0]), _KINDS)
        if entry[0] == "fermion" and entry[3:]:
            raise ValueError("A fermion has no daisies: leave out its thermal mass.")
        checks.real("states", entry[1], checks.POSITIVE)
    if not (callable(tree) and masses):
        raise ValueError("one_loop needs a function tree(fields, params), and at least one mass.")
    if isinstance(daisies, str) and daisies != "arnold-espinosa":
        raise ValueError(f'daisies must be "arnold-espinosa", True or False, got {daisies!r}.')
    daisies = isinstance(daisies, str) or checks.flag("daisies", daisies)
    if daisies and not any(entry[3:] for entry in masses):
        raise ValueError("daisies need thermal masses: give them as a boson's fourth entry.")

    def potential(fields: Array, params: PyTree) -> Array:
        total, t = jnp.asarray(tree(fields, params)), params["temperature"]
        arguments, weights = [], []
        for kind, states, squared, *thermal in masses:
            sign, constant, share = _KINDS[kind]
            m2 = jnp.ravel(jnp.asarray(squared(fields, params), float))
            x = m2 / scale**2
            cold = jnp.sum(square_log(x) - constant * x**2)
            total += sign * states * scale**4 / (64 * np.pi**2) * cold
            # J_f(y) = J_b(y) − J_b(4y)/8, so that one call serves all species.
            for factor, weight in [(1, 1)] if sign > 0 else [(1, 1), (4, -1 / 8)]:
                arguments.append(factor * m2)
                weights.append(jnp.full(m2.shape, weight * states))
            if daisies and thermal:
                dressed = jnp.asarray(thermal[0](fields, params), float)
                rings = three_halves(dressed).sum() - three_halves(m2).sum()
                total -= share * states * t / (12 * np.pi) * rings
        y = jnp.concatenate(arguments) / jnp.where(t == 0, 1, t) ** 2
        return total + t**4 / (2 * np.pi**2) * jnp.sum(jnp.concatenate(weights) * j_b(y))

    return potential
