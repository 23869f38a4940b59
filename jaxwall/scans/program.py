"""The one compiled program of a scan: each device takes a stack of walls, each with its points."""

import dataclasses
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.sharding import Mesh, PartitionSpec
from jaxtyping import Array, Float

from ..compiling import compiler_options
from ..models.potential import PotentialWall
from ..walls.base import Wall
from .observables import OBSERVABLES, gradient_name
from .walls import build

AXIS = "devices"


class Stack(NamedTuple):
    """Every array's first axis runs over rows. A row is one wall, and points to solve on it."""

    base: Wall | None
    """None if all rows have the same, or none."""
    parameters: dict[str, Float[Array, " rows"]]
    inputs: dict[str, Float[Array, "rows points"]]
    """Padded with NaN, which the solver skips."""


@dataclasses.dataclass(frozen=True)
class Recipe:
    """All that the program depends on besides shapes. No value is here, so none recompiles."""

    observable: str
    kind: str | None
    gradients: tuple[str, ...]
    mesh: Mesh
    settings: tuple[tuple[str, Any], ...]


def solve(
    recipe: Recipe, stack: Stack, base: Wall | None, tolerances: dict[str, float]
) -> dict[str, Float[Array, "rows points"]]:
    """Returns as soon as the work is queued, which `eqx.filter_jit` would not."""
    arrays, rest = eqx.partition((stack, base), eqx.is_array)
    leaves, structure = jax.tree.flatten(rest)
    return _compiled()(recipe, structure, tuple(leaves), *arrays, tolerances)


@cache
def _compiled() -> Callable:
    """Made on first use: the options depend on the devices, which the command sets up first."""
    return jax.jit(_solve, static_argnums=(0, 1, 2), compiler_options=compiler_options())


def _solve(recipe: Recipe, structure: Any, leaves: tuple, *arrays: Any) -> dict[str, Array]:
    def one(row: Stack, base: Any, tolerances: dict[str, Array]) -> dict[str, Array]:
        row, base = eqx.combine((row, base), structure.unflatten(leaves))
        return _evaluate(recipe, row if base is None else row._replace(base=base), tolerances)

    return jax.shard_map(
        jax.vmap(one, (0, None, None)),
        mesh=recipe.mesh,
        in_specs=(PartitionSpec(AXIS), PartitionSpec(), PartitionSpec()),
        out_specs=PartitionSpec(AXIS),
        check_vma=False,
    )(*arrays)


def _evaluate(recipe: Recipe, row: Stack, tolerances: dict[str, Array]) -> dict[str, Array]:
    observable = OBSERVABLES[recipe.observable]

    def shifted(shifts: dict[str, Array]) -> tuple[Array, dict[str, Array]]:
        def moved(values: dict[str, Any]) -> dict[str, Array]:
            return {
                name: value + shifts[name].astype(value.dtype) if name in shifts else value
                for name, value in values.items()
            }

        wall = build(recipe.kind, row.base, moved(row.parameters))
        # Parameters that the scan leaves to the wall, such as one that follows another.
        if unset := [name for name in shifts if name not in {*row.parameters, *row.inputs}]:
            wall = wall.with_parameters(
                moved({name: wall.named_parameters()[name] for name in unset})
            )
        inputs = moved(row.inputs)
        if isinstance(wall, PotentialWall):
            dtype, given = jnp.result_type(*inputs.values()), wall.given_inputs().items()
            inputs = {n: a.astype(dtype) for n, a in given if n in observable.inputs} | inputs
            wall = wall.prepared()
        result = observable.function(wall, **inputs, **tolerances, **dict(recipe.settings))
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
