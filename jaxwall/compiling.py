"""How our own programs are compiled. Under a caller's `jit` the options are the caller's."""

from typing import Any

import jax
import jax.numpy as jnp

from .checks import is_traced

_SKIPPED_PASSES = (
    # Our own threads fill the cores. XLA's would make the rounding depend on their number.
    "cpu-parallel-task-assigner",
    # A quarter of the time to compile, for no speed. Either without the other does harm.
    "while-loop-invariant-code-motion",
    "simplify-while-loops",
)


def is_staging() -> bool:
    """Whether a caller's program is being traced, in which even a constant is a tracer."""
    return is_traced(jnp.negative(0))


def compiler_options() -> dict[str, Any]:
    """For the versions of JAX on which they were measured. Others work without them."""
    if jax.default_backend() == "cpu" and jax.__version_info__ < (0, 11):
        return {
            # The older code generator compiles in 60% of the time.
            "xla_cpu_use_fusion_emitters": False,
            "xla_disable_hlo_passes": ",".join(_SKIPPED_PASSES),
        }
    return {}
