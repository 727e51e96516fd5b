"""BullMQ, ioredis and node-redis. Their tests are in `node/`, for Node's own runner."""

import os
import re
import subprocess
from pathlib import Path

import pytest

from harness.resp import PATIENCE_SECONDS

SUITES = sorted(Path(__file__).parent.glob("node/*.test.js"))


@pytest.mark.parametrize("suite", SUITES, ids=lambda path: path.name.removesuffix(".test.js"))
def test_every_test_of_the_suite_passes(server, suite):
    with server.client() as client:
        client.call("FLUSHALL")
    # A failed test may leave a connection open, which would keep Node running.
    command = ["node", "--test-reporter=tap", "--test-force-exit", suite]
    environment = os.environ | {"SLOTWISE_PORT": str(server.port)}
    run = subprocess.run(
        command, env=environment, capture_output=True, text=True, timeout=2 * PATIENCE_SECONDS
    )
    assert (run.returncode, run.stderr) == (0, ""), run.stdout + run.stderr
    counts = dict(re.findall(r"^# (tests|pass) (\d+)$", run.stdout, re.MULTILINE))
    assert counts["pass"] == counts["tests"] != "0", run.stdout
