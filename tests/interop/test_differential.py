"""Random requests get the same replies from Slotwise as from real servers."""

import os
import shlex
from itertools import islice

import pytest

from harness import servers, table, workload
from harness.differential import Comparison, Mismatch, play_round

FIRST_SEED = int(os.environ.get("INTEROP_SEED", 0))
ROUNDS = int(os.environ.get("INTEROP_ROUNDS", 2))
LENGTH = int(os.environ.get("INTEROP_LENGTH", 1200))


@pytest.mark.parametrize("protocol", [2, 3], ids=["resp2", "resp3"])
@pytest.mark.parametrize("focus", [*workload.FAMILIES, None], ids=lambda name: name or "mixed")
def test_replies_and_contents(request, start, references, focus, protocol):
    subjects = [start(servers.slotwise(shards)) for shards in (1, 4)]
    for seed in range(FIRST_SEED, FIRST_SEED + ROUNDS):
        try:
            with Comparison(subjects, references, protocol) as comparison:
                play_round(comparison, seed, focus, LENGTH)
        except Mismatch as mismatch:
            settings = f"INTEROP_SEED={seed} INTEROP_ROUNDS=1 INTEROP_LENGTH={LENGTH}"
            if reference := os.environ.get("REFERENCE_SERVER"):
                settings += f" REFERENCE_SERVER={shlex.quote(reference)}"
            replay = f"{settings} scripts/interop {shlex.quote(request.node.nodeid)}"
            report = f"Seed {seed}: {mismatch}\nTo replay:\n{replay}"
            raise pytest.fail.Exception(report, pytrace=False) from None


def test_every_data_command_has_a_generator(start):
    with start(servers.slotwise(1)).client() as client:
        # These two need a second server, and have tests of their own.
        assert table.data_commands(client) - workload.COMMANDS == {"migrate", "restore-asking"}
        assert workload.COMMANDS - table.rows(client).keys() == set()


def test_every_generator_makes_requests_that_succeed(start):
    succeeded = set()
    with start(servers.valkey(), "--hz", "500").client() as client:
        list(client.pipeline(workload.settings(0)))
        for focus in workload.FAMILIES:
            # One at a time: Valkey 9.1.0 can stall in a long pipeline with blocking commands.
            for words in islice(workload.requests(0, focus), 1500):
                (reply,) = client.pipeline([words])
                if not reply.is_error:
                    succeeded |= {words[0].lower(), b"|".join(words[:2]).lower()}
    assert {name for name in workload.COMMANDS if name.encode() not in succeeded} == set()
