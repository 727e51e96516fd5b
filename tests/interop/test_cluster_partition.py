"""A real partition: a master is cut off from the other two and from its replica."""

from contextlib import suppress

import redis

from harness import servers
from harness.cluster import SLOTS
from harness.network import Network
from harness.replication import wait_until
from harness.resp import PATIENCE_SECONDS

# Every host has all its ports to itself.
PORT = 7379
FLAGS = "--cluster-enabled yes --cluster-node-timeout 1500 --repl-diskless-sync-delay 0"
# It lies in the first master's third.
KEY = "bar"


class Node:
    """The test reaches it by a Unix socket, from whichever side of the partition it is on."""

    def __init__(self, network, folder):
        self.host, program = network.add_host(), servers.slotwise(2)
        self.address, socket = network.address(self.host), folder / "socket"
        folder.mkdir()
        place = ["--bind", self.address, "--port", PORT, "--unixsocket", socket, "--dir", folder]
        flags = [*program.flags, *FLAGS.split(), "--protected-mode", "no", "--save", ""]
        network.start(self.host, program.binary, *place, *flags)
        self._link = redis.UnixDomainSocketConnection(
            str(socket), socket_timeout=PATIENCE_SECONDS, decode_responses=True, protocol=2
        )
        wait_until(self._answers, "a node has started")
        self.id = self.call("CLUSTER MYID")

    def call(self, line):
        """An error is given by the name of its class and its text."""
        self._link.send_command(*line.split())
        try:
            return self._link.read_response()
        except (redis.ResponseError, redis.BusyLoadingError) as error:
            return f"{type(error).__name__} {error}"

    def has_copied(self, master):
        link = f"master_host:{master.address}\r\nmaster_port:{PORT}\r\nmaster_link_status:up"
        return link in self.call("INFO replication")

    def _answers(self):
        with suppress(redis.ConnectionError):
            return self.call("PING") == "PONG"


def form(masters, replica):
    nodes = [*masters, replica]
    for index, node in enumerate(masters):
        first, end = (SLOTS * share // len(masters) for share in (index, index + 1))
        assert node.call(f"CLUSTER SET-CONFIG-EPOCH {index + 1}") == "OK"
        assert node.call(f"CLUSTER ADDSLOTSRANGE {first} {end - 1}") == "OK"
        assert replica.call(f"CLUSTER MEET {node.address} {PORT}") == "OK"

    def all_see(text):
        return all(text in node.call("CLUSTER NODES") for node in nodes)

    wait_until(lambda: all(all_see(node.id) for node in nodes), "the nodes have met")
    assert replica.call(f"CLUSTER REPLICATE {masters[0].id}") == "OK"
    wait_until(lambda: all_see(f"slave {masters[0].id}"), "the replica is known")
    wait_until(lambda: replica.has_copied(masters[0]), "the replica has the data")


def test_the_minority_stops_taking_writes_and_follows_the_majority_afterwards(tmp_path):
    with Network() as network:
        *masters, replica = (Node(network, tmp_path / str(index)) for index in range(4))
        lonely = masters[0]
        form(masters, replica)
        wait_until(lambda: lonely.call(f"RPUSH {KEY} before") == 1, "the cluster is up")
        assert lonely.call(f"WAIT 1 {PATIENCE_SECONDS * 1000}") == 1

        network.cut_off(lonely.host)
        down = "ClusterDownError The cluster is down"
        wait_until(lambda: lonely.call(f"RPUSH {KEY} doomed") == down, "the minority has stopped")

        def has_majority_written():
            assert lonely.call(f"RPUSH {KEY} refused") == down
            return replica.call(f"RPUSH {KEY} after") == 2

        wait_until(has_majority_written, "the majority has taken a write")

        network.reconnect(lonely.host)

        def is_redirecting():
            reply = lonely.call(f"RPUSH {KEY} refused")
            assert reply in (down, f"MovedError 5061 {replica.address}:{PORT}")
            return reply != down

        wait_until(is_redirecting, "the old master knows of its successor")
        wait_until(lambda: lonely.has_copied(replica), "the old master has the new one's data")
        assert lonely.call("READONLY") == "OK"
        for node in (lonely, replica):
            assert node.call(f"LRANGE {KEY} 0 -1") == ["before", "after"]
