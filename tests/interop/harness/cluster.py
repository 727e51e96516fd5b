"""Runs cluster nodes of any make, and joins them as an operator would."""

import subprocess
import time
from pathlib import Path

from harness import servers
from harness.replication import call, wait_until
from harness.resp import PATIENCE_SECONDS, request

SLOTS = 16_384
# A manual failover that a slow machine holds up for 5 seconds is given up.
LAPSED_SECONDS = 6


class Node(servers.Server):
    """`ports` are an earlier node's, for one that takes its place."""

    def __init__(
        self,
        program: servers.Program,
        *flags: str,
        folder: Path | None = None,
        ports: tuple[int, int] | None = None,
    ) -> None:
        port, self.bus_port = ports or (None, servers.free_port())
        own = f"--cluster-enabled yes --cluster-port {self.bus_port} --repl-diskless-sync-delay 0"
        super().__init__(program, *own.split(), *flags, folder=folder, port=port)
        self.id = call(self, "CLUSTER", "MYID").data.decode()
        self.address = f"127.0.0.1:{self.port}"

    def view(self) -> dict[str, list[str]]:
        """The fields of each line of CLUSTER NODES after the id, by that id."""
        lines = call(self, "CLUSTER", "NODES").data.decode().splitlines()
        return {fields[0]: fields[1:] for fields in map(str.split, lines)}

    def is_up(self) -> bool:
        return b"cluster_state:ok" in call(self, "CLUSTER", "INFO").data

    def is_master(self) -> bool:
        return "master" in self.view()[self.id][1]

    def kill(self) -> None:
        self.process.kill()
        self.process.wait()


def form(masters: list[Node], replicas: dict[Node, Node] | None = None) -> None:
    """The masters share the slots evenly. `replicas` gives each one's master."""
    replicas = replicas or {}
    nodes = [*masters, *replicas]
    for index, node in enumerate(nodes):
        call(node, "CLUSTER", "SET-CONFIG-EPOCH", index + 1)
    for index, node in enumerate(masters):
        first, end = (SLOTS * share // len(masters) for share in (index, index + 1))
        call(node, "CLUSTER", "ADDSLOTSRANGE", first, end - 1)
    for index, node in enumerate(nodes):
        for other in nodes[:index]:
            call(node, "CLUSTER", "MEET", "127.0.0.1", other.port, other.bus_port)
    for replica, master in replicas.items():
        wait_to_know(replica, master)
        call(replica, "CLUSTER", "REPLICATE", master.id)
    settle(nodes)


def wait_to_know(node: Node, other: Node) -> None:
    wait_until(lambda: other.id in node.view(), "a node heard of another", node, other)


def hand_over(master: Node, heir: Node) -> None:
    """A manual failover, which is asked for again if it has lapsed."""
    call(heir, "CLUSTER", "FAILOVER")
    asked = time.monotonic()

    def has_taken_over() -> bool:
        nonlocal asked
        if time.monotonic() - asked > LAPSED_SECONDS:
            asked = time.monotonic()
            # It is refused if the heir has just won.
            with heir.client() as client:
                client.pipeline([request("CLUSTER", "FAILOVER")])
        return heir.is_master()

    wait_until(has_taken_over, "a replica took over", heir, master)


def settle(nodes: list[Node]) -> None:
    """Waits until all serve, see each other alike, and every replica has its master's data."""

    def picture(node: Node) -> list[object]:
        view = node.view()
        lines = [view.get(other.id, ["", "unknown", ""]) for other in nodes]
        return [(fields[1].removeprefix("myself,"), fields[2], fields[7:]) for fields in lines]

    def is_ready(node: Node) -> bool:
        is_linked = b"master_link_status:down" not in call(node, "INFO", "replication").data
        return is_linked and node.is_up() and picture(node) == picture(nodes[0])

    wait_until(lambda: all(map(is_ready, nodes)), "the cluster settled", *nodes)


def manage(*words: object) -> str:
    """Runs `redis-cli --cluster`, which must succeed."""
    line = ["redis-cli", "--cluster", *map(str, words), "--cluster-yes"]
    done = subprocess.run(line, capture_output=True, text=True, timeout=PATIENCE_SECONDS)
    if done.returncode != 0 or "[ERR]" in done.stdout:
        raise RuntimeError(f"{' '.join(line)} failed:\n{done.stdout[-3000:]}{done.stderr}")
    return done.stdout
