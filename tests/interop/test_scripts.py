"""scripts/bench and scripts/storm work, and a storm fails when its server misbehaves."""

import json
import os
import re
import socket
import socketserver
import subprocess
import threading
from contextlib import suppress
from pathlib import Path
from xml.etree import ElementTree

import pytest

from harness import servers
from harness.resp import request

SCRIPTS = Path(__file__).parents[2] / "scripts"


def script(name, words, *more, **options):
    command = [SCRIPTS / name, *words.split(), *map(str, more)]
    return subprocess.run(command, capture_output=True, text=True, timeout=120, **options)


def assert_fails(run, complaint):
    assert run.returncode == 1, run.stdout + run.stderr
    assert re.search(f"FAILED: .*{complaint}", run.stderr, re.DOTALL), run.stderr


class Meddler(socketserver.StreamRequestHandler):
    """Passes requests on to a real server, after a change to their words."""

    def handle(self):
        with socket.create_connection(("127.0.0.1", self.server.target)) as target:
            replies = threading.Thread(target=self.pass_back, args=[target])
            replies.start()
            try:
                self.pass_on(target)
            finally:
                target.shutdown(socket.SHUT_WR)
                replies.join()

    def pass_on(self, target):
        with suppress(ConnectionError):
            while header := self.rfile.readline():
                lengths = (int(self.rfile.readline()[1:]) for _ in range(int(header[1:])))
                words = self.server.change([self.rfile.read(size + 2)[:-2] for size in lengths])
                bulks = b"".join(b"$%d\r\n%b\r\n" % (len(word), word) for word in words)
                target.sendall(header + bulks)

    def pass_back(self, target):
        with suppress(ConnectionError):
            while data := target.recv(1 << 16):
                self.wfile.write(data)


def shift(name, amount):
    return lambda words: (
        [*words[:2], b"%d" % (int(words[2]) + amount)] if words[0] == name else words
    )


def test_bench_reports_every_contender_and_leaves_nothing_behind(tmp_path):
    scratch, output = tmp_path / "scratch", tmp_path / "output"
    scratch.mkdir()
    run = script(
        "bench",
        "--suite pipelines durable --shards 1 2 --rounds 2 --scale 0.001 --keys 500",
        *("--binary", servers.slotwise(1).binary, "--output", output),
        env=os.environ | {"TMPDIR": str(scratch)},
    )
    assert run.returncode == 0, run.stderr
    samples = json.loads((output / "results.json").read_text())["samples"]
    names = {sample["server"] for sample in samples}
    assert sorted(name.split()[0] for name in names) == ["Redis", *["Slotwise,"] * 2, "Valkey"]
    assert len(samples) == (6 + 2) * 4 * 2
    assert all(each["commands_per_second"] > 0 < each["cpu_ns_per_command"] for each in samples)
    ours = r"\| GET, pipeline 64 \| Slotwise, 1 shard \|( [\d.,]+ \|){7}\n"
    assert re.search(ours, (output / "results.md").read_text())
    assert names <= set(ElementTree.parse(output / "pipelines.svg").getroot().itertext())
    assert not list(scratch.iterdir())


def test_bench_names_what_is_missing(tmp_path):
    assert_fails(script("bench", "--redis-server", tmp_path / "absent"), "absent is not an exec")


@pytest.mark.parametrize(
    "words",
    [
        "writes --keys 3000 --preload 1000",
        "expiry --keys 2000 --tolerance 100",
        "eviction --keys 5000",
        "eviction --keys 8000 --maxmemory 2000000 --value-bytes 500",
        "sawtooth --keys 200 --rate 2000",
        "transactions --seconds 0.3",
    ],
)
def test_a_storm_passes_on_its_own_server(words):
    run = script("storm", words, "--shards", 3, "--binary", servers.slotwise(3).binary)
    assert run.returncode == 0, run.stderr
    assert re.search(r"^passed: .*\nslowest probe: [\d.]+ ms$", run.stdout, re.MULTILINE)


@pytest.mark.parametrize(
    ("flags", "words", "complaint"),
    [
        ("--keys-limit 100", "writes --keys 500", "does not read back"),
        ("--keys-limit 100 --eviction noeviction", "eviction --keys 1000", "was refused"),
        ("--keys-limit 200", "sawtooth --keys 300 --rate 5000", "over the limit of 100"),
        ("--keys-limit 100", "sawtooth --keys 103 --rate 100", "about 60 should stay"),
        ("", "eviction --keys 3000 --maxmemory 1100000 --value-bytes 900", "bytes .* over"),
    ],
)
def test_a_storm_fails_on_limits_that_it_was_not_told_of(start, flags, words, complaint):
    server = start(servers.slotwise(2), *flags.split())
    assert_fails(script("storm", words, "--port", server.port), complaint)


@pytest.mark.parametrize(
    ("change", "words", "complaint"),
    [
        (shift(b"PEXPIREAT", 60_000), "expiry --keys 20", "outlived its deadline"),
        (shift(b"PEXPIREAT", -60_000), "expiry --keys 20", "ms early"),
        (shift(b"INCRBY", 1), "transactions", "in total instead of 100,000"),
    ],
)
def test_a_storm_fails_on_a_server_that_gets_it_wrong(start, change, words, complaint):
    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Meddler) as meddler:
        meddler.target, meddler.change = start(servers.slotwise(2)).port, change
        threading.Thread(target=meddler.serve_forever, args=[0.01]).start()
        try:
            assert_fails(script("storm", words, "--port", meddler.server_address[1]), complaint)
        finally:
            meddler.shutdown()


def test_a_storm_fails_if_only_reads_reclaim_keys(start):
    server = start(servers.slotwise(2), "--enable-debug-command", "yes")
    with server.client() as client:
        list(client.pipeline([request("DEBUG", "SET-ACTIVE-EXPIRE", "0")]))
    run = script("storm", "expiry --keys 50 --seconds 0.3 --tolerance 100 --port", server.port)
    assert_fails(run, "50 expired keys were not reclaimed")


def test_a_running_server_keeps_its_keys_and_settings(start):
    server = start(servers.slotwise(2))
    state = [request("KEYS", "*"), request("GET", "mine"), request("CONFIG", "GET", "*")]
    with server.client() as client:
        list(client.pipeline([request("SET", "mine", "1")]))
        before = list(client.pipeline(state))
        assert script("storm", "writes --keys 1500 --port", server.port).returncode == 0
        assert_fails(script("storm", "sawtooth --port", server.port), "holds other keys")
        assert script("storm", "writes --set hz=1 --port", server.port).returncode == 2
        assert list(client.pipeline(state)) == before
