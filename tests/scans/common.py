"""What the tests of scans share. Each new program of the solver takes long to compile."""

import os
import subprocess
import sys
from pathlib import Path

EXAMPLES = Path(__file__).parents[2] / "examples"

# Any spiral scan with 33 to 256 points on each of a few walls shares this one's program.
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


def contents(folder):
    return {
        str(file.relative_to(folder)): file.read_bytes()
        for file in folder.rglob("*")
        if file.is_file() and ".locks" not in file.parts
    }


def start(*arguments, before="", **environment):
    """`jaxwall scan ARGUMENTS` in a process of its own, after the statements `before`."""
    code = f"{before}\nimport sys, jaxwall.cli\nsys.exit(jaxwall.cli.main())"
    return subprocess.Popen(
        [sys.executable, "-c", code, "scan", *map(str, arguments)],
        env={k: v for k, v in os.environ.items() if "_proxy" not in k.lower()} | environment,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )


def finish(*processes):
    """The status, stdout and stderr of each."""
    try:
        texts = [process.communicate(timeout=600) for process in processes]
    finally:
        for process in processes:
            process.kill()
    return [(process.returncode, *text) for process, text in zip(processes, texts, strict=True)]
