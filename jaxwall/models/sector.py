"""A Higgs sector's masses and its potential, from the coefficients of its tree potential.

x lists all real components. First come the fields, which may take vevs: √2 Re φ⁰ and √2 Im φ⁰ of
each doublet, and the singlets. A lone doublet's Im φ⁰ follows those. Last come the φ⁺ likewise.
"""

from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from ..numerics.polynomials import Basis
from .loop import Species, loop

_GENERATORS = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]], np.eye(2)]) / 2


class Constants(NamedTuple):
    scale: Array
    gauge: Float[Array, "2"]
    """g² and g'²."""
    quarks: Float[Array, "2 x"]
    """The top's and the bottom's m², as coefficients of x²."""
    heavy: Float[Array, " x"]
    """Today's m² of a singlet that is far too heavy for the plasma, and else 0."""


class Polynomials(NamedTuple):
    bare: Float[Array, " monomials"]
    """The tree potential, which gives the masses."""
    shifted: Float[Array, " monomials"]
    """With the counterterms."""
    constants: Constants


class Table(NamedTuple):
    """All that V needs, as coefficients of the monomials that the masses have."""

    tree: Float[Array, "monomials monomials"]
    masses: list[Float[Array, "rows rows monomials"]]
    debye: list[Float[Array, "rows rows fewer"]]
    """Π/T²."""
    constants: Constants


class Sector(eqx.Module):
    """What shapes a program. As a function, it is V(fields, params) for `params["table"]`."""

    doublets: int = eqx.field(static=True)
    singlets: int = eqx.field(static=True)
    daisies: str | None = eqx.field(static=True)
    degree: int = eqx.field(static=True, default=4)

    def __call__(self, fields: Array, params: dict) -> Array:
        return self.potential(params["table"], fields, params["temperature"])

    @property
    def higgses(self) -> int:
        """How many of the fields belong to doublets."""
        return 1 if self.doublets == 1 else 2 * self.doublets

    @property
    def count(self) -> int:
        """Of the fields."""
        return self.higgses + self.singlets

    @property
    def size(self) -> int:
        """Of x."""
        return 4 * self.doublets + self.singlets

    @property
    def basis(self) -> Basis:
        return Basis(self.size, self.degree)

    @property
    def places(self) -> np.ndarray:
        """Those in x, by doublet, φ⁺ or φ⁰, and Re or Im."""
        pairs = np.arange(2 * self.doublets).reshape(-1, 2)
        neutral = pairs if self.doublets > 1 else [[0, self.count]]
        return np.stack([self.size - pairs.size + pairs, neutral], axis=1)

    @property
    def members(self) -> np.ndarray:
        """For each doublet, which of x are its own."""
        return (self.places[..., None] == np.arange(self.size)).any(axis=(1, 2))

    def padded(self, fields: Array) -> Array:
        return jnp.pad(fields, (0, self.size - len(fields)))

    def split(self, x: Array) -> tuple[Complex[Array, "doublets 2"], Float[Array, " singlets"]]:
        parts = self.padded(x)[self.places] / np.sqrt(2)
        return parts[..., 0] + 1j * parts[..., 1], x[self.higgses : self.count]

    def blocks(self, variables: int) -> list[tuple[slice, int]]:
        """The rows and the states of each block of the scalars' M², if the rest of x is 0."""
        if variables == self.size:
            return [(np.s_[:], 1)]
        rest = (np.s_[-1:], 3) if self.doublets == 1 else (np.s_[self.count :], 1)
        return [(np.s_[: self.count], 1), rest]

    def table(self, polynomials: Polynomials, variables: int) -> Table:
        """For the first variables of x."""
        (bare, shifted, constants), basis = polynomials, self.basis
        masses, lower = basis.hessian(bare), basis.lowered(2)
        gauge = (3 * constants.gauge[0] + constants.gauge[1]) / 4 * self.members.any(axis=0)
        debye = lower.hessian(jnp.trace(masses))
        debye = debye.at[..., 0].add(2 * jnp.diag(3 * gauge + 6 * constants.quarks.sum(axis=0)))
        is_light = constants.heavy == 0
        debye *= (is_light[:, None] & is_light)[..., None] / 24

        own, rows = Basis(variables, self.degree), [rows for rows, _ in self.blocks(variables)]
        return Table(
            own.as_form(basis.restricted(shifted, variables), own.lowered(2)),
            [lower.restricted(masses[r, r], variables) for r in rows],
            [lower.lowered(2).restricted(debye[r, r], variables) for r in rows],
            constants,
        )

    def potential(self, table: Table, x: Array, temperature: Array | None) -> Array:
        monomials, constants = Basis(len(x), self.degree - 2).at(x), table.constants
        t2 = 0.0 if temperature is None else temperature**2
        species = self._gauge_bosons(constants.gauge, x, t2)
        species.append(Species("fermion", 12, jnp.sum(constants.quarks[:, : len(x)] * x**2, 1)))
        for (rows, states), m2, debye in zip(self.blocks(len(x)), *table[1:3], strict=True):
            m2 = jnp.sum(m2 * monomials, axis=-1)
            dressed = m2 + t2 * jnp.sum(debye * monomials[: debye.shape[-1]], axis=-1)
            species.append(Species("scalar", states, m2, dressed, constants.heavy[rows]))
        daisies = None if temperature is None else self.daisies
        tree = jnp.sum(monomials * jnp.sum(table.tree * monomials, axis=-1))
        return tree + loop(species, temperature, constants.scale, daisies)

    def _gauge_bosons(self, squares: Array, x: Array, t2: Array | float) -> list[Species]:
        debye = (10 + self.doublets) / 6 * t2
        if len(x) == self.size:
            squares = squares[np.array([0, 0, 0, 1])]
            images = jnp.einsum("a,aij,dj->adi", jnp.sqrt(squares), _GENERATORS, self.split(x)[0])
            m2 = 2 * jnp.einsum("adi,bdi->ab", images.conj(), images).real
            return [Species("gauge", 3, m2, m2 + debye * jnp.diag(squares))]
        # The W twice, the Z and the photon. The last two meet only where both are massless.
        (g2, gp2), quarter = squares, jnp.sum(x[: self.higgses] ** 2) / 4
        hot = quarter + debye
        share = quarter / jnp.where(hot > 0, hot, 1)
        split = jnp.sqrt((g2 - gp2) ** 2 / 4 + g2 * gp2 * share**2)
        w, z = np.array([1, 1, 0, 0]) * g2, np.array([0, 0, 1, 0]) * (g2 + gp2)
        neutral = np.array([0, 0, 1, 1]) * (g2 + gp2) / 2 + np.array([0, 0, 1, -1]) * split
        return [Species("gauge", 3, (w + z) * quarter, (w + neutral) * hot)]
