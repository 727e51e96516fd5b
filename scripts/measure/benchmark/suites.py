"""The cases that can be run. At scale 1 each takes a second or two."""

from collections.abc import Mapping
from dataclasses import dataclass, field

# What `redis-benchmark` writes unless it is given a size.
BARE_VALUE_BYTES = 3


@dataclass(frozen=True)
class Case:
    name: str
    # What chooses the command on `redis-benchmark`'s command line.
    selection: tuple[str, ...]
    requests: int
    pipeline: int = 16
    connections: int = 50
    value_bytes: int = 32
    # These all exist before the case starts. With none, it starts on an empty server.
    keys: int = 0
    # Elements of `mylist` at the start: this many, or one for each request if it pops them.
    list_length: int = 0
    pops: bool = False

    def scaled_requests(self, scale: float) -> int:
        return max(round(self.requests * scale / self.pipeline), self.connections) * self.pipeline


@dataclass(frozen=True)
class Suite:
    title: str
    cases: list[Case]
    settings: Mapping[str, str] = field(default_factory=dict)


def suites(keys: int) -> dict[str, Suite]:
    return {
        "pipelines": Suite(f"GET and SET of {keys:,} random keys", _pipelines(keys)),
        "commands": Suite("Every test of redis-benchmark -P 16", _commands()),
        "shapes": Suite("Large values, a hot key, many connections and one", _shapes(keys)),
        "durable": Suite(
            "SET with appendfsync everysec",
            [case for case in _pipelines(keys) if "set" in case.selection and case.pipeline > 1],
            # A peer rewrites its log in a child process, whose CPU time would not be counted.
            {"appendonly": "yes", "appendfsync": "everysec", "auto-aof-rewrite-percentage": "0"},
        ),
    }


def _pipelines(keys: int) -> list[Case]:
    return [
        Case(f"{test.upper()}, pipeline {pipeline}", ("-t", test), requests, pipeline, keys=keys)
        for pipeline, requests in [(1, 100_000), (16, 800_000), (64, 1_280_000)]
        for test in ("get", "set")
    ]


def _commands() -> list[Case]:
    """Two are spelled out: LRANGE's test fills its list in the run, and old tools lack XADD."""

    def test(name: str, requests: int = 800_000, keys: int = 0, pops: bool = False) -> Case:
        selection = ("-t", name.lower())
        return Case(name, selection, requests, value_bytes=BARE_VALUE_BYTES, keys=keys, pops=pops)

    def lrange(length: int) -> Case:
        words = ("LRANGE", "mylist", "0", str(length - 1))
        return Case(f"LRANGE_{length}", words, 8_000_000 // length, list_length=10_000)

    return [
        *map(test, ["PING_INLINE", "PING_MBULK", "SET"]),
        test("GET", keys=1),
        *map(test, ["INCR", "LPUSH", "RPUSH"]),
        *(test(name, pops=True) for name in ["LPOP", "RPOP"]),
        *map(test, ["SADD", "HSET", "SPOP", "ZADD", "ZPOPMIN"]),
        *map(lrange, [100, 300, 500, 600]),
        test("MSET", 240_000),
        Case("XADD", ("XADD", "mystream", "*", "myfield", "x" * BARE_VALUE_BYTES), 400_000),
    ]


def _shapes(keys: int) -> list[Case]:
    shapes = [
        # name, requests, pipeline, connections, value bytes, keys
        ("4 KiB values", 240_000, 16, 50, 4096, min(keys, 50_000)),
        ("1 MiB values", 1_500, 1, 10, 1 << 20, min(keys, 100)),
        ("one hot key", 1_000_000, 16, 50, 32, 1),
        ("5,000 connections", 200_000, 1, 5000, 32, keys),
        ("one connection", 30_000, 1, 1, 32, keys),
    ]
    return [
        Case(f"{test.upper()}, {name}", ("-t", test), requests, pipeline, connections, size, count)
        for name, requests, pipeline, connections, size, count in shapes
        for test in ("get", "set")
    ]
