"""A data folder goes from a real server to Slotwise and back, and Redis's checkers accept ours."""

import random
import subprocess
import time

import pytest

from harness import contents, servers, views
from harness.resp import PATIENCE_SECONDS, Reply, request, show

YEAR_2200_MILLIS = 7_258_118_400_000
LIBRARY = "#!lua name={0}\nredis.register_function('{0}', function() return '{0}' end)"
FORMS = {
    "snapshot": [],
    "log": ["--appendonly", "yes"],
}
# The shape of a stream's index is each server's own, and a log does not keep consumers' times.
PASSING_FIELDS = {b"radix-tree-keys", b"radix-tree-nodes", b"seen-time", b"active-time"}
INTEGERS = [
    sign * 2**bits + step
    for bits in (0, 7, 12, 15, 23, 31, 62)
    for sign in (1, -1)
    for step in (-1, 0)
]
SCORES = ["-inf", "inf", 0, 0.1, -2.5, 1e-300, 1e300, 2**53, 17]

any_peer = pytest.mark.parametrize("peer", [servers.redis, servers.valkey], ids=["redis", "valkey"])
any_form = pytest.mark.parametrize("form", FORMS)
any_shards = pytest.mark.parametrize("shards", [1, 4])


def every_type(prefix):
    draw = random.Random(prefix)
    texts = [b"", b"007", b"1.0", b"\0\r\n\xff", b"a" * 63, b"b" * 64]
    long = [draw.randbytes(size) for size in (65, 4095, 4096, 16_384, 70_000)] + [b"ab" * 50_000]
    kinds = {
        "one": [b"x"],
        "integers": [*INTEGERS, -(2**63), 2**63 - 1],
        "small": [*texts, *INTEGERS],
        "long": [*texts, *long],
        "many-integers": range(-700, 700),
        "many": [draw.randbytes(draw.randrange(40)) for _ in range(3000)],
    }
    for number, text in enumerate([*texts, *long, *INTEGERS]):
        yield request("SET", f"{prefix}:string:{number}", text)
        yield request("SET", request(text)[0] + prefix.encode(), number)
    for kind, items in kinds.items():
        key = f"{prefix}:{kind}"
        yield request("RPUSH", f"{key}:list", items)
        yield request("SADD", f"{key}:set", items)
        yield request("HSET", f"{key}:hash", zip(items, reversed(items), strict=True))
        yield request("ZADD", f"{key}:zset", [(draw.choice(SCORES), item) for item in items])
        yield request("PFADD", f"{key}:count", items)
        yield from stream(f"{key}:stream", list(items)[:350])
    for number, kind in enumerate(["list", "set", "hash", "zset", "count", "stream"]):
        yield request("PEXPIREAT", f"{prefix}:small:{kind}", YEAR_2200_MILLIS + number)
    yield request("SET", f"{prefix}:relative", 1, "EX", 100_000)
    yield request("SPOP", f"{prefix}:many:set", 5)
    yield request("XADD", f"{prefix}:emptied", "MAXLEN", 0, "*", "field", "value")
    yield request("XGROUP", "CREATE", f"{prefix}:unused", "group", "$", "MKSTREAM")
    yield request("FUNCTION", "LOAD", LIBRARY.format(prefix))


def stream(key, items):
    for number, item in enumerate(items, 1):
        extra = [item, number] if number % 7 == 0 else None
        yield request("XADD", key, f"{number * 1000}-{number % 3}", "field", item, extra)
    yield request("XGROUP", "CREATE", key, "behind", 0)
    yield request("XGROUP", "CREATE", key, "ahead", "$")
    yield request("XGROUP", "CREATECONSUMER", key, "ahead", "idle")
    for consumer in ("first", "second"):
        yield request("XREADGROUP", "GROUP", "behind", consumer, "COUNT", 4, "STREAMS", key, ">")
    # Redis 7.0's own log forgets how many entries XREADGROUP has read.
    read = min(len(items), 8)
    yield request(
        "XGROUP", "SETID", key, "behind", f"{read * 1000}-{read % 3}", "ENTRIESREAD", read
    )
    yield request("XACK", key, "behind", "2000-2")
    yield request("XCLAIM", key, "behind", "second", 0, "1000-1", "RETRYCOUNT", 7)
    yield request("XDEL", key, "20000-2")


def fill(server, prefix):
    requests = list(every_type(prefix))
    for database in (1, 15):
        requests += [request("MULTI"), request("SELECT", database)]
        requests += [request("RPUSH", "shared", prefix), request("SET", prefix, database)]
        requests += [request("EXEC")]
    with server.client() as client:
        for words, reply in zip(requests, client.pipeline(requests), strict=True):
            assert not reply.is_error, show(words)[:200]


