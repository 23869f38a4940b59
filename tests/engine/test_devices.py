"""Several devices, which are virtual ones of the CPU in a process of their own."""

import os
import subprocess
import sys

import jax
import numpy as np

import jaxwall as jw
from tests.engine.test_tasks import arguments, ours, plain

PROGRAM = """
import os, jaxwall, jax, numpy as np
from jax.sharding import PartitionSpec as P
from jaxwall.engine import programs
from tests.engine.test_tasks import arguments, ours, plain

a, b, x = arguments((8,), (3,), (8,))
mesh = jax.make_mesh((2,), ("d",))
shards = jax.device_put(a, jax.NamedSharding(mesh, P("d")))
for check in True, False:
    specs = {"mesh": mesh, "in_specs": (P("d"), P()), "out_specs": P("d"), "check_vma": check}
    mapped = jax.shard_map(lambda a, b: ours(a, b, x[0]), **specs)
    np.testing.assert_allclose(jax.jit(mapped)(shards, b), plain(a, b, x[0]))
with jax.set_mesh(mesh):
    found = jax.jit(ours)(shards, b, x)
    assert found.sharding.spec == P("d")
    np.testing.assert_allclose(found, plain(a, b, x))
    total = lambda f: jax.grad(lambda a, b: f(a, b, x).sum(), (0, 1))
    slopes = jax.jit(total(ours))(shards, b)
jax.tree.map(np.testing.assert_allclose, slopes, total(plain)(a, b))
np.testing.assert_allclose(ours(shards, b, x), plain(a, b, x))

second = jax.device_put(x, jax.devices()[1])
assert ours(a, b, second).devices() == second.devices()

os.environ["JAXWALL_LAYOUT"], busy, compiled = "gpu", set(), programs.Programs.compiled
programs.Programs.compiled = lambda *key: busy.add(key[-1]) or compiled(*key)
a, b, x = arguments((200,), (3,), ())
np.testing.assert_allclose(ours(a, b, x), plain(a, b, x))
assert busy == set(jax.devices())
"""


def test_sharded_arrays_shard_map_and_the_spreading_of_a_batch():
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": "2"}
    subprocess.run([sys.executable, "-c", PROGRAM], check=True, env=environment, timeout=300)


def test_with_jit_disabled():
    given = arguments((2,), (3,), ())
    with jax.disable_jit():
        np.testing.assert_allclose(ours(*given), plain(*given))
        assert jw.scatter(jw.Kink(-1.0), 1.2, 1.0).converged
        assert jax.eval_shape(lambda d: jw.scatter(jw.Kink(d), 1.2, 1.0).delta_r, -1.0).shape == ()
