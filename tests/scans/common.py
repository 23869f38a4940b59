"""What the tests of scans share."""

import os
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import jax.numpy as jnp

import jaxwall as jw

EXAMPLES = Path(__file__).parents[2] / "examples"

SPIRAL = """
observable = "scatter"
chunk = 100
[wall]
kind = "spiral"
rate = { linspace = [-2, 2, 7] }
[inputs]
energy = { linspace = [0.5, 3, 11] }
mass = { logspace = [0.05, 1, 5] }
"""


def probe_function(wall, energy, mass, rtol, atol):
    value = wall(energy).imag.astype(mass.dtype) * mass
    error = jnp.full_like(value, rtol + atol)
    return SimpleNamespace(value=value, error=error, converged=jnp.isfinite(value))


def contents(folder):
    return {
        str(file.relative_to(folder)): file.read_bytes()
        for file in folder.rglob("*")
        if file.is_file() and ".locks" not in file.parts
    }


def start(*arguments, before="", code=None, **environment):
    """`jaxwall scan ARGUMENTS` in a process of its own, after `before`; or other `code`."""
    command = (
        f"{before}\nimport sys, jaxwall.cli\nsys.exit(jaxwall.cli.main(['scan', *sys.argv[1:]]))"
    )
    return subprocess.Popen(
        [sys.executable, "-c", code or command, *map(str, arguments)],
        env={k: v for k, v in os.environ.items() if "_proxy" not in k.lower()} | environment,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )


def finish(*processes):
    """The status, stdout and stderr of each."""
    try:
        texts = [process.communicate(timeout=200) for process in processes]
    finally:
        for process in processes:
            process.kill()
    return [(process.returncode, *text) for process, text in zip(processes, texts, strict=True)]


def own_scan(name, factor=1.0):
    """The scans of `objects_1.zip`, whose walls are objects. Another factor makes another wall."""
    if name == "custom":
        wall = jw.Custom(
            lambda x, p: jnp.exp((1 + 1j * factor * p["rate"]) * -jnp.logaddexp(0, -2 * x)),
            {"rate": 1.0},
        )
        section, inputs = {"rate": [-1.0, 0.5]}, {"energy": [0.7, 1.2], "mass": 0.5}
    else:
        wall = jw.PotentialWall(
            lambda f, p: p["a"] * f[0] ** 2 - 3.06 * f[0] ** 3 + 0.025 * f[0] ** 4,
            {"a": 80.8},
            symmetric=[0.0],
            broken=[70.0],
            mass=lambda f, p: 0.1 * f[0] * (1 + 0.01j * factor * f[0]),
        )
        section, inputs = {"a": [80.8, 82.0]}, {"energy": [11.0, 14.0]}
    return {
        "observable": "scatter",
        "chunk": 2,
        "wall": {"kind": wall, **section},
        "inputs": inputs,
    }
