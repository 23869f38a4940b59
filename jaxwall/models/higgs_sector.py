"""A model from the tree potential of some doublets and singlets."""

import dataclasses
import functools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from .. import checks
from ..engine import arrays
from ..numerics.polynomials import MOST_DEGREE
from ..transitions.theory import MOST_FIELDS, Theory
from .arguments import as_guess
from .derivation import Faults, Recipe, derived
from .loop import ARNOLD_ESPINOSA, scheme_of
from .model import Model, as_couplings
from .of_fields import OfFields, Signature, at_random, of_one_wall
from .prepared_sector import Higgs, PreparedSector, TopMass
from .sector import Sector

Function = Callable[[Array, Array, dict], ArrayLike]
"""Of the doublets, the singlets and the couplings."""
Setting = ArrayLike | Callable[[dict], ArrayLike]

STANDARD_MODEL = {"v": 246.21965, "m_w": 80.385, "m_z": 91.1876, "m_t": 172.5, "m_b": 4.92}
_ARGUMENTS = "doublets, singlets, params"
_DEGREES = 69.75  # The gluons, the light fermions, and four ghosts that cancel gauge states.
_FAR = 1e15  # At such fields only a polynomial's highest terms count.
_MOST_MONOMIALS = 15_000  # Two doublets have 12,870 up to degree 8, which take seconds to set up.


def higgs_sector(
    tree: Function,
    params: Mapping[str, Any] | None = None,
    *,
    doublets: int = 1,
    singlets: int = 0,
    vacuum: Sequence[ArrayLike] | Setting,
    counterterms: Sequence[str] = (),
    daisies: bool | str = ARNOLD_ESPINOSA,
    quarks: Setting | tuple[Setting, Setting] = -1,
    constants: Mapping[str, Setting] | None = None,
    scale: Setting | None = None,
    mass: Function | None = None,
) -> "HiggsSector":
    """The `Model` of a Higgs sector at one loop, with the Standard Model, in the Landau gauge.

    Its fields are √2 φ⁰ of a lone doublet, or √2 Re φ⁰ and √2 Im φ⁰ of each, and then the singlets.
    `vacuum`, `quarks`, `scale` and each constant may be a function of `params`.

    Args:
        tree: V(doublets, singlets, params), a polynomial in the fields. The doublets are a complex
            array with a row (φ⁺, φ⁰) for each, and the singlets a real one.
        params: a dict of couplings. An array where `tree` needs one number makes a batch.
        doublets: how many there are.
        singlets: likewise.
        vacuum: today's v = √2 φ⁰ of each doublet, then the singlets. With counterterms it is a
            guess, from which the tree's minimum is found.
        counterterms: the couplings that are shifted to keep the tree's vacuum and masses. The
            model's `counterterms` has the shifts. With none the scheme is MS-bar.
        daisies: "arnold-espinosa", "parwani" or False.
        quarks: the index of the doublet that they couple to, or a tuple for the top and the bottom.
        constants: any of `v`, `m_w`, `m_z`, `m_t` and `m_b` that differ from BSMPT's.
        scale: the renormalisation scale μ: by default `v`.
        mass: the top's complex mass(doublets, singlets, params) in a wall: by default its Yukawa's.
    """
    for name, number, least in ("doublets", doublets, 1), ("singlets", singlets, 0):
        if not isinstance(number, int | np.integer) or number < least:
            raise ValueError(f"{name} must be a whole number from {least} on, got {number!r}.")
    sector = Sector(int(doublets), int(singlets), scheme_of(daisies))
    if sector.count > MOST_FIELDS:
        raise ValueError(
            f"{doublets} doublets and {singlets} singlets have {sector.count} neutral fields, and "
            f"a model has at most {MOST_FIELDS}."
        )
    for name in constants or ():
        if name not in STANDARD_MODEL:
            raise checks.unknown("constant", name, STANDARD_MODEL)
    settings = STANDARD_MODEL | dict(constants or {})
    pair = quarks if isinstance(quarks, tuple) and len(quarks) == 2 else (quarks, quarks)
    settings |= {"top": pair[0], "bottom": pair[1], "vacuum": vacuum}
    settings |= {"scale": settings["v"] if scale is None else scale}
    return HiggsSector(sector, tree, params, settings, counterterms, mass)


