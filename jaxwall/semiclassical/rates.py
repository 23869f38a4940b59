"""The plasma's interaction rates."""

import dataclasses
from collections.abc import Mapping

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array

from .. import checks


class Rates(eqx.Module):
    """Rates in units of T, and diffusion constants in 1/T. The defaults are the `updated` set.

    A pytree of single numbers: `jax.grad` differentiates by all of them, and
    `dataclasses.replace(Rates.named("classic"), yukawa=5e-3)` changes one.

    Attributes:
        diffusion_left: 𝒟 of the left-handed top and bottom.
        diffusion_right: 𝒟 of the right-handed top.
        diffusion_higgs: 𝒟 of the Higgs field.
        yukawa: Γ_y.
        helicity_flip: Γ_m/|m|².
        higgs_damping: Γ_H/m_W².
        strong_sphaleron: Γ_ss.
        higgs_yukawa: c_H, the weight of the Yukawa terms in the Higgs's equation.
        kappa_quark: κ, a factor on all of a quark's collision terms.
        kappa_higgs: the same for the Higgs field.
        weak_sphaleron: Γ_ws in the symmetric phase, and its largest value.
        sphaleron_prefactor: in the wall, Γ_ws is this times exp(−sphaleron_exponent · h/T).
        sphaleron_exponent: in that.
    """

    diffusion_left: Array | float = 7.1
    diffusion_right: Array | float = 7.6
    diffusion_higgs: Array | float = 14.0
    yukawa: Array | float = 5.9e-3
    helicity_flip: Array | float = 0.52
    higgs_damping: Array | float = 1.5
    strong_sphaleron: Array | float = 2.7e-3
    higgs_yukawa: Array | float = 1.5
    kappa_quark: Array | float = 0.912
    kappa_higgs: Array | float = 0.685
    weak_sphaleron: Array | float = 8e-7
    sphaleron_prefactor: Array | float = 1.7
    sphaleron_exponent: Array | float = 37.0

    @staticmethod
    def named(name: str) -> "Rates":
        """`updated` are the rates of BSMPT 4, `classic` those of Cline and Kainulainen."""
        if name not in NAMED:
            raise checks.unknown("rates", name, NAMED)
        return NAMED[name]


NAMED = {
    "updated": Rates(),
    "classic": Rates(
        6.0, 6.0, 20.0, 4.2e-3, 1 / 63, 1 / 50, 4.9e-4, 1.0, 1.0, 1.0, 1e-6, 2.4, 40.0
    ),
}
_MAY_VANISH = ("yukawa", "helicity_flip", "higgs_damping", "strong_sphaleron", "higgs_yukawa")
_DOMAINS = {
    field.name: checks.NON_NEGATIVE if field.name in _MAY_VANISH else checks.POSITIVE
    for field in dataclasses.fields(Rates)
}


def check_rates(rates: str | Rates) -> Rates:
    """The set with arrays for leaves, so that no other set compiles anew."""
    if isinstance(rates, str):
        return jax.tree.map(checks.real_type().type, Rates.named(rates))
    if not isinstance(rates, Rates):
        raise ValueError(f"rates must be {', '.join(NAMED)} or a jaxwall.Rates, got {rates!r}.")
    values = {}
    for name, domain in _DOMAINS.items():
        value = checks.real(f"rates.{name}", getattr(rates, name), domain)
        if value.ndim:
            raise ValueError(
                f"rates.{name} must be one number, got shape {value.shape}. For many use jax.vmap."
            )
        values[name] = value.astype(checks.real_type())
    return Rates(**values)


def from_scan(given: str | Mapping | Rates) -> Rates:
    """A name, or a table of what differs from the updated set. It holds Python's numbers."""
    if isinstance(given, Mapping):
        if strange := [str(name) for name in given if name not in _DOMAINS]:
            raise checks.unknown("rate", strange[0], _DOMAINS)
        given = Rates(**given)
    return jax.tree.map(float, check_rates(given))


def are_valid(rates: Rates) -> Array:
    return jnp.stack([d.holds(getattr(rates, name)) for name, d in _DOMAINS.items()]).all()
