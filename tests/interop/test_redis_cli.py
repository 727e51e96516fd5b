"""redis-cli works at a terminal, and in each of its special modes."""

import os
import pty
import re
import select
import subprocess
import termios
from contextlib import contextmanager

import pytest

from harness import servers
from harness.resp import PATIENCE_SECONDS, encode, request

KEYS = 306


class Terminal:
    def __init__(self, descriptor):
        self.descriptor, self.unread = descriptor, ""

    def type(self, keys):
        os.write(self.descriptor, keys.encode())

    def expect(self, pattern):
        """Reads up to the end of the first match."""
        while not (match := re.search(pattern, self.unread)):
            assert select.select([self.descriptor], [], [], PATIENCE_SECONDS)[0], self.unread
            self.unread += os.read(self.descriptor, 65536).decode()
            assert len(self.unread) < 100_000, self.unread[-1000:]
        self.unread = self.unread[match.end() :]
        return match


@contextmanager
def at_terminal(server, *flags):
    ours, theirs = pty.openpty()
    termios.tcsetwinsize(theirs, (40, 160))
    files = {"REDISCLI_HISTFILE": os.devnull, "REDISCLI_RCFILE": os.devnull, "TERM": "xterm"}
    process = subprocess.Popen(
        command(server, *flags), stdin=theirs, stdout=theirs, stderr=theirs, env=os.environ | files
    )
    os.close(theirs)
    try:
        yield Terminal(ours)
    finally:
        process.kill()
        process.wait()
        os.close(ours)


def command(server, *flags):
    return ["redis-cli", "-h", "127.0.0.1", "-p", str(server.port), *flags]


def output(server, *flags, given=b""):
    run = subprocess.run(
        command(server, *flags), input=given, capture_output=True, timeout=PATIENCE_SECONDS
    )
    assert (run.returncode, run.stderr) == (0, b""), run.stdout
    return run.stdout.decode()


@contextmanager
def filled(program):
    flags = ["--maxmemory-policy", "allkeys-lfu", "--lfu-log-factor", "0"]
    with servers.Server(program, *flags) as server, server.client() as client:
        client.call("MSET", [(f"key:{index}", index) for index in range(300)])
        client.call("SET", "string", "x" * 50_000)
        client.call("RPUSH", "list", range(700))
        client.call("SADD", "set", range(600))
        client.call("HSET", "hash", range(1000))
        client.call("ZADD", "zset", range(800))
        client.call("XADD", "stream", "*", "field", "value")
        list(client.pipeline([request("GET", "key:7")] * 100))
        yield server


@pytest.fixture(scope="module", params=[1, 4])
def server(request):
    with filled(servers.slotwise(request.param)) as server:
        yield server


def test_bigkeys_has_the_summary_that_redis_gives(server):
    def summary(server):
        return sorted(output(server, "--bigkeys").split("summary")[1].splitlines())

    with filled(servers.redis()) as redis:
        assert summary(server) == summary(redis)


def test_memkeys_finds_the_largest_of_each_type(server):
    text = output(server, "--memkeys")
    found = re.findall(r"Biggest +(\w+) found '\"(\w+)\"' has (\d+) bytes", text)
    sizes = {kind: int(size) for kind, key, size in found if kind == key}
    assert set(sizes) == {"string", "list", "set", "hash", "zset", "stream"}, text
    assert 50_000 < sizes["string"] < 70_000


def test_hotkeys_puts_the_hot_key_first(server):
    text = output(server, "--hotkeys")
    assert re.findall(r"hot key found with counter: \d+\tkeyname: (.*)", text)[0] == '"key:7"'


def test_scan_lists_each_key_once(server):
    keys = output(server, "--scan").split()
    assert len(keys) == len(set(keys)) == KEYS
    matching = output(server, "--scan", "--pattern", "key:29?").split()
    assert sorted(matching) == [f"key:{index}" for index in range(290, 300)]


def test_stat_shows_keys_memory_clients_and_requests(server):
    with at_terminal(server, "--stat", "-i", "0.01") as terminal:
        terminal.expect(rf"\n{KEYS} +[\d.]+[KM] +[1-9]\d* +0 +\d+ \(\+[1-9]\d*\) +[1-9]\d* ")


def test_latency_takes_samples(server):
    with at_terminal(server, "--latency") as terminal:
        terminal.expect(r"min: \d+, max: \d+, avg: [\d.]+ \(5 samples\)")


@pytest.mark.parametrize("shards", [1, 4])
def test_pipe_loads_in_bulk(start, shards):
    server = start(servers.slotwise(shards))
    given = b"".join(encode(request("SET", index, index)) for index in range(20_000))
    assert "errors: 0, replies: 20001" in output(server, "--pipe", given=given + b"INCR 7\r\n")
    assert (output(server, "DBSIZE"), output(server, "GET", "7")) == ("20000\n", "8\n")


def test_a_session_at_the_prompt(server):
    prompt = rf"127\.0\.0\.1:{server.port}"
    with at_terminal(server) as terminal:
        terminal.expect(prompt + "> ")
        for line, reply, state in [
            ("get key:8", '"8"', ""),
            ("lpop key:8", r"\(error\) WRONGTYPE", ""),
            ("select 2", "OK", r"\[2\]"),
            ("multi", "OK", r"\[2\]\(TX\)"),
            ("dbsize", "QUEUED", r"\[2\]\(TX\)"),
            ("exec", r"1\) \(integer\) 0", r"\[2\]"),
            ("help getrange", r"(?s)GETRANGE.*key start end.*summary:\S* \w+", r"\[2\]"),
        ]:
            terminal.type(line + "\r")
            terminal.expect(reply)
            terminal.expect(prompt + state + "> ")
        terminal.type("zrangebysc\t")
        terminal.expect("ZRANGEBYSCORE")
