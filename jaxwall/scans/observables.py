"""What a scan can evaluate."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from ..checks import NON_NEGATIVE, POSITIVE, Domain
from ..observables import chiral_flux, scattering
from ..observables.quadrature import NODES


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


def _fields(result: type) -> tuple[str, ...]:
    return tuple(field.name for field in dataclasses.fields(result))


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
}


def gradient_name(principal: str, parameter: str) -> str:
    return f"d_{principal}_d_{parameter}"
