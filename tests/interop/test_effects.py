"""An append-only file brings any server to the contents of the one that wrote it."""

import os
import shutil
from itertools import filterfalse, islice

import pytest

from harness import differential, history, holdings, servers, workload, writers
from harness.holdings import assert_equal, without_lag
from harness.resp import request
from harness.workload import hazards
from harness.writers import FOCI

FIRST_SEED = int(os.environ.get("INTEROP_SEED", 0))
SEEDS = range(FIRST_SEED, FIRST_SEED + int(os.environ.get("INTEROP_ROUNDS", 1)))
LENGTH = int(os.environ.get("INTEROP_LENGTH", 250))

LOGGING = ("--appendonly", "yes", "--appendfsync", "no")
# Each family's requests run under the next of these, in turn.
PRESSURES = {
    "plain": [[]],
    "default-ttl": [["default-ttl", "5ms"], ["default-ttl", "2h"]],
    "eviction": [
        ["maxmemory-policy", "allkeys-lru", "keys-limit", 200, "maxmemory", 0],
        ["maxmemory-policy", "allkeys-random", "keys-limit", 0, "maxmemory", "100kb"],
    ],
}


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("pressure", PRESSURES)
@pytest.mark.parametrize(("shards", "other_shards"), [(1, 4), (4, 3)])
def test_every_server_replays_our_log(start, tmp_path, shards, other_shards, pressure, seed):
    # An odd seed lowers the thresholds of the encodings, which the replaying servers do not share.
    seed = 2 * seed + (shards > 1)
    live = start(servers.slotwise(shards), *LOGGING)
    with live.client() as client:
        flags = begin(live, seed)
        for turn, focus in enumerate(FOCI):
            if settings := PRESSURES[pressure][turn % len(PRESSURES[pressure])]:
                client.call("CONFIG", "SET", settings)
            requests = workload.requests(seed, focus, hazards.is_endless)
            history.play(client, islice(requests, LENGTH), f"{focus} {seed}")
        client.call("CONFIG", "SET", "keys-limit", 0, "maxmemory", 0)
        counters = client.call("INFO", "stats").data
        assert b"expired_keys:0\r" not in counters
        assert (b"evicted_keys:0\r" not in counters) == (pressure == "eviction")
        horizon = holdings.horizon()
        expected = holdings.read(client, horizon)
    shut_down(live)
    ours = replay(servers.slotwise(other_shards), live, tmp_path, flags, horizon)
    assert_equal(expected, ours, "Slotwise")
    for program in servers.references():
        theirs = replay(program, live, tmp_path, flags, horizon)
        assert_equal(without_lag(expected), without_lag(theirs), program.name)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("program", servers.references(), ids=lambda program: program.name)
def test_we_replay_a_real_servers_log(start, tmp_path, program, seed):
    # Valkey's snapshots are in a format of its own.
    live = start(program, *LOGGING, "--aof-use-rdb-preamble", "no", "--hz", "500")
    with live.client() as client:
        flags = begin(live, seed)
        for focus in FOCI:
            requests = filterfalse(
                hazards.has_negative_offset, differential.comparable_requests(seed, focus)
            )
            history.play(client, islice(requests, LENGTH), f"{focus} {seed}")
    shut_down(live)
    # Its log leaves out some of what happens to consumer groups, so its own replay is the measure.
    horizon = holdings.horizon()
    expected = without_lag(replay(program, live, tmp_path, flags, horizon))
    for ours in map(servers.slotwise, (1, 4)):
        assert_equal(expected, without_lag(replay(ours, live, tmp_path, flags, horizon)), ours.name)


@pytest.mark.parametrize("program", servers.references(), ids=lambda program: program.name)
def test_a_log_may_hold_what_a_client_would_be_refused(start, program):
    live = start(
        program, *LOGGING, "--aof-use-rdb-preamble", "no", "--stream-node-max-entries", "2"
    )
    with live.client() as client:
        client.call("SETRANGE", "long", 2**21, "x")
        for number in range(1, 8):
            client.call("XADD", "feed", number, "f", "v")
        # It is logged with `=` for `~`, and with its LIMIT.
        assert client.call("XTRIM", "feed", "MAXLEN", "~", 0, "LIMIT", 5).data == b"4"
    shut_down(live)
    ours = start(servers.slotwise(4), *LOGGING, "--proto-max-bulk-len", "1mb", folder=live.folder)
    with ours.client() as client:
        assert int(client.call("STRLEN", "long").data) == 2**21 + 1
        assert int(client.call("XLEN", "feed").data) == 3


def begin(server, seed):
    flags = writers.prepare(server, seed)
    history.serve_blocked_clients(server)
    return flags


def shut_down(server):
    with server.client() as client, pytest.raises(ConnectionError):
        list(client.pipeline([request("SHUTDOWN")]))
    assert server.process.wait() == 0


def replay(program, writer, tmp_path, flags, horizon):
    folder = tmp_path / program.name
    shutil.copytree(writer.folder / "appendonlydir", folder / "appendonlydir")
    with servers.Server(program, *LOGGING, *flags, folder=folder) as server:
        # A real server reports a record that failed, and goes on.
        assert [line for line in server.log().splitlines() if "CRITICAL" in line] == []
        with server.client() as client:
            return holdings.read(client, horizon)
