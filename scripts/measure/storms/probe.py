"""Times one GET a millisecond beside the load, in a process that the load cannot hold up."""

import itertools
import multiprocessing
import signal
import time
from multiprocessing.connection import Connection as Pipe
from typing import NamedTuple, Self

from measure.program import Failure
from measure.resp import Connection

_PAUSE_SECONDS = 0.001
# Enough names to visit every shard. None of these keys is ever written.
_KEYS = 1024


class Reading(NamedTuple):
    commands: int = 0
    slowest_seconds: float = 0.0


class Probe:
    def __init__(self, port: int, prefix: bytes) -> None:
        context = multiprocessing.get_context("spawn")
        self._pipe, far_end = context.Pipe()
        self._process = context.Process(target=_probe, args=(port, prefix, far_end), daemon=True)
        self._process.start()
        far_end.close()

    def take(self) -> Reading:
        """What it has seen since the last call. That is one command at least."""
        try:
            self._pipe.send(None)
            answer: Reading | Failure = self._pipe.recv()
        except (EOFError, OSError) as error:
            raise Failure("the probe's process has ended") from error
        if isinstance(answer, Failure):
            raise Failure(f"the probe: {answer}")
        return answer

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._process.kill()
        self._process.join()
        self._pipe.close()


def _probe(port: int, prefix: bytes, pipe: Pipe) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        try:
            with Connection(port) as connection:
                _time_commands(connection, prefix, pipe)
        except Failure as failure:
            pipe.recv()
            pipe.send(failure)
    except (EOFError, OSError):
        return


def _time_commands(connection: Connection, prefix: bytes, pipe: Pipe) -> None:
    reading = Reading()
    for number in itertools.cycle(range(_KEYS)):
        start = time.perf_counter()
        connection.call("GET", b"%bprobe:%d" % (prefix, number))
        seconds = time.perf_counter() - start
        reading = Reading(reading.commands + 1, max(reading.slowest_seconds, seconds))
        if pipe.poll(_PAUSE_SECONDS):
            pipe.recv()
            pipe.send(reading)
            reading = Reading()
