"""Processes started by hand meet once, at process 0, to learn which of them share a machine."""

import contextlib
import ipaddress
import json
import os
import socket
import time

from .launch import Place

_PATIENCE, _REPLY, _RETRY = 300.0, 5.0, 0.2  # seconds
_LONGEST_LINE = 4096


def meet(host: str, port: int, rank: int, size: int, machine: str) -> Place:
    """Wait for all the others. Those with the same `machine` share its GPUs."""
    deadline, host = time.monotonic() + _PATIENCE, host.strip("[]")
    if rank == 0:
        return Place(0, size, *_receive(host, port, size, machine, deadline))
    return Place(rank, size, *_visit(host, port, json.dumps([rank, size, machine]), deadline))


def listening_address(host: str) -> str:
    """Where process 0 listens: on `host` alone, or "" for every interface if that would not do."""
    if chosen := os.environ.get("JAX_COORDINATOR_BIND_ADDRESS"):
        return chosen.rpartition(":")[0].strip("[]")
    with contextlib.suppress(ValueError):
        return str(ipaddress.ip_address(host))
    address = str(socket.getaddrinfo(host, None, type=socket.SOCK_STREAM)[0][4][0])
    if host == "localhost":
        return address
    # Many systems give their own name a loopback address, which no other machine can reach.
    return "" if ipaddress.ip_address(address).is_loopback else address


def _receive(host: str, port: int, size: int, machine: str, deadline: float) -> tuple[int, int]:
    machines, guests = {0: machine}, {}
    with contextlib.ExitStack() as stack:
        try:
            address = listening_address(host)
            family = socket.AF_INET6 if ":" in address else socket.AF_INET
            server = stack.enter_context(
                socket.create_server((address, port), family=family, backlog=size)
            )
        except OSError as error:
            raise OSError(
                f"Process 0 cannot listen at {host}:{port}: {error}. --coordinator must name its "
                "machine, and a free port."
            ) from None
        while len(machines) < size:
            server.settimeout(max(deadline - time.monotonic(), 1e-3))
            try:
                guest = stack.enter_context(server.accept()[0])
            except TimeoutError:
                absent = sorted(set(range(size)) - set(machines))
                raise OSError(f"The processes {absent} did not come to {host}:{port}.") from None
            guest.settimeout(_REPLY)
            try:
                with guest.makefile("rb") as file:
                    rank, count, theirs = json.loads(file.readline(_LONGEST_LINE))
            except (OSError, ValueError, TypeError, RecursionError):
                continue  # not one of ours
            if count != size or rank not in range(size) or rank in machines:
                raise ValueError(
                    f"A process came as {rank!r:.20} of {count!r:.20}. All need --processes "
                    f"{size}, and each a --process-id of its own."
                )
            machines[rank], guests[rank] = theirs, guest

        def local(rank: int) -> tuple[int, int]:
            near = sorted(other for other in machines if machines[other] == machines[rank])
            return near.index(rank), len(near)

        for rank, guest in guests.items():
            guest.sendall(json.dumps(local(rank)).encode() + b"\n")
        return local(0)


def _visit(host: str, port: int, greeting: str, deadline: float) -> tuple[int, int]:
    while True:
        try:
            connection = socket.create_connection((host, port), _REPLY)
            break
        except OSError as error:
            if time.monotonic() > deadline or isinstance(error, socket.gaierror):
                raise OSError(f"Process 0 cannot be reached at {host}:{port}: {error}.") from None
            time.sleep(_RETRY)
    with connection, connection.makefile("rb") as file:
        connection.settimeout(_PATIENCE)
        try:
            connection.sendall(greeting.encode() + b"\n")
            local_rank, local_size = json.loads(file.readline(_LONGEST_LINE))
            return int(local_rank), int(local_size)
        except (OSError, ValueError, TypeError):
            raise OSError(f"Process 0 at {host}:{port} gave no answer. See its messages.") from None
