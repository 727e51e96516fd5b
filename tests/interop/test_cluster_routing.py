"""A node with slots in every state answers random requests as Redis's does."""

import os
import random
import re
from contextlib import ExitStack

import pytest
from redis.crc import key_slot

from harness import servers
from harness.cluster import Node, wait_to_know
from harness.replication import call, wait_until
from harness.resp import request, show

OWN, LEAVING, ARRIVING, FOREIGN, UNSERVED = ["own", "more"], "leaving", "arriving", "far", "none"
TAGS = [*OWN, LEAVING, LEAVING, ARRIVING, ARRIVING, FOREIGN, UNSERVED]
HEADS = [
    "",
    *(
        f"#!lua flags={flags}\n"
        for flags in ("", "no-writes", "allow-cross-slot-keys", "no-cluster")
    ),
]
EPISODES = 200 * int(os.environ.get("INTEROP_ROUNDS", "1"))


def slot(tag):
    return key_slot(tag.encode())


def arrange(stack, program):
    """Gives the node under test, and the one that it sends clients to."""
    flags = ("--cluster-require-full-coverage", "no", "--cluster-node-timeout", "60000")
    node, other = (stack.enter_context(Node(program, *flags)) for _ in range(2))
    call(node, "CLUSTER", "ADDSLOTS", map(slot, [*OWN, LEAVING]))
    call(other, "CLUSTER", "ADDSLOTS", map(slot, [ARRIVING, FOREIGN]))
    call(node, "CLUSTER", "MEET", "127.0.0.1", other.port, other.bus_port)
    return node, other


def open_slots(node, other):
    wait_to_know(node, other)
    wait_until(lambda: node.is_up() and node.view()[other.id][7:], "slots are known", node)
    call(node, "CLUSTER", "SETSLOT", slot(LEAVING), "MIGRATING", other.id)
    call(node, "CLUSTER", "SETSLOT", slot(ARRIVING), "IMPORTING", other.id)


def episode(dice):
    home = dice.choice(TAGS)

    def key():
        return f"{{{home if dice.random() < 0.85 else dice.choice(TAGS)}}}{dice.randrange(3)}"

    def script():
        inner = dice.choice([["get", key()], ["incr", key()], ["mget", key(), key()]])
        body = "return redis.call(unpack(ARGV))"
        keys = [key() for _ in range(dice.randrange(3))]
        return ["EVAL", dice.choice(HEADS) + body, len(keys), keys, inner]

    makers = [
        lambda: ["GET", key()],
        lambda: ["INCR", key()],
        lambda: ["DEL", key()],
        lambda: ["MGET", key(), key()],
        lambda: ["MSET", key(), 1, key(), 2],
        lambda: ["COPY", key(), key(), "DB", 0],
        lambda: ["WATCH", key() + "unwritten"],
        lambda: ["RESTORE-ASKING", key(), 0, "damaged"],
        lambda: ["CLUSTER", "COUNTKEYSINSLOT", slot(home)],
        lambda: dice.choice(["PING", "DISCARD", "READONLY", "READWRITE", ["SELECT", 1]]),
        *[script, lambda: "ASKING", lambda: "MULTI", lambda: "EXEC"] * 2,
    ]
    return [request(dice.choice(makers)()) for _ in range(12)] + [request("EXEC")]


def play(node, other, requests):
    """Before each episode, the first two keys of each slot that can have any are there."""
    start = [request("RESET"), request("FLUSHALL")]
    start.append(request("CLUSTER", "SETSLOT", slot(LEAVING), "STABLE"))
    for tag in [*OWN, LEAVING, ARRIVING]:
        for index in range(2):
            start += [request("ASKING"), request("SET", f"{{{tag}}}{index}", 1)]
    start.append(request("CLUSTER", "SETSLOT", slot(LEAVING), "MIGRATING", other.id))
    with node.client() as client:
        assert not any(reply.is_error for reply in client.pipeline(start))
        replies = [str(reply) for reply in client.pipeline(requests)]
    return [re.sub(f":{other.port}\\b", ":OTHER", reply) for reply in replies]


@pytest.mark.parametrize("shards", [1, 4])
def test_every_reply_is_that_of_redis(shards):
    dice = random.Random(int(os.environ.get("INTEROP_SEED", "0")) + shards)
    with ExitStack() as stack:
        programs = [servers.slotwise(shards), servers.references()[0]]
        pairs = [arrange(stack, program) for program in programs]
        for pair in pairs:
            open_slots(*pair)
        codes = set()
        for _ in range(EPISODES):
            requests = episode(dice)
            ours, theirs = (play(*pair, requests) for pair in pairs)
            rows = zip(map(show, requests), ours, theirs, strict=True)
            assert ours == theirs, "\n".join(" | ".join(dict.fromkeys(row)) for row in rows)
            codes.update(reply.lstrip('-"').split()[0] for reply in ours)
    assert codes >= {"MOVED", "ASK", "TRYAGAIN", "CROSSSLOT", "CLUSTERDOWN", "EXECABORT"}
