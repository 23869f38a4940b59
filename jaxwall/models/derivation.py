"""From a Higgs sector's couplings to all that its potential needs, and what may be wrong."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from ..transitions.rows import by_row, solved, zeros
from ..transitions.theory import Theory
from .of_fields import OfFields
from .on_shell import Shifts, on_shell, tree_vacuum
from .sector import Constants, Polynomials, Sector, Table

_SAME = 1e-10  # Of the sum of its terms: two values of the tree that differ by less are equal.
_HEAVY = 30.0  # Times the Higgs vev. No plasma near the transition holds so heavy a singlet.
_GAUGE_ROTATION = np.exp(0.7j) * np.array([[0.6, 0.8j], [0.8j, 0.6]])


class Recipe(eqx.Module):
    """As a function, it is V(fields, params) of the couplings themselves, and slow."""

    sector: Sector
    tree: OfFields
    """Of x followed by the shifts."""
    settings: dict[str, Array | OfFields]
    shifted: tuple[tuple[str, complex], ...] = eqx.field(static=True)
    """Each shift's coupling, and 1 or i for the part of it."""

    def __call__(self, fields: Array, params: dict) -> Array:
        row = jax.tree.map(lambda a: a[None] if eqx.is_array(a) else a, (self, _couplings(params)))
        table = jax.tree.map(lambda a: a[0], _derived(self.sector, *_sampled(*row)).table)
        return self.sector(fields, params | {"table": table})


class Faults(NamedTuple):
    """Each is 1 or 0."""

    not_finite: Array
    no_polynomial: Array
    not_invariant: Array
    nonlinear: Float[Array, " shifts"]
    no_minimum: Array
    no_quark_vev: Array
    spare: Float[Array, " shifts"]
    unmet: Float[Array, " x"]


class Derived(NamedTuple):
    """If there is a fault, the potential and the shifts are NaN."""

    table: Table
    polynomials: Polynomials
    vacuum: Float[Array, " fields"]
    shifts: Float[Array, " shifts"]
    faults: Faults


def derived(theory: Theory) -> Derived:
    """For any batch of theories whose potential is a `Recipe`."""
    recipe: Recipe = theory.potential  # pyright: ignore[reportAssignmentType]
    return solved(None, _of_rows, (blank(recipe.sector, len(recipe.shifted)), None), theory)[0]


def blank(sector: Sector, shifts: int) -> Derived:
    """In the shapes of one model."""
    series, x, one = zeros(len(sector.basis.places)), zeros(sector.size), zeros()
    polynomials = Polynomials(series, series, Constants(one, zeros(2), zeros(2, sector.size), x))
    own = sector.basis._replace(variables=sector.count)
    many, few = (len(own.lowered(by).places) for by in (2, 4))
    sizes = [len(x[rows]) for rows, _ in sector.blocks(sector.count)]
    masses, debye = ([zeros(n, n, monomials) for n in sizes] for monomials in (many, few))
    table = Table(zeros(many, many), masses, debye, polynomials.constants)
    faults = Faults(one, one, one, zeros(shifts), one, one, zeros(shifts), x)
    return Derived(table, polynomials, zeros(sector.count), zeros(shifts), faults)


def _of_rows(theory: Theory) -> Derived:
    recipe: Recipe = theory.potential  # pyright: ignore[reportAssignmentType]
    return _derived(recipe.sector, *_sampled(recipe, _couplings(theory.params)))


def _couplings(params: dict) -> dict:
    return {name: value for name, value in params.items() if name != "temperature"}


def _trials(sector: Sector) -> np.ndarray:
    """Two values of x that are no nodes, and the first after a gauge transformation."""
    x = np.random.default_rng(0).uniform(-1, 1, (3, sector.size)) * np.array([[1], [7], [1]])
    turned = x[0, sector.places] @ np.array([1, 1j]) @ _GAUGE_ROTATION
    x[2] = x[0]
    x[2, sector.places] = np.stack([turned.real, turned.imag], axis=-1)
    return x


