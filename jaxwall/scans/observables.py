"""What a scan can evaluate."""

import dataclasses
from collections.abc import Callable, Hashable, Mapping
from typing import Any, NamedTuple

import jax

from ..checks import NON_NEGATIVE, POSITIVE, Domain, unknown
from ..observables import chiral_flux, scattering
from ..observables.quadrature import NODES
from ..semiclassical import asymmetry, inputs, rates


class Observable(NamedTuple):
    function: Callable[..., Any]
    inputs: Mapping[str, Domain]
    tolerances: Mapping[str, tuple[float, float]]
    """Their defaults in double and in single precision."""
    fields: tuple[str, ...]
    principal: str
    """The field that `error` belongs to, and that is differentiated and plotted."""
    cost: int
    """How many of the solver's points one point is."""
    optional: tuple[str, ...] = ()
    """The inputs that have a default."""
    settings: Mapping[str, Callable[..., Hashable]] = {}
    """Arguments that are one for the whole scan. Each function checks one, or gives its default."""


def _fields(result: type) -> tuple[str, ...]:
    return tuple(field.name for field in dataclasses.fields(result))


def _rates(given: Any = "updated") -> rates.Rates:
    """A name, or a table of what differs from the updated set."""
    if isinstance(given, Mapping):
        known = _fields(rates.Rates)
        if strange := [str(name) for name in given if name not in known]:
            raise unknown("rate", strange[0], known)
        given = rates.Rates(**given)
    return jax.tree.map(float, rates.checked(given))


OBSERVABLES = {
    "scatter": Observable(
        scattering.scatter,
        inputs={"energy": NON_NEGATIVE, "mass": NON_NEGATIVE},
        tolerances={"rtol": scattering.RTOL, "atol": scattering.ATOL},
        fields=_fields(scattering.Scattering),
        principal="delta_r",
        cost=1,
    ),
    "flux": Observable(
        chiral_flux.flux,
        inputs={"mass": NON_NEGATIVE, "temperature": POSITIVE, "velocity": chiral_flux.VELOCITY},
        tolerances={"rtol": chiral_flux.RTOL},
        fields=_fields(chiral_flux.Flux),
        principal="value",
        cost=NODES,
    ),
    "transport": Observable(
        asymmetry.transport,
        inputs=inputs.DOMAINS,
        tolerances={"rtol": asymmetry.RTOL},
        fields=_fields(asymmetry.Transport),
        principal="value",
        cost=32,
        optional=("higgs_vev",),
        settings={"moments": lambda count=2: inputs.check_moments(count), "rates": _rates},
    ),
}


def gradient_name(principal: str, parameter: str) -> str:
    return f"d_{principal}_d_{parameter}"
