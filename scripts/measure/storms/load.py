"""A storm's own keys, and checked pipelines over several connections at once."""

import math
import secrets
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass

from measure.program import Failure
from measure.resp import NIL, OK, Connection, Word, bulk, describe
from measure.storms.probe import Probe, Reading

# Small, since the probe waits behind whatever the load has under way.
PIPELINE_COMMANDS = 250
_PIPELINE_BYTES = 256 * 1024
_DIGITS = 10
MIN_VALUE_BYTES = _DIGITS + 1


@dataclass
class Load:
    """Its keys are the prefix and a number. A value holds that number too."""

    connections: list[Connection]
    control: Connection
    probe: Probe
    prefix: bytes
    value_bytes: int
    # No key from this number on has been written.
    key_bound: int = 0
    slowest_seconds: float = 0.0

    def key(self, number: int) -> bytes:
        return b"%b%0*d" % (self.prefix, _DIGITS, number)

    @contextmanager
    def phase(self, name: str) -> Iterator[None]:
        self.probe.take()
        start = time.monotonic()
        yield
        seconds, reading = time.monotonic() - start, self.probe.take()
        self.slowest_seconds = max(self.slowest_seconds, reading.slowest_seconds)
        print(f"{name:<28}{seconds:8.2f} s   {_summary(reading)}", flush=True)

    def write(self, numbers: range, mark: bytes = b"a", until: float = math.inf) -> range:
        """Returns the keys that were acknowledged before the monotonic time `until`."""
        template = self._template("SET", 1) + self._value(mark)
        return self._drive(
            numbers,
            lambda part: [template % (number, number) for number in part],
            lambda part: [OK] * len(part),
            "a write was refused",
            until,
        )

    def read_back(self, numbers: range, mark: bytes = b"a") -> None:
        template, value = self._template("GET", 0), self._value(mark)
        # Another connection than the one that wrote a key reads it.
        self.connections.append(self.connections.pop(0))
        self._drive(
            numbers,
            lambda part: [template % number for number in part],
            lambda part: [value % number for number in part],
            "an acknowledged write does not read back",
        )

    def check_absent(self, numbers: range, complaint: str) -> None:
        self.apply(numbers, "GET", reply=NIL, complaint=complaint)

    def apply(self, numbers: range, name: str, *words: Word, reply: bytes, complaint: str) -> None:
        """Runs one command on each of these keys, and expects the same reply to all."""
        template = self._template(name, len(words)) + b"".join(map(bulk, words))
        self._drive(
            numbers,
            lambda part: [template % number for number in part],
            lambda part: [reply] * len(part),
            complaint,
        )

    def _template(self, name: str, more_words: int) -> bytes:
        key = b"$%d\r\n%b%%0%dd\r\n" % (len(self.key(0)), self.prefix, _DIGITS)
        return b"*%d\r\n" % (2 + more_words) + bulk(name) + key

    def _value(self, mark: bytes) -> bytes:
        padding = mark * (self.value_bytes - _DIGITS)
        return b"$%d\r\n%%0%dd%b\r\n" % (self.value_bytes, _DIGITS, padding)

    def _drive(
        self,
        numbers: range,
        requests: Callable[[range], list[bytes]],
        replies: Callable[[range], list[bytes]],
        complaint: str,
        until: float = math.inf,
    ) -> range:
        """Keeps a pipeline under way on each connection, and encodes the next meanwhile."""
        step = max(min(PIPELINE_COMMANDS, _PIPELINE_BYTES // self.value_bytes), 1)
        pending: deque[tuple[Connection, range]] = deque()

        def check_oldest() -> None:
            connection, part = pending.popleft()
            if mismatch := connection.compare(replies(part)):
                key = self.key(part[mismatch.position]).decode()
                raise Failure(f"{complaint}: {key} got {describe(mismatch.reply)}")

        sent = 0
        while sent < len(numbers) and (sent == 0 or time.monotonic() < until):
            part = numbers[sent : sent + step]
            pipeline = b"".join(requests(part))
            if len(pending) == len(self.connections):
                check_oldest()
            connection = self.connections[sent // step % len(self.connections)]
            self.key_bound = max(self.key_bound, part.stop)
            connection.send(pipeline)
            pending.append((connection, part))
            sent += len(part)
        while pending:
            check_oldest()
        return numbers[:sent]


@contextmanager
def connected(port: int, connections: int, value_bytes: int, cleans_up: bool) -> Iterator[Load]:
    prefix = f"storm:{secrets.token_hex(3)}:".encode()
    with ExitStack() as stack:
        control, *others = (stack.enter_context(Connection(port)) for _ in range(connections + 1))
        load = Load(others, control, stack.enter_context(Probe(port, prefix)), prefix, value_bytes)
        # This waits for the probe's process to start, which must not use up the storm's time.
        load.probe.take()
        try:
            yield load
        except BaseException:
            if cleans_up:
                with suppress(Failure):
                    _remove_keys(load, port)
            raise
        if cleans_up:
            _remove_keys(load, port)


def _remove_keys(load: Load, port: int) -> None:
    for connection in load.connections:
        connection.finish()
    with Connection(port) as connection:
        for start in range(0, load.key_bound, 1000):
            connection.call("DEL", *map(load.key, range(start, min(start + 1000, load.key_bound))))


def _summary(reading: Reading) -> str:
    return f"slowest of {reading.commands:,} probes: {reading.slowest_seconds * 1000:.2f} ms"
