"""What DUMP gives, RESTORE takes, between Slotwise and real servers in both directions."""

import random

import pytest

from harness import servers
from harness.contents import value_request
from harness.resp import request

NOISE = random.Random(0).randbytes(70_000)
WIDTHS = [sign << bits for bits in (0, 7, 12, 15, 23, 31, 40, 62) for sign in (1, -1)]
# Around the sizes at which a listpack's heads and trailers widen.
SIZED = [NOISE[:size] for size in (0, 63, 64, 125, 126, 4095, 4096, 16_377, 16_379)]
# Redis and Valkey disagree on this one's trailer.
DISPUTED = NOISE[:16_378]
MANY = [f"member:{number}" for number in range(3000)]
LIBRARY = "#!lua name=echo\nredis.register_function('echo', function(_, a) return a[1] end)"

VALUES = {
    "empty string": [["SET", ""]],
    "number": [["SET", -70_000]],
    "long number": [["SET", 2**62]],
    "text": [["SET", "many words " * 50]],
    "noise": [["SET", NOISE]],
    "huge text": [["SET", "ab" * 3_000_000]],
    "hyperloglog": [["PFADD", MANY]],
    "small list": [["RPUSH", "a", WIDTHS]],
    "large list": [["RPUSH", MANY, SIZED, MANY]],
    "small hash": [["HSET", "f", "v", WIDTHS]],
    "large hash": [["HSET", MANY, [[word, word] for word in SIZED], WIDTHS]],
    "integers": [["SADD", WIDTHS]],
    "small set": [["SADD", "a", WIDTHS]],
    "large set": [["SADD", MANY, SIZED, WIDTHS]],
    "small zset": [["ZADD", "-inf", "a", 0.25, "b", 3, 7, "inf", "c"]],
    "large zset": [["ZADD", [[place / 4, name] for place, name in enumerate(MANY)], "inf", "z"]],
    "empty stream": [["XADD", "MAXLEN", 0, "5-5", "f", "v"]],
    "stream": [
        *(["XADD", f"{time}-1", f"f{time % 3}", time] for time in range(1, 250)),
        *(["XADD", "300-*", "f", value] for value in SIZED),
        ["XDEL", "7-1", "120-1"],
        ["XTRIM", "MINID", 3],
    ],
}


@pytest.fixture(params=[servers.redis, servers.valkey], ids=["redis", "valkey"])
def peer(request, start):
    with start(request.param()).client() as client:
        yield client


@pytest.fixture
def subject(start):
    with start(servers.slotwise(4)).client() as client:
        yield client


@pytest.fixture(params=["to", "from"])
def ends(request, subject, peer):
    return (subject, peer) if request.param == "to" else (peer, subject)


def contents(client, key):
    kind = client.call("TYPE", key).data
    if kind == b"stream":
        counters = client.call("XINFO", "STREAM", key).fields()
        names = [b"length", b"last-generated-id", b"max-deleted-entry-id", b"entries-added"]
        return [counters[name] for name in names], client.call("XREVRANGE", key, "+", "-")
    reply = client.call(value_request(key.encode(), kind))
    if kind == b"hash":
        return reply.fields()
    return sorted(reply.items) if kind == b"set" else reply


def test_every_type(ends):
    source, target = ends
    for key, writes in VALUES.items():
        for name, *words in writes:
            source.call(name, key, words)
        target.call("RESTORE", key, 0, source.call("DUMP", key).data)
        assert contents(target, key) == contents(source, key), key


def test_a_packed_member_of_the_disputed_size(ends):
    source, target = ends
    source.call("CONFIG", "SET", "hash-max-listpack-value", 20_000)
    source.call("CONFIG", "SET", "zset-max-listpack-value", 20_000)
    for key in ("RPUSH", "HSET", "ZADD"):
        source.call(key, key, 1, DISPUTED)
        target.call("RESTORE", key, 0, source.call("DUMP", key).data)
        assert contents(target, key) == contents(source, key), key


def test_consumer_groups(ends):
    source, target = ends
    for time in range(1, 10):
        source.call("XADD", "s", time, "f", "v")
    source.call("XGROUP", "CREATE", "s", "late", 4)
    source.call("XGROUP", "CREATE", "s", "g", 0)
    source.call("XGROUP", "CREATECONSUMER", "s", "g", "idle")
    for consumer in ("ann", "bob"):
        source.call("XREADGROUP", "GROUP", "g", consumer, "COUNT", 3, "STREAMS", "s", ">")
    source.call("XCLAIM", "s", "g", "bob", 0, 2, "TIME", 1000, "RETRYCOUNT", 70)
    target.call("RESTORE", "s", 0, source.call("DUMP", "s").data)

    def groups(client):
        for group in client.call("XINFO", "STREAM", "s", "FULL").fields()[b"groups"].items:
            fields = group.fields()
            consumers = [consumer.fields() for consumer in fields.pop(b"consumers").items]
            yield fields, [consumer | {b"active-time": None} for consumer in consumers]

    assert list(groups(target)) == list(groups(source))


def test_libraries(ends):
    source, target = ends
    source.call("FUNCTION", "LOAD", LIBRARY + "\n-- padding" * 100)
    target.call("FUNCTION", "RESTORE", source.call("FUNCTION", "DUMP").data)
    assert target.call("FCALL", "echo", 0, "hello").data == b"hello"


def test_a_hash_from_valkey_is_refused_while_a_field_has_a_deadline(start, subject):
    with start(servers.valkey()).client() as valkey:
        valkey.call("HSET", "h", "f", "v", "g", "w")
        valkey.call("HEXPIRE", "h", 1000, "FIELDS", 1, "g")
        (reply,) = subject.pipeline([request("RESTORE", "h", 0, valkey.call("DUMP", "h").data)])
        assert reply.is_error
        assert b"a field of the hash has a deadline" in reply.data
        valkey.call("HPERSIST", "h", "FIELDS", 1, "g")
        subject.call("RESTORE", "h", 0, valkey.call("DUMP", "h").data)
        assert contents(subject, "h") == contents(valkey, "h")
