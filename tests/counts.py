"""What would decide a GPU's speed, counted as the GPU's layout runs on the CPU."""

import collections
import os
from unittest import mock

import jax

from jaxwall.solver.method.stepper import ConstantPerturbation


def gpu_counts(function, *arguments):
    """The result, Diffrax's steps one after another, and the tests of all data-dependent loops."""
    counts = collections.Counter()
    loop, step = jax.lax.while_loop, ConstantPerturbation.step

    def counted(name, original):
        def wrapper(*args, **kwargs):
            jax.debug.callback(lambda: counts.update([name]))
            return original(*args, **kwargs)

        return wrapper

    def counted_loop(test, body, start):
        return loop(counted("decisions", test), body, start)

    with (
        mock.patch.dict(os.environ, JAXWALL_LAYOUT="gpu"),
        mock.patch("jax.lax.while_loop", counted_loop),
        mock.patch.object(ConstantPerturbation, "step", counted("steps", step)),
    ):
        result = jax.block_until_ready(jax.jit(lambda *a: function(*a))(*arguments))
    jax.effects_barrier()
    return result, counts["steps"], counts["decisions"]
