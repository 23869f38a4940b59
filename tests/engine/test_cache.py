"""Whatever happens to the cache costs a compilation, and never an answer."""

import ast
import importlib.util
import os
import shutil
import subprocess
import sys
import zlib
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxwall as jw
from jaxwall.engine import cache, programs, source_code
from jaxwall.walls.sampling import calls

PROGRAM = """
import sys, numpy as np, jaxwall as jw
from jaxwall.walls.sampling import calls
wall = jw.Kink(np.ones(1), np.ones(1))
print(calls.on_segment(wall, np.zeros((1, 1)), np.zeros(1), calls.Needs()).values[0, 0, 0, 0])
"""
RIGHT = np.cos(0.5) / 2


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("JAXWALL_CACHE", str(tmp_path / "kept"))
    return tmp_path / "kept"


@pytest.fixture
def anew(monkeypatch):
    """Runs a stage as a new process would, and says whether it had to be traced."""
    monkeypatch.setattr(programs, "of", programs.Programs)
    options, traces = programs._compiler_options, []
    monkeypatch.setattr(programs, "_compiler_options", lambda d: traces.append(d) or options(d))

    def run(wall=None, points=1):
        traces.clear()
        walls = jax.tree.map(lambda a: np.asarray(a)[None], wall or jw.Kink(1.0))
        real = jax.numpy.result_type(float)
        found = calls.on_segment(
            walls, np.zeros((1, points), real), np.zeros(1, real), calls.Needs()
        )
        np.testing.assert_allclose(found.values[:, 0], RIGHT, rtol=1e-6)
        return bool(traces)

    return run


@pytest.mark.skipif(jax.__version_info__ >= (0, 13), reason="no options are set")
def test_the_compilers_options_yield_to_the_users(monkeypatch):
    def sets_the_level(flags, is_unpolished):
        monkeypatch.setenv("XLA_FLAGS", flags)
        jax.config.update("jax_disable_most_optimizations", is_unpolished)
        return "xla_backend_optimization_level" in programs._compiler_options(cpu)

    cpu = jax.devices("cpu")[0]
    assert sets_the_level("", False)
    assert not sets_the_level("", True)
    assert not sets_the_level("--xla_backend_optimization_level=3", False)


@pytest.mark.parametrize("is_bare", [True, False])
def test_a_bare_entry_holds_no_names_of_operations(folder, anew, monkeypatch, is_bare):
    if not is_bare:
        monkeypatch.setattr(cache, "bare", lambda lowered: lowered)
    anew()
    (entry,) = folder.iterdir()
    content = zlib.decompress(entry.read_bytes()[cache._DIGEST_BYTES :])
    assert (b"jit(kept_stage)/" in content) != is_bare


def test_a_program_is_found_without_tracing_and_by_its_precision(folder, anew):
    assert [anew(), anew()] == [True, False]
    with jax.enable_x64(False):
        assert [anew(), anew()] == [True, False]
    assert len(list(folder.iterdir())) == 2


@pytest.mark.parametrize("damage", [lambda b: b[:50], lambda b: b[:-9] + b"x" * 9, lambda b: b""])
def test_a_damaged_entry_heals(folder, anew, damage):
    anew()
    (entry,) = folder.iterdir()
    entry.write_bytes(damage(entry.read_bytes()))
    assert [anew(), anew()] == [True, False]


def test_every_stage_of_a_built_in_wall_can_be_kept(folder, monkeypatch):
    of, seen, device = programs.of, [], jax.devices()[0]
    monkeypatch.setattr(programs, "of", lambda call: seen.append(call) or of(call))
    jw.scatter(jw.Kink(1.0), 1.2, 1.0)
    assert len(seen) > 1
    assert [call.stage for call in seen if not cache.entry_for(call, device)] == []


def test_a_users_code_is_never_kept(folder, anew):
    wall = jw.Custom(lambda x: RIGHT + 0 * x)
    assert [anew(wall), anew(wall)] == [True, True]
    assert not list(folder.iterdir())


