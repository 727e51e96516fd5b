"""Slotwise and real servers replicate from each other under random writes."""

import os
import random
import subprocess

import pytest

from harness import holdings, replication, servers, writers
from harness.proxy import Proxy
from harness.replication import assert_same_contents, call, catch_up, contents, follow, info, syncs
from harness.resp import PATIENCE_SECONDS
from harness.writers import Writers

FIRST_SEED = int(os.environ.get("INTEROP_SEED", 0))
SEEDS = range(FIRST_SEED, FIRST_SEED + int(os.environ.get("INTEROP_ROUNDS", 1)))
CUTS = 12

PEERS = servers.references()
ours = servers.slotwise

any_seed = pytest.mark.parametrize("seed", SEEDS)


def each(name, programs):
    return pytest.mark.parametrize(name, programs, ids=lambda program: program.name)


@pytest.fixture
def start_master(start):
    """Returns it with a function that starts a server fit to be its replica."""

    def start_master(program, seed, *flags):
        master = start(program, *replication.FLAGS, *flags)
        shared = writers.prepare(master, seed)
        return master, lambda program: start(program, *replication.FLAGS, *shared)

    return start_master


@any_seed
@pytest.mark.parametrize("diskless", ["yes", "no"], ids=["diskless", "disk"])
@each("program", [*PEERS, ours(1), ours(4)])
def test_replicas_join_amid_writes_and_end_the_same(start_master, program, diskless, seed):
    # An odd seed lowers the thresholds of the encodings, which the replicas do not share.
    seed = 2 * seed + (diskless == "no")
    slowly = ["--rdb-key-save-delay", "300"]
    master, start_replica = start_master(program, seed, "--repl-diskless-sync", diskless, *slowly)
    replicas = list(map(start_replica, [*PEERS, ours(3)] if master.is_ours else [ours(1), ours(4)]))
    with Writers(master, f"{seed}") as busy:
        for replica in replicas:
            call(replica, "MSET", "stale", 1, "list:1", "of another type")
            busy.wait(6)
            follow(replica, master.port)
        for replica in replicas:
            replication.wait_for_link(replica)
        busy.wait()
    assert_same_contents(master, *replicas)
    assert syncs(master) == (len(replicas), 0)
    assert call(master, "WAIT", len(replicas), 0).data == b"%d" % len(replicas)


def promote_by_hand(master, replica):
    # The pause keeps the old master from expiring keys, which would put it ahead of the new one.
    call(master, "CLIENT", "PAUSE", PATIENCE_SECONDS * 1000, "WRITE")
    catch_up(master, replica)
    call(replica, "REPLICAOF", "NO", "ONE")
    follow(master, replica.port)
    call(master, "CLIENT", "UNPAUSE")


def promote_by_failover(master, replica):
    replication.wait_until(lambda: "online" in info(master)["slave0"], "it is online", master)
    call(master, "FAILOVER", "TO", "127.0.0.1", replica.port)
    replication.wait_until(
        lambda: info(master)["master_failover_state"] == "no-failover", "it is over", master
    )


@any_seed
@pytest.mark.parametrize("promote", [promote_by_hand, promote_by_failover])
@each("peer", PEERS)
def test_moving_to_us_and_back_takes_one_full_sync(start_master, peer, promote, seed):
    theirs, start_replica = start_master(peer, seed)
    subject = start_replica(ours(4))
    call(subject, "CONFIG", "SET", "proto-max-bulk-len", "1mb")
    follow(subject, theirs.port)
    for step, (master, replica) in enumerate([(theirs, subject), (subject, theirs)]):
        with Writers(master, f"{seed} {step}") as busy:
            replication.wait_for_link(replica)
            busy.wait()
        promote(master, replica)
        assert info(replica)["role"] == "master"
    with Writers(theirs, f"{seed} back") as busy:
        busy.wait(4)
    assert_same_contents(theirs, subject)
    assert (syncs(theirs), syncs(subject)) == ((1, 1), (0, 1))


@any_seed
@each("peer", PEERS)
def test_a_chain_runs_through_us(start_master, peer, seed):
    master, start_replica = start_master(peer, seed)
    middle, *ends = map(start_replica, [ours(4), peer, ours(2)])
    with Writers(master, f"{seed}") as busy:
        for upper, lower in [(master, middle), *((middle, end) for end in ends)]:
            busy.wait(4)
            follow(lower, upper.port)
            replication.wait_for_link(lower)
        call(middle, "CLIENT", "KILL", "TYPE", "master")
        busy.wait()
    assert_same_contents(master, middle, *ends)
    assert (syncs(master), syncs(middle)[0]) == ((1, 1), 2)


@any_seed
@pytest.mark.parametrize(
    "pair",
    [(PEERS[0], ours(4)), (ours(4), PEERS[0]), (ours(3), ours(2))],
    ids=lambda pair: " to ".join(program.name for program in pair),
)
def test_a_link_that_is_cut_at_random_bytes_resumes(start_master, pair, seed):
    master, start_replica = start_master(pair[0], seed)
    replica, draw = start_replica(pair[1]), random.Random(seed)
    with Proxy(master.port) as proxy:
        follow(replica, proxy.port)
        with Writers(master, f"{seed}") as busy:
            catch_up(master, replica)
            proxy.cut_after(draw.randrange(100, draw.choice([500, 30_000])) for _ in range(CUTS))
            replication.wait_until(
                lambda: busy.wait(1) or not proxy.cuts_left(), "all cuts are made", replica
            )
        assert_same_contents(master, replica)
    assert syncs(master) == (1, CUTS)


@any_seed
@pytest.mark.parametrize("diskless", ["yes", "no"], ids=["diskless", "disk"])
def test_a_full_sync_that_breaks_off_leaves_our_data_whole(start_master, diskless, seed):
    master, start_replica = start_master(PEERS[0], seed, "--repl-diskless-sync", diskless)
    replica, draw = start_replica(ours(4)), random.Random(seed)
    call(master, "MSET", [(number, draw.randbytes(1000)) for number in range(2000)])
    old = [(f"old {number}", number) for number in range(100)]
    call(replica, "MSET", old)
    digest = contents(replica)
    with Proxy(master.port) as proxy:
        # The tries after the first end in their handshakes.
        proxy.cut_after([draw.randrange(1000, 2_000_000), *[1] * 10_000])
        follow(replica, proxy.port)
        replication.wait_until(lambda: proxy.cuts_left() < 10_000, "it has tried again", replica)
        assert (contents(replica), syncs(master)) == (digest, (1, 0))
    follow(replica, master.port)
    assert_same_contents(master, replica)


@pytest.mark.parametrize("diskless", ["yes", "no"], ids=["diskless", "disk"])
def test_redis_cli_takes_a_backup_that_redis_loads(start, start_master, tmp_path, diskless):
    master, _ = start_master(ours(4), 0, "--repl-diskless-sync", diskless)
    with Writers(master, "backup") as busy:
        busy.wait()
    expected = contents(master)
    for option, name in [("--rdb", "dump.rdb"), ("--functions-rdb", "functions.rdb")]:
        line = ["redis-cli", "-p", str(master.port), option, tmp_path / name]
        subprocess.run(line, check=True, capture_output=True, timeout=PATIENCE_SECONDS)
    restored = contents(start(PEERS[0], folder=tmp_path))
    holdings.assert_equal(holdings.without_lag(expected), holdings.without_lag(restored), "Redis")
    only_functions = start(PEERS[0], "--dbfilename", "functions.rdb", folder=tmp_path)
    assert contents(only_functions) == {"functions": expected["functions"]}
