"""Runs a server on a free loopback port, in a temporary folder and with no snapshots."""

import ctypes
import os
import signal
import socket
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from measure.program import Failure
from measure.resp import PATIENCE_SECONDS, Connection

OWN_SETTINGS = ("bind", "port", "dir")
_PR_SET_PDEATHSIG = 1


class Server(NamedTuple):
    port: int
    pid: int


@contextmanager
def running(
    binary: Path, settings: Mapping[str, str], cpus: Sequence[int] = ()
) -> Iterator[Server]:
    with tempfile.TemporaryDirectory(prefix="slotwise-measure-") as folder:
        port, log = free_port(), Path(folder, "log")
        place = {"bind": "127.0.0.1", "port": str(port), "dir": folder}
        pairs = {"save": "", **settings, **place}.items()
        with log.open("wb") as output:
            process = subprocess.Popen(
                [binary, *(word for name, value in pairs for word in (f"--{name}", value))],
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                cwd=folder,
                start_new_session=True,
                preexec_fn=confine(cpus),
            )
        try:
            _wait_until_ready(process, port)
            yield Server(port, process.pid)
        except Failure as failure:
            if process.poll() is None:
                raise
            ending = f"{binary.name} ended with status {process.returncode}"
            last_words = log.read_text(errors="replace")[-2000:].strip()
            raise Failure(f"{failure}\n{ending}:\n{last_words}") from failure
        finally:
            process.kill()
            process.wait()


def confine(cpus: Sequence[int]) -> Callable[[], None]:
    """Keeps a child to these CPUs, if any, and ends it even if this process is killed outright."""
    libc = ctypes.CDLL(None)

    def in_child() -> None:
        libc.prctl(_PR_SET_PDEATHSIG, int(signal.SIGKILL))
        if cpus:
            os.sched_setaffinity(0, cpus)

    return in_child


def _wait_until_ready(process: subprocess.Popen[bytes], port: int) -> None:
    deadline = time.monotonic() + PATIENCE_SECONDS
    while process.poll() is None and time.monotonic() < deadline:
        with suppress(Failure), Connection(port) as connection:
            connection.key_count()
            return
        time.sleep(0.01)
    raise Failure("the server did not start")


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port: int = probe.getsockname()[1]
    return port