def fill_folder(server, form):
    """A log gets every type both in its base and as commands."""
    fill(server, "early")
    with server.client() as client:
        if form == "log":
            client.call("BGREWRITEAOF")
            deadline = time.monotonic() + PATIENCE_SECONDS
            while b"aof_rewrite_in_progress:0" not in client.call("INFO", "persistence").data:
                assert time.monotonic() < deadline
                time.sleep(0.01)
        fill(server, "late")


def stop(server, form):
    with server.client() as client, pytest.raises(ConnectionError):
        client.call("SHUTDOWN", "SAVE" if form == "snapshot" else "NOSAVE")
    assert server.process.wait(PATIENCE_SECONDS) == 0


def read_all(server):
    found, database = {}, None
    with server.client() as client:
        requests = contents.survey(client, with_encodings=False)
        for words, reply in zip(requests, client.pipeline(requests), strict=True):
            database = words[1] if words[0] == b"SELECT" else database
            found[database, words] = comparable(words[0], reply)
        for library in client.call("FUNCTION", "LIST", "WITHCODE").items:
            name, code = (library.fields()[field] for field in (b"library_name", b"library_code"))
            found[None, (b"FCALL", name.data)] = code, client.call("FCALL", name.data, 0)
    return found


def comparable(command, reply):
    match command:
        case b"KEYS" | b"SMEMBERS":
            return views.in_order(reply)
        case b"HGETALL":
            return views.in_order(reply, 2)
        case b"ZRANGE":
            return [(member, float(score.data)) for member, score in reply.pairs()]
        case b"XINFO":
            return lasting_fields(reply)
    return reply


def lasting_fields(reply: Reply):
    return {
        name: list(map(lasting_fields, value.items)) if name in (b"groups", b"consumers") else value
        for name, value in reply.fields().items()
        if name not in PASSING_FIELDS
    }


def hand_over(server, form, start_next):
    """Stops the server, and returns the next on its folder, which must hold the same."""
    expected = read_all(server)
    stop(server, form)
    successor = start_next()
    found = read_all(successor)
    for (database, words), value in expected.items():
        assert found.get((database, words)) == value, f"{database}: {show(words)[:200]}"
    assert len(found) == len(expected)
    return successor


def assert_accepted(folder, form):
    if form == "snapshot":
        checks = [("redis-check-rdb", folder / "dump.rdb")]
    else:
        checks = [("redis-check-aof", folder / "appendonlydir/appendonly.aof.manifest")]
        checks += [("redis-check-rdb", base) for base in folder.glob("appendonlydir/*.rdb")]
    for check in checks:
        outcome = subprocess.run(check, capture_output=True, text=True, timeout=PATIENCE_SECONDS)
        assert outcome.returncode == 0, outcome.stdout


@any_peer
@any_form
@any_shards
def test_their_folder_comes_to_us_and_goes_back(start, tmp_path, peer, form, shards):
    def on_folder(program):
        return lambda: start(program, *FORMS[form], folder=tmp_path)

    theirs = on_folder(peer())()
    fill_folder(theirs, form)
    ours = hand_over(theirs, form, on_folder(servers.slotwise(shards)))
    fill(ours, "added")
    hand_over(ours, form, on_folder(peer()))


@any_peer
@any_form
def test_our_folder_passes_their_checks_and_loads(start, tmp_path, peer, form):
    def check_and_start():
        assert_accepted(tmp_path, form)
        return start(peer(), *FORMS[form], folder=tmp_path)

    ours = start(servers.slotwise(4), *FORMS[form], folder=tmp_path)
    fill_folder(ours, form)
    hand_over(ours, form, check_and_start)


@any_peer
def test_their_base_of_plain_commands_loads(start, tmp_path, peer):
    flags = ["--aof-use-rdb-preamble", "no", "--aof-timestamp-enabled", "yes"]
    theirs = start(peer(), *FORMS["log"], *flags, folder=tmp_path)
    fill_folder(theirs, "log")
    hand_over(theirs, "log", lambda: start(servers.slotwise(4), *FORMS["log"], folder=tmp_path))


@any_form
def test_a_hash_field_deadline_stops_the_load_with_the_key(start, tmp_path, form):
    valkey = start(servers.valkey(), *FORMS[form], folder=tmp_path)
    with valkey.client() as client:
        client.call("HSET", "user:4711", "token", "value")
        client.call("HPEXPIREAT", "user:4711", YEAR_2200_MILLIS, "FIELDS", 1, "token")
    stop(valkey, form)
    files = {path: path.read_bytes() for path in tmp_path.rglob("*.*")}
    with pytest.raises(RuntimeError, match="user:4711"):
        start(servers.slotwise(4), *FORMS[form], folder=tmp_path)
    assert {path: path.read_bytes() for path in tmp_path.rglob("*.*")} == files
