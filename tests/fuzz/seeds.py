"""Writes the fuzzer's first inputs, from the project's own tests, fixtures and manual."""

import hashlib
import re
import struct
import sys
from collections.abc import Iterator
from pathlib import Path

ROOT = Path(__file__).parents[2]
FIXTURES = ROOT / "tests/fixtures/0.1.0"
LITERAL = re.compile(r'"([A-Z]{3,}(?: (?:[^"\\\n]|\\.)*)?)"')


def conversations() -> Iterator[list[str]]:
    """The commands that each unit test spells out."""
    for path in sorted((ROOT / "src").rglob("*.rs")):
        for test in path.read_text().split("#[test]")[1:]:
            if commands := LITERAL.findall(test):
                yield [re.sub(r'\\(["\\])', r"\1", command) for command in commands]


def arrays(commands: list[str]) -> bytes:
    return b"".join(
        b"*%d\r\n" % len(words) + b"".join(b"$%d\r\n%s\r\n" % (len(it), it) for it in words)
        for words in (command.encode().split() for command in commands)
    )


def values() -> Iterator[bytes]:
    """The fixture's values, each with whatever follows it, and one of each older layout."""
    snapshot = (FIXTURES / "dump.rdb").read_bytes()
    for match in re.finditer(rb"(?=([\x00-\x15])([\x01-\x20])([ -~]+))", snapshot):
        if len(match[3]) >= match[2][0]:
            yield match[1] + snapshot[match.start() + 2 + match[2][0] :][:700]
    ziplist = b"\x11\0\0\0\x0d\0\0\0\x02\0\0\x01a\x03\x011\xff"
    yield from (bytes([kind, len(ziplist)]) + ziplist for kind in (10, 12, 13))
    yield b"\x0e\x01\x11" + ziplist
    yield b"\x09\x07\x01\x01a\x01\0b\xff"
    yield b"\x14\x0d\x0d\0\0\0\x02\0\x81a\x02\x81b\x02\xff"
    yield from (bytes([kind]) + b"\x01\x01a\x011" for kind in (1, 2, 3, 4))


def settings() -> Iterator[bytes]:
    manual = (ROOT / "docs/configuration.md").read_text()
    for name, value in re.findall(r"^\| `([a-z-]+)` \| `?([^|`]*)`? \|", manual, re.MULTILINE):
        yield from (f"{name} {value}\n".encode(), f'{name} = "{value}"\n'.encode())
    yield "\ufeffport 1\r\nuser a on >b ~c* (+get %R~d)\r\n".encode("utf-16-le")


def bus_message(kind: int, sender: bytes, body: bytes, count: int = 0, extras: int = 0) -> bytes:
    size = 2256 + len(body) + 2046 * body.count(b"\xfe")
    head = struct.pack(">4sI4H3Q", b"RCmb", size, 1, 7001, kind, count, 9, 5, 1)
    is_replica = sender == b"d"
    master, flags = (b"a" * 40, 2) if is_replica else (b"", 1)
    tail = struct.pack(
        ">40s46sH30x3HBB2x", master, b"", extras, 0, 17001, flags, 0, 4 * bool(extras)
    )
    return head + sender * 40 + b"\xfe\x11" + tail + body


def bus_inputs() -> Iterator[bytes]:
    """A master and its replica each hear every kind of message, from every other node."""
    nodes = {"a": "master - 0 0 1 connected 0-99 [5->-" + "b" * 40 + "]"}
    nodes |= {"b": "master - 0 0 2 connected 100-9999", "c": "master - 0 0 3 connected 10000"}
    nodes |= {"d": "slave " + "a" * 40 + " 0 0 1 connected"}
    rumour = struct.pack(">40s2I46s4H2x", b"a" * 40, 0, 0, b"127.0.0.1", 7000, 17000, 5, 0)
    extras = struct.pack(">I2H8s", 16, 0, 0, b"host") + struct.pack(
        ">I2H40sQ", 56, 2, 0, b"c" * 40, 9
    )
    publication = struct.pack(">2I", 1, 1) + b"cm"
    bodies = {3: b"a" * 40, 4: publication, 5: b"", 6: b"", 8: b"", 10: publication}
    bodies[7] = struct.pack(">Q", 8) + b"b" * 40 + b"\xfe\xff"
    for myself in "ad":
        file = "".join(
            f"{name * 40} 127.0.0.1:7001@17001 {'myself,' * (name == myself)}{rest}\n"
            for name, rest in nodes.items()
        )
        start = file.encode() + b"vars currentEpoch 3 lastVoteEpoch 0\n\0"
        for sender in (b"a", b"b", b"d", b"e"):
            beats = [bus_message(kind, sender, rumour + extras, 1, 2) for kind in (2, 0, 1)]
            others = [bus_message(kind, sender, body) for kind, body in bodies.items()]
            yield from (start + b"".join(beats + others), start + b"".join(others + beats[:1]))


def main(corpus: Path) -> None:
    talks = list(conversations())
    lines = ["\n".join(commands).encode() + b"\n" for commands in talks]
    manifest = (FIXTURES / "appendonlydir/appendonly.aof.manifest").read_bytes()
    seeds = {
        "aof": [manifest, b"#TS:1\r\n", *(arrays(["MULTI", *it[:3], "EXEC"]) for it in talks[::9])],
        "bus": list(bus_inputs()),
        "commands": lines,
        "config": list(settings()),
        "glob": [b"a*[b-d]?\\x[^y]\naacdxz"],
        "lua": [
            b'0{"a":[1,-2.5e3,true,null,"\\u00e9\\ud83d\\ude00\\n"]}',
            b"1\x82\xa1a\x93\x01\xcb\0\0\0\0\0\0\0\0\xc3\xa1b\xc0",
            b"2>!4bHi3c2sd\n0123456789abcdef\0ghijklmnopqrstuvw",
            b"3(%w+)%b()[^a-c]-%f[x]%1\nab(c)x",
        ],
        "rdb": [b"REDIS0011" + value[:1] + b"\x01k" + value[1:] for value in values()],
        "resp": [*lines[::5], *map(arrays, talks[1::5])],
        "restore": list(values()),
    }
    for target, inputs in seeds.items():
        (corpus / target).mkdir(parents=True, exist_ok=True)
        for data in inputs:
            (corpus / target / hashlib.sha1(data).hexdigest()).write_bytes(data)
    words = set(re.findall(rb"\b[A-Z_]{2,20}\b", b"".join(lines)))
    (corpus / ".words").write_bytes(b"".join(b'" %s "\n' % word for word in sorted(words)))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
