"""A RESP2 connection to a loopback port, which checks long pipelines without parsing them."""

import socket
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple, Self, TypeAlias

from measure.program import Failure

PATIENCE_SECONDS = 30
OK = b"+OK\r\n"
NIL = b"$-1\r\n"


class Refusal(NamedTuple):
    message: str


Word: TypeAlias = bytes | str | int
Reply: TypeAlias = "bytes | int | Refusal | list[Reply] | None"


class Mismatch(NamedTuple):
    position: int
    reply: Reply


def bulk(word: Word) -> bytes:
    data = word if isinstance(word, bytes) else str(word).encode()
    return b"$%d\r\n%b\r\n" % (len(data), data)


def request(*words: Word) -> bytes:
    return b"*%d\r\n" % len(words) + b"".join(map(bulk, words))


def describe(reply: Reply) -> str:
    if isinstance(reply, Refusal):
        return f"the error {reply.message!r}"
    return "nil" if reply is None else f"{reply!r:.100}"


class Connection:
    def __init__(self, port: int) -> None:
        try:
            self._socket = socket.create_connection(("127.0.0.1", port), PATIENCE_SECONDS)
        except OSError as error:
            raise Failure(f"cannot connect to 127.0.0.1:{port}: {error}") from error
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._input = bytearray()

    def send(self, requests: bytes) -> None:
        try:
            self._socket.sendall(requests)
        except OSError as error:
            raise Failure(f"the server stopped reading: {error}") from error

    def read(self) -> Reply:
        while (end := self._input.find(b"\r\n")) < 0:
            self._receive()
        line = self._take(end)
        kind, text = line[:1], line[1:]
        if kind == b"+":
            return text
        if kind == b"-":
            return Refusal(text.decode(errors="replace"))
        if kind not in (b":", b"$", b"*") or not text.removeprefix(b"-").isdigit():
            raise Failure(f"the server's reply is not RESP: {line!r:.100}")
        number = int(text)
        if kind == b":":
            return number
        if number < 0:
            return None
        return self._take(number) if kind == b"$" else [self.read() for _ in range(number)]

    def call(self, *words: Word) -> Reply:
        self.send(request(*words))
        reply = self.read()
        if isinstance(reply, Refusal):
            raise Failure(f"{words[0]!s} got {describe(reply)}")
        return reply

    def compare(self, replies: Sequence[bytes]) -> Mismatch | None:
        """Reads these encoded replies, or as far as the first that is different."""
        if self._skip(b"".join(replies)):
            return None
        position = next(index for index, reply in enumerate(replies) if not self._skip(reply))
        return Mismatch(position, self.read())

    def info(self, section: str) -> dict[str, str]:
        text = self.call("INFO", section)
        if not isinstance(text, bytes):
            raise Failure(f"INFO got {describe(text)}")
        fields = (line.partition(":") for line in text.decode(errors="replace").splitlines())
        return {name: value for name, colon, value in fields if colon}

    def figure(self, section: str, name: str) -> int:
        value = self.info(section).get(name, "")
        if not value.isdecimal():
            raise Failure(f"INFO {section} has no figure {name}")
        return int(value)

    def key_count(self) -> int:
        count = self.call("DBSIZE")
        if not isinstance(count, int):
            raise Failure(f"DBSIZE got {describe(count)}")
        return count

    def finish(self) -> None:
        """Waits until the server has run all that was sent, or has given the connection up."""
        with suppress(OSError):
            self._socket.shutdown(socket.SHUT_WR)
            while self._socket.recv(1 << 16):
                pass

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._socket.close()

    def _skip(self, expected: bytes) -> bool:
        while len(self._input) < len(expected) and expected.startswith(self._input):
            self._receive()
        if is_next := self._input.startswith(expected):
            del self._input[: len(expected)]
        return is_next

    def _take(self, length: int) -> bytes:
        while len(self._input) < length + 2:
            self._receive()
        data = bytes(self._input[:length])
        del self._input[: length + 2]
        return data

    def _receive(self) -> None:
        try:
            data = self._socket.recv(1 << 16)
        except OSError as error:
            raise Failure(f"the server stopped answering: {error}") from error
        if not data:
            raise Failure("the server closed the connection")
        self._input += data