@by_row
def _sampled(recipe: Recipe, params: dict) -> tuple:
    """All that calls the user's functions: the tree and its slopes at the nodes and the trials."""
    sector, none = recipe.sector, jnp.zeros(len(recipe.shifted))
    settings = {
        name: given(jnp.zeros(sector.count), params) if callable(given) else given
        for name, given in recipe.settings.items()
    }
    unit = lax.stop_gradient(jnp.linalg.norm(settings["vacuum"][: sector.higgses]))
    points = unit * np.vstack([*sector.basis.nodes(), _trials(sector)])

    def at(x: Array) -> Array:
        def tree(shifts: Array) -> Array:
            return recipe.tree(jnp.append(x, shifts), params)

        return jnp.append(tree(none), jax.jacfwd(tree)(none))

    # The slopes at other couplings show whether the tree is linear in them.
    others = jax.jacfwd(lambda s: recipe.tree(jnp.append(points[-1], s), params))
    slopes = jax.vmap(others)(np.vstack([none.size * [0], np.eye(none.size) / np.pi]))
    return settings, unit, jax.vmap(at, out_axes=1)(points), lax.stop_gradient(slopes)


@by_row
def _derived(sector: Sector, settings: dict, unit: Array, values: Array, slopes: Array) -> Derived:
    basis, trials = sector.basis, values[0, -3:]
    series = basis.through(values[:, :-3].reshape(len(values), *basis.nodes().shape[:2]), unit)
    bare, vacuum, is_minimum = series[0], settings["vacuum"], jnp.array(True)
    terms = bare * jax.vmap(basis.at)(unit * _trials(sector))
    rounding = _SAME * abs(terms).sum(axis=1)
    if len(series) > 1:
        vacuum, is_minimum = tree_vacuum(sector, bare, vacuum)

    constants = _constants(sector, settings, bare, sector.padded(vacuum))
    polynomials = Polynomials(bare, bare, constants)
    shifts = Shifts(jnp.zeros(0), jnp.zeros(0, bool), jnp.zeros(sector.size, bool))
    if len(series) > 1:
        polynomials, shifts = on_shell(sector, polynomials, series[1:], vacuum)
    faults = Faults(
        ~jnp.isfinite(trials[0] + constants.scale + jnp.sqrt(constants.gauge).sum()),
        ~(abs(terms.sum(axis=1) - trials) <= rounding).all(),
        abs(trials[2] - trials[0]) > rounding[0],
        ~(abs(slopes[1:] - slopes[0]) <= _SAME * abs(slopes[0])).all(axis=1),
        ~is_minimum,
        ~jnp.isfinite(constants.quarks).all(),
        shifts.is_spare,
        shifts.is_unmet,
    )
    spoilt = jnp.where(jnp.hstack(faults).any(), jnp.nan, 1)
    polynomials = polynomials._replace(shifted=spoilt * polynomials.shifted)
    # A search then starts from the guess, and finds that V is NaN.
    vacuum = jnp.where(spoilt == 1, vacuum, settings["vacuum"])
    faults = Faults._make(fault.astype(bare.dtype) for fault in faults)
    table = sector.table(polynomials, sector.count)
    return Derived(table, polynomials, vacuum, spoilt * shifts.values, faults)


def _constants(sector: Sector, settings: dict, bare: Array, x: Array) -> Constants:
    v, m_w, m_z = (settings[name] for name in ("v", "m_w", "m_z"))
    gauge = 4 * jnp.stack([m_w**2, m_z**2 - m_w**2]) / v**2

    def quark(name: str, mass: Array) -> Array:
        is_own = (np.arange(sector.doublets) == settings[name] % sector.doublets) @ sector.members
        return mass**2 * is_own / jnp.where(mass == 0, 1, jnp.sum(is_own * x**2))

    quarks = jnp.stack([quark("top", settings["m_t"]), quark("bottom", settings["m_b"])])
    m2 = lax.stop_gradient(sector.basis.hessian(bare) @ sector.basis.lowered(2).at(x))
    # One that mixes strongly may be part of a light state.
    unmixed = 2 * jnp.diag(m2) - abs(m2).sum(axis=1)
    is_heavy = (unmixed > _HEAVY**2 * jnp.sum(x[: sector.higgses] ** 2)) & ~sector.members.any(0)
    return Constants(settings["scale"], gauge, quarks, jnp.where(is_heavy, jnp.diag(m2), 0))
