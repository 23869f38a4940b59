"""What a scan can evaluate."""

import dataclasses
from collections.abc import Callable, Hashable, Mapping
from typing import Any, NamedTuple

import jax

from ..checks import NON_NEGATIVE, POSITIVE, Domain, unknown
from ..observables import (
    asymmetry,
    baryogenesis,
    channels,
    chiral_flux,
    pressure,
    scattering,
    transition,
)
from ..semiclassical import inputs, rates

THICKNESS = "width_times_temperature"


class Input(NamedTuple):
    domain: Domain
    power: int
    """Of energy, in its unit. The headings of a table are checked against it."""


class Observable(NamedTuple):
    function: Callable[..., Any]
    inputs: Mapping[str, Input]
    tolerances: Mapping[str, tuple[float, float]]
    """Their defaults in double and in single precision."""
    fields: tuple[str, ...]
    principal: str
    """The field that `error` belongs to, and that is differentiated and plotted."""
    cost: Callable[..., int]
    """Of one point with the given settings, in points of `scatter`. It sets a chunk's size."""
    optional: tuple[str, ...] = ()
    """The inputs that have a default."""
    settings: Mapping[str, Callable[..., Hashable]] = {}
    """Arguments that are one for the whole scan. Each function checks one, or gives its default."""
    of_models: bool = False
    """Whether it takes a `Model`, and not a wall."""
    cost_of_flavours: int | None = None
    """That of a point off a mass matrix, over N², if it takes one."""
    by_channel: Callable[[int], Mapping[str, tuple[int, ...]]] = lambda flavours: {}
    """Further fields, with their shapes for N flavours."""
    thickness: Callable[[Any, Mapping[str, Any], Any], Any] | None = None
    """width·T, from the wall, the inputs and the result, if the method fails on thin walls."""

    def columns(self, flavours: int | None) -> dict[str, tuple[str, tuple[int, ...]]]:
        """For each number that is stored of a point, its field and its place in that."""
        shapes = dict.fromkeys(self.fields, ()) | dict(self.by_channel(flavours or 1))
        return {
            label: (field, index)
            for field, shape in shapes.items()
            for label, index in channels.entry_names(field, shape).items()
        }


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


_MASS, _TEMPERATURE = Input(NON_NEGATIVE, 1), Input(POSITIVE, 1)
_PLASMA = {"mass": _MASS, "temperature": _TEMPERATURE, "velocity": Input(chiral_flux.VELOCITY, 0)}
OBSERVABLES = {
    "scatter": Observable(
        scattering.scatter,
        inputs={"energy": Input(NON_NEGATIVE, 1), "mass": _MASS},
        tolerances={"rtol": scattering.RTOL, "atol": scattering.ATOL},
        fields=_fields(scattering.Scattering),
        principal="delta_r",
        cost=lambda: 1,
    ),
    "s_matrix": Observable(
        channels.s_matrix,
        inputs={"energy": Input(NON_NEGATIVE, 1), "mass": _MASS},
        tolerances={"rtol": channels.RTOL, "atol": channels.ATOL},
        fields=("delta_r", "error", "converged"),
        principal="delta_r",
        cost=lambda: 64,
        optional=("mass",),
        cost_of_flavours=64,
        by_channel=lambda n: {"probability": (2, 2 * n, 2 * n), "masses": (2 * n,)},
    ),
    "pressure": Observable(
        pressure.pressure,
        inputs=_PLASMA,
        tolerances={"rtol": chiral_flux.RTOL},
        fields=_fields(pressure.Pressure),
        principal="value",
        cost=lambda: 4096,
        cost_of_flavours=4096,
    ),
    "flux": Observable(
        chiral_flux.flux,
        inputs=_PLASMA,
        tolerances={"rtol": chiral_flux.RTOL},
        fields=_fields(chiral_flux.Flux),
        principal="value",
        cost=lambda: 32,
        cost_of_flavours=4096,
        by_channel=lambda n: {"by_flavour": (n,)} if n > 1 else {},
    ),
    "transport": Observable(
        asymmetry.transport,
        inputs={
            "mass": _MASS,
            "temperature": _TEMPERATURE,
            "velocity": Input(inputs.VELOCITY, 0),
            "higgs_vev": Input(NON_NEGATIVE, 1),
        },
        tolerances={"rtol": asymmetry.RTOL},
        fields=_fields(asymmetry.Transport),
        principal="value",
        cost=lambda moments, rates: 128 * moments**2,
        optional=("higgs_vev",),
        settings={"moments": lambda count=2: inputs.check_moments(count), "rates": _rates},
        thickness=lambda wall, given, _: wall.width * given["temperature"],
    ),
    "transition": Observable(
        transition.transition,
        inputs={"action": Input(POSITIVE, 0)},
        tolerances={},
        fields=tuple(
            n for n in _fields(transition.Transition) if n not in ("status", "vacua", "phases")
        ),
        principal="nucleation_temperature",
        cost=lambda: 1024,
        optional=("action",),
        of_models=True,
    ),
    "baryogenesis": Observable(
        baryogenesis.baryogenesis,
        inputs={"velocity": Input(inputs.VELOCITY, 0), "action": Input(POSITIVE, 0)},
        tolerances={"rtol": asymmetry.RTOL},
        fields=("value", "error", "converged", "strength"),
        principal="value",
        cost=lambda moments, rates: 1024 + 128 * moments**2,
        optional=("action",),
        settings={"moments": lambda count=2: inputs.check_moments(count), "rates": _rates},
        of_models=True,
        thickness=lambda _, __, found: found.width_times_temperature,
    ),
}


def gradient_name(principal: str, parameter: str) -> str:
    return f"d_{principal}_d_{parameter}"
