"""redis-benchmark runs all of its tests, as it does on a real server."""

import re
import subprocess

import pytest

from harness import servers
from harness.resp import PATIENCE_SECONDS


def finished_tests(server):
    command = ["redis-benchmark", "-p", str(server.port), "-n", "200"]
    run = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE_SECONDS)
    assert (run.returncode, run.stderr) == (0, "")
    assert not re.search("warning|error", run.stdout, re.IGNORECASE), run.stdout
    return re.findall(r"====== (.+) ======\s+200 requests completed", run.stdout)


@pytest.fixture(scope="module")
def all_tests():
    with servers.Server(servers.redis()) as server:
        names = finished_tests(server)
    assert {"PING_INLINE", "SET", "ZPOPMIN"} <= set(names)
    return names


@pytest.mark.parametrize("shards", [1, 2, 4])
def test_a_bare_benchmark_finishes_with_no_warning(start, all_tests, shards):
    assert finished_tests(start(servers.slotwise(shards))) == all_tests
