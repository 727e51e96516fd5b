"""Finds Slotwise and the real servers, and runs them on free loopback ports."""

import os
import shutil
import socket
import subprocess
import tempfile
import time
from pathlib import Path
from typing import NamedTuple, Self

from harness.resp import PATIENCE_SECONDS, Client, request


class Program(NamedTuple):
    name: str
    binary: Path
    flags: tuple[str, ...] = ()


class Server:
    """A running server. Its files are in `folder`, or in a temporary one that ends with it.

    `file` is its configuration, which the flags override.
    """

    def __init__(
        self,
        program: Program,
        *flags: str,
        folder: Path | None = None,
        file: Path | None = None,
        port: int | None = None,
    ) -> None:
        self.name = program.name
        self.is_ours = program.name.startswith("Slotwise")
        self.port = port or free_port()
        self._scratch = Path(tempfile.mkdtemp(prefix="slotwise-interop-"))
        self.folder = folder or self._scratch
        place = ["--bind", "127.0.0.1", "--port", str(self.port), "--dir", str(self.folder)]
        start = [program.binary, file] if file else [program.binary]
        with (self._scratch / "log").open("wb") as log:
            self.process = subprocess.Popen(
                [*start, *place, "--save", "", *program.flags, *flags],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                # Redis's SORT collates by the locale.
                env=os.environ | {"LC_ALL": "C"},
            )
        try:
            self._wait_until_ready()
        except BaseException:
            self.__exit__()
            raise

    def client(self, protocol: int = 2) -> Client:
        return Client(self.port, protocol)

    def log(self) -> str:
        return (self._scratch / "log").read_text(errors="replace")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.process.kill()
        self.process.wait()
        shutil.rmtree(self._scratch)

    def _wait_until_ready(self) -> None:
        deadline = time.monotonic() + PATIENCE_SECONDS
        while not self._is_ready():
            if self.process.poll() is not None or time.monotonic() > deadline:
                raise RuntimeError(f"{self.name} did not start:\n{self.log()}")
            time.sleep(0.01)

    def _is_ready(self) -> bool:
        try:
            with self.client() as client:
                (reply,) = client.pipeline([request("PING")])
        except ConnectionError:
            return False
        return not reply.data.startswith(b"LOADING")


def slotwise(shards: int) -> Program:
    if "SLOTWISE" not in os.environ:
        raise RuntimeError("SLOTWISE names no binary: run these tests through scripts/interop")
    binary = Path(os.environ["SLOTWISE"])
    return Program(f"Slotwise --shards {shards}", binary, ("--shards", str(shards)))


def redis() -> Program:
    binary = shutil.which("redis-server")
    if binary is None:
        raise RuntimeError("redis-server is missing: scripts/interop installs it")
    return Program("Redis", Path(binary))


def sentinel() -> Program:
    binary = shutil.which("redis-sentinel")
    if binary is None:
        raise RuntimeError("redis-sentinel is missing: scripts/interop installs it")
    return Program("Sentinel", Path(binary))


def valkey() -> Program:
    if "VALKEY_SERVER" not in os.environ:
        raise RuntimeError("VALKEY_SERVER names no binary: run these tests through scripts/interop")
    return Program("Valkey", Path(os.environ["VALKEY_SERVER"]))


def references() -> list[Program]:
    """The one Redis 7.2 that the user has named, or a real server from each side of 7.2."""
    if named := os.environ.get("REFERENCE_SERVER"):
        return [Program("Reference", Path(named))]
    return [redis(), valkey()]


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port: int = probe.getsockname()[1]
    return port
