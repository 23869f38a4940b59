"""What would decide a GPU's speed, counted as the GPU's layout runs on the CPU."""

import collections
import os
from unittest import mock

import jax
from jax import lax

from jaxwall.scattering.stepper import ConstantPerturbation


def gpu_counts(function, *arguments):
    """The result, and how many things happen one after another.

    Those are Diffrax's "steps", the "decisions" of loops that depend on data, and the "turns" of
    all other loops.
    """
    counts = collections.Counter()
    loop, scan, fori, step = lax.while_loop, lax.scan, lax.fori_loop, ConstantPerturbation.step

    def counted(name, original, options=()):
        def wrapper(*args, **kwargs):
            jax.debug.callback(lambda: counts.update([name]))
            return original(*args, **kwargs)

        return original if "unroll" in options and options["unroll"] is True else wrapper

    def counted_loop(test, body, start):
        return loop(counted("decisions", test), body, start)

    def counted_scan(body, *args, **kwargs):
        return scan(counted("turns", body, kwargs), *args, **kwargs)

    def counted_fori(low, high, body, start, **kwargs):
        return fori(low, high, counted("turns", body, kwargs), start, **kwargs)

    with (
        mock.patch.dict(os.environ, JAXWALL_LAYOUT="gpu"),
        mock.patch.multiple(
            lax, while_loop=counted_loop, scan=counted_scan, fori_loop=counted_fori
        ),
        mock.patch.object(ConstantPerturbation, "step", counted("steps", step)),
        jax.make_user_context()(object()),  # so that nothing traced before is used, or after
    ):
        result = jax.block_until_ready(jax.jit(lambda *a: function(*a))(*arguments))
    jax.effects_barrier()
    return result, counts
