"""What is used of a device. To a type checker, `jax.Device` is no type."""

from typing import Any, Protocol


class Device(Protocol):
    id: int
    platform: str
    device_kind: str
    client: Any
