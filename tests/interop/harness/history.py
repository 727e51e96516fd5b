"""Gives one server a long and varied history of writes, for its log to be replayed.

Later writes would hide a wrong record, so every few requests the keys that they named are copied
to a database that the workload leaves alone. A replay makes those copies from its own state.
"""

import random
import time
from collections.abc import Iterator, Sequence
from itertools import islice

from harness.resp import PATIENCE_SECONDS, Client, Request, Words, request
from harness.servers import Server
from harness.workload.draw import KEYS

ARCHIVE = 9
POOLED_KEYS = frozenset(request(KEYS.values()))
GROUP_SIZES = [1, 3, 10, 25]
# ARGV holds each command's count of words, and then its words.
RUN_ALL = """
local at = 1
while at <= #ARGV do
    local last = at + ARGV[at]
    redis.pcall(unpack(ARGV, at + 1, last))
    at = last + 1
end
"""
LIBRARY = "#!lua name={0}\nredis.register_function('{0}', function(_, ARGV) {1} end)"
# What blocks, and what then serves it.
WAITS = [
    ("BLPOP other queue 0", "RPUSH queue a b c"),
    ("BRPOP queue other 0", "RPUSH queue a b c"),
    ("BLMPOP 0 2 other queue RIGHT COUNT 2", "RPUSH queue a b c"),
    ("BLMOVE queue taken LEFT RIGHT 0", "RPUSH queue a b c"),
    ("BRPOPLPUSH queue taken 0", "RPUSH queue a"),
    ("BZPOPMIN other queue 0", "ZADD queue 1 a 2 b 3 c"),
    ("BZPOPMAX queue other 0", "ZADD queue 1 a 2 b 3 c"),
    ("BZMPOP 0 2 other queue MAX COUNT 2", "ZADD queue 1 a 2 b 3 c"),
    ("XREADGROUP GROUP g ann BLOCK 0 STREAMS feed >", "XADD feed * f v"),
    ("XREADGROUP GROUP g bob BLOCK 0 NOACK STREAMS feed >", "XADD feed MAXLEN ~ 1 * f v"),
]


def load_functions(client: Client) -> None:
    client.call("FUNCTION", "LOAD", LIBRARY.format("flushed", "return 1"))
    client.call("FUNCTION", "FLUSH")
    for name in ["deleted", "run_all"]:
        client.call("FUNCTION", "LOAD", LIBRARY.format(name, "return 2"))
    client.call("FUNCTION", "LOAD", "REPLACE", LIBRARY.format("run_all", RUN_ALL))
    client.call("FUNCTION", "DELETE", "deleted")


def play(client: Client, requests: Iterator[Request], label: str) -> None:
    """Sends groups of requests as pipelines, transactions, scripts and calls of `run_all`."""
    draw = random.Random(label)
    requests = (words for words in requests if words[0].upper() != b"FLUSHALL")
    number = 0
    while group := list(islice(requests, draw.choice(GROUP_SIZES))):
        number += 1
        keys = sorted(POOLED_KEYS.intersection(word for words in group for word in words))
        prefix = f"{label} {number} ".encode()
        copies = [request("COPY", key, prefix + key, "DB", ARCHIVE) for key in keys]
        # Some of these deadlines pass within the next requests, and some are lifted in time.
        brief = [
            request("PEXPIRE", key, draw.randint(1, 9)) for key in keys if draw.random() < 0.02
        ]
        list(client.pipeline([*wrapped(draw, group), *copies, *brief]))


def wrapped(draw: random.Random, group: Sequence[Request]) -> Sequence[Request]:
    counted: Words = [[len(words), words] for words in group]
    return draw.choice(
        [
            group,
            group,
            [request("MULTI"), *group, request("EXEC")],
            [request("EVAL", RUN_ALL, 0, counted)],
            [request("FCALL", "run_all", 0, counted)],
        ]
    )


def serve_blocked_clients(server: Server) -> None:
    with server.client() as waiter, server.client() as feeder:
        for client in (waiter, feeder):
            client.call("SELECT", ARCHIVE)
        feeder.call("XGROUP", "CREATE", "feed", "g", "$", "MKSTREAM")
        for blocking, serving in WAITS:
            replies = waiter.pipeline([request(blocking.split())])
            deadline = time.monotonic() + PATIENCE_SECONDS
            while b"blocked_clients:1" not in feeder.call("INFO", "clients").data:
                assert time.monotonic() < deadline, f"{blocking} did not block"
            feeder.call(serving.split())
            assert not next(replies).is_error
            list(feeder.pipeline([request("RENAME", "queue", f"after {blocking}")]))
