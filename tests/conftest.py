import gc
import os
import tempfile
from importlib.metadata import version
from pathlib import Path

# Compiling is most of the suite's time, so workers and subprocesses share what they compile.
os.environ.setdefault(
    "JAX_COMPILATION_CACHE_DIR", str(Path(tempfile.gettempdir()) / f"jaxwall-tests-{os.getuid()}")
)
os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0.2")
# The options that jaxwall chooses for its programs serve the tests' own too, with less polish.
if version("jax").startswith(("0.10.", "0.11.", "0.12.")):
    flags = (
        "--xla_backend_optimization_level=1 --xla_llvm_disable_expensive_passes=true "
        "--xla_cpu_parallel_codegen_split_count=1 --xla_disable_hlo_passes="
        "cpu-parallel-task-assigner,while-loop-invariant-code-motion,simplify-while-loops"
    )
    if version("jax").startswith("0.10."):
        flags += " --xla_cpu_use_fusion_emitters=false"
    os.environ.setdefault("XLA_FLAGS", flags)
# Most tests compile for far longer than they compute. The others are marked `optimised`.
os.environ.setdefault("JAX_DISABLE_MOST_OPTIMIZATIONS", "1")
os.environ.setdefault("JAX_TRACEBACK_IN_LOCATIONS_LIMIT", "0")
os.environ.setdefault("MPLBACKEND", "Agg")

import hypothesis
import jax
import pytest

from jaxwall.cli import main

gc.set_threshold(100_000)  # tracing makes objects by the million
hypothesis.settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=20, database=None
)
hypothesis.settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def optimiser(request):
    flag = "jax_disable_most_optimizations"
    before = jax.config.read(flag)
    if request.node.get_closest_marker("optimised"):
        jax.config.update(flag, False)
    yield
    jax.config.update(flag, before)


@pytest.fixture
def command(capsys):
    """Runs `jaxwall ARGS…` in this process, and gives its status, stdout and stderr."""

    def run(*arguments):
        status = main([str(argument) for argument in arguments])
        return status, *capsys.readouterr()

    return run
