"""A loopback proxy that cuts its connections at chosen bytes of what the server sends."""

import math
import select
import socket
import threading
from collections.abc import Iterable
from contextlib import suppress
from typing import Self

POLL_SECONDS = 0.02


class Proxy:
    """It carries one connection at a time."""

    def __init__(self, server_port: int) -> None:
        self._server_port = server_port
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port: int = self._listener.getsockname()[1]
        self._lock = threading.Lock()
        self._allowances: list[int] = []
        self._is_over = threading.Event()
        self._thread = threading.Thread(target=self._serve)
        self._thread.start()

    def cut_after(self, allowances: Iterable[int]) -> None:
        """Each is how many more of the server's bytes get through before the next cut."""
        with self._lock:
            self._allowances += allowances

    def cuts_left(self) -> int:
        return len(self._allowances)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._is_over.set()
        self._thread.join()
        self._listener.close()

    def _serve(self) -> None:
        while self._readable([self._listener]):
            with suppress(OSError), self._listener.accept()[0] as client:
                client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                with socket.create_connection(("127.0.0.1", self._server_port)) as server:
                    self._carry(client, server)

    def _carry(self, client: socket.socket, server: socket.socket) -> None:
        while ready := self._readable([client, server]):
            source = ready[0]
            if not (data := source.recv(65536)):
                return
            allowed = self._spend(len(data)) if source is server else math.inf
            (client if source is server else server).sendall(data[: int(min(allowed, len(data)))])
            if allowed <= len(data):
                return

    def _spend(self, length: int) -> float:
        """Returns the allowance as it was."""
        with self._lock:
            if not self._allowances:
                return math.inf
            if self._allowances[0] <= length:
                return self._allowances.pop(0)
            self._allowances[0] -= length
            return self._allowances[0] + length

    def _readable(self, sockets: list[socket.socket]) -> list[socket.socket]:
        """None of them, once the proxy is to end."""
        while not self._is_over.is_set():
            if ready := select.select(sockets, [], [], POLL_SECONDS)[0]:
                return ready
        return []
