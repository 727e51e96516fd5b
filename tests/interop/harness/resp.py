"""RESP2 and RESP3, parsed without loss: equal replies were equal bytes on the wire."""

import re
import socket
import threading
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple, Self, TypeAlias

Request: TypeAlias = tuple[bytes, ...]
Words: TypeAlias = "bytes | str | int | float | Iterable[Words] | None"

AGGREGATES = "*%~>"
PATIENCE_SECONDS = 60
# So much fits a socket's buffers, whether or not the server is reading.
UNBLOCKED_WRITE_BYTES = 32 * 1024


class Reply(NamedTuple):
    """`kind` is the type's byte, or `$-1` or `*-1` for RESP2's nulls. A map's items are flat."""

    kind: str
    data: bytes = b""
    items: tuple["Reply", ...] = ()

    @property
    def is_error(self) -> bool:
        return self.kind == "-"

    def with_items(self, items: Iterable["Reply"]) -> "Reply":
        return Reply(self.kind, self.data, tuple(items))

    def pairs(self) -> list[tuple["Reply", "Reply"]]:
        return list(zip(self.items[::2], self.items[1::2], strict=True))

    def fields(self) -> dict[bytes, "Reply"]:
        return {name.data: value for name, value in self.pairs()}

    def __str__(self) -> str:
        if self.items or self.kind in AGGREGATES:
            return f"{self.kind}[{' '.join(map(str, self.items))}]"
        return self.kind + (quote(self.data) if self.data else "")


class Client:
    """One connection to a loopback port."""

    def __init__(self, port: int, protocol: int = 2) -> None:
        self._socket = socket.create_connection(("127.0.0.1", port), PATIENCE_SECONDS)
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._stream = self._socket.makefile("rb")
        if protocol != 2:
            self.call("HELLO", protocol)

    def call(self, *words: Words) -> Reply:
        """Sends a request that must succeed."""
        sent = request(words)
        (reply,) = self.pipeline([sent])
        if reply.is_error:
            raise RuntimeError(f"{show(sent)} got {reply}")
        return reply

    def pipeline(self, requests: Sequence[Request]) -> Iterator[Reply]:
        """Sends the requests now, in one write. The caller must take all of the replies."""
        wire = b"".join(map(encode, requests))
        if len(wire) <= UNBLOCKED_WRITE_BYTES:
            self._socket.sendall(wire)
        else:
            threading.Thread(target=self._socket.sendall, args=[wire], daemon=True).start()
        return (self.read() for _ in requests)

    def read(self) -> Reply:
        line = self._stream.readline()
        if not line.endswith(b"\r\n"):
            raise ConnectionError(f"the reply breaks off at {line!r}")
        kind, rest = chr(line[0]), line[1:-2]
        if kind in "+-:,_#(":
            return Reply(kind, rest)
        if kind in "$*" and rest == b"-1":
            return Reply(kind + "-1")
        if kind not in "$=" + AGGREGATES or not rest.isdigit() or b"%d" % int(rest) != rest:
            raise ConnectionError(f"a malformed reply: {line!r}")
        length = int(rest)
        if kind in AGGREGATES:
            length *= 2 if kind == "%" else 1
            return Reply(kind, items=tuple([self.read() for _ in range(length)]))
        data = self._stream.read(length + 2)
        if data[length:] != b"\r\n":
            raise ConnectionError(f"a string of {length} bytes has no line end")
        return Reply(kind, data[:length])

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stream.close()
        self._socket.close()


def request(*words: Words) -> Request:
    """Flattens nested words, leaving out each `None`."""
    flat: list[bytes] = []
    for word in words:
        if isinstance(word, bytes):
            flat.append(word)
        elif isinstance(word, str | int | float):
            flat.append(str(word).encode())
        elif word is not None:
            flat.extend(request(*word))
    return tuple(flat)


def array(items: Iterable[Reply]) -> Reply:
    return Reply("*", items=tuple(items))


def encode(words: Request) -> bytes:
    return b"*%d\r\n" % len(words) + b"".join(b"$%d\r\n%s\r\n" % (len(w), w) for w in words)


def show(words: Request) -> str:
    """The request as one would type it into redis-cli."""
    return " ".join(map(quote, words))


def quote(word: bytes) -> str:
    if re.fullmatch(rb"[^\x00-\x20\"'\\\x7f-\xff]+", word):
        return word.decode()
    escaped = re.sub(
        rb'[\x00-\x1f"\\\x7f-\xff]', lambda byte: b"\\x" + byte[0].hex().encode(), word
    )
    return f'"{escaped.decode()}"'
