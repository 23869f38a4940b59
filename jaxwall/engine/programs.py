"""A function's compiled programs, and how long they stay in memory.

Ours stay. Those of a user's function take 5 MB, and a process may see any number of functions. So
they stay while an equal function lives, and a little longer: the next call may make it anew.
"""

import contextlib
import functools
import io
import itertools
import os
import pickle
import threading
import weakref
from collections.abc import Callable, Hashable
from pathlib import Path

import jax
from jax.extend.backend import register_backend_cache
from jaxtyping import Array, PyTree

from . import cache
from .device import Device

_RECENT = 64  # functions, each of which a wall's sampling makes two or more of
_MOST_OF_OURS = 1024  # Many times what all verbs need together.
_FULL = 0.8  # of the memory maps that Linux allows. Sixteen more programs fit into the rest.
_MADE = itertools.count(1)
_COMPILING, _FINDING = threading.RLock(), threading.Lock()


class Programs:
    """Of a function of arrays, which can be hashed and pickled."""

    def __init__(self, function: Callable) -> None:
        # JAX knows these by their identity, so what it remembers of them goes when they go.
        def stage(*arrays: Array) -> PyTree:
            return function(*arrays)

        def kept_stage(*arrays: Array) -> PyTree:  # under a name that JAX's own cache never holds
            return traced(*arrays)

        self.traced = traced = jax.jit(stage)
        self._function, self._kept, self._compiled = function, jax.jit(kept_stage), {}

    def compiled(self, types: tuple, device: Device) -> Callable:
        """For arrays of these shapes and dtypes."""
        if (key := (types, device)) not in self._compiled:
            with _COMPILING:  # Threads that need one program wait for the first to make it.
                if key not in self._compiled:
                    _make_room()
                    self._compiled[key] = self._loaded_or_compiled(types, device)
        return self._compiled[key]

    def _loaded_or_compiled(self, types: tuple, device: Device) -> Callable:
        entry = cache.entry_for((self._function, repr(types)), device)
        if entry and (program := cache.load(entry, device)):
            return program
        for (own, other), program in self._compiled.items():
            is_alike = own == types and other.device_kind == device.device_kind
            if is_alike and (program := cache.moved(program, device)):
                return program
        like = [jax.ShapeDtypeStruct(*pair) for pair in types]
        if not entry and len(device.client.local_devices()) == 1:
            return self.traced.lower(*like).compile(_compiler_options(device))
        with cache.apart_from_jaxs():
            program = cache.bare(self._kept.lower(*like)).compile(_compiler_options(device))
        if entry:
            cache.save(entry, program)
        return program


class _Home:
    """Holds the programs of all equal functions of a user."""

    _count = itertools.count()

    def __init__(self) -> None:
        self.number, self.programs = next(self._count), dict[Callable, Programs]()


_HOMES = weakref.WeakValueDictionary[Hashable, _Home]()


class UsersCode:
    """Stands for a user's function among a stage's arguments."""

    def identify(self, key: Hashable) -> None:
        """From now on it equals those with an equal key."""
        self.home = _HOMES.setdefault(key, _Home())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, UsersCode) and self.home is other.home

    def __hash__(self) -> int:
        return self.home.number


@functools.lru_cache(maxsize=_RECENT)
def of(function: Callable) -> Programs:
    finder = _Finder()
    with contextlib.suppress(pickle.PicklingError, AttributeError, TypeError):
        finder.dump(function)
    if finder.homes:  # The newest is the likeliest to be the first to go.
        home = max(finder.homes, key=lambda home: home.number)
        return home.programs.setdefault(function, Programs(function))
    if finder.has_users_class:
        return Programs(function)
    with _FINDING:  # Two threads that miss an `lru_cache` at once would each get their own.
        return _ours(function)


_ours = functools.lru_cache(maxsize=_MOST_OF_OURS)(Programs)
for _cache in of, _ours:
    register_backend_cache(_cache, "jaxwall")  # for jax.clear_caches


class _Finder(pickle.Pickler):
    """Walks through a function's arguments, as far as the user's code."""

    def __init__(self) -> None:
        super().__init__(io.BytesIO())
        self.homes, self.has_users_class = list[_Home](), False

    def persistent_id(self, obj: object) -> str | None:
        if isinstance(obj, UsersCode):
            self.homes.append(obj.home)
            return "function"
        if cache.is_users(obj):
            self.has_users_class = True
            return "class"
        return None


def _make_room() -> None:
    """A program takes dozens of memory maps, and XLA crashes once a process may have no more."""
    with contextlib.suppress(OSError):
        if next(_MADE) % 16 == 0:  # Counting them takes as long as loading a small program.
            most = int(Path("/proc/sys/vm/max_map_count").read_bytes())
            if Path("/proc/self/maps").read_bytes().count(b"\n") > _FULL * most:
                jax.clear_caches()


def _compiler_options(device: Device) -> dict:
    """They yield to what the user has set."""
    if device.platform != "cpu" or jax.__version_info__ >= (0, 13):  # An unknown one is an error.
        return {}
    options = {
        # Only this library's products. Its sums over a few fields double the time of a potential.
        "xla_cpu_experimental_ynn_fusion_type": "LIBRARY_FUSION_TYPE_INDIVIDUAL_DOT",
        # XLA keeps to 256 bits. With AVX-512 the steps are then up to 1.6 times slower.
        "xla_cpu_prefer_vector_width": 512,
        # With the next two a kernel compiles in 50 to 80% of the time, and runs as fast: our own
        # threads fill the cores. Dropping only one of the passes on loops does harm.
        "xla_backend_optimization_level": 2,
        "xla_disable_hlo_passes": (
            "cpu-parallel-task-assigner,while-loop-invariant-code-motion,simplify-while-loops"
        ),
    }
    if jax.__version_info__ < (0, 11):  # The older code generator compiles in 60% of the time.
        options["xla_cpu_use_fusion_emitters"] = False
    if jax.config.read("jax_disable_most_optimizations"):
        del options["xla_backend_optimization_level"]
    return {name: a for name, a in options.items() if name not in os.environ.get("XLA_FLAGS", "")}