def test_it_can_be_off_or_out_of_reach_and_is_not_used_if_others_can_write(
    folder, anew, monkeypatch
):
    anew()
    folder.chmod(0o777)
    assert anew()
    (folder / "file").touch()
    for place in "off", str(folder / "file" / "below"):
        monkeypatch.setenv("JAXWALL_CACHE", place)
        assert [anew(), anew()] == [True, True]


def test_the_entries_used_longest_ago_go(folder, anew, monkeypatch):
    anew(points=1)
    (first,) = folder.iterdir()
    os.utime(first, (0, 0))
    monkeypatch.setattr(cache, "MOST_BYTES", 2.5 * first.stat().st_size)
    assert [anew(points=n) for n in (2, 3, 2, 3)] == [True, True, False, False]
    assert not first.exists()


def test_it_lies_within_a_cache_that_the_user_gave_jax(monkeypatch):
    monkeypatch.delenv("JAXWALL_CACHE", raising=False)
    assert cache.folder() == Path(jax.config.jax_compilation_cache_dir) / "jaxwall"


def test_no_kept_program_passes_through_jaxs_cache(tmp_path):
    environment = {"JAX_COMPILATION_CACHE_DIR": str(tmp_path), "JAXWALL_CACHE": ""}
    environment |= {"JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0"}
    subprocess.run([sys.executable, "-c", PROGRAM], check=True, env=os.environ | environment)
    assert len(list(tmp_path.glob("jaxwall/*"))) == 1
    assert not list(tmp_path.glob("*_stage-*"))


def test_two_processes_at_once_share_the_default_place_until_our_code_changes(tmp_path):
    package = shutil.copytree(Path(jw.__file__).parent, tmp_path / "jaxwall")
    environment = {k: v for k, v in os.environ.items() if not k.startswith("JAX")}
    options = {"env": environment | {"XDG_CACHE_HOME": str(tmp_path / "home")}, "cwd": tmp_path}

    def start():
        return subprocess.Popen([sys.executable, "-c", PROGRAM], stdout=subprocess.PIPE, **options)

    for process in [start(), start()]:
        assert float(process.communicate(timeout=100)[0]) == pytest.approx(RIGHT)
    assert len(list(tmp_path.glob("home/jaxwall/*"))) == 1
    for other in "cli/output.py", "scattering/step.py", "walls/spiral.py":
        (package / other).write_text((package / other).read_text() + "# An edit.\n")
    assert float(start().communicate(timeout=100)[0]) == pytest.approx(RIGHT)
    assert len(list(tmp_path.glob("home/jaxwall/*"))) == 1
    kink = package / "walls/kink.py"
    kink.write_text(kink.read_text().replace("return rho(x) * jnp", "return 2 * rho(x) * jnp"))
    assert float(start().communicate(timeout=100)[0]) == pytest.approx(2 * RIGHT)


def test_the_key_follows_every_import_that_pythons_parser_finds():
    for module, text in source_code.MODULES.items():
        found = set()
        for node in ast.walk(ast.parse(text)):
            if isinstance(node, ast.ImportFrom) and node.level:
                name = "." * node.level + (node.module or "")
                base = importlib.util.resolve_name(name, module.rpartition(".")[0])
                found |= {base, *(f"{base}.{alias.name}" for alias in node.names)}
            elif isinstance(node, ast.Import | ast.ImportFrom):
                assert "jaxwall" not in ast.unparse(node), module
        assert found & source_code.MODULES.keys() <= source_code.imports(module), module


@pytest.mark.skipif(sys.platform != "linux", reason="counts Linux's memory maps")
@pytest.mark.parametrize(("full", "cleared"), [(0.0, 1), (1.0, 0)])
def test_programs_go_before_the_memory_maps_run_out(monkeypatch, full, cleared):
    calls = []
    monkeypatch.setattr(programs, "_FULL", full)
    monkeypatch.setattr(jax, "clear_caches", lambda: calls.append(True))
    own = programs.Programs(jnp.sum)
    for size in range(16):
        program = own.compiled((((size,), np.dtype(float)),), jax.devices()[0])
        assert program(np.ones(size)) == size
    assert len(calls) == cleared
