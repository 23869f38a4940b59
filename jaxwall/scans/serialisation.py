"""A chunk as bytes for another process, which need share no file with this one."""

import dataclasses
import functools
import io
import pickle
import sys
import threading
import types
from collections.abc import Callable
from typing import Any

import cloudpickle
import equinox as eqx
import jax

from ..engine.source_code import is_users_module
from . import handshake
from .evaluation import Chunk, Fields, Job, ignore_faults

_REGISTRY = threading.Lock()  # cloudpickle's list of modules is global
# How the members begin that Python and Equinox give a class when they make it.
_MADE = (
    "_abc",
    "__annotat",
    "__dataclass",
    "__dict__",
    "__weakref__",
    "__setattr__",
    "__delattr__",
)


def packer(job: Job) -> Callable[[Chunk], Callable[[], Fields]]:
    """Turns chunks into calls that any executor can send.

    All travels as bytes, which only the worker opens: elsewhere JAX might round them to float32.
    """
    packed = _pack(job)
    return lambda chunk: handshake.call(unpack_and_compute, job.doubles, packed, _pack(chunk))


def unpack_and_compute(doubles: bool, job: bytes, chunk: bytes) -> Fields:
    ignore_faults()
    with jax.enable_x64(doubles):
        return _opened(job)(pickle.loads(chunk))


_opened = functools.lru_cache(maxsize=4)(pickle.loads)


def _pack(value: object) -> bytes:
    """With the code of the user's own modules, which a worker could not import."""
    with _REGISTRY:
        known = cloudpickle.list_registry_pickle_by_value()
        own = [
            m
            for name, m in list(sys.modules.items())
            if name not in known and is_users_module(name, m)
        ]
        try:
            for module in own:
                cloudpickle.register_pickle_by_value(module)
            _Pickler(content := io.BytesIO()).dump(value)
            return content.getvalue()
        except (pickle.PicklingError, TypeError) as error:
            raise ValueError(
                f"The wall cannot be sent to workers: {error}. Let its functions refer only to "
                "numbers, arrays and other functions, or scan without an executor."
            ) from error
        finally:
            for module in own:
                cloudpickle.unregister_pickle_by_value(module)


class _Pickler(cloudpickle.Pickler):
    def reducer_override(self, obj: Any) -> Any:
        """cloudpickle makes a class empty and then fills it, but Equinox needs the fields first."""
        is_module = isinstance(obj, type) and issubclass(obj, eqx.Module)
        if not is_module or obj.__module__ not in {
            "__main__",
            *cloudpickle.list_registry_pickle_by_value(),
        }:
            return super().reducer_override(obj)
        fields = [(f.name, f.type, dict(f.metadata)) for f in dataclasses.fields(obj)]
        rest = {name: value for name, value in vars(obj).items() if not name.startswith(_MADE)}
        return _with_fields, (obj.__name__, obj.__bases__, fields), rest, None, None, _complete


def _with_fields(
    name: str, bases: tuple[type, ...], fields: list[tuple[str, object, dict]]
) -> type:
    members: dict[str, object] = {key: dataclasses.field(metadata=data) for key, _, data in fields}
    members["__annotations__"] = {key: annotation for key, annotation, _ in fields}
    return types.new_class(name, bases, exec_body=lambda body: body.update(members))


def _complete(cls: type, members: dict[str, object]) -> None:
    for name, value in members.items():
        setattr(cls, name, value)
