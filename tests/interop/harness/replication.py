"""Links a replica to a master, waits for it, and compares what the two hold."""

import time
from collections.abc import Callable

from harness import holdings
from harness.resp import PATIENCE_SECONDS, Reply, Words
from harness.servers import Server

# No PING moves a master's offset, and its backlog outlasts any test.
FLAGS = (
    *("--repl-diskless-sync-delay", "0", "--repl-ping-replica-period", "3600"),
    *("--repl-backlog-size", "256mb", "--hz", "100"),
)
LOG_LINES = 15


def call(server: Server, *words: Words) -> Reply:
    with server.client() as client:
        return client.call(words)


def info(server: Server) -> dict[str, str]:
    lines = call(server, "INFO", "replication", "stats").data.decode().splitlines()
    return dict(line.split(":", 1) for line in lines if ":" in line)


def syncs(master: Server) -> tuple[int, int]:
    """How many full and how many partial synchronisations it has served."""
    fields = info(master)
    return int(fields["sync_full"]), int(fields["sync_partial_ok"])


def wait_until(condition: Callable[[], object], what: str, *servers: Server) -> None:
    """A failure shows the end of the servers' logs."""
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not condition():
        if time.monotonic() > deadline:
            raise AssertionError(
                "\n".join([f"it never came about that {what}", *map(tail, servers)])
            )
        time.sleep(0.01)


def tail(server: Server) -> str:
    return "\n".join([f"{server.name}:", *server.log().splitlines()[-LOG_LINES:]])


def follow(replica: Server, port: int) -> None:
    call(replica, "REPLICAOF", "127.0.0.1", port)


def link_state(replica: Server) -> dict[str, str]:
    """Its INFO, unless it has given the link up for good."""
    fields = info(replica)
    assert fields.get("master_link_halted", "0") == "0", tail(replica)
    return fields


def wait_for_link(replica: Server) -> None:
    def is_up() -> bool:
        return link_state(replica).get("master_link_status") == "up"

    wait_until(is_up, "the link is up", replica)


def catch_up(master: Server, replica: Server) -> None:
    """Waits until the replica has applied all that the master has done so far."""
    wait_for_link(replica)
    goal = info(master)

    def is_there() -> bool:
        fields = link_state(replica)
        return (
            fields["master_link_status"] == "up"
            and fields["master_replid"] == goal["master_replid"]
            and int(fields["master_repl_offset"]) >= int(goal["master_repl_offset"])
        )

    wait_until(is_there, "the replica has caught up", master, replica)


def contents(server: Server) -> holdings.Holdings:
    with server.client() as client:
        return holdings.read(client, holdings.horizon())


def assert_same_contents(master: Server, *replicas: Server) -> None:
    """No client may be writing."""
    horizon = holdings.horizon()
    with master.client() as client:
        expected = holdings.read(client, horizon)
    for replica in replicas:
        catch_up(master, replica)
        # A real replica reports a command that failed, and goes on.
        assert [line for line in replica.log().splitlines() if "CRITICAL" in line] == []
        with replica.client() as client:
            sides = [expected, holdings.read(client, horizon)]
        if not master.is_ours:
            sides = [holdings.as_real_masters_pass_on(side) for side in sides]
        elif not replica.is_ours:
            sides = [holdings.without_lag(side) for side in sides]
        holdings.assert_equal(sides[0], sides[1], f"its replica {replica.name}")
