"""With JAX's 64-bit mode off, and switched within one process."""

from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxwall as jw

TABLE = Path(__file__).parents[1] / "examples/wallgo_grid.txt"


def stepped(x, place):
    return jax.nn.sigmoid(2 * x) * jnp.where(x < place, jnp.exp(1j), 1)


def on_the_model(coupling):
    wall = jw.named_wall("real-singlet", temperature=100.0, lambda_hs=coupling)
    return jw.transport(wall, wall.broken_mass, 100.0, 0.3).value


JOBS = {
    "jump": lambda p: jw.scatter(jw.Custom(stepped, p), 1.2, 1.0).delta_r,
    "table": lambda p: jw.flux(jw.read_wall(TABLE, cutoff=500), 20 * p, 100.0, 0.1).value,
    "free form": jax.grad(lambda p: jw.scatter(jw.FreeForm(p * jnp.ones(4)), 1.2, 1.0).delta_r),
    "dynamical": lambda p: jw.named_wall("case-ii")(p),
    "model": on_the_model,
}


@pytest.mark.parametrize("job", JOBS.values(), ids=JOBS)
def test_programs_take_the_precision_of_the_moment(job):
    programs = []  # Kept, since JAX's memory of an array lasts as long as a program that uses it.
    for doubles in True, False:
        with jax.enable_x64(doubles):
            programs.append(jax.jit(job).lower(0.9))
    assert [jnp.finfo(program.out_info.dtype).bits for program in programs] == [64, 32]


def test_scatter_without_doubles():
    right = jw.scatter(jw.Kink(-1.0), 1.2, 1.0).delta_r
    with jax.enable_x64(False):
        found = jw.scatter(jw.Kink(-1.0), 1.2, 1.0)
    assert found.converged
    assert found.delta_r.dtype == np.float32
    assert abs(float(found.delta_r) - right) <= found.error < 1e-4
