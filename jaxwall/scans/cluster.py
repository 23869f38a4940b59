"""A Dask cluster that the processes of one run form among themselves.

A Dask port runs any code that it is sent. So all traffic is under TLS, with a key that process 0
makes for the run, and that the others read from a file beside the store.
"""

import asyncio
import contextlib
import hashlib
import ipaddress
import json
import logging
import os
import socket
import tempfile
import threading
import time
from collections.abc import Awaitable, Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import dask.config
from distributed import Client, Event, Nanny, Scheduler, Security, Worker
from distributed.comm.addressing import get_address_host
from distributed.utils import get_ip

from .executors import THREADS

_Server = TypeVar("_Server", bound=Scheduler | Worker | Nanny)
_VERSION = 1  # of the key file
_PATIENCE = 300.0  # seconds that the others wait for process 0
_GRACE = 60.0  # seconds that it waits for them, if it is done before they have come
_REPLY, _RETRY = 10.0, 0.2  # seconds
# Dask's HTTP servers cannot be turned off, and TLS does not cover them.
_NO_HTTP = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
_SETTINGS = {
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    "distributed.worker.profile.enabled": False,
}


class Place(NamedTuple):
    rank: int
    size: int
    run: str
    """Tells this run from others on the same store."""
    host: str | None = None
    """Of process 0, if the name of its machine will not do."""
    port: int = 0


@contextlib.contextmanager
def formed(
    place: Place,
    out: str | os.PathLike[str],
    prepare: Callable[[Client], None] = lambda _: None,
    supervised: bool = True,
) -> Iterator[Client | None]:
    """Gives process 0 a client. The others work until it is done, and then get None.

    `prepare` runs before this process's worker starts. A `supervised` worker is a process of its
    own, which is started again if it dies.
    """
    store = Path(out).expanduser().resolve()
    file = store.with_name(
        f".{store.name}.{hashlib.sha256(place.run.encode()).hexdigest()[:8]}.key"
    )
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    with dask.config.set(_SETTINGS), contextlib.ExitStack() as stack:
        client: Any = stack.enter_context(_visit(place, file) if place.rank else _host(place, file))
        prepare(client)
        options: dict[str, Any] = {"nthreads": THREADS, "memory_limit": 0, **_NO_HTTP}
        options |= {"security": client.security, "death_timeout": _PATIENCE}
        if supervised:
            options |= {"config": _SETTINGS, "silence_logs": logging.CRITICAL}
        kind, address = Nanny if supervised else Worker, client.scheduler.address
        # Unless it is told its host, a worker listens on every interface.
        options["host"] = _bracketed(str(get_ip(get_address_host(address))))
        stack.enter_context(_running(lambda: kind(address, **options)))
        if place.rank:
            _await_end(client)
        yield None if place.rank else client


def listening_address(host: str) -> str:
    """Where process 0 listens: on `host` alone, or "" for every interface if that would not do."""
    with contextlib.suppress(ValueError):
        return str(ipaddress.ip_address(host))
    address = str(socket.getaddrinfo(host, None, type=socket.SOCK_STREAM)[0][4][0])
    # Many systems give their own name a loopback address, which no other machine can reach.
    return "" if host != "localhost" and ipaddress.ip_address(address).is_loopback else address


def chosen_address() -> str | None:
    """The host in JAX_COORDINATOR_BIND_ADDRESS, which need not have a port."""
    text = os.environ.get("JAX_COORDINATOR_BIND_ADDRESS", "")
    if text.startswith("["):
        return text[1:].partition("]")[0]
    return (text.partition(":")[0] if text.count(":") == 1 else text) or None


