"""The one compiled program of a scan: each device takes a stack of walls, each with its points."""

import dataclasses
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jax.sharding import Mesh, PartitionSpec
from jaxtyping import Array, Bool, Float

from ..solver.device import compiler_options
from ..walls.base import Wall
from .observables import OBSERVABLES, gradient_name
from .walls import build

AXIS = "devices"


class Slots(NamedTuple):
    """Every array's first axis runs over slots. A slot is one wall, and points to solve on it."""

    used: Bool[Array, " slots"]
    base: Wall | None
    parameters: dict[str, Float[Array, " slots"]]
    inputs: dict[str, Float[Array, "slots points"]]
    """Padded with NaN, which the solver skips."""
    tolerances: dict[str, Float[Array, " slots"]]


@dataclasses.dataclass(frozen=True)
class Recipe:
    """All that the program depends on besides shapes. No value is here, so none recompiles."""

    observable: str
    kind: str | None
    gradients: tuple[str, ...]
    mesh: Mesh
    settings: tuple[tuple[str, Any], ...] = ()


def solve(recipe: Recipe, slots: Slots) -> dict[str, Float[Array, "slots points"]]:
    """Returns as soon as the work is queued, which `eqx.filter_jit` would not."""
    arrays, rest = eqx.partition(slots, eqx.is_array)
    leaves, structure = jax.tree.flatten(rest)
    points = next(iter(slots.inputs.values())).shape[1] * OBSERVABLES[recipe.observable].cost
    return _compiled(points)(recipe, structure, tuple(leaves), arrays)


@cache
def _compiled(points: int) -> Callable:
    """Made on first use: the options depend on the devices, which the command sets up first."""
    return jax.jit(_solve, static_argnums=(0, 1, 2), compiler_options=compiler_options(points))


def _solve(recipe: Recipe, structure: Any, leaves: tuple, arrays: Slots) -> dict[str, Array]:
    rest = structure.unflatten(leaves)

    @jax.jit  # so that it is traced once, for its shapes and for use
    def one(slot: Slots) -> dict[str, Array]:
        return _evaluate(recipe, eqx.combine(slot, rest))

    def if_used(slot: Slots) -> dict[str, Array]:
        nothing = jax.tree.map(jnp.zeros_like, jax.eval_shape(one, slot))
        return lax.cond(slot.used, one, lambda _: nothing, slot)

    # In turn, as the solver takes walls under vmap too: a wall's result then cannot depend on its
    # neighbours, and an empty slot is free.
    return jax.shard_map(
        lambda stack: lax.map(if_used, stack),
        mesh=recipe.mesh,
        in_specs=PartitionSpec(AXIS),
        out_specs=PartitionSpec(AXIS),
        check_vma=False,
    )(arrays)


def _evaluate(recipe: Recipe, slot: Slots) -> dict[str, Array]:
    observable = OBSERVABLES[recipe.observable]

    def shifted(shifts: dict[str, Array]) -> tuple[Array, dict[str, Array]]:
        def moved(values: dict[str, Any]) -> dict[str, Array]:
            return {
                name: value + shifts[name].astype(value.dtype) if name in shifts else value
                for name, value in values.items()
            }

        wall = build(recipe.kind, slot.base, moved(slot.parameters))
        # Parameters that the scan leaves to the wall, such as one that follows another.
        if unset := [name for name in shifts if name not in {*slot.parameters, *slot.inputs}]:
            wall = wall.with_parameters(
                moved({name: wall.named_parameters()[name] for name in unset})
            )
        options = slot.tolerances | dict(recipe.settings)
        result = observable.function(wall, **moved(slot.inputs), **options)
        fields = {name: getattr(result, name) for name in observable.fields}
        return fields[observable.principal], fields

    if not recipe.gradients:
        return shifted({})[1]
    # Points are independent, so shifting all of them at once gives each its own derivative.
    zeros = {name: jnp.zeros(()) for name in recipe.gradients}
    slopes, fields = jax.jacfwd(shifted, has_aux=True)(zeros)
    missing = jnp.isnan(fields[observable.principal])
    return fields | {
        gradient_name(observable.principal, name): jnp.where(missing, jnp.nan, slope)
        for name, slope in slopes.items()
    }