class HiggsSector(Model):
    """Its theory holds the couplings, and that of `prepared()` what follows from them.

    `completed(params)` adds any couplings of the tree that follow from the model's own.
    """

    def __init__(
        self,
        sector: Sector,
        tree: Function,
        params: Mapping[str, Any] | None,
        settings: Mapping[str, Any],
        counterterms: Sequence[str],
        mass: Function | None = None,
        completed: Callable[[dict], dict] = dict,
    ) -> None:
        given = as_couplings(params)
        for name, function in ("tree", tree), ("mass", mass or tree):
            if not callable(function):
                raise ValueError(
                    f"{name} must be a function of (doublets, singlets, params), got {function!r}."
                )
        shifted = _shifted(counterterms, eqx.filter_eval_shape(completed, given))
        functions: dict[str, Callable] = {"tree": _OfComponents(sector, tree, completed, shifted)}
        functions |= {"mass": _OfComponents(sector, mass, completed)} if mass else {}
        signatures = {n: Signature(n, f, spelt=_ARGUMENTS) for n, f in functions.items()}
        for name, setting in settings.items():
            if callable(setting):  # It has a say in which arrays are a batch.
                first = functools.partial(_first_of_setting, sector, name, setting)
                signatures[name] = Signature(name, first, spelt="params")
        size = sector.size + len(shifted)
        single = of_one_wall(signatures, lambda _: size, given)
        taken = signatures["tree"].taken(size, single)
        sector = dataclasses.replace(sector, degree=_degree(sector, taken))
        settings = {n: _setting(sector, n, value, single) for n, value in settings.items()}
        top = TopMass(sector, signatures["mass"].taken(sector.size, single) if mass else None)
        parts = (settings["vacuum"],) * 2, Recipe(sector, taken, settings, shifted), top
        ones = {
            n: s if callable(s) else np.zeros(s.shape[-1:] * (n == "vacuum"))
            for n, s in settings.items()
        }
        like = single | {"temperature": 0.0}, (ones["vacuum"],) * 2, taken, ones, top
        ranks = tuple(map(np.ndim, jax.tree.leaves(like)))
        given |= {"temperature": checks.parameter("temperature", 0.0)}
        self.theory = Theory(given, *parts, Higgs(sector), count=sector.count, ranks=ranks)
        self.degrees, self.has_mass = checks.parameter("degrees", _DEGREES), True
        self.batch_shape()
        if not checks.is_traced(self.theory):
            _refuse(derived(self.theory).faults, sector, [name for name, _ in shifted])

    @property
    def counterterms(self) -> dict[str, Array]:
        """The shift of each coupling that was named."""
        recipe: Any = self.theory.potential
        shifts, found = jnp.asarray(derived(self.theory).shifts), {}
        for number, (name, part) in enumerate(recipe.shifted):
            found[name] = found.get(name, 0) + part * shifts[..., number]
        return found

    def prepared(self) -> Model:
        return PreparedSector(self, derived(self.theory))


@dataclasses.dataclass(frozen=True)
class _OfComponents:
    """A user's function, of x and then the shifts of the couplings."""

    sector: Sector
    function: Function
    completed: Callable[[dict], dict]
    shifted: tuple[tuple[str, complex], ...] = ()

    def __call__(self, x: Array, params: dict) -> ArrayLike:
        params = self.completed(params)
        for number, (name, part) in enumerate(self.shifted, self.sector.size):
            params[name] = params[name] + part * x[number]
        return self.function(*self.sector.split(x[: self.sector.size]), params)


def _shifted(names: Sequence[str], params: dict) -> tuple[tuple[str, complex], ...]:
    if isinstance(names, str) or not np.iterable(names):
        raise ValueError(f"counterterms must be a list of the names of couplings, got {names!r}.")
    known = {
        n: a.dtype.kind
        for n, a in params.items()
        if getattr(a, "dtype", np.dtype(int)).kind in "fc"
    }
    for name in (names := list(names)):
        if name not in known:
            raise checks.unknown("coupling (in counterterms)", str(name), known)
    return tuple((name, part) for name in names for part in (1, 1j)[: 1 + (known[name] == "c")])


def _degree(sector: Sector, tree: OfFields) -> int:
    """If it cannot be told it is 4, and the tree is checked against its polynomial anyway."""
    near, far = abs(at_random(tree.snapshot, _FAR, sector.size)).tolist()
    degree = max(round(math.log2(far / near)), 4) if 0 < near < far < np.inf else 4
    if degree > MOST_DEGREE or math.comb(sector.size + degree, degree) > _MOST_MONOMIALS:
        raise ValueError(
            f"tree has degree {degree}, which is too high for {sector.size} components."
        )
    return degree


