"""What all iterations share. A state has flags `goes_on`, one for each problem of a batch."""

from collections.abc import Callable
from typing import Protocol, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from ..checks import real_type
from ..engine.stages import while_loop
from ..engine.tiles import choose


class _Running(Protocol):
    @property
    def goes_on(self) -> Array: ...


Tree = TypeVar("Tree")
State = TypeVar("State", bound=_Running)


def iterate(step: Callable[[State], State], state: State) -> State:
    """Until no problem goes on. The step must bound their number, and keep those that are done."""
    return while_loop(lambda state: state.goes_on.any(), step, state)


def where(flag: ArrayLike, chosen: Tree, other: Tree) -> Tree:
    """Between two pytrees, within a stage."""
    return jax.tree.map(lambda a, b: jnp.where(flag, a, b), chosen, other)


def part(tree: Tree, index: object) -> Tree:
    return jax.tree.map(lambda array: array[index], tree)


def with_row(tree: Tree, place: ArrayLike, row: Tree) -> Tree:
    """As `.at[place].set(row)`, for which XLA compiles a loop. Beyond the end it is dropped."""
    return choose(
        np.arange(len(jax.tree.leaves(tree)[0])) == jnp.asarray(place), part(row, None), tree
    )


def epsilon() -> float:
    return float(jnp.finfo(real_type()).eps)
