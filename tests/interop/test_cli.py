"""slotwise-cli: its output beside redis-cli's, and its prompt at a terminal."""

import subprocess
import time

import pytest

from harness import servers
from harness.resp import PATIENCE_SECONDS
from harness.terminal import Terminal

SCRIPT = rb"""
flushall
set text "a b\x00\xff\n\r\t\a\b\"\\'\x7f~"
get text
set 'it\'s' '\n'
mget "it's" missing text
incr counter
rpush list 1 2 3 4 5 6 7 8 9 10 ""
lrange list 0 -1
lrange missing 0 -1
hset hash a 1 b 2
hgetall hash
hgetall missing
sadd set 1 2
smembers set
smembers missing
zadd sorted 1.5 a inf b
zrange sorted 0 -1 withscores
xadd stream 1-1 f v
xread streams stream 0
multi
lrange list 0 -1
hgetall hash
exec
eval "redis.setresp(3); return {true, false, {map={k={1}}}, {map={k={map={a=1}}}}, {{}}}" 0
"""


def cli():
    return servers.slotwise(1).binary.with_name("slotwise-cli")


@pytest.fixture
def server(start):
    return start(servers.slotwise(2))


@pytest.fixture
def prompt(server):
    return f"127.0.0.1:{server.port}> "


@pytest.fixture
def terminal(server, prompt, tmp_path):
    with Terminal(tmp_path, cli(), "-p", server.port) as terminal:
        terminal.expect(prompt)
        yield terminal


def enter(terminal, line, *expected):
    terminal.type(line + "\r")
    terminal.expect("\n")
    for text in expected:
        terminal.expect(text)


@pytest.mark.parametrize("protocol", [[], ["-3"]], ids=["resp2", "resp3"])
@pytest.mark.parametrize("style", ["--raw", "--no-raw"])
def test_output_is_that_of_redis_cli(start, protocol, style):
    port = str(start(servers.redis()).port)
    script = SCRIPT + (b"incr text\n" if style == "--no-raw" else b"")
    ours, theirs = (
        subprocess.run(
            [program, "-p", port, style, *protocol],
            input=script,
            capture_output=True,
            timeout=PATIENCE_SECONDS,
        ).stdout
        for program in (cli(), "redis-cli")
    )
    assert len(theirs.splitlines()) > 50
    assert ours.splitlines() == theirs.splitlines()


def test_the_prompt_shows_the_database_and_the_transaction(terminal):
    enter(terminal, "select 2", "OK", "[2]> ")
    enter(terminal, "multi", "OK", "[2](TX)> ")
    enter(terminal, "select 3", "QUEUED", "[2](TX)> ")
    enter(terminal, "exec", "1) OK", "[3]> ")
    enter(terminal, 'get "a', "a quote is not closed", "[3]> ")
    terminal.type("\x04")
    assert terminal.process.wait(PATIENCE_SECONDS) == 0


def test_completion_hints_and_help(terminal, prompt):
    terminal.type("hincrbyf\t")
    terminal.expect("hincrbyfloat key field increment")
    enter(terminal, " h f 1.5", '"1.5"', prompt)
    terminal.type("SET a 1 EX ")
    terminal.expect("SET a 1 EX seconds [NX|XX] [GET]")
    enter(terminal, "100", "OK", prompt)
    enter(terminal, "OBJECT ENC\t a", '"int"', prompt)
    enter(terminal, "zadd z 1 m", "(integer) 1", prompt)
    enter(terminal, "zrange z 0 -1 withs\t", '2) "1"', prompt)
    enter(terminal, "help hset", "HSET key (field value) ...", "since: 2.0.0", prompt)
    enter(terminal, "help @transactions", "DISCARD", "WATCH key ...", prompt)
    enter(terminal, "help config", "CONFIG GET parameter ...", prompt)


def test_help_comes_from_a_real_server_too(start, tmp_path):
    with Terminal(tmp_path, cli(), "-3", "-p", start(servers.valkey()).port) as terminal:
        terminal.expect("> ")
        enter(terminal, "help cluster keyslot", "CLUSTER KEYSLOT key", "group: cluster")


def test_the_history_is_private_and_has_no_password(server, terminal, prompt, tmp_path):
    for line in ["auth default secret", "hello 2 auth default secret", "auth 'secret", "incr a"]:
        enter(terminal, line, prompt)
    history = tmp_path / ".slotwise_cli_history"
    assert history.stat().st_mode & 0o777 == 0o600
    assert "secret" not in history.read_text()
    with Terminal(tmp_path, cli(), "-p", server.port) as later:
        later.expect(prompt)
        enter(later, "\x1b[A", "(integer) 2")


def test_control_c_leaves_what_would_wait_for_ever(server, terminal):
    enter(terminal, "select 2", "[2]> ")
    with server.client() as client:
        enter(terminal, "subscribe news", "(integer) 1")
        client.call("PUBLISH", "news", "\x1b]0;title\x07")
        terminal.expect(r'3) "\x1b]0;title\a"')
        terminal.type("\x03")
        terminal.expect("[2]> ")
        enter(terminal, "blpop list 0")
        deadline = time.monotonic() + PATIENCE_SECONDS
        while b"blocked_clients:1" not in client.call("INFO", "clients").data:
            assert time.monotonic() < deadline
        terminal.type("\x03")
        terminal.expect("[2]> ")
    enter(terminal, "client info", " db=2 sub=0 ")
    assert b"\x1b]" not in terminal.shown


def test_the_password_is_hidden_and_restored_with_the_database(start, tmp_path):
    server = start(servers.redis(), "--user", "ann", "on", ">secret", "~*", "+@all")
    command = [cli(), "-p", server.port, "-n", 2, "--user", "ann", "--askpass"]
    with Terminal(tmp_path, *command) as terminal, server.client() as client:
        terminal.expect("Password: ")
        enter(terminal, "secret", "[2]> ")
        client.call("CLIENT", "KILL", "USER", "ann")
        enter(terminal, "client info", " db=2 ", " user=ann ", "[2]> ")
        enter(terminal, "multi", "(TX)> ")
        client.call("CLIENT", "KILL", "USER", "ann")
        enter(terminal, "incr a", "the command was not sent", "not connected> ")
        enter(terminal, "exists a", "(integer) 0", "[2]> ")
        assert b"secret" not in terminal.shown


@pytest.mark.parametrize("options", [[], ["-n", 2], ["-a", "wrong"]], ids=["none", "db", "wrong"])
def test_a_password_can_be_given_at_the_prompt(start, tmp_path, options):
    server = start(servers.slotwise(2), "--requirepass", "secret")
    with Terminal(tmp_path, cli(), "-p", server.port, *options) as terminal:
        terminal.expect("> ")
        enter(terminal, "auth other", "WRONGPASS", "> ")
        enter(terminal, "auth secret", "OK", "> ")
        enter(terminal, "help get", "GET key", "> ")
        enter(terminal, "subscribe news", "(integer) 1")
        terminal.type("\x03")
        terminal.expect("> ")
        enter(terminal, "client info", " db=2 " if "-n" in options else " db=0 ")
