"""MIGRATE between Slotwise and real servers, in both directions."""

import random
from concurrent.futures import ThreadPoolExecutor
from threading import Event

import pytest

from harness import servers
from harness.resp import request

PATIENCE_MILLIS = 30_000


@pytest.fixture(params=["to redis", "from redis", "to valkey", "to itself"])
def ends(request, start):
    ours = start(servers.slotwise(4))
    direction, make = request.param.split()
    other = start(servers.slotwise(1) if make == "itself" else getattr(servers, make)())
    return (ours, other) if direction == "to" else (other, ours)


def migration(target, *options, database=0):
    return request("MIGRATE", "127.0.0.1", target.port, "", database, PATIENCE_MILLIS, options)


def test_keys_arrive_with_their_deadlines_as_the_options_say(ends):
    source, target = ends
    with source.client() as here, target.client() as there:

        def migrate(*options):
            return next(here.pipeline([migration(target, *options, database=3)])).data

        here.call("SET", "a", "x" * 3_000_000, "EX", 1000)
        here.call("RPUSH", "b", range(5000))
        here.call("SET", "c", "new")
        there.call("SELECT", 3)
        there.call("SET", "c", "old")
        there.call("ACL", "SETUSER", "ann", "on", ">secret", "~*", "+@all")
        there.call("CONFIG", "SET", "requirepass", "plain")

        assert b"replied with error: WRONGPASS" in migrate("AUTH", "wrong", "KEYS", "nothing", "c")
        assert migrate("COPY", "AUTH", "plain", "KEYS", "a") == b"OK"
        assert 900 < int(there.call("TTL", "a").data) <= 1000
        assert b"error: BUSYKEY" in migrate("AUTH2", "ann", "secret", "KEYS", "a", "b", "c")
        assert sorted(key.data for key in here.call("KEYS", "*").items) == [b"a", b"c"]
        assert migrate("REPLACE", "AUTH", "plain", "KEYS", "a", "b", "c") == b"OK"
        assert migrate("KEYS", "a", "b", "c") == b"NOKEY"
        held = [there.call(words).data for words in [("STRLEN", "a"), ("LLEN", "b"), ("GET", "c")]]
        assert held == [b"3000000", b"5000", b"new"]


def test_every_write_is_in_a_migrated_key_or_in_what_is_left(ends):
    source, target = ends
    keys, is_over = ["a", "b", "c", "d"], Event()
    script = "for _, key in ipairs(ARGV) do redis.call('incr', key) end"
    plain = [request("INCR", key) for key in keys]

    def write(round_of_writes):
        rounds = 0
        with source.client() as client:
            while not is_over.is_set():
                assert not any(reply.is_error for reply in client.pipeline(round_of_writes))
                rounds += 1
        return rounds

    def collect(client):
        return [int(client.call("GETDEL", key).data or 0) for key in keys]

    ways = [plain, [request("MULTI"), *plain, request("EXEC")], [request("EVAL", script, 0, keys)]]
    with ThreadPoolExecutor() as pool, source.client() as here, target.client() as there:
        writers, collected = [pool.submit(write, way) for way in ways], []
        try:
            while len(collected) < 150 and not any(writer.done() for writer in writers):
                if here.call(migration(target, "KEYS", keys)).data == b"OK":
                    collected.append(collect(there))
        finally:
            is_over.set()
        rounds = sum(writer.result() for writer in writers)
        assert [sum(parts) for parts in zip(*collected, collect(here), strict=True)] == [rounds] * 4


@pytest.mark.parametrize("direction", [1, -1], ids=["to redis", "from redis"])
def test_tls_cluster_has_keys_sent_over_tls(start, certificates, direction):
    flags = ["--tls-cluster", "yes"]
    for kind, name in {"cert": "bare.crt", "key": "bare.key", "ca-cert": "ca.crt"}.items():
        flags += [f"--tls-{kind}-file", str(certificates / name)]
    programs = [servers.slotwise(4), servers.redis()][::direction]
    ports = [servers.free_port() for _ in programs]
    source, target = (
        start(program, *flags, "--tls-port", str(port))
        for program, port in zip(programs, ports, strict=True)
    )
    value = random.Random(0).randbytes(1_000_000)
    with source.client() as here, target.client() as there:
        here.call("SET", "a", value)
        to_plain_port = request("MIGRATE", "127.0.0.1", target.port, "a", 0, 200)
        assert next(here.pipeline([to_plain_port])).data.startswith(b"IOERR")
        here.call("MIGRATE", "127.0.0.1", ports[1], "a", 0, PATIENCE_MILLIS)
        assert (here.call("EXISTS", "a").data, there.call("GET", "a").data) == (b"0", value)
