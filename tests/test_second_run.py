"""Every verb in a process that loads its programs, with none of the suite's own settings."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np


def test_a_second_process_gives_the_same_numbers_and_compiles_no_kernel():
    environment = {k: v for k, v in os.environ.items() if not k.startswith(("JAX", "XLA"))}
    environment["JAXWALL_CACHE"] = str(Path(os.environ["JAX_COMPILATION_CACHE_DIR"], "defaults"))
    options = {"env": environment, "cwd": Path(__file__).parents[1], "timeout": 1500}

    def run():
        return json.loads(subprocess.check_output([sys.executable, "-m", "tests.verbs"], **options))

    first, second = run(), run()
    assert np.isfinite(list(first["values"].values())).all()
    assert second == {"values": first["values"], "kept": 0}
