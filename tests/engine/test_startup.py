"""What the package sets when JAX loads, seen from a new process."""

import os
import subprocess
import sys

import pytest

SCRIPT = """
traces = []

@jax.jit
def width(phase):
    traces.append(phase)
    return phase * jw.Custom(lambda x: jax.nn.sigmoid(2 * x)).width

width(1.0), width(2.0)
print(len(traces), width(3.0).dtype)
"""


@pytest.mark.parametrize(
    ("imports", "chosen", "dtype"),
    [
        ("jax, jaxwall as jw", {}, "float64"),
        ("jaxwall as jw, jax", {"JAX_ENABLE_X64": "0"}, "float32"),
    ],
)
def test_a_jitted_function_that_is_the_first_to_use_the_package_is_traced_once(
    imports, chosen, dtype
):
    command = [sys.executable, "-c", f"import {imports}{SCRIPT}"]
    assert subprocess.check_output(command, env=os.environ | chosen, text=True).split() == [
        "1",
        dtype,
    ]
