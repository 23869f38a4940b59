"""What a table leaves uncertain, apart from any error of the solver."""

from collections.abc import Callable

import numpy as np
from jaxtyping import Array, ArrayLike

from ..checks import as_jax, is_traced
from ..walls.base import Wall, check_wall


def table_error(wall: Wall, observable: Callable[[Wall], ArrayLike]) -> Array:
    """How far `observable(wall)` may be off because of coarse rows, noise and missing tails.

    The observable is computed again for up to five other readings of the table, and the changes
    are added in quadrature. This is an estimate, not a bound. It is zero for a formula.

    Args:
        wall: a concrete wall. Call this outside `jit`, `vmap` and `grad`.
        observable: a function from a wall to an array, such as
            `lambda wall: scatter(wall, 25.0, 20.0).delta_r`.
    """
    check_wall(wall)
    wall.check_single("table_error")
    if is_traced(wall):
        raise ValueError("table_error needs a concrete wall: call it outside jit, vmap and grad.")
    value = np.asarray(observable(wall))
    if value.dtype.kind not in "fciu":
        raise ValueError(
            "observable must return an array of numbers, such as scatter(wall, …).delta_r."
        )
    spread = np.abs(value - value)  # NaN where the observable is
    for variant in wall.other_readings():
        spread = np.hypot(spread, np.abs(np.asarray(observable(variant)) - value))
    return as_jax(spread)
