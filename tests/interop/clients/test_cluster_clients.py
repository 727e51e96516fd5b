"""redis-py's and ioredis's cluster clients, while the cluster changes under them."""

import os
import subprocess
import sys
from contextlib import ExitStack
from itertools import count, islice
from pathlib import Path

import pytest
from redis.cluster import RedisCluster
from redis.crc import key_slot

from harness import servers
from harness.cluster import Node, form, manage, settle
from harness.replication import call, catch_up, wait_until
from harness.resp import PATIENCE_SECONDS

HERE = Path(__file__).parent
PROGRAMS = {
    "redis-py": [sys.executable, "-m", "clients.cluster_writer"],
    "ioredis": ["node", HERE / "node/cluster-writer.js"],
}
# `redis-cli --cluster reshard` moves a node's lowest slots.
MOVED_SLOTS = 8
MOVING_TAGS = islice((tag for tag in count() if key_slot(b"%d" % tag) < MOVED_SLOTS), 4)
# Each third of the slots has one of these letters.
LISTS = [f"{{{tag}}}{index}" for tag in [*MOVING_TAGS, "a", "b", "c"] for index in range(3)]


class Writer:
    def __init__(self, program, port, log):
        self.log = log
        with log.open("wb") as output:
            self.process = subprocess.Popen(
                [*program, str(port), *LISTS],
                stdin=subprocess.PIPE,
                stdout=output,
                stderr=output,
                env=os.environ | {"PYTHONPATH": str(HERE.parent)},
            )

    def rounds(self):
        return sum(map(str.isdigit, self.log.read_text().splitlines()))

    def errors(self):
        return [line for line in self.log.read_text().splitlines() if not line.isdigit()]

    def wait(self, rounds):
        goal = self.rounds() + rounds

        def is_there():
            assert self.process.poll() is None, self.errors()[-20:]
            return self.rounds() >= goal

        wait_until(is_there, "the client has gone on writing")
        return goal

    def finish(self):
        self.process.stdin.close()
        assert self.process.wait(PATIENCE_SECONDS) == 0, self.errors()[-20:]
        return self.rounds()


@pytest.fixture
def stack():
    with ExitStack() as stack:
        yield stack


@pytest.fixture(params=PROGRAMS)
def write_to(request, stack, tmp_path):
    def begin(server):
        writer = Writer(PROGRAMS[request.param], server.port, tmp_path / "writer")
        stack.enter_context(writer.process)
        stack.callback(writer.process.kill)
        return writer

    return begin


def read_lists(server):
    with RedisCluster("127.0.0.1", server.port) as client:
        return [list(map(int, client.lrange(name, 0, -1))) for name in LISTS]


def assert_all_written_once(writer, nodes):
    rounds = writer.finish()
    assert writer.errors() == []
    assert read_lists(nodes[0]) == [list(range(rounds))] * len(LISTS)
    assert sum(int(call(node, "DBSIZE").data) for node in nodes) == len(LISTS) * (rounds + 1)


def test_nothing_is_lost_or_repeated_through_a_reshard(stack, write_to):
    """The slots go to Redis, come back from it, and then go from Slotwise to Slotwise."""
    programs = [servers.slotwise(4), servers.redis(), servers.slotwise(2)]
    nodes = [stack.enter_context(Node(program)) for program in programs]
    form(nodes)
    writer = write_to(nodes[0])
    writer.wait(20)
    for source, target in zip(nodes, [*nodes[1:], nodes[0]], strict=True):
        ends = ["--cluster-from", source.id, "--cluster-to", target.id]
        manage("reshard", source.address, *ends, "--cluster-slots", MOVED_SLOTS)
        settle(nodes)
        writer.wait(2)
    assert_all_written_once(writer, nodes)
    assert any(b"errorstat_ASK" in call(node, "INFO", "errorstats").data for node in nodes[::2])


def test_writes_go_on_after_a_master_is_killed(stack, write_to):
    flags = ("--cluster-node-timeout", "1500")
    *masters, replica = (stack.enter_context(Node(servers.slotwise(2), *flags)) for _ in range(4))
    form(masters, {replica: masters[0]})
    writer = write_to(masters[0])
    copied = writer.wait(10)
    catch_up(masters[0], replica)
    masters[0].kill()
    wait_until(replica.is_master, "the replica has taken over", replica)
    settle([replica, *masters[1:]])
    # The round under way may have had some of its writes acknowledged by the old master.
    resumed = writer.wait(1)
    writer.wait(10)
    safe = {*range(copied), *range(resumed, writer.finish())}
    assert all(safe <= set(numbers) for numbers in read_lists(replica))


def test_an_emulated_cluster_is_taken_for_one(start, write_to):
    server = start(servers.slotwise(4), "--cluster-enabled", "emulated")
    writer = write_to(server)
    writer.wait(20)
    assert_all_written_once(writer, [server])