def _setting(sector: Sector, name: str, given: Any, params: dict) -> Array | OfFields:
    if callable(given):
        function = functools.partial(_of_params, sector, name, given)
        return Signature(name, function, True).taken(sector.count, params)
    if name == "vacuum":
        return as_guess(name, _fields(sector, given))
    if name in ("top", "bottom"):
        count, name = sector.doublets, "quarks"
        domain = checks.Domain(
            f"a doublet's index, below {count}", lambda n: np.isin(n, range(-count, count))
        )
    else:
        domain = checks.NON_NEGATIVE if name in ("m_t", "m_b") else checks.POSITIVE
    return checks.parameter(name, given, domain)


def _of_params(sector: Sector, name: str, function: Callable, params: dict) -> Array:
    value = function(params)
    return jnp.asarray(_fields(sector, value) if name == "vacuum" else value, float)


def _first_of_setting(
    sector: Sector, name: str, function: Callable, _: Array, params: dict
) -> Array:
    value = _of_params(sector, name, function, params)
    return value[..., 0] if name == "vacuum" else value


def _fields(sector: Sector, vacuum: Any) -> Array:
    """From each doublet's v, which may be complex, and the singlets."""
    is_list = isinstance(vacuum, list | tuple) and len(vacuum)
    listed = arrays.stack(arrays.broadcast_arrays(*vacuum), axis=-1) if is_list else vacuum
    listed, count = arrays.atleast_1d(listed), sector.doublets
    if listed.shape[-1] != count + sector.singlets or listed.dtype.kind not in "iufc":
        raise ValueError(
            f"vacuum must list {count + sector.singlets} numbers: v for each of the {count} "
            f"doublets, then the {sector.singlets} singlets. Got {vacuum!r:.60}."
        )
    v, singlets = listed[..., :count], listed[..., count:]
    if not checks.is_traced(listed) and (singlets.imag.any() or not v.any(axis=-1).all()):
        raise ValueError(f"vacuum needs a doublet with a vev, and real singlets. Got {listed}.")
    parts = arrays.stack([v.real, v.imag], axis=-1).reshape(*v.shape[:-1], -1)
    return arrays.concatenate([parts if count > 1 else abs(v), singlets.real], axis=-1)


def _refuse(faults: Faults, sector: Sector, names: list[str]) -> None:
    """A batch is refused only for a fault in its form that all of its models have."""
    batch = tuple(range(np.ndim(faults.not_finite)))
    if checks.is_traced(faults) or not np.size(faults.not_finite):
        return
    faults = Faults._make(np.all(fault, axis=batch) for fault in faults)

    def listed(labels: Sequence[str], flags: Array) -> str:
        return ", ".join(dict.fromkeys(np.array(labels, str)[flags]))

    owners = [f"singlet {n - sector.higgses}" for n in range(sector.size)]
    for number, place in zip(*np.nonzero(sector.members), strict=True):
        owners[place] = f"doublet {number}"
    messages = (
        "The tree potential is not finite for these couplings, or m_z is below m_w.",
        "tree must be a polynomial in the fields. For any other potential use one_loop.",
        "tree must not change under SU(2) × U(1). Build it from products such as jnp.vdot(Φ, Φ).",
        f"tree is nonlinear in {listed(names, faults.nonlinear)}, and must be linear in the "
        "counterterms. Make a coefficient of the potential a coupling of its own, and name that.",
        "The tree potential has no minimum near this vacuum, so no counterterms can keep it there.",
        "The quarks' doublet has no vev in this vacuum. Name another, as in quarks=0.",
        f"Too many counterterms: the masses do not fix {listed(names, faults.spare)}. "
        "Leave one of them out.",
        f"Too few counterterms: the masses of {listed(owners, faults.unmet)} cannot stay on shell. "
        "Name more couplings, even ones that are 0.",
    )
    if faults.no_polynomial and faults.not_invariant:
        faults = faults._replace(no_polynomial=np.False_)
    if batch and (faults.not_finite or faults.no_minimum):
        return
    for fault, message in zip(faults, messages, strict=True):
        if fault.any():
            raise ValueError(message)
