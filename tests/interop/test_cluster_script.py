"""`scripts/cluster` runs a cluster that `slotwise-cli -c` finds its way in."""

import random
import socket
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

from harness import servers
from harness.resp import PATIENCE_SECONDS

SCRIPT = Path(__file__).parents[2] / "scripts/cluster"


def free_run_of_ports():
    """Six ports and their six for the bus, all below those that the kernel hands out."""
    while True:
        first = random.randrange(10_000, 22_000)
        with ExitStack() as stack:
            probes = [stack.enter_context(socket.socket()) for _ in range(12)]
            try:
                for index, probe in enumerate(probes):
                    probe.bind(("127.0.0.1", first + index % 6 + index // 6 * 10_000))
            except OSError:
                continue
        return first


def test_six_nodes_start_serve_stop_and_start_again_with_their_data(tmp_path):
    binary, port = servers.slotwise(1).binary, free_run_of_ports()

    def run(*words, text=""):
        line = list(map(str, words))
        return subprocess.run(
            line, input=text, capture_output=True, text=True, timeout=2 * PATIENCE_SECONDS
        )

    def cluster(action):
        options = ["--dir", tmp_path, "--port", port, "--binary", binary]
        return run(sys.executable, SCRIPT, action, *options, "--", "--appendonly", "yes")

    def cli(text):
        return run(binary.with_name("slotwise-cli"), "-c", "-p", port + 5, text=text)

    try:
        for counted in ("1\n", "2\n"):
            started = cluster("start")
            assert started.returncode == 0, started.stderr
            assert cli("incr a\nincr b\nincr c\n").stdout == counted * 3
            assert "stop it first" in cluster("start").stderr
            assert cli("cluster nodes\n").stdout.count("slave ") == 3
            assert cluster("stop").returncode == 0
            assert "cannot connect" in cli("ping\n").stderr
    finally:
        cluster("stop")
