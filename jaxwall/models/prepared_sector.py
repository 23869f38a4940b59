"""A Higgs sector as the verbs see it. No user's code is left in V, so its programs are kept."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from .. import checks
from ..printing import brief
from ..transitions.rows import Batched, by_row, measured, zeros
from ..transitions.theory import Theory
from .derivation import Derived
from .model import Model
from .of_fields import OfFields
from .sector import Polynomials, Sector

# Of μ² + T². The charged Goldstone's m² is 0 only as far as the minimum is exact.
_TACHYON = 1e-4


class Higgs(eqx.Module):
    sector: Sector

    def __call__(self, fields: Array, _: dict) -> Array:
        own = fields[: self.sector.higgses]
        return own[0] if len(own) == 1 else jnp.sqrt(jnp.sum(own**2))


class TopMass(eqx.Module):
    """For a prepared sector's parameters."""

    sector: Sector
    given: OfFields | None

    def __call__(self, fields: Array, params: dict) -> Array:
        if self.given:
            return self.given(self.sector.padded(fields), params["couplings"])
        squares = params["table"].constants.quarks[0, self.sector.places[:, 1, 0]]
        yukawas = jnp.where(squares > 0, jnp.sqrt(2 * jnp.where(squares > 0, squares, 1)), 0)
        return jnp.sum(yukawas * self.sector.split(fields)[0][:, 1])


class PreparedSector(Model):
    polynomials: Polynomials

    def __init__(self, model: Model, derived: Derived) -> None:
        old: Any = model.theory
        params = {"table": derived.table, "temperature": old.params["temperature"]}
        batch = np.ndim(derived.faults.not_finite)
        ranks = [np.ndim(a) - batch for a in jax.tree.leaves(derived.table)] + [0, 1, 1]
        ranks += map(np.ndim, jax.tree.leaves(old.mass))
        if old.mass.given:  # They are not among the named parameters: the table would not follow.
            params["couplings"] = model.params
            own = jax.tree.unflatten(jax.tree.structure(old), old.ranks).params
            ranks[:0] = jax.tree.leaves({name: own[name] for name in model.params})
        functions = old.potential.sector, old.mass, old.higgs
        guesses = (derived.vacuum,) * 2
        self.theory = Theory(params, guesses, *functions, count=old.count, ranks=tuple(ranks))
        self.degrees, self.has_mass, self.polynomials = model.degrees, True, derived.polynomials

    def check_vacua(self, fields: ArrayLike, temperature: ArrayLike) -> None:
        sector: Any = self.theory.potential
        # A lone doublet's charged field is a Goldstone.
        if sector.doublets == 1 or checks.is_traced(fields, temperature, self.polynomials):
            return
        fields, temperature = np.asarray(fields), np.asarray(temperature)
        exists = np.isfinite(fields.sum(axis=-1) + temperature)
        polynomials = Batched(self.polynomials, self.polynomials.bare.shape[:-1])
        points = Batched(fields, fields.shape[:-1])
        given = Batched(sector, ()), polynomials, points, temperature
        m2 = measured(_charged_masses, zeros(*[2 * sector.doublets] * 2), *given, where=exists)
        least = np.linalg.eigvalsh(np.nan_to_num(m2))[..., 0]
        is_unstable = least < -_TACHYON * (self.polynomials.constants.scale**2 + temperature**2)
        if (models := is_unstable.any(axis=0)).any():
            first = tuple(np.argwhere(is_unstable)[0])
            which = f" in {models.sum()} of {models.size} models, such as" if models.ndim else ""
            checks.warn(
                f"A charged field would take a vev{which} at T = "
                f"{np.broadcast_to(temperature, least.shape)[first]:.4g}, where its m² is "
                f"{least[first]:.3g} in the vacuum "
                f"{brief(np.broadcast_to(fields, (*least.shape, sector.count))[first], 4)}. Only "
                "neutral fields are followed, so the true history differs."
            )


@by_row
def _charged_masses(sector: Sector, polynomials: Polynomials, fields: Array, t: Array) -> Array:
    table = sector.table(polynomials, sector.size)

    def potential(charged: Array) -> Array:
        return sector.potential(table, jnp.append(fields, charged), t)

    return jax.hessian(potential)(jnp.zeros(2 * sector.doublets))
