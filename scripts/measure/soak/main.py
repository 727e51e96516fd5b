"""Runs a master and a replica for a long time under mixed types, scripts, messages, eviction, the
append-only file, broken links and clients that come and go. It ends with status 1 unless memory and
descriptors stay flat, no command stalls, and the replica ends up equal."""

import os
import time
from argparse import ArgumentParser, Namespace
from contextlib import ExitStack
from pathlib import Path

from measure import binaries, servers
from measure.program import Failure, real, say, whole
from measure.resp import PATIENCE_SECONDS, Connection
from measure.soak.traffic import LONGEST_DEADLINE_MILLIS, Traffic
from measure.storms.probe import Probe

_PERIODS = 40
_MIB = 1 << 20
# How far the last quarter's peak may lie above the second's.
_GROWTH_ALLOWED = 1.1
_COMMON = {"appendonly": "yes", "enable-debug-command": "yes", "auto-aof-rewrite-min-size": "32mb"}
_MASTER = {"maxmemory": "48mb", "maxmemory-policy": "allkeys-lru", "notify-keyspace-events": "Ee"}
_MASTER |= {"shards": "2", "repl-diskless-sync-delay": "0", "save": "120 1"}


class _Watched:
    def __init__(self, name: str, server: servers.Server, stack: ExitStack) -> None:
        self.name, self.port = name, server.port
        self.connection = stack.enter_context(Connection(server.port))
        self.probe = stack.enter_context(Probe(server.port, b"soak:"))
        self.resident: list[float] = []
        self._process = Path("/proc", str(server.pid))

    def descriptors(self) -> int:
        return len(os.listdir(self._process / "fd"))

    def sample(self) -> str:
        pages = int((self._process / "statm").read_text().split()[1])
        self.resident.append(pages * os.sysconf("SC_PAGE_SIZE") / _MIB)
        return f"{self.name} {self.resident[-1]:.0f} MiB, {self.descriptors()} descriptors"


def main() -> None:
    parser = ArgumentParser(prog="scripts/soak", description=__doc__)
    add = parser.add_argument
    add("--minutes", type=real(0.01, 10_000), default=30, help="(%(default)s)")
    add("--rate", type=whole(1), default=10_000, help="commands a second (%(default)s)")
    add("--stall", type=real(0.001, 60), default=1, help="seconds that make one (%(default)s)")
    add("--binary", type=Path, help="the server to start, instead of a release build")
    options = parser.parse_args()
    binary = binaries.slotwise(options.binary)
    with ExitStack() as stack:
        first = stack.enter_context(servers.running(binary, _COMMON | _MASTER))
        following = {"shards": "3", "replicaof": f"127.0.0.1 {first.port}"}
        second = stack.enter_context(servers.running(binary, _COMMON | following))
        _await_equality(first.port, second.port)
        master, replica = _Watched("master", first, stack), _Watched("replica", second, stack)
        _soak(Traffic(first.port, stack), master, replica, options)
    print("passed")


def _soak(traffic: Traffic, master: _Watched, replica: _Watched, options: Namespace) -> None:
    both = (master, replica)
    for server in both:
        server.probe.take()
    descriptors, start = [server.descriptors() for server in both], time.monotonic()
    for period in range(1, _PERIODS + 1):
        while (elapsed := time.monotonic() - start) < options.minutes * 60 * period / _PERIODS:
            time.sleep(max(traffic.commands / options.rate - elapsed, 0))
            traffic.step()
        say(f"{elapsed:5.0f} s: {master.sample()}; {replica.sample()}")
        master.connection.call("CLIENT", "KILL", "TYPE", "replica")
        # Scripts that run once would take an hour to fill the cache, which would look like a leak.
        master.connection.call("SCRIPT", "FLUSH")
    # The digests that follow hold up every shard.
    waits = [server.probe.take().slowest_seconds for server in both]
    traffic.dismiss_visitors()
    time.sleep(LONGEST_DEADLINE_MILLIS / 1000)
    _await_equality(master.port, replica.port)
    figures = master.connection.info("stats") | master.connection.info("persistence")
    names = ("evicted_keys", "expired_keys", "aof_rewrites", "sync_partial_ok", "sync_full")
    print(f"{traffic.commands} commands, {traffic.visits} brief clients")
    print(", ".join(f"{name} {figures[name]}" for name in names))
    for server, before, slowest in zip(both, descriptors, waits, strict=True):
        _judge(server, before, slowest, options.stall)


def _judge(server: _Watched, descriptors: int, slowest: float, stall: float) -> None:
    quarter = _PERIODS // 4
    early, late = max(server.resident[quarter : 2 * quarter]), max(server.resident[-quarter:])
    left = server.descriptors()
    print(
        f"{server.name}: {early:.0f} MiB at most in the second quarter and {late:.0f} in the last, "
        f"{descriptors} descriptors before and {left} after, slowest probe {slowest * 1000:.0f} ms"
    )
    # A rewrite may be under way, with its new file and its folder.
    if late > early * _GROWTH_ALLOWED or left > descriptors + 2 or slowest >= stall:
        raise Failure(f"the {server.name} has grown or stalled")


def _await_equality(master_port: int, replica_port: int) -> None:
    deadline = time.monotonic() + PATIENCE_SECONDS
    with Connection(master_port) as master, Connection(replica_port) as replica:
        while time.monotonic() < deadline:
            is_up = master.call("WAIT", 1, 1000) == 1
            if is_up and master.call("DEBUG", "DIGEST") == replica.call("DEBUG", "DIGEST"):
                return
            time.sleep(0.2)
    raise Failure("the replica does not have the master's data")
