"""Compiled programs on disk, found without tracing them.

Loading an entry runs what it holds, so the folder must be its owner's alone. Whatever goes wrong
here costs a compilation, and never an answer.
"""

import contextlib
import hashlib
import io
import math
import os
import pickle
import platform
import tempfile
import types
import zlib
from collections.abc import Iterator
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jax.experimental import serialize_executable
from jax.extend.backend import get_compile_options
from jax.extend.mlir.passmanager import PassManager
from jax.stages import Compiled, Lowered

from . import source_code
from .device import Device
from .source_code import LIBRARIES, is_users

MOST_BYTES = 2**28
"""Some thousand programs. Those used longest ago go first."""

_SUFFIX = ".program"
_DIGEST_BYTES = hashlib.sha256().digest_size


def folder() -> Path | None:
    """Where the entries are, or None if the cache is off or its place is not the user's own."""
    chosen, of_jax = os.environ.get("JAXWALL_CACHE"), _setting("jax_compilation_cache_dir")
    if chosen == "off" or not (chosen or _setting("jax_enable_compilation_cache")):
        return None
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    path = Path(chosen or Path(of_jax if of_jax and "://" not in of_jax else home, "jaxwall"))
    try:
        path.mkdir(mode=0o700, parents=True, exist_ok=True)
        return path if _is_private(path.stat()) else None
    except OSError:
        return None


def entry_for(program: object, device: Device) -> Path | None:
    """The file for this description, or None if it names a user's code, which may change."""
    if (place := folder()) is None:
        return None
    describer = _Describer(text := io.BytesIO())
    try:
        describer.dump(program)
    except Exception:
        return None
    # Only the code that the program can reach counts, so most edits leave most entries good.
    text.write(source_code.digest(describer.modules).encode())
    where = device.device_kind, device.client.platform_version, jax.process_count()
    text.write(repr((_installation(), where, os.environ.get("XLA_FLAGS"))).encode())
    return place / (hashlib.sha256(text.getvalue()).hexdigest()[:40] + _SUFFIX)


def load(entry: Path, device: Device) -> Compiled | None:
    """The program, or None if it is missing or damaged."""
    try:
        with entry.open("rb") as file:
            digest, content = file.read(_DIGEST_BYTES), file.read()
            if digest != _digest(entry, content) or not _is_private(os.fstat(file.fileno())):
                return None
        with contextlib.suppress(OSError):
            entry.touch()
        return _loaded(pickle.loads(zlib.decompress(content)), device)
    except Exception:
        return None


def moved(program: Compiled, device: Device) -> Compiled | None:
    """A program for another device of the same model, or None."""
    with contextlib.suppress(Exception):
        return _loaded(serialize_executable.serialize(program), device)


def save(entry: Path, program: Compiled) -> None:
    """Whole or not at all, since another process may be reading."""
    with contextlib.suppress(Exception):
        parts = serialize_executable.serialize(program)
        if pickle.loads(pickle.dumps(parts[1:])) != parts[1:]:  # as for Equinox's modules
            return
        content = zlib.compress(pickle.dumps(parts), 1)
        handle, draft = tempfile.mkstemp(_SUFFIX, "draft-", entry.parent)
        with os.fdopen(handle, "wb") as file:
            file.write(_digest(entry, content) + content)
        os.replace(draft, entry)
        _evict(entry.parent)


def bare(lowered: Lowered) -> Lowered:
    """Without the source's names and lines, which take a tenth of the time to load a program."""
    module: Any = lowered.compiler_ir()
    PassManager.parse("builtin.module(strip-debuginfo)", module.context).run(module.operation)
    return lowered


@contextlib.contextmanager
def apart_from_jaxs() -> Iterator[None]:
    """What is compiled within stays out of JAX's own cache.

    A program that came from there could not be saved: XLA would leave its machine code out.
    """
    before = _setting(name := "jax_persistent_cache_min_compile_time_secs")
    jax.config.update(name, math.inf)
    try:
        yield
    finally:
        jax.config.update(name, before)


def _loaded(parts: tuple, device: Device) -> Compiled:
    """As `serialize_executable.deserialize_and_load`, which keeps to the first device."""
    content, arguments, results = parts
    if b"lapack_" in content:
        _set_up_lapack()

    class Loader(pickle.Unpickler):
        def persistent_load(self, pid: tuple) -> object:
            if pid[0] != "exec":
                return device if pid[0] == "device" else device.client
            options = get_compile_options(1, 1, np.array([[device.id]]))
            return device.client.deserialize_executable(pid[1], [device], options)

    found = Loader(io.BytesIO(content)).load()
    # Newer JAX begins with the format's version, and ends with the constants.
    program, leaves, no_keywords, constants = (*found, []) if len(found) == 3 else found[1:]
    described = arguments.unflatten(leaves)
    return Compiled(program.load(), constants, described, results, no_kwargs=no_keywords)


@cache
def _set_up_lapack() -> None:
    """JAX does that only while it lowers a call of it. A loaded program would crash without."""
    jax.jit(jax.lax.linalg.lu).trace(np.eye(2)).lower(lowering_platforms=("cpu",))


def _evict(place: Path) -> None:
    entries = [(path.stat(), path) for path in place.glob(f"*{_SUFFIX}")]
    room = MOST_BYTES
    for status, path in sorted(entries, key=lambda entry: -entry[0].st_mtime):
        if (room := room - status.st_size) < 0:
            path.unlink(missing_ok=True)


def _digest(entry: Path, content: bytes) -> bytes:
    return hashlib.sha256(entry.name.encode() + content).digest()


def _setting(name: str) -> Any:
    return getattr(jax.config, name)


def _is_private(status: os.stat_result) -> bool:
    others_write = status.st_mode & 0o022
    return not hasattr(os, "getuid") or (status.st_uid == os.getuid() and not others_write)


class _Describer(pickle.Pickler):
    """Names classes and functions, and refuses those whose code the key does not cover."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.fast = True  # Else the text would depend on which objects are identical.
        self.modules: set[str] = set()

    def reducer_override(self, value: object) -> Any:
        if is_users(value):
            raise pickle.PicklingError
        if isinstance(value, type | types.FunctionType):
            self.modules.add(value.__module__)
        return NotImplemented


@cache
def _installation() -> tuple[str, ...]:
    """The libraries, and the CPU: the nodes of a cluster may share a home."""
    cpu = [platform.machine(), platform.python_version()]
    with contextlib.suppress(OSError):
        first = Path("/proc/cpuinfo").read_text("utf-8").partition("\n\n")[0].splitlines()
        cpu += [line for line in first if line.startswith(("model name", "flags", "Features"))]
    return *map(version, LIBRARIES), *cpu