@contextlib.contextmanager
def _host(place: Place, file: Path) -> Iterator[Client]:
    security, start, chosen = Security.temporary(), time.monotonic(), chosen_address()
    is_wide = chosen in (None, "0.0.0.0", "::")
    host = place.host or (socket.gethostname() if is_wide else str(chosen))
    with contextlib.ExitStack() as stack:
        try:
            where = {"host": _bracketed(chosen or listening_address(host)), "port": place.port}
            options = {"protocol": "tls", "security": security, "allowed_failures": 1, **_NO_HTTP}
            scheduler = stack.enter_context(_running(lambda: Scheduler(**where, **options)))
        except (OSError, RuntimeError) as error:
            raise OSError(
                f"Process 0 cannot listen at {host}:{place.port}: {error.__cause__ or error}. "
                "--coordinator must name its machine, and a free port."
            ) from None
        address = f"tls://{_bracketed(host)}:{scheduler.port}"
        client: Any = stack.enter_context(Client(address, security=security, set_as_default=False))
        file.parent.mkdir(parents=True, exist_ok=True)
        keys = {"certificate": security.tls_ca_file, "key": security.tls_client_key}  # pyright: ignore[reportAttributeAccessIssue]
        with tempfile.NamedTemporaryFile("w", dir=file.parent, delete=False) as draft:  # mode 600
            json.dump({"version": _VERSION, "address": address, **keys}, draft)
        os.replace(draft.name, file)
        outcome = "it was interrupted."
        try:
            yield client
            outcome = ""
        except Exception as error:
            outcome = str(error) or repr(error)
            raise
        finally:
            try:
                client.set_metadata("outcome", outcome)
                _wait(lambda: len(client.get_metadata("came", {})) + 1 >= place.size, start)
            finally:
                file.unlink(missing_ok=True)
            Event("over", client).set()
            _wait(lambda: not any("guest" in c for c in list(scheduler.clients)), time.monotonic())


@contextlib.contextmanager
def _visit(place: Place, file: Path) -> Iterator[Client]:
    deadline = time.monotonic() + _PATIENCE
    while True:
        try:  # A killed run may have left its file, which process 0 will replace.
            address, security = read_key(file)
            options = {"name": "guest", "timeout": _REPLY, "set_as_default": False}
            client = Client(address, security=security, **options)
            break
        except OSError as error:
            if time.monotonic() > deadline:
                raise OSError(
                    f"Process 0 was not found: {error}. See its messages, and check that all "
                    f"processes share the folder {file.parent}."
                ) from None
            time.sleep(_RETRY)
    with client:
        client.set_metadata(["came", str(place.rank)], True)
        yield client


def read_key(file: Path) -> tuple[str, Security]:
    """The scheduler's address, and what opens it."""
    with file.open("rb") as opened:
        status = os.fstat(opened.fileno())
        # Whoever wrote this file could have the worker run any code.
        if os.name == "posix" and (status.st_uid != os.getuid() or status.st_mode & 0o077):
            raise ValueError(f"{file} is not yours alone. Keep the store in a folder of your own.")
        found = json.load(opened)
    if found.get("version") != _VERSION:
        raise ValueError("Process 0 has another version of jaxwall. Install the same everywhere.")
    options = {"tls_ca_file": found["certificate"]}
    for role in "client", "worker":
        options |= {f"tls_{role}_cert": found["certificate"], f"tls_{role}_key": found["key"]}
    return found["address"], Security(require_encryption=True, **options)


def _await_end(client: Client) -> None:
    try:
        Event("over", client).wait()
        outcome = client.get_metadata("outcome")
    except (OSError, asyncio.CancelledError):
        outcome = "it has died. The finished chunks are safe, and the same command resumes."
    if outcome:
        raise OSError(f"Process 0 did not finish the scan: {outcome}")


@contextlib.contextmanager
def _running(make: Callable[[], Awaitable[_Server]]) -> Iterator[_Server]:
    """A server of Dask's, on a thread of its own."""
    loop = asyncio.new_event_loop()
    threading.Thread(target=loop.run_forever, daemon=True).start()

    async def start() -> _Server:
        return await make()

    try:
        server = asyncio.run_coroutine_threadsafe(start(), loop).result()
        try:
            yield server
        finally:
            with contextlib.suppress(TimeoutError):
                asyncio.run_coroutine_threadsafe(server.close(), loop).result(_REPLY)
    finally:
        loop.call_soon_threadsafe(loop.stop)


def _wait(is_over: Callable[[], bool], start: float) -> None:
    while not is_over() and time.monotonic() < start + _GRACE:
        time.sleep(_RETRY)


def _bracketed(host: str) -> str:
    return f"[{host}]" if ":" in host else host
