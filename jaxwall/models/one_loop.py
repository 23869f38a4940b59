"""The potential of one loop, from a tree potential and a list of masses."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend import core
from jaxtyping import Array, PyTree

from .. import checks
from ..transitions.theory import FieldFunction
from ..walls.functions.fingerprint import body, closed
from .loop import SPINS, Species, loop, scheme_of
from .of_fields import Signature, at_random

_SYMMETRIC = 1e-5  # A mass matrix is, to this share of its entries, even in single precision.


def one_loop(
    tree: FieldFunction, masses: Sequence[tuple], scale: float, *, daisies: bool | str = False
) -> Callable[[Array, PyTree], Array]:
    """V(fields, params) at `params["temperature"]`, in the MS-bar scheme, for `Model`.

    Args:
        tree: the tree potential, a function of (fields, params).
        masses: for each species (kind, states, squared_mass). The kind is "scalar", "gauge" or
            "fermion", and the states are 6 for the W and 12 for the top. `squared_mass(fields,
            params)` gives one, several, or a symmetric or Hermitian matrix. A boson may have a
            fourth entry: the same with its thermal mass added, for a gauge boson the longitudinal.
        scale: the renormalisation scale μ.
        daisies: for the bosons that have a thermal mass Π. "arnold-espinosa", or True, adds
            −T/12π Σ n [(m² + Π)^(3/2) − (m²)^(3/2)]. "parwani" puts m² + Π in the place of m².
    """
    scale, masses = checks.real("scale", scale, checks.POSITIVE), list(masses)
    for entry in masses:
        is_row = isinstance(entry, tuple | list) and len(entry) in (3, 4)
        if not (is_row and all(map(callable, entry[2:]))):
            raise ValueError(
                "Each of masses must be (kind, states, squared_mass), with a function of (fields, "
                f"params) last, got {entry!r:.80}."
            )
        if entry[0] not in SPINS:
            raise checks.unknown("kind of particle", str(entry[0]), SPINS)
        if entry[0] == "fermion" and entry[3:]:
            raise ValueError("A fermion has no daisies: leave out its thermal mass.")
        checks.real("states", entry[1], checks.POSITIVE)
    if not (callable(tree) and masses):
        raise ValueError("one_loop needs a function tree(fields, params), and at least one mass.")
    if (scheme := scheme_of(daisies)) and not any(entry[3:] for entry in masses):
        raise ValueError("daisies need thermal masses: give them as a boson's fourth entry.")

    def potential(fields: Array, params: PyTree) -> Array:
        species = []
        for spin, states, *functions in masses:
            found = [_squared(f, fields, params) for f in functions[: 2 if scheme else 1]]
            # A Hermitian matrix is a real one of twice the size, which has each eigenvalue twice.
            if any(map(jnp.iscomplexobj, found)):
                found, states = list(map(_doubled, found)), states / 2
            species.append(Species(spin, states, *found))
        return tree(fields, params) + loop(species, params["temperature"], scale, scheme)

    return potential


def _squared(function: FieldFunction, fields: Array, params: PyTree) -> Array:
    """A list of squared masses, or the matrix whose eigenvalues they are."""
    program = jax.make_jaxpr(lambda: jnp.asarray(function(fields, params)))()
    if (matrix := _diagonalised_by(program, [], 0)) is not None:
        return matrix
    m2 = jnp.asarray(*core.jaxpr_as_fun(program)())
    if m2.ndim == 2 and len(m2) == m2.shape[1] > 1:
        snapshot = Signature("squared_mass", function).taken(len(fields), params).snapshot
        sample = at_random(snapshot, 1.0, len(fields))[0]
        if not np.isfinite(sample).all():  # Random parameters tell nothing, so the run must.
            is_symmetric = abs(m2 - m2.T.conj()).max() <= _SYMMETRIC * abs(m2).max()
            return jnp.where(is_symmetric, m2 + m2.T.conj(), jnp.nan) / 2
        if np.allclose(sample, sample.T.conj(), _SYMMETRIC, 0):
            if (sample == sample[0, 0]).all():
                raise ValueError(
                    f"A squared mass is a {len(m2)}×{len(m2)} array of equal entries, which may be "
                    "a matrix or a list. Give jnp.linalg.eigvalsh of it, or its ravel()."
                )
            return (m2 + m2.T.conj()) / 2
    return jnp.ravel(jnp.asarray(m2, float))


def _diagonalised_by(program: Any, arguments: list, output: int) -> Array | None:
    """The matrix, if that output is the eigenvalues of one. Theirs are poor derivatives."""
    jaxpr = body(program)
    result = jaxpr.outvars[output]
    for number, step in enumerate(jaxpr.eqns):
        if step.primitive.name in ("jit", "eigh") and any(own is result for own in step.outvars):
            before = jaxpr.replace(eqns=jaxpr.eqns[:number], outvars=step.invars)
            inputs = core.jaxpr_as_fun(closed(before, program.consts))(*arguments)
            if step.primitive.name == "jit":
                return _diagonalised_by(step.params["jaxpr"], inputs, step.outvars.index(result))
            if result is step.outvars[1] and inputs[0].shape == step.outvars[1].aval.shape * 2:
                half = jnp.tril(inputs[0]) if step.params["lower"] else jnp.triu(inputs[0])
                return jnp.where(np.eye(len(half), dtype=bool), half, half + half.T.conj())
    return None


def _doubled(m2: Array) -> Array:
    if m2.ndim == 1:
        return jnp.tile(m2, 2)
    return jnp.block([[m2.real, -m2.imag], [m2.imag, m2.real]])
